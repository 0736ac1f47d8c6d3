"""The shifts that are allowed, from a file, a data frame or a list of mappings."""

import difflib
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, best_header, columns_note, described, read_columns
from impatient.files.headers import UNIT_SECONDS, key
from impatient.files.plausibility import doubt
from impatient.files.tables import Column, FrameTable, Hints, Tables, open_tables
from impatient.files.values.dates import DAY, clock_text
from impatient.files.values.numerals import by_distinct, empty_cells, holds_numbers, is_empty, read_numbers
from impatient.files.values.twelve_hours import HALF_DAY, fits_the_dial
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.intervals import require_cells
from impatient.planning.forecasts.timeline import has_meridiem
from impatient.planning.schedules.clocks import read_clocks, read_ranges

MAX_SHIFTS = 10_000
# The integer program tells costs apart to about a millionth of the least, in sums that have sixteen digits.
MAX_COST_RATIO = 1e9

_HOURLY = ("hourly rate", "hourly cost", "hourly wage", "hourly pay")
_USUAL_NAMES = {
    "name": ["name", "shift", "shift name", "label"],
    "start": ["start", "start time", "shift start", "from", "begin", "begins", "starts"],
    "end": ["end", "end time", "shift end", "to", "until", "finish", "ends"],
    "cost": ["cost", "costs", "shift cost", "cost per person", "cost per shift", "price", "pay", *_HOURLY],
    "max_people": ["max people", "max", "maximum", "cap", "max agents", "max staff", "max fte", "limit", "capacity"],
    "breaks": ["breaks", "break", "lunch"],
    "days": ["days", "day", "date", "dates", "weekday", "weekdays", "day of week"],
}
_REQUIRED = ("start", "end")
_CURRENCY = re.compile(r"[$\u20ac\u00a3\u00a5\u20b9]")
# A time that is surely before noon: it has AM, or a leading zero.
_MORNING = re.compile(r"\d ?a|(?<![\d:.h])0\d", re.IGNORECASE)
_NO_CAP = ("inf", "unlimited")
# A header that is this like the name of a role, on difflib's scale, was probably meant to count.
_LIKE_A_ROLE = 0.75
# So was one with any of these words.
_TELLING = re.compile(r"cost|rate|wage|salary|pay|max|limit")
# A longer shift that ends at a time such as 5:00 was probably meant to end in the afternoon.
_LONGEST_USUAL = 14 * SECONDS["h"]
_LAST_MINUTE = DAY - SECONDS["min"]


class Shift(NamedTuple):
    """A shift that is allowed. Times are in seconds."""

    name: str
    start: float  # since midnight
    length: float
    cost: float
    max_people: float = math.inf
    breaks: Sequence[tuple[float, float]] = ()  # when each begins and ends, since the start
    days: str = ""  # as written; empty for every day


def span_text(start: float, length: float) -> str:
    """Return a stretch of time as in 9:00-17:00."""
    return f"{clock_text(start)}-{clock_text(start + length)}"


def _as_cell(value: Any) -> str:
    """Return a value as a file would hold it. A list is of breaks or of days, and a break may be a pair."""
    if isinstance(value, list | tuple):
        parts = ("-".join(map(_as_cell, part)) if isinstance(part, list | tuple) else _as_cell(part) for part in value)
        return "; ".join(parts)
    if isinstance(value, timedelta):
        return clock_text(value.total_seconds())
    if isinstance(value, float):
        # An exponent keeps 1.125 from looking like thousands.
        return re.sub(r"^[1-9]\d*\.\d{3}$", r"\g<0>e0", str(value))
    return "" if value is None else str(value)


