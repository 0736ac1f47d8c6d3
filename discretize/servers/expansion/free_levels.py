"""The states of the expanded chain in which a server is free, reduced to what a wait needs of them.

With n busy, the state is an arrival phase and a state of the servers. Let U_n be what the arrival remembers, and the
servers' state, when an arrival first raises the count to n + 1. Let T, D and A be the servers' blocks, S the moves of
the arrival phase while nobody joins, s its rates of joining, and R its restarts. Then

    -(S (+) T_n + D_n U_(n-1) (R x A_(n-1))) U_n = s x I.

The same matrix gives the mean time and the mean number of arrivals until then. So one pass upward, by block LU,
is enough. It starts where the counts become negligible, and there a completion is replaced at once.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.arrivals import ArrivalBlocks
from impatient.chains.queues.expansion import ServerBlocks
from impatient.model import MAP, Queue
from impatient.model.numerics.floats import TINY, Array

# The rewards grow as 1 / P(all busy). They are rescaled on passing this.
_RESCALE_AT = 1e100
# The counts of busy servers are followed to this rarity beyond that of the tolerance.
_LEVEL_RARITY = 6
# More time than this share of the tolerance at the lowest count shows that lower ones matter.
# The rarity is then multiplied by the second figure.
_LOWEST_SHARE = 0.1
_DEEPER = 2


class Chain(NamedTuple):
    """A queue as the expansion sees it: the blocks of the arrivals and of the servers."""

    arrival: ArrivalBlocks
    blocks: ServerBlocks
    p_brings_work: float  # a service of length 0 takes no server


class FreeLevels(NamedTuple):
    """From each state with one server free, until the next wait begins. Rewards are in the unit exp(log_unit)."""

    entry: Array  # the arrival's memory and the servers' state as that wait begins
    time: Array
    arrivals: Array
    time_at_lowest: Array
    log_unit: float


def keep_mass(matrix: Array, from_mass: Array, to_mass: Array) -> Array:
    """Return a passage made certain. Its rows and its columns are arrival phases, each with the servers' states.

    State 0 of the servers is probability, and the others carry none. The masses are those of the phases. Rounding
    would otherwise grow at every step that runs against the drift.
    """
    blocks = np.array(matrix).reshape(len(from_mass), -1, len(to_mass), matrix.shape[1] // len(to_mass))
    probabilities = blocks[..., 0]
    missing = -(probabilities @ to_mass)
    missing[:, 0] += from_mass
    if not to_mass[1:].any():
        probabilities[..., 0] += missing
        return blocks.reshape(matrix.shape)
    # Each phase gets its share of the correction, so that a rare change of phase keeps its digits.
    shares = np.abs(probabilities[:, :1]) + TINY
    probabilities += missing[..., None] * shares / shares.sum(axis=2, keepdims=True)
    return blocks.reshape(matrix.shape)


def after_admission(passage: Array, admissions: Array) -> Array:
    """Return a passage that ends with an arrival, followed by the start of that customer's service."""
    return (passage.reshape(-1, len(admissions)) @ admissions).reshape(*passage.shape[:-1], -1)


def restarted(passage: Array, arrival: ArrivalBlocks) -> Array:
    """Return a passage into memories and states of the servers, as one into arrival phases and those states."""
    by_memory = passage.reshape(len(passage), arrival.memories, -1)
    return np.einsum("imk,mp->ipk", by_memory, arrival.restarts).reshape(len(passage), -1)


def lowest_level(queue: Queue, rarity: float) -> int:
    """Return a number busy below which the states have about this rarity among those with a free server."""
    arrival = queue.arrival
    rate = arrival.state_rates.min() if isinstance(arrival, MAP) else queue.arrival_rate
    offered = rate * queue.service.mean * queue.stays(0)
    if not offered:
        return 0
    logs = np.append(0, np.cumsum(np.log(offered / np.arange(1, queue.servers))))
    # Uneven gaps widen the Poisson law of the count by a factor of at most their scv.
    peakedness = 1 if arrival.dependence else max(arrival.var / arrival.mean**2, 1)
    return max(int(np.argmax(logs >= logs.max() - rarity * peakedness)) - 1, 0)


def reduce_free_levels(chain: Chain, joins: float, lowest: int) -> FreeLevels:
    """Pass from `lowest` busy up to all but one. An arrival takes a free server with probability `joins`."""
    arrival = chain.arrival
    blocks = chain.blocks
    phases = arrival.phases
    same_phase = np.arange(phases)
    each_memory = np.ones(arrival.memories)
    passage: Array = np.empty(0)
    rewards: Array = np.empty(0)
    log_unit = 0.0
    size = 0
    for busy in range(lowest, blocks.servers):
        moves = blocks.moves(busy)
        if len(moves) != size:
            size = len(moves)
            by_arrivals = -np.kron(arrival.without_joining(joins), np.eye(size))
            joining = np.kron(joins * arrival.exits, np.eye(size))
            reward_rates = np.kron(np.column_stack([arrival.mass, arrival.rates, arrival.mass]), np.eye(size, 1))
        if busy == lowest:
            matrix = by_arrivals.copy()
            gains = reward_rates
            if busy:
                moves = moves + blocks.completions(busy) @ blocks.admissions(busy - 1)
        else:
            completions = blocks.completions(busy)
            returns = (completions @ passage.reshape(phases, -1, passage.shape[1])).reshape(phases * size, -1)
            matrix = by_arrivals - restarted(after_admission(returns, blocks.admissions(busy - 1)), arrival)
            gains = (completions @ rewards.reshape(phases, -1, 3)).reshape(-1, 3)
            gains[:, :2] += reward_rates[:, :2] * math.exp(-log_unit)
        matrix.reshape(phases, size, phases, size)[same_phase, :, same_phase, :] -= moves
        solution = np.linalg.solve(matrix, np.hstack([joining, gains]))
        passage = keep_mass(solution[:, :-3], arrival.mass, each_memory)
        rewards = solution[:, -3:]
        if (largest := np.abs(rewards).max()) > _RESCALE_AT:
            rewards = rewards / largest
            log_unit += math.log(largest)
    time, arrivals, time_at_lowest = rewards.T
    entry = after_admission(passage, blocks.admissions(blocks.servers - 1))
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
