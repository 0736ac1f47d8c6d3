"""The number A of Poisson arrivals during one service S.

Count time in mean gaps, and let p_k(t) be the Poisson weight of k at the mean t. Then

    P(A = 0) = integral of p_0(t) P(S <= t),        P(A > k) = integral of p_k(t) P(S > t).

Atoms are summed, and densities are integrated on panels that all k share. Every term is positive, so a small
probability keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.model.laws.base import Law
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import MAX_EXPONENT, ROUNDING, TINY, UNDERFLOW, Array, ceil_divide
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_pair, gauss_points
from impatient.model.numerics.uniformization import poisson_at_least, poisson_excess, poisson_reach, poisson_weights

# In the root of its mean, a Poisson weight is a bell with a deviation of 1/2. It underflows this far from its peak.
_BELL_REACH = math.sqrt(MAX_EXPONENT)
# The panels start one unit of that root wide, and are split until this many of the k are integrated to rounding.
_PROBES = 30
_GAUSS_ORDERS = (16, 12)
_PANEL_BUDGET = 2000
# The relative rounding of p_k is at most this times k + 1: its logarithm has terms of size k log k.
_WEIGHT_ERROR = 10 * ROUNDING
# This many means are taken at once, which bounds the memory.
_BATCH = 128


class ArrivalCounts(NamedTuple):
    """The law of A up to some count n."""

    none: float  # P(A = 0)
    more_than: Array  # P(A > k) for k = 0 to n
    beyond: float  # E(A - n - 1)+, which is the sum of the later P(A > k)
    error: float  # the relative error of P(A > k) is within k + 1 times this


def _mixture(weights: Array, means: Array, size: int) -> Array:
    """Return the sums of weights * p_k(means) for k below `size`. The means are increasing."""
    total = np.zeros(size)
    for batch in np.array_split(np.arange(len(means)), ceil_divide(len(means), _BATCH)):
        first = int(max(math.sqrt(means[batch[0]]) - _BELL_REACH, 0) ** 2)
        counts = np.arange(min(first, size), min(_last_count(means[batch[-1]]), size))
        total[counts] += weights[batch] @ poisson_weights(means[batch, None], counts)
    return total


def _last_count(mean: float) -> int:
    """Return a count whose Poisson weight underflows, by Bernstein's inequality."""
    return int(mean + math.sqrt(2 * MAX_EXPONENT * mean) + MAX_EXPONENT)


def _of_atoms(masses: Array, means: Array, n: int) -> ArrivalCounts:
    exactly = _mixture(masses, means, n + 1)
    more_than = tail_sums(np.append(exactly[1:], masses @ poisson_at_least(n + 1, means)))
    return ArrivalCounts(exactly[0], more_than, float(masses @ poisson_excess(n + 1, means)), _WEIGHT_ERROR)


def _of_density(law: Law, rate: float, n: int) -> ArrivalCounts:
    top = max(poisson_reach(n), MAX_EXPONENT)
    edges = np.union1d(rate * law_edges(law, 0.0, top / rate), np.arange(math.sqrt(top)) ** 2)
    probes = np.append(0, np.unique(np.geomspace(1, n + 1, _PROBES).round()))[:, None]

    def integrands(t: Array) -> Array:
        return np.vstack([np.exp(-t) * law.cdf(t / rate), poisson_weights(t, probes) * law.sf(t / rate)])

    steps = np.vstack([1, probes + 1])
    pair = gauss_pair(integrands, *_GAUSS_ORDERS)
    found = subdivide(pair, edges, rtol=_WEIGHT_ERROR * steps, pieces=2, budget=_PANEL_BUDGET)
    error = (found.error / (found.high + UNDERFLOW) / steps[:, 0]).max()
    nodes, widths = map(np.ravel, gauss_points(found.edges[:-1], found.edges[1:], _GAUSS_ORDERS[0]))
    weights = widths * law.sf(nodes / rate)
    beyond = weights @ poisson_at_least(n + 1, nodes) + rate * law.excess(top / rate)
    return ArrivalCounts(found.high[0], _mixture(weights, nodes, n + 1), beyond, _WEIGHT_ERROR + error)


def arrival_counts(service: Law, rate: float, most: int) -> ArrivalCounts:
    """Return the law of the arrivals during a service, up to the count `most` or to where it underflows."""
    values, masses = service.atoms
    # A power tail has no such end, and `reach` may stop short of it.
    longest = rate * service.reach(TINY)
    has_end = longest < most and service.sf(2 * longest / rate) <= TINY
    n = min(_last_count(2 * longest), most) if has_end else most
    pieces = [(weight, _of_density(part, rate, n)) for weight, part in service.parts]
    if values.size:
        pieces.append((1.0, _of_atoms(masses, rate * values, n)))
    return ArrivalCounts(
        none=float(sum(weight * piece.none for weight, piece in pieces)),
        more_than=np.sum([weight * piece.more_than for weight, piece in pieces], axis=0),
        beyond=float(sum(weight * piece.beyond for weight, piece in pieces)),
        error=float(max(piece.error for _, piece in pieces)),
    )
