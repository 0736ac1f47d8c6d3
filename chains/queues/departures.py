"""M/G/1 with r waiting places, seen at departures.

With X the number that a departure leaves and A the arrivals during the next service, X' = min(max(X, 1) - 1 + A, r).
The chain falls one state at a time. So if u_i is the share of services that start with i waiting, the flows across
each level balance as

    u_j P(A = 0) = sum over i < j of u_i P(A > j - i).

That renewal equation never subtracts. Nor does the number blocked during a service, the sum of u_i E(A - r + i)+.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from impatient.chains.markov import MarkovChain, own_chain
from impatient.chains.queues.mixed_poisson import ArrivalCounts, arrival_counts
from impatient.chains.queues.regular import MAX_ENTRIES
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import ROUNDING, TINY, Array, safe_log
from impatient.model.numerics.monotone import tail_sums
from impatient.model.queue import may_give_up
from impatient.model.rules import WAIT
from impatient.model.scope import ONE_SERVER, Scope

_SCOPE = Scope((*ONE_SERVER, "room"), (WAIT,))
# At most this many arrivals in one service are told apart. The equation then takes its square in products: seconds.
MAX_JUMP = 100_000
# This many states are found at once.
_BLOCK = 256


def is_mg1_with_room(queue: Queue) -> bool:
    """Return whether a queue has Poisson arrivals, one server, a finite room and no patience."""
    return _SCOPE.covers(queue) and queue.arrival.is_exponential and queue.room is not None and not may_give_up(queue)


def mg1_chain(queue: Queue) -> MarkovChain:
    """Return the chain of the number that a departure leaves behind, in M/G/1 with a finite room.

    Parameters
    ----------
    queue : Queue
        With Poisson arrivals, any service, one server, a room and no patience.

    Returns
    -------
    MarkovChain
        On the states 0 to the room. Its stationary vector is also the law of the number that an admitted arrival
        finds. If that starts with p, the share admitted is 1 / (p + load).

    Examples
    --------
    >>> from impatient import Queue
    >>> empty = mg1_chain(Queue("exp(rate=0.9)", "det(1)", room=5)).stationary()[0]
    >>> print(f"{1 - 1 / (empty + 0.9):.10f}")
    0.0472033059
    """
    _SCOPE.require(queue, "mg1_chain")
    room = queue.room
    if room is None or not is_mg1_with_room(queue):
        raise InputError(f"mg1_chain needs Poisson arrivals, a finite room and no patience, not {queue}")
    if not room:
        return own_chain([[1.0]])
    counts = arrival_counts(queue.service, queue.arrival_rate, min(room, MAX_JUMP))
    more_than = _trimmed(counts.more_than, TINY)
    if (room + 1) * len(more_than) > MAX_ENTRIES:
        raise OutOfReachError(f"mg1_chain would have more than {MAX_ENTRIES:,} entries; use a smaller room")
    exactly = np.append(counts.none, np.maximum(more_than - np.append(more_than[1:], 0), 0))[:room]
    to_full = np.append(more_than, np.zeros(room))[:room][::-1]
    by_start = sparse.diags_array(exactly.tolist(), offsets=range(len(exactly)), shape=(room, room))
    by_start = sparse.hstack([by_start, sparse.csr_array(to_full[:, None])], format="csr")
    return own_chain(by_start[np.append(0, np.arange(room))])


class Departures(NamedTuple):
    """The stationary law of that chain. Its room is `places`, which may be less than the queue's."""

    starts: Array  # u_i for i = 0 to places - 1
    counts: ArrivalCounts

    @property
    def places(self) -> int:
        """The number of waiting places that were followed."""
        return len(self.starts)

    @property
    def blocked(self) -> float:
        """The mean number who are blocked during a service."""
        excess = tail_sums(np.append(self.counts.more_than, self.counts.beyond))[1 : self.places + 1]
        return float(self.starts[::-1][: len(excess)] @ excess)

    @property
    def found(self) -> Array:
        """The law of the number that a departure leaves, and that an admitted arrival finds."""
        first = self.starts[0] * np.array([self.counts.none, self.counts.more_than[0]])
        return np.concatenate([first, self.starts[1:]])


def _trimmed(values: Array, least: float) -> Array:
    """Return values without the last ones that are below a bound. One is always kept."""
    return values[: np.flatnonzero(values >= least).max(initial=0) + 1]


def _growth(log_jumps: Array) -> float:
    """Return the rate g >= 0 at which u grows in overload, where the jumps times exp(-g k) sum to 1."""
    from scipy.optimize import brentq

    def log_sum(growth: float) -> float:
        return special.logsumexp(log_jumps - growth * np.arange(1, len(log_jumps) + 1))

    return brentq(log_sum, 0, 2 * log_sum(0), xtol=ROUNDING) if log_sum(0) > ROUNDING * len(log_jumps) else 0.0


def _renewal_sequence(jumps: Array, size: int) -> Array:
    """Return u_0 = 1 and u_j = sum of jumps[k - 1] u_(j - k), up to a size or until it underflows."""
    band = len(jumps)
    backward = jumps[::-1].copy()
    padded = np.zeros(band + size + _BLOCK)
    u = padded[band:]
    u[0] = 1
    known = 1
    while known < size:
        block = min(known, _BLOCK)
        # What jumps into the block from below is passed on within it just as u_0 was.
        reach = min(band, known + block)
        inflow = np.correlate(padded[band + known - reach : band + known + block - 1], backward[band - reach :])
        values = np.convolve(inflow, u[:block])[:block]
        if values.max() < TINY:
            break
        u[known : known + block] = values
        known += block
    return _trimmed(u[: min(known, size)], TINY)


def solve_departures(queue: Queue) -> Departures:
    """Return the law with at least one place, leaving out those that are never taken or are past the limit on work."""
    assert queue.room
    counts = arrival_counts(queue.service, queue.arrival_rate, min(queue.room, MAX_JUMP))
    with np.errstate(divide="ignore"):
        log_jumps = np.log(counts.more_than[1:]) - safe_log(counts.none)
    growth = _growth(log_jumps)
    jumps = np.exp(log_jumps - growth * np.arange(1, len(log_jumps) + 1))
    # Where u does not fall, a rare jump cannot matter beside the common ones.
    jumps = _trimmed(jumps, TINY if queue.load < 1 else ROUNDING**2)
    level = _renewal_sequence(jumps, min(queue.room, MAX_JUMP**2 // len(jumps)))
    starts = level * np.exp(-growth * np.arange(len(level))[::-1])
    return Departures(starts / starts.sum(), counts)
