"""A grid of queues, solved point by point."""

import itertools
import os
import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from impatient.methods import method_named
from impatient.model import InputError, Queue, Rows, UnstableQueueError
from impatient.model.classes import reach_notes
from impatient.model.laws.parameters import parameter_kind
from impatient.model.measures import ATTEMPT_MEASURES, BUSY_PERIOD_MEASURES, MEASURES, class_key, scale, split_key
from impatient.model.notes import Note, NoteKind, joined, warn_of
from impatient.model.output.atomic_files import require_writable
from impatient.model.output.cells import displayed, is_numeric
from impatient.model.output.labels import PERCENTILE_PREFIX, unit_of
from impatient.model.output.progress import progress_bar
from impatient.model.output.spreadsheet import is_workbook_name, require_workbook
from impatient.model.output.summary import Field, Readable, Summary, Wording, counted, row_notes
from impatient.model.quantities import positive, whole
from impatient.model.queue import RETRIES, counts_attempts, duration, require_queue
from impatient.model.result import accuracy_of, errors_of
from impatient.model.waits import percentile
from impatient.planning.assumptions import INTERRUPTED, Assumptions, assumptions_sheet, grid_assumptions
from impatient.planning.journal import Journal, Row, digest
from impatient.planning.parameter_grid import Point, as_cells, grid_points, parameter_labels
from impatient.planning.workers import is_loss_of_workers, open_executor, require_importable
from impatient.solver import solve
from impatient.time_limit import seconds_allowed

MAX_JOBS = 1024
# Points go to workers in at least this many batches, to share the load, of at most this many, to report progress.
_LEAST_BATCHES = 64
_MAX_BATCH = 16
# No more batches are submitted at once, which bounds a scheduler's memory.
_MAX_PENDING = 512
# A row brings its `PointDetails` from a worker under this key, which is taken out before the row is kept.
_DETAILS = "details"
# The measures that a reader gets, the most telling first, and the digits with which they fit side by side.
_SHOWN = ("loss_probability", "service_level", "mean_wait", "utilization", "p_no_wait", *ATTEMPT_MEASURES)
_SHOWN_DIGITS = 4


Batch = Sequence[tuple[int, Point]]


class PointDetails(NamedTuple):
    """What is known of a point beyond its row."""

    errors: Mapping[str, float]
    notes: Sequence[Note] = ()
    is_unstable: bool = False


def percentile_key(percent: float) -> str:
    """Return the column of a percentile of the response time."""
    return f"{PERCENTILE_PREFIX}{percent:.12g}"


