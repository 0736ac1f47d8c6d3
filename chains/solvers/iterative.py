"""GMRES with a symmetric Gauss-Seidel preconditioner, for chains too large to factor."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from impatient.chains.matrices import jump_chain, row_sums
from impatient.model.numerics.floats import Array

# The iteration gives up after this many cycles of this length, which bounds the memory at 50 vectors.
_CYCLES = 50
_RESTART = 50
# It ends at a relative residual near rounding, or at a small one that a cycle no longer halves.
_CONVERGED = 1e-13
_STALLED = 1e-10


def _sweeps(jumps: sparse.csr_array) -> Callable[[Array], Array]:
    """Return an approximate inverse of I - jumps: one sweep forward and one back."""
    identity = sparse.eye_array(jumps.shape[0])
    lower, upper = (
        splu(sparse.csc_array(identity - part), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        for part in (sparse.tril(jumps), sparse.triu(jumps))
    )
    return lambda residual: upper.solve(lower.solve(residual))


def _solve(apply: Callable[[Array], Array], jumps: sparse.csr_array, right: Array) -> tuple[Array, int]:
    sweeps = _sweeps(jumps)
    history: list[float] = []
    operator = LinearOperator(jumps.shape, lambda x: apply(sweeps(x)), dtype=float)
    size = np.linalg.norm(right)
    solution = np.zeros(len(right))
    previous = size
    for _ in range(_CYCLES):
        solution = gmres(
            operator,
            right,
            solution,
            rtol=_CONVERGED / 10,
            restart=_RESTART,
            maxiter=1,
            callback=history.append,
            callback_type="pr_norm",
        )[0]
        residual = np.linalg.norm(right - operator @ solution)
        if residual < _CONVERGED * size or previous / 2 < residual < _STALLED * size:
            break
        previous = residual
    return sweeps(solution), len(history)


def iterate_stationary(rates: sparse.csr_array) -> tuple[Array, int]:
    """Return the stationary vector of an irreducible chain, and the number of iterations."""
    totals = row_sums(rates)
    jumps = jump_chain(rates, totals).T.tocsr()
    uniform = np.full(len(totals), 1 / len(totals))
    visits, iterations = _solve(lambda x: x - jumps @ x + uniform * x.sum(), jumps, uniform)
    vector = np.maximum(visits, 0) / totals
    return vector / vector.sum(), iterations


def iterate_rewards(rates: sparse.csr_array, leak: Array, reward: Array) -> tuple[Array, float]:
    """Return the mean reward until the chain leaks, and the relative residual."""
    totals = row_sums(rates) + leak
    jumps = jump_chain(rates, totals)
    right = reward / totals
    values = _solve(lambda x: x - jumps @ x, jumps, right)[0]
    return np.maximum(values, 0), float(np.abs(values - jumps @ values - right).max() / right.max())
