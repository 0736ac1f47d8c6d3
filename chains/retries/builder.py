"""The chain of a queue with retries, and its measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from impatient.chains.markov import MarkovChain
from impatient.chains.retries.elimination import stationary_law
from impatient.chains.retries.moves import RETRY_CHAIN_SCOPE, Rates, Window, generator, has_exponential_laws
from impatient.chains.retries.window import edge_errors, first_window, wider_window
from impatient.model import InputError, Queue
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import UNDERFLOW, Array
from impatient.model.quantities import positive
from impatient.model.steady_state import require_stable

# The elimination keeps the digits of a probability down to about this.
RAREST = 1e-100

# The flow over the edges shows the error only once it is this small, so no time limit ends on a narrower window.
_USABLE_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class RetryChain:
    """A queue with retries, as a chain. Its measures are per attempt unless they name customers.

    Attributes
    ----------
    queue : Queue
    """

    queue: Queue
    _rates: Rates
    _window: Window
    _law: Array

    def __repr__(self) -> str:
        return f"<RetryChain: {self.queue}, {self._law.size:,} states>"

    @cached_property
    def chain(self) -> MarkovChain:
        """The chain, which is built on first use."""
        return MarkovChain.from_generator(generator(self._rates, self._window))

    @property
    def present(self) -> Array:
        """The number of customers present in each state."""
        return self._window.states()[0]

    @property
    def returning(self) -> Array:
        """The number who will return in each state."""
        return self._window.states()[1]

    def stationary(self) -> Array:
        """Return the stationary vector of the chain."""
        return self._law.flatten()

    def _by_present(self, weights: Array) -> Array:
        return np.append(np.zeros(self._window.present.start), weights @ self._law)

    @property
    def present_law(self) -> Array:
        """The share of time with 0, 1, ... customers present."""
        return self._by_present(np.ones(len(self._law)))

    @cached_property
    def found_law(self) -> Array:
        """The share of attempts that find 0, 1, ... customers present."""
        flow = self._by_present(self._rates.arrival + self._rates.retry * np.array(self._window.returning))
        return flow / flow.sum()

    @property
    def mean_returning(self) -> float:
        """The time average of the number who will return."""
        return float(self._law.sum(axis=1) @ np.array(self._window.returning))

    @property
    def attempts_per_customer(self) -> float:
        """The mean attempts of a customer."""
        return 1 + self._rates.retry * self.mean_returning / self._rates.arrival

    @property
    def blocking_probability(self) -> float:
        """The share that find no free server and no place."""
        return float(self.found_law[-1]) if self._window.present[-1] == self._rates.capacity else 0.0

    @property
    def loss_probability(self) -> float:
        """The share that are blocked or give up."""
        giving_up = self.present_law @ self._rates.giving_up(np.arange(self._window.present.stop))
        return self.blocking_probability + float(giving_up) / (self._rates.arrival * self.attempts_per_customer)

    @property
    def p_no_wait(self) -> float:
        """The share that find a free server."""
        return float(self.found_law[: self.queue.servers].sum())

    @property
    def p_never_served(self) -> float:
        """The share of customers none of whose attempts is served."""
        return self.attempts_per_customer * self.loss_probability * (1 - self._rates.p_return)

    @property
    def truncation(self) -> float:
        """An estimate of the error in a measure from cutting both numbers off, with times in mean services."""
        return float(edge_errors(self._rates, self._window, self._law).sum())


def rarest_share(model: RetryChain) -> float:
    """Return the least of the probabilities by which some measure is divided."""
    return max(min(model.loss_probability, model.p_no_wait if model.queue.servers == 1 else 1.0), RAREST)


class _Windowed(NamedTuple):
    """The chain on one window, and the least tolerance that each edge of the window meets."""

    model: RetryChain
    window: Window
    law: Array
    errors: Array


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
        If a law is not exponential, or if the chain would have more than 20,000,000 states or take minutes.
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
    tol = min(positive("tol", tol), 1.0)
    rates = Rates.of(queue)

    def solve(_: int, narrower: Sequence[_Windowed]) -> _Windowed:
        window = first_window(rates, tol)
        if narrower:
            last = narrower[-1]
            window = wider_window(rates, last.window, last.law, last.errors / tol)
        law = stationary_law(rates, window)
        model = RetryChain(queue, rates, window, law)
        errors = edge_errors(rates, window, law)
        return _Windowed(model, window, law, errors * len(errors) / max(rarest_share(model), UNDERFLOW / tol))

    windows = converge(
        "the states of the retries",
        count(),
        solve,
        lambda runs: runs[-1].errors.max(),
        tol,
        least_runs=1,
        kept_runs=1,
        usable_error=_USABLE_ERROR,
    )
    return windows.runs[-1].model