class Sweep(Readable, Rows):
    """One row per point: its parameters, the measures, then tol_met, method, note and failure.

    With a room or retries, their three measures follow. Then come those of any classes, as ``classes.gold.mean_wait``,
    and any percentiles, as ``response_time_p99``.

    Attributes
    ----------
    parameters : list of str
        The columns that were varied.
    complete : bool
        False if the run was interrupted, so that only the finished rows are here.
    """

    parameters: list[str]
    complete: bool
    _service_mean: float
    _within: float | None
    _details: dict[str, PointDetails]
    _assumptions: Assumptions

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``points`` and ``assumptions`` of the workbook that `to_excel` writes."""
        table = self.as_sheet(self.has_units, parameter_labels(self.parameters, self.has_units))
        given = self._assumptions | {"warning": None if self.complete else INTERRUPTED}
        assumptions = assumptions_sheet(self._summary(), given, (row["method"] for row in self), self.has_units)
        return {"points": table, "assumptions": assumptions}

    def _setting(self, row: Row, name: str) -> str:
        """Return the value of a parameter, with a unit if it is a time or a rate."""
        kind = parameter_kind(name.rpartition(".")[2])
        if kind == "number" or not (self.has_units and isinstance(row[name], float)):
            return displayed(row[name], "text")
        unit = unit_of(kind, row[name], self._service_mean)
        return displayed(row[name] * unit.factor, "text") + unit.symbol

    def _place(self, row: Row) -> str:
        return ", ".join(f"{name}={self._setting(row, name)}" for name in self.parameters)

    def _key(self, row: Row) -> str:
        return repr([row[name] for name in self.parameters])

    def _error(self, row: Row, name: str) -> float:
        """Return the error of a measure. A row from an earlier run has only the tolerance that it met."""
        if errors := self._details[self._key(row)].errors:
            return errors.get(name, 0.0)
        return (row["tol_met"] or 0.0) * float(scale(split_key(name)[1], row[name], self._service_mean))

    def _answer(self, wording: Wording, measure: str) -> str:
        solved = [row for row in self if row.get(measure) is not None]
        failures = sum(row["failure"] is not None for row in self)
        failed = f" {counted(failures, 'point')} failed." if failures else ""
        if not solved:
            return f"No point has a {wording.words(measure)}.{failed}"
        low, high = (
            f"{wording.measure(measure, row[measure], self._error(row, measure))} ({self._place(row)})"
            for row in (extreme(solved, key=lambda row: row[measure]) for extreme in (min, max))
        )
        span = f"is {low}" if low == high else f"runs from {low} to {high}"
        return f"Over {counted(len(solved), 'point')}, the {wording.words(measure)} {span}.{failed}"

    def _summary(self, measure: str = "loss_probability") -> Summary:
        wording = Wording(self._service_mean if self.has_units else None, _SHOWN_DIGITS, within=self._within)
        fields = []
        for name in self.parameters:
            cells = [self._setting(row, name) for row in self]
            fields.append(Field(name, cells, all(is_numeric(row[name]) for row in self)))
        of_classes = [key for key in self.columns if split_key(key)[1] == split_key(measure)[1]]
        percentiles = [key for key in self.columns if key.startswith(PERCENTILE_PREFIX)]
        for spare, name in enumerate(dict.fromkeys([measure, *of_classes, *percentiles, *_SHOWN])):
            if any(row.get(name) is not None for row in self):
                errors = [self._error(row, name) for row in self]
                fields.append(wording.column(name, [row[name] for row in self], errors, spare))
        places = list(map(self._place, self))
        notes = [note for name in ("failure", "note") for note in row_notes(places, [row[name] for row in self])]
        return Summary(self._answer(wording, measure), fields, wording.accuracy(), [*self.notes, *notes], self.format)


@dataclass(frozen=True)
class _PointTask:
    """What is done at every point. Workers receive a copy."""

    queue: Queue
    tol: float
    method: str
    within: float | None
    last_measures: Sequence[str]
    time_limit: float | None
    percentiles: Sequence[float]

    @property
    def _class_measures(self) -> list[str]:
        names = [name for name in (*MEASURES, *self.last_measures) if name not in BUSY_PERIOD_MEASURES]
        return names if self.within is None else [*names, "service_level"]

    def blank_row(self, point: Point) -> Row:
        """Return a point's row with nothing computed."""
        measured = [*MEASURES] if self.within is None else [*MEASURES, "service_level"]
        of_classes = [class_key(member, name) for member in self.queue.classes or () for name in self._class_measures]
        last = [
            "tol_met",
            "method",
            "note",
            "failure",
            *self.last_measures,
            *of_classes,
            *map(percentile_key, self.percentiles),
        ]
        return as_cells(point) | dict.fromkeys([*measured, *last])

    def row(self, point: Point) -> Row:
        """Return a point's row."""
        row = self.blank_row(point)
        try:
            queue = self.queue.replace(**point)
            # The sweep has its own line of progress, and its workers must not draw theirs.
            result = solve(queue, self.tol, self.method, warn=False, time_limit=self.time_limit, progress=False)
            row |= {name: getattr(result, name) for name in (*MEASURES, *self.last_measures)}
            row |= {"tol_met": accuracy_of(result).tol, "method": result.method, "note": joined(result.notes)}
            if self.within is not None:
                row["service_level"] = result.service_level(self.within)
            errors = errors_of(result, self.within)
            for member, each in result.classes.items():
                values = {name: getattr(each, name) for name in self._class_measures if name != "service_level"}
                values |= {} if self.within is None else {"service_level": each.service_level(self.within)}
                row |= {class_key(member, name): value for name, value in values.items()}
                errors |= {class_key(member, name): error for name, error in errors_of(each, self.within).items()}
            for percent in self.percentiles:
                key = percentile_key(percent)
                row[key], width = percentile(result.response_time, percent)
                errors[key] = width or 0.0
            row[_DETAILS] = PointDetails(errors, result.notes)
        except Exception as error:  # one point must not cost the others
            row[_DETAILS] = PointDetails({}, is_unstable=isinstance(error, UnstableQueueError))
            row["failure"] = str(error) if isinstance(error, ValueError) else repr(error)
        return row

    def rows(self, batch: Batch) -> list[tuple[int, Row]]:
        """Return the rows of some points, with their positions."""
        return [(index, self.row(point)) for index, point in batch]


