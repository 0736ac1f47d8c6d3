"""Each shift on each of its days, and the rows that it covers.

A person counts in a row only if on duty for all of it, so a row never has fewer than are counted. If the rows lie
within 24 hours, that day is taken to repeat, and a shift that passes its end covers its first rows. Several days
repeat only if the user says so.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from impatient.files.plausibility import doubt
from impatient.files.values.dates import DAY
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS, positive
from impatient.planning.schedules.calendar import SAME_TIME, Calendar, CalendarDay, day_name, days_among
from impatient.planning.schedules.shifts import Shift, span_text

# The most shifts on all days together, and the most rows that they may span in all. That takes about a gigabyte.
MAX_PLACEMENTS = 100_000
MAX_SPANNED_ROWS = 5_000_000
_BREAK_OFF_THE_GRID = (
    "a break takes its people off duty for every interval that it touches, so this may have more people than you need; "
    "use shorter intervals, or count short breaks as shrinkage"
)


class Placement(NamedTuple):
    """A shift on one day."""

    shift: Shift
    day: CalendarDay | None  # None if the forecast has none of its days

    @property
    def start(self) -> float:
        """The seconds since the first day's midnight."""
        return self.shift.start + (DAY * self.day.number if self.day else 0.0)


class Coverage(NamedTuple):
    """The placements, with a matrix that has a 1 where a row is covered by one of them."""

    calendar: Calendar
    placements: list[Placement]
    matrix: Any
    is_useful: Array  # false where another placement covers more at the same cost
    notes: list[Note]

    @property
    def costs(self) -> Array:
        """The cost of a person on each placement."""
        return np.array([each.shift.cost for each in self.placements])

    @property
    def caps(self) -> Array:
        """The most people on each placement."""
        return np.array([each.shift.max_people for each in self.placements])

    def rows_of(self, place: int) -> Array:
        """Return the rows that a placement covers, in order."""
        return self.matrix.indices[self.matrix.indptr[place] : self.matrix.indptr[place + 1]]


def _require_size(count: int, lengths: float, calendar: Calendar) -> None:
    """Refuse a number of placements, or their total length, if it is past the limit."""
    if count > MAX_PLACEMENTS:
        raise OutOfReachError(
            f"the days have {count:,} shifts in all, past the limit of {MAX_PLACEMENTS:,}; split them"
        )
    if (spanned := min(lengths / calendar.length, count * len(calendar.starts))) > MAX_SPANNED_ROWS:
        raise OutOfReachError(
            f"the shifts span {spanned:,.0f} rows in all, past the limit of {MAX_SPANNED_ROWS:,}; split the forecast"
        )


def _stretches_on_duty(shift: Shift) -> Iterable[tuple[float, float]]:
    """Yield when each stretch between the breaks begins and ends, since the start."""
    since = 0.0
    for begins, ends in [*shift.breaks, (shift.length, shift.length)]:
        if begins > since:
            yield since, begins
        since = max(since, ends)


def _covered_rows(placement: Placement, calendar: Calendar) -> tuple[list[int], set[int]]:
    """Return the rows that a placement covers in full, and those that it covers only in part."""
    covered: list[int] = []
    touched: set[int] = set()
    if placement.day is None:
        return covered, touched
    repeats = np.unique(calendar.cycle * np.array([-2, -1, 0, 1])).tolist()
    length = calendar.length
    for begins, ends in _stretches_on_duty(placement.shift):
        # The earliest and the latest start of a row that is covered, and then of one that is touched.
        edges = [begins - SAME_TIME, ends - length + SAME_TIME, begins - length + SAME_TIME, ends - SAME_TIME]
        for repeat in repeats:
            rows = np.searchsorted(calendar.starts, placement.start + repeat + np.array(edges)).tolist()
            covered += range(*rows[:2])
            touched.update(range(*rows[2:]))
    return sorted(covered), touched.difference(covered)


def _has_break_off_the_grid(shift: Shift, calendar: Calendar) -> bool:
    in_rows = (shift.start + np.ravel(shift.breaks) - calendar.starts[0]) / calendar.length
    return not np.allclose(in_rows, in_rows.round())


