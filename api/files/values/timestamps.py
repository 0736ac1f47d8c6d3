"""A column of time stamps, times of day or plain times, as seconds on the local clock."""

import re
from dataclasses import replace

import numpy as np

from impatient.files.tables import Column
from impatient.files.values.dates import (
    DATE_ORDERS,
    DAY,
    day_number,
    is_dummy_time,
    split_date_and_time,
    time_of_day,
    zone_offset,
)
from impatient.files.values.numbered_times import Timestamps, from_numbers
from impatient.files.values.numerals import EITHER, by_distinct, holds_numbers, plain_numbers
from impatient.files.values.stamp_forms import in_usual_form
from impatient.files.values.twelve_hours import HALF_DAY, LONG_FALL, fits_the_dial
from impatient.model.errors import require_choice
from impatient.model.numerics.floats import Array

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](?P<time>\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?P<zone>.*))")
# What numpy may be given. It would also read a zone, a bare year, or "now".
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?|NaT|")
# The form of a column is judged on this many cells spread through it.
_SPREAD_CELLS = 500
# One clock may lag another by this many seconds through rounding alone.
_CLOCK_SKEW = 1.0
# Sums of decimal fractions leave noise below this many decimals of a second.
_DECIMALS = 6


def _days(texts: list[str], column: Column) -> Array:
    """Return the days since 1970, in the order that reads most dates. An equally good rival is refused."""
    order = column.origin.hints.date_order
    if order is not None:
        require_choice("date order", order, DATE_ORDERS)
    distinct = list(dict.fromkeys(texts))
    orders = [order] if order else DATE_ORDERS
    readings = {name: np.array([day_number(text, name) for text in distinct]) for name in orders}
    failures = {name: np.count_nonzero(np.isnan(days)) for name, days in readings.items()}
    best, *rivals = sorted(orders, key=failures.__getitem__)
    for rival in rivals:
        differing = np.flatnonzero(np.abs(readings[rival] - readings[best]) > 0)
        if differing.size and failures[rival] == failures[best]:
            raise column.error(
                texts.index(distinct[differing[0]]),
                f"is an ambiguous date; settle it with --date-order {best} or --date-order {rival}",
            )
    return by_distinct(texts, dict(zip(distinct, readings[best])).__getitem__)


