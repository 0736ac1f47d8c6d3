"""The steady state under newest-first service, by the expansion.

The fits are improved, the servers' states are added, and the mesh is checked. The errors are judged as in
`servers.expansion`. The constants were set by trial; the rows of benchmarks/accuracy.py for LIFO show a change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from impatient.discretize.lifo.stationary import LifoRun, solve_run
from impatient.discretize.lifo.volterra import Steps
from impatient.discretize.servers.expansion.approximant import MESH_SHARE, UNTIL_FREE, Focus, Laws, mesh_tolerance
from impatient.discretize.servers.expansion.comparison import (
    SAFETY,
    Change,
    law_errors,
    measure_errors,
    rare_loss_error,
    rounding_error,
)
from impatient.discretize.servers.expansion.fit_refinement import guarded, improve_fits, method_name, settled_errors
from impatient.discretize.servers.expansion.fits import successive_fits
from impatient.discretize.servers.expansion.meshes import RAREST, polynomials_for
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import (
    HIGHER_STATES,
    MAX_WORK,
    Truncations,
    add_states,
    state_count,
)
from impatient.model import Queue, Result
from impatient.model.measures import Measures, measures, with_relative_error
from impatient.model.notes import Note, NoteKind
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws, with_endless_share

METHOD = "LIFO by the"
# The mesh is checked with this many more polynomials, and with this share of its tolerance.
_MORE_POLYNOMIALS = 2
_CHECK_SHARE = 0.03
# Two meshes may agree by accident. This share of the tolerance to which they were solved is always allowed for.
_UNSEEN_SHARE = 0.3
# If fewer than this share find a free server, the measures that last until one is free get no work of their own.
_RARELY_FREE = 1e-3
# An element costs about this many products of its blocks, with its trials.
_PRODUCTS = 20

_ENDLESS = Note(
    NoteKind.STARVED,
    "a server is practically never free, so whoever is passed over would wait almost for ever; "
    "mean_offered_wait is given as inf",
)

Sequences = Sequence[Sequence[Change[LifoRun]]]


def _laws(run: LifoRun, sequences: Sequences, unseen: float) -> WaitLaws:
    laws = run.wait_laws((law_errors(sequences) + unseen).tolist())
    if run.is_endless:
        endless = with_endless_share(laws.offered, laws.offered.tail(run.mesh.edges[run.elements]))
        laws = laws._replace(offered=endless, virtual=endless)
    return laws if run.follows_loss else laws._replace(lost=None)


def _errors_until_free(run: LifoRun, sequences: Sequences, values: Measures, unseen: float) -> dict[str, float]:
    """Return the errors of the measures that were left out of focus. They may be large, and are not refused."""
    whole = partial(replace, focus=Focus.EVERYTHING)
    changes = [[Change(whole(coarse), whole(fine), weight) for coarse, fine, weight in steps] for steps in sequences]
    errors = with_relative_error(measure_errors(whole(run), changes), values, unseen)
    # Such a measure moves by factors, so changes as large as itself say nothing of it.
    return {name: errors[name] if errors[name] <= (values[name] or 0.0) else math.inf for name in UNTIL_FREE}


def _judged(truncations: Truncations[LifoRun], sequences: Sequences, mesh_tol: float) -> Result:
    run = truncations.runs[-1]
    queue = run.queue
    fits = truncations.laws
    totals = run.totals if run.follows_loss else run.totals._replace(lost=0.0, wait_lost=0.0)
    values = measures(totals._replace(free=0.0, offered=math.inf) if run.is_endless else totals, queue)
    unseen = rounding_error(queue.patient_load) + _UNSEEN_SHARE * mesh_tol
    seen = measure_errors(run, sequences)
    if not truncations.is_complete:
        seen["loss_probability"] = max(seen["loss_probability"], rare_loss_error(truncations.runs))
    errors = settled_errors(queue, run.focus.among(values), seen, fits, unseen + fits.unseen)
    if run.is_endless:
        errors |= dict.fromkeys(UNTIL_FREE, 0.0)
    elif run.focus is Focus.REAL_WAITS:
        errors |= _errors_until_free(run, sequences, values, unseen + fits.unseen)
    laws = partial(_laws, run, sequences, errors["p_no_wait"] + unseen + fits.unseen_in_cdfs + RAREST)
    details = {"states": truncations.states, "modes": fits.service.size, "elements": run.elements}
    notes = [_ENDLESS] if run.is_endless else []
    return make_result(queue, values, errors, f"{METHOD} {method_name(queue)}", laws, notes, **details)


def solve_lifo(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    require_in_reach(queue)
    mesh_tol = MESH_SHARE * tol
    steps = Steps(queue.patience_law, polynomials_for(mesh_tol) + 1)
    focuses: list[Focus] = []

    def first_order(laws: Laws) -> LifoRun:
        run = solve_run(queue, laws, 0, steps, mesh_tol, Focus.EVERYTHING)
        focuses.append(Focus.REAL_WAITS if run.totals.free < _RARELY_FREE else Focus.EVERYTHING)
        return replace(run, focus=focuses[0])

    with guarded():
        # Whoever is passed over waits out the long services.
        fitted = improve_fits(queue, tol, first_order, successive_fits(queue.service, long_memory=True, tol=tol))
        fitted = fitted.coarsest_within(tol)
        laws = fitted.laws

        def solve(higher: int, runs: Sequence[LifoRun]) -> LifoRun:
            return solve_run(queue, laws, higher, steps, mesh_tol, focuses[0])

        def is_affordable(higher: int, runs: Sequence[LifoRun]) -> bool:
            unknowns = steps.size * state_count(queue, laws, higher)
            return _PRODUCTS * runs[-1].elements * float(unknowns) ** 3 <= steps.size * MAX_WORK

        truncations = add_states(fitted.run, laws, solve, is_affordable, fitted.left_of((1 - MESH_SHARE) * tol))
        # The mesh's error hardly depends on the states, so a run with fewer shows it.
        checked = len(truncations.runs) // 3
        richer = Steps(queue.patience_law, steps.size + _MORE_POLYNOMIALS)
        check = solve_run(queue, laws, HIGHER_STATES[checked], richer, _CHECK_SHARE * mesh_tol, focuses[0])
        sequences = [
            fitted.changes,
            fitted.to_closest,
            truncations.changes,
            [Change(truncations.runs[checked], check, SAFETY)],
        ]
        return _judged(truncations, sequences, mesh_tolerance(laws, mesh_tol))
