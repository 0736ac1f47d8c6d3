"""Values that can be read, but are unlikely to mean what they say.

Each check refuses a column with the option that settles it, or marks cells that stand for "unknown".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.files.columns import described
from impatient.files.headers import UNIT_SECONDS
from impatient.files.tables import Column
from impatient.files.values.dates import DAY
from impatient.files.values.durations import Durations, read_durations
from impatient.files.values.numbered_times import UNIX_TIMES, Timestamps, are_day_fractions
from impatient.files.values.numerals import summed
from impatient.files.values.twelve_hours import ORDERED_SHARE
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_HOUR = 3600.0
# What programs write for "unknown". One counts as that if it is this many times any other value of its column.
_SENTINELS = (999, 9999, 99999, 999999, 9999999, 99999999, 999999999, 32767, 65535, 86399, 2**31 - 1, 2**32 - 1)
_SENTINEL_FACTOR = 10
# Durations in assumed seconds are doubted above the first, or below the second if they keep a server under 1% busy.
_LONG_SERVICE = 10 * _HOUR
_SHORT_SERVICE = 0.1
_IDLE_LOAD = 0.01
# A date in 1970 or before, or after 2200, stands for none.
_REAL_DATES = (2 * DAY, 230 * 365 * DAY)
# Up to this share of the times, at either end, is stray if further from the rest than a month and twice their span.
# The span of a few times says less, so the factor grows by the last figure over their number.
_STRAY_SHARE = 0.02
_STRAY_GAP = 30 * DAY
_STRAY_SPANS = 2
_FEW_TIMES = 50
# Midnight stands for "no time" if nothing else is this near to it, or if it is this many times as common as any other.
_QUIET_NIGHT = 2 * _HOUR
_PILE_FACTOR = 5
# Times of day that fall back by the first have passed midnight; by the second, they seem to start another day.
_PAST_MIDNIGHT = 20 * _HOUR
_START_OVER = 4 * _HOUR


def doubt(text: str) -> Note:
    """Return a note that is also a warning."""
    return Note(NoteKind.DATA_IN_DOUBT, text)


def first_of(column: Column, is_marked: Array) -> str:
    """Return how many cells are marked, and where the first is."""
    return f"{np.count_nonzero(is_marked):,} in all, first at {column.place(int(np.argmax(is_marked)))}"


def _require_seconds(column: Column, durations: Durations) -> None:
    positive = durations.seconds[durations.seconds > 0]
    if not (durations.is_assumed and positive.size):
        return
    example = int(np.argmax(durations.seconds > 0))
    if are_day_fractions(positive):
        raise column.error(example, "looks like a spreadsheet's fraction of a day; settle it with --unit d or --unit s")
    if np.median(positive) > UNIX_TIMES[0]:
        raise column.error(example, "looks like a time stamp; give it as --answered or --ended, or say --unit s")


def _sentinels(column: Column, durations: Durations, unit: str | None) -> Array:
    """Return which cells hold a number that stands for "unknown"."""
    scale = UNIT_SECONDS.get(column.heading.unit or unit or "s", 1.0)
    is_sentinel = np.isin(np.round(durations.seconds / scale, 3), _SENTINELS)
    others = durations.seconds[~is_sentinel & (durations.seconds > 0)]
    return is_sentinel & (durations.seconds > _SENTINEL_FACTOR * (others.max() if others.size else np.inf))


class CheckedDurations(NamedTuple):
    """A sum of columns in seconds, with how it was read and what is in doubt."""

    seconds: Array
    description: str
    is_assumed: bool
    is_clock: bool
    notes: list[Note]


def checked_durations(columns: Sequence[Column], unit: str | None) -> CheckedDurations:
    """Read and add some columns of durations, with NaN for placeholders."""
    terms = [read_durations(column, unit) for column in columns]
    notes = []
    for column, term in zip(columns, terms):
        if (is_sentinel := _sentinels(column, term, unit)).any():
            notes.append(
                doubt(f"some durations look like placeholders, and were not used: {first_of(column, is_sentinel)}")
            )
            term.seconds[is_sentinel] = np.nan
        _require_seconds(column, term)
    return CheckedDurations(
        summed(columns, [term.seconds for term in terms]),
        described(columns, [term.form for term in terms]),
        any(term.is_assumed for term in terms),
        any(term.is_clock for term in terms),
        notes,
    )


def scale_doubts(mean_service: float, arrival_rate: float | None) -> list[Note]:
    """Return a doubt if services that were assumed to be in seconds are oddly long or short."""
    is_idle = arrival_rate is not None and mean_service * arrival_rate < _IDLE_LOAD
    if mean_service > _LONG_SERVICE or (mean_service < _SHORT_SERVICE and is_idle):
        likelier = "ms" if mean_service > _LONG_SERVICE else "d"
        return [
            doubt(
                f"read as seconds, a service takes {mean_service:.3g} s; settle it with --unit {likelier} or --unit s"
            )
        ]
    return []


def dummy_dates(stamps: Timestamps) -> Array:
    """Return which time stamps have a date that stands for none, in a column that also has real ones."""
    is_real = (stamps.seconds > _REAL_DATES[0]) & (stamps.seconds < _REAL_DATES[1])
    has_real_dates = stamps.has_dates and (is_real & (stamps.seconds > UNIX_TIMES[0])).any()
    return ~is_real & ~np.isnan(stamps.seconds) & has_real_dates


def stray_times(stamps: Timestamps) -> Array:
    """Return which times lie so far from the others that they would stretch the log's span."""
    is_stray = dummy_dates(stamps)
    seconds = stamps.seconds
    known = seconds[~is_stray & ~np.isnan(seconds)]
    trimmed = max(int(_STRAY_SHARE * len(known)), 1)
    if len(known) <= 4 * trimmed or (stamps.has_clock and not stamps.has_dates):
        return is_stray
    first, last = np.partition(known, [trimmed, -trimmed - 1])[[trimmed, -trimmed - 1]]
    far = (last - first) * (_STRAY_SPANS + _FEW_TIMES / len(known))
    distances = np.maximum(first - seconds, seconds - last)
    return is_stray | (distances > max(far, _STRAY_GAP)) | (np.isin(seconds, (0, -1)) & (distances > far) & (far > 0))


