"""The regenerative identities of Baccelli et al., section 3, as residuals of a result."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.baccelli.series import service_transform
from impatient.approximations.common.requirements import require_waiting
from impatient.model import InputError, Result, WaitLaw
from impatient.model.errors import brief
from impatient.model.laws.expectation import expect
from impatient.model.numerics.adaptive import Approximate, integrate, pointwise
from impatient.model.numerics.floats import Function
from impatient.model.quantities import positive


class Identity(NamedTuple):
    """Both sides of an identity, and the numerical error of their difference."""

    left: float
    right: float
    error: float

    @property
    def residual(self) -> float:
        """Left minus right; 0 if both are infinite."""
        return 0.0 if self.left == self.right else self.left - self.right


def average(
    law: WaitLaw, function: Function, variation: float, budget: int = 200, kinks: ArrayLike = ()
) -> Approximate:
    """Return the mean of a function of a wait; `variation` is how much the function varies in all."""
    at_zero = law.cdf(0) * function(np.zeros(1))[0]
    edges = np.append(0, law.quantile(1 - law.sf(0) * np.array([0.999, 0.9, 0.6, 0.3, 0.1, 1e-2, 1e-4, 1e-6, 1e-9])))
    edges = np.append(edges, np.minimum(kinks, edges[-1]))
    found = integrate(function, edges[np.isfinite(edges)], law.sf, rtol=1e-8, budget=budget)
    return Approximate(at_zero + found.value, found.error + (law.error + 2e-9) * variation)


def _idle_share(result: Result) -> Approximate:
    """Return V(0) as lambda times the mean time that a gap outlasts the work, from the laws of the waits."""
    queue, gap = result.queue, result.queue.arrival
    kinks = gap.atoms[0][:8]
    unserved = average(result.offered_wait, gap.excess, gap.mean, kinks=kinks)
    change = Approximate(0.0, 0.0)
    if result.wait_served is not None:
        after = pointwise(lambda w: expect(queue.service, lambda s: gap.excess(w + s), rtol=1e-9, budget=100))
        change = average(result.wait_served, lambda w: after(w) - gap.excess(w), 2 * gap.mean, 60, kinks)
    share = unserved.value + (1 - result.loss_probability) * change.value
    return Approximate(
        share / gap.mean, (unserved.error + change.error) / gap.mean + result.error["loss_probability"] + 1e-8
    )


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
    require_waiting(queue, "the identities")
    z, service = 1 / queue.service.mean if z is None else positive("z", z), queue.service
    (idle, error), served, found = _idle_share(result), 1 - result.loss_probability, {}
    error += queue.load * result.error["loss_probability"]
    if result.p_no_wait > 1e-290 and result.mean_busy_period is not None:
        cycle = queue.arrival.mean / result.p_no_wait
        cycle_error = cycle * (error + result.error["p_no_wait"] / result.p_no_wait)
        found["3.4"] = Identity(result.mean_busy_period + idle * cycle, cycle, cycle_error)
        found["3.5"] = Identity(cycle * (1 - idle), served / result.p_no_wait * service.mean, cycle_error)
    found["3.8"] = Identity(served * queue.load, 1 - idle, error)
    if result.wait_served is not None:
        virtual, waits = (
            average(law, lambda w: np.exp(-z * w), 1.0) for law in (result.virtual_wait, result.wait_served)
        )
        factor = served * service_transform(queue, z)
        found["3.11"] = Identity(
            virtual.value, idle + factor * waits.value, error + virtual.error + factor * waits.error
        )
        mean = served * queue.load * (result.wait_served.mean + service.moment(2) / (2 * service.mean))
        spread = (error + 10 * result.virtual_wait.error) * mean + result.error["mean_wait_served"]
        found["mean"] = Identity(result.virtual_wait.mean, mean, spread if mean < math.inf else 0.0)
    return found
