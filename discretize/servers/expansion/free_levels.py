"""The states of the expanded chain in which a server is free, reduced to what a wait needs of them.

With n busy, the state is an arrival phase and a state of the servers. Let U_n be the servers' state when an arrival
first raises the count to n + 1. With T, D and A the servers' blocks, S the moves of the arrival phase while nobody
joins, and s its rates of joining,

    -(S (+) T_n + D_n U_(n-1) (alpha x A_(n-1))) U_n = s x I.

The same matrix gives the mean time and the mean number of arrivals until then. So one pass upward, by block LU,
is enough. It starts where the counts become negligible, and there a completion is replaced at once.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks
from impatient.chains.queues.servers import Phases
from impatient.model import Queue
from impatient.model.numerics.floats import Array

# The rewards grow as 1 / P(all busy). They are rescaled on passing this.
_RESCALE_AT = 1e100
# The counts of busy servers are followed to this rarity beyond that of the tolerance.
_LEVEL_RARITY = 6
# More time than this share of the tolerance at the lowest count shows that lower ones matter.
# The rarity is then multiplied by the second figure.
_LOWEST_SHARE = 0.1
_DEEPER = 2


class Chain(NamedTuple):
    """A queue as the expansion sees it: the arrivals in their balanced basis, and the servers' blocks."""

    arrival: Phases
    blocks: ServerBlocks
    p_brings_work: float  # a service of length 0 takes no server


class FreeLevels(NamedTuple):
    """From each state with one server free, until the next wait begins. Rewards are in the unit exp(log_unit)."""

    entry: Array  # the servers' state as that wait begins
    time: Array
    arrivals: Array
    time_at_lowest: Array
    log_unit: float


def keep_mass(matrix: Array) -> Array:
    """Make a passage certain, in place: state 0 is probability, and the others carry none.

    Rounding would otherwise grow at every step that runs against the drift.
    """
    matrix[:, 0] = 0.0
    matrix[0, 0] = 1.0
    return matrix


def lowest_level(queue: Queue, rarity: float) -> int:
    """Return a number busy below which the states have about this rarity among those with a free server."""
    offered = queue.load * queue.servers * queue.stays(0)
    logs = np.append(0, np.cumsum(np.log(offered / np.arange(1, queue.servers))))
    # Bursts widen the Poisson law of the count by a factor of at most the gaps' scv.
    peakedness = max(queue.arrival.var / queue.arrival.mean**2, 1)
    return max(int(np.argmax(logs >= logs.max() - rarity * peakedness)) - 1, 0)


def reduce_free_levels(chain: Chain, joins: float, lowest: int) -> FreeLevels:
    """Pass from `lowest` busy up to all but one. An arrival takes a free server with probability `joins`."""
    alpha, arrival_moves, exits = chain.arrival
    blocks = chain.blocks
    phases = len(alpha)
    idle_moves = arrival_moves + (1 - joins) * np.outer(exits, alpha)
    same_phase = np.arange(phases)
    passage: Array = np.empty(0)
    log_unit = 0.0
    size = 0
    for busy in range(lowest, blocks.servers):
        moves = blocks.moves(busy)
        if len(moves) != size:
            size = len(moves)
            by_arrivals = -np.kron(idle_moves, np.eye(size))
            probability = np.eye(size, 1)
            per_state = np.column_stack([np.eye(phases, 1), exits, np.zeros(phases)])
            sources = np.hstack([np.kron(joins * exits[:, None], np.eye(size)), np.kron(per_state, probability)])
        matrix = by_arrivals.copy().reshape(phases, size, phases, size)
        right = sources.copy()
        if busy == lowest:
            if busy:
                moves = moves + blocks.completions(busy) @ blocks.admissions(busy - 1)
            right[0, -1] = 1.0
        else:
            below = blocks.completions(busy) @ passage.reshape(phases, -1, passage.shape[1])
            returns = below[..., :-3] @ blocks.admissions(busy - 1)
            matrix -= returns[:, :, None, :] * alpha[:, None]
            right[:, size:] = right[:, size:] * math.exp(-log_unit) + below[..., -3:].reshape(-1, 3)
        matrix[same_phase, :, same_phase, :] -= moves
        passage = keep_mass(np.linalg.solve(matrix.reshape(len(right), -1), right))
        if (largest := np.abs(passage[0, size:]).max()) > _RESCALE_AT:
            passage[:, size:] /= largest
            log_unit += math.log(largest)
    entry = passage[:, :size] @ blocks.admissions(blocks.servers - 1)
    time, arrivals, time_at_lowest = passage[:, size:].T
    return FreeLevels(entry, time, arrivals, time_at_lowest, log_unit)


class ReducedLevels:
    """The free levels from a lowest count that is lowered on demand."""

    def __init__(self, queue: Queue, chain: Chain, tol: float) -> None:
        self._queue = queue
        self._chain = chain
        self._tol = tol
        self._reduce(_LEVEL_RARITY - math.log(tol))

    def _reduce(self, rarity: float) -> None:
        self._rarity = rarity
        self._lowest = lowest_level(self._queue, rarity)
        self.levels = reduce_free_levels(self._chain, self._queue.stays(0) * self._chain.p_brings_work, self._lowest)

    @property
    def count(self) -> int:
        """The number of levels."""
        return self._queue.servers - self._lowest

    def is_too_shallow(self, lowest_share: float) -> bool:
        """Return whether lower levels matter to a solution that spends this share of the time at the lowest."""
        return self._lowest > 0 and lowest_share > _LOWEST_SHARE * self._tol

    def deepen(self) -> None:
        """Take in lower levels."""
        self._reduce(_DEEPER * self._rarity)
