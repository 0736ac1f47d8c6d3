"""The level-crossing equation of the workload under Poisson arrivals.

    v(x) = lambda G(0) (1 - B(x)) + lambda int_0^x v(u) G(u) (1 - B(x - u)) du

is Baccelli et al. (4.10). With G = 1, the function 1 + int v is Daley's F and Bae's H. It is marched
forward cell by cell. Every term is positive, so no digits are lost however far it goes.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.discretize.lattice.extrapolation.richardson import best_combination
from impatient.discretize.lattice.extrapolation.series import error_series
from impatient.discretize.lattice.kernel.grid import whole_grid
from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.steps import aligned_step, natural_step
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats

MAX_CELLS = 2**16


def levels_of(name: str, x: ArrayLike) -> Array:
    """Return finite workloads of at least 0."""
    points = floats(name, x)
    if ((points < 0) | (points == np.inf)).any():
        raise InputError(f"{name} must be finite and at least 0, not {points[(points < 0) | (points == np.inf)][0]:g}")
    return points


def _march(source: Array, kernel: Array, joins: Array, terms: int | None) -> Array:
    kernel = kernel[: np.flatnonzero(kernel)[-1] + 1]
    if terms is not None:
        total = term = source
        for _ in range(terms):
            term = np.convolve(term * joins, kernel)[: len(source)]
            total = total + term
        return total
    width, backward, divisors = len(kernel) - 1, kernel[:0:-1].copy(), 1 - kernel[0] * joins
    density, joined = np.empty(len(source)), np.zeros(width + len(source))
    with np.errstate(over="ignore", invalid="ignore"):
        for j in range(len(source)):
            skip = max(width - j, 0)
            density[j] = (source[j] + np.einsum("i,i", joined[j + skip : j + width], backward[skip:])) / divisors[j]
            joined[width + j] = density[j] * joins[j]
    if not density.sum() < 1e290:
        raise OutOfReachError("the overload is so deep that the idle probability is below 1e-290; use solve()")
    return density


class Volterra:
    """The solution up to `end`, with the atom at 0 counted as 1; or the first `terms` of its series (4.13)."""

    def __init__(self, queue: Queue, end: float, terms: int | None = None) -> None:
        wanted = min(
            natural_step(queue.service, queue.patience_law) / 3,
            queue.arrival.mean / 4,
            max(end, queue.service.mean) / 16,
        )
        if end / min(wanted * 3, queue.arrival.mean) > MAX_CELLS / 8:
            raise OutOfReachError(
                f"a range of {end:.4g} needs more than {MAX_CELLS:,} cells for the Volterra equation; use solve()"
            )
        finest = end * 8 / MAX_CELLS
        step = aligned_step(queue, max(wanted, finest), max(wanted / 16, finest))
        self.grid, self.queue = whole_grid(step, end + 8 * step), queue
        self._series, self._densities, self._joins = error_series(queue, self.grid), [], []
        count = (
            int(
                np.clip(
                    np.log2(MAX_CELLS / 6 / self.grid.top),
                    3,
                    7 if self._series.fractional or self._series.off_grid else 6,
                )
            )
            + 1
        )
        for level in range(count):
            grid = self.grid.refined(level)
            lifts, joins = (
                project(law, grid.step, step, grid.top).above for law in (queue.service, queue.patience_law)
            )
            kernel = queue.arrival_rate * grid.step * (lifts + np.append(0, lifts[:-1])) / 2
            self._densities.append(_march(queue.arrival_rate * queue.stays(0) * lifts, kernel, joins, terms))
            self._joins.append(joins)

    def _function(self, integrations: int) -> CellFunction:
        levels = []
        for level, values in enumerate(self._densities):
            for k in range(integrations):
                values = (k == 0) + (np.cumsum(values) - values / 2) * self.grid.step / 2**level
            levels.append(values)
        return CellFunction(self.grid.step, levels, self._series, relative=integrations < 2)

    @cached_property
    def density(self) -> CellFunction:
        """The function v."""
        return self._function(0)

    @cached_property
    def cumulative(self) -> CellFunction:
        """One plus the integral of v."""
        return self._function(1)

    @cached_property
    def area(self) -> CellFunction:
        """The integral of `cumulative`."""
        return self._function(2)

    def impatient_moments(self) -> tuple[Array, float]:
        """Return the integrals of 1 and x against (G - G(inf)) v, the atom included, and their relative error."""
        forever, rows = self.queue.patience_law.p_infinite, []
        for level, (density, joins) in enumerate(zip(self._densities, self._joins)):
            step = self.grid.step / 2**level
            masses = step * density * np.maximum(joins - forever, 0)
            rows.append([self.queue.stays(0) - forever + masses.sum(), masses @ (np.arange(len(masses)) + 0.5) * step])
        logs = np.log(np.maximum(rows, 1e-300))
        weights, error = best_combination(logs, self._series)
        return np.exp(weights @ logs), error
