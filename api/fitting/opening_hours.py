"""Chosen hours and weekdays, and the arrival process on a clock that runs only during them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from impatient.files.values.dates import DAY, FIRST_WEEKDAY, WEEKDAYS
from impatient.files.values.numbered_times import Timestamps
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array

_MINUTES = 1440
# The rate is compared between bins of at least this many arrivals, and at most this many bins.
_ARRIVALS_PER_BIN = 50
_MAX_BINS = 2000
# Bursts may explain up to this many times the variance of Poisson counts.
_MAX_DISPERSION = 10
# The counts' variance must exceed chance by this many of its standard errors.
_SIGNIFICANCE = 4
# A rate that varies by more than this share of its mean moves the load across most of its useful range.
_MAX_VARIATION = 0.2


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
            mask[(ends[0] + np.arange((ends[-1] - ends[0]) % 7 + 1)) % 7] = True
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


def variation_notes(variation: float) -> list[Note]:
    """Return a note if the arrival rate's coefficient of variation is too large for one steady state."""
    if variation <= _MAX_VARIATION:
        return []
    text = (
        f"the arrival rate is far from constant: it varies by {variation:.0%} of its mean, so one steady state "
        "fits poorly; choose hours and weekdays, or staff a forecast by interval (--forecast writes one from a log)"
    )
    return [Note(NoteKind.VARYING_RATE, text)]


def _dispersion(gaps: Array) -> float:
    """Return the variance over the mean of counts at a steady rate, from the contrast of neighbouring gaps.

    Neighbours share a rate. For gamma gaps with squared coefficient of variation c, their contrast is c / (2 + c).
    """
    sums = gaps[1:] + gaps[:-1]
    contrast = np.mean((np.diff(gaps)[sums > 0] / sums[sums > 0]) ** 2)
    return min(max(2 * contrast / max(1 - contrast, TINY), 1), _MAX_DISPERSION)


def rate_variation(times: Array) -> float:
    """Return the coefficient of variation of the arrival rate, beyond what chance explains; 0 if that is not clear."""
    bins = min(len(times) // _ARRIVALS_PER_BIN, _MAX_BINS)
    if bins < 3:
        return 0.0
    counts, _ = np.histogram(times, bins)
    variance = counts.var(ddof=1)
    by_chance = counts.mean() * _dispersion(np.diff(times))
    if variance < by_chance * (1 + _SIGNIFICANCE * math.sqrt(2 / (bins - 1))):
        return 0.0
    return math.sqrt(variance - by_chance) / counts.mean()
