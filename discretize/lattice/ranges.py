"""The first grid of a problem, and longer ones.

These are guesses: a range that is too short is widened, and a step that is too long is halved. So the constants
affect time more than accuracy. They were set by trial; benchmarks/single_server.py shows a change.
"""

import math
from dataclasses import replace

from impatient.discretize.lattice.kernel.grid import ENDLESS, Grid
from impatient.discretize.lattice.problem import Problem
from impatient.discretize.steps import STEP_SLACK, aligned_step, common_unit, is_atomic, jump_atoms, natural_step
from impatient.model.numerics.floats import TINY

# Mass may be left out above the cut if it is this share of tol times the loss, and e^-2 of that again.
_CUT_SHARE = 1e-2
_CUT_RARITY = 2
# The lattice starts above 0 if an empty queue has this rarity, and then leaves out mass this much rarer than tol.
_FAR_FROM_EMPTY = 40
_LOWER_END_RARITY = 20
# The first cut is within this many steps of the mode for each ten of rarity, or as far as the bulk reaches below it.
_FIRST_STEPS = 2000
_RARITY_PER_FIRST_STEPS = 10
_BULK_RARITY = 30
# The margin spans all but these shares of the gaps or of the services.
_GAP_TAIL = 1e-4
_SERVICE_TAIL = 1e-9
# Constant gaps never forget, so with them it spans all but this share of the services, up to this many means.
_SERVICE_TAIL_IF_CONSTANT = 1e-7
_SERVICES_IF_CONSTANT = 16
# It has this many mean services more if patient customers join above the cut, and is at least this many jumps.
_SERVICES_IF_PATIENT = 4
_LEAST_JUMPS = 3
# The share of the nodes that a margin for regular gaps may take on the first grid.
_MEMORY_SHARE = 1 / 32
# An exact lattice leaves room to be widened this much, and another to be halved four times.
_ROOM_TO_WIDEN = 3
_ROOM_TO_REFINE = 16
# The first grid has at least this many steps. Aligning it may double them, or raise them to the second figure.
_LEAST_STEPS = 12
_CHEAP_STEPS = 4096
# The error in a rarity grows as rarity * step^2, so the step shrinks once the rarity passes this.
_RARITY_AT_NATURAL_STEP = 100
# A widening adds two thirds of the distance from the mode to the cut, and at least this many nodes.
_LEAST_WIDENING = 4


def _grid(problem: Problem, step: float, cut: float, margin: float) -> Grid:
    """Return a grid that reaches a cut and a margin beyond it."""
    first = 0
    if problem.decay.idle_rarity > _FAR_FROM_EMPTY and not problem.empties:
        first = int(problem.decay.lower_end(math.log(problem.tol) - _LOWER_END_RARITY) / step)
    last = max(math.ceil(cut / step - STEP_SLACK) - first, 1)
    return Grid(step, first, last, last + max(math.ceil(margin / step), 1), step)


def _first_cut(problem: Problem, step: float) -> float:
    if not problem.loses:
        return 0.0
    decay = problem.decay
    log_mass = math.log(problem.tol * _CUT_SHARE) + (math.log(problem.likely_loss) - _CUT_RARITY)
    # The decay estimate is far too wide for a heavy tail, so start lower and let the range grow.
    affordable = _FIRST_STEPS * step * max(1, problem.rarity / _RARITY_PER_FIRST_STEPS)
    bulk = decay.mode - decay.lower_end(-_BULK_RARITY)
    return min(decay.patience_horizon(log_mass), decay.mode + max(affordable, bulk))


def _first_margin(problem: Problem, step: float) -> float:
    arrival = problem.pooled.arrival
    service = problem.pooled.service
    if arrival.is_exponential:
        # Exponential gaps forget at once where the workload came down from.
        return 0.0
    margin = min(arrival.reach(_GAP_TAIL), service.reach(_SERVICE_TAIL))
    if arrival.is_constant:
        margin = max(margin, min(service.reach(_SERVICE_TAIL_IF_CONSTANT), _SERVICES_IF_CONSTANT * service.mean))
    if problem.pooled.patience_law.p_infinite:
        margin += _SERVICES_IF_PATIENT * service.mean
    margin = min(max(margin, _LEAST_JUMPS * min(arrival.mean, service.mean)), _FIRST_STEPS * step)
    # Widening cannot reveal a peak of the service that lands far above the top, so the margin must hold it.
    return max(margin, min(problem.memory, problem.max_nodes * _MEMORY_SHARE * step))


def first_grid(problem: Problem) -> tuple[Grid, bool]:
    """Return the coarsest grid, and whether it carries the queue exactly."""
    queue = problem.pooled
    natural = natural_step(queue.arrival, queue.service)
    cut = _first_cut(problem, natural)
    margin = _first_margin(problem, natural)
    span = _grid(problem, natural, cut, margin).top * natural
    if is_atomic(queue) and (unit := common_unit(jump_atoms(queue), span * _ROOM_TO_WIDEN / problem.max_nodes)):
        return _grid(problem, unit, cut + unit, margin), True
    for_rare_events = natural / math.sqrt(max(problem.rarity / _RARITY_AT_NATURAL_STEP, 1))
    wanted = min(natural_step(queue.patience_law), for_rare_events, span / _LEAST_STEPS)
    finest = span * _ROOM_TO_REFINE / problem.max_nodes
    finest_aligned = max(min(wanted / 2, span / _CHEAP_STEPS), finest)
    step = aligned_step(queue, max(wanted, 2 * finest), finest_aligned)
    return _grid(problem, step, cut + 2 * step, margin), False


def widened(problem: Problem, grid: Grid) -> Grid | None:
    """Return a grid with a longer range, or None if this one leaves nothing out."""
    cut = grid.cut
    last_patience = problem.pooled.patience_law.reach(TINY) / grid.step - grid.first
    if cut < last_patience:
        above_mode = grid.first + cut - int(problem.decay.mode / grid.step)
        longer = cut + max(above_mode * 2 // 3, _LEAST_WIDENING)
        cut = min(longer, math.ceil(min(last_patience, ENDLESS)) + 2)
    margin = grid.margin if problem.pooled.arrival.is_exponential else 2 * grid.margin + 1
    return None if cut + margin == grid.top else replace(grid, cut=cut, top=cut + margin)
