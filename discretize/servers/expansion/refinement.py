"""The steady state of GI/GI/c+GI: first the fits are improved, then the states are added, and last the mesh is checked.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

from collections.abc import Sequence
from functools import partial

from impatient.discretize.servers.expansion.approximant import Laws, Run
from impatient.discretize.servers.expansion.comparison import (
    Step,
    law_errors,
    measure_errors,
    tail_changes,
)
from impatient.discretize.servers.expansion.improving import (
    Fitted,
    guarded,
    ignored_tail,
    improve_fits,
    method_name,
    settled_errors,
)
from impatient.discretize.servers.expansion.meshing import RAREST, first_mesh
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import MESH_SHARE, Stage, Truncation, solved_stage
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals, measures
from impatient.model.notes import Note, NoteKind
from impatient.model.queue import may_give_up
from impatient.model.result import make_result
from impatient.model.waits import Doubt, WaitLaws, with_doubt

# Two meshes may agree by accident. This share of the tolerance to which they were refined is always allowed for.
_UNSEEN_MESH_SHARE = 0.3
# The relative error from rounding. It grows with the square of the time to relax, as 1 / (1 - load) does.
_ROUNDING_ERROR = 1e-11
_RELAXATION_ROUNDING = 1e-14


def _first_stage(queue: Queue, tol: float) -> tuple[Stage, Fitted[Run]]:
    """Return the stage of first order with the best fits that are needed. Each fit starts from the last one's mesh."""
    stages: list[Stage] = []

    def solve(laws: Laws) -> Run:
        mesh = stages[-1].run.mesh if stages else first_mesh(queue, MESH_SHARE * tol)
        stages.append(solved_stage(queue, laws, 0, mesh, tol))
        return stages[-1].run

    fitted = improve_fits(queue, tol, solve)
    return next(stage for stage in stages if stage.run is fitted.run), fitted


def _resolved_totals(run: Run) -> tuple[Totals, list[Note]]:
    """Return the totals, with 0 for the events that are too rare for the mesh to follow, and a note of each."""
    totals = run.totals
    rounded = []
    if may_give_up(run.queue) and not run.follows_loss:
        totals = totals._replace(lost=0.0, wait_lost=0.0)
        rounded.append("the loss")
    if totals.free < RAREST:
        if run.queue.servers == 1:
            raise OutOfReachError("the server is too rarely free for it to give the busy period")
        totals = totals._replace(free=0.0)
        rounded.append("p_no_wait")
    return totals, [
        Note(NoteKind.ROUNDED_TO_ZERO, f"{name} is below {RAREST:g}, and is given as 0") for name in rounded
    ]


def _laws(run: Run, sequences: Sequence[Sequence[Step]], unseen: float, ignored: float) -> WaitLaws:
    laws = run.wait_laws((law_errors(sequences) + unseen).tolist())
    laws = with_doubt(laws, Doubt(tail_changes(sequences), ignored))
    return laws if run.follows_loss else laws._replace(lost=None)


def _result(truncation: Truncation, fit_steps: Sequence[Step]) -> Result:
    run = truncation.runs[-1]
    queue = run.queue
    fits = truncation.laws
    totals, notes = _resolved_totals(run)
    values = measures(totals, queue)
    sequences = [fit_steps, truncation.steps, *truncation.checks]
    rounding = _ROUNDING_ERROR + _RELAXATION_ROUNDING / (1 - queue.patient_load) ** 2
    unseen = rounding + fits.unseen + _UNSEEN_MESH_SHARE * truncation.mesh_tol
    errors = settled_errors(queue, values, measure_errors(run, sequences), fits, unseen)
    laws = partial(_laws, run, sequences, errors["p_no_wait"] + unseen, ignored_tail(fits) ** queue.servers)
    details = {"states": truncation.states, "modes": fits.service.size, "elements": len(run.mesh.widths)}
    return make_result(queue, values, errors, method_name(queue), laws, notes, **details)


def solve_expansion(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    require_in_reach(queue)
    with guarded():
        first, fitted = _first_stage(queue, tol)
        spent = fitted.met
        # If the fit leaves too little, the tolerance is missed anyway, and the truncation may lose as much again.
        allowed = (1 - MESH_SHARE / 2) * tol - spent if spent < (1 - MESH_SHARE) * tol else spent
        truncation = Truncation(first, max(tol, spent), allowed, asked=tol)
        truncation.add_first_states()
        truncation.add_further_states()
        return _result(truncation, fitted.steps)
