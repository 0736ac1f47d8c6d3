"""The states of GI/M/c+GI in which a server is free.

While all servers are busy, the offered wait jumps by an exponential time of rate c mu, so it is the
workload of a single-server queue whose empty state is "c - 1 busy". When it runs out a time tau before
the next arrival, that arrival finds Binomial(c - 1, exp(-mu tau)) busy. The count rises by at most
one per arrival, so every such excursion ends at c - 1 and only its mean length is needed.

The meshes here give about 13 digits. tests/discretize/servers checks them against the embedded chain.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft, special

from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model import Queue
from impatient.model.laws.expectation import law_edges, linear_weights
from impatient.model.numerics.convolution import correlate
from impatient.model.numerics.floats import MAX_EXPONENT, TINY, UNDERFLOW, Array, safe_log
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_points

# The work grows as the square of the servers.
MAX_POOLED_SERVERS = 5000
# Binomial tables are built for this many times at once, to bound the memory.
_TIMES_PER_TABLE = 500
_GAUSS_ORDER = 12
# Gaps are followed until this much of them is left, or for this many services, by when exp has underflowed.
_GAP_TAIL = 1e-18
_LONGEST_GAP = 800
# The lengths of excursions are rescaled at this size, and a step's probability is floored so that none overflows.
_RESCALE_AT = 1e20
_LEAST_CLIMB = UNDERFLOW * _RESCALE_AT**2
# The Chebyshev series of the logarithm has this many terms, less those below rounding.
_CHEBYSHEV_TERMS = 192
_CHEBYSHEV_NOISE = 1e-14
# After log(c) and this many services, all servers are free but for rounding.
_ALL_FREE = 36
# Overshoots are summed on the lattice for four times its length and this many pooled services,
_NEAR_SERVICES = 300
# and from there on this many geometric points, up to this many mean gaps.
_FAR_POINTS = 4000
_FARTHEST_GAP = 1e9


def _completions(busy: int, times: Array) -> Array:
    """Return P(j of the busy servers finish), by time in mean services and j."""
    j = np.arange(busy + 1)
    log_ways = special.gammaln(busy + 1) - special.gammaln(j + 1) - special.gammaln(busy - j + 1)
    log_finished = np.log(-np.expm1(-np.maximum(times, TINY)))
    logs = np.outer(log_finished, j) - np.outer(times, busy - j) + log_ways
    table = np.exp(np.maximum(logs, -MAX_EXPONENT))
    return table / table.sum(axis=1, keepdims=True)


def _mean_completions(busy: int, times: Array, weights: Array) -> Array:
    """Return the weighted sum of those laws over some times."""
    total = np.zeros(busy + 1)
    for start in range(0, len(times), _TIMES_PER_TABLE):
        chosen = slice(start, start + _TIMES_PER_TABLE)
        total += weights[chosen] @ _completions(busy, times[chosen])
    return total


def _binomial_edges(busy: int) -> Array:
    """Return times, in mean services, between which each binomial probability is smooth."""
    one_deviation_apart = np.arange(0, 3 * math.sqrt(busy)) ** 2 / busy
    first_completions = 2.0 ** np.arange(-12, 10) / busy
    last_completions = 1.3 ** np.arange(8, 26)
    return np.concatenate([one_deviation_apart, first_completions, last_completions])


def _completions_in_a_gap(queue: Queue) -> tuple[Array, Array]:
    """Return the law of the number of c - 1 servers that finish in a gap, and P(none of n does) for each n."""
    busy = queue.servers - 1
    mean = queue.service.mean
    counts = np.arange(busy + 1)
    values, masses = queue.arrival.atoms
    law = _mean_completions(busy, values / mean, masses)
    none = np.array([masses @ np.exp(-n * values / mean) for n in counts])
    for weight, part in queue.arrival.parts:
        end = min(part.reach(_GAP_TAIL), _LONGEST_GAP * mean)
        smooth = mean * _binomial_edges(busy)
        edges = np.union1d(law_edges(part, 0, end), smooth[smooth < end]) / mean
        times, widths = map(np.ravel, gauss_points(edges[:-1], edges[1:], _GAUSS_ORDER))
        # Integration by parts needs no density: more than j finish if the gap outlasts the next completion.
        more_than = _mean_completions(busy, times, widths * part.sf(times * mean)) * (busy - counts)
        law += weight * np.maximum(-np.diff(more_than, prepend=1), 0)
        ended = np.exp(-np.minimum(np.outer(counts, times), MAX_EXPONENT)) @ (widths * part.cdf(times * mean))
        none += weight * (counts * ended + np.exp(-counts * end / mean))
    return law, none


def _climbing_times(queue: Queue) -> tuple[Array, float]:
    """Return the mean number of arrivals from finding k busy to finding k + 1, and the logarithm of their unit."""
    law, none = _completions_in_a_gap(queue)
    more_than = {0: np.empty(0)}
    for busy in range(queue.servers - 1, 0, -1):
        more_than[busy] = tail_sums(law)[1:]
        # Leaving out one server at random gives the law for one fewer.
        share = np.arange(busy + 1) / busy
        law = (law * (1 - share))[:-1] + (law * share)[1:]
    joins = queue.stays(0)
    climbs = np.zeros(queue.servers - 1)
    log_unit = 0.0
    for k in range(queue.servers - 1):
        # Each arrival either climbs, or falls and must climb back through every count that it passed.
        falls_past = joins * more_than[k + 1][1:] + (1 - joins) * more_than[k]
        climb = (math.exp(-log_unit) + falls_past[::-1] @ climbs[:k]) / max(joins * none[k + 1], _LEAST_CLIMB)
        climbs[k] = climb
        if climb > _RESCALE_AT:
            climbs /= climb
            log_unit += math.log(climb)
    return climbs, log_unit


class FreeServers:
    """The mean number of arrivals that find fewer than c - 1 busy, as a function of the overshoot tau.

    It is held as a Chebyshev series in u = log(1 + c mu tau).
    """

    def __init__(self, queue: Queue) -> None:
        self._gap = queue.arrival
        self._rate = queue.servers / queue.service.mean
        self._end = math.log1p(queue.servers * (math.log(queue.servers) + _ALL_FREE))
        climbs, self._log_unit = _climbing_times(queue)
        climb_back = np.append(0, np.cumsum(climbs[::-1]))
        u = (1 + np.cos(np.pi * (np.arange(_CHEBYSHEV_TERMS) + 0.5) / _CHEBYSHEV_TERMS)) * self._end / 2
        # Dividing by a function that starts like tau keeps the relative accuracy of short overshoots.
        values = _completions(queue.servers - 1, np.expm1(u) / queue.servers) @ climb_back / -np.expm1(-u)
        coefficients = fft.dct(np.log(values)) / _CHEBYSHEV_TERMS
        coefficients[0] /= 2
        self._logs = Chebyshev(coefficients, [0, self._end]).trim(_CHEBYSHEV_NOISE)

    def _arrivals(self, overshoots: Array) -> Array:
        u = np.minimum(np.log1p(self._rate * overshoots), self._end)
        return np.exp(self._logs(u)) * -np.expm1(-u)

    def log_arrivals(self, kernel: Kernel, after: Array) -> float:
        """Return the logarithm of that number, summed over the masses that arrivals leave."""
        grid = kernel.grid
        gap = self._gap
        masses = kernel.by_kind(after).sum(axis=0)
        overflow = after[kernel.overflow]
        longest = gap.reach(10 * _GAP_TAIL)
        count = math.ceil(min(longest, 4 * grid.top * grid.step + _NEAR_SERVICES / self._rate) / grid.step) + 3
        gaps = project(gap, grid.step, grid.unit, count)
        overshoots = correlate(masses, gaps.weights)
        drained = gaps.above[grid.top :] * (overflow * grid.step / gap.mean)
        overshoots[: len(drained)] += drained
        total = overshoots @ self._arrivals(np.arange(count) * grid.step)
        if count * grid.step < longest:
            # Gaps this long dwarf the workload, so its mean will do. The last point lies just past them.
            far = np.geomspace(count * grid.step, min(longest, _FARTHEST_GAP * gap.mean) * 1.01, _FAR_POINTS)
            weights = linear_weights(gap, far)
            arrivals = self._arrivals(far - masses @ grid.workloads / masses.sum())
            total += masses.sum() * gaps.above[-1] * (weights @ arrivals) / max(weights.sum(), TINY)
            total += overflow * gap.excess((count + grid.top) * grid.step) / gap.mean * arrivals[0]
        return safe_log(float(total)) + self._log_unit
