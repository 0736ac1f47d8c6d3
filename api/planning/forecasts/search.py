"""A staffing that meets the targets in every row of a day, with no needless dip and no other server to spare.

A row's servers change its own measures, those of the rows before it whose callers are still waiting, and those of the
later rows. So many staffings have no server to spare, and some of them zigzag: a lean row leans on a rich one.
The search keeps clear of those by taking three steps.

1. Each row in turn gets the fewest servers that do without help from a richer row after it.
2. Any row that then misses a target gets more, and needless dips are filled.
3. Servers are taken from all rows by turns, wherever that fails no row and digs no needless dip.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.refinement import ByMeasure, DaySolution, DaySolver, difference
from impatient.discretize.day.starts import overload
from impatient.model.day import Day
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import has_time_for
from impatient.planning.forecasts.dips import DipRule
from impatient.planning.forecasts.periods import has_long_backlog, most_servers
from impatient.planning.resolution import DECISIVE, require_digits
from impatient.planning.staffing import least_meeting
from impatient.planning.targets import Targets


class DayStaffing(NamedTuple):
    """A staffing, its solution, the rows in which a target is within its error, and the steady staffing's solution."""

    staffing: list[int]
    solution: DaySolution
    in_doubt: set[int]
    steady_solution: DaySolution
    is_finished: bool  # if not, the time ran out and servers may be spare


def _with(staffing: Sequence[int], row: int, servers: int) -> list[int]:
    return [*staffing[:row], servers, *staffing[row + 1 :]]


def _updated(known: ByMeasure, values: ByMeasure) -> ByMeasure:
    return {name: np.where(np.isnan(values[name]), known[name], values[name]) for name in known}


def least_margins(day: Day, targets: Targets, values: ByMeasure, errors: ByMeasure) -> Array:
    """Return the least margin of each row, in units of its error; inf where nothing is known or nobody calls."""
    ratios = [margin / error for margin, error in targets.margins_of(values, errors)]
    least = np.nan_to_num(ratios, nan=np.inf, posinf=np.inf, neginf=-np.inf).min(axis=0)
    return np.where(day.rates > 0, least, np.inf)


