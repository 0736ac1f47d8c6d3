"""The workload chain followed for a number of arrivals from a given start, extrapolated to step 0."""

from collections.abc import Iterator

import numpy as np

from impatient.discretize.lattice.extrapolation.interpolation import CellFunction, best_combination
from impatient.discretize.lattice.extrapolation.richardson import Series, error_series
from impatient.discretize.lattice.kernel.arrivals import ATOM, LATTICE_RULES, SPREAD
from impatient.discretize.lattice.kernel.grid import aligned_step, natural_step, whole_grid
from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model import Law, Mixture, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE

MAX_WORK = 3e8
LEVELS = 5


def _kernels(queue: Queue, start: Law, top: float, steps: int) -> tuple[Series, Iterator[tuple[Kernel, Array]]]:
    """Return the error series, and kernels of halving step with the starting masses on each."""
    wanted = min(natural_step(queue.arrival, queue.service, queue.patience_law), top / 16) / 2
    step = aligned_step(queue, max(wanted, top / 8192), max(wanted / 16, top / 8192), start)
    grid = whole_grid(step, top + 2 * step)
    if steps * (grid.nodes * 2**LEVELS + 3000) > MAX_WORK:
        raise OutOfReachError(
            f"{steps:,} arrivals on a lattice of {grid.nodes << LEVELS - 1:,} nodes take too long; ask for fewer"
        )
    series = error_series(queue.replace(patience=Mixture([queue.patience_law, start], [0.5, 0.5])), grid)

    def levels() -> Iterator[tuple[Kernel, Array]]:
        for level in range(LEVELS):
            kernel = Kernel(queue, grid.refined(level), keep_atoms=True)
            first = project(start, kernel.grid.step, grid.unit, kernel.grid.nodes)
            yield kernel, np.concatenate([first.atoms, first.spread, [0.0]])

    return series, levels()


def cdf_after(queue: Queue, start: Law, arrivals: int, x: Array, top: float) -> tuple[Array, float]:
    """Return P(w_n <= x) and its error. Work that passes `top` is taken never to come back to x."""
    (series, kernels), spreads, atoms = _kernels(queue, start, top, arrivals), [], []
    for kernel, masses in kernels:
        up, down = kernel.up.operator(), kernel.down.operator()
        for _ in range(arrivals):
            masses = down(np.append(up(masses)[:-1], 0.0))
        layers, grid = kernel.layers(masses), kernel.grid
        spreads.append(np.cumsum(layers[SPREAD])[:-1])
        atoms.append(np.cumsum(layers[ATOM])[np.minimum(x * (1 + TIE) / grid.step, grid.top).astype(np.int64)])
    assert grid.unit is not None
    spread, spread_error = CellFunction(grid.unit, spreads, series).at(np.minimum(x[x > 0], top))
    weights, error = best_combination(np.array(atoms), series)
    values = weights @ np.array(atoms)
    values[x > 0] += spread
    return np.clip(values, 0, 1), spread_error + error


def first_passages(queue: Queue, start: Law, count: int, until_lost: bool) -> tuple[Array, float]:
    """Return the law of the number of arrivals until the queue is found empty, or until one is lost, and its error.

    The patience must be bounded, and the rule `admission` if `until_lost`.
    """
    (series, kernels), rows = _kernels(queue, start, max(queue.patience_law.support[1], start.support[1]), count), []
    for kernel, masses in kernels:
        up, down, row = kernel.up.operator(), kernel.down.operator(), []
        lost = np.append(LATTICE_RULES[queue.rule].fates(kernel.arrival, ()).lost, 0.0) * until_lost
        for _ in range(count):
            leaving = masses * lost
            masses = down(up(masses) - leaving)
            row.append(leaving.sum() if until_lost else masses[0])
            masses[0] *= until_lost
        rows.append(row)
    weights, error = best_combination(np.array(rows), series)
    return np.maximum(weights @ np.array(rows), 0), error
