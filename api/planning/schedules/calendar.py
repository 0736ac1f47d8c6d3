"""The rows of a forecast on one axis of time, and the days that they fall on."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.files.headers import key
from impatient.files.values.dates import (
    DATE_ORDERS,
    DAY,
    FIRST_WEEKDAY,
    WEEKDAYS,
    clock_text,
    day_number,
    is_day,
    weekday_number,
    weekdays_between,
)
from impatient.files.values.numerals import EITHER, cell_number
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.intervals import Forecast
from impatient.planning.schedules.clocks import RANGE_MARK

# Times that differ by less than this many seconds differ by rounding.
SAME_TIME = 1e-3
_WEEK = len(WEEKDAYS)
_SETS_OF_DAYS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "daily": "mon-sun"}
_EVERY_DAY = ("", "all", "any", "daily", "everyday")


class CalendarDay(NamedTuple):
    """A day with rows. Its date and weekday are given for each order of day, month and year that may be meant."""

    number: int  # since the first day
    label: str  # as written; empty if the forecast names no days
    dates: frozenset[int]  # since 1970
    weekdays: frozenset[int]


class Calendar(NamedTuple):
    """When the rows begin, in seconds since the first day's midnight."""

    starts: Array
    length: float
    days: list[CalendarDay]
    labels: list[str]  # of the rows, with their days if there are several
    notes: list[Note]
    repeats: bool  # whether the user says that the first day follows the last

    @property
    def _days_spanned(self) -> int:
        """The time from the first row's start to the last one's end, in days, rounded up."""
        return math.ceil((self.starts[-1] + self.length - self.starts[0] - SAME_TIME) / DAY)

    @property
    def cycle(self) -> float:
        """The time after which the rows come again, or 0 if they do not. One day is always taken to repeat."""
        days = self._days_spanned
        if days > 1 and self.repeats:
            # Monday to Friday come again after a week.
            has_weekdays = days < _WEEK and all(day.weekdays for day in self.days)
            return DAY * (_WEEK if has_weekdays else days)
        return DAY if days == 1 else 0.0

    @property
    def is_one_day(self) -> bool:
        """Whether the rows lie within 24 hours."""
        return self._days_spanned <= 1


def day_name(day: CalendarDay) -> str:
    """Return what a day is called."""
    return day.label or f"day {day.number + 1}"


def _clocks(forecast: Forecast, needs_clock: bool) -> tuple[Array, list[Note]]:
    """Return the time of day of each row. Rows without one may be numbered by the hour, or be whole days."""
    intervals, length, *_ = forecast
    clocks = np.array([interval.time.clock for interval in intervals])
    if not np.isnan(clocks).any():
        return clocks, []
    if not np.isnan(clocks).all():
        label = intervals[int(np.argmax(np.isnan(clocks)))].label
        raise InputError(f"shifts need the time of day of every row, but one is labelled {brief(label)}")
    hours = np.array([cell_number(interval.label, EITHER) for interval in intervals]) * SECONDS["h"]
    if intervals[0].time.is_labelled and ((hours >= 0) & (hours < DAY)).all():
        steps = np.diff(hours) % DAY
        if not steps.size or math.isclose(steps.min(), length):
            return hours, [Note(NoteKind.DATA, "the rows' labels were read as hours of the day")]
    day_starts = [row for row, interval in enumerate(intervals) if not row or interval.follows_break]
    counts = np.diff([*day_starts, len(intervals)])
    days = counts * length / DAY
    if needs_clock and not np.allclose(days, days.round()):
        raise InputError("shifts need the time of day of every row; add a column of times such as 9:00 (--time)")
    clocks = np.concatenate([np.arange(count) * length % DAY for count in counts])
    return clocks, [Note(NoteKind.DATA, "the rows have no times of day, so they were taken to begin at midnight")]


def _date_readings(labels: Sequence[str]) -> list[dict[str, int]]:
    """Return the dates under each order that reads them all, and puts them in order over the shortest time."""
    readings = [np.array([day_number(label, order) for label in labels]) for order in DATE_ORDERS]
    readings = [dates for dates in readings if not np.isnan(dates).any()]
    ranks = [(bool((np.diff(dates) < 0).any()), np.ptp(dates)) for dates in readings]
    best = [dates for dates, rank in zip(readings, ranks) if rank == min(ranks)]
    return [dict(zip(labels, map(int, dates))) for dates in best]


def _named_weekday(label: str) -> int | None:
    return weekday_number(label.replace(",", " ").partition(" ")[0])


def _days_between(before: str, after: str, dates: dict[str, int]) -> int:
    if dates:
        return dates[after] - dates[before]
    first, second = map(_named_weekday, (before, after))
    return 1 if first is None or second is None else (second - first) % _WEEK or _WEEK


def _day_numbers(forecast: Forecast, clocks: Array, dates: dict[str, int]) -> list[int]:
    """Return the day of each row. A night that is listed under its evening's date runs on into the next day."""
    intervals = forecast.intervals
    numbers = [0]
    of_label = 0
    for row in range(1, len(intervals)):
        before, after = (intervals[each].time.day for each in (row - 1, row))
        falls_back = clocks[row] <= clocks[row - 1]
        if before != after or (falls_back and after and intervals[row].follows_break):
            of_label += _days_between(before, after, dates)
            numbers.append(of_label)
        else:
            numbers.append(numbers[-1] + int(falls_back))
    return numbers


