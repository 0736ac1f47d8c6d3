"""Asterisk's queue_log, raw or as a database table. It has a row for each event, and several events for each call.

The event that ends a call carries its wait and its talk time, in fields whose places differ from event to event.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns, named_roles, read_columns
from impatient.files.sense import doubt
from impatient.files.tables import Header, Tables
from impatient.files.values.durations import ASSUMED_SECONDS
from impatient.files.values.numerals import cell_number
from impatient.files.values.timestamps import read_timestamps
from impatient.fitting.customers import LogRows
from impatient.fitting.outcomes import Outcome
from impatient.model import InputError
from impatient.model.errors import brief, require_choice
from impatient.model.notes import Note, NoteKind


class _Ending(NamedTuple):
    """An event that ends a call, with the places of its durations among the data fields."""

    outcome: Outcome
    wait: int
    service: int | None = None


_ENDINGS = {
    "COMPLETEAGENT": _Ending(Outcome.SERVED, 0, 1),
    "COMPLETECALLER": _Ending(Outcome.SERVED, 0, 1),
    "TRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "BLINDTRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "ATTENDEDTRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "ABANDON": _Ending(Outcome.ABANDONED, 2),
    "EXITWITHKEY": _Ending(Outcome.ABANDONED, 3),
    "EXITWITHTIMEOUT": _Ending(Outcome.CENSORED, 2),
    "EXITEMPTY": _Ending(Outcome.CENSORED, 2),
}
_ENTERED = "ENTERQUEUE"
_CONNECTED = "CONNECT"
# Calls that never got into the queue.
_TURNED_AWAY = ("FULL", "JOINEMPTY", "CLOSED")
_ABOUT_AGENTS = ("QUEUESTART", "CONFIGRELOAD", "ADDMEMBER", "REMOVEMEMBER", "PAUSE", "UNPAUSE", "AGENTLOGIN")
_FIELDS = ("data1", "data2", "data3", "data4", "data5")
_RAW_HEADER = ("time", "callid", "queue", "agent", "event", *_FIELDS)
_WANTED = {
    "time": ["time", "created", "timestamp", "time_id", "datetime", "date"],
    "callid": ["callid", "uniqueid"],
    "queue": ["queuename", "queue", "qname"],
    "event": ["event", "verb"],
    "data": ["data"],
} | {name: [name] for name in _FIELDS}
_REQUIRED = {"time", "callid", "queue", "event"}


def _is_raw(tables: Tables) -> bool:
    place = _RAW_HEADER.index("event")
    events = {row[place].strip().upper() for row in tables.heads.get("|", []) if len(row) > place}
    return "EVENT" not in events and not events.isdisjoint((_ENTERED, *_ENDINGS, *_ABOUT_AGENTS))


def is_queue_log(tables: Tables) -> bool:
    """Return whether a file is Asterisk's log."""
    roles = named_roles(tables, _WANTED)
    return _is_raw(tables) or (roles >= _REQUIRED and not roles.isdisjoint(("data", "data1")))


def _event_columns(tables: Tables) -> Columns:
    if not _is_raw(tables):
        return read_columns(tables, _WANTED, set(_WANTED) - _REQUIRED)
    # Some events that play no part here have more fields.
    header = Header("|", 0, [*_RAW_HEADER, *["more"] * len(_FIELDS)])
    columns = tables.read(header, range(len(_RAW_HEADER)))
    return Columns({name: [columns[place]] for place, name in enumerate(_RAW_HEADER)}, header)


def _data_fields(columns: Columns) -> Iterator[list[str]]:
    if "data1" not in columns:
        return (cell.split("|") for cell in columns["data"].texts)
    return map(list, zip(*(columns[name].texts for name in _FIELDS if name in columns)))


def _field(fields: list[str], place: int, otherwise: float) -> float:
    """Return a duration from the data fields. Older versions leave some out, and the events' times then give them."""
    value = cell_number(fields[place], ".") if place < len(fields) else math.nan
    return otherwise if math.isnan(value) else value


def _chosen_queue(columns: Columns, name: str | None) -> tuple[Columns, list[Note]]:
    queues = [cell.strip() for cell in columns["queue"].texts]
    counts = Counter(queue for queue, event in zip(queues, columns["event"].texts) if event.strip().upper() in _ENDINGS)
    if not counts:
        raise InputError(f"{columns.origin.name} holds no call that has ended")
    if name is None:
        text = (
            f"the calls of {len(counts)} queues were pooled, {brief(dict(counts), 200)}; choose one with --queue-name"
        )
        return columns, [doubt(text)] if len(counts) > 1 else []
    require_choice("queue", name, counts)
    return columns.select(np.flatnonzero(np.array(queues) == name)), []


def read_queue_log(tables: Tables, queue_name: str | None, time_unit: str | None) -> LogRows:
    """Return a row for each call that ended. Those that the system sent away are censored."""
    columns, notes = _chosen_queue(_event_columns(tables), queue_name)
    stamps = read_timestamps(columns["time"], ASSUMED_SECONDS, time_unit)
    events = [cell.strip().upper() for cell in columns["event"].texts]
    calls = zip(columns["callid"].texts, columns["queue"].texts)
    seen: dict[str, dict[tuple[str, str], float]] = {_ENTERED: {}, _CONNECTED: {}}
    ended = []
    for row, (event, call, time, fields) in enumerate(
        zip(events, calls, stamps.seconds.tolist(), _data_fields(columns))
    ):
        if event in seen:
            seen[event][call] = time
        elif ending := _ENDINGS.get(event):
            entered = seen[_ENTERED].pop(call, math.nan)
            connected = time if ending.service is None else seen[_CONNECTED].pop(call, math.nan)
            service = 0.0 if ending.service is None else _field(fields, ending.service, time - connected)
            wait = _field(fields, ending.wait, connected - entered)
            ended.append(
                (row, ending.outcome, wait, service, time - service - wait if math.isnan(entered) else entered)
            )
    rows, outcomes, waits, services, arrivals = map(np.array, zip(*ended))
    # An export may list the newest events first.
    calls_that_ended = {(columns["callid"].texts[row], columns["queue"].texts[row]) for row in rows.tolist()}
    unfinished = [f"call {brief(call[0])} never ends" for call in seen[_ENTERED] if call not in calls_that_ended]
    text = "this is Asterisk's queue_log, so its events give the durations and outcomes, and no column option is used"
    blamed = dict.fromkeys(["wait", "service", "outcome"], columns["event"].select(rows))
    return LogRows(
        outcomes,
        waits,
        services,
        stamps.select(rows)._replace(seconds=arrivals),
        blamed | {"arrival": columns["time"].select(rows)},
        {"arrival": f"{_ENTERED} {stamps.form}", "wait": "the hold time in s", "service": "the call time in s"},
        [*columns.origin.ragged, *unfinished],
        dict(Counter(event for event in events if event in _TURNED_AWAY)),
        [Note(NoteKind.DATA, text), *notes],
    )
