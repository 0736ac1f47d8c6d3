"""The choice of a solver for stationary vectors and for rewards until absorption."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from impatient.chains.matrices import row_sums
from impatient.chains.solvers.independent_sets import thin
from impatient.chains.solvers.iterative import iterate_rewards, iterate_stationary
from impatient.chains.solvers.ordering import Ordering, choose_ordering
from impatient.chains.solvers.reduction import reduce_rewards, reduce_stationary
from impatient.chains.solvers.trees import is_tree, tree_stationary
from impatient.model.errors import AccuracyWarning, OutOfReachError
from impatient.model.quantities import Array

__all__ = ["Stationary"]

MAX_WORK = 1e11
MAX_STORED = 2e8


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


def _affordable(plan: Ordering) -> bool:
    return plan.work <= MAX_WORK and plan.fronts.sum() <= MAX_STORED


def _reduce(rates: sparse.csr_array) -> Array | None:
    """Return the stationary vector by state reduction, or None if that costs too much."""
    plan, n = choose_ordering(rates), rates.shape[0]
    if 500 < n < 30_000 and plan.fronts.mean() > n / 8:
        core, restore = thin(rates)
        if (core_plan := choose_ordering(core)).work < plan.work:
            return restore(reduce_stationary(core, core_plan)) if _affordable(core_plan) else None
    return reduce_stationary(rates, plan) if _affordable(plan) else None


def _warn_unconverged(residual: float) -> None:
    if not residual < 1e-9:
        message = f"the chain is too large to factor, and the iteration stopped at a residual of {residual:.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def solve_irreducible(rates: sparse.csr_array, method: str = "auto") -> Stationary:
    """Return the stationary vector of an irreducible chain, given its rates off the diagonal."""
    if rates.shape[0] == 1:
        return Stationary(np.ones(1), "product", 0.0)
    iterations = 0
    if method != "iterative" and is_tree(rates):
        vector, used = tree_stationary(rates), "product"
    elif method != "iterative" and (reduced := _reduce(rates)) is not None:
        vector, used = reduced, "reduction"
    elif method == "direct":
        raise OutOfReachError(f"the chain's {rates.shape[0]:,} states are too entangled to factor; use method='auto'")
    else:
        (vector, iterations), used = iterate_stationary(rates), "iterative"
    outflow = vector * row_sums(rates)
    residual = float(np.abs(vector @ rates - outflow).sum() / max(outflow.sum(), 1e-300))
    if used == "iterative":
        _warn_unconverged(residual)
    return Stationary(vector, used, residual, iterations)


def solve_rewards(rates: sparse.csr_array, leak: Array, reward: Array) -> Array:
    """Return the mean reward from each state of a chain that is sure to leak."""
    if not reward.any():
        return np.zeros(len(reward))
    if _affordable(plan := choose_ordering(rates)):
        return reduce_rewards(rates, plan, leak, reward)
    values, residual = iterate_rewards(rates, leak, reward)
    _warn_unconverged(residual)
    return values
