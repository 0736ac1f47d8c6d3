"""Diagonal similarities that make the eigenvalues of a chain well conditioned.

A drift makes them very sensitive. The matrix D A / D has the same eigenvalues, and is nearest to normal when its
off-diagonal entries have the least sum (Osborne). Then each row sums to the same as its column, and a reversible
chain is symmetric. The sum is convex in log D, and its Hessian is a graph Laplacian, so Newton's method finds it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from impatient.chains.matrices import generator_of, off_diagonal, row_sums
from impatient.chains.structure import distances
from impatient.model.numerics.floats import ROUNDING, Array

# Sensitivity builds up along paths. A graph of less depth has little of it, and may be costly to factor.
_SHALLOW = 12
# A Newton step cuts the logarithm of a ratio of opposite rates by about 2, so this many reach 1e-50.
_MAX_STEPS = 60
# The steps end when no entry changes by more than this share. A step is halved at most this often.
_SETTLED = 1e-8
_MAX_HALVINGS = 30


def similar(matrix: sparse.csr_array, logs: Array) -> sparse.csr_array:
    """Return D A / D, where D has these logarithms."""
    entries = matrix.tocoo()
    with np.errstate(over="ignore"):
        data = entries.data * np.exp(logs[entries.row] - logs[entries.col])
    return sparse.csr_array((data, (entries.row, entries.col)), shape=matrix.shape)


def _newton_step(rates: sparse.csr_array) -> Array:
    gradient = row_sums(rates) - row_sums(rates.T)
    laplacian = -generator_of(rates + rates.T)
    # The first state is held fixed, and a little damping keeps weak links from making the rest singular.
    hessian = laplacian + ROUNDING * sparse.diags_array(laplacian.diagonal())
    return np.append(0.0, spsolve(sparse.csc_array(hessian[1:, 1:]), -gradient[1:]))


def balanced(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return a balanced matrix that is similar to an irreducible one."""
    rates = off_diagonal(matrix)
    is_deep = distances(rates + rates.T, np.zeros(1, dtype=int)).max() > _SHALLOW
    for _ in range(_MAX_STEPS if is_deep else 0):
        step = _newton_step(rates)
        trials = (similar(rates, step / 2**halvings) for halvings in range(_MAX_HALVINGS))
        better = next((trial for trial in trials if trial.sum() <= rates.sum()), rates)
        is_settled = np.allclose(better.data, rates.data, rtol=_SETTLED, atol=0)
        rates = better
        if is_settled:
            break
    return sparse.csr_array(rates + sparse.diags_array(matrix.diagonal()))
