"""The laws of the waits in M/G/1 with r places.

An arrival who finds j present waits for the rest R of one service, and for j - 1 whole ones. With pi the law of j
among the admitted, and b the number blocked during a service,

    lambda E[R; j] = b + (1 - rho) (pi_(j+1) + ... + pi_r) = rho pi_0 + (rho - 1) (pi_1 + ... + pi_j).

One of the two forms never subtracts. If the service is a constant D, the wait determines j. It then exceeds
(j - 1) D + y if more than j are found, or if the arrival comes within D - y of the start of a service.
"""

import math
from functools import partial

import numpy as np

from impatient.chains.queues.departures import Departures
from impatient.discretize.embedded.mg1_transform import inverted_tails
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.uniformization import poisson_at_least, poisson_excess
from impatient.model.waits import NO_WAIT, Tail, WaitLaw, WaitLaws, conditional_law


def mean_wait(queue: Queue, chain: Departures) -> float:
    """Return the mean wait of the admitted, by Little's law."""
    return float(chain.found[1:] @ np.arange(chain.places) + chain.blocked * chain.places) * queue.arrival.mean


def _squared_rest(queue: Queue, chain: Departures, rest: Array) -> float:
    """Return E R^2 among the admitted, given E[R; j] for j from 1."""
    service = queue.service
    rate = queue.arrival_rate
    # In light traffic the sum below cancels. But then the blocked add less than its rounding, by Cauchy and Schwarz.
    rounding = chain.counts.error * service.moment(2)
    is_rare = chain.blocked < chain.counts.error  # asked first, since a fifth moment may be slow or overflow
    if is_rare and chain.blocked * rate * service.moment(5) / 5 < rounding**2:
        return rate * service.moment(3) / 3
    steps = service.moment(2) * chain.starts - 2 * rest / rate
    return float(np.maximum(np.cumsum(steps), 0).sum())


def _variance(queue: Queue, chain: Departures, mean: float) -> float:
    """Return the variance of that wait."""
    service = queue.service
    if service.var == math.inf:
        return math.inf
    found = chain.found
    rho = queue.load
    gap = queue.arrival.mean
    if rho < 1:
        rest = gap * (chain.blocked + (1 - rho) * np.append(tail_sums(found[2:]), 0))
    else:
        rest = gap * (rho * found[0] + (rho - 1) * np.cumsum(found[1:]))
    whole = np.arange(chain.places)
    off = whole * service.mean - mean
    without_rest = found[0] * mean**2 + found[1:] @ (off**2 + whole * service.var)
    return float(without_rest + 2 * off @ rest + _squared_rest(queue, chain, rest))


def _constant_tails(queue: Queue, chain: Departures) -> tuple[Tail, Tail]:
    """Return the tails of the wait of the admitted and of the workload, if the service is constant."""
    places = chain.places
    above = np.append(tail_sums(chain.found[2:]), [0.0, 0.0])
    blocked = chain.blocked
    lowest = int(np.argmax(chain.starts > 0))
    band = int(np.count_nonzero(chain.counts.more_than))

    def share(time: float, is_virtual: bool) -> float:
        whole, part = divmod(min(time / queue.service.mean, places + 1), 1)
        whole = int(whole)
        if whole >= places + is_virtual:
            return 0.0
        waiting = np.arange(max(whole - band, lowest), min(whole + 1, places))
        mean = queue.load * (1 - part)
        if whole == places:
            return float(chain.starts[waiting] @ poisson_excess(places - waiting, mean))
        return is_virtual * blocked + above[whole] + chain.starts[waiting] @ poisson_at_least(whole + 1 - waiting, mean)

    def tail(x: Array, is_virtual: bool) -> Array:
        return np.array([share(time, is_virtual) for time in x.tolist()]) / (1 + is_virtual * blocked)

    return partial(tail, is_virtual=False), partial(tail, is_virtual=True)


def wait_laws(queue: Queue, chain: Departures, error: float, nobody_is_lost: bool) -> WaitLaws:
    """Return the laws, given the error of the chain's own."""
    service = queue.service
    if service.is_constant:
        admitted, workload = _constant_tails(queue, chain)
    else:
        admitted, workload, of_inversion = inverted_tails(queue, chain)
        error += of_inversion
    error += chain.counts.error
    mean = mean_wait(queue, chain)
    wait = WaitLaw(admitted, mean, _variance(queue, chain, mean), error)
    # The workload falls at rate 1, so its moments are those that the admitted add (Brumelle).
    rate = queue.arrival_rate / (1 + chain.blocked)
    first = rate * (mean * service.mean + service.moment(2) / 2)
    second = rate * ((wait.var + mean**2) * service.mean + mean * service.moment(2) + service.moment(3) / 3)
    virtual = conditional_law(workload, 1.0, first, second, error)
    return WaitLaws(offered=wait, served=wait, lost=None if nobody_is_lost else NO_WAIT, virtual=virtual)
