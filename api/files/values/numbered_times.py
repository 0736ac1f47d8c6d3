"""Times that are written as plain numbers: Unix times, spreadsheet dates, packed digits, or times from any origin.

The size of the numbers tells most of these apart. Where it does not, the column is refused with the option that does.
"""

import re
from typing import NamedTuple

import numpy as np

from impatient.files.headers import HOURS_MINUTES, OTHER_CLOCK, UNIT_SECONDS, UNITS, key
from impatient.files.tables import Column
from impatient.files.values.dates import DAY, SPREADSHEET_DATES, SPREADSHEET_EPOCH, day_number
from impatient.files.values.durations import read_durations
from impatient.files.values.numerals import by_distinct
from impatient.model.numerics.floats import Array

# Unix times from 1980 to 2100, in seconds.
UNIX_TIMES = (3.2e8, 4.1e9)
# Digits packed as yyyymmddhhmm lie in this range, and those with seconds in a hundred times it.
_PACKED_MINUTES = (1.9e11, 2.2e11)
# Digits are taken for hhmm only if this many values of mm occur, and none above 59. Chance gives that once in 25,000.
_DISTINCT_MINUTES = 20
# The dates of a log span ten years at most.
_MAX_SPAN_DAYS = 3660
# A spreadsheet's fractions of a day are good to this many decimals of a second.
_SPREADSHEET_DECIMALS = 3
# A fraction of a day that is printed to six decimals is this near to its whole second.
_FRACTION_SLACK = 0.05
# Numbers of up to this many decimals may be whole seconds of a day by chance.
_ROUND_DECIMALS = 5
HOURS_IN_DAY = 24
# A header that is itself a unit, as "Hour" and "minute of day" are.
_UNIT_HEADER = re.compile(r"(?:arrival|start|call)?(?P<unit>[a-z]+?)(?:of(?:the)?(?:day|arrival))?")
_SINGULAR_UNITS = {"hod": "h", "stunde": "h", "heure": "h", "hora": "h", "uur": "h"}


class Timestamps(NamedTuple):
    """Seconds since 1970, since midnight, or from any origin; NaN for bad cells."""

    seconds: Array
    has_dates: bool
    has_clock: bool
    form: str
    offsets: Array | float = 0.0  # of the local clock
    resolution: float = 0.0  # the length of the period, if each time only names the one that it falls in

    def select(self, rows: Array) -> "Timestamps":
        """Return the times of some rows."""
        return self._replace(
            seconds=self.seconds[rows], offsets=np.broadcast_to(self.offsets, self.seconds.shape)[rows]
        )


def are_day_fractions(values: Array) -> bool:
    """Return whether numbers are whole seconds as fractions of a day, which is how a spreadsheet holds a time."""
    positive = values[values > 0]
    if not positive.size or np.median(positive) >= 1:
        return False
    seconds = positive * DAY
    is_whole = np.abs(seconds - np.round(seconds)) < _FRACTION_SLACK
    return bool(is_whole.all() and not np.allclose(positive, np.round(positive, _ROUND_DECIMALS), rtol=1e-9, atol=0))


def _are_spreadsheet_dates(positive: Array, has_fractions: bool) -> bool:
    low, high = np.quantile(positive, [0.1, 0.9], method="nearest")
    first, last = SPREADSHEET_DATES
    return has_fractions and first < low <= high < min(last, low + _MAX_SPAN_DAYS)


