"""The places of a finite room, which all classes share.

Giving up is no event, so those who have left are counted out only when the room seems to be full.
"""

import math
from collections import deque
from heapq import heappop, heappush
from itertools import chain

from impatient.approximations.simulation.events.table import Discipline, OpenTable


class WaitingPlaces:
    """The rows that hold a place, and a heap of the times at which they would give it up."""

    def __init__(self, discipline: Discipline, table: OpenTable, lines: list[deque[int]]) -> None:
        self._room = discipline.queue.room or 0
        self._keeps_places = discipline.rule.works_in_vain
        self._table = table
        self._holders: set[int] = set()
        self._exits: list[tuple[float, int]] = []
        self.release = self._holders.discard
        for row in chain(*lines):
            self.hold(row)

    def hold(self, row: int) -> None:
        """Give a place to an attempt that must wait, unless it was turned away."""
        table = self._table
        if table.deadlines[row] > -math.inf:
            self._holders.add(row)
            leaves = table.times[row] + table.patience[row]
            if leaves < math.inf and not self._keeps_places:
                heappush(self._exits, (leaves, row))

    def count(self, now: float) -> int:
        """Return the number who wait."""
        exits = self._exits
        while exits and exits[0][0] <= now:
            self.release(heappop(exits)[1])
        return len(self._holders)

    def block_if_full(self, row: int, now: float) -> None:
        """Turn an attempt away if no place is free."""
        if len(self._holders) >= self._room and self.count(now) >= self._room:
            self._table.turn_away(row)
            self._table.blocked.append(row)
