"""The law of Moyal's Y[alpha] for independent customers.

Its cdf solves F(x) = E[F(x + xi) P(alpha <= x + xi)], which is marched down lattices from the top.
Above them Y is as under Poisson arrivals, to second order.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import ANY_SERVERS, workload_points
from impatient.approximations.moyal.y_bursts import BurstyYLaw
from impatient.discretize.lattice.extrapolation.error_terms import error_series
from impatient.discretize.lattice.extrapolation.interpolation import CellFunction
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.projection import Projection, project
from impatient.discretize.steps import affordable_step, natural_step
from impatient.model import Queue
from impatient.model.errors import OutOfReachError, require_choice
from impatient.model.laws.expectation import expect, law_edges
from impatient.model.numerics.adaptive import integrate
from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array
from impatient.model.numerics.gmres import dot
from impatient.model.quantities import TIE, shaped
from impatient.model.rules import Rule
from impatient.model.scope import BURSTS, Scope

Y_SCOPE = Scope((*ANY_SERVERS.features, BURSTS), ANY_SERVERS.rules)
ALPHAS = ("min", "sum", "patience")

# The sizes below were set by trial, against the closed form in tests/approximations/moyal.
# The first lattice has at most this many cells, each at most this many times the wanted step, and a few to spare.
_MAX_CELLS = 4096
_MAX_COARSENING = 4
_EXTRA_CELLS = 8
# Five lattices are solved, or four if the first has this many cells.
_LATTICES = 5
_LARGE_LATTICE = 1000
# The tails that are left out: of alpha above the lattice, of the gaps in one step, and of the service in an integral.
_ALPHA_TAIL = 1e-12
_GAP_TAIL = 1e-18
_SERVICE_TAIL = 1e-30
# The most mass above the lattice for which the Poisson stand-in is trusted. It misplaces that by up to this many gaps.
_MAX_BEYOND = 0.01
_MISPLACED_GAPS = 5


def dominating_alpha(rule: Rule) -> str:
    """Return the alpha whose Y bounds the workload from above: the longest that a customer stays."""
    return "patience" if rule.covers_service else "sum"


def has_mean(queue: Queue, alpha: str) -> bool:
    """Return whether alpha is integrable, without which Y is infinite."""
    return alpha == "min" or queue.patience_law.mean < math.inf


def _excess(queue: Queue, alpha: str, x: float) -> float:
    """Return E(alpha - x)+."""
    service = queue.service
    patience = queue.patience_law
    if alpha == "patience":
        return patience.excess(x)
    if alpha == "sum":

        def if_patience_is_short(d: Array) -> Array:
            return np.where(d <= x * (1 + TIE), service.excess(np.maximum(x - d, 0)), 0)

        return expect(patience, if_patience_is_short, upto=x).value + patience.excess(x) + service.mean * patience.sf(x)
    end = max(service.reach(_SERVICE_TAIL), x)
    edges = np.union1d(law_edges(service, x, end), law_edges(patience, x, end))
    return integrate(lambda u: service.sf(u) * patience.sf(u), edges).value


def _first_grid(queue: Queue, alpha: str, plus_service: bool) -> Grid:
    wanted = natural_step(queue.arrival, queue.service, queue.patience_law) / 2
    service = queue.service.reach(_ALPHA_TAIL)
    patience = math.inf if queue.patience_law.p_infinite else queue.patience_law.reach(_ALPHA_TAIL)
    reach = {"sum": service + patience, "min": min(service, patience), "patience": patience}[alpha]
    if plus_service:
        reach += service
    step = affordable_step(queue, wanted, min(reach / _MAX_CELLS, _MAX_COARSENING * wanted))
    return whole_grid(step, min(reach, _MAX_CELLS * step) + _EXTRA_CELLS * step)


class YLaw:
    """The cdf of Y, or of Y + sigma.

    Attributes
    ----------
    top : float
        The end of the lattices.
    beyond : float
        Minus the logarithm of the cdf there.
    error, error_above_top : float
        The second is added where the cdf is asked for above the top.
    """

    def __init__(self, queue: Queue, alpha: str, plus_service: bool = False) -> None:
        self._queue = queue
        self._alpha = alpha
        self._plus_service = plus_service
        grid = _first_grid(queue, alpha, plus_service)
        self.top = grid.top * grid.step
        self.beyond = queue.arrival_rate * _excess(queue, alpha, self.top)
        if self.beyond > _MAX_BEYOND:
            raise OutOfReachError(f"the patience is too long beside the gaps and services for the law of Y[{alpha}]")
        count = _LATTICES if grid.top < _LARGE_LATTICE else _LATTICES - 1
        lattices = [self._solve(grid.refined(times)) for times in range(count)]
        self._cells = CellFunction(grid.step, lattices, error_series(queue, grid))
        self.error = self._cells.error
        self.error_above_top = self.beyond + queue.service.sf(self.top / 2)
        if not queue.arrival.is_exponential:
            long_gap = queue.arrival.mean + math.sqrt(queue.arrival.var)
            self.error += self.beyond * min(1, _MISPLACED_GAPS * long_gap / self.top)

    def _alpha_cdf(self, service: Projection, patience: Projection) -> Array:
        if self._alpha == "sum":
            return np.clip(Convolution(service.weights, len(service.weights))(patience.below), 0, 1)
        return 1 - (patience.above * service.above if self._alpha == "min" else patience.above)

    def _solve(self, grid: Grid) -> Array:
        count = grid.top
        laws = (self._queue.arrival, self._queue.service, self._queue.patience_law)
        gap, service, patience = (project(law, grid.step, grid.unit, count) for law in laws)
        fits = self._alpha_cdf(service, patience)
        jumps = gap.weights[1 : np.flatnonzero(gap.above > _GAP_TAIL).max(initial=0) + 2]
        from_outside = gap.above[::-1] * math.exp(-self.beyond)
        divisors = 1 - gap.weights[0] * fits
        cdf = np.empty(count)
        fitting = np.zeros(count + len(jumps))
        for j in reversed(range(count)):
            cdf[j] = (from_outside[j] + dot(jumps, fitting[j + 1 : j + 1 + len(jumps)])) / divisors[j]
            fitting[j] = cdf[j] * fits[j]
        return Convolution(service.weights, count)(cdf) if self._plus_service else cdf

    def __call__(self, x: Array) -> Array:
        """Return the cdf. Above the top it is halfway to 1."""
        values = np.where(x >= self.top, math.exp(-self.beyond / 2), 0.0)
        inside = (x >= 0) & (x < self.top)
        values[inside] = np.clip(self._cells(x[inside]), 0, 1)
        return values


def y_cdf(queue: Queue, alpha: str, x: ArrayLike) -> Any:
    """Return P(Y <= x) as an arrival sees it, for independent gaps or for Markovian arrivals.

    Poisson arrivals have the closed form exp(-lambda E(alpha - x)+).

    Parameters
    ----------
    queue : Queue
    alpha : {"min", "sum", "patience"}
        Whether alpha is min(sigma, D), as in (6); sigma + D, as in (5); or D, as in (15).
    x : array_like
    """
    Y_SCOPE.require(queue, "y_cdf")
    require_choice("alpha", alpha, ALPHAS)
    points = workload_points("x", x)
    flat = points.ravel()
    values = np.zeros(len(flat))
    if not has_mean(queue, alpha):
        return shaped(values, points)
    if queue.arrival.dependence:
        bursty = BurstyYLaw(queue, alpha)
        warn_if_rough("the law of Y", bursty.error)
        return shaped(bursty(flat), points)
    top = 0.0
    if not queue.arrival.is_exponential:
        law = YLaw(queue, alpha)
        warn_if_rough("the law of Y", law.error)
        values = law(flat)
        top = law.top
    values[flat >= top] = [math.exp(-queue.arrival_rate * _excess(queue, alpha, y)) for y in flat[flat >= top].tolist()]
    return shaped(values, points)
