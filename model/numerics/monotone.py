"""Decreasing sequences and functions, such as survival functions."""

from collections.abc import Callable

import numpy as np

from impatient.model.numerics.floats import TINY, Array, Function

# Non-negative doubles are ordered like their bits, so this many halvings find one exactly.
_BITS = 63
# A single point is bracketed in strides of this factor, and found to this share, which is finer than a tie.
_STRIDE = 4
_ROOT_RTOL = 1e-14
# At a jump, Brent's method may need several steps for each halving.
_MAX_ROOT_STEPS = 400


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


def first_below_in(function: Callable[[float], float], level: float, start: float) -> float:
    """Return the same for one level, from a positive guess, with few calls where the function is smooth."""
    from scipy.optimize import brentq

    if function(0.0) <= level:
        return 0.0
    low = 0.0
    high = start
    while function(high) > level:
        low = high
        high *= _STRIDE
    if high == np.inf:
        return high
    # The function may be flat at the level, or jump past it, so the answer is the least point that was seen to reach
    # it.
    reaching = [high]

    def excess(x: float) -> float:
        value = function(x) - level
        if value <= 0:
            reaching.append(x)
        return value or -TINY

    brentq(excess, low, high, xtol=TINY, rtol=_ROOT_RTOL, maxiter=_MAX_ROOT_STEPS, disp=False)
    return min(reaching)
