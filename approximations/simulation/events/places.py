"""The count of those who wait, and the places of a finite room, which all classes share.

Giving up is no event, so those who have left are counted out only when a limit seems to be reached.
"""

import math
from collections import deque
from heapq import heappop, heappush
from itertools import chain

from impatient.approximations.simulation.events.table import Discipline, OpenTable

_TURNED_AWAY = -math.inf


class WaitingPlaces:
    """The rows that hold a place, and a heap of the times at which they would give it up.

    Most are served before anybody needs to count, so rows go on the heap only at the next count.
    """

    def __init__(self, discipline: Discipline, table: OpenTable, lines: list[deque[int]]) -> None:
        self._room = math.inf if discipline.queue.room is None else discipline.queue.room
        # Under the other rules a place is held until a server comes.
        self._may_leave = discipline.rule.waits_in_vain and not discipline.rule.works_in_vain
        self._table = table
        self._uncounted = [row for row in chain(*lines) if table.deadlines[row] > _TURNED_AWAY]
        self._holders = set(self._uncounted)
        self._exits: list[tuple[float, int]] = []
        self.release = self._holders.discard

    def count(self, now: float) -> int:
        """Return the number who wait."""
        holders = self._holders
        if not self._may_leave:
            return len(holders)
        exits = self._exits
        times = self._table.times
        patience = self._table.patience
        for row in self._uncounted:
            if row in holders:
                heappush(exits, (times[row] + patience[row], row))
        self._uncounted.clear()
        while exits and exits[0][0] <= now:
            holders.discard(heappop(exits)[1])
        return len(holders)

    def are_more_than(self, limit: int, now: float) -> bool:
        """Return whether more than some number wait."""
        return len(self._holders) > limit and self.count(now) > limit

    def enter(self, row: int, now: float) -> None:
        """Give a place to an attempt that must wait, or block it if there is none. A probe takes none."""
        if len(self._holders) >= self._room and self.count(now) >= self._room:
            self._table.turn_away(row)
            self._table.blocked.append(row)
        elif self._table.deadlines[row] > _TURNED_AWAY:
            self._holders.add(row)
            self._uncounted.append(row)