def _calendar_day(number: int, label: str, readings: list[dict[str, int]]) -> CalendarDay:
    dates = frozenset(reading[label] for reading in readings)
    named = _named_weekday(label)
    weekdays = frozenset([(date + FIRST_WEEKDAY) % _WEEK for date in dates] if named is None else [named])
    return CalendarDay(number, label, dates, weekdays)


def _day_after(day: CalendarDay, number: int) -> CalendarDay:
    """Return a later day, to which the forecast gives no label of its own."""
    later = number - day.number
    dates = frozenset(date + later for date in day.dates)
    weekdays = frozenset((weekday + later) % _WEEK for weekday in day.weekdays)
    label = day.label and f"after {day.label}"
    if len(dates) == 1:
        label = str(np.datetime64(min(dates), "D"))
    elif weekdays and not dates:
        label = WEEKDAYS[min(weekdays)].title()
    return CalendarDay(number, label, dates, weekdays)


def _calendar_days(numbers: list[int], labels: list[str], readings: list[dict[str, int]]) -> dict[int, CalendarDay]:
    """Return the days by their numbers. A morning that is listed under its evening's label belongs to the next day."""
    days: dict[int, CalendarDay] = {}
    for row, (number, label) in enumerate(zip(numbers, labels)):
        if not row or label != labels[row - 1] or number > numbers[row - 1] + 1:
            days[number] = _calendar_day(number, label, readings)
        elif number not in days:
            days[number] = _day_after(days[numbers[row - 1]], number)
    return days


def calendar_of(forecast: Forecast, needs_clock: bool, repeats: bool) -> Calendar:
    """Return the rows' places in time, refusing rows that are out of order or overlap."""
    intervals = forecast.intervals
    if forecast.runs_backward:
        raise InputError("shifts need the rows in order of time, but they run backward; sort them")
    clocks, notes = _clocks(forecast, needs_clock)
    readings = _date_readings(list(dict.fromkeys(interval.time.day for interval in intervals)))
    numbers = _day_numbers(forecast, clocks, readings[0] if readings else {})
    starts = DAY * np.array(numbers) + clocks
    days = _calendar_days(numbers, [interval.time.day for interval in intervals], readings)
    calendar = Calendar(starts, forecast.length, list(days.values()), list(map(clock_text, clocks)), notes, repeats)
    if (is_early := np.diff(starts) < forecast.length - SAME_TIME).any():
        row = int(np.argmax(is_early)) + 1
        label = f"{intervals[row].time.day} {calendar.labels[row]}".strip()
        raise InputError(f"shifts need the rows in order of time, but {brief(label)} begins before the last has ended")
    if calendar.is_one_day:
        return calendar
    names = [interval.time.day or day_name(days[number]) for interval, number in zip(intervals, numbers)]
    return calendar._replace(labels=[f"{name} {time}" for name, time in zip(names, calendar.labels)])


def _weekdays_in(text: str) -> set[int] | None:
    """Return the weekdays of a text such as "Mon-Wed Fri", or None if it holds anything else."""
    found: set[int] = set()
    for word in RANGE_MARK.sub("-", text.lower()).replace("/", " ").split():
        start, _, end = _SETS_OF_DAYS.get(word, word).partition("-")
        first, last = map(weekday_number, (start, end or start))
        if first is None or last is None:
            return None
        found.update(weekdays_between(first, last))
    return found


def _days_named(text: str, days: Sequence[CalendarDay]) -> list[CalendarDay]:
    """Return the days that one date, one range of weekdays or one label stands for."""
    if (weekdays := _weekdays_in(text)) is not None:
        for day in days:
            if not day.weekdays or not (day.weekdays <= weekdays or day.weekdays.isdisjoint(weekdays)):
                raise InputError(f"the weekday of {brief(day_name(day))} is not known; give dates such as 2025-03-31")
        return [day for day in days if day.weekdays <= weekdays]
    if same := [day for day in days if key(day_name(day)) == key(text)]:
        return same
    if not (is_day(text) and all(day.dates for day in days)):
        raise InputError(f"{brief(text)} is neither a weekday nor a day of the forecast")
    dates = {day_number(re.sub(r"[ T]00:00[:.0]*$", "", text), order) for order in DATE_ORDERS}
    found = [day for day in days if day.dates & dates]
    if len(found) > 1:
        raise InputError(f"{brief(text)} is an ambiguous date; write it as the forecast does")
    return found


def days_among(text: str, days: Sequence[CalendarDay]) -> list[CalendarDay]:
    """Return the days that a cell such as "Mon-Fri" or "2025-03-03; 2025-03-04" allows."""
    if key(text) in _EVERY_DAY:
        return list(days)
    is_one_date = any(not math.isnan(day_number(text, order)) for order in DATE_ORDERS)
    pieces = [text] if is_one_date else re.split(r"[;,&|]|\band\b", text)
    named = {day for piece in pieces if piece.strip() for day in _days_named(piece.strip(), days)}
    return [day for day in days if day in named]
