"""The intervals of a forecast, from a file or a data frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, columns_note, described, named_roles, read_columns
from impatient.files.headers import UNIT_SECONDS
from impatient.files.sense import CheckedDurations, checked_durations, first_of, scale_doubts
from impatient.files.tables import Column, Tables
from impatient.files.totals import is_total
from impatient.files.values.durations import read_durations
from impatient.files.values.numerals import empty_cells, is_empty, read_numbers, summed
from impatient.model import InputError
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.timeline import clock_of, read_timeline
from impatient.planning.forecasts.weekly import grid_columns

MAX_INTERVALS = 100_000
USUAL_NAMES = {
    "calls": [
        "calls",
        "offered",
        "calls offered",
        "volume",
        "arrivals",
        "contacts",
        "offered calls",
        "call volume",
        "incoming calls",
        "calls received",
        "total calls",
    ],
    "aht": [
        "aht",
        "aht_s",
        "aht_sec",
        "aht_seconds",
        "handle time",
        "average handle time",
        "mean_service",
        "avg handle time",
        "average handling time",
        "handling time",
    ],
    "time": ["time", "interval", "start", "start time", "period", "interval start", "timestamp", "datetime", "hour"],
    "date": ["date", "day", "weekday", "day of week"],
    "length": ["interval length"],
    "agents": ["agents", "staff", "servers"],
}
# A row with no label is a total if its calls are within this share of the sum of the others, which may be rounded.
_SUM_SLACK = 0.01


class Interval(NamedTuple):
    """One row of a forecast. A column that the forecast lacks is None."""

    label: str
    calls: float
    aht: float | None
    agents: float | None
    day: str | None
    follows_break: bool


class Forecast(NamedTuple):
    """The intervals, their common length in seconds, and notes on how they were read."""

    intervals: list[Interval]
    length: float
    notes: list[Note]
    runs_backward: bool = False


def forecast_columns(tables: Tables, named: Mapping[str, str | None], needs_aht: bool) -> Columns:
    """Return the columns for some roles, under the names given or the usual ones. A name given must be there."""
    wanted = {role: [name] if name else USUAL_NAMES[role] for role, name in named.items()}
    if not named["calls"] and "calls" not in named_roles(tables, wanted) and (grid := grid_columns(tables)):
        if needs_aht or named["aht"]:
            raise InputError(
                f"{tables.name} is a grid of calls, with no handle times; give them as in --service 'exp(mean=3min)'"
            )
        return grid
    required = {"calls", *(role for role, name in named.items() if name), *(["aht"] if needs_aht else [])}
    return read_columns(tables, wanted, set(wanted) - required)


def _totals(columns: Columns) -> dict[int, str]:
    """Return the labels of the rows that sum up others, by position."""
    origin = columns.origin
    labels = columns["time"].texts if "time" in columns else [""] * len(origin.numbers)
    labelled = {
        row: origin.summaries[number]
        for row, number in enumerate(origin.numbers.tolist())
        if number in origin.summaries
    }
    # A word that labels most rows names a queue, and "Average" beside a time may be a remark.
    is_rare = 2 * len(labelled) <= len(labels)
    found = {
        row: label
        for row, label in labelled.items()
        if label == labels[row].strip() or (is_rare and (is_total(label) or math.isnan(clock_of(labels[row]))))
    }
    unlabelled = [row for row, label in enumerate(labels) if is_empty(label) and row not in found]
    if "time" in columns and len(unlabelled) == 1 < len(labels):
        calls = np.nan_to_num(read_numbers(columns.terms["calls"][0]))
        if math.isclose(calls[unlabelled[0]], np.delete(calls, [*unlabelled, *found]).sum(), rel_tol=_SUM_SLACK):
            found[unlabelled[0]] = "with no label"
    return found


def interval_rows(columns: Columns) -> tuple[Columns, list[Note]]:
    """Return the rows without their totals, and a note of each."""
    origin = columns.origin
    if origin.ragged:
        raise InputError(f"{origin.name}: {origin.ragged[0]}")
    if len(origin.numbers) > MAX_INTERVALS:
        raise OutOfReachError(f"{origin.name} has more intervals than the limit of {MAX_INTERVALS:,}")
    totals = _totals(columns)
    if len(totals) == len(origin.numbers):
        raise InputError(f"{origin.name} has no rows but totals")
    texts = (f"row {origin.numbers[row]}, {label!r}, is a total and was left out" for row, label in totals.items())
    kept = np.delete(np.arange(len(origin.numbers)), list(totals))
    return columns.select(kept), [Note(NoteKind.DATA, text) for text in dict.fromkeys(texts)]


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


def handle_times(terms: Sequence[Column], is_needed: Array, unit: str) -> CheckedDurations:
    """Return the mean handle times, with 0 or NaN where there is none. A cell that is needed must not be garbled."""
    found = checked_durations(terms, unit)
    for column in terms:
        seconds = read_durations(column, unit).seconds
        is_bad = (seconds < 0) | (np.isnan(seconds) & ~empty_cells(column, seconds))
        require_cells(column, is_needed & is_bad, "a duration above 0")
    return found


def _filled_handle_times(
    columns: Columns, calls: Array, seconds: Array, default: float | None
) -> tuple[list[float], list[Note]]:
    """Return a handle time for every row. One that is missing is the service law's, or else the mean of the others."""
    is_known = (seconds > 0) & (calls > 0)
    is_missing = (calls > 0) & ~is_known
    if not is_missing.any():
        return seconds.tolist(), []
    column = columns.terms["aht"][0]
    source = "the service law's"
    if default is None:
        require_cells(column, is_missing & (not is_known.any()), "a duration above 0")
        default = float(np.average(seconds[is_known], weights=calls[is_known]))
        source = "the mean of the others"
    text = f"intervals with no handle time were given {source}, {default:.4g} s: {first_of(column, is_missing)}"
    return np.where(is_missing, default, seconds).tolist(), [Note(NoteKind.DATA, text)]


