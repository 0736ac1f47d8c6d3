"""Decreasing sequences and functions, such as survival functions."""

import numpy as np

from impatient.model.numerics.floats import Array, Function

# Non-negative doubles are ordered like their bits, so this many halvings find one exactly.
_BITS = 63


def tail_sums(values: Array) -> Array:
    """Return the sums of ``values[i:]``, adding the far end first."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def count_above(values: Array, level: float) -> int:
    """Return the index at which decreasing values first reach a level, or the last index if they never do."""
    return min(int(np.count_nonzero(values > level)), len(values) - 1)


def first_below(function: Function, levels: Array) -> Array:
    """Return the least x >= 0 with ``function(x) <= level``, by bisection on the bits of x."""
    low = np.full(levels.shape, -1, dtype=np.int64)
    high = np.full(levels.shape, np.inf).view(np.int64)
    with np.errstate(all="ignore"):
        for _ in range(_BITS):
            middle = np.maximum(low + (high - low) // 2, 0)
            below = function(middle.view(float)) <= levels
            low = np.where(below, low, middle)
            high = np.where(below, middle, high)
    return high.view(float)
