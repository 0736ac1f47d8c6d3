"""Gauss-Legendre panels, and inversion of a decreasing function."""

from collections.abc import Callable
from functools import cache

import numpy as np

from impatient.model.quantities import Array


@cache
def _rule(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panels(left: Array, right: Array, order: int = 10) -> tuple[Array, Array]:
    """Return nodes and weights, each of shape (intervals, order)."""
    nodes, weights = _rule(order)
    width = (right - left)[:, None]
    return left[:, None] + width * nodes, width * weights


def tail_sums(values: Array) -> Array:
    """Return the sums of ``values[i:]``, adding the far end first."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def first_below(function: Callable[[Array], Array], levels: Array) -> Array:
    """Return the least x >= 0 with ``function(x) <= level``, by bisection on the bits of x."""
    low = np.full(levels.shape, -1, dtype=np.int64)
    high = np.full(levels.shape, np.inf).view(np.int64)
    with np.errstate(all="ignore"):
        for _ in range(63):
            middle = np.maximum(low + (high - low) // 2, 0)
            below = function(middle.view(float)) <= levels
            low, high = np.where(below, low, middle), np.where(below, middle, high)
    return high.view(float)
