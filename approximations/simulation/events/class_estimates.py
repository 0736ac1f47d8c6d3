"""The results of the classes and of all arrivals, from the record of a run.

A class's measures are ratios of sums, since the paths have different numbers of its customers. Those of all arrivals
weigh the classes by their true shares, and not by those that were drawn. So the classes add up to the whole.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from impatient.approximations.simulation.arrivals import with_unseen_bursts
from impatient.approximations.simulation.doubts import doubt_notes, doubts_of_measures
from impatient.approximations.simulation.estimates import (
    GROUPS,
    LEAST_COUNT,
    grouped_law,
    half_widths,
    is_periodic,
    measures_of,
    with_partial_cycle,
    with_unseen_events,
)
from impatient.approximations.simulation.events.draws import needs_probes
from impatient.approximations.simulation.events.table import Discipline
from impatient.approximations.simulation.events.tally import ClassTally, KeptAttempts, all_of
from impatient.model import Queue, Result, WaitLaw
from impatient.model.class_results import mixed_laws, with_classes, without_busy_periods
from impatient.model.errors import OutOfReachError
from impatient.model.measures import BUSY_PERIOD_MEASURES, Losses, Measures, Totals, with_relative_error
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE
from impatient.model.queue import counts_attempts, rule_of
from impatient.model.result import SIMULATED, make_result
from impatient.model.waits import NO_WAIT, WaitLaws, with_endless_share

_TOTALS = len(Totals._fields)
# With fewer attempts of a class than about ten on each path, their averages are far from normal.
_LEAST_ATTEMPTS = 10 * GROUPS
# What is said of a wait of which nothing was seen.
_UNKNOWN_WAIT = replace(NO_WAIT, error=1.0)
_OF_THE_BACKLOG = ("mean_offered_wait", "mean_queue_length", "mean_number_in_system", *BUSY_PERIOD_MEASURES)
_BACKLOG_IS_SLOW = Note(
    NoteKind.SIMULATION_IN_DOUBT,
    "the load is so near 1 that the backlog grows slowly, and the servers were still idle at times",
)
_BACKLOG_GROWS = Note(
    NoteKind.BACKLOG_GROWS,
    "more work comes than the servers can do, so expired work piles up for ever: the queue's length and the offered "
    "wait are inf. The loss, the throughput and the customers' own waits do settle; a room would bound the backlog",
)


def _attempts(sums: Array) -> Array:
    totals = Totals(*sums[:_TOTALS])
    return np.asarray(totals.served + totals.lost)


def _per_customer(sums: Array) -> Array:
    """Return a class's sums for each customer: over all paths in the first column, and then without each one."""
    whole = sums.sum(axis=1, keepdims=True)
    columns = np.hstack([whole, whole - sums])
    # A class that only one path has seen cannot do without it.
    columns = np.where(_attempts(columns) > 0, columns, whole)
    # Each customer makes one attempt that is served or final.
    customers = Totals(*columns[:_TOTALS]).served + Losses(*columns[_TOTALS:]).final
    return columns / np.maximum(customers, 1)


def _estimates(queue: Queue, alone: Queue, per_customer: Array, attempts: int) -> tuple[Measures, dict[str, float]]:
    """Return the measures of the queue, or of a class `alone`, and their half-widths."""
    averages = per_customer / _attempts(per_customer)
    if not counts_attempts(queue):
        averages = averages[:_TOTALS]
    values = measures_of(averages[:, 0], alone)
    errors = half_widths(alone, averages[:, 1:])
    if is_periodic(queue):
        errors = with_partial_cycle(errors, values, alone, attempts / GROUPS)
    if attempts < LEAST_COUNT:
        errors = dict.fromkeys(errors, math.inf) | {"loss_probability": 1.0, "throughput": alone.arrival_rate}
    errors = with_unseen_events(errors, Totals(*averages[:_TOTALS, 0]), attempts)
    first_attempts = attempts / _attempts(per_customer)[0] * queue.arrival_rate / alone.arrival_rate
    return values, with_unseen_bursts(errors, queue.arrival, round(first_attempts))


def _with_unfinished_waits(errors: dict[str, float], queue: Queue) -> dict[str, float]:
    """Return errors which say that the measures made of offered waits are only lower bounds."""
    of_dead_work = ["mean_queue_length", "mean_number_in_system"] if rule_of(queue).works_in_vain else []
    return errors | dict.fromkeys(["mean_offered_wait", *of_dead_work], math.inf)


def _is_buried(discipline: Discipline, tally: ClassTally, kind: int) -> bool:
    """Return whether the work of a class's line and of those before it is more than the servers can do."""
    loads = np.array(
        [each.load * _attempts(_per_customer(sums))[0] for each, sums in zip(discipline.classes.values(), tally.sums)]
    )
    lines = discipline.line_of[: len(loads)]
    return discipline.buries_work and bool(loads[lines <= lines[kind]].sum() >= 1 - TIE)


def _with_endless_backlog(values: Measures, errors: dict[str, float]) -> tuple[Measures, dict[str, float]]:
    """Return the measures and their errors, with those that grow without end."""
    # Those who found a free server would not have, had the backlog been given time to grow.
    unsettled = values["p_no_wait"] or 0.0
    errors = with_relative_error(errors, values, unsettled)
    errors["loss_probability"] += unsettled
    endless = [name for name in _OF_THE_BACKLOG if values[name] is not None]
    limits = dict.fromkeys(endless, math.inf) | {"p_no_wait": 0.0}
    return values | limits, errors | dict.fromkeys(limits, 0.0)


