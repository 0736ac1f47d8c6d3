"""Whitt's (2005) approximation of M/GI/s/r+GI by the birth-death chain M/M/s/r+M(n).

The j-th customer from the end of the queue has waited about j / lambda, and gives up at the patience's hazard rate
for that age. One who joins as k-th in line passes through k exponential stages, and may give up in each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.approximations.common.requirements import ANY_SERVERS
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import ROUNDING, TINY, Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.uniformization import poisson_series
from impatient.model.quantities import positive, whole
from impatient.model.queue import room_of
from impatient.model.scope import WITH_ROOM, Scope
from impatient.model.steady_state import require_stable

_SCOPE = Scope(WITH_ROOM, ANY_SERVERS.rules)
MAX_ROOM = 2_000_000
# The waits need square tables of this order.
MAX_STAGES = 3000
# An unlimited room starts at this size, and doubles until its end is e^-45 as likely as its mode.
_FIRST_ROOM = 64
_LOG_NEVER_FULL = -45
# A hazard is a central difference over this share of a gap, which gives eight digits.
_DIFFERENCE = 1e-4
# Past the end of the patience, this many per gap stands in for an infinite hazard.
_CERTAIN = 1e12


class _Stages(NamedTuple):
    """Lower triangular tables, with a row for each place in line and a column for each stage."""

    joins: Array  # the probability of joining at each place
    rates: Array  # of all events
    leaving: Array  # of giving up


class _WaitSums(NamedTuple):
    """The sums of 1, the wait and its square over a group of customers."""

    mass: float
    first: float
    second: float


@dataclass(frozen=True, eq=False)
class Whitt:
    """Whitt's M/M/s/r+M(n) approximation. Its measures are computed on first use.

    Attributes
    ----------
    present : ndarray
        The law of the number in the system.
    hazards : ndarray
        The rate of giving up of the j-th customer from the end of the queue.
    """

    queue: Queue
    present: Array
    hazards: Array

    @cached_property
    def _waiting(self) -> Array:
        return np.append(self.present[: self.queue.servers + 1].sum(), self.present[self.queue.servers + 1 :])

    @property
    def p_no_wait(self) -> float:
        """The share of those let in who find a free server."""
        return float(self.present[: self.queue.servers].sum() / self.present[:-1].sum())

    @property
    def mean_queue_length(self) -> float:
        """The mean number waiting."""
        return float(self._waiting @ np.arange(len(self._waiting)))

    @property
    def var_queue_length(self) -> float:
        """The variance of the number waiting."""
        return float(self._waiting @ (np.arange(len(self._waiting)) - self.mean_queue_length) ** 2)

    @property
    def mean_number_in_system(self) -> float:
        """The mean number present."""
        return float(self.present @ np.arange(len(self.present)))

    @cached_property
    def _stages(self) -> _Stages:
        joins = self.present[self.queue.servers : -1] / self.present[:-1].sum()
        count = int(np.count_nonzero(tail_sums(joins) > ROUNDING * joins.sum()))
        if count > MAX_STAGES:
            raise OutOfReachError(
                f"the waits in Whitt's approximation are limited to queues of {MAX_STAGES:,}, not {count:,}"
            )
        own = self.hazards[:count]
        totals = np.cumsum(own)
        rates = self.queue.servers / self.queue.service.mean + totals[:, None] - totals + own
        return _Stages(joins[:count], np.tril(rates), np.tri(count) * own)

    @cached_property
    def _sums(self) -> tuple[_WaitSums, _WaitSums]:
        """The sums over the served and over the lost."""
        joins, rates, leaving = self._stages
        means = np.divide(1, rates, out=np.zeros(rates.shape), where=rates > 0)
        survives = np.cumprod(1 - leaving * means, axis=1)
        reaches = np.hstack([np.ones((len(joins), 1)), survives[:, :-1]])[:, : len(joins)]
        first = np.cumsum(means, axis=1)
        moments = np.array([np.ones(first.shape), first, first**2 + np.cumsum(means**2, axis=1)])
        served = (moments * survives).diagonal(axis1=1, axis2=2) @ joins + [self.p_no_wait, 0, 0]
        lost = (moments * (reaches * leaving * means)).sum(axis=2) @ joins
        return _WaitSums(*served), _WaitSums(*lost)

    def _group(self, served: bool) -> _WaitSums:
        return self._sums[0] if served else self._sums[1]

    @property
    def loss_probability(self) -> float:
        """The share of those let in who give up."""
        return float(self._group(served=False).mass)

    def wait_moments(self, served: bool) -> tuple[float, float]:
        """Return the mean and the variance of the wait of the served, or of those who give up."""
        mass, first, second = self._group(served)
        if not mass:
            raise InputError("nobody gives up in this queue, so their wait has no moments")
        return float(first / mass), float(second / mass - (first / mass) ** 2)

    def wait_cdf(self, t: float, served: bool) -> float:
        """Return the share of the served, or of those who give up, whose wait is at most t."""
        joins, rates, leaving = self._stages
        fastest = rates.max(initial=TINY)
        masses = np.outer(joins, np.eye(1, len(joins)))
        ended = self.p_no_wait if served else 0.0
        total = 0.0
        # Uniformization of all the rows at once.
        for weight in poisson_series(fastest * positive("t", t, zero=True)):
            total += weight * ended
            onward = masses * (rates - leaving) / fastest
            ended += onward.trace() if served else (masses * leaving).sum() / fastest
            masses = masses * (1 - rates / fastest)
            masses[:, 1:] += np.tril(onward, -1)[:, :-1]
        return min(total / self._group(served).mass, 1.0)


def _hazards(queue: Queue, room: int) -> Array:
    """Return the hazard of the patience at j / lambda, or its average over the gap before if the law has atoms."""
    patience = queue.patience_law
    gap = queue.arrival.mean
    ages = np.arange(1, room + 1) * gap
    has_atoms = patience.atoms[0].size > 0
    before = ages - (gap if has_atoms else _DIFFERENCE * gap)
    after = ages if has_atoms else ages + _DIFFERENCE * gap
    with np.errstate(all="ignore"):
        hazards = np.log(patience.sf(before, inclusive=True) / patience.sf(after, inclusive=True)) / (after - before)
    return np.nan_to_num(hazards, nan=_CERTAIN / gap, posinf=_CERTAIN / gap)


def whitt(queue: Queue, room: int | None = None) -> Whitt:
    """Return Whitt's (2005) approximation of M/GI/s/r+GI by a birth-death chain.

    The j-th customer from the end of the queue has waited about j / lambda, and gives up at the
    patience's hazard rate for that age.

    Parameters
    ----------
    queue : Queue
    room : int, optional
        The number of waiting places; by default the queue's own, or else so many that it does not matter.
    """
    _SCOPE.require(queue, "Whitt's approximation")
    room = room_of(queue, room)
    if room is None:
        require_stable(queue)
    places = _FIRST_ROOM if room is None else whole("room", room, 0, MAX_ROOM)
    while places <= MAX_ROOM:
        hazards = _hazards(queue, places)
        busy = np.minimum(np.arange(1, queue.servers + places + 1), queue.servers)
        deaths = busy / queue.service.mean + np.append(np.zeros(queue.servers), np.cumsum(hazards))
        logs = np.append(0, np.cumsum(np.log(queue.arrival_rate / deaths)))
        if room is not None or logs[-1] < logs[queue.servers :].max() + _LOG_NEVER_FULL:
            present = np.exp(logs - logs.max())
            return Whitt(queue, present / present.sum(), hazards)
        places *= 2
    raise OutOfReachError(f"Whitt's approximation would need more than {MAX_ROOM:,} waiting places")
