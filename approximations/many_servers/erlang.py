"""Erlang's three queues, B, C and A, exactly and for whole arrays of rates and servers at once.

Arrivals are Poisson at the rate lambda, each of c servers works at the rate mu, and each customer in line gives up at
the rate theta. Give the weight 1 to the state with every server busy and nobody in line. The states with a free server
then weigh

    sum over k = 1..c of  c (c - 1) ... (c - k + 1) (mu / lambda)^k,

and the state with j in line weighs w_j = lambda^j / (r_1 ... r_j), with r_i = c mu + i theta. An arrival who finds it
is served with the probability c mu / r_(j+1), and then has waited for 1 / r_1 + ... + 1 / r_(j+1) on average.

The offered wait has the density c mu exp(lambda (1 - exp(-theta x)) / theta - c mu x). Past a time t, that is a
multiple of the same density with lambda exp(-theta t) for lambda. So the same sums give the tails of the waits.

With theta = 0 (Erlang C) the line's sums are geometric. With no room (Erlang B) the state of weight 1 blocks. All terms
are positive, so the sums lose no digits. A figure is NaN where a series is too long, or the line's sums overflow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.model import Queue
from impatient.model.day import ServiceLevel
from impatient.model.numerics.floats import ROUNDING, TINY, UNDERFLOW, Array
from impatient.model.queue import has_memoryless_patience
from impatient.model.rules import WAIT
from impatient.model.scope import WITH_ROOM, Scope

_SCOPE = Scope(WITH_ROOM, (WAIT,))
# A series is cut at each of these lengths until its rest is rounding. It needs up to 40 sqrt(c) terms, so the last
# length reaches over half a million servers.
_LENGTHS = 2 ** np.arange(5, 16)
# So many terms are held at once, which keeps them in the processor's cache.
_TERMS_AT_ONCE = 2**15
# The operations outside the series add fewer roundings than this.
_OTHER_ROUNDINGS = 100

# Maps the numbers of the terms, and a column for each parameter, to some sums and whether their rest is negligible.
PartialSums = Callable[..., tuple[list[Array], Array]]


def is_erlang_queue(queue: Queue) -> bool:
    """Return whether a queue is Erlang's B, C or A."""
    is_memoryless = queue.arrival.is_exponential and queue.service.is_exponential and has_memoryless_patience(queue)
    return _SCOPE.covers(queue) and is_memoryless and queue.room in (None, 0)


def _is_rest_negligible(terms: Array, ratios: Array, total: Array) -> Array:
    """Bound the rest by a geometric series, as the ratios fall. The terms may have weights that grow linearly."""
    gap = np.maximum(1 - ratios[:, -1], 0)
    return np.isinf(total) | (terms[:, -1] * terms.shape[1] <= ROUNDING * total * gap**2)


