"""One queue under several named changes, side by side. Each change is one `sweep`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from impatient.model import InputError, Queue, Rows
from impatient.model.classes import reach_notes
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.output.cells import displayed, is_numeric
from impatient.model.output.summary import Field, Readable, Summary, Wording, listed, text_field
from impatient.model.quantities import positive
from impatient.model.queue import has_retries, may_take_newest, require_queue, rule_of
from impatient.model.result import SIMULATED, pace_of
from impatient.model.retries import mean_attempts, p_never_served
from impatient.planning.assumptions import INTERRUPTED, Assumptions, assumptions_sheet, grid_assumptions
from impatient.planning.journal import Row
from impatient.planning.parameter_grid import Point, as_cells, grid_axes, grid_points, parameter_labels
from impatient.planning.sweeps import PointDetails, Sweep, percentile_key, sweep

MAX_CHANGES = 20
UNCHANGED = "as it is"
STEADY = "steady"
COLLAPSE = "collapse"
_PERCENTILES = (50, 99)
_ATTEMPTS = ("attempts_per_customer", "p_never_served")
MEASURES_COMPARED = (
    "throughput",
    "loss_probability",
    *map(percentile_key, _PERCENTILES),
    *_ATTEMPTS,
    "mean_wait",
    "utilization",
)
_SHOWN_DIGITS = 4
_COLLAPSED = Note(
    NoteKind.UNSTABLE,
    "in a collapse the backlog grows for ever, and the servers work only for customers who have left",
)
_MAY_LAST = Note(
    NoteKind.SEVERAL_EQUILIBRIA,
    "below a load of 1 the queue may run well for long, until a burst tips it; see 'impatient check'",
)


class Comparison(Readable, Rows):
    """One row for each change, and for each point if something is varied.

    The keys are change, the varied parameters, state, throughput, loss_probability, response_time_p50,
    response_time_p99, attempts_per_customer, p_never_served, mean_wait, utilization, tol_met, method, note and failure.
    The throughput is the useful one, of services that finish in time. The state is ``steady``, ``backlog grows``,
    ``collapse``, ``unstable`` or ``failed``; the last two have no figures.

    Attributes
    ----------
    parameters : list of str
        The columns that were varied.
    complete : bool
        False if the run was interrupted.
    """

    parameters: list[str]
    complete: bool
    _pace: float | None
    _details: list[PointDetails]
    _places: list[str]
    _assumptions: Assumptions
    _changes: list[str]

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``comparison`` and ``assumptions`` of the workbook that `to_excel` writes."""
        table = self.as_sheet(self.has_units, parameter_labels(self.parameters, self.has_units))
        given = self._assumptions | {f"change {number}": text for number, text in enumerate(self._changes, 1)}
        given["warning"] = None if self.complete else INTERRUPTED
        assumptions = assumptions_sheet(self._summary(), given, (row["method"] for row in self), self.has_units)
        return {"comparison": table, "assumptions": assumptions}

    def _answer(self, wording: Wording) -> str:
        solved = [index for index, row in enumerate(self) if row["throughput"] is not None]
        if not solved:
            return "None of these queues could be solved."
        last = [index for index in solved if self._places[index] == self._places[solved[-1]]]
        errors = {index: self._details[index].errors.get("throughput", 0.0) for index in last}
        best = max(last, key=lambda index: self[index]["throughput"])
        least = self[best]["throughput"] - errors[best]
        tied = [repr(self[index]["change"]) for index in last if self[index]["throughput"] + errors[index] >= least]
        figure = wording.measure("throughput", self[best]["throughput"], errors[best])
        where = f"At {self._places[best]}, the" if self.parameters else "The"
        return f"{where} useful throughput is highest with {listed(tied)}, at {figure}."

    def _whose(self, rows: Sequence[int]) -> str:
        """Return the changes of some rows, each with its points unless it has them all."""
        phrases = []
        for name in dict.fromkeys(self[index]["change"] for index in rows):
            places = [self._places[index] for index in rows if self[index]["change"] == name]
            is_whole = len(places) == len(set(self._places))
            phrases.append(repr(name) + ("" if is_whole else f" ({'; '.join(places)})"))
        return listed(phrases)

    def _remarks(self) -> list[str]:
        """Return each note once, with the rows that have it. The table itself says what was simulated."""
        rows_by_note = defaultdict(list)
        for index, (row, details) in enumerate(zip(self, self._details)):
            notes = [note for note in details.notes if note.kind is not NoteKind.TOLERANCE_MISSED]
            for note in filter(None, [row["failure"], *notes]):
                rows_by_note[note].append(index)
        return [f"for {self._whose(rows)}: {note}" for note, rows in rows_by_note.items()]

    def _summary(self) -> Summary:
        wording = Wording(self._pace, _SHOWN_DIGITS)
        fields = [text_field("change", [row["change"] for row in self])]
        for name in self.parameters:
            fields.append(
                Field(name, [displayed(row[name], "text") for row in self], all(is_numeric(row[name]) for row in self))
            )
        has_attempts = any((row["attempts_per_customer"] or 1) > 1 for row in self)
        for spare, name in enumerate(MEASURES_COMPARED):
            if has_attempts or name not in _ATTEMPTS:
                errors = [details.errors.get(name) for details in self._details]
                fields.append(wording.column(name, [row[name] for row in self], errors, spare))
        states = [row["state"] + (", simulated" if row["method"] == SIMULATED else "") for row in self]
        if set(states) != {STEADY}:
            fields.append(text_field("state", states))
        return Summary(self._answer(wording), fields, wording.accuracy(), [*self.notes, *self._remarks()], self.format)


