"""The continuous-time chain of the PH/PH/c+PH queue with a finite waiting room.

A state holds the arrival phase, the servers' phase counts, and the patience phases of those
waiting as an ordered list. Counts per phase would not do: under FIFO the order matters.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import generator_of, row_sums
from impatient.chains.queues.servers import count_states, require_phases, server_states
from impatient.model import Exponential, Queue
from impatient.model.errors import InputError, OutOfReachError
from impatient.model.quantities import Array, positive, whole
from impatient.model.queue import require_queue, require_stable

__all__ = ["PhaseChain", "erlang_a", "phase_chain"]

MAX_STATES = 2_000_000


@dataclass(frozen=True, eq=False)
class PhaseChain:
    """A queue with a finite waiting room, as a chain. Its measures are computed on first use.

    Attributes
    ----------
    chain : MarkovChain
    queue : Queue
    room : int
        The number of waiting places.
    busy, waiting : ndarray
        The number of busy servers and of waiting customers in each state.
    """

    chain: MarkovChain
    queue: Queue
    room: int
    busy: Array
    waiting: Array
    _arrival_rates: Array
    _abandonment_rates: Array

    def __repr__(self) -> str:
        return f"<PhaseChain: {self.queue}, room={self.room}, {len(self.chain):,} states>"

    def stationary(self) -> Array:
        """Return the stationary vector of the chain."""
        return self.chain.stationary()

    @cached_property
    def _seen(self) -> Array:
        flow = self.stationary() * self._arrival_rates
        return flow / flow.sum()

    @property
    def p_full(self) -> float:
        """The share of arrivals that find every server busy and the room full."""
        return float(self._seen[(self.busy == self.queue.servers) & (self.waiting == self.room)].sum())

    @property
    def p_abandon(self) -> float:
        """The share of arrivals that join the queue and give up."""
        return float(self.stationary() @ self._abandonment_rates / self.queue.arrival_rate)

    @property
    def loss_probability(self) -> float:
        """The share of arrivals that are turned away or give up."""
        return self.p_full + self.p_abandon

    @property
    def p_no_wait(self) -> float:
        """The share of arrivals that find a free server."""
        return float(self._seen[self.busy < self.queue.servers].sum())

    @property
    def queue_length_law(self) -> Array:
        """The share of time with 0, 1, ..., `room` customers waiting."""
        return np.bincount(self.waiting, self.stationary())

    @property
    def mean_queue_length(self) -> float:
        """The time average of the number waiting."""
        return float(self.stationary() @ self.waiting)

    @property
    def mean_wait(self) -> float:
        """The mean time spent waiting, over all arrivals."""
        return self.mean_queue_length / self.queue.arrival_rate

    @property
    def utilization(self) -> float:
        """The share of server time that is busy."""
        return float(self.stationary() @ self.busy / self.queue.servers)


def _room(alpha: Array, rates: Array, exits: Array, room: int) -> tuple[Any, ...]:
    """Return each list's length, and the matrices for ageing, giving up, joining and leaving the head."""
    k = len(alpha)
    sizes = k ** np.arange(room + 1)
    starts = np.append(0, np.cumsum(sizes))
    length = np.repeat(np.arange(room + 1), sizes)
    code = np.arange(len(length)) - starts[length]  # base-k digits; the last is the newest customer

    def matrix(rows: Array, columns: Array, data: Array) -> sparse.csr_array:
        return sparse.csr_array((data, (rows, columns)), shape=(len(length),) * 2)

    held, spare = np.flatnonzero(length > 0), np.flatnonzero(length < room)
    head = matrix(held, starts[length[held] - 1] + code[held] % sizes[length[held] - 1], np.ones(len(held)))
    join = sum(
        matrix(spare, starts[length[spare] + 1] + code[spare] * k + j, np.full(len(spare), alpha[j])) for j in range(k)
    )
    if k == 1:
        return length, 0 * head, sparse.diags_array(length * exits[0]) @ head, join, head
    age = give_up = 0 * head
    for place in range(room):
        rows, unit = np.flatnonzero(length > place), k**place
        phase = code[rows] // unit % k
        without = code[rows] // (unit * k) * unit + code[rows] % unit
        give_up = give_up + matrix(rows, starts[length[rows] - 1] + without, exits[phase])
        for j in range(k):
            age = age + matrix(rows, rows + (j - phase) * unit, np.where(phase == j, 0, rates[phase, j]))
    return length, age, give_up, join, head