def _opened(source: Any, hints: Hints) -> Tables:
    if isinstance(source, list | tuple):
        if not source or not all(isinstance(each, Mapping) for each in source):
            example = "[{'name': 'early', 'start': '6:00', 'end': '14:00'}]"
            raise InputError(f"a list of shifts must hold mappings, as in {example}, not {brief(source)}")
        names = dict.fromkeys(name for each in source for name in each)
        source = {name: [_as_cell(each.get(name)) for each in source] for name in names}
    elif not (isinstance(source, str | os.PathLike) or hasattr(source, "keys") or hasattr(source, "columns")):
        raise InputError(f"the shifts must be a path, a data frame or a list of mappings, not {brief(source)}")
    tables = open_tables(source, hints)
    if isinstance(tables, FrameTable):
        tables.name = "the table of shifts"
    return tables


def _shift_columns(tables: Tables) -> Columns:
    """Return the columns, without any row of totals."""
    header, found = best_header(tables, _USUAL_NAMES)
    for role in _REQUIRED:
        if role not in found:
            names = brief([text for cell in header.cells if (text := str(cell).strip())], 200)
            raise InputError(f"{tables.name} has no column {role!r}, which shifts need; its columns are {names}")
    columns = read_columns(tables, _USUAL_NAMES, _USUAL_NAMES.keys() - _REQUIRED, lambda _: True)
    origin = columns.origin
    if origin.ragged:
        raise InputError(f"{origin.name}: {origin.ragged[0]}")
    if len(origin.numbers) > MAX_SHIFTS:
        raise OutOfReachError(f"{origin.name} has more shifts than the limit of {MAX_SHIFTS:,}")
    has_no_time = np.array([not re.search(r"\d", cell) for cell in columns["start"].texts])
    is_total = np.isin(origin.numbers, list(origin.summaries)) & has_no_time
    return columns if is_total.all() else columns.select(np.flatnonzero(~is_total))


def _lengths(columns: Columns, starts: Array, ends: Array) -> Array:
    """Return the length of each shift, up to a day. Refuse one like 9 to 5, if the table may be on a 12-hour clock."""
    lengths = DAY - (starts - ends) % DAY
    cells = [cell.strip() for role in _REQUIRED for cell in columns[role].texts]
    shows_its_clock = any(cell.startswith("0") for cell in cells) or not fits_the_dial(np.append(starts, ends)).all()
    is_marked = by_distinct(columns["end"].texts, has_meridiem, bool)
    is_open = (lengths > HALF_DAY) & ~is_marked & (not shows_its_clock)
    if is_open.any():
        row = int(np.argmax(is_open))
        hours = lengths[row] / SECONDS["h"]
        raise columns["end"].error(row, f"could end a shift of {hours - 12:g} or {hours:g} hours; add AM or PM")
    return lengths


def _costs(columns: Columns, lengths: Array) -> Array:
    """Return the cost of a person on each shift. Under a header such as "cost per hour" the cells are rates."""
    if "cost" not in columns:
        return lengths / SECONDS["h"]
    column = columns["cost"]
    if not holds_numbers(column):
        column = replace(column, cells=[_CURRENCY.sub("", cell) for cell in column.texts])
    costs = read_numbers(column)
    is_blank = empty_cells(column, costs)
    require_cells(column, ~is_blank & ~(costs >= 0), "a cost of at least 0")
    _, unit, is_rate = column.heading
    if key(column.header) in map(key, _HOURLY):
        costs = costs * lengths / SECONDS["h"]
    elif is_rate and unit:
        costs = costs * lengths / UNIT_SECONDS[unit]
    costs = np.where(is_blank, lengths / SECONDS["h"], costs)
    if costs.max() > MAX_COST_RATIO * costs.min(where=costs > 0, initial=math.inf):
        raise column.error(
            int(costs.argmax()), f"is over {MAX_COST_RATIO:,.0f} times the least cost, which is the limit"
        )
    return costs


def _caps(column: Column) -> Array:
    caps = read_numbers(column)
    is_free = empty_cells(column, caps) | np.array([key(cell) in _NO_CAP and "-" not in cell for cell in column.texts])
    require_cells(column, ~is_free & ~((caps >= 0) & (caps == caps.round())), "a whole number of at least 0")
    return np.where(is_free, math.inf, caps)


