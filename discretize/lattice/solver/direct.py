"""The stationary masses of a sparse kernel, by state reduction.

The sizes here decide between this and the iteration, and were set by trial on the
deterministic queues of benchmarks/single_server.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from impatient.chains.markov import long_run_from_first, own_chain
from impatient.chains.structure import distances
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.steps import is_atomic
from impatient.model.numerics.floats import Array

# Laws with at most this many values give sparse rows.
FEW_ATOMS = 16
# Beyond this many nodes, jumps that are spread over neighbours fill the factors in.
MAX_FILLING_NODES = 8000
# The most entries of a kernel whose jumps land on nodes; and of another, per state and besides.
_MAX_EXACT_ENTRIES = 3e7
_MAX_ENTRIES_PER_STATE = 20
_MAX_EXTRA_ENTRIES = 1e6


class Masses(NamedTuple):
    """The masses that arrivals find and leave. After an iteration, one more correction shows their error."""

    before: Array
    after: Array
    corrected: Callable[[], tuple[Array, Array]] | None = None
    iterations: int = 0


def is_sparse(kernel: Kernel) -> bool:
    """Return whether the kernel has only a few entries in each row."""
    queue = kernel.queue
    if not is_atomic(queue) or max(len(queue.arrival.atoms[0]), len(queue.service.atoms[0])) > FEW_ATOMS:
        return False
    if not kernel.exact and kernel.grid.nodes > MAX_FILLING_NODES:
        return False
    entries = kernel.up.entries * kernel.down.entries / kernel.size
    return entries < (_MAX_EXACT_ENTRIES if kernel.exact else _MAX_ENTRIES_PER_STATE * kernel.size + _MAX_EXTRA_ENTRIES)


def solve_directly(kernel: Kernel) -> Masses:
    """Return the long-run law from the empty state."""
    up = kernel.up.matrix()
    matrix = (up @ kernel.down.matrix()).maximum(0)
    matrix.eliminate_zeros()
    reached = np.flatnonzero(np.isfinite(distances(matrix, np.zeros(1, dtype=int))))
    masses = np.zeros(kernel.size)
    masses[reached] = long_run_from_first(own_chain(matrix[reached][:, reached]))
    return Masses(masses, masses @ up)
