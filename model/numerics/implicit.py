"""An L-stable Runge-Kutta step of order 4 for stiff linear equations, with an estimate of its error.

The method is ARK4(3)6L[2]SA of Kennedy and Carpenter (2003). Its first stage is the start of the step, and its last the
end. Each of the others solves y - h GAMMA f(t, y) = known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from impatient.model.numerics.floats import Array

GAMMA = 1 / 4
STAGE_TIMES = np.array([1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
_BELOW_DIAGONAL = [
    np.array([1 / 4]),
    np.array([8611 / 62500, -1743 / 31250]),
    np.array([5012029 / 34652500, -654441 / 2922500, 174375 / 388108]),
    np.array([15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912]),
    np.array([82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211]),
]
_THIRD_ORDER_WEIGHTS = np.array(
    [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920]
)
_ERROR_WEIGHTS = np.append(_BELOW_DIAGONAL[-1], GAMMA) - _THIRD_ORDER_WEIGHTS
# The estimated error grows as this power of the step.
ERROR_ORDER = 4


class TimeStep(NamedTuple):
    """The solution and its slope at the end of a step, and the error of the formula of third order."""

    values: Array
    slope: Array
    error: Array


def implicit_step(solve_stage: Callable[[int, Array], Array], values: Array, slope: Array, length: float) -> TimeStep:
    """Take one step. `solve_stage` maps the number of an implicit stage, and what is known, to its y."""
    slopes = np.empty((len(STAGE_TIMES) + 1, len(values)))
    slopes[0] = slope
    for stage, weights in enumerate(_BELOW_DIAGONAL):
        known = values + length * weights @ slopes[: stage + 1]
        solved = solve_stage(stage, known)
        slopes[stage + 1] = (solved - known) / (length * GAMMA)
    return TimeStep(solved, slopes[-1], length * _ERROR_WEIGHTS @ slopes)
