"""The rows of a forecast or a report that count, and the interval of each."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns
from impatient.files.plausibility import doubt
from impatient.files.selection import names_queue, spelling, spellings
from impatient.files.tables import Column
from impatient.files.totals import is_total
from impatient.files.values.dates import weekday_number
from impatient.files.values.numerals import by_distinct, is_empty, read_numbers
from impatient.files.values.twelve_hours import past_noon
from impatient.model import InputError
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.repeats import (
    calendar_cells,
    find_repeats,
    joint_cells,
    numbered,
    queue_columns,
    sums_of_queues,
)
from impatient.planning.forecasts.timeline import (
    Timeline,
    clock_of,
    has_meridiem,
    read_timeline,
    shortest_step,
    with_length,
)

MAX_INTERVALS = 100_000
# A row with no label is a total if its calls are within this share of the sum of the others, which may be rounded.
_SUM_SLACK = 0.01
# The notes name this many rows of totals one by one.
_LISTED_TOTALS = 10


class IntervalRows(NamedTuple):
    """Some rows, the intervals that they make up, and notes on how they were read."""

    columns: Columns
    of_row: Array  # the position of each row's interval
    timeline: Timeline
    notes: list[Note]

    @property
    def first_rows(self) -> Array:
        """The position of each interval's first row."""
        return np.unique(self.of_row, return_index=True)[1]

    def added(self, values: Array) -> Array:
        """Return the sum over the rows of each interval."""
        return np.bincount(self.of_row, values)


def _totals(columns: Columns) -> dict[int, str]:
    """Return the labels of the rows that sum up others, by position."""
    origin = columns.origin
    labels = columns["time"].texts if "time" in columns else [""] * len(origin.numbers)
    asked_for = {spelling(value).casefold() for _, values in columns.conditions for value in values}
    labelled = {
        row: origin.summaries[number]
        for row, number in enumerate(origin.numbers.tolist())
        if number in origin.summaries
    }
    # A word that labels most rows names a queue, and "Average" beside a time may be a remark.
    is_rare = 2 * len(labelled) <= len(labels)
    found = {
        row: label
        for row, label in labelled.items()
        if label == labels[row].strip()
        or (is_rare and (math.isnan(clock_of(labels[row])) or (is_total(label) and label.casefold() not in asked_for)))
    }
    unlabelled = [row for row in np.flatnonzero(by_distinct(labels, is_empty, bool)).tolist() if row not in found]
    if "time" in columns and len(unlabelled) == 1 < len(labels):
        calls = np.nan_to_num(read_numbers(columns.terms["calls"][0]))
        if math.isclose(calls[unlabelled[0]], np.delete(calls, [*unlabelled, *found]).sum(), rel_tol=_SUM_SLACK):
            found[unlabelled[0]] = "with no label"
    return found


def _without(columns: Columns, totals: dict[int, str]) -> tuple[Columns, list[Note]]:
    """Return the rows that are not these totals, and a note of each."""
    origin = columns.origin
    if len(totals) == len(origin.numbers):
        raise InputError(f"{origin.name} has no rows but totals")
    each = (f"row {origin.numbers[row]}, {label!r}, is a total and was left out" for row, label in totals.items())
    texts = list(dict.fromkeys(each))
    if len(texts) > _LISTED_TOTALS:
        texts[_LISTED_TOTALS:] = [f"{len(texts) - _LISTED_TOTALS:,} more rows of totals were left out"]
    kept = np.delete(np.arange(len(origin.numbers)), list(totals))
    return columns.select(kept), [Note(NoteKind.DATA, text) for text in texts]


def _filled_down(columns: Columns, column: Column, totals: dict[int, str]) -> Columns:
    """Return the columns with each empty cell of one of them taken from above, as a merged cell is meant."""
    cells = list(column.texts)
    above = ""
    for row, is_blank in enumerate(by_distinct(cells, is_empty, bool)):
        if is_blank:
            cells[row] = above
        elif cells[row].strip() != totals.get(row):
            above = cells[row]
    return columns.changed(lambda each: replace(each, cells=cells) if each is column else each)


def _distinct_rows(columns: Columns, labels: list[int], totals: dict[int, str]) -> int:
    """Return how many different rows there are, by their date, their time and some of the other columns."""
    keys = [columns[role] for role in ("date", "time") if role in columns] + [columns.others[each] for each in labels]
    return len({cells for row, cells in enumerate(joint_cells(keys, len(columns.origin.numbers))) if row not in totals})


