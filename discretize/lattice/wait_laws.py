"""The laws of the waits from lattice solutions.

The scalar measures need only a short lattice, so the laws come from a second, longer one, solved when they are first
asked for. Its tables are extrapolated over halved steps and made monotone. Beyond its cut, each tail is continued by
the generalised Pareto law that has the mass's first two moments there (Pickands). Under a power tail of the
service, it is continued by its asymptote instead: a long wait comes from one long service (Pakes).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.curves import Curves, Mesh, graded_mesh, node_mesh, tabulate_curves
from impatient.discretize.lattice.extrapolation.error_terms import Series, error_series
from impatient.discretize.lattice.extrapolation.richardson import candidates, extrapolate
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.problem import Problem
from impatient.discretize.lattice.solution import GridSolution, free_servers_for, solve_grid
from impatient.model import Law
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import HUGE, TINY, Array
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of
from impatient.model.waits import Doubt, Tail, WaitLaws, change_of, make_wait_laws, waited_tail, with_doubt

# The sizes and shares below were set by trial; tests/discretize/lattice/test_wait_laws.py shows a change.
_MAX_NODES = 2**17
# The first lattice leaves room for three halvings, and for three more unless the bulk needs those nodes.
_ROOM_TO_REFINE = 8
_LEAST_CUT = 8
# It must cover all but the first of these probabilities, and should cover all but this share of tol.
_BULK_TAIL = 1e-5
_TAIL_SHARE = 1e-2
# The laws are refined to tol but no further than this, and need no digits of a rarer empty queue.
_FINEST_TOL = 1e-8
# At least this many lattices are extrapolated, and only the last few.
_LEAST_LATTICES = 4
_MOST_LATTICES = 5
# A moment that falls below this share of itself in a halving is vanishing with the step.
_VANISHING = 0.75
# A moment below this, in mean services, is wanted only to an absolute error.
_SMALL_MOMENT = 1e-3
# The last change of an average over the law counts this many times, as it may be small by accident.
_CHANGE_SAFETY = 3
# The hazard at the cut is measured from this share of the way to it.
_HAZARD_FROM = 0.98
# The share of the mass beyond the cut that the Pareto tail may misplace.
_PARETO_ERROR = 0.1
# The asymptote is used if it is within this factor of the tail at the cut. It misplaces this share of the difference.
_ASYMPTOTE_FACTOR = 1.5
_ASYMPTOTE_ERROR = 0.2
# At this shape the Pareto law is exponential to rounding.
_LEAST_SHAPE = 1e-12


class _Tabulated(NamedTuple):
    """The curves at step 0, with the finest solution behind them."""

    finest: GridSolution
    mesh: Mesh
    tables: Array
    earlier: Array  # the extrapolation before the last
    errors: Array
    moments: WaitMoments


def _covering_grid(problem: Problem, grid: Grid, exact: bool) -> Grid:
    """Return a grid whose cut lies beyond nearly all waits. The far tail yields to the refinement of the bulk."""

    def nodes_for(tail: float) -> float:
        return workload_range(problem.pooled, tail) / grid.step - grid.first + 2

    budget = min(problem.max_nodes, _MAX_NODES) / (1 if exact else _ROOM_TO_REFINE)
    affordable = min(max(nodes_for(_BULK_TAIL), budget / _ROOM_TO_REFINE), budget)
    cut = max(grid.cut, int(min(nodes_for(problem.tol * _TAIL_SHARE), affordable)), _LEAST_CUT)
    return replace(grid, cut=cut, top=cut + grid.margin)


def _exact_tables(solution: GridSolution) -> _Tabulated:
    mesh = node_mesh(solution.grid)
    tables = tabulate_curves(solution, mesh)
    errors = np.full(len(tables), solution.problem.tol * _TAIL_SHARE)
    return _Tabulated(solution, mesh, tables, tables, errors, solution.moments)


def _best_tables(tables: Array, series: Series, importance: Array) -> tuple[Array, Array, Array]:
    """Return the extrapolation whose last changes are least, the one before it, and the change of each curve."""
    options = []
    for candidate in candidates(tables, series):
        *_, earlier, last = candidate.rows
        options.append((last, earlier, (np.abs(last - earlier) * importance).max(axis=1)))
    return min(options, key=lambda option: option[-1].sum())


def _chord_errors(mesh: Mesh, tables: Array, importance: Array) -> Array:
    """Return the error of straight lines between the points: an eighth of the bend, except at kinks on nodes."""
    bends = np.abs(np.diff(mesh.split(tables)[0], 2) * mesh.split(importance)[0][:, 1:-1])
    return bends[:, ~np.isin(mesh.points[1:-1], mesh.nodes)].max(axis=1) / 8


def _extrapolated_moments(rows: Array, series: Series, service_mean: float) -> WaitMoments:
    units = service_mean ** np.array(WaitMoments(offered2=2, served2=2, lost2=2, virtual=1, virtual2=2))
    # A moment that is only noise, or vanishes with the step, never settles. It must not choose the series.
    sizes = np.where(rows[-1] < _VANISHING * rows[-2], np.inf, np.maximum(rows[-1], _SMALL_MOMENT * units))
    return WaitMoments(*extrapolate(rows, series, lambda row: row, np.clip(sizes, TINY, HUGE)).row)


class _LatticeCurves(NamedTuple):
    """The curves on one lattice, and `_best_tables` of it and the coarser ones, once there are enough."""

    solution: GridSolution
    curves: Array
    best: tuple[Array, ...]


def _extrapolated_tables(solution: GridSolution) -> _Tabulated:
    problem = solution.problem
    mesh = graded_mesh(solution)
    importance = mesh.importance(problem.queue.patience_law)
    series = error_series(problem.pooled, solution.grid)

    def tabulate(halvings: int, coarser: Sequence[_LatticeCurves]) -> _LatticeCurves:
        finer = coarser[-1].solution.refined() if halvings else solution
        curves = tabulate_curves(finer, mesh)
        history = np.array([*(each.curves for each in coarser), curves][-_MOST_LATTICES:])
        best = _best_tables(history, series, importance) if len(history) >= _LEAST_LATTICES else ()
        return _LatticeCurves(finer, curves, best)

    lattices, _, _ = converge(
        "the laws of the waits",
        count(),
        tabulate,
        lambda lattices: lattices[-1].best[-1].max(),
        max(problem.tol, _FINEST_TOL),
        least_runs=_LEAST_LATTICES,
        is_affordable=lambda _, lattices: 2 * lattices[-1].solution.grid.top <= min(_MAX_NODES, problem.max_nodes),
    )
    tables, earlier, errors = lattices[-1].best
    errors = errors + _chord_errors(mesh, tables, importance)
    moments = np.array([each.solution.moments for each in lattices])
    extrapolated = _extrapolated_moments(moments, series, problem.pooled.service.mean)
    return _Tabulated(lattices[-1].solution, mesh, tables, earlier, errors, extrapolated)


def _decreasing(values: Array) -> Array:
    """Return the least decreasing, non-negative sequence above some values."""
    return np.maximum.accumulate(np.maximum(values, 0)[::-1])[::-1]


def _final_hazard(points: Array, survival: Array) -> float:
    if not survival[-1] > 0:
        return 0.0
    start = min(int(np.searchsorted(points, _HAZARD_FROM * points[-1])), len(points) - 2)
    return math.log(survival[start] / survival[-1]) / (points[-1] - points[start])


def _pareto_tail(moments: Sequence[float], step: float, hazard: float) -> Tail:
    """Return the survival function beyond the cut. The hazard there stands in for moments that are infinite."""
    mass, first, second = moments
    if not (mass > 0 and first > 0):
        return np.zeros_like
    mean = step * first / mass
    if second < math.inf:
        shape = (1 - first**2 / max(second * mass - first**2, TINY)) / 2
    elif mean < math.inf:
        # An infinite variance means a shape of at least 1/2.
        shape = float(np.clip(1 - 1 / max(hazard * mean, TINY), 0.5, 1))
    else:
        shape = 1.0
    scale = mean * (1 - max(shape, 0.0)) if shape < 1 else 1 / max(hazard, TINY)
    shape = max(shape, _LEAST_SHAPE)
    return lambda x: np.exp(-np.log1p(shape * np.minimum(x / scale, HUGE)) / shape)


class _Asymptote(NamedTuple):
    """The survival function beyond the cut under a power tail of the service."""

    service: Law
    cut: float
    misfit: float  # the share by which the tail at the cut exceeds its asymptote

    def survival(self, above: Array) -> Array:
        x = self.cut + above
        leading = self.service.excess(x) / self.service.excess(self.cut)
        # The term of second order comes from the usual wait beside the long service, or from a second long one.
        return leading * (1 + self.misfit * np.maximum(self.cut / x, leading)) / (1 + self.misfit)


def _asymptote(problem: Problem, totals: Totals, cut: float, beyond: float) -> _Asymptote | None:
    """Return the asymptote, if the service has a power tail and the cut lies far enough out for it."""
    queue = problem.queue
    if queue.service.moment(3) < math.inf:
        return None
    joins = queue.patience_law.p_infinite if rule_of(queue).covers_service else totals.served
    leading = joins * queue.arrival_rate * queue.service.excess(cut) / (1 - queue.patient_load)
    if not leading / _ASYMPTOTE_FACTOR < beyond < leading * _ASYMPTOTE_FACTOR:
        return None
    return _Asymptote(queue.service, cut, beyond / leading - 1)


class _Curve:
    """A survival function from its table, as a share of all arrivals.

    Attributes
    ----------
    beyond : float
        The last value of the table: the mass that the Pareto tail stands for.
    """

    def __init__(self, mesh: Mesh, table: Array, share: float, moments_above: Sequence[float], step: float) -> None:
        self._mesh = mesh
        self._share = share
        self._diffuse, self._atomic = map(_decreasing, mesh.split(table))
        self.far = _pareto_tail(moments_above, step, _final_hazard(mesh.points, self._diffuse))
        self.beyond = self._diffuse[-1]

    def __call__(self, x: Array) -> Array:
        points, nodes = self._mesh
        node = np.maximum(np.searchsorted(nodes, x * (1 + TIE), "right") - 1, 0)
        values = np.interp(x, points, self._diffuse) + self._atomic[node]
        far = x * (1 + TIE) >= points[-1]
        values[far] = self.beyond * self.far(np.maximum(x[far] - points[-1], 0))
        return self._share * values


def _doubt(found: _Tabulated, offered: _Curve, misplaced: float) -> Doubt:
    """Return the changes of the offered wait's tail from the last extrapolation, the chords and the far end."""
    mesh = found.mesh
    sums = found.finest.sums
    earlier = _Curve(mesh, Curves(*found.earlier).offered, 1.0, sums.above, sums.grid.step)
    earlier.far = offered.far
    diffuse, _ = mesh.split(Curves(*found.tables).offered)
    slopes = np.diff(diffuse) / np.diff(mesh.points)
    # Straight lines miss by up to an eighth of the bend. At a node there may be a true kink.
    bends = np.diff(slopes) * (mesh.points[2:] - mesh.points[:-2]) / 2
    is_inner = ~np.isin(mesh.points[1:-1], mesh.nodes)
    sources = [[change_of(earlier, offered, _CHANGE_SAFETY)]]
    if is_inner.any():
        sources.append([lambda x: np.interp(x, mesh.points[1:-1][is_inner], bends[is_inner] / 8, right=0.0)])
    cut = mesh.points[-1]
    sources.append([lambda x: np.where(x > cut, misplaced * offered(x), 0.0)])
    return Doubt(sources)


