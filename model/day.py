"""A day whose arrival rate, speed of service and staffing change from period to period, and its measures.

Arrivals are Poisson. When staffing falls, idle servers leave first, then busy ones at random, who finish their
customer. At a break, and at the end, arrivals stop and the last staffing clears the queue. Customers count in the
period of their arrival.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from impatient.model.numerics.floats import Array
from impatient.model.queue import Queue
from impatient.model.rules import WAIT
from impatient.model.scope import ONE_SERVER, Scope

STARTS = ("empty", "steady", "periodic")
DAY_SCOPE = Scope((*ONE_SERVER, "room"), (WAIT,))
# Below this share, nobody counts as served.
_NOBODY = 1e-9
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

    def with_volume(self, factor: float) -> "Day":
        """Return the day with all its calls multiplied."""
        return replace(self, periods=[period._replace(rate=period.rate * factor) for period in self.periods])

    def measures(self, means: Array) -> dict[str, Array]:
        """Return the measures from the mean tally of each period."""
        rates = np.array([period.rate for period in self.periods])
        return tally_measures(means, rates, self.level, self.queue.room is not None)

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
    busy: Any = 0.0  # the share of the servers' time on duty that is busy: an average over time, not over arrivals


def _ratio(part: Array, whole: Array) -> Array:
    return np.where(whole > _NOBODY, part / np.maximum(whole, _NOBODY), np.nan)


def tally_measures(means: Array, rates: Array, level: ServiceLevel | None, has_room: bool) -> dict[str, Array]:
    """Return the measures from rows of mean tallies, with NaN for those that do not apply."""
    tally = Tally(*np.maximum(means, 0).T)
    wait = tally.wait_served + tally.wait_lost
    found = {
        "loss_probability": np.minimum(tally.lost, 1),
        "p_no_wait": np.minimum(tally.free, 1),
        "mean_wait": wait,
        "mean_wait_served": _ratio(tally.wait_served, tally.served),
        "mean_queue_length": rates * wait,
        "utilization": np.minimum(tally.busy, 1),
    }
    if level is not None:
        kinds = {
            "all": tally.served_in_time,
            "served": np.nan_to_num(_ratio(tally.served_in_time, tally.served)),
            "without_short": np.nan_to_num(_ratio(tally.served_in_time, 1 - tally.lost_soon)),
            "offered": np.nan_to_num(_ratio(tally.offered_in_time, 1 - tally.blocked)),
            "with_short": tally.served_in_time + tally.lost_soon,
        }
        found["service_level"] = np.minimum(kinds[level.kind], 1)
    if has_room:
        found["blocking_probability"] = np.minimum(tally.blocked, 1)
    return {name: np.where(rates > 0, values, np.nan) for name, values in found.items()}
