"""The rates of the chain with retries.

Attempts come at the rate lambda + k nu. One that is blocked, or gives up, raises k with the probability p. A move that
would leave the window changes only the number that stays inside.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.matrices import generator_of
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import has_memoryless_patience, has_retries
from impatient.model.rules import WAIT
from impatient.model.scope import WITH_ROOM, Scope

RETRY_CHAIN_SCOPE = Scope((*WITH_ROOM, "retry_probability", "retry_delay"), (WAIT,))


def has_exponential_laws(queue: Queue) -> bool:
    """Return whether every law that plays a part is exponential."""
    delay = queue.retry_delay if has_retries(queue) else None
    others = (law for law in (queue.arrival, queue.service, delay) if law)
    return has_memoryless_patience(queue) and all(law.is_exponential for law in others)


class Rates(NamedTuple):
    """The parameters of the chain."""

    arrival: float
    service: float
    patience: float
    retry: float
    p_return: float
    servers: int
    capacity: float  # the most present; it may be inf

    @classmethod
    def of(cls, queue: Queue) -> "Rates":
        """Return those of a queue with exponential laws."""
        returns = has_retries(queue)
        return cls(
            arrival=queue.arrival_rate,
            service=1 / queue.service.mean,
            patience=1 / queue.patience_law.mean,
            retry=1 / queue.retry_delay.mean if queue.retry_delay and returns else 0.0,
            p_return=queue.retry_probability if returns else 0.0,
            servers=queue.servers,
            capacity=math.inf if queue.room is None else queue.servers + queue.room,
        )

    def completions(self, n: Array) -> Array:
        """Return the rate of services that end."""
        return self.service * np.minimum(n, self.servers)

    def giving_up(self, n: Array) -> Array:
        """Return the rate of giving up."""
        return self.patience * np.maximum(n - self.servers, 0)

    def moves(self, n: Array, k: Array | int) -> dict[tuple[int, int], Array]:
        """Return the rate of each change in n and in k."""
        is_full = np.where(n == self.capacity, 1.0, 0.0)
        return {
            (1, 0): self.arrival * (1 - is_full),
            (1, -1): self.retry * k * (1 - is_full),
            (0, 1): self.arrival * is_full * self.p_return,
            (0, -1): self.retry * k * is_full * (1 - self.p_return),
            (-1, 1): self.giving_up(n) * self.p_return,
            (-1, 0): self.giving_up(n) * (1 - self.p_return) + self.completions(n),
        }


class Window(NamedTuple):
    """The numbers that are followed. The states are in order of k, and then of n."""

    present: range
    returning: range

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of values of k and of n."""
        return len(self.returning), len(self.present)

    def states(self) -> tuple[Array, Array]:
        """Return n and k for each state."""
        k, n = np.meshgrid(self.returning, self.present, indexing="ij")
        return n.ravel(), k.ravel()


def generator(rates: Rates, window: Window) -> sparse.csr_array:
    """Return the generator of the chain."""
    n, k = window.states()
    matrix = sparse.csr_array((len(n), len(n)))
    for (more_present, more_returning), rate in rates.moves(n, k).items():
        target = np.ravel_multi_index((k + more_returning - k[0], n + more_present - n[0]), window.shape, mode="clip")
        source = np.flatnonzero(rate)
        matrix = matrix + sparse.csr_array((rate[source], (source, target[source])), shape=matrix.shape)
    return generator_of(matrix)
