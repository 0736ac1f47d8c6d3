"""M/M/c+M with a room and retries, as the chain of the number present n and the number k who will return.

Attempts come at the rate lambda + k nu. One that is blocked, or gives up, raises k with the probability p. Both
numbers are followed within a window, whose edges reflect. It starts around the point at which slow retries balance,
and grows until its edges hold next to nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import generator_of
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import UNDERFLOW, Array
from impatient.model.quantities import positive
from impatient.model.queue import has_retries, may_give_up
from impatient.model.rules import WAIT
from impatient.model.scope import WITH_ROOM, Scope
from impatient.model.steady_state import require_stable

RETRY_CHAIN_SCOPE = Scope((*WITH_ROOM, "retry_probability", "retry_delay"), (WAIT,))
MAX_STATES = 2_000_000
# State reduction stores about the states times the window's shorter side: 700 MB.
_MAX_STORED = 9e7
# The first window reaches this many standard deviations of the linear noise approximation, and this many counts more.
# Set by trial: bursts of losses widen the law, and a second window costs more than a generous first.
_DEVIATIONS = 10
_SPARE = 8
# The number present is followed this far, in the logarithm, beyond the tolerance.
_SPARE_RARITY = 24
# An edge moves out by this many times what the decay towards it suggests, and by these shares of the window.
_OVERSHOOT = 1.2
_GROWTH = (0.1, 3.0)
# The attempt rate is bracketed by at most this many doublings, and a slope is taken over this share of it.
_MAX_DOUBLINGS = 60
_SLOPE_STEP = 1e-3


class _Rates(NamedTuple):
    arrival: float
    service: float
    patience: float
    retry: float
    p_return: float

    @classmethod
    def of(cls, queue: Queue) -> "_Rates":
        delay = queue.retry_delay.mean if queue.retry_delay and has_retries(queue) else math.inf
        p_return = queue.retry_probability if has_retries(queue) else 0.0
        return cls(queue.arrival_rate, 1 / queue.service.mean, 1 / queue.patience_law.mean, 1 / delay, p_return)


def _capacity(queue: Queue) -> float:
    return math.inf if queue.room is None else queue.servers + queue.room


@dataclass(frozen=True, eq=False)
class RetryChain:
    """A queue with retries, as a chain. Its measures are computed on first use, and are per attempt unless named so.

    Attributes
    ----------
    chain : MarkovChain
    queue : Queue
    present, returning : ndarray
        The number of customers present, and the number who will return, in each state.
    """

    chain: MarkovChain
    queue: Queue
    present: Array
    returning: Array

    def __repr__(self) -> str:
        return f"<RetryChain: {self.queue}, {len(self.chain):,} states>"

    def stationary(self) -> Array:
        """Return the stationary vector of the chain."""
        return self.chain.stationary()

    @cached_property
    def attempt_flow(self) -> Array:
        """The rate of the attempts that find each state."""
        rates = _Rates.of(self.queue)
        return self.stationary() * (rates.arrival + rates.retry * self.returning)

    @property
    def blocking_probability(self) -> float:
        """The share that find no free server and no place."""
        return float(self.attempt_flow[self.present == _capacity(self.queue)].sum() / self.attempt_flow.sum())

    @property
    def loss_probability(self) -> float:
        """The share that are blocked or give up."""
        giving_up = self.stationary() @ np.maximum(self.present - self.queue.servers, 0) / self.queue.patience_law.mean
        return self.blocking_probability + float(giving_up / self.attempt_flow.sum())

    @property
    def p_no_wait(self) -> float:
        """The share that find a free server."""
        return float(self.attempt_flow[self.present < self.queue.servers].sum() / self.attempt_flow.sum())

    @property
    def attempts_per_customer(self) -> float:
        """The mean attempts of a customer."""
        return float(self.attempt_flow.sum() / self.queue.arrival_rate)

    @property
    def p_never_served(self) -> float:
        """The share of customers none of whose attempts is served."""
        return self.attempts_per_customer * self.loss_probability * (1 - _Rates.of(self.queue).p_return)

    @property
    def mean_returning(self) -> float:
        """The time average of the number who will return."""
        return float(self.stationary() @ self.returning)

    @cached_property
    def _marginals(self) -> tuple[Array, Array]:
        law = self.stationary().reshape(-1, np.ptp(self.present) + 1)
        return law.sum(axis=0), law.sum(axis=1)

    @cached_property
    def _edge_errors(self) -> Array:
        """What the least and the greatest n, and the same of k, may each add to a measure."""
        rates = _Rates.of(self.queue)
        present, returning = self._marginals
        is_cut = [self.present[0], self.present[-1] < _capacity(self.queue), self.returning[0], rates.retry]
        # A law that has fallen to nearly 0 across the window holds less beyond it than its edge times that width.
        beyond = np.concatenate([law[[0, -1]] * len(law) for law in (present, returning)])
        largest = 1 + max(self.present[-1] - self.queue.servers, 0) + self.returning[-1] * rates.retry / rates.arrival
        return np.where(np.array(is_cut) > 0, beyond * largest, 0.0)

    @property
    def truncation(self) -> float:
        """An estimate of the error that the window gives a measure, with times counted in mean services."""
        return float(self._edge_errors.sum())


def _require_small(present: range, returning: range) -> None:
    states = len(present) * len(returning)
    if states > MAX_STATES or states * min(len(present), len(returning)) > _MAX_STORED:
        raise OutOfReachError(
            f"{len(present):,} numbers present by {len(returning):,} numbers who will return are past the limit of the "
            "chain with retries"
        )


def _build(queue: Queue, present: range, returning: range) -> RetryChain:
    _require_small(present, returning)
    rates = _Rates.of(queue)
    k, n = (counts.ravel() for counts in np.meshgrid(returning, present, indexing="ij"))
    is_full = np.where(n == _capacity(queue), 1.0, 0.0)
    retries = rates.retry * k
    giving_up = rates.patience * np.maximum(n - queue.servers, 0)
    # The rate of each change in n and in k.
    moves = {
        (1, 0): rates.arrival * (1 - is_full),
        (1, -1): retries * (1 - is_full),
        (0, 1): rates.arrival * is_full * rates.p_return,
        (0, -1): retries * is_full * (1 - rates.p_return),
        (-1, 1): giving_up * rates.p_return,
        (-1, 0): giving_up * (1 - rates.p_return) + rates.service * np.minimum(n, queue.servers),
    }
    shape = (len(returning), len(present))
    matrix = sparse.csr_array((len(n), len(n)))
    for (more_present, more_returning), rate in moves.items():
        target = np.ravel_multi_index((k + more_returning - k[0], n + more_present - n[0]), shape, mode="clip")
        source = np.flatnonzero(rate)
        matrix = matrix + sparse.csr_array((rate[source], (source, target[source])), shape=matrix.shape)
    return RetryChain(MarkovChain.from_generator(generator_of(matrix)), queue, n, k)


def _log_present(queue: Queue, attempt_rate: float) -> Array:
    """Return the logarithms of the law of the number present under Poisson attempts, with a peak of 0."""
    rates = _Rates.of(queue)
    longest = math.inf
    if rates.patience:
        in_line = attempt_rate / rates.patience
        backlog = max(in_line - queue.servers * rates.service / rates.patience, 0)
        longest = backlog + _DEVIATIONS * (math.sqrt(in_line) + _DEVIATIONS)
    n = np.arange(1, int(min(_capacity(queue), queue.servers + min(longest, MAX_STATES))) + 1)
    deaths = rates.service * np.minimum(n, queue.servers) + rates.patience * np.maximum(n - queue.servers, 0)
    logs = np.append(0, np.cumsum(np.log(attempt_rate / deaths)))
    return logs - logs.max()


def _first_window(queue: Queue, tol: float) -> tuple[range, range]:
    from scipy.optimize import brentq

    rates = _Rates.of(queue)

    def surplus(attempt_rate: float) -> float:
        """Return the rate at which customers leave for good, less that of first attempts."""
        law = np.exp(_log_present(queue, attempt_rate))
        served = rates.service * law @ np.minimum(np.arange(len(law)), queue.servers) / law.sum()
        return (1 - rates.p_return) * attempt_rate + rates.p_return * served - rates.arrival

    attempt_rate = rates.arrival
    if surplus(attempt_rate) < 0:
        brackets = (rates.arrival * 2.0**power for power in range(1, _MAX_DOUBLINGS))
        high = next((rate for rate in brackets if surplus(rate) > 0), None)
        if high is None:
            raise OutOfReachError("the load is too near 1 for the chain with retries")
        attempt_rate = brentq(surplus, rates.arrival, high, rtol=_SLOPE_STEP**2)

    logs = _log_present(queue, attempt_rate)
    rarity = _SPARE_RARITY - math.log(tol)
    lowest = min(int(np.argmax(logs > -rarity)), queue.servers - 1)
    highest = int(np.flatnonzero(logs >= max(logs[queue.servers :].max() - rarity, math.log(UNDERFLOW)))[-1])
    present = range(lowest, int(min(highest + _SPARE, _capacity(queue))) + 1)
    if not rates.retry:
        return present, range(1)
    mean = (attempt_rate - rates.arrival) / rates.retry
    slope = (surplus(attempt_rate * (1 + _SLOPE_STEP)) - surplus(attempt_rate)) / (attempt_rate * _SLOPE_STEP)
    reach = min(_DEVIATIONS * math.sqrt(mean / max(slope, UNDERFLOW)) + _SPARE, MAX_STATES)
    return present, range(max(int(mean - reach), 0), int(mean + reach) + 1)


def _extension(law: Array, excess: float) -> int:
    """Return how far the last edge of a law must move out to fall by a factor."""
    if excess <= 1:
        return 0
    inner = len(law) // 4 + 1
    decay = math.log(max(law[-1 - inner], UNDERFLOW) / max(law[-1], UNDERFLOW)) / inner
    least, most = (share * len(law) for share in _GROWTH)
    return math.ceil(np.clip(_OVERSHOOT * math.log(excess) / decay if decay > 0 else most, least, most))


def _widened(counts: range, law: Array, excesses: Array, most: float) -> range:
    start = counts.start - _extension(law[::-1], excesses[0])
    return range(max(start, 0), int(min(counts.stop + _extension(law, excesses[1]), most + 1)))


def rarest_share(model: RetryChain) -> float:
    """Return the least of the probabilities by which some measure is divided."""
    shares = [model.loss_probability, model.p_no_wait if model.queue.servers == 1 else 1.0]
    return min(share for share in [*shares, 1.0] if share > UNDERFLOW)


def has_exponential_laws(queue: Queue) -> bool:
    """Return whether every law that plays a part is exponential."""
    laws = [queue.arrival, queue.service, queue.patience if may_give_up(queue) else None]
    return all(law.is_exponential for law in [*laws, queue.retry_delay if has_retries(queue) else None] if law)


def retry_chain(queue: Queue, tol: float = 1e-9) -> RetryChain:
    """Return the chain of the number present and the number who will return.

    Parameters
    ----------
    queue : Queue
        With exponential laws, the ``wait`` rule and no limit on the attempts. It may have a room.
    tol : float
        Both numbers are followed so far that `RetryChain.truncation` is within this share of the loss.

    Raises
    ------
    InputError
        If a law is not exponential, or if the chain would have more than 2,000,000 states.
    UnstableQueueError
        If everybody returns until served, and the load is 1 or more.

    Examples
    --------
    >>> queue = Queue("exp(rate=2)", "exp(mean=1)", servers=2, room=0, retry_probability=0.5, retry_delay="exp(mean=5)")
    >>> round(retry_chain(queue).attempts_per_customer, 4)
    1.329
    """
    RETRY_CHAIN_SCOPE.require(queue, "retry_chain")
    if not has_exponential_laws(queue):
        raise InputError("retry_chain needs exponential gaps, service, patience and retry_delay; simulate other laws")
    require_stable(queue)
    tol = positive("tol", tol)
    present, returning = _first_window(queue, min(tol, 1.0))
    while True:
        model = _build(queue, present, returning)
        excesses = model._edge_errors * len(model._edge_errors) / max(tol * rarest_share(model), UNDERFLOW)
        if (excesses <= 1).all():
            return model
        present = _widened(present, model._marginals[0], excesses[:2], _capacity(queue))
        returning = _widened(returning, model._marginals[1], excesses[2:], math.inf)
