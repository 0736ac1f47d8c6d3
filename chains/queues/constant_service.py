"""The M/D/c chain of Crommelin (1932).

Whoever is in service now has left one service time later, and nobody else has. So with Q the number waiting and A the
Poisson number of arrivals in that time, Q' = max(Q + A - c, 0). Its stationary law is that of Q at any time.

That law is a sum of powers z^-j, over the roots of z^c = exp(c rho (z - 1)) outside the unit circle. The least root is
real, and the others soon die out beside it. From there on the states are lumped into one, within which the law is
geometric. So the size of the chain does not depend on the load.
"""

import math
from itertools import accumulate

import numpy as np
from scipy import special

from impatient.chains.markov import MarkovChain, own_chain
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import ROUNDING, TINY
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.uniformization import poisson_reach, poisson_weights
from impatient.model.queue import may_give_up
from impatient.model.rules import WAIT
from impatient.model.scope import MANY_SERVERS, Scope
from impatient.model.steady_state import require_stable

_SCOPE = Scope(MANY_SERVERS, (WAIT,))
# The chain is dense, and has 3,800 states at this size.
MAX_MDC_SERVERS = 100_000
# The other roots' terms fall at least as exp(-j sqrt(2 pi / c)). After 12 sqrt(c) + 30 states they are below 1e-13.
_STATES_PER_ROOT = 12
_LEAST_STATES = 30


def is_mdc(queue: Queue) -> bool:
    """Return whether a queue has Poisson arrivals, a constant service, an unlimited room and no patience."""
    return (
        _SCOPE.covers(queue) and queue.arrival.is_exponential and queue.service.is_constant and not may_give_up(queue)
    )


def tail_decay(rho: float) -> float:
    """Return the logarithm s of the real root, which solves rho (exp(s) - 1) = s."""
    from scipy.optimize import brentq

    # The logarithm of (exp(s) - 1) / s lies between s / 2 and s.
    least = -math.log(rho)
    return brentq(lambda s: s + math.log(rho * special.exprel(-s)), least / 2, 4 * least, xtol=TINY, rtol=ROUNDING)


def mdc_chain(queue: Queue) -> MarkovChain:
    """Return the chain of the number waiting in M/D/c, seen at intervals of one service time.

    Parameters
    ----------
    queue : Queue
        With Poisson arrivals, a constant service, no patience and an unlimited room; up to 100,000 servers.

    Returns
    -------
    MarkovChain
        Its stationary vector is the law of the number waiting at any time. The last state stands for that many or
        more, where the law is geometric.

    Examples
    --------
    >>> from impatient import Queue
    >>> mdc_chain(Queue("exp(rate=4.5)", "det(1)", servers=5)).stationary()[:3].round(4)
    array([0.3635, 0.107 , 0.0949])
    """
    _SCOPE.require(queue, "mdc_chain")
    if not is_mdc(queue):
        raise InputError(f"mdc_chain needs Poisson arrivals, a constant service and no patience, not {queue}")
    require_stable(queue)
    c = queue.servers
    if c > MAX_MDC_SERVERS:
        raise OutOfReachError(f"servers={c:,} is past the limit of {MAX_MDC_SERVERS:,} for the chain of M/D/c")
    last = int(_STATES_PER_ROOT * math.sqrt(c)) + _LEAST_STATES
    arrivals = poisson_weights(queue.load * c, np.arange(poisson_reach(c + last)))
    arrivals = np.append(np.zeros(last), arrivals / arrivals.sum())
    # With that padding, a rise of j has the probability arrivals[level + j].
    level = last + c
    states = np.arange(last + 1)
    matrix = arrivals[level + states - states[:, None]]
    matrix[:, 0] = np.cumsum(arrivals)[level - states]
    matrix[:, last] = tail_sums(arrivals)[level + last - states]

    # From the last state, the chain must first fall through the geometric excess over it.
    decay = tail_decay(queue.load)
    falls = np.array(list(accumulate(arrivals[:level], lambda total, more: total * math.exp(-decay) + more)))
    falls *= -math.expm1(-decay)
    matrix[last, :last] = falls[c:]
    matrix[last, 0] = falls[: c + 1].sum()
    matrix[last, last] = 1 - matrix[last, :last].sum()
    matrix[matrix < TINY] = 0
    return own_chain(matrix)
