"""The rows of a table that have given values in some columns, and the columns that name a queue."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from impatient.files.headers import key
from impatient.files.tables import Column
from impatient.files.values.numerals import by_distinct
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# A message names at most this many values.
_LISTED_VALUES = 30
# A column with more values than this tells customers apart, not queues.
_MAX_QUEUES = 500
_QUEUE_HEADER = re.compile(
    r"(?:acd|agent|call|contact|customer|hunt|request|ring|routing|service|skill|split|ticket|work)?"
    r"(?:queue|skill|split|csq|vdn|group|team|department|dept|campaign|channel|line|lob|lineofbusiness|language|site"
    r"|location|region|product|brand|type|class|category|priority|service|endpoint|path|route|label"
    r"|warteschlange|gruppe|cola|fila|coda|wachtrij)(?:name|id|no|number|code|set)?"
)
# Frames and workbooks write 7 as 7.0, and a date with its midnight.
_IDLE_ENDING = re.compile(r"(?<=\d)\.0+$|(?<=\d)[ T]00:00(?::00(?:\.0+)?)?$")
_MISSING = ("nan", "NaT", "<NA>")


class Condition(NamedTuple):
    """A column, and the values of which a row must have one."""

    column: Column
    values: Sequence[Any]


def checked_where(where: Any) -> dict[Any, list[Any]]:
    """Return the argument `where` with a list of values for each column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise InputError(f"where must map columns to values, such as {{'queue': 'sales'}}, not {brief(where)}")
    lists = {}
    for name, given in where.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        lists[name] = list(given) if is_list else [given]
        if not lists[name]:
            raise InputError(f"where has no value for the column {brief(name)}")
    return lists


def names_queue(header: Any) -> bool:
    """Return whether a header is one under which exports put a queue, a skill or a kind of customer."""
    return _QUEUE_HEADER.fullmatch(key(header)) is not None


def spelling(value: Any) -> str:
    """Return a cell, or a value to look for, as a person would write it."""
    text = "" if value is None else " ".join(str(value).split())
    return "" if text in _MISSING else _IDLE_ENDING.sub("", text)


def spellings(column: Column) -> Array:
    """Return the cells of a column as a person would write them."""
    is_objects = isinstance(column.cells, np.ndarray) and column.cells.dtype == object
    texts = ["" if cell is None else str(cell) for cell in column.cells] if is_objects else column.texts
    return by_distinct(texts, spelling, object)


def listed(values: Iterable[str]) -> str:
    """Return the distinct values for a message, the commonest first."""
    counts = Counter(values)
    shown = ", ".join(brief(value, 40) for value, _ in counts.most_common(_LISTED_VALUES))
    return shown + (f" and {len(counts) - _LISTED_VALUES:,} more" if len(counts) > _LISTED_VALUES else "")


def _matches(cells: Array, value: Any) -> set[str]:
    """Return the cells that spell a value. Letter case counts only where it tells two of them apart."""
    wanted = spelling(value)
    distinct = set(cells)
    return ({wanted} & distinct) or {cell for cell in distinct if cell.casefold() == wanted.casefold()}


def rows_meeting(conditions: Sequence[Condition]) -> tuple[Array, Note]:
    """Return the positions of the rows that meet every condition, and a note. Each value must be among them."""
    origin = conditions[0].column.origin
    rows = np.arange(len(origin.numbers))
    met: list[str] = []
    for column, values in conditions:
        cells = spellings(column)[rows]
        found: set[str] = set()
        for value in values:
            if not (matches := _matches(cells, value)):
                among = f" where {' and '.join(met)}" if met else ""
                raise InputError(
                    f"{origin.name} has no row with {brief(spelling(value))} in the column {column.header!r}{among}; "
                    f"its values are: {listed(cells)}"
                )
            found |= matches
        rows = rows[by_distinct(cells, found.__contains__, bool)]
        met.append(f"{column.header!r} is {' or '.join(map(brief, sorted(found)))}")
    text = f"{len(rows):,} of {len(origin.numbers):,} rows were chosen, where {' and '.join(met)}"
    return rows, Note(NoteKind.DATA, text)


def how_to_choose(column: Column) -> str:
    """Return the advice to pick one value of a column."""
    option = f"{column.header}=VALUE"
    return f"choose one with --where {option if column.header.isidentifier() else repr(option)}"


def mixed_queue_notes(columns: Iterable[Column]) -> list[Note]:
    """Return a note for each column that shows the rows to be of several queues."""
    notes = []
    for column in columns:
        if names_queue(column.header) and 1 < len(set(column.texts)) <= min(_MAX_QUEUES, len(column.texts) - 1):
            values = list(filter(None, spellings(column)))
            if len(set(values)) > 1:
                text = f"the column {column.header!r} holds {listed(values)}, and their rows were taken together"
                notes.append(Note(NoteKind.DATA, f"{text}; {how_to_choose(column)}"))
    return notes