def _unmerged(columns: Columns, totals: dict[int, str]) -> Columns:
    """Return the columns with a date, a time and a queue in each row, where a pivot table writes them only once.

    An empty time or queue may also mean none. It is filled only if no row then comes to repeat another.
    """
    if "date" in columns:
        columns = _filled_down(columns, columns["date"], totals)
    asked_of = {column.header for column, _ in columns.conditions}
    labels = [place for place, each in enumerate(columns.others) if names_queue(each.header) or each.header in asked_of]
    if "time" in columns and labels and not spellings(columns["time"]).all():
        filled = _filled_down(columns, columns["time"], totals)
        if _distinct_rows(filled, labels, totals) == len(columns.origin.numbers) - len(totals):
            columns = filled
    for column in [columns.others[place] for place in labels]:
        if (cells := spellings(column))[0] and not cells.all():
            filled = _filled_down(columns, column, totals)
            gain = _distinct_rows(filled, labels, totals) - _distinct_rows(columns, labels, totals)
            if gain > 0 or (gain == 0 and names_queue(column.header)):
                columns = filled
    return columns


def _times(columns: Columns, timeline: Timeline) -> Array:
    """Return a number for each row, which rows share if they are labelled with the same day and time."""
    has_labels = "time" in columns or "date" not in columns
    labels = timeline.labels if has_labels else [""] * len(timeline.labels)
    clocks = [label if math.isnan(clock) else clock for label, clock in zip(labels, timeline.clocks.tolist())]
    return numbered(list(zip(timeline.days, timeline.label_dates(), clocks, calendar_cells(columns))))


def _on_whole_clock(columns: Columns, timeline: Timeline) -> tuple[Timeline, list[Note]]:
    """Return the times with their afternoons, which the rows of each day and queue show."""
    if all(map(has_meridiem, timeline.labels)):
        return timeline, []
    count = len(timeline.labels)
    has_repeats = len(set(zip(timeline.days, timeline.labels))) < count
    queues = joint_cells(queue_columns(columns) if has_repeats else [], count)
    clocks, notes = past_noon(timeline.clocks, numbered(list(zip(timeline.days, queues))))
    return timeline._replace(clocks=clocks), notes


def _repeated_date_notes(columns: Columns, times: Array, timeline: Timeline) -> list[Note]:
    """Return a doubt if a date and a time come again among the intervals, where that cannot be another day."""
    is_dated = all(day and weekday_number(day) is None for day in set(timeline.days))
    is_again = np.diff(np.maximum.accumulate(numbered(times.tolist())), prepend=-1) == 0
    if not (is_dated and is_again.any()) or np.isnan(timeline.clocks).any():
        return []
    first = columns.origin.numbers[np.argmax(is_again)]
    text = f"row {first} repeats an earlier date and time, and was kept as an interval of its own"
    return [doubt(f"{text}; rows are pooled if they stand together, or if a column 'queue' tells them apart")]


def _too_long(columns: Columns) -> InputError:
    return OutOfReachError(f"{columns.origin.name} has more intervals than the limit of {MAX_INTERVALS:,}")


def interval_rows(columns: Columns, interval: float | str | None) -> IntervalRows:
    """Return the chosen rows without their totals, and with those that repeat an interval marked as one."""
    if columns.origin.ragged:
        raise InputError(f"{columns.origin.name}: {columns.origin.ragged[0]}")
    totals = _totals(columns)
    columns, notes = _without(_unmerged(columns, totals), totals)
    whole_step = shortest_step(read_timeline(columns)) if columns.conditions else None
    columns, choice_notes = columns.chosen()
    if "time" in columns and len(set(columns["time"].texts)) > MAX_INTERVALS:
        raise _too_long(columns)
    as_written = read_timeline(columns)
    times = _times(columns, as_written)
    if sums := sums_of_queues(columns, times):
        columns, sum_notes = _without(columns, sums)
        notes += sum_notes
        as_written = read_timeline(columns)
    timeline, clock_notes = _on_whole_clock(columns, as_written)
    if sums or not np.array_equal(timeline.clocks, as_written.clocks, equal_nan=True):
        times = _times(columns, timeline)
    of_row, pooling_notes = find_repeats(columns, times, timeline.clocks, timeline.days)
    if of_row.max() >= MAX_INTERVALS:
        raise _too_long(columns)
    first_rows = np.unique(of_row, return_index=True)[1]
    firsts = columns.select(first_rows)
    timeline, length_notes = with_length(timeline.select(first_rows), firsts, interval, whole_step)
    notes += [*choice_notes, *clock_notes, *pooling_notes, *_repeated_date_notes(firsts, times[first_rows], timeline)]
    return IntervalRows(columns, of_row, timeline, notes + length_notes)
