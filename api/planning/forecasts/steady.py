"""Staffing by interval, each solved in its own steady state."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from impatient.model import InputError, Queue
from impatient.model.notes import Note, NoteKind, joined
from impatient.model.output.progress import progress_bar
from impatient.model.queue import with_services
from impatient.planning.forecasts.erlang_rows import ErlangRows, has_erlang_rows
from impatient.planning.forecasts.intervals import Forecast, Interval
from impatient.planning.forecasts.plan import SteadyPlan
from impatient.planning.forecasts.row_cells import RowCells, without_steady_state
from impatient.planning.forecasts.uncertain import Mixed, mixed_steady_state
from impatient.planning.resolution import require_digits
from impatient.planning.staffing import (
    IN_DOUBT,
    exponential_stand_in,
    fewest_servers,
    is_costly,
    least_meeting,
    solve_with,
)
from impatient.planning.targets import Margin, Targets, share_needed

# After a change, a queue takes a few services to settle. In rows of fewer than this many, that shows in the means.
_SETTLING_SERVICES = 10
NO_CALLS = Note(NoteKind.DATA, "no calls")


@dataclass(frozen=True)
class Job:
    """A forecast, with the laws that each row rescales and what is asked of it."""

    forecast: Forecast
    template: Queue
    targets: Targets
    tol: float
    volume_cv: float

    def queue_of(self, interval: Interval) -> Queue | None:
        """Return the queue of an interval, or None if it has no calls."""
        if not interval.calls:
            return None
        aht = interval.aht or self.template.service.mean
        queue = with_services(
            self.template, lambda law: law.replace(mean=aht * (law.mean / self.template.service.mean))
        )
        return queue.replace(**{"arrival.mean": self.forecast.length / interval.calls})

    def first_cells(self, interval: Interval) -> dict[str, Any]:
        """Return the columns that repeat the forecast."""
        aht = (interval.aht or self.template.service.mean) if interval.calls else None
        return {"time": interval.label, "calls": interval.calls, "aht": aht}


def _needed_over_volumes(job: Job, queue: Queue) -> RowCells:
    targets = job.targets
    targets.require_possible(queue)
    if targets.max_mean_wait is not None and queue.patient_load and queue.room is None:
        raise InputError(
            "max_mean_wait cannot be met with volume_cv if some never give up: a busy enough day has no steady state; "
            "give a patience, or use carry_over=True (--carry-over)"
        )

    @cache
    def outcome(servers: int) -> Mixed:
        return mixed_steady_state(queue.replace(servers=servers), targets.level, job.volume_cv, job.tol)

    def margins(servers: int) -> list[Margin]:
        return (
            targets.margins_of(outcome(servers).values, outcome(servers).errors)
            if servers
            else [Margin(-math.inf, 0.0)]
        )

    start = math.ceil(queue.load * (1 + job.volume_cv) + math.sqrt(queue.load))
    stride = math.ceil(job.volume_cv * queue.load / 2)
    if is_costly(queue.replace(servers=start)):
        start = _needed_over_volumes(job, exponential_stand_in(queue)).cells["servers"]
        stride = 1
    servers = least_meeting(lambda count: all(margin >= 0 for margin, _ in margins(count)), start, stride)
    found = outcome(servers)
    require_digits(targets, queue.replace(servers=servers), found.values, found.errors, found.method)
    notes = [note for note in found.notes if note.kind is not NoteKind.TOLERANCE_MISSED]
    notes += targets.loss_notes(found.values)
    if any(abs(margin) < error for margin, error in (*margins(servers), *margins(servers - 1))):
        notes.append(IN_DOUBT)
    fractional = servers - 1 + share_needed(margins(servers - 1), margins(servers))
    cells = {"servers": servers, "scheduled": targets.scheduled(servers)} | found.values
    return RowCells(cells, found.method, notes, fractional, found.errors)


def needed(job: Job, queue: Queue | None) -> RowCells:
    """Return the fewest servers for an interval, and the measures with that many."""
    if queue is None:
        return RowCells({"servers": 0, "scheduled": 0} | job.targets.measures(None))
    if job.volume_cv:
        return _needed_over_volumes(job, queue)
    staffing = fewest_servers(queue, job.targets, job.tol)
    cells = {"servers": staffing.servers, "scheduled": staffing.scheduled} | job.targets.measures(staffing.result)
    errors = job.targets.errors(staffing.result)
    return RowCells(cells, staffing.result.method, staffing.notes, staffing.fractional_servers, errors)


def _with_whole_agents(job: Job, queue: Queue, agents: int) -> RowCells:
    if job.volume_cv and agents:
        found = mixed_steady_state(queue.replace(servers=agents), job.targets.level, job.volume_cv, job.tol)
        return RowCells(found.values, found.method, found.notes, errors=found.errors)
    result = solve_with(queue, agents, job.tol)
    if result is None:
        return without_steady_state(job.targets, agents)
    errors = job.targets.errors(result)
    return RowCells(job.targets.measures(result), result.method, result.notes, errors=errors)


def between(low: float | None, high: float | None, fraction: float) -> float | None:
    """Return a measure for a fraction of a server, from those with the whole numbers on either side."""
    if low is None or high is None:
        return high if fraction and low is None else low
    return (1 - fraction) * low + fraction * high if fraction else low


def _interpolated(with_whole: Callable[[int], RowCells], agents: float) -> RowCells:
    fewer = with_whole(math.floor(agents))
    if fewer.method is None or not agents % 1:
        return fewer
    more = with_whole(math.ceil(agents))
    cells = {name: between(low, more.cells[name], agents % 1) for name, low in fewer.cells.items()}
    return fewer._replace(cells=cells, errors={name: max(low, more.errors[name]) for name, low in fewer.errors.items()})


def predicted(job: Job, queue: Queue | None, agents: float) -> RowCells:
    """Return the measures with a number of agents, interpolated if that is fractional."""
    if queue is None:
        return RowCells(job.targets.measures(None))
    return _interpolated(partial(_with_whole_agents, job, queue), agents)


def _erlang_rows(job: Job) -> ErlangRows | None:
    """Return the intervals as arrays, if their queue can be solved so."""
    if job.volume_cv or not has_erlang_rows(job.template, job.targets):
        return None
    intervals = job.forecast.intervals
    gaps = np.array([job.forecast.length / row.calls if row.calls else math.nan for row in intervals])
    services = np.array([job.first_cells(row)["aht"] for row in intervals], dtype=float)
    return ErlangRows(job.template, job.targets, job.tol, gaps, services)


def needed_by_row(job: Job) -> Iterator[RowCells]:
    """Yield what `needed` gives for each interval. Erlang's queues are solved all at once."""
    intervals = job.forecast.intervals
    known: list[RowCells | None] = [None] * len(intervals)
    if (arrays := _erlang_rows(job)) and (first := next(filter(None, map(job.queue_of, intervals)), None)):
        job.targets.require_possible(first)
        known = arrays.needed()
    for interval, need in zip(intervals, known):
        yield need or needed(job, job.queue_of(interval))


