"""Moyal: construction of a stationary FIFO queue with impatient customers.

Y[alpha] is the stationary solution of Y' = (max(Y, alpha) - xi)+, where xi is the gap. With sigma the service and D
the patience, Y[min] <= S <= W <= Y[sum] and S <= Y[patience], where W is the workload under the wait
rule and S under the sojourn rule. For independent customers the cdf of Y solves

    F(x) = E[F(x + xi) P(alpha <= x + xi)].
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.volterra import levels_of
from impatient.approximations.moyal.paths import coupled_samples, sojourn_recursion, wait_recursion, y_recursion
from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.discretize.lattice.extrapolation.series import error_series
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.projection import project
from impatient.discretize.steps import aligned_step, natural_step
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError, unknown
from impatient.model.laws.expectation import expect, law_edges
from impatient.model.numerics.adaptive import integrate
from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE, shaped
from impatient.model.queue import require_queue
from impatient.model.scope import require_one_server

__all__ = [
    "Bounds",
    "Regeneration",
    "loss_bounds",
    "regeneration",
    "sojourn_recursion",
    "stationary_samples",
    "wait_recursion",
    "y_cdf",
    "y_recursion",
]

ALPHAS = ("min", "sum", "patience")
_MAX_CELLS = 4096


class Regeneration(NamedTuple):
    """Whether Y can be 0.

    For the queue to empty again and again, (8) is necessary. (7) is sufficient, as is (16) under the sojourn rule.
    """

    condition_7: bool
    condition_8: bool
    condition_16: bool


class Bounds(NamedTuple):
    """Bounds on the loss probability, and their numerical error."""

    lower: float
    upper: float
    error: float


def _is_integrable(queue: Queue, alpha: str) -> bool:
    return alpha == "min" or queue.patience_law.mean < math.inf


def _can_vanish(queue: Queue, alpha: str) -> bool:
    """Return whether P(Y = 0) > 0: alpha has a mean, and fits within a gap with positive probability."""
    service, patience = ((law.support[0], law.cdf(law.support[0]) > 0) for law in (queue.service, queue.patience_law))
    both = (service[0] + patience[0], service[1] and patience[1])
    least, is_atom = {
        "sum": both,
        "patience": patience,
        "min": min(service, patience, key=lambda end: (end[0], not end[1])),
    }[alpha]
    gap = queue.arrival.support[1]
    ties = is_atom and least <= gap * (1 + TIE) and gap < math.inf and queue.arrival.sf(gap, inclusive=True) > 0
    return _is_integrable(queue, alpha) and bool(least < gap * (1 - TIE) or ties)


def regeneration(queue: Queue) -> Regeneration:
    """Return which of the conditions (7), (8) and (16) hold, for any number of servers."""
    require_queue(queue)
    return Regeneration(*(_can_vanish(queue, alpha) for alpha in ("sum", "min", "patience")))


def _excess(queue: Queue, alpha: str, x: float) -> float:
    """Return E(alpha - x)+."""
    service, patience = queue.service, queue.patience_law
    if alpha == "patience":
        return patience.excess(x)
    if alpha == "sum":
        short = expect(
            patience, lambda d: np.where(d <= x * (1 + TIE), service.excess(np.maximum(x - d, 0)), 0), upto=x
        )
        return short.value + patience.excess(x) + service.mean * patience.sf(x)
    end = max(service.reach(1e-30), x)
    return integrate(
        lambda u: service.sf(u) * patience.sf(u), np.union1d(law_edges(service, x, end), law_edges(patience, x, end))
    ).value


class _Y:
    """The cdf of Y, or of Y + sigma, on lattices, solved from the top down.

    Above the lattices Y is as under Poisson arrivals, to second order.
    """

    def __init__(self, queue: Queue, alpha: str, plus_service: bool = False) -> None:
        self.plus_service = plus_service
        self.queue, self.alpha, laws = queue, alpha, (queue.arrival, queue.service, queue.patience_law)
        wanted = natural_step(*laws) / 2
        service, patience = (law.reach(1e-12) if law.p_infinite == 0 else math.inf for law in laws[1:])
        reach = {"sum": service + patience, "min": min(service, patience), "patience": patience}[alpha]
        reach += service * plus_service
        finest = min(reach, 4 * wanted * _MAX_CELLS) / _MAX_CELLS
        step = aligned_step(queue, max(wanted, finest), max(wanted / 16, finest))
        grid = whole_grid(step, min(reach, _MAX_CELLS * step) + 8 * step)
        self.top, self.beyond = grid.top * step, queue.arrival_rate * _excess(queue, alpha, grid.top * step)
        if self.beyond > 0.01:
            raise OutOfReachError(f"the patience is too long beside the gaps and services for the law of Y[{alpha}]")
        self.cells = CellFunction(
            step,
            [self._solve(grid.refined(level)) for level in range(5 if grid.top < 1000 else 4)],
            error_series(queue, grid),
        )
        # The stand-in misplaces the mass above the top by about one gap.
        self.error = self.cells.error + self.beyond * min(
            1, 5 * (queue.arrival.mean + math.sqrt(queue.arrival.var)) / self.top
        ) * (not queue.arrival.is_exponential)

    def _solve(self, grid: Grid) -> Array:
        queue, count = self.queue, grid.top
        gap, service, patience = (
            project(law, grid.step, grid.unit, count) for law in (queue.arrival, queue.service, queue.patience_law)
        )
        if self.alpha == "sum":
            fits = np.clip(Convolution(service.weights, count)(patience.below), 0, 1)
        else:
            fits = 1 - patience.above * (service.above if self.alpha == "min" else 1)
        jumps = gap.weights[1 : np.flatnonzero(gap.above > 1e-18).max(initial=0) + 2]
        values, kept = np.empty(count), np.zeros(count + len(jumps))
        outside = gap.above[::-1] * math.exp(-self.beyond)
        for j in reversed(range(count)):
            values[j] = (outside[j] + np.einsum("i,i", jumps, kept[j + 1 : j + 1 + len(jumps)])) / (
                1 - gap.weights[0] * fits[j]
            )
            kept[j] = values[j] * fits[j]
        return Convolution(service.weights, count)(values) if self.plus_service else values

    def __call__(self, x: Array) -> Array:
        values, far = np.zeros(len(x)), x >= self.top
        values[~far] = np.clip(self.cells(np.maximum(x[~far], 0)), 0, 1) * (x[~far] >= 0)
        values[far] = math.exp(-self.beyond / 2)
        return values


def y_cdf(queue: Queue, alpha: str, x: ArrayLike) -> Any:
    """Return P(Y <= x) for independent customers.

    Poisson arrivals have the closed form exp(-lambda E(alpha - x)+).

    Parameters
    ----------
    queue : Queue
    alpha : {"min", "sum", "patience"}
        Whether alpha is min(sigma, D), as in (6); sigma + D, as in (5); or D, as in (15).
    x : array_like
    """
    require_queue(queue)
    if alpha not in ALPHAS:
        raise unknown("alpha", alpha, ALPHAS)
    points = levels_of("x", x)
    flat = points.ravel()
    if not _is_integrable(queue, alpha):
        return shaped(np.zeros(len(flat)), points)
    law = None if queue.arrival.is_exponential else _Y(queue, alpha)
    explicit = flat >= (law.top if law else 0)
    values = law(flat) if law else np.empty(len(flat))
    values[explicit] = [
        math.exp(-queue.arrival_rate * _excess(queue, alpha, level)) for level in flat[explicit].tolist()
    ]
    warn_if_rough("the law of Y", law.error if law else 0.0)
    return shaped(values, points)


def _loss_under(queue: Queue, alpha: str) -> tuple[float, float]:
    """Return the loss if the offered wait were Y, and its error."""
    if not _is_integrable(queue, alpha):
        return 1 - queue.patience_law.p_infinite, 0.0
    law = _Y(queue, alpha, plus_service=queue.rule == "sojourn")
    slack = (1 if queue.ties == "stay" else -1) * 1e-10 * law.top
    served = expect(queue.patience_law, lambda limits: law(limits + slack), rtol=1e-9, budget=400)
    outside = (law.beyond + queue.service.sf(law.top / 2)) * (
        queue.patience_law.sf(law.top) - queue.patience_law.p_infinite
    )
    return min(
        max(1 - queue.patience_law.p_infinite - served.value, 0.0), 1.0
    ), served.error + law.error + outside + 1e-8


def loss_bounds(queue: Queue) -> Bounds:
    """Return the bounds (13) on the loss under the wait rule, or those of section 6 under the sojourn rule.

    They are loose. If the patience has no mean, the upper one is only the share with a finite patience.
    """
    require_one_server(queue, "loss_bounds")
    if queue.rule == "admission":
        raise InputError("Moyal's bounds are for rule='wait' and rule='sojourn', not rule='admission'")
    (lower, first), (upper, second) = (
        _loss_under(queue, alpha) for alpha in ("min", "sum" if queue.rule == "wait" else "patience")
    )
    return Bounds(lower, upper, max(first, second))


def stationary_samples(queue: Queue, size: int, seed: int | None = None) -> Array:
    """Return independent draws of the stationary workload that an arrival finds, with no warm-up bias.

    Each looks back to the latest customer at whom Y is 0, where the queue must have been empty whatever
    came before, and runs forward from there (Theorems 5.1 and 6.2).

    Raises
    ------
    InputError
        If condition (7), or (16) under the other rules, fails, or its event is too rare to find.
    """
    require_one_server(queue, "stationary_samples")
    alpha, condition = ("sum", 7) if queue.rule == "wait" else ("patience", 16)
    if not _can_vanish(queue, alpha):
        raise InputError(
            f"Moyal's condition ({condition}) fails for this queue, so there is no renovating event; use simulate()"
        )
    return coupled_samples(queue, size, seed, float(_Y(queue, alpha)(np.zeros(1))[0]))
