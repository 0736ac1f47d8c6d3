"""Bae: M/G/1 with n constant impatience times k_1 < ... < k_n, and patient customers.

The queue's patience is a discrete law, such as ``discrete(values=[1.5, inf], probabilities=[0.6, 0.4])``.
Everything is built from H, the sum of rho^n G_e^(n*). The recursions of section 3 are used in the form

    f(x) = f_next(x - k)+ + int_0^k (H(u) - H(u - x)) (base + nu E f_next(u + s - k)+) du,

which is (6) and (7) with the exit law (1) put in; each shifted subproblem has its thinned rate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_poisson, require_waiting
from impatient.approximations.common.volterra import Volterra, levels_of
from impatient.discretize.lattice.kernel.projection import project
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.adaptive import Approximate, integrate
from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array, Function
from impatient.model.quantities import positive, shaped

__all__ = [
    "H",
    "density",
    "downcrossings",
    "exit_probability",
    "mean_busy_period",
    "mean_exit_time",
    "mean_overshoot",
    "p_idle",
]

MAX_CLASSES = 50
_CELLS = 2**15


class _Zone(NamedTuple):
    """A range of workloads in which the same customers join."""

    low: float
    high: float
    rate: float
    renewal: Volterra | None

    def H(self, x: Array) -> Array:
        inside = np.maximum(x, 0)
        return (x >= 0) * (1.0 if self.renewal is None else self.renewal.cumulative(inside))


def _renewal(queue: Queue, share: float, end: float) -> Volterra:
    return Volterra(queue.replace(arrival=queue.arrival.scaled(1 / share), patience=None), end)


def _limits(queue: Queue) -> Array:
    require_waiting(queue, "Bae's model")
    require_poisson(queue, "Bae's model")
    limits = queue.patience_law.atoms[0]
    if queue.patience_law.parts or not limits.size or limits[0] == 0:
        raise InputError(
            f"Bae's model needs a discrete patience with a positive finite value, not patience={queue.patience!r}"
        )
    if len(limits) > MAX_CLASSES:
        raise OutOfReachError(
            f"Bae's recursion is limited to {MAX_CLASSES} classes, not {len(limits)}; use baccelli.volterra()"
        )
    return limits


def _zones(queue: Queue, end: float) -> list[_Zone]:
    """Return the zones that start below `end`; the last one stops there."""
    edges = np.concatenate([[0], (limits := _limits(queue))[limits < end], [end]]).tolist()
    shares = [queue.patience_law.sf(low) for low in edges[:-1]]
    return [
        _Zone(low, high, share * queue.arrival_rate, _renewal(queue, share, high - low) if share else None)
        for low, high, share in zip(edges, edges[1:], shares)
    ]


def _first_zone(queue: Queue, x: float) -> tuple[_Zone, Volterra, float]:
    zone, x = _zones(queue, _limits(queue)[0])[0], positive("x", x)
    if x > zone.high:
        raise InputError(f"x must be at most the first impatience time {zone.high:g}, not {x:g}")
    assert zone.renewal is not None
    warn_if_rough("H", zone.renewal.cumulative.error)
    return zone, zone.renewal, x


def H(queue: Queue, x: ArrayLike) -> Any:
    """Return H(x) at the queue's full load, whatever its patience."""
    require_poisson(queue.replace(patience="det(0)"), "H")
    points = levels_of("x", x)
    values, error = _renewal(queue, 1.0, points.max(initial=0)).cumulative.at(points.ravel())
    warn_if_rough("H", error)
    return shaped(values, points)


def exit_probability(queue: Queue, x: float, s: float = 0.0) -> float:
    """Return P(s, x) of (1): from x, the workload leaves (0, k_1] by passing k_1 + s."""
    (zone, _, x), s = _first_zone(queue, x), positive("s", s, zero=True)
    k = zone.high

    def convolved(level: float) -> float:
        edges = law_edges(queue.service, s, s + level) - s
        return zone.rate * integrate(lambda y: zone.H(level - y) * queue.service.sf(y + s), edges).value

    return max(float(convolved(k) * zone.H(np.array(k - x)) / zone.H(np.array(k))) - convolved(k - x), 0.0)


def mean_exit_time(queue: Queue, x: float) -> float:
    """Return the mean time until the workload leaves (0, k_1] from x, Lemma 2."""
    zone, renewal, x = _first_zone(queue, x)
    (near, whole), (near_area, area) = (
        f(np.array([zone.high - x, zone.high])) for f in (renewal.cumulative, renewal.area)
    )
    if whole > 1e6:
        raise OutOfReachError(f"Lemma 2 subtracts terms of size H(k) = {whole:.1e}, which leaves too few digits")
    return float(near / whole * area - near_area)


def mean_overshoot(queue: Queue, x: float) -> float:
    """Return the mean excess over k_1 when the workload leaves (0, k_1] upward from x, Lemma 1."""
    zone, renewal, x = _first_zone(queue, x)
    near, whole = renewal.cumulative(np.array([zone.high - x, zone.high]))
    if (upward := 1 - near / whole) < 1e-6:
        raise OutOfReachError(
            f"Lemma 1 divides by the probability {upward:.1e} of leaving upward, which leaves too few digits"
        )
    return float((x - (1 - queue.load) * mean_exit_time(queue, x)) / upward - zone.high)


