"""Bae, section 2: how the workload leaves (0, k_1], the zone in which everybody joins."""

import numpy as np

from impatient.approximations.bae.zones import Zone, impatience_times, zones_below
from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.volterra import Volterra
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.adaptive import integrate
from impatient.model.quantities import positive

# A difference that is this share of its terms has lost six digits.
_CANCELLED = 1e-6


def _first_zone(queue: Queue, x: float) -> tuple[Zone, Volterra, float]:
    (zone,) = zones_below(queue, impatience_times(queue)[0])
    x = positive("x", x)
    if x > zone.high:
        raise InputError(f"x must be at most the first impatience time {zone.high:g}, not {x:g}")
    assert zone.renewal is not None
    warn_if_rough("H", zone.renewal.cumulative.error)
    return zone, zone.renewal, x


def exit_probability(queue: Queue, x: float, s: float = 0.0) -> float:
    """Return P(s, x) of (1): from x, the workload leaves (0, k_1] by passing k_1 + s."""
    zone, _, x = _first_zone(queue, x)
    s = positive("s", s, zero=True)
    k = zone.high

    def convolved(level: float) -> float:
        edges = law_edges(queue.service, s, s + level) - s
        return zone.rate * integrate(lambda y: zone.H(level - y) * queue.service.sf(y + s), edges).value

    return max(float(convolved(k) * zone.H(k - x) / zone.H(k)) - convolved(k - x), 0.0)


def mean_exit_time(queue: Queue, x: float) -> float:
    """Return the mean time until the workload leaves (0, k_1] from x, Lemma 2."""
    zone, renewal, x = _first_zone(queue, x)
    points = np.array([zone.high - x, zone.high])
    near, at_top = renewal.cumulative(points)
    near_area, area = renewal.area(points)
    if at_top > 1 / _CANCELLED:
        raise OutOfReachError(f"Lemma 2 subtracts terms of size H(k) = {at_top:.1e}, which leaves too few digits")
    return float(near / at_top * area - near_area)


def mean_overshoot(queue: Queue, x: float) -> float:
    """Return the mean excess over k_1 when the workload leaves (0, k_1] upward from x, Lemma 1."""
    zone, _, x = _first_zone(queue, x)
    upward = 1 - zone.H(zone.high - x) / zone.H(zone.high)
    if upward < _CANCELLED:
        raise OutOfReachError(
            f"Lemma 1 divides by the probability {upward:.1e} of leaving upward, which leaves too few digits"
        )
    return float((x - (1 - queue.load) * mean_exit_time(queue, x)) / upward - zone.high)