def phase_chain(queue: Queue, room: int | None = None) -> PhaseChain:
    """Return the exact chain of a queue whose laws are all of phase type.

    Parameters
    ----------
    queue : Queue
        With the ``wait`` rule, any number of servers, and a phase-type patience or none.
    room : int, optional
        The number of waiting places. With k patience phases the chain grows as k^room. If it is
        left out, the room is doubled until fewer than 1e-14 of the arrivals find it full.

    Raises
    ------
    InputError
        If a law is not of phase type, or if the chain would have more than 2,000,000 states.
    """
    require_queue(queue)
    if queue.rule != "wait":
        raise InputError(f"phase_chain needs rule='wait', not rule={queue.rule!r}")
    if room is None:
        require_stable(queue)
        model = phase_chain(queue, 2)
        while model.p_full > 1e-14:
            model = phase_chain(queue, 2 * model.room)
        return model
    room, c = whole("room", room, 0), queue.servers
    restart, arrival, arrives = require_phases("arrival", queue.arrival)
    patient = queue.limit.p_infinite == 1
    patience = (np.ones(1), np.zeros((1, 1)), np.zeros(1)) if patient else require_phases("patience", queue.limit)
    k, phases = len(patience[0]), len(require_phases("service", queue.service)[0])
    lists = room + 1 if k == 1 else (k ** (min(room, 64) + 1) - 1) // (k - 1)
    size = len(restart) * (count_states(phases + 1, c - 1) + count_states(phases, c) * lists)
    if size > MAX_STATES:
        raise OutOfReachError(
            f"room={room} with {k} patience phases needs at least 1e{math.log10(size):.0f} states, past the limit of "
            f"{MAX_STATES:,}; use a smaller room, or solve() for an unlimited one"
        )
    servers = server_states(queue.service, c)
    length, age, give_up, join, head = _room(patience[0], patience[1], patience[2], room)
    free, full = slice(int((servers.busy < c).sum())), slice(int((servers.busy < c).sum()), None)
    empty, same = sparse.eye_array(1, lists), sparse.eye_array(int((servers.busy == c).sum()))

    def kron(first: Array, second: Array) -> sparse.csr_array:
        return sparse.kron(first, second, format="csr")

    handover = servers.completions[full] @ servers.admissions[:, full]
    all_busy = (
        kron(sparse.eye_array(lists), servers.moves[full, full]) + kron(age + give_up, same) + kron(head, handover)
    )
    freed = kron(empty.T, servers.completions[full, free])
    between = sparse.block_array([[(servers.moves + servers.completions)[free, free], None], [freed, all_busy]])
    joined = kron(join + sparse.diags_array((length == room).astype(float)), same)
    admitted = [servers.admissions[free, free], kron(empty, servers.admissions[free, full])]
    on_arrival = sparse.block_array([admitted, [None, joined]])
    rates = (
        kron(between, sparse.eye_array(len(restart)))
        + kron(sparse.eye_array(between.shape[0]), arrival)
        + kron(on_arrival, np.outer(arrives, restart))
    )

    def per_state(when_free: Array, per_list: Array) -> Array:
        return np.repeat(np.concatenate([when_free, np.repeat(per_list, same.shape[0])]), len(restart))

    nobody = 0 * servers.busy[free]
    return PhaseChain(
        MarkovChain.from_generator(generator_of(rates)),
        queue,
        room,
        per_state(servers.busy[free], np.full(lists, c)),
        per_state(nobody, length),
        np.tile(arrives, between.shape[0]),
        per_state(nobody, row_sums(give_up)),
    )


def erlang_a(
    *, arrival_rate: float, service_rate: float, patience_rate: float, servers: int = 1, room: int | None = None
) -> PhaseChain:
    """Return the birth-death chain of M/M/c+M, the one-phase case of `phase_chain`.

    Parameters
    ----------
    arrival_rate, service_rate : float
        Lambda, and mu for one server.
    patience_rate : float
        Theta, one over the mean patience; 0 gives Erlang C.
    servers : int
        The number of servers.
    room : int, optional
        The number of waiting places; unlimited by default, and 0 gives Erlang B.
    """
    arrival, service = Exponential(rate=arrival_rate), Exponential(rate=service_rate)
    patience = Exponential(rate=patience_rate) if positive("patience_rate", patience_rate, "rate", zero=True) else None
    return phase_chain(Queue(arrival, service, patience, servers), room)
