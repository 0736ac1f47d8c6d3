"""One estimate of the measures: first the fits are improved, then the states are added, and last the mesh is checked.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from impatient.discretize.servers.expansion.approximant import MESH_SHARE, Focus, Laws, Run, Stage, solved_stage
from impatient.discretize.servers.expansion.comparison import (
    SAFETY,
    Change,
    law_errors,
    measure_errors,
    rare_loss_error,
    rounding_error,
    tail_changes,
    tolerance_met,
)
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.fit_refinement import (
    Fitted,
    guarded,
    ignored_tail,
    improve_fits,
    settled_errors,
)
from impatient.discretize.servers.expansion.fits import has_long_memory, successive_fits
from impatient.discretize.servers.expansion.meshes import RAREST, first_mesh, richer_mesh
from impatient.discretize.servers.expansion.shortcut import (
    Shortcut,
    cheapest_shortcut,
    coarse_shortcut,
    work_at_lowest_degree,
)
from impatient.discretize.servers.expansion.tilt import fit_tilt, tilted
from impatient.discretize.servers.expansion.truncation import MAX_WORK, Truncations, add_states, state_count
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, Totals, measures
from impatient.model.waits import Doubt, WaitLaws, with_doubt

# Up to this many states beyond first order are solved in full. More are cheaper by the shortcut, with its own runs.
_STATES_IN_FULL = 24
# It may begin after this many, if the elements of a run take this many multiplications, as they do under bursts.
_LEAST_IN_FULL = 4
_COSTLY = 5e8
# The shortcut may err by this share of what is allowed for the states.
_SHORTCUT_SHARE = 0.2
# Within this factor of the tolerance, one or two more runs are likely to meet it, and may be this much costlier.
_NEARLY_MET = 8
_LAST_EFFORT = 6
# About a tilted centre the first states all belong to the leading mode, so this many more runs are made.
_MORE_RUNS_IF_TILTED = 2
# Two meshes may agree by accident. This share of the tolerance to which they were refined is always allowed for.
_UNSEEN_MESH_SHARE = 0.3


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

    tilt = fit_tilt(queue, lost_after) if focus is Focus.LOSS else 0.0
    fitted = improve_fits(queue, tol, solve, successive_fits(queue.service, has_long_memory(queue), tol, tilt))
    return next(stage for stage in stages if stage.run is fitted.run), fitted


def _rare_loss_error(truncations: Truncations[Run]) -> float:
    return 0.0 if truncations.is_complete else rare_loss_error(truncations.runs)


def _on_mesh(stage: Stage, mesh: Elements) -> Stage:
    return stage if stage.run.mesh is mesh else stage._replace(run=stage.approximant.solve_on(mesh))


class _StateSolver:
    """Makes the runs with ever more states: the first ones in full, and the others by a shortcut."""

    def __init__(self, first: Stage, tol: float, fitted: Fitted[Run]) -> None:
        self.allowed = fitted.left_of((1 - MESH_SHARE / 2) * tol)
        self._tol = max(tol, fitted.met)
        self._may_meet_tol = fitted.met <= tol
        # The last two stages that were solved in full.
        self._before = first
        self._last = first
        self._shortcut: Shortcut | None = None

    def solve(self, higher: int, runs: Sequence[Run]) -> Run:
        """Return the run with some number of states beyond first order."""
        approximant, run = self._last
        if self._shortcut is None and higher > _LEAST_IN_FULL:
            self._shortcut = self._new_shortcut(is_needed=higher > _STATES_IN_FULL)
        if self._shortcut is not None:
            return self._shortcut.solve(higher)
        stage = solved_stage(run.queue, approximant.laws, higher, run.mesh, self._tol, run.focus)
        self._before = self._last
        self._last = stage
        return stage.run

    def _new_shortcut(self, is_needed: bool) -> Shortcut | None:
        """Return a shortcut with fewer elements if those are costly, or else any other if one is needed."""
        approximant, run = self._last
        allowed = _SHORTCUT_SHARE * self.allowed
        is_costly = approximant.work_on_elements(len(approximant.states), len(run.mesh.widths), run.mesh.size) > _COSTLY
        if not (is_costly or is_needed):
            return None
        before = _on_mesh(self._before, run.mesh)
        found = coarse_shortcut(before, self._last, allowed) if is_costly else None
        return cheapest_shortcut(before, self._last, allowed) if is_needed and found is None else found

    def is_affordable(self, higher: int, runs: Sequence[Run]) -> bool:
        """Return whether that run is within the limit on work."""
        approximant, run = self._last
        states = state_count(run.queue, approximant.laws, higher)
        work = self._shortcut.work(states) if self._shortcut else work_at_lowest_degree(self._last, states)
        is_near = self._may_meet_tol and self.error(Truncations(approximant.laws, runs)) <= _NEARLY_MET * self.allowed
        return work <= MAX_WORK * (_LAST_EFFORT if is_near else 1)

    def shortcut_check(self) -> list[Change[Run]]:
        """Return the change that shows the error of the shortcut, if it was taken."""
        return [self._shortcut.check] if self._shortcut else []

    def mesh_check(self) -> list[Change[Run]]:
        """Return the change on a richer mesh. It hardly depends on the states, so the stage before the last is used."""
        approximant, run = _on_mesh(self._before, self._last.run.mesh)
        return [Change(run, approximant.solve_on(richer_mesh(run.queue, run.mesh)), SAFETY)]

    def error(self, truncations: Truncations[Run]) -> float:
        """Return the least tolerance that the truncation and the shortcut meet together."""
        of_shortcut = tolerance_met(truncations.runs[-1], self.shortcut_check())
        # More states cannot mend a shortcut that errs by more than its share.
        paid = min(of_shortcut, _SHORTCUT_SHARE * self.allowed)
        return max(truncations.met(), _rare_loss_error(truncations)) + paid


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


def _judged(truncations: Truncations[Run], others: Sequence[Sequence[Change]], mesh_tol: float) -> MeasureEstimate:
    run = truncations.runs[-1]
    queue = run.queue
    fits = truncations.laws
    values = run.focus.among(measures(_resolved_totals(run), queue))
    sequences = [truncations.changes, *others]
    rounding = rounding_error(queue.patient_load)
    unseen = rounding + _UNSEEN_MESH_SHARE * mesh_tol
    seen = measure_errors(run, sequences)
    seen["loss_probability"] = max(seen["loss_probability"], _rare_loss_error(truncations))
    errors = settled_errors(queue, values, seen, fits, unseen + fits.unseen)
    unseen_in_cdfs = errors.get("p_no_wait", 0.0) + unseen + fits.unseen_in_cdfs
    laws = partial(_laws, run, sequences, unseen_in_cdfs, ignored_tail(fits) ** queue.servers)
    details = {"states": truncations.states, "modes": fits.service.size, "elements": len(run.mesh.widths)}
    return MeasureEstimate(values, errors, laws, details, run.p_wait)


def estimate_measures(queue: Queue, tol: float, focus: Focus, lost_after: float = 0.0) -> MeasureEstimate:
    """Return the measures in a focus. That on the loss needs to know about how long the lost wait."""
    with guarded():
        first, fitted = _first_stage(queue, tol, focus, lost_after)
        laws = first.approximant.laws
        solver = _StateSolver(first, tol, fitted)
        more_runs = _MORE_RUNS_IF_TILTED if focus is Focus.LOSS else 0
        truncations = add_states(
            first.run, laws, solver.solve, solver.is_affordable, solver.allowed, solver.error, more_runs
        )
        others = [fitted.changes, solver.shortcut_check(), solver.mesh_check()]
        return _judged(truncations, others, first.approximant.mesh_tol)
