"""Independent copies of a queue, advanced together by one customer per step."""

import math
from typing import NamedTuple

import numpy as np

from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of
from impatient.model.rules import RULES


class Customers(NamedTuple):
    """What happened to each customer, as arrays of shape (steps, lanes)."""

    offered: Array
    left: Array  # the offered wait just after the arrival
    waited: Array
    served: Array
    work: Array
    gaps: Array  # the time until the next arrival


class Lanes:
    """Copies of a queue that start empty."""

    def __init__(self, queue: Queue, count: int, rng: np.random.Generator) -> None:
        self.queue, self.rng, c = queue, rng, queue.servers
        self.slack = 1e-9 * min(queue.service.mean, queue.arrival.mean)
        # The time until each server is free. Many servers form groups, so finding the first takes sqrt(c).
        groups = 1 if c <= 128 else math.isqrt(c)
        self.free = np.full((count, groups, -(-c // groups)), np.inf)
        self.free.reshape(count, -1)[:, :c] = 0

    def __len__(self) -> int:
        return len(self.free)

    def multiply(self, times: int) -> None:
        """Replace each lane by several copies, which part ways from here."""
        self.free = np.repeat(self.free, times, axis=0)

    def advance(self, steps: int) -> Customers:
        """Send `steps` customers to every lane."""
        queue, shape = self.queue, (steps, len(self))
        gaps, services, patience = (
            law.sample(shape, self.rng) for law in (queue.arrival, queue.service, queue.patience_law)
        )
        offered, served, work = np.empty(shape), np.empty(shape, dtype=bool), np.empty(shape)
        run = self._one_server if queue.servers == 1 else self._many_servers
        left = run(gaps, services, patience, offered, served, work)
        offered *= offered > self.slack
        waited = np.minimum(offered, patience) if rule_of(queue).waits_in_vain else offered * served
        return Customers(offered, left, waited, served, work, gaps)

    def _one_server(
        self, gaps: Array, services: Array, patience: Array, offered: Array, served: Array, work: Array
    ) -> Array:
        rule, ties, w = self.queue.rule, self.queue.ties, self.free[:, 0, 0]
        for n in range(len(gaps)):
            offered[n] = w
            served[n], work[n] = RULES[rule].outcome(w, services[n], patience[n], ties, self.slack)
            w += work[n]
            w -= gaps[n]
            np.maximum(w, 0, out=w)
        return offered + work

    def _many_servers(
        self, gaps: Array, services: Array, patience: Array, offered: Array, served: Array, work: Array
    ) -> Array:
        rule, ties, lanes = self.queue.rule, self.queue.ties, np.arange(len(self))
        clocks, earliest = (
            np.vstack([np.zeros(len(self)), np.cumsum(gaps, axis=0)]),
            np.empty((len(gaps) + 1, len(self))),
        )
        firsts, grouped, row = self.free.min(axis=2), self.free.shape[1] > 1, self.free[:, 0]
        for n in range(len(gaps)):
            if grouped:
                group = firsts.argmin(axis=1)
                row = self.free[lanes, group]
            server = row.argmin(axis=1)
            earliest[n] = first = row[lanes, server]
            offered[n] = w = np.maximum(first - clocks[n], 0)
            served[n], work[n] = RULES[rule].outcome(w, services[n], patience[n], ties, self.slack)
            row[lanes, server] = done = clocks[n] + w + work[n]
            if grouped:
                self.free[lanes, group, server], firsts[lanes, group] = done, row.min(axis=1)
        earliest[-1] = self.free.min(axis=(1, 2))
        self.free -= clocks[-1][:, None, None]
        return np.maximum(earliest[1:] - clocks[:-1], 0)
