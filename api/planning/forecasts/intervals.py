"""The intervals of a forecast, from a file or a data frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, best_header, columns_note, described, missing_column, read_columns
from impatient.files.headers import UNIT_SECONDS
from impatient.files.plausibility import CheckedDurations, checked_durations, doubt, first_of, scale_doubts
from impatient.files.tables import Column, Hints, Tables, open_tables
from impatient.files.values.durations import read_durations
from impatient.files.values.numerals import empty_cells, read_numbers, summed
from impatient.model import InputError
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.headings import USUAL_NAMES, require_sums
from impatient.planning.forecasts.interval_rows import IntervalRows, interval_rows
from impatient.planning.forecasts.weekly import grid_columns


class RowTime(NamedTuple):
    """When a row begins, as far as the forecast says."""

    day: str = ""  # as written, in a column or in the label
    clock: float = math.nan  # in seconds since midnight
    is_labelled: bool = False  # if not, the label is only the row's number


class Interval(NamedTuple):
    """One row of a forecast. A column that the forecast lacks is None."""

    label: str
    calls: float
    aht: float | None
    agents: float | None
    day: str | None
    follows_break: bool
    remark: str | None = None  # on how this row was read
    time: RowTime = RowTime()


class Forecast(NamedTuple):
    """The intervals, their common length in seconds, and notes on how they were read."""

    intervals: list[Interval]
    length: float
    notes: list[Note]
    runs_backward: bool = False


class Reading(NamedTuple):
    """How to read a forecast."""

    hints: Hints
    named: Mapping[str, str | None]  # the columns to look for, by role; None stands for the usual names
    interval: float | str | None
    unit: str | None  # of handle times that are plain numbers
    default_aht: float | None


def forecast_columns(tables: Tables, named: Mapping[str, str | None], needs_aht: bool) -> Columns:
    """Return the columns for some roles, under the names given or the usual ones. A name given must be there."""
    wanted = {role: [name] if name else USUAL_NAMES[role] for role, name in named.items()}
    header, found = best_header(tables, wanted)
    if not named["calls"] and "calls" not in found and (grid := grid_columns(tables)):
        if needs_aht or named["aht"]:
            raise InputError(
                f"{tables.name} is a grid of calls, with no handle times; give them as in --service 'exp(mean=3min)'"
            )
        return grid
    required = {"calls", *(role for role, name in named.items() if name), *(["aht"] if needs_aht else [])}
    require_sums(tables, wanted, required, "aht")
    if needs_aht and not named["aht"] and "calls" in found and "aht" not in found:
        error = missing_column(tables, header, "aht", "aht")
        raise InputError(f"{error}. Name the handle times, or give them as in --service 'exp(mean=3min)'")
    return read_columns(tables, wanted, set(wanted) - required, lambda _: True)


def require_cells(column: Column, is_bad: Array, wanted: str) -> None:
    """Refuse the first bad cell."""
    if is_bad.any():
        raise column.error(int(np.argmax(is_bad)), f"is not {wanted}")


def _per_row(column: Column, length: float | None) -> Array:
    _, unit, is_rate = column.heading
    if not (is_rate and unit):
        return read_numbers(column)
    if length is None:
        raise column.error(0, "is a rate, so the rows' length is needed, as in --interval 30min")
    return read_numbers(column) * length / UNIT_SECONDS[unit]


def counts_of(columns: Columns, role: str, length: float | None) -> Array:
    """Return the count in each row. Under a header such as "calls per hour" the cells are rates."""
    terms = columns.terms[role]
    return summed(terms, [_per_row(column, length) for column in terms])


def empty_count_notes(terms: Sequence[Column], counts: Array) -> list[Note]:
    """Return a note for each column of a sum that lacks a count. It is a doubt for the first, which is the main one."""
    if len(terms) == 1:
        return []
    notes = []
    for place, column in enumerate(terms):
        if (is_empty := np.isnan(read_numbers(column)) & (counts > 0)).any():
            text = f"cells with no count add nothing to the calls: {first_of(column, is_empty)}"
            notes.append(Note(NoteKind.DATA, text) if place else doubt(text))
    return notes


def handle_times(terms: Sequence[Column], is_needed: Array, unit: str | None) -> CheckedDurations:
    """Return the mean handle times, with 0 or NaN where there is none. A cell that is needed must not be garbled."""
    found = checked_durations(terms, unit)
    if len(terms) == 1 and (found.seconds[is_needed] > 0).all():
        return found
    for column in terms:
        seconds = read_durations(column, unit).seconds
        is_bad = (seconds < 0) | (np.isnan(seconds) & ~empty_cells(column, seconds))
        require_cells(column, is_needed & is_bad, "a duration above 0")
    return found


def _filled_handle_times(
    columns: Columns, calls: Array, seconds: Array, default: float | None
) -> tuple[Array, list[Note]]:
    """Return a handle time for every row. One that is missing is the service law's, or else the mean of the others."""
    is_known = (seconds > 0) & (calls > 0)
    is_missing = (calls > 0) & ~is_known
    if not is_missing.any():
        return seconds, []
    column = columns.terms["aht"][0]
    source = "the service law's"
    if default is None:
        require_cells(column, is_missing & (not is_known.any()), "a duration above 0")
        default = float(np.average(seconds[is_known], weights=calls[is_known]))
        source = "the mean of the others"
    text = f"intervals with no handle time were given {source}, {default:.4g} s: {first_of(column, is_missing)}"
    return np.where(is_missing, default, seconds), [Note(NoteKind.DATA, text)]


