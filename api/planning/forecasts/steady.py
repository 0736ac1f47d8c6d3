"""Staffing by interval, each solved in its own steady state."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from impatient.model import InputError, Queue, Rows
from impatient.model.notes import Note, NoteKind, joined
from impatient.model.output.progress import progress_bar
from impatient.model.queue import with_services
from impatient.planning.forecasts.intervals import Forecast, Interval
from impatient.planning.forecasts.plan import SteadyPlan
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


class RowCells(NamedTuple):
    """Some columns of a row, with the method behind them and their notes."""

    cells: dict[str, Any]
    method: str | None = None
    notes: Sequence[Note] = ()
    fractional: float = 0.0  # the need for servers
    errors: Mapping[str, float] = {}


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
        note = Note(NoteKind.UNSTABLE, f"with {agents} agents there is no steady state")
        return RowCells(job.targets.measures(None), None, [note])
    errors = job.targets.errors(result)
    return RowCells(job.targets.measures(result), result.method, result.notes, errors=errors)


def between(low: float | None, high: float | None, fraction: float) -> float | None:
    """Return a measure for a fraction of a server, from those with the whole numbers on either side."""
    if low is None or high is None:
        return high if fraction and low is None else low
    return (1 - fraction) * low + fraction * high if fraction else low


def predicted(job: Job, queue: Queue | None, agents: float) -> RowCells:
    """Return the measures with a number of agents, interpolated if that is fractional."""
    if queue is None:
        return RowCells(job.targets.measures(None))
    fewer = _with_whole_agents(job, queue, math.floor(agents))
    if fewer.method is None or not agents % 1:
        return fewer
    more = _with_whole_agents(job, queue, math.ceil(agents))
    cells = {name: between(low, more.cells[name], agents % 1) for name, low in fewer.cells.items()}
    return fewer._replace(cells=cells, errors={name: max(low, more.errors[name]) for name, low in fewer.errors.items()})


def _answer(job: Job, interval: Interval) -> RowCells:
    """Return the whole row of an interval."""
    queue = job.queue_of(interval)
    notes = [] if queue else [NO_CALLS]
    cells = job.first_cells(interval)
    method = None
    last_cells: dict[str, Any] = {}
    errors: dict[str, float] = {}
    if job.targets.any:
        need = needed(job, queue)
        cells |= need.cells
        errors |= need.errors
        method = need.method
        notes += need.notes
        last_cells |= job.targets.fractions(need.fractional)
    if interval.agents is not None:
        on_duty = predicted(job, queue, interval.agents)
        prefix = "on_duty_" if job.targets.any else ""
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


def steady_rows(job: Job, progress: bool | None) -> tuple[Rows, list[Note]]:
    """Return the table, and the notes of which to warn."""
    intervals, length, notes, _ = job.forecast
    mixing = f", mixed over a volume with cv {job.volume_cv:g}" if job.volume_cv else ""
    title = f"Intervals of {length:g} s, each in its own steady state{mixing}. Times are in seconds."
    rows = SteadyPlan([], title, [*notes, *_trust_notes(job)])
    rows._set_question(job.targets, length, job.volume_cv)
    notes_by_row = []
    with progress_bar(len(intervals), " intervals", progress) as advance:
        for interval in intervals:
            answer = _answer(job, interval)
            rows._add(answer.cells, answer.errors)
            notes_by_row.append(answer.notes)
            advance(1)
    return rows, caveats_of(notes_by_row, job.tol)
