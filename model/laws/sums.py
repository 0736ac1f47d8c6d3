"""The tail of the sum of two independent times, of which one is a law and the other is given by its tail.

    P(X + S > t) = P(S > t) + E[P(X > t - S); S <= t].

The mean is a sum over the law's atoms, and an integral against each of its densities. The panels of that integral suit
both the density and the tail.
"""

import numpy as np

from impatient.model.laws.base import Continuous, Law
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import Array, Function, ceil_divide
from impatient.model.numerics.quadrature import clenshaw_curtis_pair
from impatient.model.numerics.tabulation import PolynomialTable
from impatient.model.quantities import TIE

# A density is followed until this share is left.
_NEGLECTED = 1e-17
# At most this many values of the tail are asked for at once.
_CHUNK = 2**17
_POINTS_PER_PANEL = 17
# The quadrature is checked at the edges of the two laws, thinned to this many.
_PROBES = 24


class SumTail:
    """The function P(X + S > t).

    Parameters
    ----------
    tail : callable
        P(X > x) for x >= 0.
    edges : ndarray
        From 0 to where that tail is negligible, and fine enough to show its shape.
    law : Law
        That of S, which is finite.
    atol : float
        The tail may be replaced by a table that is this close to it.

    Attributes
    ----------
    edges : ndarray
        The same for the sum.
    error : float
        What the table and the quadrature add to the tail's own error.
    """

    def __init__(self, tail: Function, edges: Array, law: Law, atol: float) -> None:
        self._tail = PolynomialTable(tail, edges, atol)
        self._law = law
        self._part_edges = [law_edges(part, part.support[0], part.reach(_NEGLECTED)) for _, part in law.parts]
        of_law = np.unique(np.concatenate([*self._part_edges, _thinned(law.atoms[0])]))
        self.edges = np.unique(np.concatenate([[0.0], of_law, of_law[0] + edges, [of_law[-1] + edges[-1]]]))
        high, low = self._by_two_rules(_thinned(self.edges))
        self.error = atol + float(np.abs(high - low).max())

    def _over_atoms(self, t: Array) -> Array:
        values, masses = self._law.atoms
        left = t[:, None] * (1 + TIE) - values
        is_open = (left >= 0) & (left < self._tail.edges[-1])
        tails = np.where(left < 0, 1.0, 0.0)
        tails[is_open] = self._tail(left[is_open])
        return tails @ masses

    def _over_density(self, part: Continuous, own_edges: Array, t: Array) -> Array:
        """Return the integral by a high rule and a low one."""
        edges = np.hstack([np.tile(own_edges, (len(t), 1)), t[:, None] - self._tail.edges])
        # Outside this range the tail is 1 or negligible.
        edges = np.clip(np.sort(edges), t[:, None] - self._tail.edges[-1], t[:, None])
        edges = np.clip(edges, own_edges[0], own_edges[-1])
        time, panel = np.nonzero(np.diff(edges))
        ends = np.repeat(t[time], _POINTS_PER_PANEL)
        pair = clenshaw_curtis_pair(lambda s: self._tail(np.maximum(ends - s, 0)), part.sf)
        integrals = pair(edges[time, panel], edges[time, panel + 1])
        return part.sf(t) + np.array([np.bincount(time, each, len(t)) for each in integrals])

    def _by_two_rules(self, t: Array) -> Array:
        total = np.tile(self._over_atoms(t), (2, 1))
        for (weight, part), edges in zip(self._law.parts, self._part_edges):
            total += weight * self._over_density(part, edges, t)
        return total

    def __call__(self, t: Array) -> Array:
        """Return the tail at some finite times."""
        panels = sum(len(edges) + len(self._tail.edges) for edges in self._part_edges)
        width = len(self._law.atoms[0]) + _POINTS_PER_PANEL * panels
        chunks = np.array_split(t, min(ceil_divide(len(t) * width, _CHUNK), len(t)) or 1)
        return np.concatenate([self._by_two_rules(chunk)[0] for chunk in chunks])


def _thinned(points: Array) -> Array:
    """Return some evenly chosen points, with the first and the last."""
    return points[np.linspace(0, len(points) - 1, min(len(points), _PROBES)).round().astype(int)]
