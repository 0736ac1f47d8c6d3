"""The cheapest people on shifts who cover given needs.

With A the matrix of coverage, c the costs, u the caps and b the people whom each row needs, this is the integer program

    minimize c x,    subject to    A x >= b,    0 <= x <= u,    x whole.

A has no negative entry. So there is a solution exactly if A u >= b, and rounding up any fractional solution gives one.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from impatient.model import InputError
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import report
from impatient.model.output.summary import counted
from impatient.planning.schedules.placements import Coverage

# With no time limit, a proof is sought for this many seconds. Most take well under one, but a few would take days.
DEFAULT_SECONDS = 60.0
# The solver takes a value this near to a whole number for that number, so it needs counts with digits to spare.
_WHOLE = 1e-6
MAX_PEOPLE = 10_000_000
# Costs that differ by less than this share differ by rounding.
_SAME_COST = 1e-12
_WHOLE_INTERVAL = "a shift counts only if it is on duty for the whole interval"
_FIRST_MORNING = (
    ". No shift begins before the first day. If the days repeat, say so with start='periodic' (--start periodic); if "
    "not, add a shift for that morning, with its day in a column 'days'"
)


class Cover(NamedTuple):
    """The people on each placement, and a cost below which there is no cover."""

    people: Array
    lower_bound: float


def is_cheaper(cost: float, other: float) -> bool:
    """Return whether one cost is below another by more than rounding."""
    return cost < other * (1 - _SAME_COST)


class Covering:
    """Covers any needs with the same shifts.

    Parameters
    ----------
    coverage : Coverage
    end : float
        When the time is up, by `time.perf_counter`; inf if there is no limit.
    """

    def __init__(self, coverage: Coverage, end: float) -> None:
        self.coverage = coverage
        self.costs = coverage.costs
        self.capacity: Array = coverage.matrix @ coverage.caps
        self.was_cut_short = False
        self._covers: dict[tuple[float, ...], Cover] = {}
        self._end = end
        self._seconds_left = DEFAULT_SECONDS
        # The solver's tolerances are absolute, so it gets costs in units of the least.
        self._unit = float(self.costs[self.costs > 0].min()) if self.costs.any() else 1.0

    def cost(self, people: Array) -> float:
        """Return the cost of some people."""
        return math.fsum(self.costs * people)

    def present(self, people: Array) -> Array:
        """Return how many of them are in each row."""
        return self.coverage.matrix @ people

    def require_capacity(self, wanted: Array, hint: str = _WHOLE_INTERVAL) -> None:
        """Refuse needs that the shifts cannot cover, and name the first such interval."""
        calendar = self.coverage.calendar
        if wanted.max() > MAX_PEOPLE:
            label = calendar.labels[int(wanted.argmax())]
            raise OutOfReachError(f"the interval at {label} needs more people than the limit of {MAX_PEOPLE:,}")
        short = np.flatnonzero(wanted > self.capacity)
        if not short.size:
            return
        row = short[0]
        others = f" ({counted(len(short) - 1, 'later interval')} cannot be covered either)" if len(short) > 1 else ""
        if self.present(np.ones(len(self.costs)))[row]:
            raise InputError(
                f"the interval at {calendar.labels[row]} needs at least {wanted[row]:.0f} people, but max_people "
                f"allows {self.capacity[row]:.0f} on the shifts that cover it{others}"
            )
        if not row and not calendar.cycle:
            hint += _FIRST_MORNING
        raise InputError(f"no shift covers the interval at {calendar.labels[row]}{others}; {hint}")

    def _without_spare(self, people: Array, wanted: Array) -> Array:
        """Return a cover from which nobody can be taken. The solver leaves such people only if free or hurried."""
        spare = self.present(people) - wanted
        for place in sorted(np.flatnonzero(people).tolist(), key=lambda each: -self.costs[each]):
            rows = self.coverage.rows_of(place)
            taken = spare[rows].min(initial=people[place])
            people[place] -= taken
            spare[rows] -= taken
        return people

    def cover(self, wanted: Array) -> Cover:
        """Return the cheapest cover of whole needs, or the best that the time allows."""
        key = tuple(wanted.tolist())
        if key not in self._covers:
            self.require_capacity(wanted)
            self._covers[key] = self._solved(wanted)
        return self._covers[key]

    def _solved(self, wanted: Array) -> Cover:
        report("covering the needs")
        costs = self.costs / self._unit
        caps = np.minimum(self.coverage.caps, wanted.max()) * self.coverage.is_useful
        program = {"bounds": Bounds(0, caps), "constraints": LinearConstraint(self.coverage.matrix, lb=wanted)}
        relaxed = milp(costs, **program)
        if relaxed.x is None:
            raise OutOfReachError(f"the shifts' linear program was not solved: {relaxed.message}")
        people = self._without_spare(np.ceil(relaxed.x - _WHOLE).clip(0), wanted)
        bound = relaxed.fun
        began = time.perf_counter()
        seconds = self._seconds_left if self._end == math.inf else self._end - began
        if costs @ people > bound + _WHOLE and seconds > 0:
            options = {"mip_rel_gap": 0.0, "time_limit": seconds}
            found = milp(costs, integrality=np.ones(len(costs)), options=options, **program)
            self._seconds_left -= time.perf_counter() - began
            if found.x is not None:
                people = min(self._without_spare(found.x.round().clip(0), wanted), people, key=self.cost)
                bound = costs @ people if found.success else max(bound, found.mip_dual_bound)
        if (self.present(people) < wanted).any():
            raise OutOfReachError("the shifts' integer program was not solved to whole people")
        is_proven = costs @ people <= bound + _WHOLE
        self.was_cut_short |= not is_proven
        return Cover(people, self.cost(people) if is_proven else float(bound * self._unit))
