"""The workload chain followed for a number of arrivals from a given start, extrapolated to step 0."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from impatient.discretize.lattice.extrapolation.error_terms import Series, error_series
from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.discretize.lattice.extrapolation.richardson import best_combination
from impatient.discretize.lattice.kernel.arrivals import ATOM, DIFFUSE
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.steps import affordable_step, natural_step
from impatient.model import Law, Mixture, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE

# Updates of a node that take about a minute, and the overhead of one arrival in the same unit.
MAX_WORK = 3e8
_CALL_COST = 3000
# Five lattices give about eight digits for smooth laws. The first has between these numbers of steps.
_LATTICES = 5
_LEAST_STEPS = 32
_MOST_STEPS = 8192


def _first_grid(queue: Queue, start: Law, top: float, arrivals: int) -> tuple[Grid, Series]:
    wanted = min(natural_step(queue.arrival, queue.service, queue.patience_law) / 2, top / _LEAST_STEPS)
    step = affordable_step(queue, wanted, top / _MOST_STEPS, start)
    grid = whole_grid(step, top + 2 * step)
    if arrivals * (grid.nodes * 2**_LATTICES + _CALL_COST) > MAX_WORK:
        nodes = grid.nodes * 2 ** (_LATTICES - 1)
        raise OutOfReachError(f"{arrivals:,} arrivals on a lattice of {nodes:,} nodes take too long; ask for fewer")
    # The jumps and kinks of the starting law enter the error as those of a patience do.
    both = Mixture([queue.patience_law, start], [0.5, 0.5])
    return grid, error_series(queue.replace(patience=both), grid)


def _kernels(queue: Queue, start: Law, grid: Grid) -> Iterator[tuple[Kernel, Array]]:
    """Yield kernels of halving step, with the starting masses on each."""
    for halvings in range(_LATTICES):
        kernel = Kernel(queue, grid.refined(halvings), keep_atoms=True)
        first = project(start, kernel.grid.step, grid.unit, kernel.grid.nodes)
        yield kernel, np.concatenate([first.atoms, first.diffuse, [0.0]])


def cdf_after(queue: Queue, start: Law, arrivals: int, x: Array, top: float) -> tuple[Array, float]:
    """Return P(w_n <= x) and its error. Work that passes `top` is taken never to come back to x."""
    grid, series = _first_grid(queue, start, top, arrivals)
    diffuse_cdfs = []
    atomic_cdfs = []
    for kernel, masses in _kernels(queue, start, grid):
        up = kernel.up.product()
        down = kernel.down.product()
        for _ in range(arrivals):
            raised = up(masses)
            raised[kernel.overflow] = 0.0
            masses = down(raised)
        cdfs = np.cumsum(kernel.by_kind(masses), axis=1)
        nodes = np.minimum(x * (1 + TIE) / kernel.grid.step, kernel.grid.top).astype(np.int64)
        diffuse_cdfs.append(cdfs[DIFFUSE, :-1])
        atomic_cdfs.append(cdfs[ATOM, nodes])
    diffuse, diffuse_error = CellFunction(grid.step, diffuse_cdfs, series).at(np.minimum(x[x > 0], top))
    weights, atomic_error = best_combination(np.array(atomic_cdfs), series)
    values = weights @ np.array(atomic_cdfs)
    values[x > 0] += diffuse
    return np.clip(values, 0, 1), diffuse_error + atomic_error


def first_emptying(kernel: Kernel, masses: Array) -> Iterator[float]:
    """Yield the probability that each arrival is the first to find the queue empty."""
    up = kernel.up.product()
    down = kernel.down.product()
    while True:
        masses = down(up(masses))
        yield masses[0]
        masses[0] = 0.0


def first_loss(kernel: Kernel, masses: Array) -> Iterator[float]:
    """Yield the probability that each arrival is the first to be lost, if the lost add no work."""
    up = kernel.up.product()
    down = kernel.down.product()
    lost = np.append(kernel.outcomes().lost, 0.0)
    while True:
        leaving = masses * lost
        yield leaving.sum()
        masses = down(up(masses) - leaving)


Passage = Callable[[Kernel, Array], Iterator[float]]


def passage_law(queue: Queue, start: Law, count: int, passage: Passage) -> tuple[Array, float]:
    """Return the first probabilities of a passage, and their error. The patience must be bounded."""
    top = max(queue.patience_law.support[1], start.support[1])
    grid, series = _first_grid(queue, start, top, count)
    rows = np.array([list(islice(passage(kernel, masses), count)) for kernel, masses in _kernels(queue, start, grid)])
    weights, error = best_combination(rows, series)
    return np.maximum(weights @ rows, 0), error
