"""The law of a chain after a number of steps, or after a time by uniformization."""

import math

import numpy as np
from scipy import sparse

from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.uniformization import poisson_series

# Up to this many states, dense powers of the matrix are affordable.
MAX_DENSE = 1000
# Multiplications that take about a minute.
MAX_WORK = 5e10
# The overhead of one sparse product, in multiplications.
_CALL_COST = 3000
# Beyond this many jumps, squaring a dense matrix is quicker than following each.
_MANY_JUMPS = 1e5


def _stepping_cost(matrix: sparse.csr_array, steps: float) -> float:
    return steps * (matrix.nnz + _CALL_COST)


def _require_affordable(matrix: sparse.csr_array, steps: float) -> None:
    if _stepping_cost(matrix, steps) > MAX_WORK:
        raise OutOfReachError(
            f"{steps:.3g} steps of {matrix.shape[0]:,} states take too long; use stationary() or fewer"
        )


def _by_squaring(power: Array, law: Array, steps: int) -> Array:
    while steps:
        if steps % 2:
            law = law @ power
        steps //= 2
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return law


def after_steps(matrix: sparse.csr_array, start: Array, steps: int) -> Array:
    """Return start P^steps."""
    n = matrix.shape[0]
    law = start
    if n <= MAX_DENSE and _stepping_cost(matrix, steps) > n**3 * math.log2(steps + 2):
        law = _by_squaring(matrix.toarray(), law, steps)
    else:
        _require_affordable(matrix, steps)
        forward = matrix.T.tocsr()
        for _ in range(steps):
            law = forward @ law
    return law / law.sum()


def _poisson_mixture(matrix: sparse.csr_array, columns: Array, mean: float) -> Array:
    forward = matrix.T.tocsr()
    total = np.zeros(columns.shape)
    for weight in poisson_series(mean):
        total += weight * columns
        columns = forward @ columns
    return total / total.sum(axis=0)


def after_time(generator: sparse.csr_array, start: Array, time: float) -> Array:
    """Return start exp(Q time)."""
    n = generator.shape[0]
    rate = -generator.diagonal().min()
    jumps = rate * time
    if jumps == 0:
        return start
    matrix = sparse.csr_array(sparse.eye_array(n) + generator / rate)
    if n <= MAX_DENSE and jumps > _MANY_JUMPS:
        pieces = math.ceil(jumps)
        one_piece = _poisson_mixture(matrix, np.eye(n), jumps / pieces).T
        return after_steps(sparse.csr_array(one_piece), start, pieces)
    _require_affordable(matrix, jumps)
    return _poisson_mixture(matrix, start, jumps)