def _doubts(queue: Queue, values: Measures, errors: dict[str, float], attempts: int, let_go: int) -> Iterator[str]:
    if let_go:
        yield (
            f"{let_go:,} of {attempts:,} offered waits outlasted the run and were cut short, "
            f"so {'the numbers waiting and present, ' if rule_of(queue).works_in_vain else ''}mean_offered_wait and "
            "the offered and virtual waits are only lower bounds"
        )
    if attempts < _LEAST_ATTEMPTS:
        yield f"{attempts:,} arrivals are too few for the intervals to hold; simulate more customers"
    else:
        known = {name: value for name, value in values.items() if errors[name] < math.inf or not let_go}
        yield from doubts_of_measures(queue, known, errors)


def _virtual_wait(onlookers: list[KeptAttempts]) -> WaitLaw:
    """Return the law of the offered waits of a Poisson stream, blocked or not, which is the time average."""
    if not any(each.offered.size for each in onlookers):
        return _UNKNOWN_WAIT
    sample = all_of(onlookers)
    return grouped_law(sample.offered, sample.groups, float(sample.offered.mean())) or _UNKNOWN_WAIT


def _laws(kept: list[KeptAttempts], onlookers: list[KeptAttempts], values: Measures, let_go: float) -> WaitLaws:
    """Return a class's laws, given the share of its attempts that were let go."""
    sample = all_of(kept)

    def law(times: Array, chosen: Array, mean: str) -> WaitLaw | None:
        return grouped_law(times[chosen], sample.groups[chosen], values[mean])

    def cut_short(whole: WaitLaw) -> WaitLaw:
        if values["mean_offered_wait"] == math.inf:
            whole = with_endless_share(whole, let_go)
        return replace(whole, error=min(whole.error + let_go, 1.0), _rarest=max(whole.resolution, let_go))

    offered = law(sample.offered, ~sample.blocked, "mean_offered_wait") or NO_WAIT
    served = law(sample.waited, sample.served, "mean_wait_served")
    lost = law(sample.waited, ~sample.served, "mean_wait_lost")
    return WaitLaws(cut_short(offered), served, lost, cut_short(_virtual_wait(onlookers)))


def _response_time(kept: list[KeptAttempts]) -> WaitLaw | None:
    sample = all_of(kept)
    times = (sample.waited + sample.work)[sample.served]
    return grouped_law(times, sample.groups[sample.served], float(times.mean()) if times.size else None)


def _class_result(discipline: Discipline, tally: ClassTally, kind: int, notes: list[Note], **details: Any) -> Result:
    queue = discipline.queue
    name, alone = list(discipline.classes.items())[kind]
    attempts = round(_attempts(tally.sums[kind]).sum())
    if not attempts:
        raise OutOfReachError(
            f"class {name!r} is so rare that none of it came in the simulation; simulate more customers"
        )
    values, errors = _estimates(queue, alone, _per_customer(tally.sums[kind]), attempts)
    let_go = int(tally.let_go[kind])
    is_buried = _is_buried(discipline, tally, kind)
    if is_buried:
        notes = [*notes, _BACKLOG_GROWS, *([_BACKLOG_IS_SLOW] if values["p_no_wait"] else [])]
        values, errors = _with_endless_backlog(values, errors)
    elif let_go:
        errors = _with_unfinished_waits(errors, queue)
    doubts = list(_doubts(queue, values, errors, attempts, 0 if is_buried else let_go))
    if queue.classes:
        values = without_busy_periods(values)
        doubts = [f"class {name!r}: {text}" for text in doubts]
    probes = len(discipline.classes) + discipline.line_of[kind]
    onlookers = tally.kept[probes if needs_probes(queue) else kind]
    laws = partial(_laws, tally.kept[kind], onlookers, values, let_go / attempts)
    details |= {"customers": attempts}
    result = make_result(alone, values, errors, SIMULATED, laws, [*notes, *doubt_notes(doubts)], **details)
    return replace(result, _make_response_time=partial(_response_time, tally.kept[kind]))


def estimate_result(discipline: Discipline, tally: ClassTally, notes: list[Note], **details: Any) -> Result:
    """Return the result of a run, given the notes and details that hold for all classes."""
    queue = discipline.queue
    classes = {
        name: _class_result(discipline, tally, kind, notes, **details) for kind, name in enumerate(discipline.classes)
    }
    if queue.classes is None:
        return classes[""]
    attempts = sum(each.details["customers"] for each in classes.values())
    per_customer = np.tensordot(discipline.shares, [_per_customer(sums) for sums in tally.sums], 1)
    values, errors = _estimates(queue, queue, per_customer, attempts)
    if any(_BACKLOG_GROWS in each.notes for each in classes.values()):
        values, errors = _with_endless_backlog(values, errors)
    elif tally.let_go.any():
        errors = _with_unfinished_waits(errors, queue)
    all_notes = list(dict.fromkeys(note for each in classes.values() for note in each.notes))
    laws = partial(mixed_laws, classes)
    return with_classes(
        make_result(queue, values, errors, SIMULATED, laws, all_notes, **details, customers=attempts), classes
    )
