"""The series (4.15) and (4.16) of Baccelli et al. for M/GI/1 with Erlang or exponential patience."""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import special

from impatient.approximations.common.requirements import require_poisson, require_waiting
from impatient.approximations.common.roots import erlang_order
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import Array
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.quantities import positive

MAX_TERMS = 20_000
MAX_WORK = 3e8


class SeriesSum(NamedTuple):
    """V(0), the measures that follow from it, and E exp(-z V) at the z that was asked for."""

    p_no_wait: float
    loss_probability: float
    mean_busy_period: float
    transform: float


def _rule(queue: Queue, rate: float, most: float) -> tuple[Array, Array]:
    """Return points and weights for lambda times the integral of (1 - B) f, where f varies like a Poisson weight."""
    end = min((most + 12 * math.sqrt(most) + 45) / rate, queue.service.reach(1e-18))
    even = np.arange(0, math.sqrt(end * rate), 0.75) ** 2 / rate
    edges = np.union1d(law_edges(queue.service, 0, end), even)
    x, weights = (array.ravel() for array in gauss_points(edges[:-1], edges[1:], 12))
    return x, queue.arrival_rate * weights * queue.service.sf(x)


def service_transform(queue: Queue, z: float) -> float:
    """Return a(z) = lambda (1 - E exp(-z s)) / z."""
    if z == 0:
        return queue.load
    x, weights = _rule(queue, z, 0)
    return float(weights @ np.exp(-z * x))


def _exponential_terms(queue: Queue, z: float) -> Iterator[float]:
    log_term = 0.0
    for j in count(1):
        yield log_term
        log_term += math.log(service_transform(queue, z + j / queue.patience_law.mean))


def _erlang_terms(queue: Queue, z: float) -> Iterator[float]:
    """Yield log R_0^m(z), from a rescaling of the recursion that has no signs and no factorials."""
    phases = erlang_order(queue.patience_law)
    row, log_scale, work = np.ones(phases), 0.0, 0.0
    for m in count(1):
        yield log_scale + math.log(max(row[0], 1e-300))
        rate, n = m * phases / queue.patience_law.mean, np.arange(len(row))
        x, weights = _rule(queue, rate, len(row))
        if (work := work + len(row) * len(x)) > MAX_WORK:
            raise OutOfReachError(f"the series (4.15) has not converged after {m} terms; use volterra()")
        logs = np.outer(n, np.log(rate * x)) - (rate + z) * x - special.gammaln(n + 1)[:, None]
        shifted = np.convolve(row[::-1], np.exp(np.maximum(logs, -700)) @ weights)[: len(row)][::-1]
        row = np.zeros(len(row) + phases - 1)
        for new in range(phases):
            ways = special.gammaln(n + new + 1) - special.gammaln(n + 1) - math.lgamma(new + 1)
            row[new : new + len(n)] += shifted * np.exp(ways - new * math.log(m + 1) - n * math.log1p(1 / m))
        log_scale, row = log_scale + math.log(row.max()), row / row.max()


def _log_sum(terms: Iterator[float]) -> float:
    total = previous = -math.inf
    for _, term in zip(range(MAX_TERMS), terms):
        total = float(np.logaddexp(total, term))
        # In overload the terms grow before they shrink.
        if term < min(previous, total - 41):
            return total
        previous = term
    raise OutOfReachError(f"the series has not converged after {MAX_TERMS:,} terms; use volterra()")


def _sum(queue: Queue, z: float, erlang: bool) -> SeriesSum:
    what, kind = ("(4.15)", "an Erlang") if erlang else ("(4.16)", "an exponential")
    require_waiting(queue, what)
    require_poisson(queue, what)
    if not (erlang_order(queue.patience_law) if erlang else queue.patience_law.is_exponential):
        raise InputError(f"{what} needs {kind} patience, not patience={queue.patience!r}")
    terms, z = _erlang_terms if erlang else _exponential_terms, positive("z", z, zero=True)
    log_sum = _log_sum(terms(queue, 0.0))
    log_idle = -float(np.logaddexp(0, math.log(queue.load) + log_sum))
    transform = (
        math.exp(log_idle) + service_transform(queue, z) * math.exp(log_idle + _log_sum(terms(queue, z))) if z else 1.0
    )
    busy = queue.service.mean * math.exp(log_sum) if log_sum < 700 else math.inf
    return SeriesSum(math.exp(log_idle), max(-math.expm1(log_idle + log_sum), 0.0), busy, transform)


def erlang_series(queue: Queue, z: float = 0.0) -> SeriesSum:
    """Solve M/GI/1 with Erlang patience by the series (4.15), with the transform at `z`."""
    return _sum(queue, z, erlang=True)


def exponential_series(queue: Queue, z: float = 0.0) -> SeriesSum:
    """Solve M/GI/1+M by the series (4.16), whose sums start at i = 0, with the transform at `z`."""
    return _sum(queue, z, erlang=False)
