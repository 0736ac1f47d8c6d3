"""Independent copies of a queue, advanced together by one customer per step.

The state of a copy is the time until each server is free, as in the recursion of Kiefer and Wolfowitz.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from impatient.model import Queue
from impatient.model.numerics.floats import Array, ceil_divide
from impatient.model.queue import path_slack, rule_of

# These were set by trial; the simulation row of benchmarks/single_server.py shows a change.
# More servers than this form groups, so that finding the first to be free takes sqrt(c) steps.
_MAX_UNGROUPED = 128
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
    free_in : ndarray, shape (replications, groups, servers in a group)
        The time until each server is free; inf for the places that fill up the last group.
    """

    def __init__(self, queue: Queue, count: int, rng: np.random.Generator) -> None:
        self.queue = queue
        self.rng = rng
        self._outcome = partial(rule_of(queue).outcome, ties=queue.ties, slack=path_slack(queue))
        groups = 1 if queue.servers <= _MAX_UNGROUPED else math.isqrt(queue.servers)
        self.free_in = np.full((count, groups, ceil_divide(queue.servers, groups)), np.inf)
        self.free_in.reshape(count, -1)[:, : queue.servers] = 0

    def __len__(self) -> int:
        return len(self.free_in)

    def multiply(self, times: int) -> None:
        """Replace each replication by several copies, which part ways from here."""
        self.free_in = np.repeat(self.free_in, times, axis=0)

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
        batch = _Batch(
            gaps=queue.arrival.sample(shape, self.rng),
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
        return Customers(offered, left, waited, batch.served, batch.work, batch.gaps)

    def _one_server(self, batch: _Batch) -> Array:
        gaps, services, patience, offered, served, work = batch
        w = self.free_in[:, 0, 0]
        for n in range(len(gaps)):
            offered[n] = w
            served[n], work[n] = self._outcome(w, services[n], patience[n])
            w += work[n]
            w -= gaps[n]
            np.maximum(w, 0, out=w)
        return offered + work

    def _many_servers(self, batch: _Batch) -> Array:
        gaps, services, patience, offered, served, work = batch
        everybody = np.arange(len(self))
        # Within a batch the times count from its start, so that only one server changes in a step.
        clocks = np.vstack([np.zeros(len(self)), np.cumsum(gaps, axis=0)])
        earliest = np.empty(clocks.shape)
        is_grouped = self.free_in.shape[1] > 1
        earliest_in_group = self.free_in.min(axis=2)
        candidates = self.free_in[:, 0]
        for n in range(len(gaps)):
            if is_grouped:
                group = earliest_in_group.argmin(axis=1)
                candidates = self.free_in[everybody, group]
            server = candidates.argmin(axis=1)
            earliest[n] = candidates[everybody, server]
            offered[n] = np.maximum(earliest[n] - clocks[n], 0)
            served[n], work[n] = self._outcome(offered[n], services[n], patience[n])
            done = clocks[n] + offered[n] + work[n]
            candidates[everybody, server] = done
            if is_grouped:
                self.free_in[everybody, group, server] = done
                earliest_in_group[everybody, group] = candidates.min(axis=1)
        earliest[-1] = self.free_in.min(axis=(1, 2))
        self.free_in -= clocks[-1][:, None, None]
        return np.maximum(earliest[1:] - clocks[:-1], 0)