def read_intervals(columns: Columns, interval: float | str | None, unit: str, default_aht: float | None) -> Forecast:
    """Return the rows of a forecast, without its totals."""
    columns, notes = interval_rows(columns)
    timeline = read_timeline(columns, interval)
    length = timeline.length
    calls = counts_of(columns, "calls", length)
    require_cells(columns.terms["calls"][0], ~(calls >= 0), "a number of at least 0")
    if length is None:
        raise InputError(
            "the rows are not labelled by evenly spaced times, so give their length, as in --interval 30min"
        )
    used = {role: described(columns.terms[role]) for role in ("date", "time", "calls", "agents") if role in columns}
    ahts: list[Any] = [None] * len(calls)
    if "aht" in columns:
        found = handle_times(columns.terms["aht"], calls > 0, unit)
        ahts, filling_notes = _filled_handle_times(columns, calls, found.seconds, default_aht)
        notes += [*found.notes, *filling_notes]
        used["aht"] = found.description
        if found.is_assumed and (found.seconds > 0).any():
            notes += scale_doubts(float(np.median(found.seconds[found.seconds > 0])), float(calls.mean()) / length)
    agents: list[Any] = [None] * len(calls)
    if "agents" in columns:
        on_duty = summed(columns.terms["agents"], list(map(read_numbers, columns.terms["agents"])))
        require_cells(columns.terms["agents"][0], (calls > 0) & ~(on_duty >= 0), "a number of at least 0")
        agents = on_duty.tolist()
    days = timeline.days if "date" in columns else [None] * len(calls)
    intervals = list(map(Interval, timeline.labels, calls.tolist(), ahts, agents, days, timeline.breaks()))
    steps = np.diff(timeline.clocks)
    runs_backward = np.count_nonzero(steps == -length) > np.count_nonzero(steps == length)
    return Forecast(intervals, length, [*notes, Note(NoteKind.DATA, columns_note(used))], bool(runs_backward))
