"""When the rows of a forecast or a report begin, how long they are, and where they break off."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns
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
from impatient.files.values.durations import ASSUMED_SECONDS, read_durations
from impatient.files.values.numbered_times import Timestamps
from impatient.files.values.numerals import is_empty
from impatient.files.values.timestamps import read_dates
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive

_TIME_IN_LABEL = re.compile(r"(?<!\d)\d{1,2}:\d\d(:\d\d)?(\s*[ap]\.?m)?", re.IGNORECASE)


def clock_of(label: str) -> float:
    """Return the first time of day in a label, in seconds, or NaN."""
    match = _TIME_IN_LABEL.search(label)
    return time_of_day(match[0]) if match else math.nan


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
    length: float | None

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


def _spacing(clocks: Array, days: Sequence[str]) -> float | None:
    """Return the usual step between the times within a day. Breaks, such as lunch, may be longer."""
    is_same_day = np.array([before == after for before, after in pairwise(days)], dtype=bool)
    steps = np.diff(clocks)[is_same_day] % DAY
    steps = np.minimum(steps, DAY - steps)
    is_even = steps.size and steps.min() > 0 and 2 * np.count_nonzero(steps == steps.min()) > len(steps)
    return float(steps.min()) if is_even else None


def _stated_length(columns: Columns) -> float | None:
    if "length" not in columns:
        return None
    seconds = read_durations(columns["length"], ASSUMED_SECONDS).seconds
    if (is_odd := ~(seconds > 0) | (seconds != seconds[0])).any():
        raise columns["length"].error(int(np.argmax(is_odd)), "must be the same positive length in every row")
    return float(seconds[0])


def read_timeline(columns: Columns, interval: float | str | None) -> Timeline:
    """Return the times of the rows. A date that is written only on a day's first row holds for the rest."""
    labels = [str(label).strip() for label in (columns["time"].texts if "time" in columns else columns.origin.numbers)]
    clocks = np.array(list(map(clock_of, labels)))
    if "date" in columns:
        written = ["" if is_empty(cell) else cell.strip() for cell in columns["date"].texts]
    else:
        written = [label if ":" in label else "" for label in labels]
    days = [split_date_and_time(cell)[0] for cell in written]
    for row in range(1, len(days)):
        days[row] = days[row] or days[row - 1]
    length = positive("interval", interval, "time") if interval is not None else _stated_length(columns)
    return Timeline(labels, days, clocks, length or _spacing(clocks, days))
