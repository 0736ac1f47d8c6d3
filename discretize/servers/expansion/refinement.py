"""One estimate of the measures: first the fits are improved, then the states are added, and last the mesh is checked.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from impatient.discretize.servers.expansion.approximant import Focus, Laws, Run, Stage
from impatient.discretize.servers.expansion.comparison import (
    Change,
    law_errors,
    measure_errors,
    tail_changes,
)
from impatient.discretize.servers.expansion.fit_refinement import (
    Fitted,
    guarded,
    ignored_tail,
    improve_fits,
    settled_errors,
)
from impatient.discretize.servers.expansion.meshes import RAREST, first_mesh
from impatient.discretize.servers.expansion.tilt import fit_tilt, tilted
from impatient.discretize.servers.expansion.truncation import MESH_SHARE, Truncation, solved_stage
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, Totals, measures
from impatient.model.waits import Doubt, WaitLaws, with_doubt

# Two meshes may agree by accident. This share of the tolerance to which they were refined is always allowed for.
_UNSEEN_MESH_SHARE = 0.3
# The relative error from rounding. It grows with the square of the time to relax, as 1 / (1 - load) does.
_ROUNDING_ERROR = 1e-11
_RELAXATION_ROUNDING = 1e-14


class MeasureEstimate(NamedTuple):
    """The measures in some focus, and the rest of a result."""

    values: Measures
    errors: dict[str, float]
    laws: Callable[[], WaitLaws]
    details: dict[str, Any]
    p_wait: float


def _first_stage(queue: Queue, tol: float, focus: Focus, lost_after: float) -> tuple[Stage, Fitted[Run]]:
    """Return the stage of first order with the best fits that are needed. Each fit starts from the last one's mesh."""
    stages: list[Stage] = []

    def solve(laws: Laws) -> Run:
        mesh = stages[-1].run.mesh if stages else first_mesh(queue, MESH_SHARE * tol)
        centred = tilted(queue, laws, lost_after) if focus is Focus.LOSS else laws
        stages.append(solved_stage(queue, centred, 0, mesh, tol, focus))
        return stages[-1].run

    fitted = improve_fits(queue, tol, solve, fit_tilt(queue, lost_after) if focus is Focus.LOSS else 0.0)
    return next(stage for stage in stages if stage.run is fitted.run), fitted


def _resolved_totals(run: Run) -> Totals:
    """Return the totals, with 0 for the events that are too rare for the mesh to follow."""
    totals = run.totals
    if not run.follows_loss and run.focus is not Focus.ALL_BUT_LOSS:
        totals = totals._replace(lost=0.0, wait_lost=0.0)
    if totals.free < RAREST:
        if run.queue.servers == 1:
            raise OutOfReachError("the server is too rarely free for it to give the busy period")
        totals = totals._replace(free=0.0)
    return totals


def _laws(run: Run, sequences: Sequence[Sequence[Change]], unseen: float, ignored: float) -> WaitLaws:
    laws = run.wait_laws((law_errors(sequences) + unseen).tolist())
    laws = with_doubt(laws, Doubt(tail_changes(sequences), ignored))
    return laws if run.follows_loss else laws._replace(lost=None)


def _judged(truncation: Truncation, fit_steps: Sequence[Change]) -> MeasureEstimate:
    run = truncation.runs[-1]
    queue = run.queue
    fits = truncation.laws
    values = run.focus.among(measures(_resolved_totals(run), queue))
    sequences = [fit_steps, truncation.steps, *truncation.checks]
    rounding = _ROUNDING_ERROR + _RELAXATION_ROUNDING / (1 - queue.patient_load) ** 2
    unseen = rounding + _UNSEEN_MESH_SHARE * truncation.mesh_tol
    seen = measure_errors(run, sequences)
    seen["loss_probability"] = max(seen["loss_probability"], truncation.rare_loss_error)
    errors = settled_errors(queue, values, seen, fits, unseen + fits.unseen)
    unseen_in_cdfs = errors.get("p_no_wait", 0.0) + unseen + fits.unseen_in_cdfs
    laws = partial(_laws, run, sequences, unseen_in_cdfs, ignored_tail(fits) ** queue.servers)
    details = {"states": truncation.states, "modes": fits.service.size, "elements": len(run.mesh.widths)}
    return MeasureEstimate(values, errors, laws, details, run.p_wait)


def estimate_measures(queue: Queue, tol: float, focus: Focus, lost_after: float = 0.0) -> MeasureEstimate:
    """Return the measures in a focus. That on the loss needs to know about how long the lost wait."""
    with guarded():
        first, fitted = _first_stage(queue, tol, focus, lost_after)
        spent = fitted.met
        # If the fit leaves too little, the tolerance is missed anyway, and the truncation may lose as much again.
        allowed = (1 - MESH_SHARE / 2) * tol - spent if spent < (1 - MESH_SHARE) * tol else spent
        truncation = Truncation(first, max(tol, spent), allowed, asked=tol)
        truncation.add_first_states()
        truncation.add_further_states()
        return _judged(truncation, fitted.steps)
