"""The events of Asterisk's queue_log, and the calls that they tell of.

A call enters a queue, may be connected, and ends. The event that ends it carries its wait and its talk time, in
fields whose places differ from event to event. A call that enters again, after a transfer, counts as another.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from impatient.files.values.numerals import cell_number
from impatient.fitting.outcome_labels import Outcome


class _Ending(NamedTuple):
    """An event that ends a call, with the places of its durations among the data fields."""

    outcome: Outcome
    wait: int | None = None
    service: int | None = None


ENDINGS = {
    "COMPLETEAGENT": _Ending(Outcome.SERVED, 0, 1),
    "COMPLETECALLER": _Ending(Outcome.SERVED, 0, 1),
    "TRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "BLINDTRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "ATTENDEDTRANSFER": _Ending(Outcome.SERVED, 2, 3),
    "ABANDON": _Ending(Outcome.ABANDONED, 2),
    "EXITWITHKEY": _Ending(Outcome.ABANDONED, 3),
    "EXITWITHTIMEOUT": _Ending(Outcome.CENSORED, 2),
    "EXITEMPTY": _Ending(Outcome.CENSORED, 2),
    "WITHDRAW": _Ending(Outcome.CENSORED, 2),
    "SYSCOMPAT": _Ending(Outcome.CENSORED),
}
# An attended transfer by this method names two channels where the others name one.
_LINKED = _Ending(Outcome.SERVED, 3, 4)
ENTERED = "ENTERQUEUE"
_CONNECTED = "CONNECT"
# The agent hung up before the caller was put through. That ends the call only if nothing else follows.
_DUMPED = "AGENTDUMP"
ABOUT_CALLS = frozenset((ENTERED, _CONNECTED, _DUMPED, *ENDINGS))
# Calls that never got into the queue.
TURNED_AWAY = ("FULL", "JOINEMPTY", "JOINUNAVAIL", "CLOSED")
# Events that no log with one row per customer has among its outcomes.
TELLING = frozenset((
    ENTERED, "RINGNOANSWER", "RINGCANCELED", "QUEUESTART", "CONFIGRELOAD", "ADDMEMBER", "REMOVEMEMBER", "PAUSEALL",
    "UNPAUSE", "UNPAUSEALL", "AGENTLOGIN", "AGENTLOGOFF", "AGENTCALLBACKLOGIN", "AGENTCALLBACKLOGOFF",
))  # fmt: skip
# Times and durations are each cut to whole seconds, so two accounts of one moment may differ by this much.
_SLACK = 2


class Event(NamedTuple):
    """One row of the log."""

    row: int
    name: str
    call: tuple[str, str]  # its identifier and its queue
    time: float
    fields: list[str]


class Call(NamedTuple):
    """A call that has ended, with the row that says so."""

    row: int
    outcome: Outcome
    wait: float
    service: float
    arrival: float


def _field(event: Event, place: int | None, otherwise: float) -> float:
    """Return a duration from the data fields. Older versions leave some out, and the events' times then give them."""
    if place is None or place >= len(event.fields):
        return otherwise
    cell = event.fields[place]
    value = float(cell) if cell.isdecimal() else cell_number(cell, ".")
    return otherwise if math.isnan(value) else value


def _ending_of(event: Event) -> _Ending:
    is_linked = event.name == "ATTENDEDTRANSFER" and event.fields[0].strip().upper() == "LINK"
    return _LINKED if is_linked else ENDINGS[event.name]


class _Talk(NamedTuple):
    """When a call that is with an agent entered the queue, and when it was connected."""

    entered: float
    connected: float


class Switchboard:
    """Follows the calls through events that come in order of time.

    Attributes
    ----------
    calls : list of Call
    second_endings : int
        The events that end a call again, as a hang-up may after a transfer.
    """

    def __init__(self, events: Iterable[Event]) -> None:
        self.calls: list[Call] = []
        self.second_endings = 0
        self._waiting: dict[tuple[str, str], float] = {}
        self._talking: dict[tuple[str, str], _Talk] = {}
        self._dumped: dict[tuple[str, str], Event] = {}
        self._ended: dict[tuple[str, str], float] = {}
        self._unannounced: set[tuple[str, float]] = set()
        for event in events:
            self._take(event)
        for event in list(self._dumped.values()):
            self._end(event, _Ending(Outcome.CENSORED))

    def _take(self, event: Event) -> None:
        if event.name == ENTERED:
            if event.call in self._dumped:
                self._end(self._dumped[event.call], _Ending(Outcome.CENSORED))
            self._waiting[event.call] = event.time
        elif event.name == _CONNECTED:
            self._dumped.pop(event.call, None)
            entered = self._waiting.pop(event.call, None)
            if entered is None:
                entered = event.time - _field(event, 0, math.nan)
                self._unannounced.add((event.call[1], entered // 1))
            self._talking[event.call] = _Talk(entered, event.time)
        elif event.name == _DUMPED:
            if event.call in self._waiting:
                self._dumped[event.call] = event
        else:
            self._end(event, _ending_of(event))

    def _is_second_ending(self, event: Event, ending: _Ending) -> bool:
        """Return whether an event tells of a call that began before its last ending."""
        if event.call not in self._ended or event.call in self._talking:
            return False
        if ending.outcome is not Outcome.SERVED and event.call in self._waiting:
            return False
        if event.time == self._ended[event.call]:
            return True
        service = 0.0 if ending.service is None else _field(event, ending.service, math.nan)
        return not event.time - service - _field(event, ending.wait, math.nan) >= self._ended[event.call]

    def _end(self, event: Event, ending: _Ending) -> None:
        if self._is_second_ending(event, ending):
            self.second_endings += 1
            return
        is_served = ending.outcome is Outcome.SERVED
        if event.call in self._talking and (is_served or event.call not in self._waiting):
            entered, connected = self._talking.pop(event.call)
        else:
            entered, connected = _Talk(self._waiting.pop(event.call, math.nan), math.nan)
            self._dumped.pop(event.call, None)
        service = _field(event, ending.service, event.time - connected) if is_served else 0.0
        wait = _field(event, ending.wait, (connected if is_served else event.time) - entered)
        if math.isnan(entered):
            entered = event.time - service - wait
            self._unannounced.add((event.call[1], entered // 1))
        self._ended[event.call] = event.time
        self.calls.append(Call(event.row, ending.outcome, wait, service, entered))

    def unfinished(self) -> list[str]:
        """Return the identifiers of the calls that never end. One may end under another, if its channel is swapped."""
        left = [*self._waiting.items(), *((call, talk.entered) for call, talk in self._talking.items())]
        return [
            identifier
            for (identifier, queue), entered in left
            if self._unannounced.isdisjoint((queue, entered // 1 + lag) for lag in range(-_SLACK, _SLACK + 1))
        ]