def false_midnights(stamps: Timestamps) -> Array:
    """Return which times are 0:00:00 because the export had none to give."""
    clock = stamps.seconds % DAY
    is_midnight = (clock == 0) & stamps.has_clock
    others = clock[clock > 0]
    if stamps.resolution or not (is_midnight.any() and others.size):
        return np.zeros_like(is_midnight)
    is_quiet = np.minimum(others, DAY - others).min() > _QUIET_NIGHT
    is_piled = np.count_nonzero(is_midnight) > _PILE_FACTOR * np.unique(others, return_counts=True)[1].max()
    return is_midnight & (is_quiet or is_piled)


def over_midnight(stamps: Timestamps) -> tuple[Timestamps, list[Note]]:
    """Return times of day that run on past midnight where the rows' order shows that, with a note on the days."""
    if stamps.has_dates or not stamps.has_clock:
        return stamps, []
    seconds = stamps.seconds.copy()
    is_known = ~np.isnan(seconds)
    steps = np.diff(seconds[is_known], prepend=seconds[is_known][:1])
    days = np.cumsum((steps < -_PAST_MIDNIGHT).astype(int) - (steps > _PAST_MIDNIGHT))
    steps += DAY * np.diff(days, prepend=0)
    if steps.size and np.mean(steps * np.sign(np.median(steps)) >= 0) >= ORDERED_SHARE:
        if restarts := np.count_nonzero(steps * np.sign(np.median(steps)) < -_START_OVER):
            text = (
                f"the arrival times have no dates and start over {restarts:,} times, yet are taken to be from one day"
            )
            return stamps, [doubt(f"{text}; give the dates with --date")]
        if days.any():
            seconds[is_known] += DAY * (days - days.min())
            return stamps._replace(seconds=seconds), [
                Note(NoteKind.DATA, "the arrival times have no dates, and pass midnight")
            ]
    return stamps, [Note(NoteKind.DATA, "the arrival times have no dates, so they are taken to be from one day")]
