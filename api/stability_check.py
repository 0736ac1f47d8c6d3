"""The report on stability, with the equilibria of retries."""

import math
from dataclasses import replace

from impatient.approximations.stability.equilibria import largest_budget
from impatient.approximations.stability.report import Stability, stability_of
from impatient.model import Queue, UnstableQueueError
from impatient.model.notes import NoteKind, of_kind
from impatient.model.queue import class_queues, has_priorities, has_retries, may_take_newest, may_waste_work, rule_of
from impatient.model.result import SIMULATED
from impatient.model.retries import mean_attempts, retries_endlessly
from impatient.model.steady_state import lasting_load, may_bury_work, require_stable
from impatient.retry_storms import equilibria
from impatient.solver import solve

# The verdict needs no digits.
_ROUGH_TOL = 1e-2


def _may_starve(queue: Queue) -> bool:
    """Return whether the priorities above some customers who never give up might take too much of the servers."""
    assert queue.classes is not None
    parts = class_queues(queue)
    above = 0.0
    for names in queue.classes.lines:
        line = [parts[name] for name in names]
        if any(each.patient_load for each in line) and above + sum(map(lasting_load, line)) >= 1:
            return True
        above += sum(each.load * mean_attempts(each, 0.0) for each in line)
    return False


def _may_be_passed_over(queue: Queue) -> bool:
    """Return whether newer customers might keep the servers from those who never give up."""
    most_load = queue.load * mean_attempts(queue, 0.0)
    return may_take_newest(queue) and queue.room is None and queue.patient_load > 0 and most_load >= 1


def _with_starvation(report: Stability) -> Stability:
    """Return the report with any customers who starve. How much those who go first really take needs a solve."""
    queue = report.queue
    try:
        require_stable(queue)
        if not ((has_priorities(queue) and _may_starve(queue)) or _may_be_passed_over(queue)):
            return report
        result = solve(queue, _ROUGH_TOL, warn=False)
    except UnstableQueueError as error:
        return replace(report, stable=False, verdict="unstable" if report.stable else report.verdict, _cause=str(error))
    if result.method != SIMULATED:
        return report
    if of_kind(result.notes, NoteKind.SIMULATION_IN_DOUBT):
        cause = (
            "undecided: those who never give up may starve, and a simulation did not settle; add a server to be safe"
        )
        return replace(report, stable=False, verdict="undecided", _cause=cause)
    return replace(report, _cause="stable by simulation: those who never give up might starve, but their line settled")


def check(queue: Queue) -> Stability:
    """Report whether a queue has a steady state, with the conditions and constants behind the verdict.

    With retries or wasted work, the report includes the `equilibria`, and the largest retry budget that leaves no
    collapsed state. With classes it has neither, and names any class that starves.

    Examples
    --------
    >>> check(Queue("exp(rate=2)", "det(1)", "discrete(values=[3, inf], probabilities=[0.5, 0.5])")).verdict
    'boundary'
    """
    report = stability_of(queue)
    if queue.classes or _may_be_passed_over(queue):
        report = _with_starvation(report)
    unbudgeted = queue.replace(retry_budget=None)
    if queue.classes or not (has_retries(unbudgeted) or rule_of(queue).works_in_vain):
        return report
    found = equilibria(queue)
    if may_bury_work(queue) and not any(row["unbounded"] for row in found):
        report = replace(report, stable=True, verdict="stable")
    if retries_endlessly(queue) and may_waste_work(queue) and found[-1]["attempt_rate"] == math.inf:
        report = replace(report, stable=False, verdict="unstable")
    if has_retries(unbudgeted):
        unchecked = found if unbudgeted == queue else equilibria(unbudgeted)
        is_tipped = queue.arrival_rate > (unchecked.tipping_rate or math.inf) and may_waste_work(queue)
        report = replace(report, largest_budget=largest_budget(unchecked), _is_tipped=is_tipped)
    return replace(report, equilibria=found)
