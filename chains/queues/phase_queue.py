"""The continuous-time chain of the MAP/PH/c+PH queue with a finite waiting room.

A state holds the list of the waiting customers' patience phases, the servers' phase counts and the arrival
phase. The states with a free server come first. The generator is a sum of Kronecker products in that order.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import generator_of, kron, row_sums
from impatient.chains.queues.arrivals import ArrivalBlocks, arrival_blocks
from impatient.chains.queues.servers import Phases, count_states, require_phases, server_states
from impatient.chains.queues.waiting_room import count_lists, waiting_room
from impatient.model import Exponential, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive
from impatient.model.queue import may_give_up, room_of
from impatient.model.rules import WAIT
from impatient.model.scope import BURSTS, WITH_ROOM, Scope
from impatient.model.steady_state import require_stable

PHASE_CHAIN_SCOPE = Scope((*WITH_ROOM, BURSTS), (WAIT,))
MAX_STATES = 2_000_000
# A room that fewer arrivals find full stands for an unlimited one: the difference is rounding.
_NEVER_FULL = 1e-14
_NEVER_LEAVES = Phases(np.ones(1), np.zeros((1, 1)), np.zeros(1))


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


def _require_small(queue: Queue, arrival: ArrivalBlocks, patience: Phases, room: int) -> None:
    k = len(patience.alpha)
    service_phases = len(require_phases("service", queue.service).alpha)
    some_free = count_states(service_phases + 1, queue.servers - 1)
    all_busy = count_states(service_phases, queue.servers) * count_lists(k, room)
    size = arrival.phases * (some_free + all_busy)
    if size > MAX_STATES:
        raise OutOfReachError(
            f"room={room} with {k} patience phases needs at least 1e{math.log10(size):.0f} states, past the limit of "
            f"{MAX_STATES:,}; use a smaller room, or solve() for an unlimited one"
        )


def _build(queue: Queue, room: int) -> PhaseChain:
    arrival = arrival_blocks(queue.arrival)
    patience = require_phases("patience", queue.patience_law) if may_give_up(queue) else _NEVER_LEAVES
    _require_small(queue, arrival, patience, room)
    servers = server_states(queue.service, queue.servers)
    lists = waiting_room(patience, room)
    free = servers.with_busy(0, queue.servers - 1)
    full = servers.with_busy(queue.servers, queue.servers)
    same_list = sparse.eye_array(len(lists.length))
    same_servers = sparse.eye_array(full.stop - full.start)
    empty_list = sparse.eye_array(1, len(lists.length))

    handover = servers.completions[full] @ servers.admissions[:, full]
    while_full = (
        kron(same_list, servers.moves[full, full])
        + kron(lists.age + lists.give_up, same_servers)
        + kron(lists.advance, handover)
    )
    while_free = (servers.moves + servers.completions)[free, free]
    freed = kron(empty_list.T, servers.completions[full, free])
    between_arrivals = sparse.block_array([[while_free, None], [freed, while_full]])

    blocked = sparse.diags_array(np.where(lists.length == room, 1.0, 0.0))
    admitted = [servers.admissions[free, free], kron(empty_list, servers.admissions[free, full])]
    on_arrival = sparse.block_array([admitted, [None, kron(lists.join + blocked, same_servers)]])

    size = between_arrivals.shape[0]
    rates = (
        kron(between_arrivals, sparse.eye_array(arrival.phases))
        + kron(sparse.eye_array(size), arrival.hidden)
        + kron(on_arrival, arrival.arrivals)
    )

    def per_state(when_free: Array, per_list: Array) -> Array:
        when_full = np.repeat(per_list, same_servers.shape[0])
        return np.repeat(np.concatenate([when_free, when_full]), arrival.phases)

    nobody = np.zeros_like(servers.busy[free])
    return PhaseChain(
        MarkovChain.from_generator(generator_of(rates)),
        queue,
        room,
        busy=per_state(servers.busy[free], np.full(len(lists.length), queue.servers)),
        waiting=per_state(nobody, lists.length),
        _arrival_rates=np.tile(arrival.rates, size),
        _abandonment_rates=per_state(nobody, row_sums(lists.give_up)),
    )


def phase_chain(queue: Queue, room: int | None = None) -> PhaseChain:
    """Return the exact chain of a queue whose laws are all of phase type.

    Parameters
    ----------
    queue : Queue
        With the ``wait`` rule, any number of servers, and a phase-type patience or none.
        The arrivals may be an `MMPP` or a `MAP`.
    room : int, optional
        The number of waiting places. With k patience phases the chain grows as k^room. The default is
        the queue's own. If that is unlimited, the room is doubled until fewer than 1e-14 of the arrivals find it full.

    Raises
    ------
    InputError
        If a law is not of phase type, or if the chain would have more than 2,000,000 states.
    """
    PHASE_CHAIN_SCOPE.require(queue, "phase_chain")
    if (room := room_of(queue, room)) is not None:
        return _build(queue, room)
    require_stable(queue)
    model = _build(queue, 2)
    while model.p_full > _NEVER_FULL:
        model = _build(queue, 2 * model.room)
    return model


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
    arrival = Exponential(rate=arrival_rate)
    service = Exponential(rate=service_rate)
    patience = Exponential(rate=patience_rate) if positive("patience_rate", patience_rate, "rate", zero=True) else None
    return phase_chain(Queue(arrival, service, patience, servers), room)
