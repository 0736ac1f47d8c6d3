"""The fewest waiting places that meet targets.

More places lower the blocking, but lengthen the waits and may waste more work. Each margin is taken to rise and then
fall with the room, and so does the least of them. The rooms that meet all targets then form one range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from impatient.model import InputError, Queue, Result, Rows
from impatient.model.measures import ALL_MEASURES
from impatient.model.notes import Note, NoteKind, as_text, of_kind, warn_of
from impatient.model.output.spreadsheet import HasSheets
from impatient.model.output.summary import Readable, Summary, counted
from impatient.model.quantities import positive
from impatient.model.queue import MAX_ROOM, somebody_waits
from impatient.planning.answer_text import comparison
from impatient.planning.assumptions import assumptions_sheet, queue_assumptions, target_assumptions
from impatient.planning.resolution import require_resolved_targets
from impatient.planning.staffing import STAFFING_SCOPE, WARNED, least_meeting, solve_if_stable
from impatient.planning.targets import Margin, Targets
from impatient.time_limit import supervised, time_notes

# A room of this size that gains nothing from being doubled has done what it can.
# With a smaller one, the noise of a simulation may hide the gain.
_LEAST_SETTLED = 64
_IN_DOUBT = Note(
    NoteKind.TARGET_IN_DOUBT,
    "a target lies within the error of its measure, so the answer may be off by a place or more",
)


@dataclass(frozen=True, repr=False, eq=False)
class RoomSize(Readable, HasSheets):
    """The fewest waiting places that meet the targets.

    Attributes
    ----------
    room : int
    result : Result
        The steady state with that room.
    one_fewer : Result or None
        The same with one place fewer; None if the room is 0, or that is unstable.
    notes : tuple of str
    """

    room: int
    result: Result
    one_fewer: Result | None
    notes: tuple[Note, ...]
    _targets: Targets
    _tol: float | None = None

    def table(self) -> Rows:
        """Return the measures with `room` and with one place fewer."""
        rows = (
            {"room": room, "meets_targets": room == self.room} | self._targets.measures(result)
            for room, result in ((self.room, self.result), (self.room - 1, self.one_fewer))
            if room >= 0
        )
        queue = self.result.queue
        title = f"Waiting places needed: {self.room} ({queue.servers + self.room} lines with the servers)"
        title += ". Times are in seconds." if queue.has_units else ""
        return Rows(rows, title, [f"method: {self.result.method}", *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the room, with the measures at that size and at one place fewer."""
        chosen, *fewer = self.table()
        found = {"room": self.room, "measures": chosen, "one_fewer": next(iter(fewer), None)}
        return found | {"method": self.result.method, "notes": as_text(self.notes)}

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``room`` and ``assumptions`` of the workbook that `to_excel` writes."""
        queue = self.result.queue
        given = queue_assumptions(queue, without=["room"]) | target_assumptions(self._targets) | {"tol": self._tol}
        assumptions = assumptions_sheet(self._summary(), given, [self.result.method], queue.has_units)
        return {"room": self.table().as_sheet(queue.has_units), "assumptions": assumptions}

    def _summary(self) -> Summary:
        lines = counted(self.result.queue.servers + self.room, "line")
        answer = f"The queue needs {counted(self.room, 'waiting place')}, or {lines} with the servers."
        results = {self.room: self.result} | ({self.room - 1: self.one_fewer} if self.room else {})
        return comparison(answer, "places", results, self._targets, self.notes, self.table())

    def _repr_html_(self) -> str:
        return self.table().format("html")


def _peak(margin: Callable[[int], Margin], low: int, high: int) -> int:
    """Return the room in a range with the greatest margin, by ternary search."""
    while high - low > 2:
        third = (high - low) // 3
        if margin(low + third).value < margin(high - third).value:
            low += third
        else:
            high -= third
    return max(range(low, high + 1), key=lambda room: margin(room).value)


def _some_room(meets: Callable[[int], bool], margin: Callable[[int], Margin]) -> int:
    """Return a room that meets the targets, or else the one that comes nearest."""
    rooms = [0]
    while not meets(rooms[-1]):
        last = margin(rooms[-1])
        before = margin(rooms[-2]) if len(rooms) > 1 else Margin(-math.inf, 0.0)
        noise = last.error + before.error
        has_fallen = last.value < before.value - noise
        has_settled = rooms[-1] >= _LEAST_SETTLED and last.value <= before.value + noise
        if has_fallen or has_settled or rooms[-1] == MAX_ROOM:
            return _peak(margin, rooms[-3:][0], rooms[-1]) if has_fallen else rooms[-1]
        rooms.append(min(max(2 * rooms[-1], 1), MAX_ROOM))
    return rooms[-1]


def _impossible(targets: Targets, room: int, result: Result | None) -> InputError:
    cause = "the queue is unstable"
    if result is not None:
        values = targets.measures(result)
        cause = ", ".join(f"{name} is {values[name]:.4g} (target {bound:g})" for name, bound in targets.bounds.items())
    return InputError(f"no room meets the targets. With room={room}, which is as near as any, {cause}; add servers")


def fewest_places(
    queue: Queue, *, tol: float = 1e-6, time_limit: float | str | None = None, **targets: Any
) -> RoomSize:
    """Return the fewest waiting places that meet every target given. The queue's own room is ignored.

    Parameters
    ----------
    queue : Queue
    tol : float
        As for `solve`.
    time_limit : float or str, optional
        As for `solve`, for the whole search. Once it is reached, the search ends on rough solutions, and warns.
    **targets
        Those of `staff`, such as ``max_blocking`` and ``max_loss``.

    Raises
    ------
    InputError
        If there is no target, or no room meets them all, or one is too small for the queue's method to resolve.

    Warns
    -----
    AccuracyWarning
        If a target lies within the error of its measure.

    Examples
    --------
    >>> fewest_places(Queue("exp(rate=10)", "exp(mean=1)", "exp(mean=2)", servers=10), max_blocking=0.01).room
    10
    """
    STAFFING_SCOPE.require(queue, "fewest_places")
    goals = Targets.of(queue.replace(room=0), **targets)
    if not goals.any:
        raise InputError("give at least one target, such as max_blocking=0.01 (--max-blocking) or max_loss")
    if goals.max_blocking == 0 and somebody_waits(queue):
        raise InputError("the target max_blocking=0 is impossible with any room: it is approached but never reached")
    tol = positive("tol", tol)
    outcome = cache(lambda room: solve_if_stable(queue.replace(room=room), tol))
    units = [queue.service.mean ** ALL_MEASURES.get(name, 0) for name in goals.bounds]

    def margin(room: int) -> Margin:
        result = outcome(room)
        if result is None:
            return Margin(-math.inf, 0.0)
        return min(Margin(value / unit, error / unit) for (value, error), unit in zip(goals.margins(result), units))

    def meets(room: int) -> bool:
        return goals.are_met(outcome(room))

    with supervised(time_limit) as deadline:
        enough = _some_room(meets, margin)
        if not meets(enough):
            raise _impossible(goals, enough, outcome(enough))
        room = least_meeting(meets, enough, max(enough // 2, 1))
    result = outcome(room)
    assert result is not None
    one_fewer = outcome(room - 1) if room else None
    require_resolved_targets(goals, result, one_fewer)
    notes = [note for note in result.notes if note.kind is not NoteKind.TOLERANCE_MISSED]
    if goals.are_in_doubt(result) or goals.are_in_doubt(one_fewer):
        notes.append(_IN_DOUBT)
    notes += goals.loss_notes(goals.measures(result)) + time_notes(deadline)
    warn_of(of_kind(notes, *WARNED))
    return RoomSize(room, result, one_fewer, tuple(notes), goals, tol)
