"""A large-deviation estimate of the workload's law, from which ranges are first guessed.

Where a share g of the arrivals joins, the law falls locally like exp(-theta x), with theta the Cramer root of
E exp(-theta t) (1 - g + g E exp(theta s)) = 1. Integrating theta gives the logarithm of the law up to a
modest term. It errs on the wide side, and the solvers check what they take from it, so the meshes below
need only be fine enough for a digit or so.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.model import Law, Queue
from impatient.model.laws.atoms import Atoms
from impatient.model.laws.expectation import linear_weights
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import count_above
from impatient.model.queue import rule_of

# Distances from the mode, in units of the shorter of the mean service and the mean gap; and roots, in the inverse.
_DISTANCES = np.append(0, np.geomspace(1e-3, 1e10, 260))
_ROOTS = np.geomspace(1e-9, 1e3, 130)
_EVEN = np.linspace(0, 1, 56)
# A law stands on geometric nodes between these multiples of its mean, and on even ones across its first peaks.
_FIRST_NODE = 1 / 30
_LAST_NODE = 1e12
_PEAK_WIDTHS = _EVEN[::5] * 3 - 1.5
_MAX_PEAKS = 3
# The tail that may be cut from the law whose long values pull the workload back, and so hardly matter.
_HARMLESS_TAIL = 1e-9
# Below this exponent, two cumulants give a transform more accurately than its sum does.
_SMALL_EXPONENT = 1e-3
# Terms this far below the largest, in the logarithm, are rounding; flooring them avoids slow underflows.
_LOG_ROUNDING = -50
# The balance point is bracketed among these multiples of the mean service, then narrowed 64 times in each round.
_BALANCE_BRACKETS = np.append(0, np.geomspace(1e-6, 1e15, 64))
_BALANCE_POINTS = 65
_BALANCE_ROUNDS = 5
# The balance point is found from above to about this share, so a gap that falls short by less still crosses.
_BALANCE_SLACK = 1e-6
# Where the patience must cover the service, all who join below the mode are taken to need this upper quantile of it.
_LONG_SERVICE = 0.01
# For tails thinner than this, even the longest service decides who is lost.
_EXTREME_TAIL = 1e-100
# The logarithm of P(empty) below which it is worth trying one long gap from every level.
_RARELY_EMPTY = -30
# No range is shorter than this many mean services, so that a lattice has some length under zero patience.
_SHORTEST_RANGE = 1e-3
# The thinnest tail that solvers ask for. It lies past the smallest loss that the lattice reports.
THINNEST_TAIL = 1e-99


class Decay(NamedTuple):
    """Points from the likeliest workload upward and downward, with the logarithm of the law at each."""

    upward: Array
    upper_logs: Array
    downward: Array
    lower_logs: Array
    log_loss: float
    log_undecided: Array  # of the share whose patience is finite but outlasts each upward point

    @property
    def mode(self) -> float:
        """The likeliest workload."""
        return float(self.upward[0])

    @property
    def idle_rarity(self) -> float:
        """Minus the logarithm of the probability of an empty queue."""
        return float(-self.lower_logs[-1])

    def upper_end(self, log_mass: float) -> float:
        """Return the workload above which the mass is below a level."""
        return float(self.upward[count_above(self.upper_logs, log_mass)])

    def patience_horizon(self, log_mass: float) -> float:
        """Return the workload above which the mass that a finite patience affects is below a level."""
        return float(self.upward[count_above(self.upper_logs + self.log_undecided, log_mass)])

    def lower_end(self, log_mass: float) -> float:
        """Return the workload below which the mass is below a level."""
        return float(self.downward[count_above(self.lower_logs, log_mass)])


def _as_atoms(law: Law, tail: float) -> Atoms:
    """Return a few dozen atoms that stand for a law, up to the point beyond which it has the mass `tail`."""
    if not law.parts and len(law.atoms[0]) <= len(_EVEN):
        return law.atoms
    start = _FIRST_NODE * law.mean
    end = min(max(law.reach(tail), 2 * law.mean), _LAST_NODE * law.mean)
    peaks = [part.deciles[1] + part.width * _PEAK_WIDTHS for _, part in law.parts[:_MAX_PEAKS]]
    nodes = np.unique(np.clip(np.concatenate([[0.0], start * (end / start) ** _EVEN, *peaks]), 0, end))
    return nodes, linear_weights(law, nodes)


def _cumulant_function(atoms: Atoms, rates: Array) -> Array:
    """Return log E exp(rate X)."""
    values, weights = atoms
    used = weights > 0
    logs = np.outer(rates, values[used]) + np.log(weights[used] / weights.sum())
    peaks = logs.max(axis=1)
    summed = peaks + np.log(np.exp(np.maximum(logs - peaks[:, None], _LOG_ROUNDING)).sum(axis=1))
    mean = values @ weights
    variance = (values - mean) ** 2 @ weights
    return np.where(np.abs(rates) * values[-1] < _SMALL_EXPONENT, rates * mean + rates**2 * variance / 2, summed)


def _log_expm1(x: Array) -> Array:
    """Return log |exp(x) - 1|."""
    return np.maximum(x, 0) + np.log(-np.expm1(-np.maximum(np.abs(x), TINY)))


def _time_scale(queue: Queue) -> float:
    return min(queue.service.mean, queue.arrival.mean)


def _log_shares(queue: Queue, roots: Array, service_tail: float, gap_tail: float) -> Array:
    """Return the log g that has each root: Cramer's equation is linear in g."""
    service = _cumulant_function(_as_atoms(queue.service, service_tail), roots)
    arrival = -_cumulant_function(_as_atoms(queue.arrival, gap_tail), -roots)
    return _log_expm1(arrival) - _log_expm1(service)