def _times_since(start: float, clock: float, may_be_pm: bool) -> list[float]:
    """Return how long after a start a time of day comes. One such as 1:00 may also be in the afternoon."""
    readings = [clock, clock + HALF_DAY] if may_be_pm and clock < HALF_DAY else [clock]
    return [(reading - start) % DAY for reading in readings]


def _breaks(column: Column, row: int, start: float, length: float) -> list[tuple[float, float]]:
    cell = column.texts[row]
    ranges = [] if is_empty(cell) or cell.strip() == "0" else read_ranges(cell)
    if ranges is None:
        raise column.error(row, "is not a break such as 12:00-12:30, or several with semicolons between")
    may_be_pm = not _MORNING.search(cell)
    breaks = []
    for first, last in ranges:
        beginnings = _times_since(start, first, may_be_pm)
        # A break that ends at the shift's own start ends a day after it.
        endings = [since or DAY for since in _times_since(start, last, may_be_pm)]
        within = [(begins, ends) for begins in beginnings for ends in endings if begins < ends <= length]
        if not within:
            raise column.error(row, f"is not a stretch of time within its shift, {span_text(start, length)}")
        breaks.append(min(within, key=lambda each: each[1] - each[0]))
    return sorted(breaks)


def _texts(columns: Columns, role: str) -> list[str]:
    """Return the cells of a column that may be absent, with nothing for the empty ones."""
    cells = columns[role].texts if role in columns else [""] * len(columns.origin.numbers)
    return ["" if is_empty(cell) else cell.strip() for cell in cells]


def _reading_notes(columns: Columns) -> list[Note]:
    used = {role: described(terms) for role, terms in columns.terms.items()}
    notes = [Note(NoteKind.DATA, f"shifts: {columns_note(used)}")]
    roles = [key(name) for names in _USUAL_NAMES.values() for name in names]
    for column in columns.others:
        text = f"shifts: the column {brief(column.header)} was not used"
        is_like_a_role = difflib.get_close_matches(key(column.header), roles, cutoff=_LIKE_A_ROLE)
        is_meant = is_like_a_role or _TELLING.search(key(column.header))
        hint = f"{text}; those that count are {', '.join(_USUAL_NAMES)}"
        notes.append(doubt(hint) if is_meant else Note(NoteKind.DATA, text))
    if "cost" in columns and "" in (costs := _texts(columns, "cost")) and any(costs):
        row = columns.origin.numbers[costs.index("")]
        notes.append(doubt(f"shifts: those with no cost, as in row {row}, cost their hours, unlike the others"))
    return notes


def _long_shift_notes(ends: Column, starts: Array, lengths: Array) -> list[Note]:
    for cell, is_on_dial, length in zip(map(str.strip, ends.texts), fits_the_dial(starts), lengths):
        if is_on_dial and _LONGEST_USUAL < length < DAY and re.fullmatch(r"[1-9]([:.h]\d\d)*", cell):
            hours = length / SECONDS["h"]
            return [doubt(f"shifts: one that ends at {brief(cell)} was taken to last {hours:g} hours; add AM or PM")]
    return []


def read_shifts(source: Any, hints: Hints) -> tuple[list[Shift], list[Note]]:
    """Return the shifts, and notes on how they were read."""
    columns = _shift_columns(_opened(source, hints))
    starts, ends = read_clocks([columns["start"], columns["end"]])
    # People write 23:59 for midnight.
    lengths = _lengths(columns, starts, np.where(ends == _LAST_MINUTE, 0.0, ends))
    costs = _costs(columns, lengths)
    caps = _caps(columns["max_people"]) if "max_people" in columns else np.full(len(starts), math.inf)
    shifts = []
    for row, (name, days) in enumerate(zip(_texts(columns, "name"), _texts(columns, "days"))):
        start, length, cost, cap = (float(values[row]) for values in (starts, lengths, costs, caps))
        breaks = _breaks(columns["breaks"], row, start, length) if "breaks" in columns else []
        shifts.append(Shift(name or span_text(start, length), start, length, cost, cap, breaks, days))
    return shifts, _reading_notes(columns) + _long_shift_notes(columns["end"], starts, lengths)
