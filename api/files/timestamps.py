"""Dates and times of day in cells, as seconds on the local clock."""

import datetime
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from impatient.files.delimited import Columns
from impatient.files.numerals import by_distinct, read_numbers
from impatient.model import InputError
from impatient.model.errors import unknown
from impatient.model.numerics.floats import Array

DAY = 86400.0
ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|[-+]\d\d:?\d\d)?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")


class Timestamps(NamedTuple):
    """Seconds since 1970, or since midnight if there are no dates; NaN for bad cells."""

    seconds: Array
    has_dates: bool
    has_clock: bool


def time_of_day(cell: Any) -> float:
    """Return the seconds since midnight of h:mm or h:mm:ss, on either clock, or NaN."""
    if not (match := _TIME.fullmatch(str(cell).strip())) or int(match[1]) > (12 if match[4] else 24):
        return math.nan
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def _day(text: str, order: str) -> float:
    """Return the days since 1970, or NaN. A four-digit year or a month's name overrides the order."""
    parts = re.findall(r"\d+|[a-z]{3,}", text.lower().removesuffix(".0"))
    parts = [part for part in parts if part.isdigit() or part[:3] in _MONTHS]
    if len(parts) == 1 and len(digits := parts[0].zfill(6 if len(parts[0]) < 7 else 8)) in (6, 8) and len(parts[0]) > 5:
        year = len(digits) - 4
        parts = (
            [digits[:year], digits[year:-2], digits[-2:]] if order == "ymd" else [digits[:2], digits[2:4], digits[4:]]
        )
    elif len(parts) == 3:
        order = (
            "ymd"
            if len(parts[0]) == 4 and parts[0].isdigit()
            else "mdy"
            if parts[0].isalpha()
            else "dmy"
            if parts[1].isalpha()
            else order
        )
    if len(parts) != 3 or len((named := dict(zip(order, parts)))["y"]) not in (2, 4) or len(named["d"]) > 2:
        return math.nan
    with suppress(ValueError):
        year = int(named["y"]) + (0 if len(named["y"]) == 4 else 1900 if int(named["y"]) > 68 else 2000)
        month = _MONTHS.index(named["m"][:3]) + 1 if named["m"].isalpha() else int(named["m"])
        return (
            (datetime.date(year, month, int(named["d"])) - datetime.date(1970, 1, 1)).days if year >= 1900 else math.nan
        )
    return math.nan


def _days(texts: list[str], order: str | None, columns: Columns, role: str) -> Array:
    distinct = list(dict.fromkeys(texts))
    readings = {name: np.array([_day(text, name) for text in distinct]) for name in ([order] if order else ORDERS)}
    best, *rivals = sorted(readings, key=lambda name: np.isnan(readings[name]).sum())
    for rival in rivals:
        differ = np.flatnonzero(np.abs(readings[rival] - readings[best]) > 0)
        if differ.size and np.isnan(readings[rival]).sum() == np.isnan(readings[best]).sum():
            raise InputError(
                f"{columns.name}, {columns.where(role, texts.index(distinct[differ[0]]))} is an ambiguous date; "
                f"settle it with --date-order {best} or --date-order {rival}"
            )
    return by_distinct(texts, dict(zip(distinct, readings[best])).__getitem__)


def _split(text: str) -> tuple[str, str]:
    """Return the date and the time of day in a cell."""
    colon = text.find(":")
    start = len(text) if colon < 0 else max(colon - (2 if text[colon - 2 : colon].isdigit() else 1), 0)
    return text[:start].rstrip(" T,"), text[start:]


def _texts(cells: Any) -> list[str]:
    return list(map(str, cells if not isinstance(cells, np.ndarray) or cells.dtype.kind == "M" else cells.tolist()))


def _plain(columns: Columns, role: str, decimal: str | None, unit: str, own_unit: str | None) -> Timestamps:
    values = read_numbers(columns, role, decimal, "s")
    known = values[~np.isnan(values)]
    # Spreadsheets count days from 1899, so present dates are numbers near 45,000.
    is_serial = (
        known.size and known.min() > 20_000 and known.max() < min(80_000, known.min() + 3660) and (known % 1).any()
    )
    if is_serial and own_unit is None:
        raise InputError(
            f"{columns.name}, {columns.where(role, int(np.nanargmin(values)))} could be a spreadsheet's date or a "
            f"plain time; settle it with --arrival-unit d or --arrival-unit {unit}"
        )
    if is_serial and own_unit == "d":
        return Timestamps(np.round((values - 25569) * DAY, 3), True, True)
    return Timestamps(read_numbers(columns, role, decimal, own_unit or unit), False, False)


def read_timestamps(
    columns: Columns, role: str, order: str | None, decimal: str | None, unit: str, own_unit: str | None
) -> Timestamps:
    """Return a column of time stamps, of times of day joined to the column "date", or of plain numbers."""
    if order is not None and order not in ORDERS:
        raise unknown("date order", order, ORDERS)
    cells = columns.cells[role]
    if getattr(cells, "dtype", np.dtype(str)).kind == "M" or all(
        _ISO.fullmatch(str(cell)) for cell in cells[:: max(len(cells) // 500, 1)]
    ):
        with suppress(ValueError, TypeError):
            return Timestamps(
                (np.array(cells, dtype="datetime64[us]") - np.datetime64("1970")) / np.timedelta64(1, "s"), True, True
            )
    if not any(":" in str(cell) for cell in cells[:1000]):
        return _plain(columns, role, decimal, unit, own_unit)
    texts = _texts(cells)
    if any(_split(text.strip())[0] for text in texts[:1000] if ":" in text):
        dates, clocks = zip(*map(_split, texts))
        return Timestamps(DAY * _days(list(dates), order, columns, role) + by_distinct(clocks, time_of_day), True, True)
    seconds = by_distinct(texts, time_of_day)
    if "date" not in columns.cells:
        return Timestamps(seconds, False, True)
    dates_only = by_distinct(_texts(columns.cells["date"]), lambda text: _split(text)[0], object).tolist()
    return Timestamps(DAY * _days(dates_only, order, columns, "date") + seconds, True, True)