def predicted_by_row(job: Job, agents: Sequence[float]) -> Iterator[RowCells]:
    """Yield what `predicted` gives for each interval with its agents. Erlang's queues are solved all at once."""
    intervals = job.forecast.intervals
    below: list[RowCells | None] = [None] * len(intervals)
    above = below
    if arrays := _erlang_rows(job):
        counts = np.array(agents, dtype=float)
        below = arrays.predicted(np.floor(counts))
        above = arrays.predicted(np.where(counts > np.floor(counts), np.ceil(counts), np.nan))
    for interval, count, fewer, more in zip(intervals, agents, below, above):
        if fewer and (more or not count % 1):
            known = {math.ceil(count): more or fewer, math.floor(count): fewer}
            yield _interpolated(known.__getitem__, count)
        else:
            yield predicted(job, job.queue_of(interval), count)


def _whole_row(job: Job, interval: Interval, need: RowCells | None, on_duty: RowCells | None) -> RowCells:
    """Return the row of an interval, from its need, or the measures with its agents, or both."""
    notes = [] if interval.calls else [NO_CALLS]
    cells = job.first_cells(interval)
    method = None
    last_cells: dict[str, Any] = {}
    errors: dict[str, float] = {}
    if need:
        cells |= need.cells
        errors |= need.errors
        method = need.method
        notes += need.notes
        last_cells |= job.targets.fractions(need.fractional)
    if on_duty:
        prefix = "on_duty_" if need else ""
        cells |= {"agents": interval.agents} | {prefix + name: value for name, value in on_duty.cells.items()}
        errors |= {prefix + name: error for name, error in on_duty.errors.items()}
        method = method or on_duty.method
        notes += on_duty.notes
    if interval.day is not None:
        last_cells["date"] = interval.day
    return RowCells(cells | {"method": method, "note": joined(notes)} | last_cells, method, notes, errors=errors)


