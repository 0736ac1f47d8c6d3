"""The time limit and the line of progress, as the public functions set them up."""

from collections.abc import Iterator
from contextlib import contextmanager

from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.supervision import Deadline, time_limited
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import positive


def seconds_allowed(time_limit: float | str | None) -> float | None:
    """Return a time limit in seconds, or None if there is none."""
    return None if time_limit is None else positive("time_limit", time_limit, "time", inf=True)


@contextmanager
def supervised(time_limit: float | str | None, progress: bool | None = None) -> Iterator[Deadline]:
    """Hold the work inside to a time limit, and show its progress if it takes long."""
    with time_limited(seconds_allowed(time_limit)) as deadline, progress_bar(None, "", progress):
        yield deadline


def time_notes(deadline: Deadline) -> list[Note]:
    """Return a note if a search rests on solutions that the time limit cut short."""
    text = "time_limit was reached, so the answer rests on rougher solutions than tol asks for; see their errors"
    return [Note(NoteKind.TIME_LIMIT, text)] if deadline.has_cut_work else []
