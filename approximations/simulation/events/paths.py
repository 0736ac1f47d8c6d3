"""Independent sample paths, one for each group of the jackknife, which take turns to advance."""

import math
import time
from collections.abc import Iterator

import numpy as np

from impatient.approximations.simulation.arrivals import first_states, next_gaps
from impatient.approximations.simulation.estimates import GROUPS
from impatient.approximations.simulation.events.draws import AttemptDraws
from impatient.approximations.simulation.events.sample_path import PathSegment, SamplePath
from impatient.approximations.simulation.events.starvation import BacklogWatch
from impatient.approximations.simulation.events.table import Discipline
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import has_time_for
from impatient.model.queue import has_retries

# A turn has about this many attempts. Fewer spend their time in numpy's calls, and more outgrow the cache.
# It was set by trial; benchmarks/events.py shows a change.
_TURN = 8192
# With retries, the first turn has only this many first attempts, as each may cause any number more.
_FIRST_TURN = 16
# When time is up, a run still has one turn of this many attempts, which gives about two digits.
_HURRIED_TURN = 1024


class PathSet:
    """Copies of a queue that start empty.

    Attributes
    ----------
    was_cut_short : bool
        Whether the time limit has ended any run early.
    attempts_per_customer : float
        In the last turn.
    """

    def __init__(self, discipline: Discipline, rng: np.random.Generator) -> None:
        self.discipline = discipline
        self.rng = rng
        draws = AttemptDraws(discipline, rng)
        self.paths = [SamplePath(discipline, draws) for _ in range(GROUPS)]
        self.was_cut_short = False
        self._arrival_states = first_states(discipline.queue.arrival, GROUPS, rng)
        self._backlogs = BacklogWatch(discipline)
        self.attempts_per_customer = 1.0
        self._seconds_per_step = 0.0
        self._longest_turn = _FIRST_TURN if has_retries(discipline.queue) else _TURN

    def _take_turns(self, customers: Array, is_measured: bool) -> Iterator[tuple[int, PathSegment]]:
        """Send each path its own number of first attempts, and yield its index with what happened."""
        gaps, states = next_gaps(self.discipline.queue.arrival, self._arrival_states, int(customers.max()), self.rng)
        # Each path's gaps are read in a row.
        gaps = np.ascontiguousarray(gaps.T)
        for group in np.flatnonzero(customers).tolist():
            self._arrival_states[group] = states[customers[group] - 1, group]
            yield group, self.paths[group].advance(gaps[group, : customers[group]], is_measured)

    def run(
        self, steps: int, is_measured: bool = False, shares: Array | None = None
    ) -> Iterator[tuple[int, PathSegment]]:
        """Send each path `steps` attempts, or its own share of them, or as many as there is time for.

        With retries the number is met on average over the paths.
        """
        shares = np.ones(GROUPS) if shares is None else shares
        done = 0.0
        while done < steps:
            # A turn is long enough to pay for carrying the state through it.
            state = self.discipline.queue.servers + max(len(path.carried.times) for path in self.paths)
            attempts = min(steps - done, max(_TURN, state))
            if not has_time_for(attempts * self._seconds_per_step):
                if done:
                    self.was_cut_short = True
                    return
                attempts = min(attempts, _HURRIED_TURN)
            turn = min(math.ceil(attempts / self.attempts_per_customer), self._longest_turn)
            customers = np.ceil(turn * shares).astype(np.intp)
            arrivals = 0
            start = time.perf_counter()
            for group, segment in self._take_turns(customers, is_measured):
                arrivals += segment.arrivals
                yield group, segment
            self.attempts_per_customer = arrivals / customers.sum()
            self._seconds_per_step = (time.perf_counter() - start) * GROUPS / arrivals
            done += turn * self.attempts_per_customer
            # Retries may swell from one turn to the next, so the turns grow slowly.
            self._longest_turn = max(self._longest_turn, 4 * turn)
            self._backlogs.look(self.paths, round(customers.mean()))

    def skip(self, steps: int, shares: Array | None = None) -> None:
        """Do the same without looking at them."""
        for _ in self.run(steps, shares=shares):
            pass

    def _numbers_present(self, segment: PathSegment) -> Array:
        """Return the number who wait in each line, and who will return, as each first attempt finds them."""
        table = segment.table
        times = segment.first_times
        exits = np.minimum(table.reached, table.line_exits(self.discipline))
        lines = np.where(exits > table.times, self.discipline.line_of[table.kinds], -1)
        numbers = np.zeros((self.discipline.line_count + 1, len(times)))
        for line in range(self.discipline.line_count):
            rows = np.flatnonzero(lines == line)
            numbers[line] = np.sort(table.times[rows]).searchsorted(times, "right")
            numbers[line] -= np.sort(exits[rows]).searchsorted(times, "right")
        numbers[-1] = segment.returning or 0
        if self.discipline.buries_work:
            # Expired work matters until there is enough of it to turn the order round.
            backlog = np.sort(table.times).searchsorted(times, "right") - np.sort(table.reached).searchsorted(
                times, "right"
            )
            numbers[0] += np.minimum(backlog, self.discipline.newest_above or 0)
        return numbers

    def moments(self, steps: int) -> Array:
        """Return the means and mean squares of those numbers over the next attempts, shape (2, numbers, paths)."""
        sums = np.zeros((2, self.discipline.line_count + 1, GROUPS))
        counts = np.zeros(GROUPS)
        for group, segment in self.run(steps):
            numbers = self._numbers_present(segment)
            sums[:, :, group] += [numbers.sum(axis=1), (numbers**2).sum(axis=1)]
            counts[group] += numbers.shape[1]
        return sums / counts
