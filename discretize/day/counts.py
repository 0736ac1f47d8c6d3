"""A day with a room, for an exponential service and an exponential patience or none.

The number present is then a birth-death chain, whose forward equation gives what arrivals find. The arrivals of a
period are taken at the nodes of a Gauss rule, and `waiters` follows them to the head of the line.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from impatient.discretize.day.framing import Fineness
from impatient.discretize.day.marching import Tallies, added
from impatient.discretize.day.waiters import Waiters
from impatient.model.day import Day, Period, Tally
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array, product
from impatient.model.numerics.quadrature import gauss_points

MAX_DAY_PLACES = 5000
# No line is longer than its Poisson bound by this many standard deviations, and as many squared.
_DEVIATIONS = 8
# The forward equation is solved to this share of a step's tolerance, as it costs little.
_FORWARD_SHARE = 1e-4


def places_needed(day: Day) -> int:
    """Return the places of a day's room that can ever be taken."""
    assert day.queue.room is not None
    longest = product(max(period.rate for period in day.periods), day.queue.patience_law.mean)
    if day.start == "empty":
        longest = min(longest, sum(period.calls for period in day.periods))
    places = int(min(day.queue.room, longest + _DEVIATIONS * (math.sqrt(longest) + _DEVIATIONS)))
    if places > MAX_DAY_PLACES:
        raise OutOfReachError(f"room={day.queue.room:,} is past the limit of {MAX_DAY_PLACES:,} for carry_over")
    return places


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
        return np.array([self.present[: self.servers].sum(), self.present[-1], mean / math.sqrt(self.servers + 1)])


class CountMarcher:
    """Moves `Counts` through the periods of a day, as a `Marcher` does."""

    def __init__(self, day: Day, fineness: Fineness) -> None:
        self.day = day
        self.tolerance = fineness.tolerance
        self._fineness = fineness
        self._places = places_needed(day)
        self._theta = 1 / day.queue.patience_law.mean

    def empty(self) -> Counts:
        """Return the state with no server and no customer."""
        return Counts(0, np.eye(1, self._places + 1)[0], Waiters.nobody(self.day, self._places))

    def is_clear(self, state: Counts) -> bool:
        """Return whether all who have arrived are accounted for."""
        return not state.open_rows

    def _staffed(self, state: Counts, servers: int) -> tuple[Counts, Tallies]:
        """Return the state after a change of staffing. Busy servers who leave take their customers along."""
        n = np.arange(len(state.present))
        leaving = np.maximum(np.minimum(n, state.servers) - servers, 0)
        present = np.bincount(n - leaving, state.present, servers + self._places + 1)
        waiters, tallies = state.waiters.after_starts(max(servers - state.servers, 0))
        return Counts(servers, present, waiters), tallies

    def _forward(self, state: Counts, period: Period, times: Array) -> Array:
        """Return the law of the number present at each time."""
        from scipy.integrate import odeint

        n = np.arange(len(state.present))
        births = np.where(n < n[-1], period.rate, 0.0)
        deaths = np.minimum(n, state.servers) / period.aht + np.maximum(n - state.servers, 0) * self._theta

        def slope(law: Array, time: float) -> Array:
            return -np.diff(law[:-1] * births[:-1] - law[1:] * deaths[1:], prepend=0, append=0)

        tol = _FORWARD_SHARE * self.tolerance
        return odeint(slope, state.present, np.append(0, times), ml=1, mu=1, rtol=tol, atol=tol / len(n), mxstep=10**6)[
            1:
        ]

    def _arrival_times(self, period: Period, servers: int) -> tuple[Array, Array]:
        """Return nodes and weights. The detail in time grows as the root of the distance from a change."""
        scale = 1 / max(period.rate, servers / period.aht, self._theta, 1 / period.length)
        # A wait of the service level's own length may end just as a later period begins.
        thresholds = [self.day.level.within, self.day.level.short] if self.day.level else []
        knots = np.unique([0, period.length, *(-each % period.length for each in thresholds)])
        edges = [knots]
        for gap, start in zip(np.diff(knots), knots):
            count = math.ceil(math.sqrt(2 * gap / scale) / self._fineness.spread)
            distances = gap / 2 * np.linspace(0, 1, count + 1) ** 2
            edges += [start + distances, start + gap - distances[:-1]]
        panels = np.unique(np.clip(np.concatenate(edges), 0, period.length))
        times, weights = gauss_points(panels[:-1], panels[1:], self._fineness.size)
        return times.ravel(), weights.ravel()

    def through(self, state: Counts, period: Period, servers: int, row: int | None) -> tuple[Counts, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""
        state, tallies = self.clearing(state, period, servers)
        if row is None:
            return replace(state, present=self._forward(state, period, np.array([period.length]))[0]), tallies
        times, weights = self._arrival_times(period, servers)
        *laws, last = self._forward(state, period, np.append(times, period.length))
        shares = weights[:, None] * laws
        blocked = period.rate * shares[:, -1].sum()
        at_arrival = Tally(
            lost=blocked,
            blocked=blocked,
            free=period.rate * shares[:, :servers].sum(),
            busy=shares.sum(axis=0) @ np.minimum(np.arange(len(last)), servers) / max(servers, 1),
        )
        joined = state.waiters.like(row, period.rate * shares[:, servers:-1])
        joined, more = joined.after(period.length - times, servers / period.aht)
        tallies = added(added(tallies, more), {row: np.array(at_arrival)})
        return Counts(servers, last, state.waiters.with_those(joined)), tallies

    def clearing(self, state: Counts, period: Period, servers: int) -> tuple[Counts, Tallies]:
        """Do the same for those who have already arrived. Later arrivals do not delay them, and are left out."""
        state, tallies = self._staffed(state, servers)
        waiters, more = state.waiters.after(np.full(len(state.waiters.rows), period.length), servers / period.aht)
        return replace(state, waiters=waiters), added(tallies, more)

    def stranded(self, state: Counts) -> Tallies:
        """Return the tallies of those who are left when no server will ever come."""
        return state.waiters.stranded()
