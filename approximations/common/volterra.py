"""The level-crossing equation of the workload under Poisson arrivals.

    v(x) = lambda G(0) (1 - B(x)) + lambda int_0^x v(u) G(u) (1 - B(x - u)) du

is Baccelli et al. (4.10). With G = 1, the function 1 + int v is Daley's F and Bae's H. It is marched
forward cell by cell. Every term is positive, so no digits are lost however far it goes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.extrapolation.error_terms import error_series
from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.discretize.lattice.extrapolation.richardson import best_combination
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.steps import affordable_step, natural_step
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY, UNDERFLOW, Array
from impatient.model.numerics.gmres import dot

# The sizes below were set by trial, against the series in tests/approximations/baccelli.
# Marching takes a second at this many cells. The first lattice leaves room for three halvings.
MAX_CELLS = 2**16
_LEAST_HALVINGS = 3
# Further halvings are made up to this share of the cells, and up to these counts.
_USUAL_SHARE = 1 / 6
_MOST_HALVINGS_SMOOTH = 6
_MOST_HALVINGS_ROUGH = 7
# The first step is this many times finer than the natural one, than the mean gap, and than the range.
_PER_NATURAL_STEP = 3
_PER_GAP = 4
_PER_RANGE = 16
# Cells beyond the end, so that a central stencil fits there.
_EXTRA_CELLS = 8


def _neumann_series(source: Array, kernel: Array, joins: Array, terms: int) -> Array:
    total = source
    term = source
    for _ in range(terms):
        term = np.convolve(term * joins, kernel)[: len(source)]
        total = total + term
    return total


def _march(source: Array, kernel: Array, joins: Array) -> Array:
    width = len(kernel) - 1
    backward = kernel[:0:-1].copy()
    divisors = 1 - kernel[0] * joins
    density = np.empty(len(source))
    joined = np.zeros(width + len(source))
    with np.errstate(over="ignore", invalid="ignore"):
        for j in range(len(source)):
            skip = max(width - j, 0)
            density[j] = (source[j] + dot(joined[j + skip : j + width], backward[skip:])) / divisors[j]
            joined[width + j] = density[j] * joins[j]
    if not density.sum() < 1 / UNDERFLOW:
        raise OutOfReachError(f"the overload is so deep that the idle probability is below {UNDERFLOW:g}; use solve()")
    return density


def _first_grid(queue: Queue, end: float) -> Grid:
    natural = natural_step(queue.service, queue.patience_law)
    wanted = min(natural / _PER_NATURAL_STEP, queue.arrival.mean / _PER_GAP, max(end, queue.service.mean) / _PER_RANGE)
    finest = end * 2**_LEAST_HALVINGS / MAX_CELLS
    if finest > _PER_NATURAL_STEP * wanted:
        raise OutOfReachError(
            f"a range of {end:.4g} needs more than {MAX_CELLS:,} cells for the Volterra equation; use solve()"
        )
    step = affordable_step(queue, wanted, finest)
    return whole_grid(step, end + _EXTRA_CELLS * step)


class _Cells(NamedTuple):
    """The averages of v and of G over the cells of one lattice."""

    step: float
    density: Array
    joins: Array


def _solve_cells(queue: Queue, grid: Grid, terms: int | None) -> _Cells:
    outlasts = project(queue.service, grid.step, grid.unit, grid.top).above
    joins = project(queue.patience_law, grid.step, grid.unit, grid.top).above
    source = queue.arrival_rate * queue.stays(0) * outlasts
    kernel = queue.arrival_rate * grid.step * (outlasts + np.append(0, outlasts[:-1])) / 2
    kernel = np.trim_zeros(kernel, "b")
    density = _march(source, kernel, joins) if terms is None else _neumann_series(source, kernel, joins, terms)
    return _Cells(grid.step, density, joins)


def _integrated(averages: Array, step: float) -> Array:
    """Return the cell averages of a function's integral from 0."""
    return (np.cumsum(averages) - averages / 2) * step


class Volterra:
    """The solution up to `end`, with the atom at 0 counted as 1; or the first `terms` of its series (4.13)."""

    def __init__(self, queue: Queue, end: float, terms: int | None = None) -> None:
        grid = _first_grid(queue, end)
        self._queue = queue
        self._step = grid.step
        self._series = error_series(queue, grid)
        most = _MOST_HALVINGS_ROUGH if self._series.fractional or self._series.off_grid else _MOST_HALVINGS_SMOOTH
        halvings = int(np.clip(np.log2(_USUAL_SHARE * MAX_CELLS / grid.top), _LEAST_HALVINGS, most))
        self._lattices = [_solve_cells(queue, grid.refined(times), terms) for times in range(halvings + 1)]

    @cached_property
    def _cumulatives(self) -> list[Array]:
        return [1 + _integrated(cells.density, cells.step) for cells in self._lattices]

    @cached_property
    def density(self) -> CellFunction:
        """The function v."""
        return CellFunction(self._step, [cells.density for cells in self._lattices], self._series, relative=True)

    @cached_property
    def cumulative(self) -> CellFunction:
        """One plus the integral of v."""
        return CellFunction(self._step, self._cumulatives, self._series, relative=True)

    @cached_property
    def area(self) -> CellFunction:
        """The integral of `cumulative`."""
        areas = [_integrated(values, cells.step) for values, cells in zip(self._cumulatives, self._lattices)]
        return CellFunction(self._step, areas, self._series)

    def impatient_moments(self) -> tuple[Array, float]:
        """Return the integrals of 1 and x against (G - G(inf)) v, the atom included, and their relative error."""
        p_patient = self._queue.patience_law.p_infinite
        atom = self._queue.stays(0) - p_patient
        rows = []
        for step, density, joins in self._lattices:
            masses = step * density * np.maximum(joins - p_patient, 0)
            rows.append([atom + masses.sum(), masses @ (np.arange(len(masses)) + 0.5) * step])
        logs = np.log(np.maximum(rows, TINY))
        weights, error = best_combination(logs, self._series)
        return np.exp(weights @ logs), error
