"""The lattice kernel as an explicit Markov chain."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.matrices import row_sums
from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.kernel.grid import whole_grid
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.problem import make_plan
from impatient.discretize.lattice.solution import solve_level
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.quantities import positive
from impatient.model.queue import duration
from impatient.model.scope import require_one_server
from impatient.model.steady_state import require_stable

MAX_ENTRIES = 40_000_000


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
    require_one_server(queue, "workload_chain")
    require_stable(queue)
    step = positive("step", duration("step", step, queue))
    tops = (
        (workload_range(queue, 10.0**-k) + step for k in (9, 8, 7, 6))
        if top is None
        else [positive("top", duration("top", top, queue))]
    )
    for end in tops:
        grid = whole_grid(step, end)
        band = min((queue.service.reach(1e-300) + queue.arrival.reach(1e-300)) / step + 5, grid.nodes)
        few = 9 * (len(queue.service.atoms[0]) + 1) * len(queue.arrival.atoms[0])
        is_sparse = not (queue.service.parts or queue.arrival.parts or queue.rule == "sojourn") and few < band
        if grid.nodes * (few if is_sparse else band) <= MAX_ENTRIES / (
            1 if top is not None or grid.nodes < 2500 else 3
        ):
            break
    else:
        raise OutOfReachError(
            f"step={step:g} up to a workload of {end:.4g} gives {grid.nodes:,} states and more than the limit of "
            "entries; use a larger step or a lower top, or solve(), which needs no matrix"
        )
    return _lumped(Kernel(queue, grid), is_sparse or band < grid.nodes / 20)


def _lumped(kernel: Kernel, is_sparse: bool) -> MarkovChain:
    """Merge the atom and the spread mass of each node, in their stationary proportions."""
    states, size, grid = np.arange(kernel.size - 1), kernel.size, kernel.grid
    masses = np.ones(size - 1)
    if not kernel.exact:
        plan = replace(make_plan(kernel.queue, 1e-9, size), single=kernel.queue)
        masses = solve_level(plan, grid, None, None).solution.before[:-1] + 1e-300
    nodes = kernel.node_of[:-1]
    split = sparse.csr_array((masses / np.bincount(nodes, masses)[nodes], (nodes, states)), shape=(grid.nodes, size))
    merge = sparse.csr_array((np.ones(size - 1), (states, nodes)), shape=(size, grid.nodes))
    if is_sparse:
        matrix = ((split @ kernel.up.matrix()) @ (kernel.down.matrix() @ merge)).maximum(0)
    else:
        everything = (0, size)
        matrix = np.maximum(
            (split @ kernel.up.block(everything, everything)) @ (kernel.down.block(everything, everything) @ merge), 0
        )
    return MarkovChain(sparse.diags_array(1 / row_sums(matrix)) @ matrix, grid.workloads)
