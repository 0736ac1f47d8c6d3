"""Widening the range and halving the step until the tolerance is met."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from impatient.discretize.lattice.extrapolation.richardson import Estimate, error_series, extrapolate, shared
from impatient.discretize.lattice.free_servers import FreeServers
from impatient.discretize.lattice.kernel.grid import Grid, is_resonant
from impatient.discretize.lattice.problem import MAX_DEPTH, NEGLIGIBLE_LOSS, Plan, can_empty, make_plan
from impatient.discretize.lattice.solution import IdleUnresolvedError, Level, solve_level
from impatient.discretize.lattice.wait_laws import lattice_laws
from impatient.model import Queue, Result
from impatient.model.measures import MEASURES, Totals, distance, measures, scales
from impatient.model.numerics.floats import Array
from impatient.model.result import make_result

MAX_NODES = 2**20 + 1
RESONANT_NODES = 2**15


def _derive(queue: Queue, rows: Array) -> Array:
    """Return the measures of each row of totals, with -1 for those that do not apply."""
    found = (measures(Totals(*row), queue).values() for row in rows.tolist())
    return np.array([[-1.0 if value is None else value for value in values] for values in found])


def _scales(plan: Plan, totals: Totals) -> Array:
    """Return the error of each measure that counts as 1 against the tolerance."""
    values = measures(totals, plan.queue)
    sizes = {name: 1.0 if size == math.inf else size for name, size in scales(values, plan.queue).items()}
    if totals.lost > 1e-35:
        # A small loss is wanted to four digits as well.
        sizes["loss_probability"] = min(1.0, totals.lost * 1e-4 / plan.tol)
    return np.array(list(sizes.values()))


def _change(plan: Plan, first: Totals, second: Totals) -> Array:
    return np.array(list(distance(measures(first, plan.queue), measures(second, plan.queue)).values()))


def _settle_range(plan: Plan, grid: Grid, limit: float, free: FreeServers | None) -> tuple[Level, Array]:
    """Return the level whose range is long enough, and the errors that its range causes."""
    level, errors = solve_level(plan, grid, None, free), np.zeros(len(MEASURES))
    # One widening shows only part of a power tail, and a coarse step blurs the rhythm of constant gaps.
    safety = 20 if plan.single.arrival.atoms[0].size else 5
    while (wider := plan.widened(level.grid)) is not None and (wider.nodes <= limit or level.grid == grid):
        longer = solve_level(plan, wider, level, free)
        sizes, values = _scales(plan, longer.totals), _derive(plan.queue, np.array([longer.totals]))[0]
        errors = safety * shared(_change(plan, level.totals, longer.totals), values, sizes)
        worst, noises = ((errors / sizes).max(), (_change(plan, one.totals, one.perturbed) for one in (level, longer)))
        if worst <= max(0.3 * plan.tol, 1e-12) or worst <= 5 * safety * (sum(noises) / sizes).max():
            return level, errors
        level = longer
    return level, errors * (wider is not None)


def _refine(plan: Plan, level: Level, fixed: Array) -> tuple[Estimate, Level]:
    series, rows, history = error_series(plan.single, level.grid), [level.totals], [math.inf] * 3
    while True:
        level = solve_level(plan, level.grid.refined(), level, level.free_servers)
        rows.append(level.totals)
        if len(rows) < 3:
            continue
        sizes = _scales(plan, level.totals)
        row, errors = extrapolate(np.array(rows), series, partial(_derive, plan.queue), sizes)
        history.append((errors / sizes).max())
        # Refining cannot undo an error of the range, so it stops on reaching one that is too large.
        wanted = np.where(fixed < 0.5 * plan.tol * sizes, 0.98 * plan.tol * sizes - fixed, fixed)
        stalled = (
            history[-1] > 0.5 * history[-3]
            if history[-1] < 1e-9
            else history[-1] > 0.5 * history[-4] and level.grid.top > 50_000
        )
        ended = stalled or 2 * level.grid.top >= plan.max_nodes
        if ended or (errors <= wanted).all():
            noise = 5 * _change(plan, level.totals, level.perturbed)
            if ended or (errors + noise <= wanted).all() or (noise > wanted).any():
                # Where the tolerance leaves room, the report takes a wider margin than the stopping rule.
                return Estimate(row, np.clip(wanted, errors + noise, 3 * (errors + noise))), level


def solve_lattice(queue: Queue, tol: float, max_nodes: int = MAX_NODES) -> Result:
    """Return the steady state of GI/GI/1+GI under any rule, or of GI/M/c+GI under the wait rule."""
    plan = make_plan(queue, tol, max_nodes)
    try:
        return _solve(plan)
    except IdleUnresolvedError:
        return _solve(replace(plan, empties=False))


def _solve(plan: Plan) -> Result:
    queue, (grid, exact) = plan.queue, plan.first_grid()
    if is_resonant(plan.single) and not exact:
        # Such a queue gains little from more nodes, and its matrices fill in.
        plan = replace(plan, max_nodes=min(plan.max_nodes, RESONANT_NODES))
        grid = plan.first_grid()[0]
    free = FreeServers(queue) if queue.servers > 1 and plan.empties else None
    base, errors = _settle_range(plan, grid, plan.max_nodes / (1 if exact else 8), free)
    if grid.first and base.averages.before[0] > 1e-3 * plan.tol * base.averages.mass:
        # Mass piles up at the lower end, so the outline put that end too high.
        return _solve(replace(plan, shape=plan.shape._replace(downward=0 * plan.shape.downward)))
    if exact:
        level, totals = base, base.totals
        errors = errors + 5 * _change(plan, totals, base.perturbed)
    else:
        estimate, level = _refine(plan, base, errors)
        totals, errors = Totals(*estimate.row), errors + estimate.errors
    values = measures(totals, queue)
    # Each weight is rounded once, and a slowly mixing chain adds those errors up.
    rounding = 1e-15 * (100 + level.grid.nodes / 10 + 10 / max(1 - queue.patient_load, 1e-6) * (queue.patient_load < 1))
    error = {name: float(found) + rounding * (values[name] or 0.0) for name, found in zip(MEASURES, errors)}
    notes = []
    if (base.grid.top - base.grid.cut) * base.grid.step < plan.rhythm / 2:
        # Where a service ends within a gap is unknown. That shifts the waits by a gap, and may decide who idles.
        for name, size in scales(values, queue).items():
            error[name] += size * (1.0 if "busy_period" in name else 2 * queue.arrival.mean / queue.service.mean)
        notes.append("the lattice is too short to follow the rhythm of the gaps through a service; raise max_nodes")
    if plan.loss_neglected:
        error["loss_probability"] = NEGLIGIBLE_LOSS
        notes.append(f"the loss probability is below {NEGLIGIBLE_LOSS:g}, so nobody counts as lost")
    if idle_neglected := not plan.empties and can_empty(plan.single):
        error["p_no_wait"] = max(math.exp(-0.7 * plan.shape.depth), 1e-200)
        notes.append(
            f"fewer than {error['p_no_wait']:.0e} of the arrivals find a free server; "
            "that is reported as 0, and a busy period as inf"
        )
    return make_result(
        queue,
        values,
        error,
        "exact chain on a lattice" if exact else "lattice",
        partial(lattice_laws, plan, base.grid, exact, totals),
        notes,
        nodes=level.grid.nodes,
        step=level.grid.step,
        iterations=level.solution.iterations,
        idle_unresolved=idle_neglected and plan.shape.depth < MAX_DEPTH and queue.servers == 1,
        keeps_remainder=exact and queue.rule != "sojourn" and not can_empty(plan.single),
    )
