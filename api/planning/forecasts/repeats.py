"""Rows that repeat an interval, as an export has one for each queue or skill.

A time that comes again may also be that of another day. The other columns tell which: some name a queue, and
some a part of the calendar.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns
from impatient.files.headers import key
from impatient.files.plausibility import doubt
from impatient.files.selection import how_to_choose, listed, mixed_queue_notes, names_queue, spellings
from impatient.files.tables import Column
from impatient.files.values.dates import DATE_ORDERS, DAY, WEEKDAYS, day_number, is_day, weekday_number
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_CALENDAR_HEADER = re.compile(
    r"(?:iso|fiscal|calendar)?(?:year|quarter|month|week|wk|weekday|day|dow|date|hour|halfhour|minute"
    r"|jahr|monat|woche|kw|wochentag|tag|datum|mois|semaine|jour|mes|semana|d[ií]a|fecha)"
    r"(?:no|nr|num|number|name|of(?:the)?(?:hour|day|week|month|year))?"
)
_WORD = re.compile(r"[^\W\d_]")
# Cells such as "9:30 AM" and "1m 10s" have letters too.
_AMOUNT = re.compile(r"[-+:]?[\d.,]+(?::\d\d.*|\s*(?:ms|s|sec|m|min|h)\b.*|e[-+]?\d+)", re.IGNORECASE)
# The label of a row that sums up the queues of its interval.
_ALL_QUEUES = re.compile(r"all(?:queues|skills|splits|groups|teams|channels|sites|calls)?|combined|overall")
# Labels of rows that give the same calls again, so that their sum means nothing.
_VERSION = re.compile(r"forecast(?:ed)?|actuals?|plan(?:ned)?|budget|predicted|baseline")


class Repeats(NamedTuple):
    """The interval of each row, numbered in order of time, and notes on any pooling."""

    of_row: Array
    notes: list[Note]


def numbered(items: Sequence[Hashable]) -> Array:
    """Return a number for each item, counting the distinct ones in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(item, len(numbers)) for item in items], dtype=int)


def joint_cells(columns: Sequence[Column], count: int) -> list[tuple[str, ...]]:
    """Return the cells of each row in some columns, of which there may be none."""
    return list(zip(*map(spellings, columns))) if columns else [()] * count


def _is_calendar(column: Column) -> bool:
    return _CALENDAR_HEADER.fullmatch(key(column.header)) is not None or all(map(is_day, set(spellings(column))))


def _holds_names(column: Column) -> bool:
    return all(_WORD.search(cell) and not _AMOUNT.fullmatch(cell) for cell in set(spellings(column)))


def queue_columns(columns: Columns) -> list[Column]:
    """Return the columns that may tell queues apart: those headed so, or else those with a name in every row."""
    varied = [column for column in columns.others if len(set(column.texts)) > 1]
    headed = [column for column in varied if names_queue(column.header)]
    return headed or [column for column in varied if _holds_names(column) and not _is_calendar(column)]


def calendar_cells(columns: Columns) -> list[tuple[str, ...]]:
    """Return what else dates each row, such as its week."""
    found = [column for column in columns.others if not names_queue(column.header) and _is_calendar(column)]
    return joint_cells(found, len(columns.origin.numbers))


def sums_of_queues(columns: Columns, times: Array) -> dict[int, str]:
    """Return, by position, the rows that are labelled as all queues together, beside the rows of those queues."""
    is_repeated = np.bincount(times)[times] > 1
    found: dict[int, str] = {}
    for column in queue_columns(columns) if is_repeated.any() else []:
        cells = spellings(column)
        labels = {cell for cell in set(cells) if _ALL_QUEUES.fullmatch(key(cell))}
        found |= {row: cell for row, cell in enumerate(cells) if cell in labels and is_repeated[row]}
    return found


def _occurrences(items: Sequence[Hashable]) -> list[int]:
    """Return how often each item has come so far."""
    counts: Counter[Hashable] = Counter()
    found = []
    for item in items:
        counts[item] += 1
        found.append(counts[item])
    return found


def _neighbours(series: Array) -> tuple[Array, Array]:
    """Return the rows that have a next one in their series, and those next ones."""
    rows = np.argsort(series, kind="stable")
    is_same = np.diff(series[rows]) == 0
    return rows[:-1][is_same], rows[1:][is_same]


def _places_in_cycle(values: Array, series: Array, period: float, starts_anywhere: bool) -> Array:
    """Return times of day, or weekdays, counted from where the rows begin and in the direction that they run.

    They begin where the fewest steps of a series pass. If they may start anywhere, ties go to the longest pause.
    """
    before, after = _neighbours(series)
    steps = (values[after] - values[before] + period / 2) % period - period / 2
    if np.sign(steps).sum() < 0:
        values = values.max() - values
    starts, places = np.unique(values, return_inverse=True)
    net_arrivals = np.bincount(places[after], minlength=len(starts)) - np.bincount(
        places[before], minlength=len(starts)
    )
    # The steps that pass each start, less those that pass the end of the period.
    passes = np.cumsum(net_arrivals[::-1])[::-1]
    pauses = np.diff(starts, prepend=starts[-1] - period)
    first = np.lexsort((-pauses * starts_anywhere, passes))[0]
    return (values - starts[first]) % period


