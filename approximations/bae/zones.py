"""Bae's function H, and the ranges of workload between impatience times, each with its own thinned arrival rate."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import ANY_SERVERS, require_mg1, require_poisson, workload_points
from impatient.approximations.common.volterra import Volterra
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import shaped

# The recursion's work grows as the square of the classes.
MAX_CLASSES = 50


class Zone(NamedTuple):
    """A range of workloads in which the same customers join. `renewal` is None if nobody does."""

    low: float
    high: float
    rate: float
    renewal: Volterra | None

    def H(self, x: Array | float) -> Array:
        """Return H at this zone's arrival rate, which is 0 below 0."""
        values = 1.0 if self.renewal is None else self.renewal.cumulative(np.maximum(x, 0))
        return np.where(x >= 0, values, 0.0)


def _renewal(queue: Queue, share: float, end: float) -> Volterra:
    return Volterra(queue.replace(arrival=queue.arrival.scaled(1 / share), patience=None), end)


def impatience_times(queue: Queue) -> Array:
    """Return k_1, ..., k_n, refusing a queue that is not of Bae's kind."""
    require_mg1(queue, "Bae's model")
    times = queue.patience_law.atoms[0]
    if queue.patience_law.parts or not times.size or times[0] == 0:
        raise InputError(
            f"Bae's model needs a discrete patience with a positive finite value, not patience={queue.patience!r}"
        )
    if len(times) > MAX_CLASSES:
        raise OutOfReachError(
            f"Bae's recursion is limited to {MAX_CLASSES} classes, not {len(times)}; use baccelli.volterra()"
        )
    return times


def zones_below(queue: Queue, end: float) -> list[Zone]:
    """Return the zones that start below `end`; the last one stops there."""
    times = impatience_times(queue)
    zones = []
    for low, high in pairwise([0.0, *times[times < end].tolist(), float(end)]):
        share = queue.patience_law.sf(low)
        zones.append(Zone(low, high, share * queue.arrival_rate, _renewal(queue, share, high - low) if share else None))
    return zones


def H(queue: Queue, x: ArrayLike) -> Any:
    """Return H(x) at the queue's full load, whatever its patience."""
    ANY_SERVERS.require(queue, "H")
    require_poisson(queue, "H")
    points = workload_points("x", x)
    values, error = _renewal(queue, 1.0, points.max(initial=0)).cumulative.at(points.ravel())
    warn_if_rough("H", error)
    return shaped(values, points)