class _Search:
    def __init__(self, solver: DaySolver, targets: Targets, steady: Sequence[int], dips: DipRule) -> None:
        self._solver = solver
        self._day = solver.day
        self._targets = targets
        self._dips = dips
        self._rows = range(len(steady))
        self.staffing = list(steady)
        self.least = [1 if period.rate else 0 for period in self._day.periods]
        self.in_doubt: set[int] = set()
        self.is_finished = True
        self.solve()

    def solve(self) -> DaySolution:
        """Return the solution for the staffing, and take its measures and errors as the known ones."""
        self.solution = self._solver.solve(self.staffing)
        self._known = self.solution.values
        for row in np.flatnonzero(self._day.rates):
            values, errors = ({name: each[name][row] for name in each} for each in (self._known, self.solution.errors))
            require_digits(self._targets, self._day.queue, values, errors, self._solver.method)
        # A periodic day is slow to start, so trials start as this staffing did.
        self._started_by = list(self.staffing)
        return self.solution

    def margins(self, values: ByMeasure, is_rough: bool = False) -> Array:
        """Return the `least_margins`, by the errors of the last solution."""
        errors = self.solution.rough_errors if is_rough else self.solution.errors
        return least_margins(self._day, self._targets, values, errors)

    def _measures(self, last: int, staffing: Sequence[int], started_by: Sequence[int]) -> ByMeasure:
        """Return the measures of one row and of those still waiting in it, as closely as their margins need."""
        earlier = started_by if self._day.start == "periodic" else staffing
        values = self._day.measures(self._solver.up_to(last, staffing, earlier, closely=False))
        margins = self.margins(values, is_rough=True)
        if (np.abs(margins) > DECISIVE).all() or margins[last] < -DECISIVE:
            return values
        return self._day.measures(self._solver.up_to(last, staffing, earlier, closely=True))

    def _may_fall_to(self, row: int, servers: int) -> bool:
        """Return whether fewer servers in one row are worth solving."""
        trial = _with(self.staffing, row, servers)
        if servers < self.least[row] or overload(self._day, trial) >= 1 or has_long_backlog(self._day, trial):
            return False
        return len(self._dips.needless(trial)) <= len(self._dips.needless(self.staffing))

    def _fewest(self, row: int, meets: Callable[[int], bool]) -> int:
        """Return the fewest servers in a row that pass a test, which is never asked about more than the limit."""
        most = most_servers(self._day)
        servers = least_meeting(cache(lambda count: count > most or meets(count)), self.staffing[row], 1)
        if servers > most:
            raise OutOfReachError(f"row {row + 1} needs more than the limit of {most:,} servers for carry_over")
        return servers

    def staff_unaided(self, row: int) -> None:
        """Give a row the fewest servers that would do if no later row had more."""
        before = self.staffing[row]

        @cache
        def margins(servers: int) -> Array:
            unaided = [*self.staffing[:row], servers, *(min(servers, later) for later in self.staffing[row + 1 :])]
            return self.margins(self._measures(row, unaided, self._started_by))

        def meets(servers: int) -> bool:
            if servers >= before:
                return bool(margins(servers)[row] >= 0)
            # The earlier rows have counted on this one. Any that fails all the same is not for it to mend.
            floors = np.where(np.array(self._rows) < row, np.minimum(margins(before), 0), 0)
            return self._may_fall_to(row, servers) and bool((margins(servers) >= floors).all())

        self.staffing[row] = self._fewest(row, meets)

    def _make_up(self, row: int) -> None:
        """Add servers to a row until its own callers meet the targets."""

        @cache
        def measures(servers: int) -> ByMeasure:
            return self._measures(row, _with(self.staffing, row, servers), self._started_by)

        fewest = max(self.staffing[row], self.least[row])
        self.staffing[row] = self._fewest(
            row, lambda count: count >= fewest and self.margins(measures(count))[row] >= 0
        )
        self._known = _updated(self._known, measures(self.staffing[row]))

    def make_up(self) -> None:
        """Add servers until every row meets the targets, and no dip is needless."""
        while True:
            self.staffing = self._dips.filled(self.staffing)
            self._started_by = list(self.staffing)
            for row in self._rows:
                self._make_up(row)
            if self.staffing == self._started_by:
                return

    def _shows_in(self, row: int, values: ByMeasure) -> bool:
        """Return whether some measure of a row differs from the known one by more than its error."""
        errors = self.solution.rough_errors
        return any(abs(difference(values[name][row], self._known[name][row])) > errors[name][row] for name in values)

    def _after_change(self, row: int, trial: list[int]) -> tuple[ByMeasure, bool]:
        """Return the measures with one row changed, followed until the change fades or fails a row.

        Also return whether it reaches the place where a periodic day begins again.
        """
        values = self._known
        for last in self._rows[row:]:
            values = _updated(values, self._measures(last, trial, self._started_by))
            if self.margins(values).min() < 0:
                return values, False
            has_faded = last > row and self._day.rates[last] > 0 and not self._shows_in(last, values)
            if has_faded or self._day.next_row(last) is None:
                first_calls = int(np.argmax(self._day.rates > 0))
                return values, self._day.start == "periodic" and (
                    row <= first_calls or self._shows_in(first_calls, values)
                )
        return values, True

    def _take(self, row: int, count: int) -> bool:
        """Take some servers from a row if they are spare, and return whether they were."""
        self.in_doubt.discard(row)
        if not self._may_fall_to(row, self.staffing[row] - count):
            return False
        trial = _with(self.staffing, row, self.staffing[row] - count)
        values, wraps = self._after_change(row, trial)
        for last in self._rows if wraps else ():
            values = _updated(values, self._measures(last, trial, trial))
        if (margin := self.margins(values).min()) < 0:
            if margin > -1:
                self.in_doubt.add(row)
            return False
        self.staffing = trial
        self._known = values
        self._started_by = trial if wraps else self._started_by
        return True

    def take_spare(self) -> None:
        """Take servers from all rows by turns, until none is spare. A row's stride doubles while it has them."""
        strides = [1] * len(self._rows)
        while True:
            for row in self._rows:
                if not has_time_for(0.0):
                    self.is_finished = False
                    return
                strides[row] = 2 * strides[row] if self._take(row, strides[row]) else -strides[row]
            if all(stride == -1 for stride in strides):
                return
            strides = [max(stride, 1) for stride in strides]


def fewest_by_row(solver: DaySolver, targets: Targets, steady: Sequence[int], need: Sequence[float]) -> DayStaffing:
    """Return the staffing that the search reaches from the steady states', whose need as a fraction is also given."""
    search = _Search(solver, targets, steady, DipRule(solver.day, need))
    steady_solution = search.solution
    # A row with no calls may inherit a queue.
    for row in range(1, len(steady)):
        if not (search.staffing[row] or solver.day.periods[row].follows_break):
            search.staffing[row] = search.staffing[row - 1]
    for row in range(len(steady)):
        if has_time_for(0.0):
            search.staff_unaided(row)
    while True:
        search.make_up()
        search.take_spare()
        margins = search.margins(search.solve().values)
        if (margins >= 0).all():
            in_doubt = search.in_doubt | set(np.flatnonzero(margins < 1).tolist())
            return DayStaffing(search.staffing, search.solution, in_doubt, steady_solution, search.is_finished)
        # The error of the search has left a row just short. From here on it keeps what it is given.
        short = int(np.argmax(margins < 0))
        search.least[short] = search.staffing[short] + 1
