"""A day with an exponential service and an exponential patience or none, and any room.

The number present is then a birth-death chain, whose forward equation gives what arrivals find. The arrivals of a
period are taken at the nodes of a Gauss rule, and `waiters` follows them to the head of the line.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from impatient.discretize.day.frames import Fineness, padded_sum, resized
from impatient.discretize.day.marcher import Sources, Tallies, added, changed
from impatient.discretize.day.overtime import finishing_times
from impatient.discretize.day.waiters import Waiters, beyond
from impatient.model import Queue
from impatient.model.day import Day, Period, Tally, level_thresholds
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array, product
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.queue import has_memoryless_patience

# A row with a line of this length takes about a minute.
MAX_DAY_PLACES = 5000
# The integrator's own limit of 500 steps is too few for a long row.
_MAX_STEPS = 10**6
# The forward equation is solved to this share of a step's tolerance, as it costs little.
_FORWARD_SHARE = 1e-3
# Numbers present that hold less than this share of that are dropped.
_DROPPED_SHARE = 1e-2
# A panel is this many times as wide as an element of the age would be.
# It was set by trial; benchmarks/accuracy.py shows a change.
_PANEL_SPREAD = 2.5


def places_needed(day: Day) -> float:
    """Return the waiting places that can ever be taken, whatever the staffing. It may be inf."""
    longest = product(max(period.rate for period in day.periods), day.queue.patience_law.mean)
    if day.start == "empty":
        longest = min(longest, sum(period.calls for period in day.periods))
    return min(math.inf if day.queue.room is None else day.queue.room, np.ceil(beyond(longest, longest)))


def is_countable(queue: Queue) -> bool:
    """Return whether the number present is a chain."""
    return queue.service.is_exponential and has_memoryless_patience(queue)


@dataclass(frozen=True)
class Counts:
    """The law of the number present, and those of the day's own arrivals who have not reached a server."""

    servers: int
    present: Array
    waiters: Waiters

    @property
    def open_rows(self) -> set[int]:
        """The rows that may still have somebody waiting."""
        return set(self.waiters.rows.tolist())

    def summary(self, aht: float) -> Array:
        """Return a few figures that change by about as much as the measures do: for telling when it has settled."""
        mean = self.present @ np.arange(len(self.present))
        return np.array([self.present[: self.servers].sum(), mean / math.sqrt(self.servers + 1)])


