"""The stationary vector of a kernel: state reduction if it is sparse, and otherwise two-level GMRES."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..chains import MarkovChain
from ..chains.structure import distances
from ..model.quantities import Array
from .coarse import Bridge, Coarse
from .envelope import Envelope
from .grid import is_atomic
from .kernel import Kernel
from .steps import Shift, Step

FEW_ATOMS = 16
_RESTART = 30


class Solution(NamedTuple):
    """Masses found by arrivals, masses that they leave, and an estimate of the error of the first."""

    before: Array
    after: Array
    error: Array | None
    iterations: int
    raise_by_arrival: Callable[[Array], Array]


def is_sparse(kernel: Kernel) -> bool:
    """Return whether the kernel has only a few entries in each row."""
    few = max(len(law.atoms[0]) for law in (kernel.queue.arrival, kernel.queue.service)) <= FEW_ATOMS
    if not (few and is_atomic(kernel.queue)) or (not kernel.exact and kernel.grid.nodes > 8000):
        return False
    return kernel.up.entries * kernel.down.entries / kernel.size < (3e7 if kernel.exact else 20 * kernel.size + 1e6)


def solve_sparse(kernel: Kernel) -> Solution:
    """Return the long-run law from the empty state."""
    up = kernel.up.matrix()
    matrix = (up @ kernel.down.matrix()).maximum(0)
    matrix.eliminate_zeros()
    reached = np.flatnonzero(np.isfinite(distances(matrix, np.zeros(1, dtype=int))))
    chain = MarkovChain(matrix[reached][:, reached])
    closed, masses = chain.recurrent_classes, np.zeros(kernel.size)
    if len(closed) > 1:
        masses[reached] = [chain.hitting_probabilities(members)[0] for members in closed] @ chain.stationary_vectors()
    else:
        masses[reached] = chain.stationary("direct")
    return Solution(masses, masses @ up, None, 0, lambda x: x @ up)


def _smoother(kernel: Kernel) -> Callable[[Array], Array] | None:
    """Return the inverse of the part of I - K that only shifts mass, which no coarse lattice can see."""
    queue = kernel.queue
    if queue.arrival.parts or len(queue.arrival.atoms[0]) > FEW_ATOMS:
        return None
    most = 1 if queue.service.parts else 3 * FEW_ATOMS
    up = [term for term in kernel.up.terms if isinstance(term, Shift) and np.count_nonzero(term.weights) <= most]
    down = [term for term in kernel.down.terms if isinstance(term, Shift)]
    shifts = Step(up, kernel.size).matrix() @ Step(down, kernel.size).matrix()
    system = sparse.csc_array((1 + 1e-9) * sparse.eye_array(kernel.size) - shifts.T)
    order = "NATURAL" if most == 1 else "COLAMD"
    return splu(system, permc_spec=order, diag_pivot_thresh=0, relax=1, panel_size=1).solve


def solve_iteratively(kernel: Kernel, coarse: Coarse, guess: Array, envelope: Envelope, accuracy: float) -> Solution:
    """Return the stationary masses, to a relative `accuracy` wherever the envelope follows them."""
    up, down = kernel.up.operator(envelope.slopes), kernel.down.operator(envelope.slopes)
    scale, masses = np.exp(envelope.logs)[kernel.node_of], guess / guess.sum()
    direct = coarse.is_exact and coarse.grid == kernel.grid
    bridge, smoother = Bridge(kernel, coarse.grid), None if direct else _smoother(kernel)
    start, iterations = masses.copy(), 0

    def imbalance(x: Array) -> Array:
        return x - down(up(x))

    def precondition(residual: Array) -> Array:
        if direct:
            return coarse.correction(residual)
        error = bridge.prolong(coarse.correction(bridge.restrict(residual)))
        left = residual - imbalance(error)
        error += left if smoother is None else smoother(left)
        return error - error.sum() * start

    def apply(scaled: Array) -> Array:
        nonlocal iterations
        iterations += 1
        return precondition(imbalance(scaled * scale)) / scale

    operator, previous = LinearOperator((kernel.size,) * 2, apply, dtype=float), np.inf
    wanted = max(accuracy * np.exp(-envelope.gap), 1e-15)
    for _ in range(12):
        error = precondition(-imbalance(masses))
        # Sizes are set against the spread mass: one large atom must not hide an error in the rest.
        target, size = wanted * np.abs(masses / scale).sum() / np.sqrt(kernel.size), np.linalg.norm(error / scale)
        if size <= 10 * target or size > 0.5 * previous:
            break
        previous, rough = size, max(target, 1e-12 * size)
        masses = masses + (error if direct else scale * gmres(operator, error / scale, rtol=0, atol=rough, restart=_RESTART, maxiter=1)[0])
    masses = np.maximum(masses, 0)
    return Solution(masses, np.maximum(up(masses), 0), error, iterations, up)
