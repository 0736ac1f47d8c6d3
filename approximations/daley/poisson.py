"""Daley, Theorem 2: M/G/1 with a sojourn limit K has the cdf W(x) = F(x) / F(K).

The alternating series (7) for F loses half a digit per mean service time in K. Its sum solves (9), which
is a renewal equation with positive terms, and that is what is solved here.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_daley, require_poisson, workload_points
from impatient.approximations.common.volterra import Volterra
from impatient.model import Queue
from impatient.model.quantities import TIE, shaped

# The density is read this share of K below it, well outside a tie, to take its limit from below.
_JUST_BELOW = 100 * TIE


class MG1(NamedTuple):
    """Measures of M/G/1 with a sojourn limit, from (7), and their error, relative for the probabilities."""

    p_no_wait: float
    loss_probability: float
    mean_offered_wait: float
    error: float


def _renewal_solution(queue: Queue) -> tuple[float, Volterra]:
    limit = require_daley(queue, "(7)")
    require_poisson(queue, "(7)")
    return limit, Volterra(queue.replace(patience=None), limit)


def mg1(queue: Queue) -> MG1:
    """Solve M/G/1 with a sojourn limit by Theorem 2, through the renewal equation (9) that the series (7) solves."""
    limit, solution = _renewal_solution(queue)
    total = solution.cumulative.at_point(limit)
    area = solution.area.at_point(limit)
    # The density jumps where a service has an atom, and the tie rule chooses the side.
    offset = _JUST_BELOW * limit if queue.ties == "leave" else 0.0
    density = solution.density.at_point(limit - offset)
    mean_error = (total.error * limit + area.error / total.value) / queue.service.mean
    return MG1(
        p_no_wait=1 / total.value,
        loss_probability=min(max(density.value, 0.0) / (queue.arrival_rate * total.value), 1.0),
        mean_offered_wait=max(limit - area.value / total.value, 0.0),
        error=density.error + total.error + mean_error + offset * queue.arrival_rate,
    )


def mg1_cdf(queue: Queue, x: ArrayLike) -> Any:
    """Return W(x) of (7)."""
    limit, solution = _renewal_solution(queue)
    points = workload_points("x", x)
    values, error = solution.cumulative.at(np.append(np.minimum(points, limit), limit))
    warn_if_rough("(7)", error)
    return shaped(np.minimum(values[:-1] / values[-1], 1), points)
