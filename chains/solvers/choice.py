"""The choice of a solver for stationary vectors and for rewards until absorption."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from impatient.chains.matrices import row_sums
from impatient.chains.solvers.independent_sets import eliminate_independent_sets
from impatient.chains.solvers.iterative import iterate_rewards, iterate_stationary
from impatient.chains.solvers.ordering import Ordering, choose_ordering
from impatient.chains.solvers.reduction import reduce_rewards, reduce_stationary
from impatient.chains.solvers.trees import is_tree, tree_stationary
from impatient.model.errors import AccuracyWarning, OutOfReachError
from impatient.model.numerics.floats import TINY, Array

# State reduction is used up to this many multiplications, under a minute's worth, and stored numbers, 1.6 GB.
MAX_WORK = 1e11
MAX_STORED = 2e8
# Independent sets pay at these sizes, if the front holds this share of the states. Set by trial on random chains.
_INDEPENDENT_SET_SIZES = range(501, 30_000)
_WIDE_FRONT = 1 / 8
# A larger residual from the iteration is worth a warning.
_MAX_RESIDUAL = 1e-9


@dataclass(frozen=True)
class Stationary:
    """A stationary vector and how it was found.

    Attributes
    ----------
    vector : ndarray
        The probabilities.
    method : {"product", "reduction", "iterative"}
        The first two keep the relative accuracy of every entry; the last does not.
    residual : float
        The sum over the states of |flow in - flow out|, divided by the total flow.
    iterations : int
        Zero unless the method is iterative.
    """

    vector: Array
    method: str
    residual: float
    iterations: int = 0


def _affordable(ordering: Ordering) -> bool:
    return ordering.work <= MAX_WORK and ordering.fronts.sum() <= MAX_STORED


def _reduce(rates: sparse.csr_array) -> Array | None:
    """Return the stationary vector by state reduction, or None if that costs too much."""
    n = rates.shape[0]
    ordering = choose_ordering(rates)
    if n in _INDEPENDENT_SET_SIZES and ordering.fronts.mean() > _WIDE_FRONT * n:
        core, restore = eliminate_independent_sets(rates)
        core_ordering = choose_ordering(core)
        if core_ordering.work < ordering.work:
            return restore(reduce_stationary(core, core_ordering)) if _affordable(core_ordering) else None
    return reduce_stationary(rates, ordering) if _affordable(ordering) else None


def _warn_unconverged(residual: float) -> None:
    if not residual < _MAX_RESIDUAL:
        message = f"the chain is too large to factor, and the iteration stopped at a residual of {residual:.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def _with_residual(rates: sparse.csr_array, vector: Array, method: str, iterations: int = 0) -> Stationary:
    outflow = vector * row_sums(rates)
    residual = float(np.abs(vector @ rates - outflow).sum() / max(outflow.sum(), TINY))
    return Stationary(vector, method, residual, iterations)


def solve_irreducible(rates: sparse.csr_array, method: str = "auto") -> Stationary:
    """Return the stationary vector of an irreducible chain, given its rates off the diagonal."""
    if rates.shape[0] == 1:
        return Stationary(np.ones(1), "product", 0.0)
    if method != "iterative":
        if is_tree(rates):
            return _with_residual(rates, tree_stationary(rates), "product")
        if (vector := _reduce(rates)) is not None:
            return _with_residual(rates, vector, "reduction")
    if method == "direct":
        raise OutOfReachError(f"the chain's {rates.shape[0]:,} states are too entangled to factor; use method='auto'")
    vector, iterations = iterate_stationary(rates)
    found = _with_residual(rates, vector, "iterative", iterations)
    _warn_unconverged(found.residual)
    return found


def solve_rewards(rates: sparse.csr_array, leak: Array, reward: Array) -> Array:
    """Return the mean reward from each state of a chain that is sure to leak."""
    if not reward.any():
        return np.zeros(len(reward))
    ordering = choose_ordering(rates)
    if _affordable(ordering):
        return reduce_rewards(rates, ordering, leak, reward)
    values, residual = iterate_rewards(rates, leak, reward)
    _warn_unconverged(residual)
    return values
