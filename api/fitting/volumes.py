"""The calls of a log by day and by interval: a forecast, and how much the days' volumes vary.

If a day's calls are Poisson with the weekday's mean m times a factor of mean 1, their variance is m + (cv m)^2.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.files.values.dates import DAY, FIRST_WEEKDAY, WEEKDAYS, clock_text
from impatient.model import InputError, Rows
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive

# The log began or ended within a day if the other days have this many calls, on average, in the part that it lacks.
_MISSING_CALLS = 10
# The variance of fewer whole days says nothing.
_LEAST_DAYS = 3


class Calls(NamedTuple):
    """Arrival times on the local clock, and service times with NaN for those who had none."""

    times: Array
    services: Array
    has_dates: bool


class _Days(NamedTuple):
    """The days that have calls, and the part of each that the log covers, in seconds from midnight."""

    of_call: Array
    weekdays: Array
    starts: Array
    ends: Array


def _days(calls: Calls) -> _Days:
    numbers, of_call = np.unique(calls.times // DAY, return_inverse=True)
    clock = calls.times % DAY
    starts = np.zeros(len(numbers))
    ends = np.full(len(numbers), DAY)
    least = _MISSING_CALLS * max(len(numbers) - 1, 1)
    first = calls.times.min() % DAY
    last = calls.times.max() % DAY
    if np.count_nonzero(clock < first) >= least:
        starts[0] = first
    if np.count_nonzero(clock > last) >= least:
        ends[-1] = last
    return _Days(of_call, (numbers.astype(int) + FIRST_WEEKDAY) % len(WEEKDAYS), starts, ends)


def volume_variation(calls: Calls) -> tuple[float | None, list[Note]]:
    """Return the coefficient of variation of the factor on a day's calls; None if the log has too few whole days."""
    days = _days(calls)
    is_whole = days.ends - days.starts == DAY
    counts = np.bincount(days.of_call)[is_whole]
    weekdays = days.weekdays[is_whole]
    if not calls.has_dates or len(counts) < _LEAST_DAYS:
        return None, []
    groups = [group for weekday in range(len(WEEKDAYS)) if len(group := counts[weekdays == weekday]) > 1]
    notes = []
    if sum(len(group) - 1 for group in groups) < _LEAST_DAYS - 1:
        groups = [counts]
        notes.append(Note(NoteKind.DATA, "too few weekdays come twice, so volume_cv includes the weekday pattern"))
    freedoms = np.array([len(group) - 1 for group in groups])
    means = np.array([group.mean() for group in groups])
    squares = (np.array([group.var(ddof=1) for group in groups]) - means) / means**2
    # Each weekday's estimate of cv^2 counts by its precision, for which a first pooling is good enough.
    pooled = max(np.average(squares, weights=freedoms * means), 0)
    return math.sqrt(max(np.average(squares, weights=freedoms / (pooled + 1 / means) ** 2), 0)), notes


def _profile(calls: Calls, days: _Days, is_day_taken: Array, length: float) -> list[dict[str, object]]:
    """Return the mean calls and handle time of each interval of some days, from their first call to their last."""
    is_taken = is_day_taken[days.of_call]
    slots = (calls.times[is_taken] % DAY // length).astype(int)
    services = calls.services[is_taken]
    counts = np.bincount(slots)
    served = np.bincount(slots, ~np.isnan(services))
    work = np.bincount(slots, np.nan_to_num(services))
    rows: list[dict[str, object]] = []
    for slot in range(slots.min(), len(counts)):
        covered = np.minimum(days.ends, (slot + 1) * length) - np.maximum(days.starts, slot * length)
        exposure = max(float(np.maximum(covered[is_day_taken], 0).sum()) / length, 1.0)
        aht = round(float(work[slot] / served[slot]), 3) if work[slot] else None
        label = clock_text(slot * length, hour_digits=2)
        rows.append({"time": label, "calls": round(int(counts[slot]) / exposure, 4), "aht": aht})
    return rows


def forecast_of(calls: Calls, interval: float | str, by_weekday: bool) -> Rows:
    """Return the mean calls and handle time by interval, over the days that have any calls."""
    length = positive("interval", interval, "time")
    if length < 60 or DAY % length:
        raise InputError(f"interval={interval} must be a minute or more and divide the day, as 15min, 30min and 1h do")
    days = _days(calls)
    title = f"Mean calls and handle time in seconds, over {len(days.weekdays):,} days."
    if not by_weekday:
        rows = _profile(calls, days, np.ones(len(days.weekdays), dtype=bool), length)
    elif not calls.has_dates:
        raise InputError("a forecast by weekday needs the dates of the arrivals (--date)")
    else:
        rows = [
            {"weekday": WEEKDAYS[weekday].title()} | row
            for weekday in np.unique(days.weekdays).tolist()
            for row in _profile(calls, days, days.weekdays == weekday, length)
        ]
    if np.isnan(calls.services).all():
        rows = [{name: cell for name, cell in row.items() if name != "aht"} for row in rows]
        title = f"Mean calls, over {len(days.weekdays):,} days."
    return Rows((row | {"interval_length_s": round(length)} for row in rows), title)
