"""Daley, (2)-(5): the models that are this queue, its dual, and the integral equation of its wait."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.requirements import require_daley, workload_points
from impatient.model import Deterministic, Law, Queue
from impatient.model.laws.expectation import expect
from impatient.model.numerics.adaptive import Approximate, pointwise
from impatient.model.numerics.floats import Array, Function
from impatient.model.quantities import TIE, shaped
from impatient.model.rules import SOJOURN

# Levels are moved by this share of K, so that an atom that ties with one falls on the intended side.
_TIE_SLACK = 10 * TIE
# Equation (5) is a double integral, checked to eight digits. The budgets of panels keep it to a second.
_OUTER_RTOL = 1e-8
_OUTER_BUDGET = 40
_INNER_RTOL = 1e-9
_INNER_BUDGET = 200


def finite_dam(inflow: Any, demand: Any, capacity: float | str) -> Queue:
    """Return Moran's dam of section 2 as a queue.

    The offered wait is the storage after each release, ``p_no_wait`` the share of years that end dry,
    and ``loss_probability`` the share that overflow. `workload_chain` gives its chain.
    """
    return Queue(demand, inflow, Deterministic(capacity), rule=SOJOURN.name)


def moving_server(spacing: Any, work: Any, length: float | str) -> Queue:
    """Return the server on an assembly line of section 2 as a queue.

    Items are `spacing` apart and take `work` each, between gates `length` apart. The offered wait is the
    distance from the exit gate at which an item is finished, so ``p_no_wait`` is the share that stop the line.
    """
    return Queue(work, spacing, Deterministic(length), rule=SOJOURN.name)


def dual(queue: Queue) -> Queue:
    """Return the queue whose wait is the dual v of (2). Its ``p_no_wait`` is P(w + s >= K)."""
    require_daley(queue, "the dual")
    return queue.replace(arrival=queue.service, service=queue.arrival)


def _sojourn_cdf(cdf: Function, service: Law, slack: float) -> Function:
    """Return the function P(w + s <= level + slack), where w has this cdf."""

    def at(level: float) -> Approximate:
        def below(services: Array) -> Array:
            rest = level + slack - services
            return np.where(rest >= 0, cdf(np.maximum(rest, 0)), 0.0)

        return expect(service, below, upto=level, rtol=_INNER_RTOL, budget=_INNER_BUDGET)

    return pointwise(at)


def dual_cdf(queue: Queue, cdf: Callable[[Array], Array], x: ArrayLike) -> Any:
    """Return V(x) from the cdf W of the queue's wait, by (3). With the dual queue and V it is (4)."""
    limit = require_daley(queue, "the duality")
    points = workload_points("x", x)
    strictly_below = _sojourn_cdf(cdf, queue.service, -_TIE_SLACK * limit)
    return shaped(1 - strictly_below(limit - points.ravel()), points)


def equation_sides(queue: Queue, cdf: Function, x: float) -> tuple[float, Approximate]:
    """Return the two sides of (5) at x."""
    limit = require_daley(queue, "equation (5)")
    slack = _TIE_SLACK * limit
    sojourn_cdf = _sojourn_cdf(cdf, queue.service, slack)

    def after_short_gaps(gaps: Array) -> Array:
        is_short = x + gaps < limit - slack
        values = np.zeros(len(gaps))
        values[is_short] = sojourn_cdf(x + gaps[is_short])
        return values

    short = expect(queue.arrival, after_short_gaps, upto=limit - x, rtol=_OUTER_RTOL, budget=_OUTER_BUDGET)
    right = Approximate(queue.arrival.sf(limit - x - slack) + short.value, short.error + _OUTER_RTOL)
    return float(cdf(np.array([x]))[0]), right


def equation_residual(queue: Queue, cdf: Callable[[Array], Array], x: ArrayLike) -> Any:
    """Return the left side of the integral equation (5) less the right, for a candidate cdf of the wait."""
    points = workload_points("x", x)
    sides = [equation_sides(queue, cdf, level) for level in points.ravel().tolist()]
    return shaped(np.array([left - right.value for left, right in sides]), points)
