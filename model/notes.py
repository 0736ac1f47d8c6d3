"""Remarks that go with a result. To a user each is a string; code looks only at its kind."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any, Self

from impatient.model.errors import AccuracyWarning


class NoteKind(Enum):
    """What a note is about."""

    TOLERANCE_MISSED = auto()
    TIME_LIMIT = auto()
    BUSY_PERIOD_UNRESOLVED = auto()
    NOT_UNIQUE = auto()  # the steady state depends on the start
    SEVERAL_EQUILIBRIA = auto()  # retries can hold the queue in a good state or in a bad one
    UNUSED_ARGUMENT = auto()
    SIMULATION_IN_DOUBT = auto()  # the intervals may not hold
    RANGE_TOO_SHORT = auto()  # the errors were raised to allow for it
    ROUNDED_TO_ZERO = auto()
    METHOD_REFUSED = auto()
    TARGET_IN_DOUBT = auto()
    MOST_ARE_LOST = auto()  # a target was met by losing the customers who would spoil it
    UNSTABLE = auto()
    BACKLOG_GROWS = auto()  # expired work piles up for ever, beneath a steady stream of the served
    STARVED = auto()  # a class is practically never served
    VARYING_RATE = auto()
    MODEL_IN_DOUBT = auto()  # a fitted model disagrees with its own log
    DATA = auto()  # how a file was read, or what it cannot show
    DATA_IN_DOUBT = auto()  # a file may not mean what it was taken to


class Note(str):
    """A message that also has a `kind`."""

    kind: NoteKind

    def __new__(cls, kind: NoteKind, text: str) -> Self:
        """Return the text, marked with its kind."""
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, str(self))


def of_kind(notes: Iterable[Note], *kinds: NoteKind) -> list[Note]:
    """Return the notes of some kinds."""
    return [note for note in notes if note.kind in kinds]


def as_text(notes: Iterable[str]) -> list[str]:
    """Return notes as plain strings, which any serialiser accepts."""
    return [str(note) for note in notes]


def joined(notes: Iterable[str]) -> str | None:
    """Return the distinct notes as one cell of a table, or None if there are none."""
    return "; ".join(dict.fromkeys(map(str, notes))) or None


def warn_of(notes: Iterable[Note]) -> None:
    """Issue each note as an `AccuracyWarning`, pointing at the caller of the public function that calls this."""
    for note in notes:
        warnings.warn(str(note), AccuracyWarning, stacklevel=3)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Silence some warnings, in the main thread only. The filters are global, and other threads would tangle them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