def _trust_notes(job: Job) -> list[Note]:
    intervals, length, *_ = job.forecast
    longest = max(job.first_cells(interval)["aht"] or 0.0 for interval in intervals)
    if len(intervals) == 1 or length >= _SETTLING_SERVICES * longest:
        return []
    text = (
        f"an interval is only {length / longest:.2g} handle times long, which is too short to reach a steady state "
        "after a change"
    )
    text += "" if job.template.classes else "; --carry-over solves the day with the queue carried over"
    return [Note(NoteKind.VARYING_RATE, text)]


def caveats_of(notes_by_row: Sequence[Sequence[Note]], tol: float) -> list[Note]:
    """Return one warning for each kind of note in the rows that a planner must not miss."""
    counts = Counter(kind for notes in notes_by_row for kind in {note.kind for note in notes})
    caveats = {
        NoteKind.TOLERANCE_MISSED: f"tol={tol:g} was not met",
        NoteKind.TARGET_IN_DOUBT: "the staffing is in doubt",
        NoteKind.MOST_ARE_LOST: "the targets are met by losing most of the calls",
        NoteKind.BACKLOG_GROWS: "expired work piles up for ever",
        NoteKind.SEVERAL_EQUILIBRIA: "retries have several stable equilibria, so averages mislead,",
    }
    return [
        Note(kind, f"{caveat} in {counts[kind]} of {len(notes_by_row)} intervals; see their notes")
        for kind, caveat in caveats.items()
        if counts[kind]
    ]


def steady_rows(job: Job, progress: bool | None) -> tuple[SteadyPlan, list[Note]]:
    """Return the table, and the notes of which to warn."""
    intervals, length, notes, _ = job.forecast
    mixing = f", mixed over a volume with cv {job.volume_cv:g}" if job.volume_cv else ""
    title = f"Intervals of {length:g} s, each in its own steady state{mixing}. Times are in seconds."
    rows = SteadyPlan([], title, [*notes, *_trust_notes(job)])
    rows._set_question(job.targets, length, job.volume_cv)
    notes_by_row = []
    agents = [interval.agents for interval in intervals if interval.agents is not None]
    needs = needed_by_row(job) if job.targets.any else itertools.repeat(None)
    predictions = predicted_by_row(job, agents) if agents else itertools.repeat(None)
    with progress_bar(len(intervals), " intervals", progress) as advance:
        for interval, need, on_duty in zip(intervals, needs, predictions):
            answer = _whole_row(job, interval, need, on_duty)
            rows._add(answer.cells, answer.errors)
            notes_by_row.append(answer.notes)
            advance(1)
    return rows, caveats_of(notes_by_row, job.tol)
