"""The stationary vector of a kernel: state reduction if it is sparse, and otherwise two-level GMRES."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from impatient.chains import MarkovChain
from impatient.chains.markov import long_run_from_first
from impatient.chains.structure import distances
from impatient.discretize.lattice.kernel.grid import is_atomic
from impatient.discretize.lattice.kernel.operators import Shift, Step
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.solver.coarse import Bridge, Coarse
from impatient.discretize.lattice.solver.scaling import Envelope
from impatient.model.numerics.floats import Array

FEW_ATOMS = 16
_RESTART = 30
_CYCLES = 12


class Solution(NamedTuple):
    """The masses that arrivals find and leave. One more correction shows their error."""

    before: Array
    after: Array
    corrected: Callable[[], tuple[Array, Array]] | None
    iterations: int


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
    masses = np.zeros(kernel.size)
    masses[reached] = long_run_from_first(MarkovChain(matrix[reached][:, reached]))
    return Solution(masses, masses @ up, None, 0)


def _smoother(kernel: Kernel) -> Callable[[Array], Array] | None:
    """Return the inverse of the part of I - K that only shifts mass, which no coarse lattice can see."""
    queue = kernel.queue
    if queue.arrival.parts or len(queue.arrival.atoms[0]) > FEW_ATOMS:
        return None
    # Shifts by several services at once fill the factors in, unless the lattice is small.
    values = len(queue.arrival.atoms[0]) * len(queue.service.atoms[0])
    most = 1 if queue.service.parts or (values > 1 and kernel.size > 8000) else 3 * FEW_ATOMS
    up = [term for term in kernel.up.terms if isinstance(term, Shift) and np.count_nonzero(term.weights) <= most]
    down = [term for term in kernel.down.terms if isinstance(term, Shift)]
    shifts = Step(up, kernel.size).matrix() @ Step(down, kernel.size).matrix()
    system = sparse.csc_array((1 + 1e-9) * sparse.eye_array(kernel.size) - shifts.T)
    order = "NATURAL" if most == 1 else "COLAMD"
    return splu(system, permc_spec=order, diag_pivot_thresh=0, relax=1, panel_size=1).solve


def _gmres(apply: Callable[[Array], Array], right: Array, target: float) -> tuple[Array, float, int]:
    """Run one cycle of GMRES; return the solution, the norm of its residual and the iteration count.

    scipy's spends two more products per call and goes through threaded BLAS, which together
    cost a third of the time at these sizes.
    """
    size = residual = _norm(right)
    basis, triangle, rotations, sums = (
        [right / size],
        np.zeros((_RESTART, _RESTART)),
        list[tuple[float, float]](),
        [size],
    )
    while abs(residual) > target and len(rotations) < _RESTART:
        vector, column = apply(basis[-1]), []
        for earlier in basis:
            column.append(float(np.einsum("i,i", earlier, vector)))
            vector -= column[-1] * earlier
        for k, (cos, sin) in enumerate(rotations):
            column[k : k + 2] = cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]
        length = _norm(vector)
        if not (pivot := math.hypot(column[-1], length)) > 0:
            break
        rotations.append((column[-1] / pivot, length / pivot))
        triangle[: len(column), len(column) - 1] = [*column[:-1], pivot]
        sums[-1:] = rotations[-1][0] * residual, (residual := -rotations[-1][1] * residual)
        basis.append(vector / (length or 1.0))
    count = len(rotations)
    weights = np.linalg.solve(triangle[:count, :count], sums[:count])
    return sum((weight * vector for weight, vector in zip(weights, basis)), 0 * right), abs(residual), count


def _norm(vector: Array) -> float:
    square = np.einsum("i,i", vector, vector)
    return math.sqrt(square) if square < np.inf else 1e150 * math.sqrt(np.einsum("i,i", vector / 1e150, vector / 1e150))


def solve_iteratively(
    kernel: Kernel, coarse: Coarse, guess: Array, envelope: Envelope, mismatch: Array, accuracy: float
) -> Solution:
    """Return the stationary masses, to a relative `accuracy` wherever the envelope follows them."""
    up, down = kernel.up.operator(envelope.slopes), kernel.down.operator(envelope.slopes)
    scale, start = np.exp(envelope.logs)[kernel.node_of], guess / guess.sum()
    ratio = mismatch[kernel.node_of]
    scale[0] = max(scale[0], start[0])
    direct = coarse.is_exact and coarse.grid == kernel.grid
    bridge, smoother = Bridge(kernel, coarse.grid), None if direct else _smoother(kernel)

    def imbalance(x: Array) -> Array:
        return x - down(up(x))

    def error_of(x: Array) -> Array:
        """Estimate how far masses are from stationary, from the coarse lattice."""
        residual = imbalance(x)
        if direct:
            return coarse.correction(residual)
        rough = bridge.restrict(residual * ratio)
        if smoother is None:
            # The kernel smooths, so what the coarse lattice cannot see is its own correction.
            error = residual + bridge.prolong(coarse.correction(rough) - rough) / ratio
        else:
            error = bridge.prolong(coarse.correction(rough)) / ratio
            error += smoother(residual - imbalance(error))
        return error - error.sum() * start

    masses, iterations, previous = start, 0, np.inf
    wanted = max(accuracy * np.exp(-envelope.gap), 1e-15) / np.sqrt(kernel.size)
    for _ in range(_CYCLES):
        error = error_of(masses) / scale
        target, size = wanted * np.abs(masses / scale).sum(), _norm(error)
        if size <= target or not size < 0.5 * previous:
            break
        change, left, count = _gmres(lambda x: error_of(x * scale) / scale, error, max(target, 1e-12 * size))
        masses, iterations, previous = masses - scale * change, iterations + count, size
        if max(left, 1e-12 * size) <= target:
            break
    masses = np.maximum(masses, 0)

    def corrected() -> tuple[Array, Array]:
        better = masses - error_of(masses)
        return better, up(better)

    return Solution(masses, np.maximum(up(masses), 0), corrected, iterations)
