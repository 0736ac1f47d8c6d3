"""Daley (1964): GI/G/1 in which the time in the system is limited by a constant K.

The wait follows w' = (min(w + s, K) - t)+, and its dual v = (K - w - s)+ follows the same
recursion with services and gaps exchanged. Misprints are corrected; docs/papers.md lists them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_daley, require_poisson
from impatient.approximations.common.volterra import Volterra, levels_of
from impatient.approximations.daley.erlang import ErlangWait, Roots, ejek1, mek1, theorem3_roots
from impatient.approximations.daley.runs import (
    busy_period_law,
    dual_run_law,
    loss_free_law,
    mm1_busy_generating_function,
    mm1_busy_mean,
)
from impatient.model import Deterministic, Law, Queue
from impatient.model.laws.expectation import expect
from impatient.model.numerics.adaptive import Approximate, pointwise
from impatient.model.numerics.floats import Array, Function
from impatient.model.quantities import TIE, shaped

__all__ = [
    "MG1",
    "ErlangWait",
    "Roots",
    "busy_period_law",
    "dual",
    "dual_cdf",
    "dual_run_law",
    "ejek1",
    "equation_residual",
    "finite_dam",
    "loss_free_law",
    "mek1",
    "mg1",
    "mg1_cdf",
    "mm1_busy_generating_function",
    "mm1_busy_mean",
    "moving_server",
    "theorem3_roots",
]


class MG1(NamedTuple):
    """Measures of M/G/1 with a sojourn limit, from (7), and their error, relative for the probabilities."""

    p_no_wait: float
    loss_probability: float
    mean_offered_wait: float
    error: float


def finite_dam(inflow: Any, demand: Any, capacity: float | str) -> Queue:
    """Return Moran's dam of section 2 as a queue.

    The offered wait is the storage after each release, ``p_no_wait`` the share of years that end dry,
    and ``loss_probability`` the share that overflow. `workload_chain` gives its chain.
    """
    return Queue(demand, inflow, Deterministic(capacity), rule="sojourn")


def moving_server(spacing: Any, work: Any, length: float | str) -> Queue:
    """Return the server on an assembly line of section 2 as a queue.

    Items are `spacing` apart and take `work` each, between gates `length` apart. The offered wait is the
    distance from the exit gate at which an item is finished, so ``p_no_wait`` is the share that stop the line.
    """
    return Queue(work, spacing, Deterministic(length), rule="sojourn")


def dual(queue: Queue) -> Queue:
    """Return the queue whose wait is the dual v of (2). Its ``p_no_wait`` is P(w + s >= K)."""
    require_daley(queue, "the dual")
    return queue.replace(arrival=queue.service, service=queue.arrival)


def _sum_below(cdf: Function, law: Law, level: float, slack: float) -> Approximate:
    """Return P(w + X <= level + slack), where w has this cdf."""

    def below(values: Array) -> Array:
        rest = level + slack - values
        return np.where(rest >= 0, cdf(np.maximum(rest, 0)), 0.0)

    return expect(law, below, upto=level, rtol=1e-9, budget=200)


def dual_cdf(queue: Queue, cdf: Callable[[Array], Array], x: ArrayLike) -> Any:
    """Return V(x) from the cdf W of the queue's wait, by (3). With the dual queue and V it is (4)."""
    limit, points = require_daley(queue, "the duality"), levels_of("x", x)
    return shaped(
        1 - pointwise(lambda level: _sum_below(cdf, queue.service, limit - level, -10 * TIE * limit))(points.ravel()),
        points,
    )


def equation_sides(queue: Queue, cdf: Function, x: float) -> tuple[float, Approximate]:
    """Return the two sides of (5) at x."""
    limit = require_daley(queue, "equation (5)")
    raised, slack = (pointwise(lambda level: _sum_below(cdf, queue.service, level, 10 * TIE * limit)), 10 * TIE * limit)

    def unfilled(gaps: Array) -> Array:
        values, short = np.zeros(len(gaps)), x + gaps < limit - slack
        values[short] = raised(x + gaps[short])
        return values

    inside = expect(queue.arrival, unfilled, upto=limit - x, rtol=1e-8, budget=40)
    return float(cdf(np.array([x]))[0]), Approximate(
        queue.arrival.sf(limit - x - slack) + inside.value, inside.error + 1e-8
    )


def equation_residual(queue: Queue, cdf: Callable[[Array], Array], x: ArrayLike) -> Any:
    """Return the left side of the integral equation (5) less the right, for a candidate cdf of the wait."""
    points = levels_of("x", x)
    sides = [equation_sides(queue, cdf, level) for level in points.ravel().tolist()]
    return shaped(np.array([left - right.value for left, right in sides]), points)


def _unlimited(queue: Queue) -> tuple[float, Volterra]:
    limit = require_daley(queue, "(7)")
    require_poisson(queue, "(7)")
    return limit, Volterra(queue.replace(patience=None), limit)


def mg1(queue: Queue) -> MG1:
    """Solve M/G/1 with a sojourn limit by Theorem 2.

    The alternating series (7) loses half a digit per mean service time in K. Its sum F solves (9), which
    is a renewal equation with positive terms, and that is what is solved here.
    """
    limit, solution = _unlimited(queue)
    ((whole,), error), ((area,), area_error) = (
        function.at(np.array([limit])) for function in (solution.cumulative, solution.area)
    )
    # The density jumps where a service has an atom, so a tie takes its limit from below.
    nudge = 100 * TIE * limit * (queue.ties == "leave")
    (density,), density_error = solution.density.at(np.array([limit - nudge]))
    loss = min(max(density, 0) / (queue.arrival_rate * whole), 1.0)
    mean_error = (error * limit + area_error / whole) / queue.service.mean
    return MG1(
        *map(
            float,
            (
                1 / whole,
                loss,
                max(limit - area / whole, 0),
                density_error + error + mean_error + nudge * queue.arrival_rate,
            ),
        )
    )


def mg1_cdf(queue: Queue, x: ArrayLike) -> Any:
    """Return W(x) of (7)."""
    (limit, solution), points = _unlimited(queue), levels_of("x", x)
    values, error = solution.cumulative.at(np.append(np.minimum(points, limit), limit))
    warn_if_rough("(7)", error)
    return shaped(np.minimum(values[:-1] / values[-1], 1), points)
