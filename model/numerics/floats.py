"""The range of a double, and the floors and ceilings that keep arithmetic inside it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]

# Stands in for 0 in a divisor or a logarithm. It leaves eight decades before doubles lose digits, at 2e-308.
TINY = 1e-300
HUGE = 1 / TINY
# A probability below this is reported as 0: terms ten decades smaller, which it sums, have been floored at TINY.
UNDERFLOW = 1e-290
# exp overflows at 709.8. Arguments are clipped to plus or minus this.
MAX_EXPONENT = 700
# A few roundings of a number near 1.
ROUNDING = 1e-15


def safe_log(value: float) -> float:
    """Return the logarithm of a value that may have underflowed."""
    return math.log(max(value, TINY))


def product(first: float, second: float) -> float:
    """Multiply, with 0 * inf = 0, as in an expectation over an event of probability 0."""
    return float(first) * float(second) if first and second else 0.0


def ceil_divide(count: int, size: int) -> int:
    """Return count / size rounded up, in whole numbers."""
    return -(-count // size)


def odds_to_shares(log_odds: float) -> tuple[float, float]:
    """Return p and 1 - p from log(p / (1 - p)), each with its own relative accuracy."""
    return float(np.exp(-np.logaddexp(0, -log_odds))), float(np.exp(-np.logaddexp(0, log_odds)))
