"""Measures and laws under the wait rule, from the density of the offered wait, by adaptive quadrature."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from impatient.model import Queue
from impatient.model.laws.expectation import law_edges, squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.waits import WaitLaws, make_wait_laws, waited_tail

_ORDER = 12
_MAX_PANELS = 200_000


@dataclass(frozen=True, eq=False)
class Density:
    """The offered wait, as an atom at 0 and a density that is negligible past the last edge.

    Attributes
    ----------
    logs : callable
        The logarithm of the density seen by arrivals, less `offset`, with the atom counted as 1.
    time_logs : callable or None
        The same for the time average, if it differs, with the same offset.
    edges : ndarray
        Panels fine enough that no peak of the density hides inside one.
    """

    queue: Queue
    logs: Callable[[Array], Array]
    offset: float
    edges: Array
    accuracy: float
    time_logs: Callable[[Array], Array] | None = None

    def _integrands(self, x: Array) -> Array:
        """Return the density times 1, P(served), P(lost), x, x P(served) and E[g; lost]."""
        limit = self.queue.patience_law
        stays, leaves = limit.sf(x), limit.cdf(x)
        factors = [np.ones(len(x)), stays, leaves, x, x * stays, np.maximum(x * leaves - limit.deficit(x), 0)]
        return np.exp(self.logs(x)) * np.array(factors)

    @cached_property
    def _adapted(self) -> tuple[Array, Array, Array]:
        """The final edges, and the six integrals by a high and a low rule."""
        edges = np.union1d(self.edges, law_edges(self.queue.patience_law, 0.0, self.edges[-1]))
        left, right, done, sums = edges[:-1], edges[1:], [edges], np.zeros((2, 6))
        for remaining in reversed(range(40)):
            (high, high_weights), (low, low_weights) = (
                gauss_points(left, right, _ORDER),
                gauss_points(left, right, _ORDER - 4),
            )
            values = self._integrands(np.hstack([high, low]).ravel()).reshape(6, len(left), -1)
            both = np.array(
                [(values[..., :_ORDER] * high_weights).sum(axis=2), (values[..., _ORDER:] * low_weights).sum(axis=2)]
            )
            rough = (
                np.abs(both[0] - both[1]) > self.accuracy / 30 * (sums[0] + both[0].sum(axis=1))[:, None] + 1e-305
            ).any(axis=0)
            rough &= remaining > 0 and len(left) < _MAX_PANELS and (remaining > 30 or rough.sum() < 200)
            sums += both[..., ~rough].sum(axis=2)
            if not rough.any():
                break
            pieces = left[rough, None] + np.outer((right - left)[rough], np.linspace(0, 1, 4))
            left, right = pieces[:, :-1].ravel(), pieces[:, 1:].ravel()
            done.append(pieces[:, 1:-1].ravel())
        return np.sort(np.concatenate(done)), sums[0], sums[1]

    def _weights(self, mass: float) -> tuple[float, float]:
        """Return the normalised weight of the atom, and the factor of the density."""
        odds = self.offset + math.log(max(mass, 1e-300))
        waits = float(np.exp(-np.logaddexp(0, -odds)))
        return float(np.exp(-np.logaddexp(0, odds))), waits / mass if waits > 1e-295 and mass else 0.0

    def _totals(self, sums: Array) -> Totals:
        free, factor = self._weights(sums[0])
        _, served, lost, offered, wait_served, wait_lost = sums * factor
        served, lost = served + free * self.queue.stays(0), lost + free * self.queue.leaves(0)
        lost, wait_lost = (lost, wait_lost) if lost > 1e-290 else (0.0, 0.0)
        work = served * self.queue.service.mean
        return Totals(free, lost, served, offered, wait_served, wait_lost, work, work)

    def totals(self) -> tuple[Totals, Totals]:
        """Return the averages per arrival by the high rule and by the low."""
        return self._totals(self._adapted[1]), self._totals(self._adapted[2])

    def _between(self, function: Callable[[Array], Array], left: Array, right: Array) -> Array:
        x, weights = gauss_points(left, right, _ORDER)
        return (function(x.ravel()).reshape(x.shape) * weights).sum(axis=1)

    def _tail(self, function: Callable[[Array], Array], beyond: Array, x: Array) -> Array:
        edges = self._adapted[0]
        x = np.minimum(x, edges[-1])
        index = np.minimum(np.searchsorted(edges, x, "right"), len(edges) - 1)
        return np.minimum(beyond[index] + self._between(function, x, edges[index]), beyond[index - 1])

    def laws(self, error: float) -> WaitLaws:
        """Return the laws of the waits."""
        edges, limit, time_logs = self._adapted[0], self.queue.patience_law, self.time_logs or self.logs
        whole = partial(self._between, left=edges[:-1], right=edges[1:])
        factor = self._weights(whole(lambda x: np.exp(self.logs(x))).sum())[1]
        time_factor = self._weights(whole(lambda x: np.exp(time_logs(x))).sum())[1]

        def seen(x: Array) -> Array:
            return factor * np.exp(self.logs(x))

        def virtual(x: Array) -> Array:
            return time_factor * np.exp(time_logs(x))

        densities = [seen, lambda x: seen(x) * limit.sf(x), lambda x: seen(x) * limit.cdf(x), virtual]
        tails = [partial(self._tail, f, np.append(tail_sums(whole(f)), 0)) for f in densities]

        def moment(density: Callable[[Array], Array], power: int) -> float:
            return float(whole(lambda x: density(x) * x**power).sum())

        lost2 = whole(lambda x: seen(x) * (x**2 * limit.cdf(x) - squared_deficit(limit, x))).sum()
        moments = WaitMoments(moment(seen, 2), moment(densities[1], 2), lost2, moment(virtual, 1), moment(virtual, 2))
        waited = waited_tail(self.queue, tails[2], tails[0])
        return make_wait_laws(self.totals()[0], moments, [tails[0], tails[1], waited, tails[3]], [error] * 4)