def lattice_laws(problem: Problem, grid: Grid, exact: bool, totals: Totals) -> WaitLaws:
    """Return the laws of the waits, whose means are those of `totals`."""
    problem = replace(problem, empties=problem.empties and totals.free > _FINEST_TOL)
    first = solve_grid(problem, _covering_grid(problem, grid, exact), None, free_servers_for(problem))
    found = _exact_tables(first) if exact else _extrapolated_tables(first)

    sums = found.finest.sums
    tables = Curves(*found.tables)
    curve = partial(_Curve, found.mesh, step=sums.grid.step)
    offered = curve(tables.offered, 1.0, sums.above)
    served = curve(tables.served, totals.served, sums.above)
    lost = curve(tables.lost, totals.lost, sums.above)
    offered_for_lost = curve(tables.offered_per_loss, totals.lost, sums.above)
    virtual = curve(tables.virtual, 1.0, sums.time_average[1])

    misplaced = _PARETO_ERROR
    asymptote = _asymptote(problem, totals, found.mesh.points[-1], offered.beyond)
    if asymptote:
        misplaced = _ASYMPTOTE_ERROR * abs(asymptote.misfit)
        for each in (offered, served, lost, offered_for_lost, virtual):
            each.far = asymptote.survival

    errors = Curves(*found.errors)
    lost_beyond = lost.beyond + offered_for_lost.beyond * problem.queue.patience_law.cdf(found.mesh.points[-1])
    laws = make_wait_laws(
        totals,
        found.moments,
        [offered, served, waited_tail(problem.queue, lost, offered_for_lost), virtual],
        [
            errors.offered + misplaced * offered.beyond,
            errors.served + misplaced * served.beyond,
            errors.lost + errors.offered_per_loss + misplaced * lost_beyond,
            errors.virtual + misplaced * virtual.beyond,
        ],
    )
    laws = with_doubt(laws, _doubt(found, offered, misplaced))
    if not asymptote:
        return laws
    # Along the asymptote the relative error only falls.
    followed = ["offered", "virtual", "served"] if problem.queue.patience_law.p_infinite else ["offered", "virtual"]
    return laws._replace(**{name: replace(getattr(laws, name), _rarest=0.0) for name in followed})
