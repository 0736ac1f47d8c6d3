"""Asterisk's queue_log, raw or as a database table. It has a row for each event, and several events for each call."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns, best_header, columns_at, roles_in
from impatient.files.delimited import Cells, filled
from impatient.files.headers import key
from impatient.files.plausibility import doubt
from impatient.files.tables import Header, Tables
from impatient.files.values.numerals import by_distinct, is_empty
from impatient.files.values.timestamps import read_timestamps
from impatient.fitting.asterisk_events import ABOUT_CALLS, ENDINGS, ENTERED, TELLING, TURNED_AWAY, Event, Switchboard
from impatient.fitting.customers import LogRows
from impatient.model import InputError
from impatient.model.errors import brief, require_choice
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_FIELDS = ("data1", "data2", "data3", "data4", "data5", "data6")
_RAW_HEADER = ("time", "callid", "queue", "agent", "event", *_FIELDS)
_EVENT_PLACE = _RAW_HEADER.index("event")
_WANTED = {
    "time": ["time", "created", "timestamp", "time_id", "datetime", "date", "calldate", "eventtime", "epoch"],
    "callid": ["callid", "uniqueid"],
    "queue": ["queuename", "queue", "qname"],
    "agent": ["agent", "qagent"],
    "event": ["event", "verb", "qevent"],
    "data": ["data"],
} | {name: [name.replace("data", word) for word in ("data", "info", "arg", "param")] for name in _FIELDS}
_REQUIRED = ("time", "callid", "queue", "event")
# The start of a raw line, whatever its event: dialplans add their own.
_RAW_LINE = re.compile(r"\d{9,10}(?:\.\d+)?\|(?:[\w.-]*\d+\.\d+|NONE|REALTIME|MANAGER|CLI)\|[^|]*\|[^|]*\|[A-Z_]+\|")


class Layout(NamedTuple):
    """The header of the log, or one that is made up for it, and the position of each role."""

    header: Header
    places: dict[str, int]


def _event_place(row: Cells, events: frozenset[str]) -> int | None:
    later = enumerate(row[_EVENT_PLACE:], _EVENT_PLACE)
    return next((place for place, cell in later if cell.strip().upper() in events), None)


def _raw_layout(tables: Tables) -> Layout | None:
    """Return the layout of a log with no header. A database may have put its own columns first."""
    for layout, head in tables.heads.items():
        rows = [row for row in head if filled(row)]
        place = next(filter(None, (_event_place(row, TELLING) for row in rows)), None)
        if layout == "|" and (_RAW_LINE.match("|".join(rows[0])) or _event_place(rows[0], ABOUT_CALLS) == _EVENT_PLACE):
            place = place or _EVENT_PLACE
        if place is not None:
            # Some events that play no part here have more fields.
            cells = [*["more"] * (place - _EVENT_PLACE), *_RAW_HEADER, *["more"] * len(_FIELDS)]
            return Layout(Header(layout, 0, cells), {name: cells.index(name) for name in _RAW_HEADER})
    return None


def _places_by_order(tables: Tables, header: Header) -> dict[str, int]:
    """Return the positions of the roles in Asterisk's own order, around the column that holds its events."""
    for place, column in enumerate(tables.top(header)):
        if not TELLING.isdisjoint(cell.strip().upper() for cell in column.texts):
            places = enumerate(_RAW_HEADER, place - _EVENT_PLACE)
            return {role: each for each, role in places if 0 <= each < len(header.cells)}
    return {}


def _table_layout(tables: Tables) -> Layout | None:
    """Return the layout of a log with a header. A column with an unusual name is known by its position."""
    header, found = best_header(tables, _WANTED)
    places = {role: terms[0][0] for role, terms in found.items()}
    has_fields = not places.keys().isdisjoint(("data", "data1"))
    if not (has_fields and places.keys() >= set(_REQUIRED)):
        by_order = _places_by_order(tables, header)
        if not by_order or (not places and tables.heads):
            return None
        unnamed = [role for role in by_order if role not in places and not (has_fields and role in _FIELDS)]
        places |= {role: by_order[role] for role in unnamed if by_order[role] not in places.values()}
    if not places.keys() >= {"time", "callid", "event"}:
        return None
    tables.require_one_sheet([each.layout for each in tables.headers() if len(roles_in(each, _WANTED)) == len(found)])
    return Layout(header, places)


def queue_log_layout(tables: Tables) -> Layout | None:
    """Return the layout of a file that is Asterisk's log, and None for any other."""
    return _table_layout(tables) or _raw_layout(tables)


def _data_fields(columns: Columns) -> Iterator[list[str]]:
    """Yield the fields of each row. The last column of a table holds any that have none of their own."""
    numbered = [columns[name].texts for name in _FIELDS if name in columns]
    wholes = columns["data"].texts if "data" in columns else [""] * len(columns.origin.numbers)
    for whole, *parts in zip(wholes, *numbered):
        is_in_parts = parts and (not whole or not all(map(is_empty, parts)))
        yield ("|".join(parts) if is_in_parts else whole).split("|")


