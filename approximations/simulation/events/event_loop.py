"""The events of one sample path, in order of time.

Giving up is no event. Whoever has left stays in line as a *ghost*, and a server that reaches a ghost takes the next
customer at once. So ghosts disturb nobody, and the time at which one is reached gives its offered wait. Nor is the end
of a service an event of its own: before each arrival, the servers that have come free since the last take their
customers. At a tie, they do so before the newcomer joins.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from heapq import heapreplace

from impatient.approximations.simulation.events.admission import Admission
from impatient.approximations.simulation.events.places import WaitingPlaces
from impatient.approximations.simulation.events.table import Discipline, OpenTable

# In place of a row, this brings the servers up to a time at which nobody arrives.
NO_ARRIVAL = -1


def _when_too_late(
    discipline: Discipline, table: OpenTable, servers: list[float]
) -> Callable[[int, float], None] | None:
    """Return what becomes of an attempt that a server reaches too late, or None if it is just passed over."""
    times = table.times
    services = table.services
    patience = table.patience
    deadlines = table.deadlines

    def serve_in_vain(row: int, start: float) -> None:
        if deadlines[row] > -math.inf:
            heapreplace(servers, start + services[row])

    def serve_in_part(row: int, start: float) -> None:
        leaves = times[row] + patience[row]
        if leaves > start:
            heapreplace(servers, leaves)

    def turn_away(row: int, start: float) -> None:
        patience[row] = 0.0

    if not discipline.rule.waits_in_vain:
        return turn_away
    if discipline.rule.works_in_vain:
        return serve_in_vain
    return serve_in_part if discipline.rule.cuts_service else None


def run_events_of(
    arrivals: Iterable[tuple[int, float, int]],
    discipline: Discipline,
    table: OpenTable,
    servers: list[float],
    lines: list[deque[int]],
) -> None:
    """Send arrivals, each a row with its time and its kind, through the queue, and fill in when rows are reached.

    `servers` is a heap of the times at which they come free, and `lines` hold the rows that wait. Both are updated.
    Nearly all the time of a run is spent here, so the usual cases call no function of ours.
    """
    slack = discipline.slack
    services = table.services
    deadlines = table.deadlines
    reached = table.reached
    line_of = [lines[line] for line in discipline.line_of]
    too_late = _when_too_late(discipline, table, servers)
    admission = None if discipline.rule.waits_in_vain else Admission(discipline, table, servers, lines)
    newest_above = discipline.newest_above or 0
    is_counted = discipline.queue.room is not None or newest_above
    places = WaitingPlaces(discipline, table, lines) if is_counted else None
    is_in_order = discipline.newest_above is None
    are_more_than = places.are_more_than if places and newest_above else None
    release = places.release if places else None
    waiting = sum(map(len, lines))

    for row, now, kind in arrivals:
        just_after = now + slack
        free_at = servers[0]
        while free_at <= just_after and waiting:
            for line in lines:
                if line:
                    break
            if is_in_order or (are_more_than and not are_more_than(newest_above, free_at - slack)):
                chosen = line.popleft()
            else:
                chosen = line.pop()
            waiting -= 1
            reached[chosen] = free_at
            if release:
                release(chosen)
            if free_at <= deadlines[chosen]:
                heapreplace(servers, free_at + services[chosen])
            elif too_late:
                too_late(chosen, free_at)
            free_at = servers[0]

        if row < 0:
            continue
        if free_at <= just_after:
            reached[row] = now
            if now <= deadlines[row]:
                heapreplace(servers, now + services[row])
            elif too_late:
                too_late(row, now)
            continue

        if places:
            places.enter(row, just_after)
        if admission and not admission.decide(row, kind) and release:
            release(row)
        line_of[kind].append(row)
        waiting += 1