def _coverage(placements: list[Placement], calendar: Calendar) -> Coverage:
    covered, partly = zip(*(_covered_rows(placement, calendar) for placement in placements))
    rows = np.array([row for each in covered for row in each], dtype=np.int32)
    ends = np.cumsum([0, *map(len, covered)], dtype=np.int32)
    matrix = sparse.csc_array((np.ones(len(rows)), rows, ends), shape=(len(calendar.starts), len(placements)))
    examples = [
        f"{brief(placement.shift.name)} does not count at {calendar.labels[min(rows)]}"
        for placement, rows in zip(placements, partly)
        if rows
    ]
    text = "some shifts or breaks begin or end inside an interval, and count only in the intervals that they fill"
    notes = [Note(NoteKind.DATA, f"{text}: {example}") for example in examples[:1]]
    if any(rows and _has_break_off_the_grid(each.shift, calendar) for each, rows in zip(placements, partly)):
        notes.append(doubt(_BREAK_OFF_THE_GRID))
    return Coverage(calendar, placements, matrix, np.ones(len(placements), dtype=bool), notes)


def _days_of(shift: Shift, calendar: Calendar) -> list[CalendarDay]:
    days = calendar.days
    if calendar.is_one_day:
        # Those 24 hours may have two dates, and the shift begins on one of them.
        days = [days[-1] if shift.start + DAY < calendar.starts[-1] + calendar.length else days[0]]
    try:
        return days_among(shift.days, days)
    except InputError as error:
        raise InputError(f"the days of the shift {brief(shift.name)}: {error}") from None


def _require_distinct_names(placements: Sequence[Placement], calendar: Calendar) -> None:
    seen = set()
    for shift, day in placements:
        is_named = shift.name != span_text(shift.start, shift.length)
        if is_named and day and (shift.name, day.number) in seen:
            where = "" if calendar.is_one_day else f" on {day_name(day)}"
            raise InputError(
                f"two shifts are named {brief(shift.name)}{where}; rename one, or write a split shift with a break"
            )
        seen.add((shift.name, day and day.number))


def given_shifts(shifts: Sequence[Shift], calendar: Calendar) -> Coverage:
    """Return the coverage by some shifts, day after day."""
    placements: list[Placement] = []
    lengths = 0.0
    for shift in shifts:
        days = _days_of(shift, calendar)
        lengths += len(days) * shift.length
        _require_size(len(placements) + len(days), lengths, calendar)
        placements += [Placement(shift, day) for day in days] or [Placement(shift, None)]
    _require_distinct_names(placements, calendar)
    if not calendar.is_one_day:
        placements.sort(key=lambda each: each.day.number if each.day else np.inf)
    return _coverage(placements, calendar)


def shifts_from_every_row(shift_length: float | str, calendar: Calendar, has_work: Array) -> Coverage:
    """Return the coverage by shifts of one length, which cost their hours, given the rows that may need them."""
    length = positive("shift_length", shift_length, "time")
    if not calendar.length - SAME_TIME < length <= DAY:
        raise InputError(
            f"shift_length must be from one row, {calendar.length:g} s, to 24h, not {length:g} s; write it as in 8h"
        )
    _require_size(len(calendar.starts), len(calendar.starts) * length, calendar)
    days = {day.number: day for day in calendar.days}
    placements = []
    for start in calendar.starts.tolist():
        number, clock = divmod(start, DAY)
        shift = Shift(span_text(clock, length), clock, length, length / SECONDS["h"])
        placements.append(Placement(shift, days[int(number)]))
    coverage = _coverage(placements, calendar)
    # A shift that begins before an opening, or runs past a closing, does no more than its neighbour.
    work = [{row for row in coverage.rows_of(place).tolist() if has_work[row]} for place in range(len(placements))]
    for place, (earlier, later) in enumerate(itertools.pairwise(work)):
        if not has_work[place] and earlier <= later:
            coverage.is_useful[place] = False
        elif later <= earlier:
            coverage.is_useful[place + 1] = False
    return coverage
