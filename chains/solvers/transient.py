"""The law of a chain after a number of steps or a time, and the rate at which it settles."""

import math

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from impatient.chains.matrices import generator_of
from impatient.model.errors import OutOfReachError
from impatient.model.quantities import Array

SMALL = 1000
MAX_WORK = 5e10


def poisson_weights(mean: float, counts: Array) -> Array:
    """Return P(Z = k) for a Poisson variable Z."""
    return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))


def _require_affordable(matrix: sparse.csr_array, steps: float) -> None:
    if steps * (matrix.nnz + 3000) > MAX_WORK:
        raise OutOfReachError(
            f"{steps:.3g} steps of {matrix.shape[0]:,} states take too long; use stationary() or fewer"
        )


def after_steps(matrix: sparse.csr_array, start: Array, steps: int) -> Array:
    """Return start P^steps."""
    n = matrix.shape[0]
    if n <= SMALL and steps * (matrix.nnz + 3000) > n**3 * math.log2(steps + 2):
        power = matrix @ np.eye(n)
        while steps:
            start = start @ power if steps & 1 else start
            power, steps = power @ power, steps >> 1
            power /= power.sum(axis=1, keepdims=True)
    _require_affordable(matrix, steps)
    forward = matrix.T.tocsr()
    for _ in range(steps):
        start = forward @ start
    return start / start.sum()


def after_time(generator: sparse.csr_array, start: Array, time: float) -> Array:
    """Return start exp(Q time) by uniformization, which adds only non-negative terms."""
    rate = -generator.diagonal().min()
    if rate * time == 0:
        return start
    matrix = sparse.csr_array(sparse.eye_array(generator.shape[0]) + generator / rate)
    mean = rate * time
    if generator.shape[0] <= SMALL and mean > 1e5:
        pieces = math.ceil(mean)
        short = _poisson_mixture(matrix, np.eye(generator.shape[0]), mean / pieces).T
        return after_steps(sparse.csr_array(short), start, pieces)
    _require_affordable(matrix, mean)
    return _poisson_mixture(matrix, start, mean)


def _poisson_mixture(matrix: sparse.csr_array, columns: Array, mean: float) -> Array:
    forward, total = matrix.T.tocsr(), np.zeros(columns.shape)
    for weight in poisson_weights(mean, np.arange(int(mean + 10 * math.sqrt(mean) + 30))):
        total += weight * columns
        columns = forward @ columns
    return total / total.sum(axis=0)


def _balanced(matrix: sparse.csr_array, stationary: Array) -> sparse.csr_array:
    """Return a similar matrix that is nearer to symmetric: a drift ruins the eigenvalues of the original."""
    entries, back = matrix.tocoo(), matrix.T.tocsr()
    if stationary.min() > 1e-290:
        data = entries.data * np.sqrt(stationary[entries.row] / stationary[entries.col])
        return sparse.csr_array((data, (entries.row, entries.col)), shape=matrix.shape)
    # Where the probabilities underflow, the ratios of opposite rates still give the scale.
    order, parents = breadth_first_order(sparse.csr_matrix(abs(matrix.multiply(back))), 0, directed=False)
    if len(order) < matrix.shape[0]:
        return matrix
    steps = np.log(matrix[parents[order[1:]], order[1:]] / back[parents[order[1:]], order[1:]])
    logs = np.zeros(len(order))
    for state, step in zip(order[1:], steps):
        logs[state] = logs[parents[state]] + step
    with np.errstate(over="ignore"):
        data = entries.data * np.exp((logs[entries.row] - logs[entries.col]) / 2)
    better = np.abs(data).sum() <= np.abs(entries.data).sum()
    return sparse.csr_array((data, (entries.row, entries.col)), shape=matrix.shape) if better else matrix


def spectral_gap(matrix: sparse.csr_array, stationary: Array, continuous: bool) -> float:
    """Return the gap of an aperiodic chain with one recurrent class."""
    n, lead = matrix.shape[0], 0.0 if continuous else 1.0
    if n == 1:
        return math.inf if continuous else 1.0
    balanced = _balanced(matrix, stationary)
    if n <= SMALL:
        values = np.linalg.eigvals(balanced @ np.eye(n))
    else:
        start = np.cos(np.arange(n))
        try:
            values = eigs(
                balanced, 4, which="LR" if continuous else "LM", v0=start, ncv=40, maxiter=60, return_eigenvectors=False
            )
        except ArpackNoConvergence:
            # The eigenvalues crowd the ends of the spectrum, so look just outside each end.
            nudge = 1e-10 * -generator_of(matrix).diagonal().min()
            ends = [nudge] if continuous else [1 + nudge, -1 - nudge]
            found = [
                eigs(sparse.csc_array(balanced), 6, sigma=end, v0=start, return_eigenvectors=False)
                for end in ends[: 1 + (matrix.diagonal().min() < 0.5)]
            ]
            values = np.concatenate(found)
    others = np.delete(values, np.argmin(np.abs(values - lead)))
    return max(float(-others.real.max() if continuous else 1 - np.abs(others).max()), 0.0)
