"""The time limit of a computation, and who is told of its progress.

Both are set around a whole call and are read deep inside it, by `convergence`. They are kept in context variables, so
no function in between passes them on, and threads do not share them.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Deadline:
    """When the work should end, and whether any was left out for that."""

    end: float
    has_cut_work: bool = False


_deadlines: ContextVar[tuple[Deadline, ...]] = ContextVar("deadlines", default=())
_watcher: ContextVar[Callable[[str], object] | None] = ContextVar("watcher", default=None)


@contextmanager
def time_limited(seconds: float | None) -> Iterator[Deadline]:
    """Set a time limit, or none, for the work inside. A limit that is already set still holds."""
    deadline = Deadline(math.inf if seconds is None else time.perf_counter() + seconds)
    token = _deadlines.set((*_deadlines.get(), deadline))
    try:
        yield deadline
    finally:
        _deadlines.reset(token)


def is_time_limited() -> bool:
    """Return whether there is a time limit."""
    return any(deadline.end < math.inf for deadline in _deadlines.get())


def has_time_for(seconds: float) -> bool:
    """Return whether some optional work fits in the time limit. If not, it is recorded as left out."""
    deadlines = _deadlines.get()
    if all(time.perf_counter() + seconds < deadline.end for deadline in deadlines):
        return True
    for deadline in deadlines:
        deadline.has_cut_work = True
    return False


@contextmanager
def watched_by(watcher: Callable[[str], object]) -> Iterator[None]:
    """Send the reports of the work inside to a function."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def current_watcher() -> Callable[[str], object] | None:
    """Return the function that takes the reports, if there is one."""
    return _watcher.get()


def report(status: str) -> None:
    """Say what is being done, if anybody is watching."""
    if watcher := _watcher.get():
        watcher(status)