def _probes(column: Column) -> list[str]:
    """Return some filled cells from all through a column."""
    spread = column.cells[:: max(len(column.cells) // _SPREAD_CELLS, 1)]
    return [text for cell in spread if (text := str(cell).strip())]


def _since_1970(cells: object) -> Array:
    return (np.array(cells, dtype="datetime64[us]") - np.datetime64("1970")) / np.timedelta64(1, "s")


def _from_iso(column: Column) -> Timestamps | None:
    """Return a column that numpy can read at once, or None. All its cells must be in one zone."""
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "M":
        return Timestamps(_since_1970(column.cells), True, True, "as time stamps")
    matches = [_ISO.fullmatch(text) for text in _probes(column)]
    zones = {match and match["zone"] for match in matches}
    if len(zones) != 1 or not (first := matches[0]) or np.isnan(time_of_day(first["time"])):
        return None
    cells = column.texts
    if zone := first["zone"]:
        if "m" in zone.lower().replace("gmt", "") or not all(cell.endswith(zone) for cell in cells if cell):
            return None
        cells = [cell.removesuffix(zone) for cell in cells]
    if not all(map(_PLAIN_ISO.fullmatch, cells)):
        return None
    try:
        return Timestamps(_since_1970(cells), True, True, "as time stamps", zone_offset(first["time"]))
    except (ValueError, OverflowError):
        return None


def _date_part(text: str) -> str:
    return split_date_and_time(text.strip())[0]


def _from_clocks(column: Column) -> Timestamps:
    """Read times of day, with or without dates in the same cells."""
    with_clock = [text for text in _probes(column) if ":" in text]
    has_dates = 2 * sum(1 for text in with_clock if _date_part(text)) > len(with_clock)
    days: Array | float = 0.0
    clocks = column.texts
    if has_dates:
        dates, clocks = map(list, zip(*map(split_date_and_time, column.texts)))
        days = _days(dates, column)
    has_zones = any(zone_offset(split_date_and_time(text)[1]) for text in with_clock)
    offsets = by_distinct(clocks, zone_offset) if has_zones else 0.0
    form = "as time stamps" if has_dates else "as times of day"
    return Timestamps(DAY * days + by_distinct(clocks, time_of_day), has_dates, True, form, offsets)


def _without_dummy_date(stamps: Timestamps) -> Timestamps:
    """Return times of day, if all fall on the day that a program gives to times without one: in 1970 or before."""
    days = stamps.seconds[~np.isnan(stamps.seconds)] // DAY
    if stamps.has_dates and days.size and days.min() == days.max() <= 0:
        return stamps._replace(seconds=stamps.seconds % DAY, has_dates=False, form="as times of day")
    return stamps


def read_timestamps(column: Column, unit: str | None, own_unit: str | None) -> Timestamps:
    """Return a column of time stamps, times of day or plain numbers."""
    if holds_numbers(column) or (isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "m"):
        return from_numbers(column, unit, own_unit)
    if not (isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "M"):
        column = replace(column, cells=in_usual_form(column.texts, _probes(column)))
    if (stamps := _from_iso(column)) is not None:
        return _without_dummy_date(stamps)
    probes = _probes(column)
    clocks = sum(1 for text in probes if ":" in text and not is_dummy_time(text))
    if clocks > np.count_nonzero(plain_numbers(probes, EITHER) > 0):
        return _without_dummy_date(_from_clocks(column))
    return from_numbers(column, unit, own_unit)


def read_dates(column: Column) -> Array:
    """Return the days since 1970, with NaN for bad cells."""
    return _days(by_distinct(column.texts, _date_part, object).tolist(), column)


def on_dates(stamps: Timestamps, dates: Column) -> Timestamps:
    """Return times of day joined to their dates. Plain times are joined too if they start again each day."""
    known = stamps.seconds[~np.isnan(stamps.seconds)]
    if stamps.has_dates or not (stamps.has_clock or (known.size and known.min() >= 0 and known.max() <= DAY)):
        return stamps
    days = read_dates(dates)
    if not stamps.has_clock and np.isnan(days).all():
        return stamps
    return stamps._replace(seconds=DAY * days + stamps.seconds, has_dates=True, has_clock=True)


def not_below_zero(seconds: Array, slack: float) -> Array:
    """Return differences of times without their noise, and 0 for those that are negative only within a slack."""
    seconds = np.round(seconds, _DECIMALS)
    return np.where((seconds < 0) & (seconds >= -slack), 0.0, seconds)


def elapsed(start: Timestamps, end: Timestamps) -> Array:
    """Return the seconds from one column to another. A time of day over 12 hours earlier is on the next day."""
    seconds = (end.seconds - start.seconds) - (end.offsets - start.offsets)
    if not (start.has_clock and end.has_clock):
        return not_below_zero(seconds, 0.0)
    if not (start.has_dates and end.has_dates):
        seconds = end.seconds % DAY - start.seconds % DAY - (end.offsets - start.offsets)
        seconds += np.where(seconds <= -HALF_DAY, DAY, 0.0)
    # On a 12-hour clock with no AM or PM, 1:00 follows 12:59.
    rows = np.flatnonzero((seconds < -LONG_FALL) & (seconds > -HALF_DAY))
    if rows.size and all(fits_the_dial(each.seconds[~np.isnan(each.seconds)] % DAY).all() for each in (start, end)):
        seconds[rows] += HALF_DAY
    return not_below_zero(seconds, _CLOCK_SKEW)
