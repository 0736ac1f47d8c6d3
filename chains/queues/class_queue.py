"""The continuous-time chain of M/M/c+M with classes of customers, priorities and a finite waiting room.

A state holds the number of servers busy with each class, and the waiting customers of each of the `lines`. The states
with a free server come first. A service of class j ends at rate b_j mu_j, and the server then takes the oldest customer
of the first line that has one. Arrivals are Poisson, so they see the stationary law, and by Little's law

    mean wait of class k = Lq_k / lambda_k,        loss of class k = P(room full) + theta_k Lq_k / lambda_k.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import generator_of, kron
from impatient.chains.queues.lines import SharedRoom, WaitingLine, count_rooms
from impatient.chains.queues.servers import CountVectors, count_states
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import TINY, Array
from impatient.model.queue import class_laws, room_of
from impatient.model.rules import WAIT
from impatient.model.scope import WITH_ROOM, Scope
from impatient.model.steady_state import require_stable

CLASS_CHAIN_SCOPE = Scope((*WITH_ROOM, "classes"), (WAIT,))
# These chains have many dimensions, and a larger one takes minutes to solve.
MAX_CLASS_STATES = 500_000
# A room that fewer arrivals find full stands for an unlimited one. It is above the rounding of an iterative solve.
_NEVER_FULL = 1e-13
# Each room that is tried has about this many times the states of the last at most, so the last try dominates the work.
_GROWTH = 4


class _ClassRates(NamedTuple):
    """The rates of each class, and the indices of the classes in each line."""

    arrival: Array
    service: Array
    patience: Array
    lines: list[list[int]]


class ChainMeasures(NamedTuple):
    """The measures of one class in a `ClassChain`. Shares are of that class's arrivals.

    Attributes
    ----------
    loss_probability, blocking_probability, p_no_wait : float
        The shares that are turned away or give up, that are turned away, and that find a free server.
    mean_wait, mean_queue_length, throughput : float
    utilization : float
        The class's part of the servers' time.
    """

    loss_probability: float
    blocking_probability: float
    p_no_wait: float
    mean_wait: float
    mean_queue_length: float
    throughput: float
    utilization: float


@dataclass(frozen=True, eq=False)
class ClassChain:
    """A queue with classes and a finite waiting room, as a chain. Its measures are computed on first use.

    Attributes
    ----------
    chain : MarkovChain
        A state's label is ``(busy, lines)``. The first holds the servers busy with each class. The second holds the
        number waiting in each line, from the first priority; or, if the line's classes differ in patience, their names
        from the oldest customer to the newest. Classes of equal patience go by the first one's name there.
    queue : Queue
    room : int
        The number of waiting places, which all classes share.
    busy, waiting : ndarray
        The number of busy servers and of waiting customers, with a row for each state and a column for each class.
        For classes that share a line and a patience, `waiting` is the mean given the state.
    """

    chain: MarkovChain
    queue: Queue
    room: int
    busy: Array
    waiting: Array
    _rates: _ClassRates
    _lengths: Array

    def __repr__(self) -> str:
        return f"<ClassChain: {self.queue}, room={self.room}, {len(self.chain):,} states>"

    def stationary(self) -> Array:
        """Return the stationary vector of the chain."""
        return self.chain.stationary()

    @cached_property
    def _has_free_server(self) -> Array:
        return self.busy.sum(axis=1) < self.queue.servers

    def _measures(self, members: list[int]) -> ChainMeasures:
        busy = self.stationary() @ self.busy[:, members]
        waiting = self.stationary() @ self.waiting[:, members]
        rate = self._rates.arrival[members].sum()
        return ChainMeasures(
            loss_probability=self.p_full + float(waiting @ self._rates.patience[members] / rate),
            blocking_probability=self.p_full,
            p_no_wait=float(self.stationary()[self._has_free_server].sum()),
            mean_wait=float(waiting.sum() / rate),
            mean_queue_length=float(waiting.sum()),
            throughput=float(busy @ self._rates.service[members]),
            utilization=float(busy.sum() / self.queue.servers),
        )

    @cached_property
    def _overall(self) -> ChainMeasures:
        return self._measures(list(range(self.busy.shape[1])))

    @cached_property
    def classes(self) -> Mapping[str, ChainMeasures]:
        """The measures of each class, by name."""
        return {name: self._measures([index]) for index, name in enumerate(self.queue.classes or ())}

    @cached_property
    def p_full(self) -> float:
        """The share of arrivals, of any class, that find every server busy and the room full."""
        return float(self.stationary()[~self._has_free_server & (self._lengths == self.room)].sum())

    @property
    def blocking_probability(self) -> float:
        """The share of arrivals that are turned away, which is `p_full`."""
        return self.p_full

    @property
    def loss_probability(self) -> float:
        """The share of arrivals that are turned away or give up."""
        return self._overall.loss_probability

    @property
    def p_no_wait(self) -> float:
        """The share of arrivals that find a free server."""
        return self._overall.p_no_wait

    @property
    def queue_length_law(self) -> Array:
        """The share of time with 0, 1, ..., `room` customers waiting."""
        return np.bincount(self._lengths, self.stationary())

    @property
    def mean_queue_length(self) -> float:
        """The time average of the number waiting."""
        return self._overall.mean_queue_length

    @property
    def mean_wait(self) -> float:
        """The mean time spent waiting, over all arrivals."""
        return self._overall.mean_wait

    @property
    def throughput(self) -> float:
        """The services that end per unit of time."""
        return self._overall.throughput

    @property
    def utilization(self) -> float:
        """The share of server time that is busy."""
        return self._overall.utilization


def _class_rates(queue: Queue) -> _ClassRates:
    """Return the rates of a queue's classes, refusing laws that are not exponential."""
    if queue.classes is None:
        raise InputError("class_chain needs a queue with classes; phase_chain builds the chain of one without")
    if not queue.arrival.is_exponential:
        raise InputError(f"class_chain needs Poisson arrivals, not arrival={brief(queue.arrival)}")
    names = list(queue.classes)
    laws = [class_laws(queue, name) for name in names]
    for name, own in zip(names, laws, strict=True):
        for role, law in own.items():
            if not law.is_exponential and law.p_infinite < 1:
                raise InputError(f"class_chain needs exponential laws, but class {name!r} has {role}={brief(law)}")
    return _ClassRates(
        arrival=np.array([each.share * queue.arrival_rate for each in queue.classes.values()]),
        service=np.array([1 / own["service"].mean for own in laws]),
        patience=np.array([1 / own["patience"].mean for own in laws]),
        lines=[[names.index(name) for name in line] for line in queue.classes.lines],
    )