def _day_ranks(days: Sequence[str], queues: Array) -> Array:
    """Return numbers that put the days in order: that of the calendar, or else that in which they appear."""
    distinct = list(dict.fromkeys(days))
    of_row = numbered(days)
    weekdays = list(map(weekday_number, distinct))
    if None not in weekdays:
        return _places_in_cycle(np.array(weekdays)[of_row], queues, len(WEEKDAYS), starts_anywhere=False)
    readings = [np.array([day_number(day, order) for day in distinct]) for order in DATE_ORDERS]
    readings = [each for each in readings if not np.isnan(each).any()]
    if not readings:
        return of_row
    # Days that are taken for months lie further apart.
    dates = min(readings, key=np.ptp)[of_row]
    before, after = _neighbours(queues)
    return -dates if np.sign(dates[after] - dates[before]).sum() < 0 else dates


def _undated_days(places: Array, queues: Array) -> list[int]:
    """Return the day of each row, from 1. A queue begins another whenever its times start over."""
    days: Counter[int] = Counter()
    latest: dict[int, float] = {}
    found = []
    for queue, place in zip(queues.tolist(), places.tolist()):
        days[queue] += place <= latest.get(queue, place)
        latest[queue] = place
        found.append(days[queue])
    return found


def _in_order(of_row: Array, queues: Array, ranks: Sequence[tuple[int, float, float]]) -> Array:
    """Renumber intervals so that the rows of each queue keep their order, though a queue may lack some."""
    if (np.diff(of_row) >= 0).all():
        return of_row
    import networkx as nx

    rank_of = dict(zip(of_row.tolist(), ranks))
    graph = nx.DiGraph()
    graph.add_nodes_from(rank_of)
    for queue in np.unique(queues):
        graph.add_edges_from(pairwise(of_row[queues == queue].tolist()))
    if nx.is_directed_acyclic_graph(graph):
        order = list(nx.lexicographical_topological_sort(graph, key=rank_of.__getitem__))
    else:
        order = sorted(rank_of, key=rank_of.__getitem__)
    return np.argsort(order)[of_row]


def _pooling_notes(columns: Columns, of_row: Array, named: Sequence[Column], are_told_apart: bool) -> list[Note]:
    text = f"{len(of_row):,} rows were pooled into {of_row.max() + 1:,} intervals"
    text += ", with their calls added and their handle times weighted by calls"
    if not (named and are_told_apart):
        first = columns.origin.numbers[_occurrences(of_row.tolist()).index(2)]
        return [doubt(f"{text}, though no column of queues tells all repeats apart; the first is row {first}")]
    held = "; ".join(f"the column {column.header!r} holds {listed(spellings(column))}" for column in named)
    text += f", as if all agents took all calls: {held}; {how_to_choose(named[0])}"
    if any(_VERSION.fullmatch(key(cell)) for column in named for cell in set(column.texts)):
        return [doubt(f"{text}, as these look like versions of the same calls")]
    if names_queue(named[0].header):
        return [Note(NoteKind.DATA, text)]
    return [doubt(f"{text}, or name the column with --date if these are days")]


def find_repeats(columns: Columns, times: Array, clocks: Array, days: Sequence[str]) -> Repeats:
    """Return which rows make one interval.

    Parameters
    ----------
    columns : Columns
    times : array
        A number for each row, which rows share if they are labelled with the same day and time.
    clocks : array
        The times of day, with NaN where there is none.
    days : sequence of str
        As written; empty if there are none.
    """
    named = queue_columns(columns)
    queues = numbered(joint_cells(named, len(times)))
    turns = _occurrences(list(zip(times.tolist(), queues.tolist())))
    is_next = np.diff(times) == 0
    has_clocks = not np.isnan(clocks).any()
    is_undated = not any(days)
    places = _places_in_cycle(np.nan_to_num(clocks), numbered(list(zip(days, queues))), DAY, is_undated)
    are_told_apart = max(turns) == 1
    if not are_told_apart and has_clocks and is_next.any():
        # The rows of an interval stand together, so a time that comes back later is that of another day.
        of_row = np.cumsum(np.append(0, ~is_next))
        are_told_apart = len(set(zip(of_row.tolist(), queues.tolist()))) == len(times)
    else:
        # A queue may lack a time on one of its days, so the repeats of that time do not count the days.
        if not are_told_apart and has_clocks and is_undated:
            turns = _undated_days(places, queues)
        of_row = numbered(list(zip(times.tolist(), turns)))
        are_told_apart = True
    if of_row.max() + 1 == len(times):
        return Repeats(of_row, mixed_queue_notes(named))
    ranks = list(zip(turns, _day_ranks(days, queues).tolist(), places.tolist()))
    of_row = _in_order(of_row, queues, ranks)
    return Repeats(of_row, _pooling_notes(columns, of_row, named, are_told_apart))
