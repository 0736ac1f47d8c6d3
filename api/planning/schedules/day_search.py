"""People on shifts who meet the targets in every row of a day, with the queue carried over.

Shifts leave many rows with more servers than they need. That usually helps the rows beside them, and now and then harms
a later one, which inherits more calls in progress. So every schedule is judged by solving the day.

1. Cover the needs of `staff`. While some row misses a target, raise its need and cover again.
2. Do the same from lower needs, for as long as the cover is cheaper than the best so far.
3. Take people from the shifts, one shift at a time, until nobody can be taken.
"""

from typing import NamedTuple

import numpy as np

from impatient.discretize.day.refinement import ByMeasure, DaySolver
from impatient.discretize.day.starts import overload
from impatient.model import InputError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import has_time_for
from impatient.planning.forecasts.periods import has_long_backlog, require_size
from impatient.planning.forecasts.search import least_margins
from impatient.planning.resolution import DECISIVE
from impatient.planning.schedules.covering import Covering, is_cheaper
from impatient.planning.schedules.on_duty import staffing_of
from impatient.planning.targets import Targets

# The second step tries this many covers, each at the price of a rough solution of the day. Set by
# benchmarks/schedules.py.
_CHEAPER_COVERS = 4
# Before a day is solved in full with a person fewer, this many of its tightest rows are solved roughly.
_SUSPECTS = 3
# A row with this many times the largest need is ample, and more people there would not help its neighbours.
_AMPLE = 3


class DaySchedule(NamedTuple):
    """The people on each placement, and the rows in which a target is within its error."""

    people: Array
    in_doubt: set[int]
    is_finished: bool  # if not, the time ran out and somebody may be spare