def _kinds(rates: _ClassRates) -> list[int]:
    """Return the number of patience rates in each line."""
    return [len(set(rates.patience[members])) for members in rates.lines]


def _size(rates: _ClassRates, servers: int, room: int) -> int:
    classes = len(rates.arrival)
    return count_states(classes + 1, servers - 1) + count_states(classes, servers) * count_rooms(_kinds(rates), room)


def _too_large(rates: _ClassRates, what: str, advice: str) -> OutOfReachError:
    cause = ", as classes that share a line and differ in patience are kept in order" if max(_kinds(rates)) > 1 else ""
    return OutOfReachError(f"{what} needs more than the limit of {MAX_CLASS_STATES:,} states{cause}; {advice}")


def _while_full(rooms: SharedRoom, room: int, handovers: list[sparse.csr_array]) -> sparse.csr_array:
    """Return the rates among the states with no free server, given those at which a server passes to each class."""
    same_servers = sparse.eye_array(handovers[0].shape[0])
    is_first = np.ones(rooms.size, dtype=bool)
    terms = []
    for index, line in enumerate(rooms.lines):
        own = rooms.lists[:, index]
        joins = rooms.in_line(index, line.lists.join, line.rate * (rooms.totals < room))
        leaves = rooms.in_line(index, line.lists.give_up, np.ones(rooms.size))
        terms.append(kron(joins + leaves, same_servers))
        heads = line.heads()
        for member in line.members:
            advances = rooms.in_line(index, line.lists.advance, is_first * heads[own, member])
            terms.append(kron(advances, handovers[member]))
        is_first &= own == 0
    return sum(terms)