def _queues(columns: Columns) -> list[str]:
    return (
        [cell.strip() for cell in columns["queue"].texts] if "queue" in columns else [""] * len(columns.origin.numbers)
    )


def _event_names(columns: Columns) -> Array:
    return by_distinct(columns["event"].texts, lambda cell: cell.strip().upper(), object)


def _chosen_queue(columns: Columns, name: str | None, is_chosen: bool) -> tuple[Columns, list[Note]]:
    queues = _queues(columns)
    counts = Counter(queue for queue, event in zip(queues, _event_names(columns)) if event in ENDINGS)
    if not counts:
        raise InputError(f"{columns.origin.name} holds no call that has ended")
    if name is None:
        text = f"the calls of {len(counts)} queues were pooled, {brief(dict(counts), 200)}"
        advice = "choose one with --where queue=NAME or --queue-name"
        return columns, [doubt(f"{text}; {advice}")] if len(counts) > 1 and not is_chosen else []
    require_choice("queue", name, counts)
    return columns.select(np.flatnonzero(np.array(queues) == name)), []


def _in_order_of_time(seconds: Array) -> Array:
    """Return the rows, oldest first. An export may list the newest first, and then does so within a second too."""
    rows = np.arange(len(seconds))
    if np.nansum(np.sign(np.diff(seconds))) < 0:
        rows = rows[::-1]
    # A row with no time stays behind the one before it.
    is_timed = ~np.isnan(seconds[rows])
    last_timed = np.maximum.accumulate(np.where(is_timed, np.arange(len(rows)), 0))
    return rows[np.argsort(np.nan_to_num(seconds[rows][last_timed]), kind="stable")]


def _events(columns: Columns, seconds: Array, has_dates: bool) -> Iterator[Event]:
    names = _event_names(columns).tolist()
    calls = list(zip(columns["callid"].texts, _queues(columns)))
    times = seconds.tolist()
    fields = list(_data_fields(columns))
    for row in _in_order_of_time(seconds).tolist() if has_dates else range(len(names)):
        if names[row] in ABOUT_CALLS:
            yield Event(row, names[row], calls[row], times[row], fields[row])


def _require_by_queue(columns: Columns, by: str) -> None:
    """Refuse classes by anything but the queue, which alone is known of every call as it arrives."""
    if "queue" not in columns:
        raise InputError(
            f"{columns.origin.name} is Asterisk's queue_log with no column of queues, so it has no classes"
        )
    if key(by) not in (*_WANTED["queue"], key(columns["queue"].header)):
        raise InputError(f"the classes of Asterisk's queue_log can only be its queues (--by queue), not {brief(by)}")


def read_queue_log(
    tables: Tables, layout: Layout, queue_name: str | None, time_unit: str | None, by: str | None = None
) -> LogRows:
    """Return a row for each call that ended. Those that the system sent away are censored."""
    columns = columns_at(tables, layout.header, {role: [place] for role, place in layout.places.items()})
    is_chosen = "queue" in columns and any(column is columns["queue"] for column, _ in columns.conditions)
    columns, notes = columns.chosen()
    if by is not None:
        _require_by_queue(columns, by)
    columns, queue_notes = _chosen_queue(columns, queue_name, is_chosen or by is not None)
    stamps = read_timestamps(columns["time"], None, time_unit)
    board = Switchboard(_events(columns, stamps.seconds, stamps.has_dates))
    rows, outcomes, waits, services, arrivals = map(np.array, zip(*board.calls))
    text = "this is Asterisk's queue_log, so its events give the durations and outcomes, and no column option is used"
    notes = [Note(NoteKind.DATA, text), *notes, *queue_notes]
    if board.second_endings:
        notes.append(Note(NoteKind.DATA, f"second endings of a call were passed over: {board.second_endings:,}"))
    used = {"arrival": f"{ENTERED} {stamps.form}", "wait": "the hold time in s", "service": "the call time in s"}
    if by is not None:
        used["class"] = "the queue"
        notes.append(Note(NoteKind.DATA, "the queues are the classes, so the model has all agents serve all of them"))
    blamed = dict.fromkeys(["wait", "service", "outcome"], columns["event"].select(rows))
    return LogRows(
        outcomes,
        waits,
        services,
        stamps.select(rows)._replace(seconds=arrivals),
        blamed | {"arrival": columns["time"].select(rows)},
        used,
        [*columns.origin.ragged, *(f"call {brief(call)} never ends" for call in board.unfinished())],
        dict(Counter(event for event in _event_names(columns) if event in TURNED_AWAY)),
        notes,
        classes=None if by is None else columns["queue"].select(rows),
    )
