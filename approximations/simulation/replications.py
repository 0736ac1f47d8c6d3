"""Independent copies of a queue, advanced together by one customer per step.

The state of a copy is the time until each server is free, as in the recursion of Kiefer and Wolfowitz.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.arrivals import first_states, next_gaps
from impatient.approximations.simulation.soonest import Soonest
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import path_slack, rule_of

# These were set by trial; the simulation row of benchmarks/single_server.py shows a change.
# Each replication is copied up to this many times. More would outgrow the cache and gain no speed.
_MAX_COPIES_ONE_SERVER = 128
_MAX_COPIES_MANY_SERVERS = 16
# Customers are drawn this many at a time, which fits the cache, and for at least this many steps.
_CHUNK = 2**16
_LEAST_STEPS = 8


class Customers(NamedTuple):
    """What happened to each customer, as arrays of shape (steps, replications)."""

    offered: Array
    left: Array  # the offered wait just after the arrival
    waited: Array
    served: Array
    work: Array
    gaps: Array  # the time until the next arrival
    blocked: Array  # these were offered no wait, and `offered` is what it would have been
    returns: Array  # is lost, and will return
    returning: Array  # the number who will return


class _Batch(NamedTuple):
    """The draws for some steps, and the arrays that their outcomes fill."""

    gaps: Array
    services: Array
    patience: Array
    offered: Array
    served: Array
    work: Array


class Replications:
    """Copies of a queue that start empty.

    Attributes
    ----------
    free_in : ndarray, shape (replications, servers)
        The time until each server is free.
    """

    def __init__(self, queue: Queue, count: int, rng: np.random.Generator) -> None:
        self.queue = queue
        self.rng = rng
        self._outcome = partial(rule_of(queue).outcome, ties=queue.ties, slack=path_slack(queue))
        self.free_in = np.zeros((count, queue.servers))
        self._arrival_states = first_states(queue.arrival, count, rng)[:, None]

    def __len__(self) -> int:
        return len(self.free_in)

    @property
    def most_copies(self) -> int:
        """How often each replication may be copied."""
        return _MAX_COPIES_ONE_SERVER if self.queue.servers == 1 else _MAX_COPIES_MANY_SERVERS

    def state(self) -> list[Array]:
        """Return a copy of the state, as arrays with a row for each replication."""
        return [self.free_in.copy(), self._arrival_states.copy()]

    def _set_state(self, state: list[Array]) -> None:
        self.free_in, self._arrival_states = state

    def restore(self, chosen: Array, earlier: list[Array]) -> None:
        """Put some replications back in an earlier state."""
        self._set_state([np.where(chosen[:, None], old, new) for old, new in zip(earlier, self.state())])

    def multiply(self, times: int) -> None:
        """Replace each replication by several copies, which part ways from here."""
        self._set_state([np.repeat(array, times, axis=0) for array in self.state()])

    def run(self, steps: int) -> Iterator[Customers]:
        """Send `steps` customers to every replication, a chunk at a time."""
        size = max(_CHUNK // len(self), _LEAST_STEPS)
        for done in range(0, steps, size):
            yield self._advance(min(size, steps - done))

    def skip(self, steps: int) -> None:
        """Do the same without looking at them."""
        for _ in self.run(steps):
            pass

    def _advance(self, steps: int) -> Customers:
        queue = self.queue
        shape = (steps, len(self))
        gaps, states = next_gaps(queue.arrival, self._arrival_states[:, 0], steps, self.rng)
        self._arrival_states = states[-1][:, None]
        batch = _Batch(
            gaps=gaps,
            services=queue.service.sample(shape, self.rng),
            patience=queue.patience_law.sample(shape, self.rng),
            offered=np.empty(shape),
            served=np.empty(shape, dtype=bool),
            work=np.empty(shape),
        )
        left = self._one_server(batch) if queue.servers == 1 else self._many_servers(batch)
        offered = batch.offered
        # Multiplying by a mask is several times quicker than assigning through one.
        offered *= offered > path_slack(queue)
        waited = rule_of(queue).time_waited(offered, batch.patience, batch.served)
        nobody = np.broadcast_to(False, shape)
        return Customers(offered, left, waited, batch.served, batch.work, batch.gaps, nobody, nobody, nobody)

    def _one_server(self, batch: _Batch) -> Array:
        gaps, services, patience, offered, served, work = batch
        w = self.free_in[:, 0]
        for n in range(len(gaps)):
            offered[n] = w
            served[n], work[n] = self._outcome(w, services[n], patience[n])
            w += work[n]
            w -= gaps[n]
            np.maximum(w, 0, out=w)
        return offered + work

    def _many_servers(self, batch: _Batch) -> Array:
        gaps, services, patience, offered, served, work = batch

        # Within a batch the times count from its start, so that only one server changes in a step.
        clocks = np.vstack([np.zeros(len(self)), np.cumsum(gaps, axis=0)])
        earliest = np.empty(clocks.shape)
        servers = Soonest(self.free_in)
        for n in range(len(gaps)):
            server, earliest[n] = servers.first()
            offered[n] = np.maximum(earliest[n] - clocks[n], 0)
            served[n], work[n] = self._outcome(offered[n], services[n], patience[n])
            servers.put(server, clocks[n] + offered[n] + work[n])
        _, earliest[-1] = servers.first()
        np.subtract(servers.times, clocks[-1][:, None], out=self.free_in)
        return np.maximum(earliest[1:] - clocks[:-1], 0)