def _ahead(queue: Queue, function: Function, start: float, step: float, count: int, end: float, slope: float) -> Array:
    """Return E f(start + i step + s) for i < count, where f is linear above `end`."""
    size = math.ceil((end - start) / step) + count + 3
    service, values = project(queue.service, step, None, size), function(start + step * np.arange(size))
    rises = np.append(np.diff(values), slope * step)
    # E f(u + s) = f(u) + the integral of f' (1 - B), and f' is the slope beyond the table.
    inside = Convolution(service.above, size)((rises - slope * step)[::-1])[::-1]
    return values[:count] + inside[:count] + slope * queue.service.mean


def _recurse(queue: Queue, zones: list[_Zone], last: Function, end: float, slope: float, cells: int) -> Function:
    """Return f for the whole queue, given f above the last of `zones`. A slope marks a time, and 0 a count."""
    function = last
    for zone in reversed(zones):
        count = max(round(cells * (zone.high - zone.low) / end), 8)
        step = (zone.high - zone.low) / count
        if (end - zone.low) / step > 64 * cells:
            raise OutOfReachError(
                "two impatience times are too close together for the recursion; use baccelli.volterra()"
            )
        rewards = (slope > 0) + zone.rate * _ahead(queue, function, zone.low + step / 2, step, count, end, slope)
        backward = step * Convolution(zone.H((np.arange(count) + 0.5) * step), count)(rewards[::-1])[::-1]
        table, nodes = backward[0] - np.append(backward, 0), np.linspace(zone.low, zone.high, count + 1)

        def function(x: Array, after: Function = function, table: Array = table, nodes: Array = nodes) -> Array:
            return after(x) + np.interp(x, nodes, table)

    return function


def _extrapolated(evaluate: Callable[[int], float], zones: list[_Zone]) -> Approximate:
    rough, fine = evaluate(_CELLS // 2), evaluate(_CELLS)
    inherited = sum(zone.renewal.cumulative.error for zone in zones if zone.renewal)
    return Approximate(max(fine + (fine - rough) / 3, 0.0), abs(fine - rough) + inherited * abs(fine))


def _trusted(estimate: Approximate) -> float:
    warn_if_rough("Bae's formula", estimate.error / max(estimate.value, 1) / 3)
    return estimate.value


def busy_period_estimate(queue: Queue, x: float | None = None) -> Approximate:
    """Return `mean_busy_period` with its error."""
    zones, forever = _zones(queue, _limits(queue)[-1]), queue.patience_law.p_infinite
    end, slope, x = (zones[-1].high, 1 / (1 - queue.patient_load), None if x is None else positive("x", x, zero=True))
    if len(zones) == 1 and (renewal := zones[0].renewal) is not None:
        if x is None:
            (height,), error = renewal.cumulative.at(np.array([end]))
            value = float(queue.service.mean * ((1 - forever) * height + forever) * slope)
            return Approximate(value, value * error)
        areas, error = renewal.area.at(np.array([max(end - x, 0), end]))
        return Approximate(
            float((x + queue.load * (1 - forever) * (areas[1] - areas[0])) * slope), 2 * queue.load * slope * error
        )

    def evaluate(cells: int) -> float:
        function = _recurse(queue, zones, lambda y: slope * np.maximum(y - end, 0), end, slope, cells)
        return float(
            (_ahead(queue, function, 0.0, end / cells, 1, end, slope) if x is None else function(np.array([x])))[0]
        )

    return _extrapolated(evaluate, zones)


def mean_busy_period(queue: Queue, x: float | None = None) -> float:
    """Return the mean busy period, from the level x if one is given.

    One class uses Theorem 1 and the closed form before it; several use the recursion (6).
    """
    return _trusted(busy_period_estimate(queue, x))


def downcrossings(queue: Queue, z: float, x: float | None = None) -> float:
    """Return the mean number of downcrossings of the level z in a busy period, from x if given; (7)."""
    z, x = positive("z", z), None if x is None else positive("x", x, zero=True)
    *zones, last = _zones(queue, z)
    if not zones and x is None and last.renewal is not None:
        (slope,), error = last.renewal.density.at(np.array([z]))
        return _trusted(Approximate(max(float(slope), 0.0) / last.rate, error))

    def evaluate(cells: int) -> float:
        def below(y: Array) -> Array:
            return last.H(np.array(z - last.low)) - last.H(np.clip(z - y, 0, z - last.low))

        def jump(y: Array) -> Array:
            # Averaging the jump at z over a cell keeps the sums that include it of second order.
            return np.clip((y - z) * cells / z + 0.5, 0, 1)

        function = _recurse(queue, zones, lambda y: below(y) + jump(y), z, 0.0, cells)

        def continuous(y: Array) -> Array:
            return function(y) - jump(y)

        if x is None:
            return float(_ahead(queue, continuous, 0.0, z / cells, 1, z, 0.0)[0] + queue.service.sf(z))
        return float(continuous(np.array([x]))[0] + (x > z))

    return _trusted(_extrapolated(evaluate, [*zones, last]))


def p_idle(queue: Queue) -> float:
    """Return the atom of the workload at 0."""
    return 1 / (1 + queue.arrival_rate * mean_busy_period(queue))


def density(queue: Queue, z: ArrayLike) -> Any:
    """Return the density of the workload: downcrossings over the mean cycle, not over the busy period as printed."""
    points = levels_of("z", z)
    counts = np.array(
        [downcrossings(queue, level) if level else queue.service.sf(0) for level in points.ravel().tolist()]
    )
    return shaped(counts * queue.arrival_rate * p_idle(queue), points)
