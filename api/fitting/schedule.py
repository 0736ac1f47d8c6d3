"""Chosen hours and weekdays, and the arrival process on a clock that runs only during them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from impatient.files.timestamps import DAY, Timestamps
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.numerics.floats import Array

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_MINUTES = 1440


def _minute(text: str) -> int:
    match = re.fullmatch(r"(\d{1,2}(?:\.\d+)?)(?::([0-5]\d))?", text.strip())
    if not match or (minute := round(60 * float(match[1])) + int(match[2] or 0)) > _MINUTES:
        raise ValueError
    return minute


def _hour_mask(hours: Any) -> Array:
    mask = np.zeros(_MINUTES, dtype=bool)
    try:
        for span in hours.split(",") if isinstance(hours, str) else ["-".join(map(str, hours))]:
            start, end = map(_minute, span.split("-"))
            mask[np.arange(start, end + _MINUTES * (end < start)) % _MINUTES] = True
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


def open_clock(moments: Timestamps, hours: Any, weekdays: Any) -> tuple[Array, Array]:
    """Return which moments fall in the chosen times, and each on a clock that stops outside them."""
    if hours is None and weekdays is None:
        return np.ones(len(moments.seconds), dtype=bool), moments.seconds
    if not moments.has_clock or (weekdays is not None and not moments.has_dates):
        raise InputError(
            "choosing hours needs times of day in the arrival column, and weekdays need dates too (--date)"
        )
    mask = np.outer(
        np.ones(7) if weekdays is None else _day_mask(weekdays),
        np.ones(_MINUTES) if hours is None else _hour_mask(hours),
    ).ravel()
    weeks, into = np.divmod(np.nan_to_num(moments.seconds) + 3 * DAY, 7 * DAY)  # 1970 began on a Thursday
    minute = (into // 60).astype(np.int64)
    return mask[minute] > 0, 60 * (weeks * mask.sum() + (np.cumsum(mask) - mask)[minute]) + into % 60


def rate_variation(times: Array) -> float:
    """Return the coefficient of variation of the arrival rate, beyond what chance explains; 0 if that is not clear."""
    bins = min(len(times) // 50, 2000)
    if bins < 3:
        return 0.0
    counts, gaps = np.histogram(times, bins)[0], np.diff(times)
    # Neighbouring gaps share a rate, so their contrast shows how bursty the arrivals are in themselves.
    sums = gaps[1:] + gaps[:-1]
    contrast = 3 * np.mean((np.diff(gaps)[sums > 0] / sums[sums > 0]) ** 2)
    chance = counts.mean() * min(max(2 * contrast / max(3 - contrast, 1e-9), 1), 10)
    if counts.var(ddof=1) < chance * (1 + 4 * math.sqrt(2 / (bins - 1))):
        return 0.0
    return math.sqrt(counts.var(ddof=1) - chance) / counts.mean()
