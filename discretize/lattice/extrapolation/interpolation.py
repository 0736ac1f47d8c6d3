"""Functions known by their cell averages on successively halved lattices."""

from collections.abc import Sequence

import numpy as np

from impatient.discretize.lattice.extrapolation.richardson import Series, candidates
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE

_ORDER = 5


def interpolate(averages: Array, places: Array) -> Array:
    """Interpolate values at cell middles on the smoothest stencil that holds the cell, so as to avoid kinks."""
    width = min(_ORDER, len(averages) - 1)
    differences = [np.diff(averages, order) for order in range(width + 1)]
    # Whole stencils compete: one grown a cell at a time can cross a kink towards the gentler slope.
    # The highest difference vanishes on a kink at the centre, so the two below it are used.
    sizes = np.abs(differences[max(width - 1, 0)])
    roughness = np.pad(sizes[:-1] + sizes[1:], (width, width + 1), constant_values=np.inf)
    cells, shifts = np.clip((places * (1 + TIE)).astype(np.int64), 0, len(averages) - 1), np.arange(width + 1)
    # The bias keeps the stencil central where the values are smooth.
    bias = 3.0 ** np.abs(shifts - width / 2)
    start = np.maximum(cells - width + ((roughness[cells[:, None] + shifts] + 1e-300) * bias).argmin(axis=1), 0)
    offset, values = places - 0.5 - start, np.zeros(len(places))
    for order in reversed(range(len(differences))):
        values = differences[order][start] + values * (offset - order) / (order + 1)
    return values


def best_combination(rows: Array, series: Series) -> tuple[Array, float]:
    """Return the weights of the levels in the extrapolation whose last change is least, and an error from it."""
    options = [candidate.rows for candidate in candidates(np.eye(len(rows)), series)]
    changes = [float(np.abs((weights[-1] - weights[-2]) @ rows).max(initial=0)) for weights in options]
    return options[int(np.argmin(changes))][-1], (4 if series.erratic or series.fractional else 2) * min(
        changes
    ) + 1e-13


class CellFunction:
    """A right-continuous function from 0 to the end of the lattices, extrapolated to step 0.

    If all the averages are positive it is extrapolated as a logarithm, and `error` is relative.
    """

    def __init__(self, step: float, levels: Sequence[Array], series: Series, *, relative: bool = False) -> None:
        self._step, self._logs = step, relative and all((level > 0).all() for level in levels)
        self._series = series
        self._levels = [np.log(level) if self._logs else level for level in levels]
        self._weights, self.error = best_combination(
            self._each(np.append(0, np.arange(len(levels[0]) - 1) + 0.3) * step), series
        )

    def _each(self, x: Array) -> Array:
        return np.array([interpolate(level, x * 2**k / self._step) for k, level in enumerate(self._levels)])

    def at(self, x: Array) -> tuple[Array, float]:
        """Return the values at some points, by the extrapolation that suits those best, and their error."""
        values = self._each(x)
        weights, error = best_combination(values, self._series)
        return np.exp(weights @ values) if self._logs else weights @ values, np.clip(self.error, error, 5 * error)

    def __call__(self, x: Array) -> Array:
        """Return the values at points of any shape."""
        values = (self._weights @ self._each(np.ravel(x))).reshape(np.shape(x))
        return np.exp(values) if self._logs else values