class _ShiftSearch:
    def __init__(self, solver: DaySolver, targets: Targets, covering: Covering, needs: Array, floors: Array) -> None:
        self._solver = solver
        self._day = solver.day
        self._targets = targets
        self._covering = covering
        self._floors = floors
        self._needs = np.minimum(needs, covering.capacity)
        self._rough_errors: ByMeasure = {}
        self.in_doubt: set[int] = set()

    def _staffing(self, people: Array) -> list[float]:
        return staffing_of(self._covering, people, self._targets)

    def _can_be_solved(self, people: Array) -> bool:
        staffing = self._staffing(people)
        return overload(self._day, staffing) < 1 and not has_long_backlog(self._day, staffing)

    def _margins_of(self, values: ByMeasure, errors: ByMeasure) -> Array:
        return least_margins(self._day, self._targets, values, errors)

    def margins(self, people: Array) -> Array:
        """Return the margins from a full solution of the day."""
        staffing = self._staffing(people)
        require_size(self._day, staffing)
        solution = self._solver.solve(staffing)
        self._rough_errors = solution.rough_errors
        return self._margins_of(solution.values, solution.errors)

    def _surely_misses(self, row: int, staffing: list[float], started_by: list[float]) -> bool:
        """Return whether a rough solution up to a row shows that it misses a target."""
        means = self._solver.up_to(row, staffing, started_by, closely=False)
        return bool(self._margins_of(self._day.measures(means), self._rough_errors)[row] < -DECISIVE)

    def _missing_rows(self, people: Array) -> list[int]:
        """Return some rows that miss a target, if any do. Those with no more than their need are tried first."""
        staffing = self._staffing(people)
        suspects = np.flatnonzero(self._covering.present(people) <= self._needs).tolist() if self._rough_errors else []
        missing = [row for row in suspects if self._surely_misses(row, staffing, staffing)]
        return missing or np.flatnonzero(self.margins(people) < 0).tolist()

    def _row_to_raise(self, row: int, present: Array) -> int | None:
        """Return the row that is to get a person more for the sake of one that misses: itself, or else a neighbour."""
        capacity = self._covering.capacity
        ample = _AMPLE * max(self._needs.max(), self._floors.max())
        before = (row - 1) % len(present)
        rows = [row, self._day.next_row(row), before if self._day.next_row(before) == row else None]
        return next((each for each in rows if each is not None and present[each] < min(capacity[each], ample)), None)

    def _raised(self, wanted: Array, people: Array, missing: list[int]) -> Array | None:
        """Return higher needs for the rows that miss a target, or None if one of them cannot be helped."""
        present = self._covering.present(people)
        wanted = wanted.copy()
        for row in missing:
            if (raised := self._row_to_raise(row, present)) is None:
                return None
            wanted[row] = max(wanted[row], present[row])
            wanted[raised] = present[raised] + 1
        return wanted

    def first_schedule(self) -> Array:
        """Return the cover of the needs, with those raised until every row meets the targets."""
        wanted = np.maximum(self._needs, self._floors)
        while True:
            people = self._covering.cover(wanted).people
            if not (missing := self._missing_rows(people)):
                return people
            if (raised := self._raised(wanted, people, missing)) is None:
                present = self._covering.present(people)
                row = next(row for row in missing if self._row_to_raise(row, present) is None)
                raise InputError(
                    f"no schedule was found that meets the targets at {self._covering.coverage.calendar.labels[row]}; "
                    "raise max_people, or add a shift that covers that interval and the next"
                )
            wanted = raised

    def improved(self, best: Array) -> Array:
        """Return a cheaper schedule that meets the targets, if lower needs lead to one, or else the same."""
        # A row with no calls keeps its need, which is for the callers before it.
        lower = self._needs - (self._day.rates > 0)
        wanted: Array | None = np.maximum(lower, self._floors)
        for _ in range(_CHEAPER_COVERS):
            if wanted is None or not has_time_for(0.0):
                break
            people = self._covering.cover(wanted).people
            if not (is_cheaper(self._covering.cost(people), self._covering.cost(best)) and self._can_be_solved(people)):
                break
            if not (missing := self._missing_rows(people)):
                return people
            wanted = self._raised(wanted, people, missing)
        return best

    def _is_enough(self, fewer: Array, people: Array, place: int, margins: Array) -> bool:
        """Return whether the targets are met with fewer on one placement, given the margins before."""
        if fewer[place] < 0 or (self._covering.present(fewer) < self._floors).any() or not self._can_be_solved(fewer):
            return False
        staffing = self._staffing(fewer)
        rows = self._covering.coverage.rows_of(place).tolist()
        # A periodic day is slow to start, and starts much as before if its last row is unchanged.
        keeps_start = self._day.start == "periodic" and len(staffing) - 1 not in rows
        started_by = self._staffing(people) if keeps_start else staffing
        suspects = sorted(rows, key=margins.__getitem__)[:_SUSPECTS]
        if any(self._surely_misses(row, staffing, started_by) for row in sorted(suspects)):
            return False
        after = self.margins(fewer)
        if -1 < after.min() < 0:
            self.in_doubt.add(int(after.argmin()))
        return bool(after.min() >= 0)

    def without_spare(self, people: Array) -> DaySchedule:
        """Take people until every shift has been tried in vain. A shift's stride doubles while it has them."""
        # From the last to the first, the trials share the solution of the rows before them.
        places = sorted(np.flatnonzero(people).tolist(), key=lambda each: -self._covering.coverage.rows_of(each)[0])
        margins = self.margins(people)
        untried = list(places)
        stride = 1
        while untried and has_time_for(0.0):
            place = untried[0]
            fewer = people.copy()
            fewer[place] -= stride
            if self._is_enough(fewer, people, place, margins):
                people = fewer
                margins = self.margins(people)
                self.in_doubt.clear()
                untried += [each for each in places if each not in untried]
                stride *= 2
            elif stride > 1:
                stride = 1
            else:
                untried.pop(0)
        return DaySchedule(people, self.in_doubt | set(np.flatnonzero(margins < 1).tolist()), not untried)


def day_schedule(solver: DaySolver, targets: Targets, covering: Covering, needs: Array, floors: Array) -> DaySchedule:
    """Return the schedule that the search reaches from the people who would cover the needs of `staff`."""
    search = _ShiftSearch(solver, targets, covering, needs, floors)
    return search.without_spare(search.improved(search.first_schedule()))
