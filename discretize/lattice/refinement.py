"""The steady state on a lattice: first the range is settled, and then the step.

The reported error is the sum of four parts: that of the range, the step, the solver, and rounding.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from impatient.discretize.lattice.changes import solver_errors
from impatient.discretize.lattice.extrapolation.richardson import Extrapolation
from impatient.discretize.lattice.free_servers import MAX_POOLED_SERVERS
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE
from impatient.discretize.lattice.problem import (
    MAX_IDLE_RARITY,
    NEGLIGIBLE_LOSS,
    SMALLEST_RESOLVED,
    Problem,
    can_empty,
    keeps_remainder,
    make_problem,
)
from impatient.discretize.lattice.range_error import settle_range
from impatient.discretize.lattice.ranges import first_grid
from impatient.discretize.lattice.solution import IdleUnresolvedError
from impatient.discretize.lattice.step_error import refine_step
from impatient.discretize.lattice.wait_laws import lattice_laws
from impatient.discretize.pooling import pools_exactly
from impatient.discretize.steps import has_few_jumps
from impatient.model import Queue, Result
from impatient.model.measures import (
    BUSY_PERIOD_MEASURES,
    MEASURES,
    Measures,
    Totals,
    measures,
    scales,
    with_relative_error,
)
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import ROUNDING
from impatient.model.result import make_result

# A million steps need about 500 MB.
MAX_NODES = 2**20 + 1
# A workload that moves by a few values gains little from more nodes than this, and its matrices fill in.
_MAX_NODES_FOR_FEW_JUMPS = 2**15
# The range leaves room for this factor in nodes: the three halvings that an extrapolation needs.
_ROOM_TO_REFINE = 8
# More mass than this share of tol at the lower end shows that the lattice starts too high.
_PILED_UP = 1e-3
# The decay estimate gets a rarity right to within this factor.
_RARITY_TRUST = 0.7
# Rounding errors, in roundings: this many from the sums, one for this many nodes, and this many per step of mixing.
_SUM_ROUNDINGS = 100
_NODES_PER_ROUNDING = 10
_MIXING_ROUNDINGS = 10
# The mixing time is counted up to this, since a lattice is too short to mix more slowly.
_MAX_MIXING_TIME = 1e6


def has_lattice(queue: Queue) -> bool:
    """Return whether the lattice solves the queue."""
    return KERNEL_SCOPE.covers(queue) or (pools_exactly(queue) and queue.servers <= MAX_POOLED_SERVERS)


def _rounding(queue: Queue, grid: Grid) -> float:
    """Return the relative error of rounding: each weight is rounded once, and a slowly mixing chain adds those up."""
    mixing_time = min(1 / (1 - queue.patient_load), _MAX_MIXING_TIME) if queue.patient_load < 1 else 0.0
    return ROUNDING * (_SUM_ROUNDINGS + grid.nodes / _NODES_PER_ROUNDING + _MIXING_ROUNDINGS * mixing_time)


def _caveats(problem: Problem, grid: Grid, exact: bool, values: Measures, errors: dict[str, float]) -> list[Note]:
    """Return the notes on what the lattice left out, and raise the errors in place to allow for it."""
    queue = problem.queue
    notes = []
    if grid.margin * grid.step < problem.memory / 2:
        # Where a service ends within a gap is unknown. That shifts the waits by a gap, and may decide who idles.
        for name, size in scales(values, queue).items():
            errors[name] += size * (
                1.0 if name in BUSY_PERIOD_MEASURES else 2 * queue.arrival.mean / queue.service.mean
            )
        text = "the lattice is too short to follow the rhythm of the gaps through a service; raise max_nodes"
        notes.append(Note(NoteKind.RANGE_TOO_SHORT, text))
    if problem.loss_neglected:
        errors["loss_probability"] = NEGLIGIBLE_LOSS
        text = f"the loss probability is below {NEGLIGIBLE_LOSS:g}, so nobody counts as lost"
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, text))
    if not problem.empties and can_empty(problem.pooled):
        errors["p_no_wait"] = max(math.exp(-_RARITY_TRUST * problem.decay.idle_rarity), SMALLEST_RESOLVED)
        text = (
            f"fewer than {errors['p_no_wait']:.0e} of the arrivals find a free server; "
            "that is reported as 0, and a busy period as inf"
        )
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, text))
        if problem.decay.idle_rarity < MAX_IDLE_RARITY and queue.servers == 1:
            text = "tol was not met for the busy period, which is finite but too long to resolve"
            notes.append(Note(NoteKind.BUSY_PERIOD_UNRESOLVED, text))
    if exact and keeps_remainder(problem.pooled):
        text = (
            "the queue has no unique steady state: it never empties, so it keeps its starting workload "
            "modulo the common unit of its laws; these figures are for a start from empty"
        )
        notes.append(Note(NoteKind.NOT_UNIQUE, text))
    return notes


def solve_problem(problem: Problem) -> Result:
    """Return the steady state of a prepared queue."""
    grid, exact = first_grid(problem)
    if has_few_jumps(problem.pooled) and not exact:
        problem = replace(problem, max_nodes=min(problem.max_nodes, _MAX_NODES_FOR_FEW_JUMPS))
        grid, _ = first_grid(problem)
    base, range_errors = settle_range(problem, grid, problem.max_nodes / (1 if exact else _ROOM_TO_REFINE))
    if grid.first and base.masses.before[0] > _PILED_UP * problem.tol * base.sums.mass:
        from_zero = problem.decay._replace(downward=np.zeros_like(problem.decay.downward))
        return solve_problem(replace(problem, decay=from_zero))
    if exact:
        finest = base
        estimate = Extrapolation(np.array(base.totals), solver_errors(base))
    else:
        estimate, finest = refine_step(base, range_errors)
    totals = Totals(*estimate.row)
    values = measures(totals, problem.queue)
    errors = dict(zip(MEASURES, (range_errors + estimate.errors).tolist()))
    errors = with_relative_error(errors, values, _rounding(problem.queue, finest.grid))
    notes = _caveats(problem, base.grid, exact, values, errors)
    return make_result(
        problem.queue,
        values,
        errors,
        "exact chain on a lattice" if exact else "lattice",
        partial(lattice_laws, problem, base.grid, exact, totals),
        notes,
        nodes=finest.grid.nodes,
        step=finest.grid.step,
        iterations=finest.masses.iterations,
    )


def solve_lattice(queue: Queue, tol: float, max_nodes: int = MAX_NODES) -> Result:
    """Return the steady state of GI/GI/1+GI under any rule, or of GI/M/c+GI under the wait rule."""
    problem = make_problem(queue, tol, max_nodes)
    try:
        return solve_problem(problem)
    except IdleUnresolvedError:
        return solve_problem(replace(problem, empties=False))
