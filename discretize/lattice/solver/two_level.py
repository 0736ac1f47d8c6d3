"""The stationary masses of a kernel K, by GMRES with a two-level preconditioner.

The residual x (I - K) is restricted to the coarse lattice, solved there and prolonged. That estimates the
error of x, and GMRES drives the estimate, divided by the scale, to 0.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from impatient.discretize.lattice.kernel.operators import Operator, Toeplitz
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.solver.coarse import CoarseLattice
from impatient.discretize.lattice.solver.direct import FEW_ATOMS, MAX_FILLING_NODES, Masses
from impatient.discretize.lattice.solver.scaling import Scale
from impatient.discretize.lattice.solver.transfer import GridTransfer
from impatient.model.numerics.floats import ROUNDING, Array, Function
from impatient.model.numerics.gmres import gmres_cycle, norm

# Restarts of GMRES. They end sooner once a cycle fails to halve the error.
_CYCLES = 12
# One cycle cannot gain more than this in double precision; the next starts from a fresh residual.
_CYCLE_GAIN = 1e-12
# Added to the smoother's diagonal, since pure shifts can form a closed cycle.
_DAMPING = 1e-9


def _smoother(kernel: Kernel) -> Function | None:
    """Return the inverse of the part of I - K that only shifts mass, which no coarse lattice can see."""
    queue = kernel.queue
    gaps = len(queue.arrival.atoms[0])
    if queue.arrival.parts or gaps > FEW_ATOMS:
        return None
    # Shifts by several services at once fill the factors in, unless the lattice is small.
    several_jumps = gaps * len(queue.service.atoms[0]) > 1
    is_triangular = bool(queue.service.parts) or (several_jumps and kernel.size > MAX_FILLING_NODES)
    most_shifts = 1 if is_triangular else 3 * FEW_ATOMS  # an atom between nodes is spread over three
    up = [
        term for term in kernel.up.terms if isinstance(term, Toeplitz) and np.count_nonzero(term.weights) <= most_shifts
    ]
    down = [term for term in kernel.down.terms if isinstance(term, Toeplitz)]
    shifts = Operator(up, kernel.size).matrix() @ Operator(down, kernel.size).matrix()
    system = sparse.csc_array((1 + _DAMPING) * sparse.eye_array(kernel.size) - shifts.T)
    order = "NATURAL" if is_triangular else "COLAMD"
    return splu(system, permc_spec=order, diag_pivot_thresh=0, relax=1, panel_size=1).solve


class _TwoLevel:
    """The preconditioned operator."""

    def __init__(self, kernel: Kernel, coarse: CoarseLattice, start: Array, slopes: list[float], ratio: Array) -> None:
        self.up = kernel.up.product(slopes)
        self._down = kernel.down.product(slopes)
        self._coarse = coarse
        self._start = start
        self._ratio = ratio[kernel.node_of]
        self._is_direct = coarse.is_exact and coarse.grid == kernel.grid
        self._transfer = GridTransfer(kernel, coarse.grid)
        self._smoother = None if self._is_direct else _smoother(kernel)

    def _residual(self, masses: Array) -> Array:
        return masses - self._down(self.up(masses))

    def error_of(self, masses: Array) -> Array:
        """Estimate how far masses are from stationary."""
        residual = self._residual(masses)
        if self._is_direct:
            return self._coarse.correction(residual)
        restricted = self._transfer.restrict(residual * self._ratio)
        correction = self._coarse.correction(restricted)
        if self._smoother is None:
            # The kernel smooths, so what the coarse lattice cannot see is its own correction.
            error = residual + self._transfer.prolong(correction - restricted) / self._ratio
        else:
            error = self._transfer.prolong(correction) / self._ratio
            error += self._smoother(residual - self._residual(error))
        return error - error.sum() * self._start


def solve_iteratively(
    kernel: Kernel, coarse: CoarseLattice, guess: Array, scale: Scale, ratio: Array, rtol: float
) -> Masses:
    """Return the stationary masses, to a relative `rtol` wherever the scale follows them."""
    masses = guess / guess.sum()
    system = _TwoLevel(kernel, coarse, masses, scale.slopes, ratio)
    sizes = np.exp(scale.logs)[kernel.node_of]
    sizes[0] = max(sizes[0], masses[0])
    # The Euclidean norm that keeps the sum of the errors within rtol, even where the scale is too high.
    wanted = max(rtol * np.exp(-scale.height), ROUNDING) / np.sqrt(kernel.size)
    iterations = 0
    previous = math.inf
    for _ in range(_CYCLES):
        error = system.error_of(masses) / sizes
        size = norm(error)
        target = wanted * np.abs(masses / sizes).sum()
        if size <= target or not size < previous / 2:
            break
        reachable = _CYCLE_GAIN * size
        cycle = gmres_cycle(lambda x: system.error_of(x * sizes) / sizes, error, max(target, reachable))
        masses = masses - sizes * cycle.solution
        iterations += cycle.iterations
        previous = size
        if max(cycle.residual, reachable) <= target:
            break
    masses = np.maximum(masses, 0)

    def corrected() -> tuple[Array, Array]:
        better = masses - system.error_of(masses)
        return better, system.up(better)

    return Masses(masses, np.maximum(system.up(masses), 0), corrected, iterations)
