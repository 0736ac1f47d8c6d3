"""Laplace transforms and their inverses, at many points at once.

A function on [0, P), times exp(-gamma x), has a Fourier series whose coefficients are its transform at

    s_k = gamma + 2 pi i (k + 1/2) / P.

The half keeps every point off the real axis, where a transform may be 0 / 0. The series is faded towards its end, so
that a kink spoils the sum only near itself.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from impatient.model.numerics.floats import ROUNDING, Array, Function
from impatient.model.numerics.quadrature import gauss_points

# gamma P. Later periods leak in with the weight exp(-gamma P), which is 4e-11.
_DAMPING = 24.0
LEAKAGE = math.exp(-_DAMPING)
# The inverse is used over one in this many parts of the period, where undoing the damping magnifies errors 400 times.
_PARTS = 4
MAGNIFICATION = math.exp(_DAMPING / _PARTS)
# The highest frequency turns by pi in a cell. These many nodes, and terms of its Taylor series, follow it to rounding.
_GAUSS_ORDER = 8
_TAYLOR_TERMS = 20
# The series is faded by the exponential of this power of the frequency.
_FILTER_ORDER = 8
# The inverse is tabulated this many times a cell, for a cubic spline.
_OVERSAMPLING = 4


class BromwichLine:
    """The `size` points s_k that give a function from 0 to `top`."""

    def __init__(self, top: float, size: int) -> None:
        self.top = top
        self.size = fft.next_fast_len(size)
        self.period = _PARTS * top
        self.cell = self.period / (2 * self.size)

    @cached_property
    def points(self) -> Array:
        """The s_k."""
        return (_DAMPING + 2j * math.pi * (np.arange(self.size) + 0.5)) / self.period

    def of_masses(self, masses: Array, x: Array) -> Array:
        """Return the sums of masses * exp(-s x), by a Taylor series about the middle of each cell."""
        inside = x < self.period
        cells, offsets = np.divmod(x[inside] / self.cell, 1)
        cells = cells.astype(np.intp)
        terms = masses[inside] * np.exp(-self.points[0] * x[inside])
        turns = -1j * math.pi * np.arange(self.size) / self.size
        factors = np.exp(turns / 2)
        total = np.zeros(self.size, dtype=complex)
        for order in range(1, _TAYLOR_TERMS + 1):
            by_cell = np.bincount(cells, terms.real, 1) + 1j * np.bincount(cells, terms.imag, 1)
            total += factors * fft.fft(by_cell, 2 * self.size)[: self.size]
            terms *= offsets - 0.5
            factors *= turns / order
        return total

    def of_function(self, function: Function, edges: Array) -> Array:
        """Return the transform of a function that is smooth between edges, and 0 after the last."""
        end = min(edges[-1], self.period)
        edges = np.union1d(np.minimum(edges, end), np.arange(0, end, self.cell))
        nodes, weights = map(np.ravel, gauss_points(edges[:-1], edges[1:], _GAUSS_ORDER))
        return self.of_masses(weights * function(nodes), nodes)

    def inverse(self, transform: Array) -> tuple[Array, Array]:
        """Return even points up to the top and the function there, from its transform at the first of the points."""
        faded = transform * ROUNDING ** (np.arange(len(transform)) / len(transform)) ** _FILTER_ORDER
        count = 2 * self.size * _OVERSAMPLING
        x = np.linspace(0, self.top, count // _PARTS + 1)
        series = fft.ifft(faded, count, norm="forward")[: len(x)]
        return x, 2 / self.period * (series * np.exp(self.points[0] * x)).real