def _pooled_handle_times(rows: IntervalRows, calls: Array, seconds: Array) -> Array:
    """Return each interval's handle time, weighted by calls. A lone row keeps its own to the last digit."""
    totals = rows.added(calls)
    is_pooled = (np.bincount(rows.of_row) > 1) & (totals > 0)
    work = rows.added(np.where(calls > 0, calls * seconds, 0.0))
    return np.divide(work, totals, out=seconds[rows.first_rows], where=is_pooled)


def _pooled_agents(rows: IntervalRows, calls: Array) -> tuple[Array, list[Note]]:
    """Return the agents of each interval: those of all its rows together."""
    terms = rows.columns.terms["agents"]
    on_duty = summed(terms, list(map(read_numbers, terms)))
    is_given = on_duty >= 0
    is_pooled = np.bincount(rows.of_row) > 1
    # Agents who serve all the queues may be written once for each interval.
    is_written_once = (rows.added(is_given) == 1).all() and (is_given | empty_cells(terms[0], on_duty)).all()
    require_cells(terms[0], (calls > 0) & ~is_given & (not is_written_once), "a number of at least 0")
    firsts = on_duty[rows.first_rows]
    agents = np.where(is_pooled, rows.added(np.where(is_given, on_duty, 0.0)), firsts)
    if is_written_once or not is_pooled.any():
        return agents, []
    text = "the agents of the pooled rows were added up"
    if (on_duty == firsts[rows.of_row]).all():
        return agents, [doubt(f"{text}, though all rows of an interval show the same; if shared, write them in one")]
    return agents, [Note(NoteKind.DATA, text)]


def _remarks(rows: IntervalRows) -> list[str | None]:
    """Return what each interval must say of itself, since CSV and JSON hold only the rows."""
    timeline = rows.timeline
    remarks = []
    for count, follows_break in zip(np.bincount(rows.of_row).tolist(), timeline.breaks()):
        texts = [f"{count} rows were pooled"] if count > 1 else []
        if timeline.has_gaps and follows_break:
            texts.append(f"follows a gap; the length of an interval was taken as {timeline.length:g} s")
        remarks.append("; ".join(texts) or None)
    return remarks


def row_times(rows: IntervalRows) -> list[RowTime]:
    """Return when each interval begins."""
    timeline = rows.timeline
    return [RowTime(day, clock, "time" in rows.columns) for day, clock in zip(timeline.days, timeline.clocks.tolist())]


def required_length(rows: IntervalRows) -> float:
    """Return the length of the intervals, or ask for it."""
    if rows.timeline.length is None:
        raise InputError(
            "the rows are not labelled by evenly spaced times, so give their length, as in --interval 30min"
        )
    return rows.timeline.length


def runs_backward(rows: IntervalRows) -> bool:
    """Return whether most intervals come just before the one above them."""
    steps = np.diff(rows.timeline.clocks)
    length = required_length(rows)
    return bool(np.count_nonzero(steps == -length) > np.count_nonzero(steps == length))


def read_intervals(
    columns: Columns, interval: float | str | None, unit: str | None, default_aht: float | None
) -> Forecast:
    """Return the intervals of a forecast, without its totals and with the rows that repeat one pooled."""
    rows = interval_rows(columns, interval)
    columns, _, timeline, notes = rows
    length = timeline.length
    row_calls = counts_of(columns, "calls", length)
    require_cells(columns.terms["calls"][0], ~(row_calls >= 0), "a number of at least 0")
    length = required_length(rows)
    calls = rows.added(row_calls)
    notes += empty_count_notes(columns.terms["calls"], row_calls)
    used = {role: described(columns.terms[role]) for role in ("date", "time", "calls", "agents") if role in columns}
    absent: Any = np.full(len(calls), None)
    ahts = absent
    if "aht" in columns:
        found = handle_times(columns.terms["aht"], row_calls > 0, unit)
        seconds, filling_notes = _filled_handle_times(columns, row_calls, found.seconds, default_aht)
        ahts = _pooled_handle_times(rows, row_calls, seconds)
        notes += [*found.notes, *filling_notes]
        used["aht"] = found.description
        if found.is_assumed and (found.seconds > 0).any():
            notes += scale_doubts(float(np.median(found.seconds[found.seconds > 0])), float(calls.mean()) / length)
    agents, agent_notes = _pooled_agents(rows, row_calls) if "agents" in columns else (absent, [])
    days = timeline.days if "date" in columns else absent
    cells = (timeline.labels, calls.tolist(), ahts.tolist(), agents.tolist(), days, timeline.breaks(), _remarks(rows))
    notes += [*agent_notes, Note(NoteKind.DATA, columns_note(used))]
    return Forecast(list(map(Interval, *cells, row_times(rows))), length, notes, runs_backward(rows))


def read_forecast(source: Any, reading: Reading) -> Forecast:
    """Return the intervals in a file, a data frame or a mapping of columns."""
    if reading.unit is not None:
        require_choice("unit", reading.unit, SECONDS)
    columns = forecast_columns(open_tables(source, reading.hints), reading.named, reading.default_aht is None)
    return read_intervals(columns, reading.interval, reading.unit, reading.default_aht)
