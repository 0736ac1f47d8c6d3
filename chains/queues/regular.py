"""The D/M/1;m chain of Cosmetatos and Prastacos (1985), equations (3) and (4).

One customer arrives each period and may stay m periods. With X the number present at the end of
a period and Z the Poisson number of services in the next, X' = max(min(X + 1, m) - Z, 0).
"""

import math

import numpy as np
from scipy import sparse, special

from impatient.chains.markov import MarkovChain
from impatient.chains.solvers.transient import poisson_weights
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals
from impatient.model.numerics.quadrature import tail_sums
from impatient.model.quantities import positive, whole

__all__ = ["dm1"]

MAX_ENTRIES = 50_000_000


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
    rho, m = positive("rho", rho), whole("m", m)
    rate = 1 / rho
    # In overload the rare low states are reached by long falls, of mean length up to 1 + log(rho).
    fall = max(rate, 1 + 1.5 * math.log(max(rho, 1.0)))
    band = m if m <= 200 else int(min(m, fall + 10 * math.sqrt(fall) + 15))
    if (m + 1) * (band + 1) > MAX_ENTRIES:
        raise OutOfReachError(f"dm1(rho={rho:g}, m={m}) would have more than {MAX_ENTRIES:,} entries; use a smaller m")
    present = np.minimum(np.arange(1, m + 2, dtype=np.int32), m)
    longest = np.minimum(present, band)
    starts = np.append(0, np.cumsum(longest + 1)).astype(np.int32)
    served = np.repeat(starts[1:] - 1, longest + 1) - np.arange(starts[-1], dtype=np.int32)
    data = poisson_weights(rate, np.arange(band + 1))[served]
    data[starts[:-1]] = special.gammainc(longest, rate)
    return MarkovChain(sparse.csr_array((data, np.repeat(present, longest + 1) - served, starts), shape=(m + 1, m + 1)))


def dm1_totals(rho: float, m: int) -> Totals:
    """Return the averages per arrival of D/M/1;m, with times in periods."""
    law, rate = dm1(rho, m).stationary(), 1 / rho
    present = np.append(0.0, law[:-1])
    present[m] += law[m]
    counts = np.arange(min(m, int(rate + 40 * math.sqrt(rate) + 200)))
    # Position k (0 is in service) is held for at_least[k] of a period, on average.
    time_with_deaths = rho * special.gammainc(counts + 1, rate)
    at_least = np.correlate(np.append(tail_sums(present)[1:], np.zeros(len(counts) - 1)), time_with_deaths)
    work, wait, loss = at_least[0], at_least[1:].sum(), law[m]
    # A customer in service at age k + t is lost if no service ends in the m - k - t that remain.
    # The integral over t of the Poisson weight of j services is the weight of j + 1.
    in_service = np.correlate(np.append(present[1:], np.zeros(len(counts) - 1)), poisson_weights(rate, counts + 1))
    shares = rho * in_service * np.exp(-rate * np.arange(m - 1, -1, -1))
    wasted = shares.sum()
    wait_lost = max(m * loss - wasted, 0.0) if m > 1 else 0.0
    served = work / rho
    return Totals(law[0] if m > 1 else 1.0, loss, served, wait, wait - wait_lost, wait_lost, work, work - wasted)