def _series(partial_sums: PartialSums, count: int, *parameters: Array) -> Array:
    """Return `count` sums for each queue, and after them the number of terms."""
    found = np.full((count + 1, len(parameters[0])), np.nan)
    for length in _LENGTHS.tolist():
        unfinished = np.flatnonzero(np.isnan(found[-1]))
        step = max(_TERMS_AT_ONCE // length, 1)
        for start in range(0, len(unfinished), step):
            rows = unfinished[start : start + step]
            sums, is_done = partial_sums(np.arange(1.0, length + 1), *(each[rows, None] for each in parameters))
            found[:-1, rows[is_done]] = np.array(sums)[:, is_done]
            found[-1, rows[is_done]] = length
    return found


def _free_sums(k: Array, servers: Array, load: Array) -> tuple[list[Array], Array]:
    ratios = np.maximum(servers + 1 - k, 0) / load
    terms = np.cumprod(ratios, axis=1)
    # Past k = c, a term that has overflowed is inf times 0.
    total = terms.sum(axis=1, where=ratios > 0)
    return [total], _is_rest_negligible(terms, ratios, total)


def _line_sums(i: Array, rate: Array, capacity: Array, leaving: Array) -> tuple[list[Array], Array]:
    stays = 1 / (capacity + i * leaving)
    ratios = rate * stays
    terms = np.ones(ratios.shape)
    np.cumprod(ratios[:, :-1], axis=1, out=terms[:, 1:])
    # The term i is now w_(i-1) / r_i.
    terms *= stays
    total = terms.sum(axis=1)
    served = capacity[:, 0] * total
    wait = terms @ i
    wait_served = capacity[:, 0] * (terms * np.cumsum(stays, axis=1)).sum(axis=1)
    return [served, wait, wait_served], _is_rest_negligible(terms, ratios, total)


class _LineSums(NamedTuple):
    """Sums over the arrivals who join the line."""

    served: Array
    wait: Array  # theta times this is the sum of those who give up
    wait_served: Array
    roundings: Array  # how many of them the relative error of each sum may be


@dataclass(frozen=True, eq=False)
class ErlangQueues:
    """Stable queues that differ from one of Erlang's in their rates and their servers.

    Read the figures with numpy's warnings of overflow and of invalid operations turned off.

    Attributes
    ----------
    kind : Queue
        It gives the patience and the room.
    rate, service_mean, servers : ndarray
    """

    kind: Queue
    rate: Array
    service_mean: Array
    servers: Array

    @property
    def _leaving(self) -> float:
        """Theta."""
        return 0.0 if self.kind.room == 0 else 1 / self.kind.patience_law.mean

    @cached_property
    def _capacity(self) -> Array:
        """C mu."""
        return self.servers / self.service_mean

    def _line_at(self, rate: Array) -> _LineSums:
        if self.kind.room == 0:
            return _LineSums(*np.zeros((4, len(rate))))
        if self._leaving:
            sums = _series(_line_sums, 3, rate, self._capacity, np.full(len(rate), self._leaving))
            return _LineSums(*np.where(np.isinf(sums), np.nan, sums))
        spare = self._capacity - rate
        served = self._capacity / spare
        return _LineSums(served, served / spare, served / spare, roundings=4 * served)

    @cached_property
    def _line(self) -> _LineSums:
        return self._line_at(self.rate)

    @cached_property
    def _free(self) -> Array:
        """The weight of the states with a free server, and the number of its terms."""
        return _series(_free_sums, 1, self.servers, self.rate * self.service_mean)

    @cached_property
    def _busy(self) -> Array:
        """The weight of the states with no free server."""
        return self._line.served + self._leaving * self._line.wait + (self.kind.room == 0)

    @cached_property
    def _unit(self) -> Array:
        """The probability of a weight of 1."""
        unit = 1 / (self._free[0] + self._busy)
        return np.where(unit * self._busy < UNDERFLOW, 0.0, unit)

    @cached_property
    def _p_no_wait(self) -> Array:
        return 1 / (1 + self._busy / self._free[0])

    @cached_property
    def _blocked(self) -> Array:
        return self._unit * (self.kind.room == 0)

    @cached_property
    def _gave_up(self) -> Array:
        return self._unit * self._leaving * self._line.wait

    @cached_property
    def _served(self) -> Array:
        return self._p_no_wait + self._unit * self._line.served

    @cached_property
    def relative_error(self) -> Array:
        """A bound on the rounding of the `measures`, as a share of each."""
        return ROUNDING * (_OTHER_ROUNDINGS + self._free[1] + self._line.roundings)

    def measures(self) -> dict[str, Array]:
        """Return the measures that a planner looks at, by their names in a `Result`."""
        lost = self._gave_up + self._blocked
        loss = lost / (lost + self._served)
        wait = self._unit * self._line.wait
        return {
            "loss_probability": loss,
            "p_no_wait": self._p_no_wait,
            "mean_wait": wait,
            "mean_wait_served": self._unit * self._line.wait_served / self._served,
            "mean_queue_length": self.rate * wait,
            "utilization": np.minimum(self.rate * self._served / self._capacity, 1.0),
            "blocking_probability": self._blocked,
            "attempts_per_customer": np.ones(len(lost)),
            "p_never_served": loss,
        }

    def _beyond(self, time: float) -> tuple[Array, Array, Array]:
        """Return the shares of all arrivals who are offered a longer wait, are served after one, and give up later."""
        theta = self._leaving
        if self.kind.room == 0 or time == math.inf:
            nobody = np.zeros(len(self.rate))
            return nobody, nobody, nobody
        patient = math.exp(-theta * time)
        patience_spent = -math.expm1(-theta * time) / theta if theta else time
        factor = self._unit * np.exp(self.rate * patience_spent - self._capacity * time)
        line = self._line_at(self.rate * patient)
        served = factor * line.served
        gave_up = factor * theta * line.wait
        return served + gave_up, patient * served, patient * gave_up

    def service_level(self, level: ServiceLevel) -> tuple[Array, Array]:
        """Return what `Result.service_level` does, and its error."""
        offered_more, served_late, gave_up_late = self._beyond(level.within)
        if level.short != level.within:
            _, _, gave_up_late = self._beyond(level.short)
        in_time = self._served - served_late
        by_kind = {
            "all": in_time,
            "served": in_time / self._served,
            "offered": 1 - offered_more,
            "without_short": in_time / (self._served + gave_up_late + self._blocked),
            "with_short": in_time + self._gave_up - gave_up_late,
        }
        # The exponent of a tail is a difference of terms of this size.
        longest = max((time for time in (level.within, level.short) if time < math.inf), default=0.0)
        exponent = self._capacity * longest * (offered_more + gave_up_late > 0)
        return np.clip(by_kind[level.kind], 0, 1), 2 * (self.relative_error + ROUNDING * exponent)

    def served_in_time(self, time: float) -> tuple[Array, Array]:
        """Return the share who are served in full within a time, and its error. It is NaN if some give up.

        The wait of those who wait is exponential, as is the service, so their sum has two stages.
        """
        services = time / self.service_mean
        late = self._served * np.exp(-services)
        if self.kind.room != 0:
            waits = time * (self._capacity - self.rate)
            apart = np.maximum(np.abs(waits - services), TINY)
            still_waiting = services * np.exp(-np.minimum(waits, services)) * -np.expm1(-apart) / apart
            late += self._unit * self._line.served * (math.nan if self._leaving else still_waiting)
        return self._served - late, 2 * self.relative_error
