"""Durations as people write them: plain numbers in a unit, clocks, and amounts with units such as "1m 10s"."""

import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from impatient.files.headers import HOURS_MINUTES, UNIT_SECONDS, UNITS
from impatient.files.tables import Column
from impatient.files.values.numerals import (
    by_distinct,
    cell_number,
    column_mark,
    finite,
    holds_numbers,
    plain_numbers,
    with_point,
)
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS

# Days come first in pandas ("0 days 00:03:00") and .NET ("1.02:03:04"). Spreadsheets leave their day 0 there.
# Telephone switches drop a first field of 0 (":45").
_DAYS = r"(?:(?P<days>\d+)(?:\s*d(?:ays?)?\s*|[.:](?=\d+:\d\d:\d\d))|(?:1899-12-3[01]|1900-01-00|1904-01-01)[ t])?"
_CLOCK = re.compile(rf"{_DAYS}(?:(?P<hours>\d*):)?(?P<minutes>\d*):(?P<seconds>[0-5]\d(?:\.\d+)?)")
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([^\W\d]+)[\s:]*")
_ISO_8601 = re.compile(r"p(?=[\dt])((?:[\d.]+d)?)(?:t(.*))?")
# No duration needs more characters.
_MAX_LENGTH = 100
# With more distinct cells than this, it pays to try them all as clocks at once.
_MANY_CLOCKS = 20_000


class Durations(NamedTuple):
    """A column in seconds, with NaN for bad cells, and how it was read."""

    seconds: Array
    form: str
    is_assumed: bool  # whether they are plain numbers, and nothing said that those are seconds
    is_clock: bool = False


class _SecondsPerUnit(NamedTuple):
    """The seconds in a plain number, and in the last field of a clock with two fields."""

    number: float
    clock: float


def _clock_seconds(clock: re.Match[str], scale: _SecondsPerUnit) -> float:
    minutes = int(clock["minutes"] or 0)
    seconds = 60 * minutes + float(clock["seconds"])
    if clock["hours"] is None and clock["days"] is None:
        return scale.clock * seconds
    if clock["hours"] is None:
        seconds *= 60  # after days, the two fields are hours and minutes
    elif minutes >= 60:
        return math.nan
    return SECONDS["d"] * int(clock["days"] or 0) + 3600 * int(clock["hours"] or 0) + seconds


def _sum_of_amounts(text: str) -> float:
    if iso := _ISO_8601.fullmatch(text):
        text = iso[1] + (iso[2] or "")
    amounts = _AMOUNT.findall(text)
    if not amounts or _AMOUNT.sub("", text) or any(unit not in UNITS for _, unit in amounts):
        return math.nan
    return sum(float(amount) * UNIT_SECONDS[UNITS[unit]] for amount, unit in amounts)


def _cell_seconds(cell: str, mark: str, scale: _SecondsPerUnit) -> float:
    """Return the duration in a cell, or NaN."""
    if len(cell) > _MAX_LENGTH or "%" in cell:
        return math.nan
    text = with_point(cell.replace(", ", " "), mark)
    if clock := _CLOCK.fullmatch(text):
        return _clock_seconds(clock, scale)
    seconds = _sum_of_amounts(text)
    return scale.number * cell_number(cell, mark) if math.isnan(seconds) else seconds


def _plain_clocks(cells: list[str], mark: str, scale: _SecondsPerUnit) -> Array | None:
    """Return cells that all have two fields or all have three, quickly, or None."""
    text = "\n".join(cells)
    if mark != ".":
        text = text.replace(",", ".")
    colons = cells[0].count(":")
    if colons not in (1, 2) or not re.fullmatch(rf"(?:\d+(?::[0-5]\d){{{colons}}}(?:\.\d+)?\n)*+", text + "\n"):
        return None
    fields = np.array(text.replace("\n", ":").split(":"), dtype=float).reshape(len(cells), -1)
    return fields @ [3600, 60, 1] if colons == 2 else scale.clock * (fields @ [60, 1])


def _spelt_out(cells: list[str], mark: str, scale: _SecondsPerUnit) -> Array:
    distinct = list(filter(None, dict.fromkeys(cells)))
    clocks = _plain_clocks(distinct, mark, scale) if len(distinct) > _MANY_CLOCKS else None
    if clocks is None:
        return by_distinct(cells, partial(_cell_seconds, mark=mark, scale=scale))
    return by_distinct(cells, ({"": math.nan} | dict(zip(distinct, clocks))).__getitem__)


def _text_seconds(column: Column, scale: _SecondsPerUnit) -> Array:
    cells = column.texts
    mark = column_mark(column)
    values = np.full(len(cells), np.nan) if ":" in cells[0] else scale.number * plain_numbers(cells, mark)
    unread = np.flatnonzero(np.isnan(values))
    values[unread] = _spelt_out([cells[index] for index in unread.tolist()], mark, scale)
    return values


def read_durations(column: Column, unit: str | None) -> Durations:
    """Return a column of durations. Plain numbers are in the header's unit, or else in the one given.

    With neither they are assumed to be seconds. That leaves a doubt, which an explicit "s" settles.
    """
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "m":
        return Durations(column.cells / np.timedelta64(1, "s"), "as durations", is_assumed=False)
    marked = None if column.heading.is_rate else column.heading.unit
    unit = marked if marked in UNIT_SECONDS else unit
    in_hours = marked == HOURS_MINUTES or (unit == "h" and marked in (None, "h"))
    scale = _SecondsPerUnit(UNIT_SECONDS[unit or "s"], 60.0 if in_hours else 1.0)
    seconds = finite(scale.number * column.cells if holds_numbers(column) else _text_seconds(column, scale))
    example = str(column.cells[np.argmax(seconds > 0)]).strip().lower()
    if ":" in example:
        form = "h:mm:ss" if example.count(":") > 1 else HOURS_MINUTES if in_hours else "mm:ss"
        return Durations(seconds, f"as {form}", is_assumed=False, is_clock=True)
    if example[-1:].isalpha() and (seconds > 0).any():
        return Durations(seconds, "with units", is_assumed=False)
    return Durations(seconds, f"in {unit}" if unit else "in s (assumed)", is_assumed=unit is None)