def _build(queue: Queue, rates: _ClassRates, room: int) -> ClassChain:
    classes = range(len(rates.arrival))
    servers = CountVectors(len(classes), queue.servers)
    has_free = servers.totals < queue.servers
    free = slice(0, np.count_nonzero(has_free))
    full = slice(free.stop, servers.size)
    endings = servers.counts * rates.service
    completions: sparse.csr_array = sum(servers.transfer(k, None, endings[:, k]) for k in classes)
    admissions = [servers.transfer(None, k, has_free.astype(float)) for k in classes]
    arrivals: sparse.csr_array = sum(
        rate * admission for rate, admission in zip(rates.arrival, admissions, strict=True)
    )
    handovers = [completions[full] @ admission[:, full] for admission in admissions]

    rooms = SharedRoom([WaitingLine(members, rates.arrival, rates.patience, room) for members in rates.lines], room)
    empty_room = sparse.eye_array(1, rooms.size)
    from_free = [(arrivals + completions)[free, free], kron(empty_room, arrivals[free, full])]
    from_full = [kron(empty_room.T, completions[full, free]), _while_full(rooms, room, handovers)]
    generator = generator_of(sparse.block_array([from_free, from_full]))

    # Each state's row among the servers' counts, and among the rooms.
    in_servers = np.append(np.arange(free.stop), np.tile(np.arange(full.start, full.stop), rooms.size))
    in_rooms = np.append(np.zeros(free.stop, dtype=int), np.repeat(np.arange(rooms.size), full.stop - full.start))
    busy_labels = list(map(tuple, servers.counts.tolist()))
    room_labels = rooms.labels(list(queue.classes or ()))
    labels = [(busy_labels[i], room_labels[j]) for i, j in zip(in_servers.tolist(), in_rooms.tolist(), strict=True)]
    chain = MarkovChain.from_generator(generator, labels)
    busy = servers.counts[in_servers]
    return ClassChain(chain, queue, room, busy, rooms.counts()[in_rooms], rates, rooms.totals[in_rooms])


def _least_room(rates: _ClassRates, servers: int) -> int:
    """Return a room that is needed for sure: that of Erlang-A with the quickest service and the shortest patience."""
    present = np.arange(1, servers + MAX_CLASS_STATES + 1)
    busy = np.minimum(present, servers)
    departures = busy * rates.service.max() + (present - busy) * rates.patience.max()
    log_weights = np.cumsum(np.log(rates.arrival.sum() / departures))
    log_full = log_weights - np.logaddexp(0, np.logaddexp.accumulate(log_weights))
    return 1 + int(np.count_nonzero(log_full[servers:] > math.log(_NEVER_FULL)))


def _next_room(model: ClassChain) -> int:
    """Return the room that would do if the tail went on falling as at its end, within the growth and the limit."""
    shorter, longest = np.maximum(model.queue_length_law[-2:], TINY)
    decay = min(longest / shorter, 1.0)
    p_full = model.p_full
    for room in itertools.count(model.room):
        is_enough = p_full < _NEVER_FULL or _size(model._rates, model.queue.servers, room) > _GROWTH * len(model.chain)
        if is_enough or _size(model._rates, model.queue.servers, room + 1) > MAX_CLASS_STATES:
            break
        p_full *= decay
    return room


def class_chain(queue: Queue, room: int | None = None) -> ClassChain:
    """Return the exact chain of a queue with classes whose laws are all exponential.

    Parameters
    ----------
    queue : Queue
        With classes of any priorities, Poisson arrivals, the ``wait`` rule and any number of servers. Each class has an
        exponential service, and an exponential patience or none.
    room : int, optional
        The number of waiting places, for all classes together. The chain grows as room^p with p priorities, and as
        k^room if one line has k different patiences. The default is the queue's own. If that is unlimited, the room
        is raised until fewer than 1e-13 of the arrivals find it full.

    Raises
    ------
    InputError
        If a law is not exponential, or if the chain would have more than 500,000 states.

    Examples
    --------
    >>> classes = {"gold": dict(share=0.25), "rest": dict(share=0.75, priority=2)}
    >>> model = class_chain(Queue("exp(rate=0.8)", "exp(mean=1)", classes=classes))
    >>> [round(each.mean_wait, 8) for each in model.classes.values()]
    [1.0, 5.0]
    """
    CLASS_CHAIN_SCOPE.require(queue, "class_chain")
    rates = _class_rates(queue)
    if _size(rates, queue.servers, 0) > MAX_CLASS_STATES:
        what = f"servers={queue.servers} with {len(rates.arrival)} classes"
        raise OutOfReachError(f"{what} needs more than the limit of {MAX_CLASS_STATES:,} states; use solve()")
    if (room := room_of(queue, room)) is not None:
        if _size(rates, queue.servers, room) > MAX_CLASS_STATES:
            raise _too_large(rates, f"room={room}", "use a smaller room, or solve() for an unlimited one")
        return _build(queue, rates, room)
    require_stable(queue)
    advice = "give a room and look at p_full, or use solve()"
    room = _least_room(rates, queue.servers)
    if _size(rates, queue.servers, room) > MAX_CLASS_STATES:
        raise _too_large(rates, f"a room that is never full, of {room:,} places or more,", advice)
    model = _build(queue, rates, room)
    while model.p_full > _NEVER_FULL:
        if (room := _next_room(model)) == model.room:
            raise _too_large(
                rates, f"{model.p_full:.1e} of the arrivals find room={room} full, and a larger one", advice
            )
        model = _build(queue, rates, room)
    return model
