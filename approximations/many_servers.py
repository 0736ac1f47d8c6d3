"""Approximations for many servers, which see the service law only through its mean."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.discretize.decay import balance_point
from impatient.discretize.servers.poisson import solve_poisson
from impatient.model import Exponential, InputError, Law, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.uniformization import poisson_weights
from impatient.model.quantities import positive, whole
from impatient.model.queue import require_queue
from impatient.model.steady_state import require_stable

__all__ = ["Fluid", "Whitt", "erlang_a_stand_in", "fluid_limit", "whitt"]

MAX_ROOM = 2_000_000
MAX_STAGES = 3000


class Fluid(NamedTuple):
    """The limit of many servers at a fixed load."""

    loss_probability: float
    mean_offered_wait: float
    mean_wait: float
    mean_queue_length: float


def erlang_a_stand_in(queue: Queue) -> Result:
    """Return the exact result for the queue with every law replaced by the exponential of its mean."""
    require_queue(queue)

    def exponential(law: Law) -> Law:
        return queue.in_own_unit(Exponential(mean=law.mean))

    patience = (
        exponential(queue.patience_law)
        if 0 < queue.patience_law.mean < math.inf
        else None
        if queue.patience_law.mean
        else queue.patience_law
    )
    stand_in = Queue(exponential(queue.arrival), exponential(queue.service), patience, queue.servers)
    require_stable(stand_in)
    return solve_poisson(stand_in, 1e-10)


def fluid_limit(queue: Queue) -> Fluid:
    """Return the fluid limit: no wait below load 1, and above it the wait at which a share 1 / rho stay."""
    require_stable(queue)
    wait = balance_point(queue)
    waited = queue.patience_law.limited_mean(wait)
    return Fluid(max(1 - 1 / queue.load, 0.0), wait, waited, queue.arrival_rate * waited)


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
    def _stages(self) -> tuple[Array, Array, Array]:
        """The probability of joining as k-th in line, and at each stage the rates of all events and of leaving."""
        joins = self.present[self.queue.servers : -1] / self.present[:-1].sum()
        count = int(np.count_nonzero(tail_sums(joins) > 1e-15 * joins.sum()))
        if count > MAX_STAGES:
            raise OutOfReachError(
                f"the waits in Whitt's approximation are limited to queues of {MAX_STAGES:,}, not {count:,}"
            )
        own, inside = self.hazards[:count], np.tri(count)
        totals = np.cumsum(own)
        return (
            joins[:count],
            inside * (self.queue.servers / self.queue.service.mean + totals[:, None] - totals + own),
            inside * own,
        )

    @cached_property
    def _moments(self) -> Array:
        """The sums of 1, the wait and its square, over the served and over the lost."""
        joins, rates, leaving = self._stages
        means = np.divide(1, rates, out=np.zeros(rates.shape), where=rates > 0)
        remains = np.cumprod(1 - leaving * means, axis=1)
        lost = np.hstack([np.ones((len(joins), 1)), remains[:, :-1]])[:, : len(joins)] * leaving * means
        first = np.cumsum(means, axis=1)
        powers = np.array([np.ones(first.shape), first, first**2 + np.cumsum(means**2, axis=1)])
        served = (powers * remains).diagonal(axis1=1, axis2=2) @ joins + [self.p_no_wait, 0, 0]
        return np.array([served, (powers * lost).sum(axis=2) @ joins])

    @property
    def loss_probability(self) -> float:
        """The share of those let in who give up."""
        return float(self._moments[1, 0])

    def wait_moments(self, served: bool) -> tuple[float, float]:
        """Return the mean and the variance of the wait of the served, or of those who give up."""
        mass, first, second = self._moments[int(not served)]
        if not mass:
            raise InputError("nobody gives up in this queue, so their wait has no moments")
        return float(first / mass), float(second / mass - (first / mass) ** 2)

    def wait_cdf(self, t: float, served: bool) -> float:
        """Return the share of the served, or of those who give up, whose wait is at most t."""
        joins, rates, leaving = self._stages
        top = rates.max(initial=1e-300)
        events = top * positive("t", t, zero=True)
        masses, ended, total = np.outer(joins, np.eye(1, len(joins))), self.p_no_wait * served, 0.0
        for weight in poisson_weights(events, np.arange(int(events + 10 * math.sqrt(events) + 30))):
            total += weight * ended
            onward = masses * (rates - leaving) / top
            ended += onward.trace() if served else (masses * leaving).sum() / top
            masses = masses * (1 - rates / top)
            masses[:, 1:] += np.tril(onward, -1)[:, :-1]
        return min(total / self._moments[int(not served), 0], 1.0)


def _hazards(queue: Queue, room: int) -> Array:
    """Return the hazard of the patience at j / lambda, or its average over the gap before if the law has atoms."""
    ages, gap = np.arange(1, room + 1) * queue.arrival.mean, queue.arrival.mean
    before, after = (ages - gap, ages) if queue.patience_law.atoms[0].size else (ages - 1e-4 * gap, ages + 1e-4 * gap)
    earlier, later = queue.patience_law.sf(before, inclusive=True), queue.patience_law.sf(after, inclusive=True)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.log(earlier / later) / (after - before), nan=1e12 / gap, posinf=1e12 / gap)


def whitt(queue: Queue, room: int | None = None) -> Whitt:
    """Return Whitt's (2005) approximation of M/GI/s/r+GI by a birth-death chain.

    The j-th customer from the end of the queue has waited about j / lambda, and gives up at the
    patience's hazard rate for that age.

    Parameters
    ----------
    queue : Queue
    room : int, optional
        The number of waiting places; by default so many that it does not matter.
    """
    (require_stable if room is None else require_queue)(queue)
    places = 64 if room is None else whole("room", room, 0, MAX_ROOM)
    while places <= MAX_ROOM:
        hazards = _hazards(queue, places)
        busy = np.minimum(np.arange(1, queue.servers + places + 1), queue.servers)
        deaths = busy / queue.service.mean + np.append(np.zeros(queue.servers), np.cumsum(hazards))
        logs = np.append(0, np.cumsum(np.log(queue.arrival_rate / deaths)))
        if room is not None or logs[-1] < logs[queue.servers :].max() - 45:
            present = np.exp(logs - logs.max())
            return Whitt(queue, present / present.sum(), hazards)
        places *= 2
    raise OutOfReachError(f"Whitt's approximation would need more than {MAX_ROOM:,} waiting places")
