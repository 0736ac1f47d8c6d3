"""Baccelli et al., section 2: the recursion w' = (w + s 1{w <= g} - t)+, its transient law and its drift."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import SINGLE_SERVER, SINGLE_WAIT, workload_points
from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE
from impatient.discretize.lattice.transient import cdf_after
from impatient.model import Deterministic, Law, Queue
from impatient.model.laws.expectation import expect
from impatient.model.laws.text import independent_law
from impatient.model.quantities import shaped, whole
from impatient.model.steady_state import is_stable

# The probability that the lattice's range may leave out, below the eight digits that it gives.
_NEGLECTED = 1e-11
# A sum of gaps stays within this many standard deviations of its mean, apart from its one longest gap.
_DEVIATIONS = 8


def _longest_drain(gap: Law, n: int) -> float:
    """Return a time that n gaps together hardly ever exceed."""
    spread = _DEVIATIONS * math.sqrt(n * gap.var) if gap.var < math.inf else n * gap.mean
    return min(n * gap.mean + gap.reach(_NEGLECTED / n) + spread, n * gap.support[1])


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
    KERNEL_SCOPE.require(queue, "transient_cdf")
    n = whole("n", n, 0)
    points = workload_points("x", x)
    if isinstance(start, int | float | np.number):
        start = queue.in_own_unit(Deterministic(float(start)))
    start = independent_law(start, "start")
    if n == 0:
        return start.cdf(points)
    top = points.max(initial=0) + _longest_drain(queue.arrival, n)
    if is_stable(queue):
        top = min(top, max(start.reach(_NEGLECTED) + workload_range(queue, _NEGLECTED), queue.arrival.mean))
    values, error = cdf_after(queue, start, n, points.ravel(), top)
    warn_if_rough("W_n", error)
    return shaped(values, points)


def mean_next_workload(queue: Queue, x: float) -> float:
    """Return E[w_1 | w_0 = x], from the proof of Lemma 2."""
    SINGLE_WAIT.require(queue, "mean_next_workload")
    gap = queue.arrival
    x = float(workload_points("x", x))
    if_served = x + queue.service.mean - expect(queue.service, lambda s: gap.limited_mean(x + s)).value
    return float(queue.leaves(x) * gap.deficit(x) + queue.stays(x) * if_served)


def drift_bound(queue: Queue, x: ArrayLike) -> Any:
    """Return Lemma 2's upper bound on E[w_1 - w_0 | w_0 = x]. It holds under every rule."""
    SINGLE_SERVER.require(queue, "drift_bound")
    return queue.service.mean * queue.stays(x) - queue.arrival.limited_mean(x)
