"""The process in which a task is worked out. It sends back messages, each a kind and its contents."""

import os
import signal
import time
import traceback
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

from impatient.model import InputError, UnstableQueueError
from impatient.model.numerics.supervision import watched_by
from impatient.web.answers import FileLists, Task, UserFile
from impatient.web.forms import ControlError, examples_of, read_form
from impatient.web.messages import control_named_in, in_plain_words
from impatient.web.tasks import TASKS, agents

# The status is sent at most this often, in seconds.
_STATUS_SECONDS = 0.2
_FAULT = "Something went wrong inside the program. The window in which it runs shows the details."


class _StatusSender:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._last = 0.0

    def __call__(self, status: str) -> None:
        if time.monotonic() > self._last + _STATUS_SECONDS:
            self._last = time.monotonic()
            self._pipe.send(("status", status))


def _work(pipe: Connection, task: Task, values: Mapping[str, Any], file: UserFile | None) -> None:
    def plain(message: str) -> str:
        text = in_plain_words(message, task.groups)
        # A task's other files lie beside the user's, under the names that its commands give them.
        return text.replace(file.path, file.name).replace(os.path.dirname(file.path) + os.sep, "") if file else text

    try:
        for part in task.answer(values, file):
            if isinstance(part, FileLists):
                pipe.send(("lists", part))
                continue
            asked = filter(None, (control_named_in(note, task.groups) for note in part.notes if "settle it" in note))
            pipe.send(("asked", list(asked)))
            pipe.send(("section", replace(part, notes=list(dict.fromkeys(map(plain, filter(None, part.notes)))))))
    except ControlError as error:
        name, message = error.args
        pipe.send(("problem", (name, plain(message))))
    except (InputError, UnstableQueueError) as error:
        pipe.send(("problem", (control_named_in(str(error), task.groups), plain(str(error)))))
    except Exception:  # the page must hear of it, and the process is still fit for use
        traceback.print_exc()
        pipe.send(("problem", (None, _FAULT)))


def _warm_up() -> None:
    """Work out the first task's example, which loads all that the next answer needs."""
    groups = agents.TASK.groups
    values, _ = read_form(groups, examples_of(groups))
    list(agents.TASK.answer(values, None))


def serve_jobs(pipe: Connection) -> None:
    """Work out each job that comes through a pipe, until the server closes it."""
    # Ctrl-C is for the server, which then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Every warning is also among the notes of its result.
    warnings.simplefilter("ignore")
    _warm_up()
    with suppress(EOFError, OSError), watched_by(_StatusSender(pipe)):
        while True:
            name, values, file = pipe.recv()
            _work(pipe, TASKS[name], values, file)
            pipe.send(("done", None))
