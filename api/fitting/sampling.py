"""The 95% half-widths of estimates from a sample of independent customers."""

import math

# A 95% interval reaches this many standard errors to each side, and leaves out this much of each tail.
_STANDARD_ERRORS = 1.96
_TAIL = 0.025


def half_width(mean: float, count: int, scv: float = 1.0) -> float:
    """Return that of the mean of so many values, with this squared coefficient of variation."""
    return _STANDARD_ERRORS * mean * math.sqrt(scv / max(count, 1))


def longer_side(count: int) -> float:
    """Return how far the interval of an exponential mean reaches above it, as a share. Few events skew it."""
    from scipy.special import gammaincinv

    return float(count / gammaincinv(count, _TAIL)) - 1 if count else math.inf