class CountMarcher:
    """Moves `Counts` through the periods of a day, as a `Marcher` does."""

    def __init__(self, day: Day, fineness: Fineness) -> None:
        self.day = day
        self.tolerance = fineness.tolerance
        self.work = 0
        self._fineness = fineness
        self._forward_tol = _FORWARD_SHARE * fineness.tolerance
        self._places = places_needed(day)
        if day.queue.room is not None and self._places > MAX_DAY_PLACES:
            raise OutOfReachError(f"room={day.queue.room:,} is past the limit of {MAX_DAY_PLACES:,} for carry_over")
        self._theta = 1 / day.queue.patience_law.mean

    def empty(self) -> Counts:
        """Return the state with no server and no customer."""
        return Counts(0, np.ones(1), Waiters.nobody(self.day))

    def is_clear(self, state: Counts) -> bool:
        """Return whether all who have arrived are accounted for."""
        return not state.open_rows

    @cached_property
    def _finishing_times(self) -> Array:
        return finishing_times(self.day, -np.ones((1, 1)))[:, 0]

    def _staffed(self, servers: int, row: int | None, state: Counts) -> tuple[Counts, Tallies]:
        """Return the state after a change of staffing. Busy servers who leave take their customers along."""
        n = np.arange(len(state.present))
        leaving = np.maximum(np.minimum(n, state.servers) - servers, 0)
        present = np.bincount(n - leaving, state.present)
        waiters, tallies = state.waiters.after_starts(max(servers - state.servers, 0))
        if row is not None and leaving.any():
            tallies = added(
                tallies, {row: np.array(Tally(overtime=state.present @ leaving * self._finishing_times[row]))}
            )
        return Counts(servers, present, waiters), tallies

    def _with_earlier_arrivals(
        self, sources: Sources, period: Period, servers: int, row: int | None
    ) -> tuple[Counts, Tallies]:
        """Return the number present as a period begins, with those who were waiting then moved on to its end."""
        sources, tallies = changed(sources, partial(self._staffed, servers, row))
        shares, states = zip(*sources)
        present = padded_sum(shares, [state.present for state in states])
        waiters = Waiters.mixture(shares, [state.waiters for state in states])
        waiters, more = waiters.after(np.full(len(waiters.rows), period.length), servers / period.aht)
        return Counts(servers, present, waiters), added(tallies, more)

    def _held(self, laws: Array) -> int:
        """Return how many of the numbers present matter in some laws."""
        return int(np.count_nonzero(tail_sums(np.abs(laws).max(axis=0)) > _DROPPED_SHARE * self._forward_tol))

    def _forward(self, state: Counts, period: Period, times: Array) -> Array:
        """Return the law of the number present at each time, up to the most that the period can reach."""
        from scipy.integrate import odeint

        speed = state.servers / period.aht
        growth = beyond(max(period.rate - speed, 0) * period.length, (period.rate + speed) * period.length)
        waiting = min(max(len(state.present) - state.servers, 0) + growth, self._places)
        n = np.arange(1, state.servers + int(waiting) + 1)
        if not n.size:
            return np.ones((len(times), 1))
        deaths = np.minimum(n, state.servers) / period.aht + np.maximum(n - state.servers, 0) * self._theta
        upward = np.zeros(len(n) + 2)

        def slope(law: Array, time: float) -> Array:
            upward[1:-1] = period.rate * law[:-1] - deaths * law[1:]
            return upward[:-1] - upward[1:]

        first = resized(state.present, len(n) + 1)
        tol = self._forward_tol
        laws = odeint(
            slope, first, np.append(0, times), ml=1, mu=1, rtol=tol, atol=_DROPPED_SHARE * tol, mxstep=_MAX_STEPS
        )
        return laws[1:]

    def _arrival_times(self, period: Period, servers: int) -> tuple[Array, Array]:
        """Return nodes and weights. The detail in time grows as the root of the distance from a change."""
        scale = 1 / max(period.rate, servers / period.aht, self._theta, 1 / period.length)
        # A wait of the service level's own length may end just as a later period begins.
        thresholds = level_thresholds(self.day.level)
        knots = np.unique([0, period.length, *(-each % period.length for each in thresholds if each < math.inf)])
        edges = [knots]
        for gap, start in zip(np.diff(knots), knots):
            count = math.ceil(math.sqrt(2 * gap / scale) / (_PANEL_SPREAD * self._fineness.spread))
            distances = gap / 2 * np.linspace(0, 1, count + 1) ** 2
            edges += [start + distances, start + gap - distances[:-1]]
        panels = np.unique(np.clip(np.concatenate(edges), 0, period.length))
        times, weights = gauss_points(panels[:-1], panels[1:], self._fineness.size)
        return times.ravel(), weights.ravel()

    def through(self, sources: Sources, period: Period, servers: int, row: int | None) -> tuple[Counts, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""
        state, tallies = self._with_earlier_arrivals(sources, period, servers, row)
        if row is None:
            laws = self._forward(state, period, np.array([period.length]))
            return replace(state, present=laws[0, : self._held(laws)]), tallies
        times, weights = self._arrival_times(period, servers)
        laws = self._forward(state, period, np.append(times, period.length))
        last = laws[-1, : self._held(laws[-1:])]
        shares = weights[:, None] * laws[:-1, : self._held(laws)]
        full = shares.shape[1] if self.day.queue.room is None else servers + self.day.queue.room
        blocked = period.rate * shares[:, full:].sum()
        at_arrival = Tally(
            lost=blocked,
            blocked=blocked,
            free=period.rate * shares[:, :servers].sum(),
            busy=shares.sum(axis=0) @ np.minimum(np.arange(shares.shape[1]), servers) / max(servers, 1),
        )
        joined = state.waiters.like(row, period.rate * shares[:, servers:full])
        joined, more = joined.after(period.length - times, servers / period.aht)
        tallies = added(added(tallies, more), {row: np.array(at_arrival)})
        return Counts(servers, last, state.waiters.with_those(joined)), tallies

    def clearing(self, sources: Sources, period: Period, servers: int) -> tuple[Counts, Tallies]:
        """Do the same for those who have already arrived. Later arrivals do not delay them, and are left out."""
        return self._with_earlier_arrivals(sources, period, servers, None)

    def closing(self, state: Counts, period: Period) -> tuple[Tallies, float]:
        """Return what is added to the tallies if the day closes after a period, and how long the servers still work."""
        if not state.servers:
            return state.waiters.stranded(), 0.0
        _, tallies = self.clearing([(1.0, state)], period._replace(length=math.inf), state.servers)
        # The customer in place k of the line is served with probability speed / (speed + k theta).
        speed = state.servers / period.aht
        places = np.maximum(np.arange(1, len(state.present)) - state.servers, 0)
        served = np.cumsum(speed / (speed + places * self._theta))
        return tallies, period.aht * float(state.present[1:] @ served)
