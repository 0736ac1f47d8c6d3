"""The patience phases of the waiting customers, as an ordered list.

Counts per phase would not do: under FIFO the order matters. A list of n phases out of k is a number of
n digits in base k, whose last digit is the newest customer. The lists are numbered by length and then by that code.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.queues.servers import Phases
from impatient.model.numerics.floats import Array

# With two or more phases, a room of this size is already far past every limit.
_HOPELESS_ROOM = 64


class WaitingRoom(NamedTuple):
    """Matrices over all the lists."""

    length: Array  # the number waiting in each list
    age: sparse.csr_array  # rates of changing phase
    give_up: sparse.csr_array  # rates of leaving
    join: sparse.csr_array  # probabilities of the list after an arrival; no entries from a full room
    advance: sparse.csr_array  # the list after its head goes to a server


def count_lists(phases: int, room: int) -> int:
    """Return the number of lists, or a lower bound if that is astronomical."""
    if phases == 1:
        return room + 1
    return (phases ** (min(room, _HOPELESS_ROOM) + 1) - 1) // (phases - 1)


def waiting_room(patience: Phases, room: int) -> WaitingRoom:
    """Return the matrices for a room with this many places."""
    k = len(patience.alpha)
    sizes = k ** np.arange(room + 1)
    starts = np.append(0, np.cumsum(sizes))
    length = np.repeat(np.arange(room + 1), sizes)
    code = np.arange(len(length)) - starts[length]

    def matrix(rows: Array, columns: Array, weights: Array | float) -> sparse.csr_array:
        return sparse.csr_array((np.full(len(rows), weights), (rows, columns)), shape=(len(length), len(length)))

    held = np.flatnonzero(length > 0)
    shorter = length[held] - 1
    advance = matrix(held, starts[shorter] + code[held] % sizes[shorter], 1.0)
    spare = np.flatnonzero(length < room)
    join = sum(matrix(spare, starts[length[spare] + 1] + code[spare] * k + j, patience.alpha[j]) for j in range(k))
    nothing = 0 * advance
    if k == 1:
        return WaitingRoom(length, nothing, sparse.diags_array(length * patience.exits[0]) @ advance, join, advance)
    age = nothing
    give_up = nothing
    for place in range(room):
        rows = np.flatnonzero(length > place)
        unit = k**place
        phase = code[rows] // unit % k
        without = code[rows] // (unit * k) * unit + code[rows] % unit
        give_up = give_up + matrix(rows, starts[length[rows] - 1] + without, patience.exits[phase])
        for j in range(k):
            age = age + matrix(rows, rows + (j - phase) * unit, np.where(phase == j, 0, patience.T[phase, j]))
    return WaitingRoom(length, age, give_up, join, advance)
