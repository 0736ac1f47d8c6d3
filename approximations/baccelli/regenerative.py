"""The regenerative identities of Baccelli et al., section 3, as residuals of a result."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.baccelli.series import service_transform
from impatient.approximations.common.requirements import SINGLE_WAIT
from impatient.model import InputError, Result, WaitLaw
from impatient.model.errors import brief
from impatient.model.laws.expectation import expect
from impatient.model.numerics.adaptive import Approximate, integrate, pointwise
from impatient.model.numerics.floats import UNDERFLOW, Array, Function
from impatient.model.quantities import positive

# The identities are checked to about eight digits, which is as far as the laws of the waits are refined.
_RTOL = 1e-8
# Panels end where these shares of those who wait are left. The last share is left out.
_PANEL_TAILS = np.array([0.999, 0.9, 0.6, 0.3, 0.1, 1e-2, 1e-4, 1e-6, 1e-9])
# Budgets of panels. The double integral gets less in each direction, to keep it to a second.
_BUDGET = 200
_OUTER_BUDGET = 60
_INNER_BUDGET = 100
# Panels are also split at this many atoms of the gaps, where the integrands have kinks.
_MAX_KINKS = 8
# The error of a mean is taken to be this many times that of its cdf, relative to the mean.
_MEAN_ERROR = 10


class Identity(NamedTuple):
    """Both sides of an identity, and the numerical error of their difference."""

    left: float
    right: float
    error: float

    @property
    def residual(self) -> float:
        """Left minus right; 0 if both are infinite."""
        return 0.0 if self.left == self.right else self.left - self.right


def _average(law: WaitLaw, function: Function, variation: float, budget: int, kinks: ArrayLike = ()) -> Approximate:
    """Return the mean of a function of a wait; `variation` is how much the function varies in all."""
    at_zero = law.cdf(0) * function(np.zeros(1))[0]
    edges = np.append(0, law.reach(law.tail(0) * _PANEL_TAILS))
    edges = np.append(edges, np.minimum(kinks, edges[-1]))
    found = integrate(function, edges[np.isfinite(edges)], law.tail, rtol=_RTOL, budget=budget)
    return Approximate(at_zero + found.value, found.error + (law.error + 2 * _PANEL_TAILS[-1]) * variation)


def _idle_share(result: Result) -> Approximate:
    """Return V(0) as lambda times the mean time that a gap outlasts the work, from the laws of the waits."""
    queue = result.queue
    gap = queue.arrival
    kinks = gap.atoms[0][:_MAX_KINKS]

    @pointwise
    def idle_after_service(w: float) -> Approximate:
        return expect(queue.service, lambda s: gap.excess(w + s), rtol=_RTOL / 10, budget=_INNER_BUDGET)

    def change_if_served(w: Array) -> Array:
        return idle_after_service(w) - gap.excess(w)

    if_all_lost = _average(result.offered_wait, gap.excess, gap.mean, _BUDGET, kinks)
    change = Approximate(0.0, 0.0)
    if result.wait_served is not None:
        change = _average(result.wait_served, change_if_served, 2 * gap.mean, _OUTER_BUDGET, kinks)
    idle_time = if_all_lost.value + (1 - result.loss_probability) * change.value
    error = (if_all_lost.error + change.error) / gap.mean + result.error["loss_probability"] + _RTOL
    return Approximate(idle_time / gap.mean, error)


def _cycle_identities(result: Result, idle: Approximate) -> dict[str, Identity]:
    if not result.p_no_wait > UNDERFLOW or result.mean_busy_period is None:
        return {}
    cycle = result.queue.arrival.mean / result.p_no_wait
    error = cycle * (idle.error + result.error["p_no_wait"] / result.p_no_wait)
    served_per_cycle = (1 - result.loss_probability) / result.p_no_wait
    return {
        "3.4": Identity(result.mean_busy_period + idle.value * cycle, cycle, error),
        "3.5": Identity(cycle * (1 - idle.value), served_per_cycle * result.queue.service.mean, error),
    }


def _workload_identities(result: Result, idle: Approximate, z: float) -> dict[str, Identity]:
    if result.wait_served is None:
        return {}
    queue = result.queue
    served = 1 - result.loss_probability

    def transform(law: WaitLaw) -> Approximate:
        return _average(law, lambda w: np.exp(-z * w), 1.0, _BUDGET)

    virtual = transform(result.virtual_wait)
    waits = transform(result.wait_served)
    factor = served * service_transform(queue, z)
    transform_error = idle.error + virtual.error + factor * waits.error
    residual_service = queue.service.moment(2) / (2 * queue.service.mean)
    mean = served * queue.load * (result.wait_served.mean + residual_service)
    mean_error = (idle.error + _MEAN_ERROR * result.virtual_wait.error) * mean + result.error["mean_wait_served"]
    return {
        "3.11": Identity(virtual.value, idle.value + factor * waits.value, transform_error),
        "mean": Identity(result.virtual_wait.mean, mean, mean_error if mean < math.inf else 0.0),
    }


def identities(result: Result, z: float | None = None) -> dict[str, Identity]:
    """Return the identities (3.4), (3.5), (3.8) and (3.11), and the formula for the mean workload.

    The idle time is recomputed here from the laws of the waits, so each of them can fail.

    Parameters
    ----------
    result : Result
        From `solve` or `simulate`, for one server under the wait rule.
    z : float, optional
        Where to take the transforms in (3.11); one over the mean service time by default.

    Returns
    -------
    dict
        By the keys "3.4", "3.5", "3.8", "3.11" and "mean". The first two are left out if the queue never empties.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must come from solve() or simulate(), not be {brief(result)}")
    queue = result.queue
    SINGLE_WAIT.require(queue, "the identities")
    z = 1 / queue.service.mean if z is None else positive("z", z)
    idle = _idle_share(result)
    idle = idle._replace(error=idle.error + queue.load * result.error["loss_probability"])
    busy_share = Identity((1 - result.loss_probability) * queue.load, 1 - idle.value, idle.error)
    return _cycle_identities(result, idle) | {"3.8": busy_share} | _workload_identities(result, idle, z)
