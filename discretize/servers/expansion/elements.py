"""The offered wait's range cut into elements, with Legendre polynomials on each.

The patience enters only through its integrals against those polynomials. They are taken on the law's own panels, so
a jump or a kink inside an element costs no quadrature error.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from impatient.discretize.servers.density import WaitIntegrals, wait_factors
from impatient.model import Law
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import Array
from impatient.model.numerics.quadrature import gauss_points

# The Gauss rule on a law's panels has this many points more than the polynomials need.
_EXTRA_POINTS = 6


class Basis(NamedTuple):
    """Legendre polynomials that are orthonormal on [0, 1]."""

    at_start: Array
    at_end: Array
    upwind: Array  # the weak form of d/dx, for a flow that enters at 0


@cache
def legendre_basis(size: int) -> Basis:
    """Return the first polynomials."""
    norms = np.sqrt(2 * np.arange(size) + 1)
    row, column = np.indices((size, size))
    derivative = np.where((row > column) & ((row - column) % 2 == 1), 2 * np.outer(norms, norms), 0.0)
    return Basis(norms * (-1.0) ** np.arange(size), norms, np.outer(norms, norms) - derivative)


def basis_values(places: Array, size: int) -> Array:
    """Return the polynomials at places in [0, 1], with a row for each place."""
    return legendre.legvander(2 * places - 1, size - 1) * legendre_basis(size).at_end


class Elements:
    """Elements between some edges, each with `size` polynomials.

    Attributes
    ----------
    staying : ndarray, shape (elements, size, size)
        The mean of G times each product of two polynomials.
    integrals : ndarray, shape (elements, factors, size)
        The integral of each of the `wait_factors` times each polynomial.
    """

    def __init__(self, patience: Law, edges: Array, size: int) -> None:
        self.patience = patience
        self.edges = edges
        self.size = size
        self.widths = np.diff(edges)
        panels = np.union1d(edges, law_edges(patience, edges[0], edges[-1]))
        order = size + _EXTRA_POINTS if patience.parts else size
        x, weights = map(np.ravel, gauss_points(panels[:-1], panels[1:], order))
        factors = wait_factors(patience, x) * weights
        self.staying = np.empty((len(self.widths), size, size))
        self.integrals = np.empty((len(self.widths), len(factors), size))
        starts = order * np.searchsorted(panels, edges)
        polynomials = basis_values(self._places(x, np.repeat(np.arange(len(self.widths)), np.diff(starts))), size)
        for element, (start, stop) in enumerate(pairwise(starts)):
            values = polynomials[start:stop]
            staying = WaitIntegrals(*factors[:, start:stop]).served
            self.staying[element] = (values.T * staying) @ values / self.widths[element]
            self.integrals[element] = factors[:, start:stop] @ values

    def _places(self, x: Array, elements: Array) -> Array:
        return (x - self.edges[elements]) / self.widths[elements]

    def evaluate(self, coefficients: Array, x: Array) -> Array:
        """Return the function with these coefficients, shape (elements, size)."""
        elements = np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self.widths) - 1)
        return (basis_values(self._places(x, elements), self.size) * coefficients[elements]).sum(axis=1)

    def projected(self, other: "Elements", coefficients: Array) -> Array:
        """Return the coefficients here of a function on another mesh. That is exact if this one refines it."""
        x, weights = gauss_points(self.edges[:-1], self.edges[1:], self.size)
        values = other.evaluate(coefficients, x.ravel()).reshape(x.shape)
        places = (x[0] - self.edges[0]) / self.widths[0]
        return (values * weights / self.widths[:, None]) @ basis_values(places, self.size)