def _packed_clock(digits: Array, has_seconds: bool) -> Array:
    """Return the seconds since midnight of hhmm or hhmmss."""
    rest, seconds = np.divmod(digits, 100) if has_seconds else (digits, 0 * digits)
    hours, minutes = np.divmod(rest, 100)
    is_valid = (digits >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(is_valid, 3600 * hours + 60 * minutes + seconds, np.nan)


def _from_packed(column: Column, values: Array, typical: float) -> Timestamps | None:
    for has_seconds, factor in ((False, 1), (True, 100)):
        if _PACKED_MINUTES[0] < typical / factor < _PACKED_MINUTES[1]:
            dates, clocks = np.divmod(np.nan_to_num(values), 10_000 * factor)
            days = by_distinct(dates, lambda date: day_number(f"{date:.0f}", "ymd"))
            return Timestamps(DAY * days + _packed_clock(clocks, has_seconds), True, True, "as packed time stamps")
    known = values[values >= 0]
    for has_seconds, marked in ((False, HOURS_MINUTES), (True, OTHER_CLOCK)):
        if (known % 1).any() or np.isnan(_packed_clock(known, has_seconds)).any():
            continue
        is_evident = (
            column.heading.unit is None and known.max() >= 100 and len(np.unique(known % 100)) >= _DISTINCT_MINUTES
        )
        if column.heading.unit == marked or is_evident:
            return Timestamps(_packed_clock(values, has_seconds), False, True, "as packed times of day")
    return None


def _unix_unit(typical: float) -> str | None:
    return next(
        (unit for unit in ("s", "ms", "us", "ns") if UNIX_TIMES[0] < typical * UNIT_SECONDS[unit] < UNIX_TIMES[1]), None
    )


def _header_unit(column: Column) -> str | None:
    """Return the unit that a header names, or is."""
    if column.heading.unit in UNIT_SECONDS:
        return column.heading.unit
    match = _UNIT_HEADER.fullmatch(key(column.header))
    word = match["unit"] if match else ""
    # A lone letter may stand for anything.
    return (UNITS | _SINGULAR_UNITS).get(word) if len(word) > 1 else None


def are_hours_of_day(values: Array) -> bool:
    """Return whether numbers could be the hours of a day."""
    known = values[~np.isnan(values)]
    return bool(known.size and known.min() >= 0 and known.max() <= HOURS_IN_DAY)


def _name_whole_hours(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return are_hours_of_day(known) and not (known % 1).any() and len(np.unique(known)) < len(known)


def from_numbers(column: Column, unit: str | None, own_unit: str | None) -> Timestamps:
    """Return a column of plain times. `own_unit`, or the header's, settles them; `unit` is that of the durations."""
    as_written = Column("", column.cells, column.origin) if column.heading.unit else column
    values = read_durations(as_written, None).seconds
    positive = values[values > 0]
    own_unit = own_unit or _header_unit(column)
    chosen = own_unit or unit or "s"
    if not positive.size:
        return Timestamps(values, False, False, f"in {chosen}")
    typical = float(np.median(positive))
    example = int(np.argmax(values > 0))

    def ask(meaning: str, settling: str) -> Exception:
        options = f"--arrival-unit {settling} or --arrival-unit {chosen}"
        return column.error(example, f"could be {meaning} or a plain time; settle it with {options}")

    if (unix := _unix_unit(typical)) and own_unit in (None, unix):
        if own_unit is None and chosen not in ("s", unix):
            raise ask("a Unix time", unix)
        return Timestamps(values * UNIT_SECONDS[unix], True, True, f"as Unix time in {unix}, on the UTC clock")
    if own_unit is None and (packed := _from_packed(column, values, typical)):
        return packed
    is_dated = _are_spreadsheet_dates(positive, has_fractions=bool((positive % 1).any()))
    if (is_dated or are_day_fractions(values)) and own_unit in (None, "d"):
        if own_unit is None and (is_dated or unit is None):
            raise ask("a spreadsheet's date or time", "d")
        if chosen == "d":
            seconds = np.round((values - (SPREADSHEET_EPOCH if is_dated else 0)) * DAY, _SPREADSHEET_DECIMALS)
            return Timestamps(seconds, is_dated, is_dated or positive.max() <= 1, "as a spreadsheet's times")
    if own_unit == "h" and _name_whole_hours(values):
        hour = UNIT_SECONDS["h"]
        return Timestamps(hour * values, False, True, "as hours of the day", resolution=hour)
    seconds = values if chosen == "s" else read_durations(as_written, chosen).seconds
    return Timestamps(seconds, False, False, f"in {chosen}")
