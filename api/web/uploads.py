"""The files that users have sent. They stay in memory for a while, so that a form can be corrected and resent."""

import secrets
import threading
from pathlib import PureWindowsPath
from typing import NamedTuple

MAX_UPLOAD_MB = 20
# The oldest makes way for a new one, and none is kept for longer.
_MOST_KEPT = 8
KEPT_MINUTES = 60
_LONGEST_NAME = 100


class Upload(NamedTuple):
    """A file. Its name is only ever shown."""

    name: str
    contents: bytes


def shown_name(name: str) -> str:
    """Return a file's name without any folder, and without characters that cannot be printed."""
    printable = "".join(character for character in PureWindowsPath(name).name if character.isprintable())
    return printable[-_LONGEST_NAME:] or "upload.csv"


class Uploads:
    """The recent files, each under a key that cannot be guessed."""

    def __init__(self) -> None:
        self._files: dict[str, Upload] = {}
        self._lock = threading.Lock()

    def add(self, upload: Upload) -> str:
        """Keep a file, and return its key."""
        key = secrets.token_urlsafe()
        with self._lock:
            self._files[key] = upload
            for oldest in list(self._files)[:-_MOST_KEPT]:
                del self._files[oldest]
        timer = threading.Timer(60 * KEPT_MINUTES, self._forget, [key])
        timer.daemon = True
        timer.start()
        return key

    def _forget(self, key: str) -> None:
        with self._lock:
            self._files.pop(key, None)

    def get(self, key: str) -> Upload | None:
        """Return a file, or None if it is gone."""
        return self._files.get(key)
