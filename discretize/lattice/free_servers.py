"""The states of GI/M/c+GI in which a server is free.

While all servers are busy, the offered wait jumps by an exponential time of rate c mu, so it is the
workload of a single-server queue whose empty state is "c - 1 busy". When it runs out a time tau before
the next arrival, that arrival finds Binomial(c - 1, exp(-mu tau)) busy. The count rises by at most
one per arrival, so every such excursion ends at c - 1 and only its mean length is needed.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft, special

from impatient.discretize.lattice.kernel.projection import project, uneven_projection
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model import Queue
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.convolution import correlate
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_points

MAX_SERVERS = 5000
_DEGREE = 192


def _deaths(busy: int, times: Array, weights: Array | None = None) -> Array:
    """Return P(j of the busy servers finish), by time in mean services and j, or its weighted sum over times."""
    if weights is not None and len(times) > 500:
        return sum(_deaths(busy, times[k : k + 500], weights[k : k + 500]) for k in range(0, len(times), 500))  # type: ignore[return-value]
    j = np.arange(busy + 1)
    ways = special.gammaln(busy + 1) - special.gammaln(j + 1) - special.gammaln(busy - j + 1)
    logs = np.outer(np.log(-np.expm1(-np.maximum(times, 1e-300))), j) - np.outer(times, busy - j) + ways
    table = np.exp(np.maximum(logs, -700))
    table /= table.sum(axis=1, keepdims=True)
    return table if weights is None else weights @ table


def _gap_deaths(queue: Queue) -> tuple[Array, Array]:
    """Return the law of the number of c - 1 servers that finish in a gap, and P(none of n does) for each n."""
    busy, mean, law = queue.servers - 1, queue.service.mean, queue.arrival
    counts, (values, masses) = np.arange(busy + 1), law.atoms
    deaths, none = (
        _deaths(busy, values / mean, masses),
        np.array([masses @ np.exp(-n * values / mean) for n in counts]),
    )
    for weight, part in law.parts:
        end = min(part.reach(1e-18), 800 * mean)
        even = mean * np.concatenate(
            [np.arange(0, 3 * math.sqrt(busy)) ** 2 / busy, 2.0 ** np.arange(-12, 10) / busy, 1.3 ** np.arange(8, 26)]
        )
        edges = np.union1d(law_edges(part, 0, end), even[even < end])
        times, widths = (array.ravel() for array in gauss_points(edges[:-1] / mean, edges[1:] / mean, 12))
        # Integration by parts needs no density: more than j finish if the gap outlasts the next completion.
        more = _deaths(busy, times, widths * part.sf(times * mean)) * (busy - counts)
        deaths += weight * np.maximum(-np.diff(more, prepend=1), 0)
        ended = np.exp(-np.minimum(np.outer(counts, times), 700)) @ (widths * part.cdf(times * mean))
        none += weight * (counts * ended + np.exp(-counts * end / mean))
    return deaths, none


def _climbs(queue: Queue) -> tuple[Array, float]:
    """Return the mean number of arrivals from finding k busy to finding k + 1, over exp of a second value."""
    deaths, none = _gap_deaths(queue)
    joins, more = queue.stays(0), {}
    for n in range(queue.servers - 1, 0, -1):
        more[n] = tail_sums(deaths)[1:]
        # Leaving out one server at random gives the law for n - 1.
        share = np.arange(n + 1) / n
        deaths = (deaths * (1 - share))[:-1] + (deaths * share)[1:]
    climbs, log_scale = np.zeros(queue.servers - 1), 0.0
    for k in range(queue.servers - 1):
        falls = joins * more[k + 1][1:] + (1 - joins) * more[k] if k else climbs[:0]
        climb = (math.exp(-log_scale) + falls[::-1] @ climbs[:k]) / max(joins * none[k + 1], 1e-250)
        climbs[k] = climb
        if climb > 1e20:
            climbs /= climb
            log_scale += math.log(climb)
    return climbs, log_scale


class FreeServers:
    """The mean number of arrivals that find fewer than c - 1 busy, as a function of the overshoot tau."""

    def __init__(self, queue: Queue) -> None:
        self._queue, self._rate = queue, queue.servers / queue.service.mean
        climbs, self._log_scale = _climbs(queue)
        back = np.append(0, np.cumsum(climbs[::-1]))
        self._end = math.log1p(queue.servers * (math.log(queue.servers) + 36))
        points = (1 + np.cos(np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE)) * self._end / 2
        times = np.expm1(points) / queue.servers
        # Dividing by a function that starts like tau keeps the relative accuracy of short overshoots.
        values = _deaths(queue.servers - 1, times) @ back / -np.expm1(-points)
        coefficients = fft.dct(np.log(values)) / _DEGREE
        coefficients[0] /= 2
        self._logs = Chebyshev(coefficients, [0, self._end]).trim(1e-14)

    def _arrivals(self, overshoots: Array) -> Array:
        points = np.minimum(np.log1p(self._rate * overshoots), self._end)
        return np.exp(self._logs(points)) * -np.expm1(-points)

    def log_arrivals(self, kernel: Kernel, after: Array) -> float:
        """Return the logarithm of that number, summed over the masses that arrivals leave."""
        grid, law = kernel.grid, self._queue.arrival
        reach = law.reach(1e-17)
        count = math.ceil(min(reach, 4 * grid.top * grid.step + 300 / self._rate) / grid.step) + 3
        gaps, masses = project(law, grid.step, grid.unit, count), kernel.layers(after).sum(axis=0)
        overshoots = correlate(masses, gaps.weights)
        drained = gaps.above[grid.top :] * (after[-1] * grid.step / law.mean)
        overshoots[: len(drained)] += drained
        total = overshoots @ self._arrivals(np.arange(count) * grid.step)
        if count * grid.step < reach:
            far = np.geomspace(count * grid.step, min(reach, 1e9 * law.mean) * 1.01, 4000)
            weights = uneven_projection(law, far)
            lengths = self._arrivals(far - masses @ grid.workloads / masses.sum())
            total += masses.sum() * gaps.above[-1] * (weights @ lengths) / max(weights.sum(), 1e-300)
            total += after[-1] * law.excess((count + grid.top) * grid.step) / law.mean * lengths[0]
        return math.log(max(float(total), 1e-300)) + self._log_scale
