"""The laws of the waits from lattice solutions.

The scalar measures need only a short lattice, so the laws come from a second, longer one, solved when
they are first asked for. The mass above node j is the average of the survival function over cell j.
Each level's averages are interpolated, the levels are extrapolated, and the result is made monotone.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.extrapolation.interpolation import interpolate
from impatient.discretize.lattice.extrapolation.richardson import Series, candidates, error_series, extrapolate
from impatient.discretize.lattice.free_servers import FreeServers
from impatient.discretize.lattice.kernel.arrivals import ATOM, SPREAD
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.problem import Plan
from impatient.discretize.lattice.solution import Level, solve_level
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.quantities import TIE
from impatient.model.waits import Tail, WaitLaws, make_wait_laws, waited_tail

_MAX_NODES = 2**17
_POINTS = 2**15


def _tables(level: Level, points: Array, nodes: Array) -> Array:
    """Return five survival functions, at `points` for the spread mass and then at `nodes` for the atoms.

    They are of the offered wait among all, the served and the lost; of the offered wait among all but
    divided by the loss; and of the virtual wait.
    """
    averages, grid, (weight, _) = level.averages, level.grid, level.shares
    fates, totals, forever = averages.averager.fates, level.totals, averages.forever
    served, lost = (weight / total if total > 1e-290 else 0.0 for total in (totals.served, totals.lost))
    groups = [(weight, 1.0, 1.0), (served, fates.served, forever), (lost, fates.lost, 1 - forever), (lost, 1.0, 1.0)]
    places, tables = points / grid.step - grid.first, []
    at_nodes = np.rint(nodes / grid.step).astype(np.int64) - grid.first
    for factor, shares, tail_share in groups:
        above = np.append(tail_sums((averages.masses * shares).T)[1:], [[0.0, 0.0]], axis=0)
        spread = interpolate(above[:-1, SPREAD], places) + tail_share * averages.above[0]
        tables.append(factor * np.concatenate([spread, above[at_nodes, ATOM]]))
    cells, tail = averages.crossings
    edges = np.append(tail_sums(cells), 0) + tail[0]
    if averages.kernel.exact:
        virtual = np.interp(places, np.arange(len(edges)), edges)
    else:
        virtual = interpolate((edges[:-1] + edges[1:]) / 2, places)
    return np.array([*tables, weight * np.concatenate([virtual, 0 * nodes])])


def _far_tail(moments: list[float], step: float, hazard: float) -> Tail:
    """Return the generalised Pareto survival function that fits the moments above the cut."""
    mass, first, second = moments
    if not mass > 0 or not first > 0:
        return np.zeros_like
    mean = step * first / mass
    if second < math.inf:
        shape = max((1 - first**2 / max(second * mass - first**2, 1e-300)) / 2, 0.0)
    else:
        shape = float(np.clip(1 - 1 / max(hazard * mean, 1e-9), 0.5, 1)) if mean < math.inf else 1.0
    scale, shape = (mean * (1 - shape) if mean < math.inf and shape < 1 else 1 / max(hazard, 1e-300), max(shape, 1e-12))
    return lambda x: np.exp(-np.log1p(shape * np.minimum(x / scale, 1e300)) / shape)


def _survival(points: Array, nodes: Array, table: Array, far: Tail, factor: float, x: Array) -> Array:
    spread, atoms = table[: len(points)], table[len(points) :]
    inside = np.interp(x, points, spread) + atoms[np.maximum(np.searchsorted(nodes, x * (1 + TIE), "right") - 1, 0)]
    beyond = x * (1 + TIE) >= points[-1]
    inside[beyond] = spread[-1] * far(np.maximum(x[beyond] - points[-1], 0))
    return factor * inside


def _covering(plan: Plan, grid: Grid, exact: bool) -> Grid:
    bulk, whole = (workload_range(plan.single, tail) / grid.step - grid.first + 2 for tail in (1e-5, plan.tol * 1e-2))
    # The far tail yields to the refinement of the bulk.
    budget = min(plan.max_nodes, _MAX_NODES) / (1 if exact else 8)
    cut = max(grid.cut, int(min(whole, max(bulk, budget / 8), budget)), 8)
    return replace(grid, cut=cut, top=cut + grid.top - grid.cut)


def _best_tables(tables: Array, series: Series, weights: Array) -> tuple[Array, Array]:
    """Return the extrapolated tables and the last change of each."""
    found = [(c.rows[-1], (np.abs(c.rows[-1] - c.rows[-2]) * weights).max(axis=1)) for c in candidates(tables, series)]
    return min(found, key=lambda pair: pair[1].sum())


def _weights(plan: Plan, points: Array, nodes: Array) -> Array:
    """Return what each table is multiplied by when it is used: the patience cdf for the fourth."""
    weights = np.ones((5, len(points) + len(nodes)))
    weights[3] = plan.queue.patience_law.cdf(np.concatenate([points, nodes]))
    return weights


def _points(level: Level, nodes: Array) -> Array:
    """Return the nodes and points between them, closest where the laws have most mass."""
    masses = np.abs(np.diff(_tables(level, nodes, nodes)) * _weights(level.plan, nodes, nodes)[:, 1:])[
        :, : len(nodes) - 1
    ].sum(axis=0)
    shares = np.sqrt(np.convolve(masses, np.ones(3), "same")) + 1e-300
    ends = np.append(0, np.cumsum(2 + (_POINTS * shares / shares.sum()).astype(np.int64)))
    return np.interp(np.arange(ends[-1] + 1), ends, nodes)


def _refined(level: Level, points: Array, nodes: Array) -> tuple[Level, Array, Array, Array]:
    """Return the finest level, the extrapolated tables, their errors and the extrapolated moments."""
    plan, weights = level.plan, _weights(level.plan, points, nodes)
    series, tables, moments = error_series(plan.single, level.grid), [], []
    while True:
        tables.append(_tables(level, points, nodes))
        moments.append(level.moments)
        if len(tables) >= 4:
            table, errors = _best_tables(np.array(tables[-5:]), series, weights)
            if errors.max() < max(plan.tol, 1e-8) or 2 * level.grid.top > min(_MAX_NODES, plan.max_nodes):
                break
        level = solve_level(plan, level.grid.refined(), level, level.free_servers)
    # Straight lines between the points miss by an eighth of the bend, except at kinks on nodes.
    bends = np.abs(np.diff(table[:, : len(points)], 2) * weights[:, 1 : len(points) - 1])
    errors += bends[:, ~np.isin(points[1:-1], nodes)].max(axis=1) / 8
    rows = np.array(moments)
    # A moment that is only noise, or vanishes with the step, never settles. It must not choose the series.
    units = plan.single.service.mean ** np.array(WaitMoments(2, 2, 2, 1, 2))
    sizes = np.where(rows[-1] < 0.75 * rows[-2], np.inf, np.maximum(rows[-1], 1e-3 * units))
    return level, table, errors, extrapolate(rows, series, lambda row: row, np.clip(sizes, 1e-300, 1e300)).row


def lattice_laws(plan: Plan, grid: Grid, exact: bool, totals: Totals) -> WaitLaws:
    """Return the laws of the waits, whose means are those of `totals`."""
    # A law needs no digits of a very rare empty queue.
    plan = replace(plan, empties=plan.empties and totals.free > 1e-8)
    queue, grid = plan.queue, _covering(plan, grid, exact)
    level = solve_level(plan, grid, None, FreeServers(queue) if queue.servers > 1 and plan.empties else None)
    points = nodes = grid.workloads[: grid.cut + 1]
    if exact:
        table, errors, moments = (_tables(level, nodes, nodes), np.full(5, plan.tol * 1e-2), np.array(level.moments))
    else:
        level, table, errors, moments = _refined(level, points := _points(level, nodes), nodes)
    table = np.maximum(table, 0)
    for part in (table[:, : len(points)], table[:, len(points) :]):
        part[:] = np.maximum.accumulate(part[:, ::-1], axis=1)[:, ::-1]
    tails, last, before = (
        list[Tail](),
        len(points) - 1,
        min(np.searchsorted(points, 0.98 * points[-1]), len(points) - 2),
    )
    for row, (values, factor) in enumerate(zip(table, (1.0, totals.served, totals.lost, totals.lost, 1.0))):
        hazard = math.log(values[before] / values[last]) / (points[last] - points[before]) if values[last] > 0 else 0.0
        above = level.averages.crossings[1] if row == 4 else level.averages.above
        tails.append(partial(_survival, points, nodes, values, _far_tail(above, level.grid.step, hazard), factor))
        errors[row] += 0.1 * values[last] * (queue.patience_law.cdf(points[last]) if row == 3 else 1)
    tails[2:4] = [waited_tail(queue, tails[2], tails[3])]
    return make_wait_laws(
        totals, WaitMoments(*moments), tails, [errors[0], errors[1], errors[2] + errors[3], errors[4]]
    )
