"""The centre about which to expand when only very long waits end in a loss.

A long offered wait arises when every server holds a fresher service than usual. About the equilibrium, the states
that are left out then decay more slowly in x than the true density does, and swamp it. So the loss is found about a
tilted centre. If the density falls as exp(-c eta x), each server's phase law settles at pi + delta, where

    delta = eta b (Q + eta)^-1,        eta = (mu + delta g) (1 - phi(c eta)),

and phi is the transform of the time between admissions, or its Perron root if the gaps depend on each other. That
product is an exact solution at every order. It needs time to settle, so for a wait x the shift is cut off at a horizon
of a few x: Q is replaced by Q - 1 / horizon.

The fit of a bounded service has a false tail, which such a tilt would magnify. So that fit is tilted too.

The constants were set by trial; the many-server rows of benchmarks/accuracy.py show a change.
"""

import math

import numpy as np
from scipy.optimize import brentq

from impatient.chains.queues.modes import Modes, balanced, is_stable, ranked, slow_responses
from impatient.discretize.decay import cramer_root
from impatient.discretize.pooling import pooled_queue
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array

# The horizon is this many times the mean wait of the lost: the servers have only that wait in which to settle.
_HORIZON = 5
# The least root eta is sought among these multiples of mu.
_DECAY_RATES = np.geomspace(1e-6, 30, 60)
# A few modes must reach a high order, to span the way from the equilibrium to the centre. So orders are cheap, and the
# direction of the shift counts this many times as much as the slow responses.
_ORDER_COST = 0.35
_SHIFT_WEIGHT = 1.0


def _shift(service: Modes, decay: float, horizon: float) -> Array:
    """Return delta."""
    return decay * np.linalg.solve(service.generator.T + (decay - 1 / horizon) * np.eye(service.size), service.start)


def _surplus(decay: float, queue: Queue, laws: Laws, horizon: float) -> float:
    """Return (mu + delta g) (1 - phi(c eta)) / eta - 1, which is positive at 0 if the load is below 1."""
    arrival = laws.arrival
    s = queue.servers * decay
    over_gap = arrival.restarts @ np.linalg.solve(s * np.eye(arrival.phases) - arrival.hidden, arrival.exits)
    of_gap = float(np.linalg.eigvals(over_gap).real.max())
    brings_none = queue.service.cdf(0)
    rate = laws.service.moved(_shift(laws.service, decay, horizon)).rate
    return queue.servers * rate * (1 - of_gap) / s / (1 - brings_none * of_gap) - 1


def _decay(queue: Queue, laws: Laws, horizon: float) -> float:
    """Return eta, or 0 if the density does not fall exponentially."""
    arguments = (queue, laws, horizon)
    rates = laws.service.rate * _DECAY_RATES
    first = next((index for index, rate in enumerate(rates) if _surplus(rate, *arguments) < 0), 0)
    return brentq(_surplus, rates[first - 1], rates[first], arguments) if first else 0.0


def shift_size(queue: Queue, laws: Laws, wait: float) -> float:
    """Return the size of the first-order states of the centre for losses after about this wait."""
    horizon = _HORIZON * wait
    shift = _shift(laws.service, _decay(queue, laws, horizon), horizon)
    return math.sqrt(queue.servers) * float(np.linalg.norm(shift))


def fit_tilt(queue: Queue, wait: float) -> float:
    """Return the tilt of the service's fits, for losses after about this wait."""
    if queue.service.support[1] == math.inf:
        return 0.0
    return max(cramer_root(pooled_queue(queue)) / queue.servers - 1 / (_HORIZON * wait), 0.0)


def _in_the_tail(moved: Modes, decay: float, horizon: float) -> Array:
    """Return what must be added to Q to give the growth of the modes in the tail, relative to that of the centre."""
    not_replaced = decay / moved.rate * np.outer(moved.exits, moved.start)
    return max(decay - 1 / horizon, 0.0) * np.eye(moved.size) - not_replaced


def tilted(queue: Queue, laws: Laws, wait: float) -> Laws:
    """Return the laws with the service's centre moved for losses after about this wait, and its modes ranked again."""
    horizon = _HORIZON * wait
    decay = _decay(queue, laws, horizon)
    moved = laws.service.moved(_shift(laws.service, decay, horizon))
    relative = moved._replace(generator=moved.generator + _in_the_tail(moved, decay, horizon))
    if not (decay and is_stable(relative)):
        raise OutOfReachError("its fit has no stable tail")
    relative = balanced(relative)
    responses = slow_responses(relative)
    shift = np.linalg.solve((relative.generator - _in_the_tail(relative, decay, horizon)).T, relative.drift)
    direction = _SHIFT_WEIGHT * np.linalg.norm(responses, 2) * shift / np.linalg.norm(shift)
    relative = ranked(relative, np.vstack([responses, direction]), _ORDER_COST)
    return laws._replace(
        service=relative._replace(generator=relative.generator - _in_the_tail(relative, decay, horizon))
    )
