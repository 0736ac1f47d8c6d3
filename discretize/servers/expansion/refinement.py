"""The steady state of GI/GI/c+GI: first the fits are improved, then the states are added, and last the mesh is checked.

The three errors nearly separate, so fits are compared with the states of first order alone.
The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from impatient.discretize.servers.expansion.approximant import Run
from impatient.discretize.servers.expansion.comparison import (
    LEAST_RUNS,
    SAFETY,
    Step,
    law_errors,
    measure_errors,
    tolerance_met,
)
from impatient.discretize.servers.expansion.fits import exact_form, improving_laws
from impatient.discretize.servers.expansion.meshing import RAREST, first_mesh, follows_loss
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import MESH_SHARE, Stage, Truncation, solved_stage
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals, measures, met_tolerance, with_relative_error
from impatient.model.notes import Note, NoteKind
from impatient.model.queue import may_give_up
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws

# The share of the tolerance for the fit. The truncation has what that and the mesh leave.
# If the fit leaves too little, the tolerance is missed anyway, and the truncation may lose as much again.
_FIT_SHARE = 0.4
# Fits that gain less than this in two steps wander about the truth, and are treated as if they gained this.
_SLOWEST_GAIN = 0.25
# Two meshes may agree by accident. This share of the tolerance to which they were refined is always allowed for.
_UNSEEN_MESH_SHARE = 0.3
# A fit that raises the error this many times has a spurious mode, and is dropped.
_SPOILT = 30
# A fit ignores tails that are thinner than about this share of its error. One long gap can free a server, and one
# long service on each server can lose a customer, so those two probabilities are known no better.
_IGNORED_TAIL = 0.01
# A sequence that has not settled to this is no answer.
_UNSETTLED = 0.05
# The relative error from rounding. It grows with the square of the time to relax, as 1 / (1 - load) does.
_ROUNDING_ERROR = 1e-11
_RELAXATION_ROUNDING = 1e-14


def _fit_steps(stages: Sequence[Stage]) -> list[Step]:
    first, second, third = (stage.run for stage in stages[-LEAST_RUNS:])
    errors = [stage.approximant.laws.error for stage in stages[-LEAST_RUNS:]]
    earlier = min(errors[2] / errors[0], _SLOWEST_GAIN)
    return [Step(second, third, SAFETY), Step(first, second, SAFETY * earlier)]


def _fit_met(stage: Stage, steps: Sequence[Step]) -> float:
    return tolerance_met(stage.run, steps) + stage.approximant.laws.unseen


def _improve_fits(queue: Queue, tol: float) -> tuple[Stage, list[Step]]:
    """Return the stage of first order with the best fits that are needed, and the steps that led to it."""
    mesh = first_mesh(queue, MESH_SHARE * tol)
    stages = []
    met = math.inf
    for laws in improving_laws(queue, tol):
        stages.append(solved_stage(queue, laws, 0, mesh, tol))
        mesh = stages[-1].run.mesh
        if not laws.error:
            return stages[-1], []
        if len(stages) < LEAST_RUNS:
            continue
        before = met
        met = _fit_met(stages[-1], _fit_steps(stages))
        if met > _SPOILT * before:
            stages.pop()
            break
        if met <= _FIT_SHARE * tol:
            break
    if len(stages) < LEAST_RUNS:
        raise OutOfReachError("a law is too near a constant, or too rough, for its rational fits to converge")
    return stages[-1], _fit_steps(stages)


def _resolved_totals(run: Run) -> tuple[Totals, list[Note]]:
    """Return the totals, with 0 for the events that are too rare for the mesh to follow, and a note of each."""
    totals = run.totals
    rounded = []
    if may_give_up(run.queue) and not follows_loss(run.waiting, totals):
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


def _laws(run: Run, errors: Sequence[float]) -> WaitLaws:
    laws = run.wait_laws(errors)
    return laws if follows_loss(run.waiting, run.totals) else laws._replace(lost=None)


def _method_name(queue: Queue) -> str:
    fitted = [name for name, law in (("gaps", queue.arrival), ("service", queue.service)) if not exact_form(law)]
    return "product-form expansion" + (f" with a rational fit of the {' and the '.join(fitted)}" if fitted else "")


def _result(truncation: Truncation, fit_steps: Sequence[Step]) -> Result:
    run = truncation.runs[-1]
    queue = run.queue
    fits = truncation.laws
    totals, notes = _resolved_totals(run)
    values = measures(totals, queue)
    sequences = [fit_steps, truncation.steps, *truncation.checks]
    rounding = _ROUNDING_ERROR + _RELAXATION_ROUNDING / (1 - queue.patient_load) ** 2
    unseen = rounding + fits.unseen + _UNSEEN_MESH_SHARE * truncation.mesh_tol
    errors = with_relative_error(measure_errors(run, sequences), values, unseen)
    if not met_tolerance(errors, values, queue) < _UNSETTLED:
        raise OutOfReachError("its approximations do not settle")
    ignored = _IGNORED_TAIL * (fits.error + fits.unseen)
    errors["p_no_wait"] += RAREST + ignored
    if may_give_up(queue):
        errors["loss_probability"] += ignored**queue.servers + (0.0 if totals.lost else RAREST)
    laws = partial(_laws, run, (law_errors(sequences) + errors["p_no_wait"] + unseen).tolist())
    details = {"states": truncation.states, "modes": len(fits.service.hankel), "elements": len(run.mesh.widths)}
    return make_result(queue, values, errors, _method_name(queue), laws, notes, **details)


def solve_expansion(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    require_in_reach(queue)
    try:
        with np.errstate(over="raise", invalid="raise"):
            first, fit_steps = _improve_fits(queue, tol)
            spent = _fit_met(first, fit_steps)
            allowed = (1 - MESH_SHARE / 2) * tol - spent if spent < (1 - MESH_SHARE) * tol else spent
            truncation = Truncation(first, max(tol, spent), allowed, asked=tol)
            truncation.add_first_states()
            truncation.add_further_states()
            return _result(truncation, fit_steps)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise OutOfReachError("the equations of its fit are singular") from None
