"""One copy of the queue, which is run a table of attempts at a time.

Between tables the clock restarts at 0, which keeps rounding small. Those who wait are carried into the next table, and
so are those whose return is yet to be decided.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.events.draws import AttemptDraws
from impatient.approximations.simulation.events.event_loop import run_events_of
from impatient.approximations.simulation.events.orbit import Orbit, may_yet_return
from impatient.approximations.simulation.events.table import AttemptTable, Discipline, OpenTable, joined
from impatient.model.numerics.floats import Array
from impatient.model.queue import has_retries

# A line that servers hardly ever reach fills with ghosts. Past this many, which take 60 MB in all the paths, the oldest
# are let go, and their offered waits are known only to be longer than they were by then.
_MAX_GHOSTS = 2**15


class PathSegment(NamedTuple):
    """A part of a sample path, from time 0 to its last first attempt."""

    table: AttemptTable
    is_finished: Array  # the rows that no later table has; if one was not reached, it was let go at the end
    end: float
    arrivals: int  # the attempts that came
    first_times: Array
    returning: list[int]  # the number who will return, at those times


class SamplePath:
    """A copy of the queue that starts empty.

    Attributes
    ----------
    carried : AttemptTable
        The attempts that are not finished, with those who wait in the order of their lines.
    """

    def __init__(self, discipline: Discipline, draws: AttemptDraws) -> None:
        self._discipline = discipline
        self._draws = draws
        self._servers = [0.0] * discipline.queue.servers
        self.orbit = Orbit(discipline, draws.retries) if has_retries(discipline.queue) else None
        self.carried = draws.first_attempts(np.zeros(0), is_measured=False)

    def _lines(self) -> list[deque[int]]:
        lines = np.where(self.carried.reached == math.inf, self._discipline.line_of[self.carried.kinds], -1)
        return [deque(np.flatnonzero(lines == line).tolist()) for line in range(self._discipline.line_count)]

    def _unfinished(self, table: AttemptTable, lines: list[deque[int]], now: float) -> Array:
        """Return the rows to carry on."""
        rows = np.fromiter(chain(*lines), dtype=np.intp)
        if len(rows) > _MAX_GHOSTS:
            waiting = table.rows(rows)
            ghosts = np.flatnonzero((waiting.line_exits(self._discipline) < now) & ~may_yet_return(waiting))
            oldest_first = ghosts[np.argsort(waiting.times[ghosts], kind="stable")]
            rows = np.delete(rows, oldest_first[:-_MAX_GHOSTS])
        if self.orbit:
            rows = np.append(rows, np.flatnonzero(may_yet_return(table) & (table.reached < math.inf)))
        return rows

    def _restart_clock(self, carried: AttemptTable, now: float) -> None:
        self.carried = carried._replace(
            times=carried.times - now, deadlines=carried.deadlines - now, reached=carried.reached - now
        )
        self._servers = (np.array(self._servers) - now).tolist()
        if self.orbit:
            self.orbit.restart_clock(now)

    def advance(self, gaps: Array, is_measured: bool) -> PathSegment:
        """Run until the first attempt that ends the last of some gaps."""
        firsts = self._draws.first_attempts(gaps, is_measured)
        start = len(self.carried.times)
        opened = OpenTable(joined([self.carried, firsts]))
        lines = self._lines()
        arrivals: Iterable[tuple[int, float, int]]
        arrivals = zip(range(start, len(opened.times)), firsts.times.data, firsts.kinds.tobytes())
        if self.orbit:
            arrivals = self.orbit.arrivals(arrivals, opened, self.carried)
        run_events_of(arrivals, self._discipline, opened, self._servers, lines)

        table = opened.closed(is_measured)
        end = float(firsts.times[-1])
        unfinished = self._unfinished(table, lines, end)
        is_finished = np.ones(len(table.times), dtype=bool)
        is_finished[unfinished] = False
        self._restart_clock(table.rows(unfinished), end)
        retries = len(table.times) - start - len(firsts.times)
        return PathSegment(
            table, is_finished, end, len(gaps) + retries, firsts.times, self.orbit.sizes if self.orbit else []
        )

    def cut_off(self) -> PathSegment:
        """Return the attempts that are not finished, as if they were let go now."""
        return PathSegment(self.carried, np.ones(len(self.carried.times), dtype=bool), 0.0, 0, np.zeros(0), [])
