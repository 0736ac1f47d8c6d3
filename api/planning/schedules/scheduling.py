"""The arguments of `schedule`, and the choice between given needs, steady states and a whole day."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.day.refinement import DaySolver
from impatient.files.tables import Hints, open_tables
from impatient.model import InputError, Queue
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind, joined, of_kind, warn_of
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import Deadline, time_limited
from impatient.model.output.progress import progress_bar
from impatient.model.retries import unused_retry_notes
from impatient.planning.assumptions import Assumptions, file_name
from impatient.planning.forecasts.carry_over import CUT_SHORT, CarryOver, carried_over
from impatient.planning.forecasts.forecast_staffing import (
    forecast_assumptions,
    forecast_hints,
    forecast_job,
    staff_forecast,
)
from impatient.planning.forecasts.periods import as_loss_system, day_of
from impatient.planning.forecasts.steady import Job, caveats_of, steady_rows
from impatient.planning.schedules.calendar import calendar_of
from impatient.planning.schedules.covering import DEFAULT_SECONDS, Cover, Covering, is_cheaper
from impatient.planning.schedules.day_bound import least_people
from impatient.planning.schedules.day_search import day_schedule
from impatient.planning.schedules.needs import has_workload, read_needs
from impatient.planning.schedules.on_duty import Predictions, in_steady_states, staffing_of, through_the_day
from impatient.planning.schedules.placements import given_shifts, shifts_from_every_row
from impatient.planning.schedules.roster import Schedule, ScheduleQuestion
from impatient.planning.schedules.shifts import read_shifts
from impatient.planning.staffing import IN_DOUBT
from impatient.planning.targets import TARGET_NAMES, Targets
from impatient.reductions import LOSS_SYSTEM
from impatient.time_limit import seconds_allowed, time_notes

# The measures of a steady state with spare servers decide nothing, so by default they are solved only this closely.
_SHOWN_TOL = 1e-4
# With a column of needs, these arguments do not ask for the measures. Any other that is given does.
_WITHOUT_A_QUEUE = (
    "interval", "time", "date", "decimal", "encoding", "sheet", "where", "progress", "shrinkage", "tol", "seed",
)  # fmt: skip


class _Found(NamedTuple):
    """The servers that each row needs, the people who cover them, what results, and any further notes."""

    needs: list[float]
    cover: Cover
    predictions: Predictions
    notes: list[Note]


def _people_for(needs: list[float], targets: Targets) -> Array:
    return np.array([targets.scheduled(need) for need in needs], dtype=float)


def _has_work(job: Job) -> Array:
    """Return whether each row has a need, or else calls."""
    return np.array([bool(each.calls if each.agents is None else each.agents) for each in job.forecast.intervals])


def _for_given_needs(question: ScheduleQuestion, covering: Covering, progress: bool | None) -> _Found:
    job, day, has_calls = question
    needs = [interval.agents or 0.0 for interval in job.forecast.intervals]
    with progress_bar(None, "", progress):
        cover = covering.cover(_people_for(needs, job.targets))
    servers = staffing_of(covering, cover.people, job.targets)
    predictions = Predictions([{} for _ in needs], {}, [])
    if day:
        predictions = through_the_day(job, day, servers, None, progress)
    elif has_calls:
        predictions = in_steady_states(job, servers, None, progress)
    return _Found(needs, cover, predictions, [])


def _for_steady_states(job: Job, covering: Covering, shown_tol: float, progress: bool | None) -> _Found:
    staffed, warnings = steady_rows(job, progress)
    needs = [row["servers"] for row in staffed]
    with progress_bar(None, "", progress):
        cover = covering.cover(_people_for(needs, job.targets))
    servers = staffing_of(covering, cover.people, job.targets)
    predictions = in_steady_states(replace(job, tol=shown_tol), servers, staffed, progress)
    for row, of_need in zip(predictions.rows, staffed):
        row["note"] = joined(filter(None, [of_need["note"], row["note"]]))
    predictions.warnings.extend(warnings)
    return _Found(needs, cover, predictions, [note for note in staffed.notes if isinstance(note, Note)])


def _for_a_day(job: Job, asked: CarryOver, covering: Covering, progress: bool | None) -> _Found:
    solved = as_loss_system(job) if LOSS_SYSTEM.applies(job.template) else job
    day = day_of(solved, asked.start)
    with progress_bar(None, " solves of an interval", progress) as advance:
        report = partial(advance, 1)
        solver = DaySolver(day, job.tol, job.volume_cv, remembers=True, report=report)
        staffed, _ = carried_over(job, asked._replace(simulation=None), None, solver)
        needs = [row["servers"] for row in staffed]
        wanted = _people_for(needs, job.targets)
        if job.targets.max_mean_wait is not None and day.queue.patience_law.mean == math.inf:
            covering.require_capacity(
                np.minimum(wanted, 1), "with no patience, somebody must stay for the last callers"
            )
        floors = least_people(solved, day, covering, np.array(needs), report)
        covering.require_capacity(floors)
        found = day_schedule(solver, solved.targets, covering, wanted, floors)
        cover = Cover(found.people, covering.cover(floors).lower_bound)
        predictions = through_the_day(job, asked, staffing_of(covering, found.people, job.targets), solver, None)
        notes = _dearer_notes(covering, found.people, wanted) if found.is_finished else []
    row_notes = [job.targets.loss_notes(row) for row in predictions.rows]
    for row in found.in_doubt:
        row_notes[row].append(IN_DOUBT)
    for cells, more in zip(predictions.rows, row_notes):
        cells["note"] = joined(filter(None, [cells["note"], *more]))
    predictions.warnings.extend(caveats_of(row_notes, job.tol))
    if not found.is_finished:
        predictions.warnings.append(CUT_SHORT)
    return _Found(needs, cover, predictions, notes)


def _for_targets(question: ScheduleQuestion, covering: Covering, options: Mapping[str, Any]) -> _Found:
    job, day, _ = question
    progress = options.get("progress")
    # An interval with calls and no shift is refused before any is solved.
    covering.require_capacity(_has_work(job).astype(float))
    if day:
        return _for_a_day(job, day, covering, progress)
    shown_tol = job.tol if options.get("tol") or job.volume_cv else _SHOWN_TOL
    return _for_steady_states(job, covering, shown_tol, progress)


def _dearer_notes(covering: Covering, people: Array, wanted: Array) -> list[Note]:
    """Return a note if the schedule costs more than a cover of the needs, which therefore missed a target."""
    if (wanted > covering.capacity).any():
        return []
    plain = covering.cost(covering.cover(wanted).people)
    text = (
        f"covering the needs would cost only {plain:g}, but misses a target: an interval with spare servers loses "
        "fewer callers, and hands more calls in progress to the next"
    )
    return [Note(NoteKind.VARYING_RATE, text)] if is_cheaper(plain, covering.cost(people)) else []


def _question(forecast: Any, needs: str | None, options: Mapping[str, Any]) -> ScheduleQuestion:
    """Check the arguments that `staff_forecast` also takes, and read the forecast."""
    signature = inspect.signature(staff_forecast)
    for name in options:
        require_choice("argument", name, [*signature.parameters.keys() - {"forecast", "targets"}, *TARGET_NAMES])
    if options.get("agents"):
        raise InputError("the agents on duty are what a schedule finds; to cover a column of them, give it as needs")
    arguments = signature.bind(forecast, **{**options, "agents": needs})
    arguments.apply_defaults()
    given = arguments.arguments
    if any(given["targets"].get(name) is not None for name in TARGET_NAMES if name.startswith(("max_", "min_"))):
        if needs is not None:
            raise InputError("give either targets or a column of needs (--needs), not both")
        return ScheduleQuestion(*forecast_job(given), has_calls=True)
    if needs is None:
        raise InputError("give a target, such as --max-loss 0.03, or the column of servers to cover (--needs)")
    tables = open_tables(forecast, forecast_hints(given))
    asks_for_measures = any(value for name, value in options.items() if name not in _WITHOUT_A_QUEUE)
    if has_workload(tables, needs) or asks_for_measures:
        return ScheduleQuestion(*forecast_job(given), has_calls=True)
    rows = read_needs(tables, needs, given["time"], given["date"], given["interval"])
    any_queue = Queue("exp(mean=1s)", "exp(mean=1s)")
    job = Job(rows, any_queue, Targets.of(any_queue, shrinkage=options["shrinkage"]), tol=0.0, volume_cv=0.0)
    return ScheduleQuestion(job, None, has_calls=False)


def _assumptions(forecast: Any, shifts: Any, question: ScheduleQuestion) -> Assumptions:
    job, day, has_calls = question
    files = {"forecast": file_name(forecast), "shifts": file_name(shifts)}
    if has_calls:
        return files | forecast_assumptions(forecast, job, day)
    return files | {"interval": job.forecast.length, "shrinkage": job.targets.shrinkage or None}


def _time_notes(covering: Covering, deadline: Deadline) -> list[Note]:
    notes = time_notes(deadline)
    if covering.was_cut_short:
        limit = (
            "time_limit" if deadline.end < math.inf else f"the default time_limit for shifts, {DEFAULT_SECONDS:g} s,"
        )
        notes.append(
            Note(NoteKind.TIME_LIMIT, f"{limit} was reached before the cheapest cover was proven; see the gap")
        )
    return notes


def schedule(
    forecast: Any,
    shifts: Any = None,
    *,
    needs: str | None = None,
    shift_length: float | str | None = None,
    shrinkage: float | str = 0.0,
    carry_over: bool = False,
    time_limit: float | str | None = None,
    **options: Any,
) -> Schedule:
    """Return how many people to put on each shift, to meet the targets in every interval at least cost.

    Parameters
    ----------
    forecast : path, data frame or mapping of columns
        As for `staff_forecast`, with the rows in order of time.
    shifts : path, data frame or list of mappings, optional
        Each has a ``start`` and an ``end``, and perhaps a ``name``, a ``cost`` for one person (the hours from start to
        end by default), ``max_people``, ``breaks`` such as ``"12:00-12:30"``, and ``days`` such as ``"Mon-Fri"``.
        A shift counts only in the rows that it fills. If the rows lie within 24 hours, a shift that passes midnight
        covers the first of them. So it does with several days, if ``start="periodic"`` says that they repeat.
    needs : str, optional
        A column of servers to cover, in place of targets. The forecast then needs no calls.
    shift_length : float or str, optional
        In place of `shifts`: allows a shift of this length, such as ``"8h"``, from the start of every row.
    shrinkage : float or str
        The share of those on shift who are not on duty, apart from the breaks that the shifts list.
    carry_over : bool
        Whether to judge the schedule by solving the rows as one day. Nobody can then be taken from it, but it may not
        be the cheapest.
    time_limit : float or str, optional
        After this, return the best schedule so far, with a warning. Without one, the integer programs get a minute.
    **options
        The targets and the other arguments of `staff_forecast`, but for ``agents``. Unless `tol` is given, a steady
        state with more servers than it needs is solved to 1e-4.

    Returns
    -------
    Schedule
        A row for each shift on each day. With `shift_length`, only the shifts that have people.

    Raises
    ------
    InputError
        If no shift covers an interval that needs servers, or the caps are too low. The message names the interval.

    Examples
    --------
    >>> import impatient as ip
    >>> hours = {"time": ["9:00", "10:00", "11:00"], "need": [2, 5, 3]}
    >>> found = ip.schedule(hours, needs="need", shift_length="2h")
    >>> [(row["shift"], row["people"]) for row in found], found.cost
    ([('9:00-11:00', 2), ('10:00-12:00', 3)], 10.0)
    """
    if (shifts is None) == (shift_length is None):
        raise InputError("give either the shifts that are allowed (--shifts), or their length, as in --shift-length 8h")
    seconds = seconds_allowed(time_limit)
    repeats = options.get("start") == "periodic"
    if repeats and not carry_over:
        # Steady states have no start, so this is for the shifts alone.
        del options["start"]
    question = _question(forecast, needs, options | {"shrinkage": shrinkage, "carry_over": carry_over})
    job = question.job
    calendar = calendar_of(job.forecast, needs_clock=shifts is not None, repeats=repeats)
    if shift_length is None:
        allowed, shift_notes = read_shifts(shifts, Hints(options.get("encoding"), options.get("decimal")))
        coverage = given_shifts(allowed, calendar)
    else:
        shift_notes = []
        # With carry-over, a row with no calls may inherit a queue.
        coverage = shifts_from_every_row(shift_length, calendar, _has_work(job) | carry_over)
    notes = [*job.forecast.notes, *calendar.notes, *shift_notes, *coverage.notes]
    warn_of(of_kind(notes, NoteKind.DATA_IN_DOUBT))

    with time_limited(seconds) as deadline:
        covering = Covering(coverage, deadline.end)
        if needs is not None:
            found = _for_given_needs(question, covering, options.get("progress"))
        else:
            found = _for_targets(question, covering, options)
    warnings = [*unused_retry_notes(job.template), *found.predictions.warnings, *_time_notes(covering, deadline)]
    warnings = list(dict.fromkeys(warnings))
    warn_of(warnings)
    result = Schedule._of(question, coverage, found.needs, found.cover, found.predictions)
    if shift_length is not None:
        result[:] = [row for row in result if row["people"]]
    result._assumptions = _assumptions(forecast, shifts, question) | {
        "column of needs": needs,
        "length of a shift": shift_length,
    }
    result.notes = list(dict.fromkeys([*notes, *found.notes, *warnings]))
    return result
