"""The waiting customers of several lines that share one room, each line with its priority.

With exponential patience, a waiting customer's class has no effect before it leaves the line, except through the
patience rate. So classes of one line with equal rates are one *kind*, and the class is drawn, by the arrival rates,
only when the customer leaves. That reduction is exact. A line of one kind is then a count. A line of k kinds is an
ordered list, as in `waiting_room`: those ahead have survived longer, so the order is not a random one.
"""

import itertools
import math
from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from impatient.chains.queues.servers import Phases
from impatient.chains.queues.waiting_room import waiting_room
from impatient.model.numerics.floats import Array

# With a line of two or more kinds, a room of this size is already far past every limit.
_HOPELESS_ROOM = 64


class WaitingLine:
    """The lists of one line, by length. Its `members` index the classes' rates of arriving and of giving up."""

    def __init__(self, members: list[int], arrival_rates: Array, patience_rates: Array, room: int) -> None:
        exits, firsts, kind_of = np.unique(patience_rates[members], return_index=True, return_inverse=True)
        kind_rates = np.bincount(kind_of, arrival_rates[members])
        self.members = members
        self.rate = kind_rates.sum()
        self.lists = waiting_room(Phases(kind_rates / self.rate, np.diag(-exits), exits), room)
        self._first_members = [members[first] for first in firsts]
        # The chance that a customer of each kind is of each class.
        self._class_law = np.zeros((len(exits), len(arrival_rates)))
        self._class_law[kind_of, members] = arrival_rates[members] / kind_rates[kind_of]

    def _class_at(self, place: int | Array) -> Array:
        """Return the law of the class at a place of each list, counted from its newest customer; or zeros."""
        length = self.lists.length
        kinds = len(self._class_law)
        code = np.arange(len(length)) - length.searchsorted(length)
        is_taken = (place >= 0) & (place < length)
        return self._class_law[code // kinds ** np.maximum(place, 0) % kinds] * is_taken[:, None]

    def heads(self) -> Array:
        """Return the law of the oldest customer's class, with a row for each list."""
        return self._class_at(self.lists.length - 1)

    def counts(self) -> Array:
        """Return the mean number of each class, with a row for each list."""
        if len(self._class_law) == 1:
            return np.outer(self.lists.length, self._class_law[0])
        return np.sum([self._class_at(place) for place in range(self.lists.length[-1] + 1)], axis=0)

    def labels(self, names: Sequence[str]) -> list[Hashable]:
        """Return the length of each list, or with several kinds their names from the oldest to the newest."""
        lengths = range(self.lists.length[-1] + 1)
        kinds = [names[member] for member in self._first_members]
        if len(kinds) == 1:
            return list(lengths)
        return [label for length in lengths for label in itertools.product(kinds, repeat=length)]


def count_rooms(kinds: Sequence[int], room: int) -> int:
    """Return the ways to fill at most `room` places from lines with so many kinds, or a lower bound if astronomical."""
    if max(kinds) == 1:
        return math.comb(room + len(kinds), room)
    # The ways with n waiting are the coefficient of z^n in the product of 1 / (1 - k z).
    ways = [1] + [0] * min(room, _HOPELESS_ROOM)
    for count in kinds:
        for waiting in range(1, len(ways)):
            ways[waiting] += count * ways[waiting - 1]
    return sum(ways)


class SharedRoom:
    """The states that hold a list for each line, with at most `room` customers in all. State 0 is the empty room."""

    def __init__(self, lines: Sequence[WaitingLine], room: int) -> None:
        self.lines = lines
        self.totals = np.zeros(1, dtype=np.int64)
        self.lists = np.zeros((1, 0), dtype=np.int64)
        self._starts = []
        for line in lines:
            # Lists are sorted by length, so those that still fit are the first ones.
            fitting = line.lists.length.searchsorted(room - self.totals, "right")
            starts = np.cumsum(fitting) - fitting
            earlier = np.repeat(np.arange(len(fitting)), fitting)
            own = np.arange(len(earlier)) - starts[earlier]
            self.lists = np.column_stack([self.lists[earlier], own])
            self.totals = self.totals[earlier] + line.lists.length[own]
            self._starts.append(starts)
        self.size = len(self.totals)

    def _rank(self, lists: Array) -> Array:
        rank = np.zeros(len(lists), dtype=np.int64)
        for starts, own in zip(self._starts, lists.T, strict=True):
            rank = starts[rank] + own
        return rank

    def in_line(self, index: int, moves: sparse.csr_array, weights: Array) -> sparse.csr_array:
        """Return the matrix that applies some moves to one line's list, with a weight for each state."""
        states = np.flatnonzero(weights)
        entries = sparse.csr_array(moves)[self.lists[states, index]].tocoo()
        rows = states[entries.row]
        targets = self.lists[rows]
        targets[:, index] = entries.col
        return sparse.csr_array((entries.data * weights[rows], (rows, self._rank(targets))), shape=(self.size,) * 2)

    def counts(self) -> Array:
        """Return the mean number of each class, with a row for each state."""
        return np.sum([line.counts()[own] for line, own in zip(self.lines, self.lists.T, strict=True)], axis=0)

    def labels(self, names: Sequence[str]) -> list[tuple[Hashable, ...]]:
        """Return the labels of each state's lists."""
        by_line = [line.labels(names) for line in self.lines]
        columns = ([labels[index] for index in own] for labels, own in zip(by_line, self.lists.T.tolist(), strict=True))
        return list(zip(*columns, strict=True))
