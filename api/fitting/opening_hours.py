"""Chosen hours and weekdays, and a clock that runs only during them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from impatient.files.values.dates import DAY, FIRST_WEEKDAY, WEEKDAYS, weekdays_between
from impatient.files.values.numbered_times import Timestamps
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.numerics.floats import Array

_MINUTES = 1440


def _minute(text: str) -> int:
    match = re.fullmatch(r"(\d{1,2}(?:\.\d+)?)(?::([0-5]\d))?", text.strip())
    if not match:
        raise ValueError
    minute = round(60 * float(match[1])) + int(match[2] or 0)
    if minute > _MINUTES:
        raise ValueError
    return minute


def _hour_mask(hours: Any) -> Array:
    mask = np.zeros(_MINUTES, dtype=bool)
    try:
        for span in hours.split(",") if isinstance(hours, str) else ["-".join(map(str, hours))]:
            start, end = map(_minute, span.split("-"))
            if end < start:
                end += _MINUTES  # the span passes midnight
            mask[np.arange(start, end) % _MINUTES] = True
    except (TypeError, ValueError):
        raise InputError(
            f"hours must be spans of the day such as '10-16' or '8:30-12,13-17', not {brief(hours)}"
        ) from None
    return mask


def _day_mask(weekdays: str | Iterable[str]) -> Array:
    mask = np.zeros(7, dtype=bool)
    try:
        for span in weekdays.split(",") if isinstance(weekdays, str) else weekdays:
            ends = [WEEKDAYS.index(name.strip().lower()[:3]) for name in span.split("-", 1)]
            mask[weekdays_between(ends[0], ends[-1])] = True
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"weekdays must be names such as 'mon-fri' or 'sat,sun', not {brief(weekdays)}") from None
    return mask


def open_clock(timestamps: Timestamps, hours: Any, weekdays: Any) -> tuple[Array, Array]:
    """Return which time stamps fall in the chosen times, and each on a clock that stops outside them."""
    if hours is None and weekdays is None:
        return np.ones(len(timestamps.seconds), dtype=bool), timestamps.seconds
    if not timestamps.has_clock or (weekdays is not None and not timestamps.has_dates):
        raise InputError(
            "choosing hours needs times of day in the arrival column, and weekdays need dates too (--date)"
        )
    days = np.ones(len(WEEKDAYS), dtype=bool) if weekdays is None else _day_mask(weekdays)
    minutes = np.ones(_MINUTES, dtype=bool) if hours is None else _hour_mask(hours)
    is_open = np.logical_and.outer(days, minutes).ravel()
    open_minutes = np.flatnonzero(is_open)
    weeks, into_week = np.divmod(np.nan_to_num(timestamps.seconds) + FIRST_WEEKDAY * DAY, len(WEEKDAYS) * DAY)
    minute = (into_week // 60).astype(np.int64)
    open_before = weeks * len(open_minutes) + np.searchsorted(open_minutes, minute)
    return is_open[minute], 60 * open_before + into_week % 60
