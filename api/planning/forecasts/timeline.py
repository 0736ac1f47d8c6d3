"""When the rows of a forecast or a report begin, how long they are, and where they break off."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns
from impatient.files.delimited import HEAD_ROWS
from impatient.files.headers import key
from impatient.files.plausibility import doubt
from impatient.files.tables import Column
from impatient.files.values.dates import (
    DATE_ORDERS,
    DAY,
    FIRST_WEEKDAY,
    WEEKDAYS,
    day_number,
    split_date_and_time,
    time_of_day,
    weekday_number,
)
from impatient.files.values.durations import read_durations
from impatient.files.values.numbered_times import Timestamps
from impatient.files.values.numerals import by_distinct, is_empty
from impatient.files.values.stamp_forms import in_usual_form
from impatient.files.values.timestamps import read_dates
from impatient.files.values.twelve_hours import HALF_DAY, fits_the_dial
from impatient.model import InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive

_MERIDIEM = r"\s*[ap]\.?m(?![a-z])"
# A time of day, as in "9:00", "9:00:00 AM" and "9am". A bare hour counts where a range goes on to one with AM or PM.
_TIME = rf"\d{{1,2}}(?::\d\d(?::\d\d)?(?:{_MERIDIEM})?|{_MERIDIEM})"
_UNTIL = r"\.?\s*(?:[-\u2013\u2014]|to)\s*"
_TIMES_IN_LABEL = re.compile(
    rf"(?<!\d)(?P<start>{_TIME}|(?<![-/.])\d{{1,2}}(?={_UNTIL}\d{{1,2}}{_MERIDIEM}))(?:{_UNTIL}(?P<end>{_TIME}))?",
    re.IGNORECASE,
)
_HAS_MERIDIEM = re.compile(rf"\d{_MERIDIEM}", re.IGNORECASE)
_ZONED = re.compile(r"\d{4}.*[ T]\d\d:\d\d:\d\d ?-\d\d:\d\d$")
_END_HEADER = re.compile(r"(?:interval|period)?end(?:time|interval)?|to|until")
# An interval that is written as 9:00-9:29 or 9:00:00-9:29:59 falls short of a multiple of this by its last digit.
_ROUND_LENGTH = 300


def has_meridiem(label: str) -> bool:
    """Return whether a label says AM or PM."""
    return _HAS_MERIDIEM.search(label) is not None


def _seconds(time: str) -> float:
    return time_of_day(time if ":" in time else re.sub(r"\d+", r"\g<0>:00", time))


def _range_of(label: str) -> tuple[float, float]:
    """Return the first time of day in a label and the end of any range that it begins, in seconds, or NaN."""
    match = _TIMES_IN_LABEL.search(label)
    if not match:
        return math.nan, math.nan
    start = _seconds(match["start"])
    # A dash after a whole time stamp begins its zone.
    if not match["end"] or (match.start() and label[match.start() - 1] == "T") or _ZONED.search(label):
        return start, math.nan
    end = _seconds(match["end"])
    # In "11:30 - 12:00PM", only the end says which half of the day it is.
    if has_meridiem(match["end"]) and not has_meridiem(match["start"]):
        start = (end - (end - start) % HALF_DAY) % DAY
    return start, end


def clock_of(label: str) -> float:
    """Return the first time of day in a label, in seconds, or NaN."""
    return _range_of(label)[0]


def _date_in(label: str) -> str:
    match = _TIMES_IN_LABEL.search(label)
    return label[: match.start()].rstrip(" T,") if match else ""


def _may_be_next_day(before: str, after: str) -> bool:
    weekdays = (weekday_number(before), weekday_number(after))
    if weekdays[0] is not None and weekdays[1] is not None:
        return (weekdays[1] - weekdays[0]) % len(WEEKDAYS) == 1
    steps = np.array([day_number(after, order) - day_number(before, order) for order in DATE_ORDERS])
    return bool(np.isnan(steps).all() or (steps == 1).any())


class Timeline(NamedTuple):
    """Each row's label, day and time of day, and the rows' length if it is known."""

    labels: list[str]
    days: list[str]  # as written; empty if there are none
    clocks: Array
    length: float | None = None
    has_gaps: bool = False  # whether the length is a guess, as most steps between the rows are longer

    def select(self, rows: Array) -> "Timeline":
        """Return the times of some rows."""
        labels = [self.labels[row] for row in rows]
        return self._replace(labels=labels, days=[self.days[row] for row in rows], clocks=self.clocks[rows])

    def label_dates(self) -> list[str]:
        """Return any date that each label has before its time."""
        return by_distinct(self.labels, _date_in, object).tolist()

    def breaks(self) -> list[bool]:
        """Return whether each row begins after a break. Rows without times follow one another within a day."""
        steps = np.diff(self.clocks)
        found = [False]
        for step, (before, after) in zip(steps.tolist(), pairwise(self.days)):
            if math.isnan(step):
                found.append(before != after and self.length != DAY)
            elif step > 0:
                found.append(step != self.length or before != after)
            else:
                found.append(step + DAY != self.length or (before != after and not _may_be_next_day(before, after)))
        return found

    def starts(self, columns: Columns, needs_days: bool) -> Timestamps:
        """Return the start of each row, on a day of the right weekday if that is needed and known."""
        has_clock = not np.isnan(self.clocks).any()
        weekdays = [weekday_number(day) for day in self.days]
        if not (needs_days and all(self.days)):
            return Timestamps(self.clocks, False, has_clock, "")
        if None in weekdays:
            days = read_dates(Column("date", self.days, columns.origin))
        else:
            days = np.array(weekdays) - FIRST_WEEKDAY
        return Timestamps(DAY * days + self.clocks, not np.isnan(days).any(), has_clock, "")


def _steps(timeline: Timeline) -> Array:
    """Return the time from each row to the next one of its day."""
    is_same_day = np.array([before == after for before, after in pairwise(timeline.days)], dtype=bool)
    steps = np.diff(timeline.clocks)[is_same_day] % DAY
    return np.minimum(steps, DAY - steps)


def _with_spacing(timeline: Timeline) -> tuple[Timeline, list[Note]]:
    """Return the timeline with its shortest step for the length, if that is the usual one or divides the others."""
    steps = _steps(timeline)
    if not (steps.size and steps.min() > 0):
        return timeline, []
    length = float(steps.min())
    shortest, *others = np.unique(steps, return_counts=True)[1]
    if 2 * shortest > len(steps):
        return timeline._replace(length=length), []
    if (steps % length).any():
        return timeline, []
    text = (
        f"the times are uneven, so the length of an interval was taken as their shortest step, {length:g} s; "
        "the intervals that are missing count as breaks with no calls. Give another length with --interval"
    )
    note = doubt(text) if shortest < max(others) else Note(NoteKind.DATA, text)
    return timeline._replace(length=length, has_gaps=True), [note]


def _ranged_length(timeline: Timeline, columns: Columns) -> float | None:
    """Return the length that the rows show by saying when they end, in their labels or in a column."""
    ends = by_distinct(timeline.labels, lambda label: _range_of(label)[1])
    for column in columns.others:
        if _END_HEADER.fullmatch(key(column.header)):
            ends = by_distinct(column.texts, clock_of)
    lengths = (ends - timeline.clocks) % np.where(fits_the_dial(ends), HALF_DAY, DAY)
    # Rows that start at different times and all "end" alike show a time zone.
    if not (lengths > 0).all() or len(np.unique(ends)) < len(np.unique(timeline.clocks % HALF_DAY)):
        return None
    # Intervals do not overlap, so these are the ends of something else, such as shifts.
    if lengths.min() > (shortest_step(timeline) or math.inf):
        return None
    for last_digit in (1, 60):
        lengths = np.where((lengths + last_digit) % _ROUND_LENGTH, lengths, lengths + last_digit)
    if (is_odd := lengths != lengths[0]).any():
        first, odd = columns.origin.numbers[[0, int(np.argmax(is_odd))]]
        raise InputError(
            f"{columns.origin.name}, row {odd} is {lengths[is_odd][0]:g} s long and row {first} is {lengths[0]:g} s; "
            "the rows must have one length, so split the file, or overrule it with --interval"
        )
    return float(lengths[0])


def _stated_length(columns: Columns) -> float | None:
    if "length" not in columns:
        return None
    seconds = read_durations(columns["length"], None).seconds
    if (is_odd := ~(seconds > 0) | (seconds != seconds[0])).any():
        raise columns["length"].error(int(np.argmax(is_odd)), "must be the same positive length in every row")
    return float(seconds[0])


def shortest_step(timeline: Timeline) -> float | None:
    """Return the least time between two rows of one day, in any order, if there are such rows."""
    starts = sorted({(day, clock) for day, clock in zip(timeline.days, timeline.clocks.tolist()) if clock >= 0})
    return min((after - before for (day, before), (same, after) in pairwise(starts) if day == same), default=None)


def with_length(
    timeline: Timeline, columns: Columns, interval: float | str | None, whole_step: float | None
) -> tuple[Timeline, list[Note]]:
    """Return the timeline with its rows' length: the one that is given, or that they state, or their spacing.

    If the rows were chosen from more, `whole_step` is the shortest step of all. A quiet queue may lack most intervals.
    """
    if interval is not None:
        given = positive("interval", interval, "time")
        step = shortest_step(timeline) or math.inf
        text = f"some rows are only {step:g} s apart, so intervals of {given:g} s overlap; check --interval"
        return timeline._replace(length=given), [doubt(text)] if step < given else []
    if length := _stated_length(columns) or _ranged_length(timeline, columns):
        return timeline._replace(length=length), []
    spaced, notes = _with_spacing(timeline)
    if whole_step is None or spaced.length == whole_step or (_steps(timeline) % whole_step).any():
        return spaced, notes
    text = f"the length of an interval was taken as {whole_step:g} s, which only the rows that were not chosen show"
    note = doubt(f"{text}; settle it with --interval") if spaced.length else Note(NoteKind.DATA, text)
    return timeline._replace(length=whole_step, has_gaps=True), [note]


def _usual_texts(column: Column) -> list[str]:
    texts = [cell.strip() for cell in column.texts]
    return in_usual_form(texts, texts[:HEAD_ROWS])


def read_timeline(columns: Columns) -> Timeline:
    """Return the times of the rows. A date that is written only on a day's first row holds for the rest."""
    labels = _usual_texts(columns["time"]) if "time" in columns else list(map(str, columns.origin.numbers))
    clocks = by_distinct(labels, clock_of)
    days = by_distinct(labels, _date_in, object).tolist()
    if "date" in columns:
        written = ["" if is_empty(cell) else cell for cell in _usual_texts(columns["date"])]
        days = [split_date_and_time(cell)[0] for cell in written]
        if "time" not in columns and len(np.unique(stamped := by_distinct(written, clock_of))) > 1:
            clocks = stamped
    for row in range(1, len(days)):
        days[row] = days[row] or days[row - 1]
    return Timeline(labels, days, clocks)