def _roots_above(queue: Queue, shares: Array, tail: float) -> Array:
    """Return the positive roots for shares that bring a load below 1."""
    roots = _ROOTS / _time_scale(queue)
    log_shares = np.minimum.accumulate(_log_shares(queue, roots, tail, _HARMLESS_TAIL))
    return np.interp(np.log(np.maximum(shares, TINY)), log_shares[::-1], roots[::-1])


def cramer_root(queue: Queue) -> float:
    """Return about the rate at which the workload's law falls if everybody joins, for a load below 1."""
    return float(_roots_above(queue, np.ones(1), THINNEST_TAIL)[0])


def _roots_below(queue: Queue, shares: Array) -> Array:
    """Return the negative roots for shares that bring a load above 1."""
    roots = -_ROOTS / _time_scale(queue)
    log_shares = np.maximum.accumulate(_log_shares(queue, roots, _HARMLESS_TAIL, TINY))
    return np.interp(np.log(np.maximum(shares, TINY)), log_shares, roots)


def balance_point(queue: Queue, shift: float = 0.0) -> float:
    """Return the workload at which those whose patience covers it, and `shift` more, bring a load of 1."""
    if queue.load <= 1:
        return 0.0
    points = queue.service.mean * _BALANCE_BRACKETS
    for _ in range(_BALANCE_ROUNDS):
        index = count_above(queue.load * queue.patience_law.sf(points + shift), 1)
        points = np.linspace(points[max(index - 1, 0)], points[index], _BALANCE_POINTS)
    return float(points[-1])


def _integrated(roots: Array, points: Array) -> Array:
    return np.append(0, -np.cumsum(roots * np.diff(points)))


def _with_single_gaps(gap: Law, downward: Array, logs: Array) -> Array:
    """Raise the logarithms to what one long gap gives, since it can cross a stretch where all would join."""
    count = len(downward) if logs[-1] < _RARELY_EMPTY and not gap.is_exponential else 1
    starts = downward[:count, None]
    drops = np.maximum(starts - downward - _BALANCE_SLACK * downward[0], 0)
    crossed = logs[:count, None] + np.log(gap.sf(drops, inclusive=True))
    return np.maximum(logs, np.where(starts >= downward, crossed, -np.inf).max(axis=0))


def _below_the_mode(queue: Queue, mode: float) -> tuple[Array, Array]:
    """Return points down to 0, and the logarithm of the law at each."""
    shift = rule_of(queue).service_covered(queue.service.reach(_LONG_SERVICE))
    start = balance_point(queue, shift) if shift else mode
    if start == 0:
        return np.zeros(1), np.zeros(1)
    distances = _time_scale(queue) * _DISTANCES
    downward = np.union1d(start - distances[distances < start], start * _EVEN)[::-1]
    roots = _roots_below(queue, queue.patience_law.sf(downward[:-1] + shift, inclusive=True))
    return downward, _with_single_gaps(queue.arrival, downward, _integrated(roots, downward))


def estimate_decay(queue: Queue, tail: float) -> Decay:
    """Return the estimate for a single server, valid down to probabilities of about `tail`."""
    patience = queue.patience_law
    mode = balance_point(queue)
    upward = mode + _time_scale(queue) * _DISTANCES
    ends = np.array([patience.support[0], patience.reach(TINY)])
    upward = np.union1d(upward, ends[(ends > mode) & (ends < upward[-1])])
    with np.errstate(divide="ignore"):
        staying = patience.sf(upward)
        longest_service = queue.service.reach(tail)
        # The law falls no faster than one long service allows.
        roots = np.minimum(_roots_above(queue, staying[:-1], tail), -math.log(tail) / longest_service)
        upper_logs = _integrated(roots, upward)
        shift = rule_of(queue).service_covered(longest_service if tail < _EXTREME_TAIL else queue.service.mean)
        log_loss = float((upper_logs + np.log(patience.cdf(upward + shift))).max())
        log_undecided = np.log(np.maximum(staying - patience.p_infinite, 0))
        downward, lower_logs = _below_the_mode(queue, mode)
    return Decay(upward, upper_logs, downward, lower_logs, log_loss, log_undecided)


def workload_range(queue: Queue, tail: float) -> float:
    """Return a workload that a single server exceeds with a probability of about `tail` or less."""
    decay = estimate_decay(queue, tail)
    longest_service = queue.service.reach(tail)
    if queue.patience_law.p_infinite:
        return decay.upper_end(math.log(tail)) + longest_service
    longest_patience = queue.patience_law.reach(tail)
    top = min(decay.patience_horizon(math.log(tail)), longest_patience) + longest_service
    if rule_of(queue).covers_service:
        return max(min(top, longest_patience), _SHORTEST_RANGE * queue.service.mean)
    return top
