"""The laws of the waits from lattice solutions.

The scalar measures need only a short lattice, so the laws come from a second, longer one, solved when
they are first asked for. The mass above node j is the average of the survival function over cell j.
Each level's averages are interpolated, the levels are extrapolated, and the result is made monotone.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..model.measures import Moments, Totals
from ..model.quadrature import tail_sums
from ..model.quantities import TIE, Array
from ..model.waits import Tail, WaitLaws, wait_laws, waited_tail
from .arrivals import ATOM, SPREAD
from .extrapolation import Series, candidates, error_series, extrapolate
from .free_servers import FreeServers
from .grid import Grid
from .levels import Level, solve_level
from .plan import Plan

_MAX_NODES = 2**16
_ORDER = 5


def _interpolate(averages: Array, places: Array) -> Array:
    """Interpolate values at cell middles on the smoothest stencil, which never straddles a kink on a node."""
    cells = np.arange(averages.shape[0])
    differences, starts = [averages], cells
    for order in range(1, min(_ORDER, len(cells) - 1) + 1):
        differences.append(np.diff(differences[-1]))
        sizes = np.concatenate([[np.inf], np.abs(differences[-1]), [np.inf]])
        # The bias keeps the stencil central where the values are smooth.
        bias = np.where(cells - starts < order / 2, 0.5, 2.0)
        starts = starts - ((bias * sizes[starts] < sizes[starts + 1]) | (starts + order == len(cells)))
    start = starts[np.clip(places.astype(np.int64), 0, len(cells) - 1)]
    offset, values = places - 0.5 - start, np.zeros(len(places))
    for order in reversed(range(len(differences))):
        values = differences[order][start] + values * (offset - order) / (order + 1)
    return values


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
        spread = _interpolate(above[:-1, SPREAD], places) + tail_share * averages.above[0]
        tables.append(factor * np.concatenate([spread, above[at_nodes, ATOM]]))
    cells, tail = averages.crossings
    edges = np.append(tail_sums(cells), 0) + tail[0]
    if averages.kernel.exact:
        virtual = np.interp(places, np.arange(len(edges)), edges)
    else:
        virtual = _interpolate((edges[:-1] + edges[1:]) / 2, places)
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
    scale, shape = mean * (1 - shape) if mean < math.inf and shape < 1 else 1 / max(hazard, 1e-300), max(shape, 1e-12)
    return lambda x: np.exp(-np.log1p(shape * np.minimum(x / scale, 1e300)) / shape)


def _survival(points: Array, nodes: Array, table: Array, far: Tail, factor: float, x: Array) -> Array:
    spread, atoms = table[: len(points)], table[len(points) :]
    inside = np.interp(x, points, spread) + atoms[np.maximum(np.searchsorted(nodes, x * (1 + TIE), "right") - 1, 0)]
    beyond = x * (1 + TIE) >= points[-1]
    inside[beyond] = spread[-1] * far(np.maximum(x[beyond] - points[-1], 0))
    return factor * inside


def _covering(plan: Plan, grid: Grid, exact: bool) -> Grid:
    end = plan.shape.upper(math.log(plan.tol * 1e-2), patience=False) + plan.single.service.reach(1e-3)
    cut = max(grid.cut, int(min(end / grid.step - grid.first, min(plan.max_nodes, _MAX_NODES) / (1 if exact else 8))), 8)
    return replace(grid, cut=cut, top=cut + grid.top - grid.cut)


def _best_tables(tables: Array, series: Series, weights: Array) -> tuple[Array, Array]:
    """Return the extrapolated tables and the last change of each."""
    found = [(c.rows[-1], (np.abs(c.rows[-1] - c.rows[-2]) * weights).max(axis=1)) for c in candidates(tables, series)]
    return min(found, key=lambda pair: pair[1].sum())


def lattice_laws(plan: Plan, grid: Grid, exact: bool, totals: Totals) -> WaitLaws:
    """Return the laws of the waits, whose means are those of `totals`."""
    # A law needs no digits of a very rare empty queue.
    plan = replace(plan, empties=plan.empties and totals.free > 1e-15)
    queue, grid = plan.queue, _covering(plan, grid, exact)
    level = solve_level(plan, grid, None, FreeServers(queue) if queue.servers > 1 and plan.empties else None)
    nodes = grid.workloads[: grid.cut + 1]
    points = nodes if exact else np.linspace(nodes[0], nodes[-1], grid.cut * max(2**15 // grid.cut, 16) + 1)
    # The fourth table is multiplied by the patience cdf when it is used.
    weights = np.ones((5, len(points) + len(nodes)))
    weights[3] = queue.limit.cdf(np.concatenate([points, nodes]))
    series, tables, moments = error_series(plan.single, grid), [], []
    while True:
        tables.append(_tables(level, points, nodes))
        moments.append([value * level.shares[0] if level.shares[0] else 0.0 for value in level.averages.moments])
        table, errors = (tables[0], np.full(5, plan.tol * 1e-3)) if len(tables) < 4 else _best_tables(np.array(tables[-5:]), series, weights)
        if exact or (len(tables) >= 4 and (errors.max() < max(plan.tol, 1e-8) or 2 * level.grid.top > _MAX_NODES)):
            break
        level = solve_level(plan, level.grid.refined(), level, level.free_servers)
    rows = np.array(moments)
    second = rows[0] if exact else extrapolate(rows, series, lambda row: row, np.clip(rows[-1], 1e-300, 1e300)).row
    table = np.maximum(table, 0)
    for part in (table[:, : len(points)], table[:, len(points) :]):
        part[:] = np.maximum.accumulate(part[:, ::-1], axis=1)[:, ::-1]
    tails = []
    for row, (values, factor) in enumerate(zip(table, (1.0, totals.served, totals.lost, totals.lost, 1.0))):
        near, end = values[len(points) * 49 // 50 - 1], values[len(points) - 1]
        hazard = math.log(near / end) / (points[-1] - points[len(points) * 49 // 50 - 1]) if near > end > 0 else 0.0
        above = level.averages.crossings[1] if row == 4 else level.averages.above
        tails.append(partial(_survival, points, nodes, values, _far_tail(above, level.grid.step, hazard), factor))
        errors[row] += 0.1 * end * weights[row, -1]
    if not exact:
        # Straight lines between the points miss by an eighth of the bend, except at kinks on nodes.
        bends = np.abs(np.diff(table[:, : len(points)], 2) * weights[:, 1 : len(points) - 1])
        errors += bends[:, np.arange(1, len(points) - 1) % (len(points) // grid.cut) > 0].max(axis=1) / 8
    tails[2:4] = [waited_tail(queue, tails[2], tails[3])]
    return wait_laws(queue, totals, Moments(*second), list(tails), [errors[0], errors[1], errors[2] + errors[3], errors[4]])
