"""Adaptive integration: split the panels on which a pair of rules disagrees, worst first.

scipy's integrators take one panel at a time. Here every round evaluates all open panels in one
call, which is far quicker for integrands written in numpy, and the final edges are returned.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.numerics.floats import TINY, Array, Function
from impatient.model.numerics.quadrature import Pair, clenshaw_curtis_pair

# A panel is never split below 2^-48 of its first width, where its nodes would soon coincide.
_MAX_HALVINGS = 48


class Approximate(NamedTuple):
    """A value and an estimate of its absolute error."""

    value: float
    error: float


class Subdivision(NamedTuple):
    """The outcome of adaptive integration, with one entry per integrand."""

    edges: Array
    high: Array  # the integrals by the high rule
    low: Array
    error: Array  # the rules' differences, summed over the panels without cancellation


def subdivide(
    pair: Pair,
    edges: ArrayLike,
    *,
    rtol: float | Array = 0.0,
    atol: float = TINY,
    noise: float = 0.0,
    pieces: int,
    budget: int,
) -> Subdivision:
    """Integrate from the first edge to the last.

    Parameters
    ----------
    pair : Pair
        The rules and the integrands.
    edges : array_like
        The first panels. They must be fine enough that no peak hides inside one.
    rtol, atol, noise : float
        On each panel the rules may differ by ``rtol * |whole integral| + atol + noise * width``.
        `rtol` may be a column, with a row for each integrand.
    pieces : int
        The number of parts into which a panel is split.
    budget : int
        The most panels to add. Each round spends at most half of what is left.
    """
    found = [np.unique(edges)]
    left = found[0][:-1]
    right = found[0][1:]
    sums: Any = np.zeros((3, 1))
    for rounds_left in reversed(range(int(_MAX_HALVINGS / math.log2(pieces)))):
        if not left.size:
            break
        high, low = map(np.atleast_2d, pair(left, right))
        misses = np.abs(high - low)
        whole = np.abs(sums[0]) + np.abs(high).sum(axis=1)
        allowed = rtol * whole[:, None] + atol + noise * (right - left)
        excess = (misses / allowed).max(axis=0)
        affordable = budget // (2 * pieces) if rounds_left else 0
        split = np.argsort(-excess)[: min(np.count_nonzero(excess > 1), affordable)]
        sums = sums + np.delete([high, low, misses], split, axis=2).sum(axis=2)
        budget -= pieces * len(split)
        parts = left[split, None] + np.outer((right - left)[split], np.linspace(0, 1, pieces + 1))
        found.append(parts[:, 1:-1].ravel())
        left = parts[:, :-1].ravel()
        right = parts[:, 1:].ravel()
    return Subdivision(np.unique(np.concatenate(found)), *sums)


def integrate(
    function: Function,
    edges: ArrayLike,
    survival: Function | None = None,
    *,
    rtol: float = 1e-11,
    budget: int = 2000,
) -> Approximate:
    """Return the integral of a function with kinks and jumps, against -d survival if that is given."""
    found = subdivide(clenshaw_curtis_pair(function, survival), edges, rtol=rtol, pieces=4, budget=budget)
    return Approximate(float(found.high[0]), float(found.error[0]))


def pointwise(function: Callable[[float], Approximate]) -> Function:
    """Return a function of arrays, from one that integrates for a single point."""
    return lambda x: np.array([function(point).value for point in x.tolist()])
