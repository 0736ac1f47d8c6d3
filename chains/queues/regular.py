"""The D/M/1;m chain of Cosmetatos and Prastacos (1985), equations (3) and (4).

One customer arrives each period and may stay m periods. With X the number present at the end of
a period and Z the Poisson number of services in the next, X' = max(min(X + 1, m) - Z, 0).
"""

import math

import numpy as np
from scipy import sparse, special

from impatient.chains.markov import MarkovChain
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals
from impatient.model.numerics.floats import UNDERFLOW, Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.uniformization import poisson_weights
from impatient.model.quantities import positive, whole

MAX_ENTRIES = 50_000_000
# Up to this m the whole triangle of the matrix is kept.
_MAX_UNBANDED = 200


def _longest_fall(rho: float, m: int) -> int:
    """Return the most services in one period that can affect a probability beyond rounding."""
    if m <= _MAX_UNBANDED:
        return m
    # In overload the rare low states are reached by long falls, of mean length up to about 1 + log(rho).
    mean = max(1 / rho, 1 + 1.5 * math.log(max(rho, 1.0)))
    # A Poisson count passes ten standard deviations and 15 with a probability below 1e-20.
    return int(min(m, mean + 10 * math.sqrt(mean) + 15))


def dm1(rho: float, m: int) -> MarkovChain:
    """Return the chain of the number present in the D/M/1 queue with a sojourn limit.

    Parameters
    ----------
    rho : float
        The mean service time, in periods between arrivals; any positive value.
    m : int
        The sojourn limit in periods, at least 1.

    Returns
    -------
    MarkovChain
        On the states 0 to m. The stationary probability of m is the loss probability.

    Examples
    --------
    >>> print(f"{dm1(rho=0.8, m=3).stationary()[-1]:.13f}")
    0.0676055841343
    """
    rho = positive("rho", rho)
    m = whole("m", m)
    rate = 1 / rho
    band = _longest_fall(rho, m)
    if (m + 1) * (band + 1) > MAX_ENTRIES:
        raise OutOfReachError(f"dm1(rho={rho:g}, m={m}) would have more than {MAX_ENTRIES:,} entries; use a smaller m")
    present = np.minimum(np.arange(1, m + 2, dtype=np.int32), m)
    longest = np.minimum(present, band)
    starts = np.append(0, np.cumsum(longest + 1)).astype(np.int32)
    served = np.repeat(starts[1:] - 1, longest + 1) - np.arange(starts[-1], dtype=np.int32)
    data = poisson_weights(rate, np.arange(band + 1))[served]
    # The first entry of each row takes the whole tail of Z.
    data[starts[:-1]] = special.gammainc(longest, rate)
    columns = np.repeat(present, longest + 1) - served
    return MarkovChain(sparse.csr_array((data, columns, starts), shape=(m + 1, m + 1)))


def _from_each_position(values: Array, weights: Array) -> Array:
    """Return the sums over j of weights[j] * values[k + 1 + j], for each position k."""
    return np.correlate(np.append(values[1:], np.zeros(len(weights) - 1)), weights)


def dm1_totals(rho: float, m: int, period: float) -> Totals:
    """Return the averages per arrival of D/M/1;m, whose arrivals are `period` apart."""
    law = dm1(rho, m).stationary()
    rate = 1 / rho
    loss = law[m]
    present = np.append(0.0, law[:-1])  # just after an arrival
    present[m] += loss
    # Poisson weights underflow by 40 standard deviations and 200 counts past the mean.
    counts = np.arange(min(m, int(rate + 40 * math.sqrt(rate) + 200)))
    # The mean part of a period in which j services have ended; and so that in which position k is held.
    time_after = rho * special.gammainc(counts + 1, rate)
    held = _from_each_position(tail_sums(present), time_after)
    work = held[0]
    wait = held[1:].sum()
    # A customer in service at age k + t is lost if no service ends in the m - k - t that remain.
    # The integral over t of the Poisson weight of j services is the weight of j + 1.
    in_service = _from_each_position(present, poisson_weights(rate, counts + 1))
    wasted = (rho * in_service * np.exp(-rate * np.arange(m - 1, -1, -1))).sum()
    wait_lost = max(m * loss - wasted, 0.0) if m > 1 else 0.0
    return Totals(
        free=law[0] if m > 1 else 1.0,
        lost=loss if loss > UNDERFLOW else 0.0,
        served=work / rho,
        offered=wait * period,
        wait_served=(wait - wait_lost) * period,
        wait_lost=wait_lost * period,
        work=work * period,
        useful=(work - wasted) * period,
    )
