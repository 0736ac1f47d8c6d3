"""The measures and the waits of M/D/c, from the law of the number waiting Q.

The servers take the customers in turn. So for (k - 1) D <= x < k D, with A a Poisson count of mean lambda (k D - x),

    P(W > x) = P(Q + A >= k c)

(Franx, 2001). Those who wait have arrived during the wait of the first, so E Q = lambda E W, and
E Q (Q - 1) = lambda^2 E W^2. No step subtracts.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from impatient.chains.queues.constant_service import mdc_chain, tail_decay
from impatient.discretize.embedded import EMBEDDED
from impatient.model import Queue, Result
from impatient.model.measures import Totals, measures, with_relative_error
from impatient.model.numerics.floats import MAX_EXPONENT, ROUNDING, UNDERFLOW, Array
from impatient.model.numerics.uniformization import poisson_at_least
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws, conditional_law

# The relative error from lumping the tail, and from the rounding of the Poisson weights, which grows with the servers.
_LUMPING_ERROR = 1e-12
_SERVER_ERROR = 10 * ROUNDING


def _tail(queue: Queue, waiting: Array, decay: float, x: Array) -> Array:
    """Return P(W > x)."""
    last = len(waiting) - 1
    # The tail has underflowed by this many services.
    services = np.minimum(x / queue.service.mean, 2 + (last + MAX_EXPONENT / decay) / queue.servers)
    turns = np.floor(services) + 1
    needed = turns * queue.servers
    means = queue.load * queue.servers * (turns - services)
    states = np.arange(last + 1)
    tails = np.array([waiting @ poisson_at_least(count - states, mean) for count, mean in zip(needed, means)])
    # In the last state, the geometric excess may make up for too few arrivals.
    short = needed - last
    with np.errstate(divide="ignore"):
        too_few = np.log(special.gammaincc(np.maximum(short, 1), means * math.exp(decay)) * (short > 0))
    tails += waiting[last] * np.exp(too_few + means * math.expm1(decay) - short * decay)
    return np.where(tails > UNDERFLOW, tails, 0.0)


def _moments(waiting: Array, decay: float) -> tuple[float, float]:
    """Return E Q and E Q (Q - 1)."""
    states = np.arange(len(waiting))
    excess = 1 / math.expm1(decay)
    first = waiting @ states + waiting[-1] * excess
    second = waiting @ (states * (states - 1)) + waiting[-1] * 2 * excess * (states[-1] + excess)
    return (first, second) if first > UNDERFLOW else (0.0, 0.0)


def _laws(queue: Queue, waiting: Array, decay: float, relative: float) -> WaitLaws:
    tail = partial(_tail, queue, waiting, decay)
    first, second = _moments(waiting, decay)
    gap = queue.arrival.mean
    law = conditional_law(tail, 1.0, first * gap, second * gap**2, relative * tail(np.zeros(1))[0] + ROUNDING)
    return WaitLaws(offered=law, served=law, lost=None, virtual=law)


def solve_mdc(queue: Queue) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    waiting = mdc_chain(queue).stationary("direct")
    decay = tail_decay(queue.load)
    c = queue.servers
    # A server is free if Q + A < c. That takes in the last state only if c is larger.
    last = len(waiting) - 1
    lumped = waiting[last] * -math.expm1(-decay) * np.exp(-decay * np.arange(c))
    law = np.append(waiting[:last], lumped)[:c]
    free = law @ special.pdtr(c - 1 - np.arange(c), queue.load * c)
    wait = _moments(waiting, decay)[0] * queue.arrival.mean
    work = queue.service.mean
    totals = Totals(free, lost=0.0, served=1.0, offered=wait, wait_served=wait, wait_lost=0.0, work=work, useful=work)
    values = measures(totals, queue)
    # The waits magnify the rounding of the load.
    relative = _LUMPING_ERROR + _SERVER_ERROR * c + ROUNDING / (1 - queue.load)
    errors = with_relative_error({}, values, relative)
    laws = partial(_laws, queue, waiting, decay, relative)
    return make_result(queue, values, errors, f"{EMBEDDED} (M/D/c)", laws, states=len(waiting))
