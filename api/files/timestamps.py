"""A column of time stamps, times of day or plain times, as seconds on the local clock."""

import re
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns
from impatient.files.dates import DATE_ORDERS, DAY, day_number, split_date_and_time, time_of_day
from impatient.files.numerals import by_distinct, read_numbers
from impatient.model import InputError
from impatient.model.errors import require_choice
from impatient.model.numerics.floats import Array

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")
# The form of a column is judged on this many cells spread through it, or on this many at its start.
_SPREAD_CELLS = 500
_FIRST_CELLS = 1000
# Spreadsheets count days from the end of 1899. This is 1970, and a log's dates lie in 1954-2119 and span ten years.
_SPREADSHEET_EPOCH = 25569
_SPREADSHEET_DATES = (20_000, 80_000)
_MAX_SPAN_DAYS = 3660
# Their fractions of a day are good to this many decimals of a second.
_SPREADSHEET_DECIMALS = 3


class Timestamps(NamedTuple):
    """Seconds since 1970, or since midnight if there are no dates; NaN for bad cells."""

    seconds: Array
    has_dates: bool
    has_clock: bool


def _days(texts: list[str], order: str | None, columns: Columns, role: str) -> Array:
    """Return the days since 1970, in the order that reads most dates. An equally good rival is refused."""
    distinct = list(dict.fromkeys(texts))
    orders = [order] if order else DATE_ORDERS
    readings = {name: np.array([day_number(text, name) for text in distinct]) for name in orders}
    failures = {name: np.count_nonzero(np.isnan(days)) for name, days in readings.items()}
    best, *rivals = sorted(orders, key=failures.__getitem__)
    for rival in rivals:
        differing = np.flatnonzero(np.abs(readings[rival] - readings[best]) > 0)
        if differing.size and failures[rival] == failures[best]:
            raise InputError(
                f"{columns.name}, {columns.where(role, texts.index(distinct[differing[0]]))} is an ambiguous date; "
                f"settle it with --date-order {best} or --date-order {rival}"
            )
    return by_distinct(texts, dict(zip(distinct, readings[best])).__getitem__)


def _holds_datetimes(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind == "M"


def _texts(cells: Any) -> list[str]:
    if isinstance(cells, np.ndarray) and not _holds_datetimes(cells):
        cells = cells.tolist()
    return list(map(str, cells))


def _from_iso(cells: Any) -> Timestamps | None:
    """Return a column that numpy can read at once, or None."""
    probes = cells[:: max(len(cells) // _SPREAD_CELLS, 1)]
    if not (_holds_datetimes(cells) or all(_ISO.fullmatch(str(cell)) for cell in probes)):
        return None
    try:
        since_1970 = np.array(cells, dtype="datetime64[us]") - np.datetime64("1970")
    except (ValueError, TypeError):
        return None
    return Timestamps(since_1970 / np.timedelta64(1, "s"), has_dates=True, has_clock=True)


def _may_be_spreadsheet_dates(values: Array) -> bool:
    known = values[~np.isnan(values)]
    if not (known % 1).any():
        return False
    first, last = _SPREADSHEET_DATES
    return bool(known.min() > first and known.max() < min(last, known.min() + _MAX_SPAN_DAYS))


def _from_numbers(columns: Columns, role: str, decimal: str | None, unit: str, own_unit: str | None) -> Timestamps:
    values = read_numbers(columns, role, decimal, "s")
    if _may_be_spreadsheet_dates(values):
        if own_unit is None:
            raise InputError(
                f"{columns.name}, {columns.where(role, int(np.nanargmin(values)))} could be a spreadsheet's date or a "
                f"plain time; settle it with --arrival-unit d or --arrival-unit {unit}"
            )
        if own_unit == "d":
            seconds = np.round((values - _SPREADSHEET_EPOCH) * DAY, _SPREADSHEET_DECIMALS)
            return Timestamps(seconds, has_dates=True, has_clock=True)
    return Timestamps(read_numbers(columns, role, decimal, own_unit or unit), has_dates=False, has_clock=False)


def _date_part(text: str) -> str:
    return split_date_and_time(text)[0]


def _from_clocks(columns: Columns, role: str, order: str | None) -> Timestamps:
    """Read times of day, with the dates in the same cells, in the column "date", or nowhere."""
    texts = _texts(columns.cells[role])
    if any(_date_part(text.strip()) for text in texts[:_FIRST_CELLS] if ":" in text):
        dates, clocks = zip(*map(split_date_and_time, texts))
        days = _days(list(dates), order, columns, role)
        return Timestamps(DAY * days + by_distinct(clocks, time_of_day), has_dates=True, has_clock=True)
    return _on_dates(columns, by_distinct(texts, time_of_day), order)


def _on_dates(columns: Columns, seconds: Array, order: str | None) -> Timestamps:
    """Return times of day, joined to the column "date" if there is one."""
    if "date" not in columns.cells:
        return Timestamps(seconds, has_dates=False, has_clock=True)
    days = _days(by_distinct(_texts(columns.cells["date"]), _date_part, object).tolist(), order, columns, "date")
    return Timestamps(DAY * days + seconds, has_dates=True, has_clock=True)


def read_timestamps(
    columns: Columns, role: str, order: str | None, decimal: str | None, unit: str, own_unit: str | None
) -> Timestamps:
    """Return a column of time stamps, of times of day joined to the column "date", or of plain numbers."""
    if order is not None:
        require_choice("date order", order, DATE_ORDERS)
    cells = columns.cells[role]
    if (timestamps := _from_iso(cells)) is not None:
        return timestamps
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "m" and "date" in columns.cells:
        return _on_dates(columns, read_numbers(columns, role, decimal), order)
    if any(":" in str(cell) for cell in cells[:_FIRST_CELLS]):
        return _from_clocks(columns, role, order)
    return _from_numbers(columns, role, decimal, unit, own_unit)
