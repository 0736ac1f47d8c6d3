"""The lattice kernel as an explicit Markov chain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.markov import own_chain
from impatient.chains.matrices import row_sums
from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.problem import make_problem
from impatient.discretize.lattice.solution import solve_grid
from impatient.discretize.steps import is_atomic
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY
from impatient.model.quantities import positive
from impatient.model.queue import duration, rule_of
from impatient.model.steady_state import require_stable

MAX_ENTRIES = 40_000_000
# A default top is exceeded with the first of these probabilities whose matrix fits.
_TAILS = (1e-9, 1e-8, 1e-7, 1e-6)
# Past this many states, a default top takes only this share of the entries, so that the chain stays quick to solve.
_SMALL_CHAIN = 2500
_DEFAULT_SHARE = 1 / 3
# A matrix whose rows are fuller than this is multiplied out densely.
_MAX_SPARSE_DENSITY = 1 / 20
# The tolerance for the proportions of atoms and diffuse mass at each node.
_MERGING_TOL = 1e-9


class _RowSize(NamedTuple):
    """A bound on the entries in a row of the matrix, and whether to build it sparsely."""

    entries: float
    is_sparse: bool


def _row_size(queue: Queue, grid: Grid) -> _RowSize:
    # Each of the two jumps may be spread over three nodes.
    band = min((queue.service.reach(TINY) + queue.arrival.reach(TINY)) / grid.step + 5, grid.nodes)
    jumps = 9 * (len(queue.service.atoms[0]) + 1) * len(queue.arrival.atoms[0])
    if is_atomic(queue) and not rule_of(queue).cuts_service and jumps < band:
        return _RowSize(jumps, True)
    return _RowSize(band, band < _MAX_SPARSE_DENSITY * grid.nodes)


def _affordable_grid(queue: Queue, step: float, top: float | None) -> Grid:
    for tail in _TAILS:
        end = workload_range(queue, tail) + step if top is None else top
        grid = whole_grid(step, end)
        share = _DEFAULT_SHARE if top is None and grid.nodes >= _SMALL_CHAIN else 1
        if grid.nodes * _row_size(queue, grid).entries <= share * MAX_ENTRIES:
            return grid
    raise OutOfReachError(
        f"step={step:g} up to a workload of {end:.4g} gives {grid.nodes:,} states and more than the limit of "
        "entries; use a larger step or a lower top, or solve(), which needs no matrix"
    )


def workload_chain(queue: Queue, step: float | str, *, top: float | str | None = None) -> MarkovChain:
    """Return the chain of the workload that arrivals find, on a lattice (Baccelli et al., 2.2).

    Means under its stationary vector are within O(step^2) of the queue's, and exact if all the
    laws live on the lattice. Otherwise the state 0 holds half a cell besides the empty queue, so it
    overstates ``p_no_wait`` by O(step).

    Parameters
    ----------
    queue : Queue
        With one server, under any rule.
    step : float or str
        The distance between nodes.
    top : float or str, optional
        The largest workload; by default one exceeded with a probability of about 1e-9, or the
        largest that fits if that is still below 1e-6. Work that passes it drains until it is back in range.

    Returns
    -------
    MarkovChain
        Whose states are the workloads 0, step, 2 step, ...

    Raises
    ------
    InputError
        If the matrix would have more than 40,000,000 entries.
    """
    KERNEL_SCOPE.require(queue, "workload_chain")
    require_stable(queue)
    step = positive("step", duration("step", step, queue))
    end = None if top is None else positive("top", duration("top", top, queue))
    return _lumped(Kernel(queue, _affordable_grid(queue, step, end)))


def _lumped(kernel: Kernel) -> MarkovChain:
    """Merge the atom and the diffuse mass of each node, in their stationary proportions."""
    grid = kernel.grid
    nodes = kernel.node_of[:-1]
    states = np.arange(len(nodes))
    masses = np.ones(len(nodes))
    if not kernel.exact:
        problem = replace(make_problem(kernel.queue, _MERGING_TOL, kernel.size), pooled=kernel.queue)
        masses = solve_grid(problem, grid).masses.before[:-1] + TINY
    proportions = masses / np.bincount(nodes, masses)[nodes]
    split = sparse.csr_array((proportions, (nodes, states)), shape=(grid.nodes, kernel.size))
    merge = sparse.csr_array((np.ones(len(nodes)), (states, nodes)), shape=(kernel.size, grid.nodes))
    if _row_size(kernel.queue, grid).is_sparse:
        matrix = ((split @ kernel.up.matrix()) @ (kernel.down.matrix() @ merge)).maximum(0)
    else:
        matrix = np.maximum((split @ kernel.up.dense()) @ (kernel.down.dense() @ merge), 0)
    return own_chain(sparse.diags_array(1 / row_sums(matrix)) @ matrix, grid.workloads)