def _changed_queues(queue: Queue, changes: Mapping[str, Mapping[str, Any]], varied: Iterable[str]) -> dict[str, Queue]:
    if (
        not isinstance(changes, Mapping)
        or not changes
        or not all(isinstance(each, Mapping) for each in changes.values())
    ):
        example = "{'newest first': {'order': 'lifo'}}"
        raise InputError(f"changes must map names to arguments of the queue, such as {example}, not {brief(changes)}")
    if len(changes) > MAX_CHANGES:
        raise OutOfReachError(f"{len(changes)} changes are past the limit of {MAX_CHANGES}")
    # A change of nothing gives the queue itself another name.
    queues = {UNCHANGED: queue} if all(changes.values()) else {}
    for name, change in changes.items():
        if str(name) in queues or not str(name).strip():
            raise InputError(f"each change needs a name of its own, and {name!r} is blank or taken")
        if both := change.keys() & set(varied):
            raise InputError(f"the change {name!r} sets {min(both)}, which is also varied; leave it out of one of them")
        try:
            queues[str(name)] = queue.replace(**change)
        except InputError as error:
            raise InputError(f"the change {name!r}: {error}") from None
    return queues


def described_change(name: str, change: Mapping[str, Any]) -> str:
    """Return a change in the form that ``--change`` takes."""
    return f"{name}: {', '.join(f'{key}={value}' for key, value in change.items()) or 'nothing is changed'}"


def _require_effect(name: str, queue: Queue, changed: Queue, point: Point) -> None:
    """Refuse a change that the varied parameters would undo. A load follows the change, and so undoes nothing."""
    others = {key: value for key, value in point.items() if key != "load"}
    try:
        is_undone = changed != queue and changed.replace(**others) == queue.replace(**others)
    except InputError:
        return  # the point's row says why
    if is_undone:
        raise InputError(f"varying {listed(list(others))} would undo the change {name!r}; leave one of them out")


def _collapsed(queue: Queue) -> Row | None:
    """Return the figures of an unstable queue whose waits outgrow every patience while its servers stay busy."""
    if not rule_of(queue).works_in_vain or queue.room is not None or queue.classes or may_take_newest(queue):
        return None
    served = queue.patience_law.p_infinite
    attempts = mean_attempts(queue, served)
    return {
        "state": COLLAPSE,
        "throughput": served * queue.servers / queue.service.mean,
        "loss_probability": 1 - served,
        "attempts_per_customer": attempts,
        "p_never_served": p_never_served(queue, served, 1 - served) if attempts < math.inf else None,
        "utilization": 1.0,
        "failure": None,
    }


