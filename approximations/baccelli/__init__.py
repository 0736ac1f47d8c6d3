"""Baccelli, Boyer and Hebuterne (1984): GI/GI/1+GI under the wait rule.

A and B are the cdfs of the gap and the service, G the survival function of the patience, W the law of
the workload that arrivals find and V its time average. The paper lets ties leave; these functions follow
the queue's own tie rule. Misprints are corrected; docs/papers.md lists them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.baccelli.regenerative import Identity, identities
from impatient.approximations.baccelli.series import SeriesSum, erlang_series, exponential_series
from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_poisson, require_waiting
from impatient.approximations.common.volterra import Volterra, levels_of
from impatient.discretize.decay import estimate_decay, workload_range
from impatient.discretize.lattice.transient import cdf_after
from impatient.model import Deterministic, Queue, as_law
from impatient.model.laws.expectation import expect
from impatient.model.quantities import shaped, whole
from impatient.model.steady_state import is_stable

__all__ = [
    "Identity",
    "SeriesSum",
    "VolterraSolution",
    "drift_bound",
    "erlang_series",
    "exponential_series",
    "identities",
    "mean_next_workload",
    "resolvent_series",
    "transient_cdf",
    "volterra",
    "workload_cdf",
    "workload_density",
]


class VolterraSolution(NamedTuple):
    """V(0) by (4.14), the measures that follow from it, and their relative error."""

    p_no_wait: float
    loss_probability: float
    mean_offered_wait: float
    mean_busy_period: float
    error: float


def transient_cdf(queue: Queue, n: int, x: ArrayLike, start: Any = 0.0) -> Any:
    """Return W_n(x), the cdf of the workload that arrival n finds, by (2.3).

    It holds for unstable queues too, and the other rules use their own kernels.

    Parameters
    ----------
    queue : Queue
        With one server.
    n : int
        The number of arrivals since the start.
    x : array_like
        Workloads.
    start : float or law
        The workload that arrival 0 finds, or its law.
    """
    require_waiting(queue.replace(rule="wait"), "transient_cdf")
    n, points = whole("n", n, 0), levels_of("x", x)
    if isinstance(start, int | float | np.number):
        start = queue.in_own_unit(Deterministic(float(start)))
    start = as_law(start, "start")
    if n == 0:
        return start.cdf(points)
    gap = queue.arrival
    drained = n * gap.mean + gap.reach(1e-11 / n) + (8 * math.sqrt(n * gap.var) if gap.var < math.inf else n * gap.mean)
    top = points.max(initial=0) + min(drained, n * gap.support[1])
    if is_stable(queue):
        top = min(top, max(start.reach(1e-11) + workload_range(queue, 1e-11), gap.mean))
    values, error = cdf_after(queue, start, n, points.ravel(), top)
    warn_if_rough("W_n", error)
    return shaped(values, points)


def mean_next_workload(queue: Queue, x: float) -> float:
    """Return E[w_1 | w_0 = x], from the proof of Lemma 2."""
    require_waiting(queue, "mean_next_workload")
    gap, x = queue.arrival, float(levels_of("x", x))
    raised = x + queue.service.mean - expect(queue.service, lambda s: gap.limited_mean(x + s)).value
    return float(queue.leaves(x) * gap.deficit(x) + queue.stays(x) * raised)


def drift_bound(queue: Queue, x: ArrayLike) -> Any:
    """Return Lemma 2's upper bound on E[w_1 - w_0 | w_0 = x]. It holds under every rule."""
    require_waiting(queue.replace(rule="wait"), "drift_bound")
    return queue.service.mean * queue.stays(x) - queue.arrival.limited_mean(x)


def volterra(queue: Queue) -> VolterraSolution:
    """Solve M/GI/1+GI by the Volterra equation (4.8)-(4.14).

    Integrating the equation gives the total mass and the mean from the part that finite patience
    affects, so a heavy tail of the service needs no long range.
    """
    require_waiting(queue, "the Volterra equation")
    require_poisson(queue, "the Volterra equation")
    load, forever, service = queue.load, queue.patience_law.p_infinite, queue.service
    end = (
        min(estimate_decay(queue, 1e-13).patience_horizon(-30), queue.patience_law.reach(1e-14)) if forever < 1 else 0.0
    )
    (mass, moment), error = Volterra(queue, end).impatient_moments()
    served = (mass + forever) / (1 - load * forever)
    idle = 1 / (1 + load * served)
    mean = load * (moment + served * service.moment(2) / (2 * service.mean)) / (1 - load * forever)
    return VolterraSolution(
        float(idle),
        max(float(1 - idle * served), 0.0),
        float(idle * mean),
        float(served * service.mean),
        3 * error + 1e-12,
    )


def _evaluate(queue: Queue, x: ArrayLike, pick: Callable[[Volterra], Any], terms: int | None = None) -> Any:
    require_waiting(queue, "the Volterra equation")
    require_poisson(queue, "the Volterra equation")
    points = levels_of("x", x)
    values, error = pick(Volterra(queue, points.max(initial=0), terms)).at(points.ravel())
    warn_if_rough("the Volterra equation", error)
    return shaped(np.maximum(values, 0), points)


def workload_density(queue: Queue, x: ArrayLike) -> Any:
    """Return the density v(x) of the workload of M/GI/1+GI, (4.8)."""
    return _evaluate(queue, x, lambda solution: solution.density) * volterra(queue).p_no_wait


def workload_cdf(queue: Queue, x: ArrayLike) -> Any:
    """Return V(x), which under Poisson arrivals is also W(x), from (4.8)."""
    return np.minimum(_evaluate(queue, x, lambda solution: solution.cumulative) * volterra(queue).p_no_wait, 1)


def resolvent_series(queue: Queue, x: ArrayLike, terms: int) -> Any:
    """Return the series (4.13) for v(x) / V(0), up to the iterated kernel number `terms`."""
    return _evaluate(queue, x, lambda solution: solution.density, whole("terms", terms, 0, 1000))
