"""A rough shape of the workload's law, from which ranges are first guessed.

Where a share g of the arrivals joins, the law falls locally like exp(-theta x), with theta the root of
E exp(-theta t) (1 - g + g E exp(theta s)) = 1. Integrating theta gives the logarithm of the law up to a
modest term. It errs on the wide side, and the solvers check what they take from it.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.kernel.projection import uneven_projection
from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of

_DISTANCES = np.append(0, np.geomspace(1e-3, 1e10, 260))
_RATES = np.geomspace(1e-9, 1e3, 130)
_SPREAD = np.linspace(0, 1, 56)


class Outline(NamedTuple):
    """Points from the likeliest workload upward and downward, with the logarithm of the law at each."""

    upward: Array
    upper_logs: Array
    downward: Array
    lower_logs: Array
    log_loss: float
    unsettled: Array  # the logarithm of the share of finite patience that outlasts each upward point

    @property
    def mode(self) -> float:
        """The likeliest workload."""
        return float(self.upward[0])

    @property
    def depth(self) -> float:
        """Minus the logarithm of the probability of an empty queue."""
        return float(-self.lower_logs[-1])

    def upper(self, log_level: float, *, patience: bool) -> float:
        """Return the workload above which the mass, or the mass that finite patience affects, is below a level."""
        logs = self.upper_logs + (self.unsettled if patience else 0)
        return float(self.upward[min(int(np.count_nonzero(logs > log_level)), len(logs) - 1)])

    def lower(self, log_level: float) -> float:
        """Return the workload below which the mass is below a level."""
        return float(self.downward[min(int(np.count_nonzero(self.lower_logs > log_level)), len(self.downward) - 1)])


def _points(law: Law, tail: float) -> tuple[Array, Array]:
    if not law.parts and len(law.atoms[0]) <= len(_SPREAD):
        return law.atoms
    start, end = law.mean / 30, min(max(law.reach(tail), 2 * law.mean), 1e12 * law.mean)
    bulk = [part.deciles[1] + part.width * (_SPREAD[::5] * 3 - 1.5) for _, part in law.parts[:3]]
    nodes = np.unique(np.clip(np.concatenate([[0.0], start * (end / start) ** _SPREAD, *bulk]), 0, end))
    return nodes, uneven_projection(law, nodes)


def _transform(points: tuple[Array, Array], rates: Array) -> Array:
    """Return log E exp(rate X)."""
    values, weights = points
    exponents = np.outer(rates, values[weights > 0])
    logs = exponents + np.log(weights[weights > 0] / weights.sum())
    peaks = logs.max(axis=1)
    far = peaks + np.log(np.exp(np.maximum(logs - peaks[:, None], -50)).sum(axis=1))
    mean = values @ weights
    return np.where(
        np.abs(rates) * values[-1] < 1e-3, rates * mean + rates**2 * ((values - mean) ** 2 @ weights) / 2, far
    )


def _decay_rates(queue: Queue, tail: float, falling: bool) -> tuple[Array, Array]:
    """Return log g, increasing, and the root theta for each, on one side of the balance."""
    rates = _RATES / min(queue.service.mean, queue.arrival.mean) * (1 if falling else -1)
    service = _transform(_points(queue.service, tail if falling else 1e-9), rates)
    arrival = -_transform(_points(queue.arrival, 1e-9 if falling else 1e-300), -rates)

    def log_expm1(x: Array) -> Array:
        return np.maximum(x, 0) + np.log(-np.expm1(-np.maximum(np.abs(x), 1e-300)))

    shares = log_expm1(arrival) - log_expm1(service)
    if falling:
        return np.minimum.accumulate(shares)[::-1], rates[::-1]
    return np.maximum.accumulate(shares), rates


def balance_point(queue: Queue, shift: float) -> float:
    """Return the workload at which those who join bring a load of 1."""
    points = queue.service.mean * np.append(0, np.geomspace(1e-6, 1e15, 64)) if queue.load > 1 else np.zeros(1)
    for _ in range(5 if queue.load > 1 else 0):
        index = min(int(np.count_nonzero(queue.load * queue.patience_law.sf(points + shift) > 1)), len(points) - 1)
        points = np.linspace(points[max(index - 1, 0)], points[index], 65)
    return float(points[-1])


def outline(queue: Queue, tail: float) -> Outline:
    """Return the outline of a single-server queue, valid down to probabilities of about `tail`."""
    limit, covers = queue.patience_law, rule_of(queue).covers_service
    scale, mode = min(queue.service.mean, queue.arrival.mean), balance_point(queue, 0.0)
    ends = np.array([limit.support[0], limit.reach(1e-300)])
    upward = np.union1d(mode + scale * _DISTANCES, ends[(ends > mode) & (ends < mode + scale * 1e10)])
    with np.errstate(divide="ignore"):
        staying = limit.sf(upward)
        rates = np.interp(np.log(np.maximum(staying[:-1], 1e-300)), *_decay_rates(queue, tail, True))
        reach = queue.service.reach(tail)
        upper_logs = np.append(0, -np.cumsum(np.minimum(rates, -math.log(tail) / reach) * np.diff(upward)))
        shift = (reach if tail < 1e-100 else queue.service.mean) * covers
        log_loss = float((upper_logs + np.log(limit.cdf(upward + shift))).max())
        unsettled = np.log(np.maximum(staying - limit.p_infinite, 0))
        shift = queue.service.reach(0.01) * covers
        start = balance_point(queue, shift) if shift else mode
        downward, lower_logs = np.zeros(1), np.zeros(1)
        if start > 0:
            downward = np.union1d(start - scale * _DISTANCES[scale * _DISTANCES < start], start * _SPREAD)[::-1]
            shares = np.log(np.maximum(limit.sf(downward[:-1] + shift, inclusive=True), 1e-300))
            lower_logs = np.append(
                0, -np.cumsum(np.interp(shares, *_decay_rates(queue, tail, False)) * np.diff(downward))
            )
            # One gap can cross a stretch where all would join. The balance point is found from above, so ties count.
            count = len(downward) if lower_logs[-1] < -30 and not queue.arrival.is_exponential else 1
            drops = np.maximum(downward[:count, None] - downward - 1e-6 * start, 0)
            crossed = lower_logs[:count, None] + np.log(queue.arrival.sf(drops, inclusive=True))
            lower_logs = np.maximum(
                lower_logs, np.where(downward[:count, None] >= downward, crossed, -np.inf).max(axis=0)
            )
    return Outline(upward, upper_logs, downward, lower_logs, log_loss, unsettled)


def workload_range(queue: Queue, tail: float) -> float:
    """Return a workload that a single server exceeds with a probability of about `tail` or less."""
    shape, jump = outline(queue, tail), queue.service.reach(tail)
    if queue.patience_law.p_infinite:
        return shape.upper(math.log(tail), patience=False) + jump
    horizon = queue.patience_law.reach(tail)
    level = min(shape.upper(math.log(tail), patience=True), horizon) + jump
    return max(min(level, horizon), 1e-3 * queue.service.mean) if rule_of(queue).covers_service else level