def _compared(changed: Queue, point: Point, row: Row, details: PointDetails) -> tuple[Row, PointDetails]:
    """Return the part of a sweep's row that is compared, with the state of the queue."""
    found: Row = {"state": "backlog grows" if of_kind(details.notes, NoteKind.BACKLOG_GROWS) else STEADY}
    found |= {name: row.get(name) for name in (*MEASURES_COMPARED, "tol_met", "method", "note", "failure")}
    if row["failure"] is None:
        without_retries = {"attempts_per_customer": 1.0, "p_never_served": row["loss_probability"]}
        return found | {name: value for name, value in without_retries.items() if found[name] is None}, details
    if not details.is_unstable:
        return found | {"state": "failed"}, details
    queue = changed.replace(**point)
    if (figures := _collapsed(queue)) is None:
        return found | {"state": "unstable"}, details
    notes = [_COLLAPSED, *([_MAY_LAST] if has_retries(queue) and queue.load < 1 else [])]
    return found | figures | {"note": "; ".join(notes)}, details._replace(notes=notes)


def _own_grid(queue: Queue, changed: Queue, vary: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """Return the grid of a changed queue. A load is the unchanged queue's, so that all get the same arrivals."""
    if not vary:
        return {"servers": [changed.servers]}
    if "load" not in vary:
        return dict(vary)
    return dict(vary) | {"load": [positive("load", load) * (changed.load / queue.load) for load in vary["load"]]}


def compare(
    queue: Queue,
    changes: Mapping[str, Mapping[str, Any]],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    tol: float = 1e-4,
    jobs: int = 1,
    progress: bool | None = None,
    time_limit: float | str | None = None,
) -> Comparison:
    """Solve a queue as it is, and under each of some named changes.

    A queue that does all its work in order of arrival, and has no steady state, is shown in its collapse.

    Parameters
    ----------
    queue : Queue
    changes : mapping
        Up to 20 names, each with arguments of `Queue.replace`, such as ``{"newest first": {"order": "lifo"}}``. Each
        is made to the queue itself. An empty one gives the unchanged queue its name.
    vary : mapping, optional
        A grid, as for `sweep`. A ``load`` is that of the unchanged queue, so a change that adds servers lowers it.
    tol, jobs, progress, time_limit
        As for `sweep`.

    Warns
    -----
    AccuracyWarning
        If a simulation's intervals may not hold, or retries have several stable equilibria.

    Examples
    --------
    >>> queue = Queue("exp(rate=12)", "exp(mean=1)", "det(0.5)", servers=10)
    >>> rows = compare(queue, {"newest first": {"order": "lifo"}, "one more": {"servers": 11}})
    >>> {row["change"]: round(row["loss_probability"], 3) for row in rows}
    {'as it is': 0.2, 'newest first': 0.222, 'one more': 0.139}
    """
    require_queue(queue)
    axes = grid_axes(queue, vary) if vary else {}
    points = grid_points(queue, axes) if axes else [{}]
    rows = Comparison()
    rows.parameters = list(axes)
    rows.has_units = queue.has_units
    rows.complete = True
    rows._pace = pace_of(queue)
    rows._details = []
    rows._places = []
    options: dict[str, Any] = {"tol": tol, "jobs": jobs, "progress": progress, "time_limit": time_limit}
    queues = _changed_queues(queue, changes, axes)
    rows._assumptions = grid_assumptions(queue, rows.parameters) | {"tol": positive("tol", tol)}
    rows._changes = [described_change(name, change) for name, change in changes.items()]
    for name, changed in queues.items():
        _require_effect(name, queue, changed, points[0])
    for name, changed in queues.items():
        grid = _own_grid(queue, changed, axes)
        swept: Sweep = sweep(changed, grid, percentiles=_PERCENTILES, warn=False, **options)
        rows.notes += [*swept.notes, *reach_notes(changed.classes, changes.get(name, ()))]
        if not swept.complete:
            rows.complete = False
            break
        for point, own_point, row in zip(points, grid_points(changed, grid), swept, strict=True):
            figures, details = _compared(changed, own_point, row, swept._details[swept._key(row)])
            rows.append({"change": name} | as_cells(point) | figures)
            rows._details.append(details)
            rows._places.append(swept._place(rows[-1]) if axes else "")
    notes = (note for details, row in zip(rows._details, rows) if row["state"] != COLLAPSE for note in details.notes)
    warn_of(dict.fromkeys(of_kind(notes, NoteKind.SIMULATION_IN_DOUBT, NoteKind.SEVERAL_EQUILIBRIA)))
    return rows
