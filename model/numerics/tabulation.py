"""A costly function replaced by polynomials, on the panels where they are good enough.

Each panel holds the Chebyshev series through 17 points, and is halved while its last coefficients are too large. Where
that does not end, as at a jump, the function itself is used. So the table only saves time, and never adds more than
its tolerance.
"""

import numpy as np
from numpy.polynomial import chebyshev

from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import Array, Function
from impatient.model.numerics.quadrature import clenshaw_curtis_nodes

_POINTS = 17
# The Chebyshev coefficients of the values at the nodes.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(-np.cos(np.linspace(0, np.pi, _POINTS)), _POINTS - 1))
# The error of a series is about the sum of this many last coefficients, of which one may vanish by symmetry.
_LAST_TERMS = 3
# Enough panels to close in on a few dozen corners or jumps.
_BUDGET = 400


class PolynomialTable:
    """A function, which is looked up between the first and the last of its `edges`.

    Attributes
    ----------
    edges : ndarray
        The panels. They crowd about the jumps and the corners.
    """

    def __init__(self, function: Function, edges: Array, atol: float) -> None:
        self._function = function

        def with_and_without_error(left: Array, right: Array) -> tuple[Array, Array]:
            return self._errors(self._fitted(left, right)), np.zeros(len(left))

        self.edges = subdivide(with_and_without_error, edges, atol=atol, pieces=2, budget=_BUDGET).edges
        self._series = self._fitted(self.edges[:-1], self.edges[1:])
        self._is_resolved = self._errors(self._series) <= atol

    def _fitted(self, left: Array, right: Array) -> Array:
        # The ends are moved inward only past ties, which is what a jump on an edge needs.
        nodes = clenshaw_curtis_nodes(left, right)
        return self._function(nodes.ravel()).reshape(nodes.shape) @ _TO_SERIES.T

    @staticmethod
    def _errors(series: Array) -> Array:
        return np.abs(series[:, -_LAST_TERMS:]).sum(axis=1)

    def __call__(self, x: Array) -> Array:
        """Return the values at some points."""
        edges = self.edges
        panel = np.clip(np.searchsorted(edges, x, "right") - 1, 0, len(edges) - 2)
        is_held = self._is_resolved[panel] & (x >= edges[0]) & (x < edges[-1])
        panel = panel[is_held]
        places = 2 * (x[is_held] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        values = np.empty(len(x))
        values[is_held] = chebyshev.chebval(places, self._series.T[:, panel], tensor=False)
        if not is_held.all():
            values[~is_held] = self._function(x[~is_held])
        return values
