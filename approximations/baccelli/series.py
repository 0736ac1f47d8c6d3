"""The series (4.15) and (4.16) of Baccelli et al. for M/GI/1 with Erlang or exponential patience.

Both give the number served in a busy period as a sum of positive terms, which are added as logarithms.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from impatient.approximations.common.requirements import require_mg1
from impatient.approximations.common.roots import erlang_order
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import MAX_EXPONENT, Array, safe_log
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.quantities import positive

# Each of these takes some seconds.
MAX_TERMS = 20_000
MAX_WORK = 3e8
# Terms and tails below this share, which is e^-41, are rounding.
_NEGLIGIBLE = 1e-18
_LOG_NEGLIGIBLE = -41
_GAUSS_ORDER = 12
# A Poisson weight has a width of 1/2 in the square root of its mean. Panels are this far apart there.
_PANEL_SPACING = 0.75


class SeriesSum(NamedTuple):
    """V(0), the measures that follow from it, and E exp(-z V) at the z that was asked for."""

    p_no_wait: float
    loss_probability: float
    mean_busy_period: float
    transform: float


def _service_quadrature(queue: Queue, rate: float, most: float) -> tuple[Array, Array]:
    """Return points and weights for lambda times the integral of (1 - B) f.

    Here f is a Poisson weight of mean rate * x, for a count up to `most`.
    """
    negligible_mean = most + 12 * math.sqrt(most) + 45  # twelve standard deviations, and e^-45
    end = min(negligible_mean / rate, queue.service.reach(_NEGLIGIBLE))
    for_poisson = np.arange(0, math.sqrt(end * rate), _PANEL_SPACING) ** 2 / rate
    edges = np.union1d(law_edges(queue.service, 0, end), for_poisson)
    x, weights = map(np.ravel, gauss_points(edges[:-1], edges[1:], _GAUSS_ORDER))
    return x, queue.arrival_rate * weights * queue.service.sf(x)


def service_transform(queue: Queue, z: float) -> float:
    """Return a(z) = lambda (1 - E exp(-z s)) / z."""
    if z == 0:
        return queue.load
    x, weights = _service_quadrature(queue, z, 0)
    return float(weights @ np.exp(-z * x))


def _exponential_terms(queue: Queue, z: float) -> Iterator[float]:
    log_term = 0.0
    for j in itertools.count(1):
        yield log_term
        log_term += math.log(service_transform(queue, z + j / queue.patience_law.mean))


def _erlang_terms(queue: Queue, z: float) -> Iterator[float]:
    """Yield log R_0^m(z), from a rescaling of the recursion that has no signs and no factorials."""
    phases = erlang_order(queue.patience_law)
    row = np.ones(phases)
    log_scale = 0.0
    work = 0
    for m in itertools.count(1):
        yield log_scale + safe_log(row[0])
        rate = m * phases / queue.patience_law.mean
        n = np.arange(len(row))
        x, weights = _service_quadrature(queue, rate, len(row))
        work += len(row) * len(x)
        if work > MAX_WORK:
            raise OutOfReachError(f"the series (4.15) has not converged after {m} terms; use volterra()")
        log_poisson = np.outer(n, np.log(rate * x)) - (rate + z) * x - special.gammaln(n + 1)[:, None]
        during_service = np.exp(np.maximum(log_poisson, -MAX_EXPONENT)) @ weights
        shifted = np.convolve(row[::-1], during_service)[: len(row)][::-1]
        row = np.zeros(len(row) + phases - 1)
        for new in range(phases):
            log_ways = special.gammaln(n + new + 1) - special.gammaln(n + 1) - math.lgamma(new + 1)
            row[new : new + len(n)] += shifted * np.exp(log_ways - new * math.log(m + 1) - n * math.log1p(1 / m))
        log_scale += math.log(row.max())
        row /= row.max()


def _log_sum(terms: Iterator[float]) -> float:
    total = -math.inf
    previous = -math.inf
    for term in itertools.islice(terms, MAX_TERMS):
        total = float(np.logaddexp(total, term))
        # In overload the terms grow before they shrink.
        if term < min(previous, total + _LOG_NEGLIGIBLE):
            return total
        previous = term
    raise OutOfReachError(f"the series has not converged after {MAX_TERMS:,} terms; use volterra()")


def _sum(queue: Queue, z: float, terms: Callable[[Queue, float], Iterator[float]]) -> SeriesSum:
    z = positive("z", z, zero=True)
    log_served = _log_sum(terms(queue, 0.0))
    log_idle = -float(np.logaddexp(0, math.log(queue.load) + log_served))
    transform = 1.0
    if z:
        transform = math.exp(log_idle) + service_transform(queue, z) * math.exp(log_idle + _log_sum(terms(queue, z)))
    return SeriesSum(
        p_no_wait=math.exp(log_idle),
        loss_probability=max(-math.expm1(log_idle + log_served), 0.0),
        mean_busy_period=queue.service.mean * math.exp(log_served) if log_served < MAX_EXPONENT else math.inf,
        transform=transform,
    )


def erlang_series(queue: Queue, z: float = 0.0) -> SeriesSum:
    """Solve M/GI/1 with Erlang patience by the series (4.15), with the transform at `z`."""
    require_mg1(queue, "(4.15)")
    if not erlang_order(queue.patience_law):
        raise InputError(f"(4.15) needs an Erlang patience, not patience={queue.patience!r}")
    return _sum(queue, z, _erlang_terms)


def exponential_series(queue: Queue, z: float = 0.0) -> SeriesSum:
    """Solve M/GI/1+M by the series (4.16), whose sums start at i = 0, with the transform at `z`."""
    require_mg1(queue, "(4.16)")
    if not queue.patience_law.is_exponential:
        raise InputError(f"(4.16) needs an exponential patience, not patience={queue.patience!r}")
    return _sum(queue, z, _exponential_terms)
