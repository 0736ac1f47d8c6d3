"""The length of the next step of a method that marches, from the error of the last."""

# Aim a little below the tolerance, and change the step by a bounded factor.
_SAFETY = 0.85
_LEAST_FACTOR = 0.2
_MOST_FACTOR = 3.0


def step_factor(error_over_tolerance: float, order: int) -> float:
    """Return the factor for the next step's length, if the error grows as a power of the length."""
    if error_over_tolerance <= (_SAFETY / _MOST_FACTOR) ** order:
        return _MOST_FACTOR
    return max(_SAFETY * error_over_tolerance ** (-1 / order), _LEAST_FACTOR)
