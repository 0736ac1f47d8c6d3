"""The steady state of a queue with classes, by the expansion.

The fits are improved, the lines are resolved, and the servers' states are added. The errors are judged as for one
class, in `servers.expansion`, for each class and for all arrivals.

The constants were set by trial; the rows of benchmarks/accuracy.py for classes show a change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from impatient.discretize.classes.run import STARVED, ClassLayout, ClassRun, LineResolution
from impatient.discretize.classes.services import Services, fluid_admissions
from impatient.discretize.servers.expansion.approximant import MESH_SHARE, Laws, Run
from impatient.discretize.servers.expansion.comparison import (
    SAFETY,
    Change,
    law_errors,
    measure_errors,
    of_class,
    rare_loss_error,
    rounding_error,
    tolerance_met,
)
from impatient.discretize.servers.expansion.fit_refinement import guarded, improve_fits, method_name, settled_errors
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import MAX_WORK, Truncations, add_states, state_count
from impatient.model import Queue, Result
from impatient.model.class_results import never_served, result_of_classes, without_busy_periods
from impatient.model.errors import OutOfReachError
from impatient.model.measures import measures
from impatient.model.numerics.convergence import converge
from impatient.model.queue import pooled_by_work
from impatient.model.result import make_result
from impatient.model.steady_state import starving_error
from impatient.model.waits import WaitLaws

# The lines are resolved to these shares of the tolerance in turn, until their error is within the last figure.
_RESOLUTIONS = (MESH_SHARE, MESH_SHARE / 30, MESH_SHARE / 1000)
_RESOLUTION_SHARE = 0.3
# Several larger runs must follow the last fit, so it gets only a part of the limit on work.
_FIT_WORK = MAX_WORK / 20
# Two resolutions may agree by accident. This share of the tolerance to which they were solved is always allowed for.
_UNSEEN_SHARE = 0.3

Sequences = Sequence[Sequence[Change[ClassRun]]]


def _method(queue: Queue) -> str:
    return f"classes by the {method_name(queue)}"


def _resolved(customers: ClassLayout, services: Services, laws: Laws, first: ClassRun, tol: float) -> Change[ClassRun]:
    """Return a run of first order whose lines are solved closely enough, and the richer run that shows it."""

    def checked(share: float, coarser: Sequence[Change[ClassRun]]) -> Change[ClassRun]:
        run = ClassRun(customers, services, laws, 0, LineResolution(share * tol)) if coarser else first
        return Change(run, ClassRun(customers, services, laws, 0, run.resolution._replace(is_check=True)), SAFETY)

    def met(check: Change[ClassRun]) -> float:
        return tolerance_met(check.coarse, [check]) + check.coarse.mismatch + check.coarse.slot_error

    name = "the meshes and the slots"
    checks = converge(
        name, _RESOLUTIONS, checked, lambda runs: met(runs[-1]), _RESOLUTION_SHARE * tol, least_runs=1
    ).runs
    return min(checks, key=met)


def _laws(run: Run, pooled: Queue, sequences: Sequence[Sequence[Change[Run]]], unseen: float) -> WaitLaws:
    # A power tail of any class's service reaches the waits of all.
    with_all_services = replace(run, queue=pooled.replace(patience=run.queue.patience))
    laws = with_all_services.wait_laws((law_errors(sequences) + unseen).tolist())
    return laws if run.follows_loss else laws._replace(lost=None)


def _class_result(index: int, truncations: Truncations[ClassRun], sequences: Sequences, unseen: float) -> Result:
    last = truncations.runs[-1]
    run = last.classes[index]
    fits = truncations.laws
    own = of_class(sequences, index)
    values = run.values if run.follows_loss else measures(run.totals._replace(lost=0.0, wait_lost=0.0), run.queue)
    seen = measure_errors(run, own)
    if not truncations.is_complete:
        spread = rare_loss_error([each.classes[index] for each in truncations.runs])
        seen["loss_probability"] = max(seen["loss_probability"], spread)
    values = without_busy_periods(values)
    errors = settled_errors(run.queue, values, seen, fits, unseen + fits.unseen)
    errors["p_no_wait"] += last.starved_share
    laws = partial(_laws, run, last.queue, own, errors["p_no_wait"] + unseen + fits.unseen_in_cdfs)
    return make_result(run.queue, values, errors, _method(last.queue), laws)


def _judged(customers: ClassLayout, truncations: Truncations[ClassRun], sequences: Sequences) -> Result:
    run = truncations.runs[-1]
    rounding = rounding_error(max(run.patient_loads))
    # The states of higher order are fitted less well, but weigh little. The mismatch shows what that does.
    slot_error = truncations.runs[0].slot_error
    unseen = rounding + _UNSEEN_SHARE * run.mesh_tol + SAFETY * slot_error + run.mismatch
    results = {k: _class_result(index, truncations, sequences, unseen) for index, k in enumerate(run.served)}
    method = _method(run.queue)
    for k, queue in enumerate(customers.queues):
        if k not in results and queue.patience_law.p_infinite:
            raise starving_error([customers.names[k]], math.inf)
        if k not in results:
            results[k] = never_served(queue, method, max(run.starved_share, STARVED))
    details = {"states": run.states, "modes": truncations.laws.service.size, "poles": list(run.resolution.poles[1:])}
    by_name = {name: results[k] for k, name in enumerate(customers.names)}
    return result_of_classes(customers.queue, by_name, method, details)


def solve_classes(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    customers = ClassLayout(queue)
    require_in_reach(pooled_by_work(queue))
    with guarded():
        services = Services(
            [each.service for each in customers.queues], fluid_admissions(queue) * customers.working_shares
        )
        resolutions = [LineResolution(_RESOLUTIONS[0] * tol)]

        def first_order(laws: Laws) -> ClassRun:
            run = ClassRun(customers, services, laws, 0, resolutions[-1])
            resolutions.append(run.resolution)
            return run

        def has_room(laws: Laws, last: ClassRun) -> bool:
            return last.work(state_count(queue, laws, 0)) <= _FIT_WORK

        fitted = improve_fits(customers.pooled, tol, first_order, services.fits(tol), has_room).coarsest_within(tol)
        laws = fitted.laws
        check = _resolved(customers, services, laws, fitted.run, max(tol, fitted.met))
        if check.coarse.served != fitted.run.served:
            raise OutOfReachError("its approximations do not agree on whether the last classes are ever served")

        def solve(higher: int, runs: Sequence[ClassRun]) -> ClassRun:
            return ClassRun(customers, services, laws, higher, runs[-1].resolution)

        def is_affordable(higher: int, runs: Sequence[ClassRun]) -> bool:
            return runs[-1].work(state_count(queue, laws, higher)) <= MAX_WORK

        left = fitted.left_of((1 - _RESOLUTION_SHARE) * tol)
        truncations = add_states(check.coarse, laws, solve, is_affordable, left)
        return _judged(customers, truncations, [fitted.changes, fitted.to_closest, [check], truncations.changes])
