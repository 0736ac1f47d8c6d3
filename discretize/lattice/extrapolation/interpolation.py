"""Functions known by their cell averages on successively halved lattices.

Each lattice is interpolated by an essentially non-oscillatory (ENO) rule, which takes the smoothest stencil that
holds the point and so avoids kinks. The interpolants are then extrapolated to step 0.
"""

from collections.abc import Sequence

import numpy as np

from impatient.discretize.lattice.extrapolation.error_terms import Series
from impatient.discretize.lattice.extrapolation.richardson import best_combination
from impatient.model.numerics.adaptive import Approximate
from impatient.model.numerics.floats import TINY, Array
from impatient.model.quantities import TIE

_DEGREE = 5
# Each cell by which a stencil is off centre counts as this factor of roughness, so smooth values keep the central one.
_CENTRAL_BIAS = 3.0
# Where in each cell the error is probed: off the middle and the ends, where symmetry could hide it.
_PROBE = 0.3
# The error at a few points is trusted to be at least this share of the error of the whole function.
_LUCK = 1 / 5


def interpolate(averages: Array, places: Array) -> Array:
    """Interpolate values that stand at cell middles, at places counted in cells."""
    degree = min(_DEGREE, len(averages) - 1)
    differences = [np.diff(averages, order) for order in range(degree + 1)]
    # Whole stencils compete: one grown a cell at a time can cross a kink towards the gentler slope.
    # The highest difference vanishes on a kink at the centre, so the two below it are used.
    sizes = np.abs(differences[max(degree - 1, 0)])
    roughness = np.pad(sizes[:-1] + sizes[1:], (degree, degree + 1), constant_values=np.inf)
    cells = np.clip((places * (1 + TIE)).astype(np.int64), 0, len(averages) - 1)
    shifts = np.arange(degree + 1)
    penalties = (roughness[cells[:, None] + shifts] + TINY) * _CENTRAL_BIAS ** np.abs(shifts - degree / 2)
    start = np.maximum(cells - degree + penalties.argmin(axis=1), 0)
    # Newton's forward formula, by Horner's rule.
    offset = places - 0.5 - start
    values = np.zeros(len(places))
    for order in reversed(range(degree + 1)):
        values = differences[order][start] + values * (offset - order) / (order + 1)
    return values


class CellFunction:
    """A right-continuous function from 0 to the end of the lattices, extrapolated to step 0.

    If it is `relative` and all the averages are positive, it is extrapolated as a logarithm and `error` is relative.
    """

    def __init__(self, step: float, lattices: Sequence[Array], series: Series, *, relative: bool = False) -> None:
        self._step = step
        self._series = series
        self._in_logs = relative and all((averages > 0).all() for averages in lattices)
        self._lattices = [np.log(averages) if self._in_logs else averages for averages in lattices]
        probes = np.append(0, np.arange(len(lattices[0]) - 1) + _PROBE) * step
        self._weights, self.error = best_combination(self._on_each_lattice(probes), series)

    def _on_each_lattice(self, x: Array) -> Array:
        return np.array([interpolate(averages, x * 2**k / self._step) for k, averages in enumerate(self._lattices)])

    def _restored(self, values: Array) -> Array:
        return np.exp(values) if self._in_logs else values

    def at(self, x: Array) -> tuple[Array, float]:
        """Return the values at some points, by the extrapolation that suits those best, and their error."""
        values = self._on_each_lattice(x)
        weights, error = best_combination(values, self._series)
        return self._restored(weights @ values), np.clip(self.error, error, error / _LUCK)

    def at_point(self, x: float) -> Approximate:
        """Return the same for one point."""
        values, error = self.at(np.array([x]))
        return Approximate(float(values[0]), float(error))

    def __call__(self, x: Array) -> Array:
        """Return the values at points of any shape."""
        return self._restored(self._weights @ self._on_each_lattice(np.ravel(x))).reshape(np.shape(x))