class _WorkersLostError(Exception):
    """The executor can do no more. The message is the cause."""


def _collected(job: _PointTask, batch: Batch, future: Future[list[tuple[int, Row]]]) -> list[tuple[int, Row]]:
    error = CancelledError() if future.cancelled() else future.exception()
    if error is None:
        return future.result()
    if isinstance(error, KeyboardInterrupt):
        raise error
    if is_loss_of_workers(error):
        raise _WorkersLostError(repr(error))
    return [(index, job.blank_row(point) | {"failure": f"the worker failed: {error!r}"}) for index, point in batch]


def _submitted(executor: Executor, job: _PointTask, batch: Batch) -> Future[list[tuple[int, Row]]]:
    try:
        return executor.submit(job.rows, batch)
    except Exception as error:  # each kind of executor has its own way to say that it is closed
        raise _WorkersLostError(repr(error)) from None


def _finished(executor: Executor | None, job: _PointTask, numbered: Batch) -> Generator[tuple[int, Row], None, None]:
    """Yield each row with its position, in order of finishing."""
    if executor is None:
        yield from ((index, job.row(point)) for index, point in numbered)
        return
    size = min(max(len(numbered) // _LEAST_BATCHES, 1), _MAX_BATCH)
    batches = (numbered[start : start + size] for start in range(0, len(numbered), size))
    pending: dict[Future[Any], Batch] = {}
    try:
        while True:
            for batch in itertools.islice(batches, _MAX_PENDING - len(pending)):
                pending[_submitted(executor, job, batch)] = batch
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield from _collected(job, pending.pop(future), future)
    except _WorkersLostError:
        for future in pending:
            if future.done() and not future.cancelled() and future.exception() is None:
                yield from future.result()
        raise
    finally:
        for future in pending:
            future.cancel()


def _earlier_rows(journal: Journal | None, points: list[Point]) -> dict[int, Row]:
    """Return the rows that an unfinished run has left, by position."""
    if not (journal and journal.earlier):
        return {}
    found = {index: journal.earlier.get(digest(point)) for index, point in enumerate(points)}
    return {index: row for index, row in found.items() if row}


def _percents(values: Iterable[float]) -> list[float]:
    percents = [positive("percentiles", value) for value in np.ravel(np.array(values, dtype=object))]
    if any(percent >= 100 for percent in percents):
        raise InputError(f"percentiles are in per cent and below 100, such as 50 or 99.9, not {max(percents):g}")
    return percents


def sweep(
    queue: Queue,
    grid: Mapping[str, Iterable[Any]],
    *,
    tol: float = 1e-6,
    method: str = "auto",
    within: float | str | None = None,
    executor: Executor | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    time_limit: float | str | None = None,
    percentiles: Iterable[float] = (),
    warn: bool = True,
) -> Sweep:
    """Solve a queue at every point of a grid.

    A point that fails is a row with its reason under ``failure``. After Ctrl-C, or if the workers are
    lost, the finished rows are returned, with a warning.

    Parameters
    ----------
    queue : Queue
    grid : mapping
        Values for each parameter of `Queue.replace`, such as ``{"load": [...], "patience.mean": [...]}``;
        at most 1,000,000 points.
    tol, method
        As for `solve`.
    within : float or str, optional
        Adds the column ``service_level`` for this time.
    executor : concurrent.futures.Executor or dask Client, optional
        Runs the points, and stays open.
    jobs : int
        In place of `executor`: the number of local processes. Windows runs at most 61 of them.
    scheduler : str, optional
        In place of `executor`: the address of a Dask scheduler. If it has no workers, as an adaptive cluster has none
        at first, the sweep says so after ten seconds and waits ten minutes for one.
    output : path, optional
        A CSV file, or a workbook if its name ends in ".xlsx". Rows go as CSV to the same name plus ".partial" as they
        finish, and the file itself is replaced only when all have. A rerun of an unfinished sweep solves only the
        missing points.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal.
    time_limit : float or str, optional
        As for `solve`, for each point.
    percentiles : sequence of float
        Adds these percentiles of the response time, such as ``[50, 99]``.
    warn : bool
        If False, shortfalls are only in the rows' notes.

    Examples
    --------
    >>> rows = sweep(Queue("exp(rate=9)", "exp(mean=1)", "exp(mean=2)"), {"servers": [9, 12]})
    >>> [round(row["loss_probability"], 3) for row in rows]
    [0.109, 0.022]
    """
    require_queue(queue)
    method = method_named(method)
    jobs = whole("jobs", jobs, 1, MAX_JOBS)
    if [executor is not None, jobs > 1, scheduler is not None].count(True) > 1:
        raise InputError("give only one of executor, jobs and scheduler")
    points = grid_points(queue, grid)
    # A grid that replaces the classes may bring some with no laws of their own.
    notes = [] if "classes" in grid else reach_notes(queue.classes, grid)
    within = None if within is None else duration("within", within, queue)
    may_retry = queue.retry_probability or grid.keys() & {"room", *RETRIES}
    last_measures = [*ATTEMPT_MEASURES] if counts_attempts(queue) or may_retry else []
    job = _PointTask(
        queue, positive("tol", tol), method, within, last_measures, seconds_allowed(time_limit), _percents(percentiles)
    )
    journal = None
    if output is not None:
        require_output = require_workbook if is_workbook_name(output) else require_writable
        require_output(output)
        journal = Journal(output, digest([queue.to_dict(), job.tol, job.method, job.within, *job.percentiles]))
    if jobs > 1:
        require_importable([queue, *(value for point in points for value in point.values())])

    done: dict[int, Row] = {}
    details: dict[int, PointDetails] = {}
    try:
        with ExitStack() as stack:
            runner = stack.enter_context(open_executor(executor, jobs, scheduler))
            advance = stack.enter_context(progress_bar(len(points), " points", progress))
            record = journal and stack.enter_context(journal.writing())
            earlier = _earlier_rows(journal, points)
            missing = [(index, point) for index, point in enumerate(points) if index not in earlier]
            solved = stack.enter_context(closing(_finished(runner, job, missing)))
            for index, row in itertools.chain(earlier.items(), solved):
                details[index] = row.pop(_DETAILS, PointDetails({}))
                if record and index not in earlier:
                    record(digest(points[index]), row)
                done[index] = row
                advance(1)
    except (KeyboardInterrupt, _WorkersLostError) as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else f"the workers were lost ({error})"
        kept = f" in {journal.partial}, and a rerun goes on from there" if journal else ""
        warnings.warn(f"{cause} after {len(done)} of {len(points)} points; their rows are kept{kept}", stacklevel=2)

    rows = Sweep((done[index] for index in sorted(done)), notes=notes)
    rows.parameters = list(grid)
    rows._service_mean = queue.service.mean
    rows._within = within
    rows._assumptions = grid_assumptions(queue, rows.parameters) | {"within": within, "tol": job.tol}
    rows._details = {rows._key(row): details[index] for index, row in done.items()}
    rows.has_units = queue.has_units
    rows.complete = len(done) == len(points)
    if output is not None and journal is not None and rows.complete:
        write = rows.to_excel if is_workbook_name(output) else rows.to_csv
        write(output)
        journal.remove()
    if warn and (missed := [row for row in rows if (row["tol_met"] or 0) > job.tol]):
        text = f"tol={job.tol:g} was not met at {len(missed)} of {len(rows)} points; see their notes"
        warn_of([Note(NoteKind.TOLERANCE_MISSED, text)])
    return rows
