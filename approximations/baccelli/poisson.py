"""Baccelli et al., (4.8)-(4.14): M/GI/1+GI by the Volterra equation for the density of the workload."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_mg1, workload_points
from impatient.approximations.common.volterra import Volterra
from impatient.discretize.decay import estimate_decay
from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.model import Queue
from impatient.model.quantities import shaped, whole
from impatient.model.queue import may_give_up

_WHAT = "the Volterra equation"
# The mass that finite patience affects beyond the range, e^-30 or 1e-13, and the patience that outlasts it.
_NEGLECTED = 1e-13
_LOG_NEGLECTED = -30
_PATIENCE_TAIL = 1e-14
# Each measure combines up to three extrapolated integrals, and their rounding.
_ERROR_FACTOR = 3
_LEAST_ERROR = 1e-12
_MAX_TERMS = 1000


class VolterraSolution(NamedTuple):
    """V(0) by (4.14), the measures that follow from it, and their relative error."""

    p_no_wait: float
    loss_probability: float
    mean_offered_wait: float
    mean_busy_period: float
    error: float


def _horizon(queue: Queue) -> float:
    if not may_give_up(queue):
        return 0.0
    horizon = estimate_decay(queue, _NEGLECTED).patience_horizon(_LOG_NEGLECTED)
    return min(horizon, queue.patience_law.reach(_PATIENCE_TAIL))


def volterra(queue: Queue) -> VolterraSolution:
    """Solve M/GI/1+GI by the Volterra equation (4.8)-(4.14).

    Integrating the equation gives the total mass and the mean from the part that finite patience
    affects, so a heavy tail of the service needs no long range.
    """
    require_mg1(queue, _WHAT)
    service = queue.service
    (mass, moment), error = Volterra(queue, _horizon(queue)).impatient_moments()
    served_per_cycle = (mass + queue.patience_law.p_infinite) / (1 - queue.patient_load)
    idle = 1 / (1 + queue.load * served_per_cycle)
    residual_service = service.moment(2) / (2 * service.mean)
    workload = queue.load * (moment + served_per_cycle * residual_service) / (1 - queue.patient_load)
    return VolterraSolution(
        p_no_wait=float(idle),
        loss_probability=max(float(1 - idle * served_per_cycle), 0.0),
        mean_offered_wait=float(idle * workload),
        mean_busy_period=float(served_per_cycle * service.mean),
        error=_ERROR_FACTOR * error + _LEAST_ERROR,
    )


def _evaluate(queue: Queue, x: ArrayLike, pick: Callable[[Volterra], CellFunction], terms: int | None = None) -> Any:
    require_mg1(queue, _WHAT)
    points = workload_points("x", x)
    values, error = pick(Volterra(queue, points.max(initial=0), terms)).at(points.ravel())
    warn_if_rough(_WHAT, error)
    return shaped(np.maximum(values, 0), points)


def workload_density(queue: Queue, x: ArrayLike) -> Any:
    """Return the density v(x) of the workload of M/GI/1+GI, (4.8)."""
    return _evaluate(queue, x, lambda solution: solution.density) * volterra(queue).p_no_wait


def workload_cdf(queue: Queue, x: ArrayLike) -> Any:
    """Return V(x), which under Poisson arrivals is also W(x), from (4.8)."""
    return np.minimum(_evaluate(queue, x, lambda solution: solution.cumulative) * volterra(queue).p_no_wait, 1)


def resolvent_series(queue: Queue, x: ArrayLike, terms: int) -> Any:
    """Return the series (4.13) for v(x) / V(0), up to the iterated kernel number `terms`."""
    return _evaluate(queue, x, lambda solution: solution.density, whole("terms", terms, 0, _MAX_TERMS))
