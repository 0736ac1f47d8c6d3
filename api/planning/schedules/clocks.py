"""The times of day at which shifts and breaks begin and end, as people type them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from impatient.files.tables import Column
from impatient.files.values.dates import DAY, split_date_and_time, time_of_day
from impatient.files.values.numerals import EITHER, cell_number
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS

_WORDS = {"noon": "12:00", "midday": "12:00", "midnight": "0:00"}
_MERIDIEM = r"(?P<half> ?[ap])(?:\.?m\.?)?"
# Each form, with the usual one that takes its place.
_FORMS = [
    (rf"(\d\d?)(?:[.,]0+| ?h)?(?:{_MERIDIEM})?", r"\1:00"),
    (rf"(\d\d?)(?::|h|)(\d\d)(?:\.0)?(?:{_MERIDIEM})?", r"\1:\2"),
    (rf"(\d\d?)\.(15|30|45)(?:{_MERIDIEM})?", r"\1:\2"),
    # These are the only decimals of an hour that cannot well be minutes.
    (r"(\d\d?)[.,]25", r"\1:15"),
    (r"(\d\d?)[.,]5", r"\1:30"),
    (r"(\d\d?)[.,]75", r"\1:45"),
]
# The dates that programs put before a time that has none.
_DUMMY_DATE = re.compile(r"|[01] days?|[-/.\d]*(?:1899|190[04]|1970)[-/.\d]*")
# The hours may run on past midnight, as in 30:00.
_NEXT_DAY = re.compile(r"(?P<hours>2[4-9]|3\d|4[0-7])(?P<rest>:[\d:]+)")
RANGE_MARK = re.compile(r"\s*(?:[-\u2013\u2014]|\bto\b)\s*")
_BETWEEN_RANGES = re.compile(r"[;,&+|/\n]|\band\b|(?<=[\dm.])\s+(?=\d)")
# A spreadsheet's time is a fraction of a day. An end on the next day is above 1.
_MAX_DAY_FRACTION = 2
# Printed to four decimals, such a fraction is within this many minutes of its whole minute.
_MINUTE_SLACK = 0.08


def read_clock(cell: str) -> float:
    """Return the seconds since midnight, from 0 to just under a day, or NaN."""
    text = " ".join(cell.lower().removeprefix("=").strip().strip("\"'").split())
    text = _WORDS.get(text, text)
    if match := _NEXT_DAY.fullmatch(text):
        text = f"{int(match['hours']) - 24}{match['rest']}"
    for form, usual in _FORMS:
        if match := re.fullmatch(form, text):
            half = match.groupdict().get("half")
            text = match.expand(usual) + (f"{half}m" if half else "")
            break
    date, time = split_date_and_time(text)
    # What follows a dash would be taken for a time zone.
    if not _DUMMY_DATE.fullmatch(date.removesuffix("t")) or RANGE_MARK.search(time):
        return math.nan
    return time_of_day(time) % DAY


def _from_day_fractions(days: Array) -> Array:
    minutes = days * DAY / SECONDS["min"]
    is_whole = np.abs(minutes - minutes.round()) < _MINUTE_SLACK
    return np.where(is_whole, minutes.round() * SECONDS["min"] % DAY, np.nan)


def _column_clocks(column: Column) -> Array:
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "m":
        return column.cells / np.timedelta64(1, "s") % DAY
    return np.array(list(map(read_clock, column.texts)))


def read_clocks(columns: Sequence[Column]) -> list[Array]:
    """Return the times in some columns. They are a spreadsheet's fractions of a day only if all of them may be."""
    numbers = np.array([[cell_number(cell, EITHER) for cell in column.texts] for column in columns])
    are_fractions = ((numbers >= 0) & (numbers < _MAX_DAY_FRACTION)).all() and (numbers % 1).any()
    found = list(_from_day_fractions(numbers)) if are_fractions else list(map(_column_clocks, columns))
    for column, clocks in zip(columns, found):
        if np.isnan(clocks).any():
            raise column.error(int(np.argmax(np.isnan(clocks))), "is not a time of day, such as 9:00, 17:30 or 5pm")
    return found


def read_ranges(cell: str) -> list[tuple[float, float]] | None:
    """Return the ranges in a cell such as "12:00-12:30; 15:00-15:15", or None if it holds anything else."""
    text = RANGE_MARK.sub("-", re.sub(r"[\[\]'\"]", "", cell.lower()))
    ranges = []
    for piece in filter(str.strip, _BETWEEN_RANGES.split(text)):
        start, _, end = piece.partition("-")
        ranges.append((read_clock(start), read_clock(end)))
    return None if np.isnan(ranges).any() else ranges
