"""The one loop that raises a size until a tolerance is met.

A method supplies four things: the sizes to try, the run for a size, the error that the changes between runs show, and
a limit on work. The loop makes runs until the error is small enough, or the sizes, the work or the time are used up.
It also reports each run to whoever watches. It never raises an error for missing the tolerance: the caller gets the
runs, and must state the error that they leave.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence, Sized
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from impatient.model.numerics.supervision import has_time_for, report

Size = TypeVar("Size")
Run = TypeVar("Run")

# The next run is expected to grow as the last did, but by no more than this: a short run's time is mostly noise.
_MOST_GROWTH = 4


class Stop(Enum):
    """Why the loop stopped."""

    TOLERANCE_MET = auto()
    NO_MORE_SIZES = auto()
    WORK_LIMIT = auto()
    TIME_LIMIT = auto()


class Convergence(NamedTuple, Generic[Run]):
    """The runs from coarse to fine, the error of the last, and why there are no more."""

    runs: list[Run]
    error: float  # inf if there are too few runs to tell
    stop: Stop


def _expected_seconds(durations: Sequence[float]) -> float:
    """Return how long the next run may take, given how long the earlier ones took."""
    if len(durations) < 2 or not durations[-2]:
        return durations[-1] if durations else 0.0
    growth = durations[-1] / durations[-2]
    return durations[-1] * min(max(growth, 1), _MOST_GROWTH)


def _status(name: str, number: int, most: int | None, error: float) -> str:
    status = f"{name}, run {number}" + (f" of at most {most}" if most else "")
    return status + (f", error so far {error:.0e}" if error < math.inf else "")


def converge(
    name: str | None,
    sizes: Iterable[Size],
    run: Callable[[Size, Sequence[Run]], Run],
    error: Callable[[Sequence[Run]], float],
    tol: float,
    *,
    earlier: Sequence[Run] = (),
    least_runs: int = 2,
    kept_runs: int | None = None,
    is_affordable: Callable[[Size, Sequence[Run]], bool] = lambda size, runs: True,
    usable_error: float = math.inf,
    time_factor: float = 1.0,
) -> Convergence[Run]:
    """Make runs of growing size until their error is within a tolerance.

    Parameters
    ----------
    name : str or None
        What is raised, for the progress report. A loop inside the runs of another has none, and reports nothing.
    sizes : iterable
        They are drawn only as needed, so they may be endless, or costly to make.
    run : callable
        Maps a size, and the runs so far, to the next run.
    error : callable
        Maps at least `least_runs` runs to the error of the last.
    tol : float
    earlier : sequence
        Runs that are already made, and come before those of `sizes`.
    least_runs : int
        An error needs this many runs, so they are made whatever they cost.
    kept_runs : int, optional
        Only this many of the last runs are kept, if they take much memory.
    is_affordable : callable
        Whether a further size is within the limit on work, given the runs so far.
    usable_error : float
        A run with a larger error is no answer, so the time limit does not stop the loop there.
    time_factor : float
        A size needs this many times its run's time, if it also makes later work costlier.

    Examples
    --------
    >>> def series(terms, runs):
    ...     return sum(1 / math.factorial(k) for k in range(terms))
    >>> found = converge("terms", [2, 4, 8, 16, 32], series, lambda runs: abs(runs[-1] - runs[-2]), tol=1e-3)
    >>> len(found.runs), round(found.runs[-1], 9), found.stop.name
    (4, 2.718281828, 'TOLERANCE_MET')
    """
    runs = list(earlier)
    most = len(runs) + len(sizes) if isinstance(sizes, Sized) else None
    durations: list[float] = []
    remaining = iter(sizes)
    while True:
        made = len(earlier) + len(durations)
        has_error = made >= least_runs
        found = error(runs) if has_error else math.inf
        if has_error and found <= tol:
            return Convergence(runs, found, Stop.TOLERANCE_MET)
        if name and made != most:
            report(_status(name, made + 1, most, found))
        start = time.perf_counter()
        try:
            size = next(remaining)
        except StopIteration:
            return Convergence(runs, found, Stop.NO_MORE_SIZES)
        if has_error and not is_affordable(size, runs):
            return Convergence(runs, found, Stop.WORK_LIMIT)
        if has_error and found <= usable_error and not has_time_for(time_factor * _expected_seconds(durations)):
            return Convergence(runs, found, Stop.TIME_LIMIT)
        runs.append(run(size, runs))
        runs = runs[-kept_runs:] if kept_runs else runs
        durations.append(time.perf_counter() - start)
