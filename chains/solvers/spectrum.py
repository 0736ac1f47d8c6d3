"""The spectral gap: the rate at which a chain forgets its start.

A drift makes the eigenvalues of P very sensitive. So they are taken from D P / D, with D the square root of the
stationary vector, which has the same eigenvalues and is symmetric if the chain is reversible.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from impatient.chains.matrices import generator_of
from impatient.model.numerics.floats import UNDERFLOW, Array

# Up to this many states all the eigenvalues are found, in about a second.
_MAX_DENSE = 1000
# Enough for the leading eigenvalue, a complex pair and one more; and a short effort, since there is a fallback.
_ARNOLDI = {"k": 4, "ncv": 40, "maxiter": 60}
# The fallback looks this far outside the spectrum, relative to the largest rate, for this many eigenvalues.
_SHIFT = 1e-10
_NEAREST = 6


def _rescaled(entries: sparse.coo_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array((entries.data * factors, (entries.row, entries.col)), shape=entries.shape)


def _balanced_along_tree(matrix: sparse.csr_array) -> sparse.csr_array:
    """Balance by the ratios of opposite rates, which still give the scale where the probabilities underflow."""
    back = matrix.T.tocsr()
    order, parents = breadth_first_order(sparse.csr_matrix(abs(matrix.multiply(back))), 0, directed=False)
    if len(order) < matrix.shape[0]:
        return matrix
    children = order[1:]
    steps = np.log(matrix[parents[children], children] / back[parents[children], children])
    logs = np.zeros(len(order))
    for state, step in zip(children, steps):
        logs[state] = logs[parents[state]] + step
    entries = matrix.tocoo()
    with np.errstate(over="ignore"):
        balanced = _rescaled(entries, np.exp((logs[entries.row] - logs[entries.col]) / 2))
    return balanced if np.abs(balanced.data).sum() <= np.abs(entries.data).sum() else matrix


def _balanced(matrix: sparse.csr_array, stationary: Array) -> sparse.csr_array:
    if stationary.min() <= UNDERFLOW:
        return _balanced_along_tree(matrix)
    entries = matrix.tocoo()
    return _rescaled(entries, np.sqrt(stationary[entries.row] / stationary[entries.col]))


def _outer_eigenvalues(matrix: sparse.csr_array, balanced: sparse.csr_array, continuous: bool) -> Array:
    common = {"v0": np.cos(np.arange(matrix.shape[0])), "return_eigenvectors": False}
    with suppress(ArpackNoConvergence):
        return eigs(balanced, which="LR" if continuous else "LM", **_ARNOLDI, **common)
    # The eigenvalues crowd the ends of the spectrum, so look just outside each end.
    shift = _SHIFT * -generator_of(matrix).diagonal().min()
    ends = [shift] if continuous else [1 + shift]
    if not continuous and matrix.diagonal().min() < 0.5:
        # Otherwise no eigenvalue has a negative real part (Gershgorin).
        ends.append(-1 - shift)
    return np.concatenate([eigs(sparse.csc_array(balanced), _NEAREST, sigma=end, **common) for end in ends])


def spectral_gap(matrix: sparse.csr_array, stationary: Array, continuous: bool) -> float:
    """Return the gap of an aperiodic chain with one recurrent class."""
    if matrix.shape[0] == 1:
        return math.inf if continuous else 1.0
    balanced = _balanced(matrix, stationary)
    if matrix.shape[0] <= _MAX_DENSE:
        values = np.linalg.eigvals(balanced.toarray())
    else:
        values = _outer_eigenvalues(matrix, balanced, continuous)
    leading = 0.0 if continuous else 1.0
    others = np.delete(values, np.argmin(np.abs(values - leading)))
    gap = -others.real.max() if continuous else 1 - np.abs(others).max()
    return max(float(gap), 0.0)
