"""A day whose arrival rate, speed of service and staffing change from period to period, and its measures.

Arrivals are Poisson. When staffing falls, idle servers leave first, then busy ones at random, who finish their
customer. At a break, and at the end, arrivals stop and the last staffing clears the queue. Customers count in the
period of their arrival. Work that is done off duty, after a fall or a closing, is overtime.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from impatient.model.numerics.floats import Array
from impatient.model.queue import Queue
from impatient.model.rules import WAIT
from impatient.model.scope import ONE_SERVER, Scope

STARTS = ("empty", "steady", "periodic")
DAY_SCOPE = Scope((*ONE_SERVER, "room"), (WAIT,))
# Below this share, nobody counts as served.
NOBODY = 1e-9
# The last fields of a `Tally` are averages over time, and not over arrivals.
TIME_FIELDS = 2
# A cohort below this is rounding, and must not bring an infinite wait.
_ROUNDED_COUNT = 1e-12


class Period(NamedTuple):
    """A stretch of time with one arrival rate and one mean service time."""

    length: float
    rate: float
    aht: float
    follows_break: bool = False

    @property
    def calls(self) -> float:
        """The mean number of arrivals."""
        return self.rate * self.length

    @property
    def load(self) -> float:
        """The number of servers that the arrivals would keep busy."""
        return self.rate * self.aht


class ServiceLevel(NamedTuple):
    """The arguments of `Result.service_level`."""

    within: float
    kind: str
    short: float


class Rounding(NamedTuple):
    """A whole number of servers, which some agents become if a uniform variable falls between two bounds."""

    servers: int
    low: float
    high: float

    @property
    def probability(self) -> float:
        """The chance of this rounding."""
        return self.high - self.low

    def overlap(self, other: "Rounding") -> float:
        """Return the chance of both, in neighbouring periods."""
        return max(min(self.high, other.high) - max(self.low, other.low), 0.0)


def roundings(agents: float) -> list[Rounding]:
    """Return the whole numbers on either side of some agents, which have that mean: just one if they are whole."""
    fraction = agents % 1
    down = Rounding(math.floor(agents), fraction, 1.0)
    return [Rounding(down.servers + 1, 0.0, fraction), down] if fraction else [down]


def level_thresholds(level: ServiceLevel | None) -> Array:
    """Return the waits at which a service level, if there is one, changes how a customer counts."""
    return np.array([level.within, level.short] if level else [])


@dataclass(frozen=True)
class Day:
    """Periods without their staffing. The queue gives the shape of the service, the patience, ties and the room."""

    periods: Sequence[Period]
    queue: Queue
    start: str = "empty"
    level: ServiceLevel | None = None

    @cached_property
    def rates(self) -> Array:
        """The arrival rate of each period."""
        return np.array([period.rate for period in self.periods])

    @property
    def never_closes(self) -> bool:
        """Whether the periods repeat with no break."""
        return self.start == "periodic" and not any(period.follows_break for period in self.periods)

    def with_volume(self, factor: float) -> "Day":
        """Return the day with all its calls multiplied."""
        return replace(self, periods=[period._replace(rate=period.rate * factor) for period in self.periods])

    def measures(self, means: Array) -> dict[str, Array]:
        """Return the measures from the mean tally of each period, and the overtime that begins in it."""
        found = tally_measures(means, self.rates, self.level, self.queue.room is not None)
        return found | {"overtime": np.maximum(Tally(*means.T).overtime, 0)}

    def never_served(self, counts: Array) -> "Tally":
        """Return the tally of each of some cohorts for whom no server ever comes."""
        patience = self.queue.patience_law
        waits = np.where(counts > _ROUNDED_COUNT, patience.mean, 0.0) * counts
        soon = patience.cdf(self.level.short) if self.level else 0.0
        nobody = Tally(*np.zeros((len(Tally._fields), len(counts))))
        return nobody._replace(lost=counts, wait_lost=waits, lost_soon=soon * counts)

    def next_row(self, row: int) -> int | None:
        """Return the period that follows one at once, or None at a closing."""
        if row + 1 == len(self.periods):
            return 0 if self.start == "periodic" else None
        return None if self.periods[row + 1].follows_break else row + 1


class Tally(NamedTuple):
    """Sums over the arrivals of a period, or their means, from which its measures follow."""

    served: Any = 0.0
    lost: Any = 0.0
    wait_served: Any = 0.0
    wait_lost: Any = 0.0
    served_in_time: Any = 0.0
    offered_in_time: Any = 0.0
    lost_soon: Any = 0.0  # within the short time of a service level
    blocked: Any = 0.0  # these are among the lost
    free: Any = 0.0  # found a free server
    busy: Any = 0.0  # the share of the servers' time on duty that is busy
    overtime: Any = 0.0  # the time worked off duty by those who leave as the period begins, or as it closes


def counted_shares(means: Array, level: ServiceLevel | None) -> dict[str, Array]:
    """Return the share of the arrivals that each measure is about, for those that leave some out."""
    tally = Tally(*np.maximum(means, 0).T)
    shares = {"mean_wait_served": tally.served}
    kinds = {"served": tally.served, "without_short": 1 - tally.lost_soon, "offered": 1 - tally.blocked}
    if level is not None and level.kind in kinds:
        shares["service_level"] = kinds[level.kind]
    return shares


def _ratio(part: Array, whole: Array, of_nobody: float) -> Array:
    return np.where(whole <= NOBODY, of_nobody, part / np.maximum(whole, NOBODY))


def tally_measures(means: Array, rates: Array, level: ServiceLevel | None, has_room: bool) -> dict[str, Array]:
    """Return the measures from rows of mean tallies. They are NaN where they do not apply, or the tally is NaN."""
    tally = Tally(*np.maximum(means, 0).T)
    shares = counted_shares(means, level)
    wait = tally.wait_served + tally.wait_lost
    found = {
        "loss_probability": np.minimum(tally.lost, 1),
        "p_no_wait": np.minimum(tally.free, 1),
        "mean_wait": wait,
        "mean_wait_served": _ratio(tally.wait_served, shares["mean_wait_served"], np.nan),
        "mean_queue_length": rates * wait,
        "utilization": np.minimum(tally.busy, 1),
    }
    if level is not None:
        kinds = {"offered": tally.offered_in_time, "with_short": tally.served_in_time + tally.lost_soon}
        in_time = kinds.get(level.kind, tally.served_in_time)
        if "service_level" in shares:
            in_time = _ratio(in_time, shares["service_level"], 0.0)
        found["service_level"] = np.minimum(in_time, 1)
    if has_room:
        found["blocking_probability"] = np.minimum(tally.blocked, 1)
    # Servers may be busy in a period with no arrivals.
    return {name: each if name == "utilization" else np.where(rates > 0, each, np.nan) for name, each in found.items()}
