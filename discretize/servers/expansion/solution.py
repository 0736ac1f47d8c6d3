"""The steady state of GI/GI/c+GI: one estimate of all the measures, or a rare loss and the others apart.

A rough run shows whether the loss is rare. It is then found first, about a tilted centre. If that misses the tolerance,
the equilibrium is tried for the loss too, and the better is kept.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from impatient.discretize.servers.expansion.approximant import Focus, solved_stage
from impatient.discretize.servers.expansion.fit_refinement import guarded, method_name
from impatient.discretize.servers.expansion.fits import successive_laws
from impatient.discretize.servers.expansion.meshes import RAREST, first_mesh
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.refinement import MeasureEstimate, estimate_measures
from impatient.discretize.servers.expansion.tilt import shift_size
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, scales
from impatient.model.notes import Note, NoteKind
from impatient.model.queue import may_give_up
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws

# A loss is rare below this share of those who wait. About the equilibrium it may then be overstated by powers of ten,
# so it gets its own centre, if that lies at least this far off.
_RARE = 1e-4
_LEAST_SHIFT = 0.2
# The tolerance of the run that shows whether it is.
_PILOT_TOL = 1e-3
# A tilted run has gone wrong if it differs from that one by this factor in the share who wait.
_AGREEMENT = 3


def _may_be_rare(queue: Queue) -> bool:
    """Return whether hardly anybody gives up within the time between completions, in a queue that drains."""
    between_completions = queue.service.mean / queue.servers
    drains = queue.servers > 1 and queue.load < 1
    return drains and may_give_up(queue) and queue.leaves(between_completions) < _RARE


def _rare_loss(queue: Queue, tol: float) -> MeasureEstimate | None:
    """Return the loss about its own centre, if it needs one and that works."""
    laws = next(successive_laws(queue, tol), None) if _may_be_rare(queue) else None
    if laws is None:
        return None
    with suppress(OutOfReachError), guarded():
        pilot = solved_stage(queue, laws, 0, first_mesh(queue, _PILOT_TOL), _PILOT_TOL, Focus.EVERYTHING).run
        wait = pilot.values["mean_wait_lost"]
        is_rare = pilot.follows_loss and pilot.totals.lost < _RARE * pilot.p_wait
        if wait and is_rare and shift_size(queue, laws, wait) > _LEAST_SHIFT:
            loss = estimate_measures(queue, tol, Focus.LOSS, wait)
            if pilot.p_wait / _AGREEMENT < loss.p_wait < pilot.p_wait * _AGREEMENT:
                return loss
    return None


def _loss_met(queue: Queue, estimate: MeasureEstimate) -> float:
    """Return the least tolerance that the measures of the loss meet."""
    values = Focus.LOSS.among(estimate.values)
    sizes = scales(values, queue)
    return max(estimate.errors[name] / sizes[name] for name in values if values[name] is not None)


def _with_law_of_the_lost(laws: Callable[[], WaitLaws], of_loss: Callable[[], WaitLaws]) -> WaitLaws:
    return laws()._replace(lost=of_loss().lost)


def _best_estimate(queue: Queue, tol: float) -> MeasureEstimate:
    loss = _rare_loss(queue, tol)
    if loss is None:
        return estimate_measures(queue, tol, Focus.EVERYTHING)
    is_met = _loss_met(queue, loss) <= tol
    rest = estimate_measures(queue, tol, Focus.ALL_BUT_LOSS if is_met else Focus.EVERYTHING)
    if not is_met and _loss_met(queue, rest) < _loss_met(queue, loss):
        return rest
    laws = partial(_with_law_of_the_lost, rest.laws, loss.laws)
    return rest._replace(values=rest.values | loss.values, errors=rest.errors | loss.errors, laws=laws)


def _rounding_notes(queue: Queue, values: Measures) -> list[Note]:
    is_rounded = {
        "the loss": may_give_up(queue) and not values["loss_probability"],
        "p_no_wait": not values["p_no_wait"],
    }
    names = [name for name in is_rounded if is_rounded[name]]
    return [Note(NoteKind.ROUNDED_TO_ZERO, f"{name} is below {RAREST:g}, and is given as 0") for name in names]


def solve_expansion(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    require_in_reach(queue)
    values, errors, laws, details, _ = _best_estimate(queue, tol)
    return make_result(queue, values, errors, method_name(queue), laws, _rounding_notes(queue, values), **details)
