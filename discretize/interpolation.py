"""Functions known by their cell averages on successively halved lattices."""

from collections.abc import Sequence

import numpy as np

from ..model.quantities import TIE, Array
from .extrapolation import Series, candidates

_ORDER = 5


def interpolate(averages: Array, places: Array) -> Array:
    """Interpolate values at cell middles on the smoothest stencil, which never straddles a kink on a node."""
    cells = np.arange(averages.shape[0])
    differences, starts = [averages], cells
    for order in range(1, min(_ORDER, len(cells) - 1) + 1):
        differences.append(np.diff(differences[-1]))
        sizes = np.concatenate([[np.inf], np.abs(differences[-1]), [np.inf]])
        # The bias keeps the stencil central where the values are smooth.
        bias = np.where(cells - starts < order / 2, 0.5, 2.0)
        starts = starts - ((bias * sizes[starts] < sizes[starts + 1]) | (starts + order == len(cells)))
    start = starts[np.clip((places * (1 + TIE)).astype(np.int64), 0, len(cells) - 1)]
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
        return np.exp(weights @ values) if self._logs else weights @ values, min(5 * error, self.error)

    def __call__(self, x: Array) -> Array:
        """Return the values at points of any shape."""
        values = (self._weights @ self._each(np.ravel(x))).reshape(np.shape(x))
        return np.exp(values) if self._logs else values
