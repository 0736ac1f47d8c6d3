"""Bae, Theorem 1 and section 3: the length of a busy period, and its downcrossings of a level.

The recursions (6) and (7), with the exit law (1) put in, both take the form

    f(x) = f_next(x - k)+ + int_0^k (H(u) - H(u - x)) (base + nu E f_next(u + s - k)+) du,

where the base is 1 for a time and 0 for a count, and nu is the zone's thinned arrival rate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.bae.zones import Zone, impatience_times, zones_below
from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import workload_points
from impatient.approximations.common.volterra import Volterra
from impatient.discretize.lattice.kernel.projection import project
from impatient.model import Law, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.adaptive import Approximate
from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array, Function
from impatient.model.quantities import positive, shaped

# The recursion runs on this many cells and on half as many, which gives about nine digits once extrapolated.
_CELLS = 2**15
_LEAST_CELLS_IN_ZONE = 8
# A narrow zone has short cells, and may need this many times the cells to look past the last zone.
_MAX_OVERRUN = 64


class _Reward(NamedTuple):
    """A function of the workload that is linear above `end`, and the rate at which time itself adds to it."""

    function: Function
    end: float
    slope: float
    base: float

    def after_service(self, service: Law, start: float, step: float, count: int) -> Array:
        """Return E f(start + i step + s) for i < count."""
        size = math.ceil((self.end - start) / step) + count + 3
        values = self.function(start + step * np.arange(size))
        rises = np.append(np.diff(values), self.slope * step)
        # E f(u + s) = f(u) + the integral of f' (1 - B), and f' is the slope beyond the table.
        outlasts = project(service, step, None, size).above
        inside = Convolution(outlasts, size)((rises - self.slope * step)[::-1])[::-1]
        return values[:count] + inside[:count] + self.slope * service.mean

    def from_start(self, service: Law, x: float | None, cells: int) -> float:
        """Return the value at x or, if that is None, the mean value after one service."""
        if x is None:
            return float(self.after_service(service, 0.0, self.end / cells, 1)[0])
        return float(self.function(np.array([x]))[0])


def _with_zone(reward: _Reward, zone: Zone, service: Law, cells: int) -> _Reward:
    """Return the reward with one more zone below it."""
    count = max(round(cells * (zone.high - zone.low) / reward.end), _LEAST_CELLS_IN_ZONE)
    step = (zone.high - zone.low) / count
    if (reward.end - zone.low) / step > _MAX_OVERRUN * cells:
        raise OutOfReachError("two impatience times are too close together for the recursion; use baccelli.volterra()")
    rates = reward.base + zone.rate * reward.after_service(service, zone.low + step / 2, step, count)
    backward = step * Convolution(zone.H((np.arange(count) + 0.5) * step), count)(rates[::-1])[::-1]
    table = backward[0] - np.append(backward, 0)
    nodes = np.linspace(zone.low, zone.high, count + 1)
    return reward._replace(function=lambda x: reward.function(x) + np.interp(x, nodes, table))


def _recurse(reward: _Reward, zones: list[Zone], service: Law, cells: int) -> _Reward:
    for zone in reversed(zones):
        reward = _with_zone(reward, zone, service, cells)
    return reward


def _extrapolated(evaluate: Callable[[int], float], zones: list[Zone]) -> Approximate:
    rough = evaluate(_CELLS // 2)
    fine = evaluate(_CELLS)
    inherited = sum(zone.renewal.cumulative.error for zone in zones if zone.renewal)
    return Approximate(max(fine + (fine - rough) / 3, 0.0), abs(fine - rough) + inherited * abs(fine))


def _trusted(estimate: Approximate) -> float:
    # The error is a change between two grids, of which the finer has a third.
    warn_if_rough("Bae's formula", estimate.error / max(estimate.value, 1) / 3)
    return estimate.value


def _one_class(queue: Queue, renewal: Volterra, k: float, x: float | None) -> Approximate:
    p_patient = queue.patience_law.p_infinite
    stretch = 1 / (1 - queue.patient_load)
    if x is None:
        height, error = renewal.cumulative.at_point(k)
        value = queue.service.mean * ((1 - p_patient) * height + p_patient) * stretch
        return Approximate(value, value * error)
    (near_area, area), error = renewal.area.at(np.array([max(k - x, 0), k]))
    value = float((x + queue.load * (1 - p_patient) * (area - near_area)) * stretch)
    return Approximate(value, 2 * queue.load * stretch * error)


def busy_period_estimate(queue: Queue, x: float | None = None) -> Approximate:
    """Return `mean_busy_period` with its error."""
    end = float(impatience_times(queue)[-1])
    zones = zones_below(queue, end)
    x = None if x is None else positive("x", x, zero=True)
    if len(zones) == 1 and zones[0].renewal is not None:
        return _one_class(queue, zones[0].renewal, end, x)
    slope = 1 / (1 - queue.patient_load)
    time_above = _Reward(lambda y: slope * np.maximum(y - end, 0), end, slope, base=1.0)

    def evaluate(cells: int) -> float:
        return _recurse(time_above, zones, queue.service, cells).from_start(queue.service, x, cells)

    return _extrapolated(evaluate, zones)


def mean_busy_period(queue: Queue, x: float | None = None) -> float:
    """Return the mean busy period, from the level x if one is given.

    One class uses Theorem 1 and the closed form before it; several use the recursion (6).
    """
    return _trusted(busy_period_estimate(queue, x))


def downcrossings(queue: Queue, z: float, x: float | None = None) -> float:
    """Return the mean number of downcrossings of the level z in a busy period, from x if given; (7)."""
    z = positive("z", z)
    x = None if x is None else positive("x", x, zero=True)
    *zones, last = zones_below(queue, z)
    if not zones and x is None and last.renewal is not None:
        slope, error = last.renewal.density.at_point(z)
        return _trusted(Approximate(max(slope, 0.0) / last.rate, error))
    starts_above = queue.service.sf(z) if x is None else (1.0 if x > z else 0.0)

    def evaluate(cells: int) -> float:
        def jump(y: Array) -> Array:
            # Averaging the jump at z over a cell keeps the sums that include it of second order.
            return np.clip((y - z) * cells / z + 0.5, 0, 1)

        def in_last_zone(y: Array) -> Array:
            return last.H(z - last.low) - last.H(np.clip(z - y, 0, z - last.low)) + jump(y)

        crossings = _recurse(_Reward(in_last_zone, z, slope=0.0, base=0.0), zones, queue.service, cells)
        continuous = crossings._replace(function=lambda y: crossings.function(y) - jump(y))
        return continuous.from_start(queue.service, x, cells) + starts_above

    return _trusted(_extrapolated(evaluate, [*zones, last]))


def p_idle(queue: Queue) -> float:
    """Return the atom of the workload at 0."""
    return 1 / (1 + queue.arrival_rate * mean_busy_period(queue))


def density(queue: Queue, z: ArrayLike) -> Any:
    """Return the density of the workload: downcrossings over the mean cycle, not over the busy period as printed."""
    points = workload_points("z", z)
    counts = [downcrossings(queue, level) if level else queue.service.sf(0) for level in points.ravel().tolist()]
    return shaped(np.array(counts) * queue.arrival_rate * p_idle(queue), points)
