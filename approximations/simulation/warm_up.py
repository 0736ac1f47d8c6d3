"""Running replications until they have forgotten their empty start.

A run is doubled until, over its second half, the replications' mean offered waits agree and show no trend, and so do
their numbers who will return. The thresholds were set by trial; the
coverage tests in tests/approximations/simulation show a change.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.estimates import GROUPS
from impatient.approximations.simulation.replications import Replications
from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import count_above, first_below
from impatient.model.numerics.supervision import has_time_for
from impatient.model.queue import has_retries, path_slack, patience_caps_work

# The replications' means may have this share of the variance of one wait, and their squared trend this share.
_MAX_SPREAD = 0.12
_MAX_TREND = 0.06
# The first run has at least this many customers in each quarter.
_LEAST_QUARTER = 16
# And at most this many, which fills the most servers that are simulated. A longer delay then shows as a trend.
_MAX_FIRST_QUARTER = 500_000
# Servers count as filled at the first of these times, in mean services, at which this share of a service is left.
_FILLING_TIMES = np.geomspace(2, 100, 30)
_UNFILLED = 0.01
# The first run allows for the back-off of this many retries. Later ones show as a trend.
_FOLLOWED_RETRIES = 4
# However few customers are asked for, a warm-up may run this long.
_LEAST_WARMUP_CAP = 2**15
# Each pilot run at least halves the error in the share of busy servers.
_PILOTS = 5


class WarmUp(NamedTuple):
    """The number of customers that each replication was given, and whether that was enough."""

    length: int
    settled: bool


def longest_warm_up(customers: int) -> int:
    """Return how long each replication may warm up, if some customers are to be measured in all."""
    return max(customers // GROUPS, _LEAST_WARMUP_CAP)


def fills_slowly(queue: Queue) -> bool:
    """Return whether services too long for any warm-up hold a real share of the servers."""
    if queue.servers == 1 or patience_caps_work(queue):
        return False
    return bool(queue.service.excess(queue.service.mean * _FILLING_TIMES[-1]) > _UNFILLED * queue.service.mean)


def start_in_equilibrium(replications: Replications) -> None:
    """Give the busy servers residual services from the equilibrium law, in which the long ones have their true share.

    Pilot runs find the share of the servers that are busy.
    """
    queue = replications.queue
    service = queue.service
    rng = replications.rng
    count = replications.free_in.size
    busy = min(queue.load, 1.0)
    for pilot in range(_PILOTS + 1):
        if pilot:
            replications.skip(first_quarter(queue))
            runs = replications.run(first_quarter(queue))
            started = [((each.served | (each.work > 0)).sum(), each.gaps.sum()) for each in runs]
            starts, time = np.sum(started, axis=0)
            # Half a step, as more long services lose more customers, and a whole one would overshoot.
            busy = (busy + min(starts / time * service.mean / queue.servers, 1.0)) / 2
        residuals = first_below(service.excess, service.mean * rng.random(count))
        replications.free_in[:] = np.where(rng.random(count) < busy, residuals, 0.0).reshape(-1, queue.servers)


def _filling_time(law: Law) -> float:
    times = law.mean * _FILLING_TIMES
    return float(times[count_above(law.excess(times), _UNFILLED * law.mean)])


def _last_backoff(queue: Queue) -> float:
    """Return about how many times the first delay a late one is."""
    assert queue.retry_delay is not None
    retries = min((queue.max_attempts or math.inf) - 1, _FOLLOWED_RETRIES)
    longest = math.inf if queue.max_retry_delay is None else queue.max_retry_delay
    return float(min(np.float64(queue.retry_backoff) ** (retries - 1), longest / queue.retry_delay.mean))


def first_quarter(queue: Queue, sees_workload: bool = True) -> int:
    """Return a quarter of the first pilot run. One server needs no time to fill if its workload is watched."""
    # Many servers take a few services to fill, and nobody waits until they have. Nobody returns before a delay.
    filling = 0.0 if queue.servers == 1 and sees_workload else _filling_time(queue.service)
    if queue.retry_delay and queue.retry_delay.mean and has_retries(queue):
        filling += _filling_time(queue.retry_delay) * _last_backoff(queue)
    return math.ceil(min(max(_LEAST_QUARTER, filling * queue.arrival_rate / 4), _MAX_FIRST_QUARTER))


def _moments(replications: Replications, steps: int) -> Array:
    """Return the means and mean squares over the next customers, shape (2, quantities, replications)."""
    sums = np.zeros((2, 2, len(replications)))
    for customers in replications.run(steps):
        watched = np.array([customers.offered, customers.returning])
        sums += [watched.sum(axis=1), (watched**2).sum(axis=1)]
    return sums / steps


def warm_up(replications: Replications, longest: int) -> WarmUp:
    """Run until the replications have settled, or have had `longest` customers each, or time is up."""
    quarter = first_quarter(replications.queue)
    replications.skip(2 * quarter)
    return settle(partial(_moments, replications), quarter, longest, path_slack(replications.queue) ** 2)


def settle(moments: Callable[[int], Array], quarter: int, longest: int, least_variance: float) -> WarmUp:
    """Do so for any replications that have had two quarters, given what runs them on and returns their moments."""
    while True:
        early, early_squares = moments(quarter)
        late, late_squares = moments(quarter)
        means = (early + late) / 2
        squares = (early_squares + late_squares).mean(axis=1) / 2
        variance = squares - means.mean(axis=1) ** 2 + least_variance
        trend = late.mean(axis=1) - early.mean(axis=1)
        settled = bool(((means.var(axis=1) <= _MAX_SPREAD * variance) & (trend**2 <= _MAX_TREND * variance)).all())
        if settled or 4 * quarter >= longest or not has_time_for(0):
            return WarmUp(4 * quarter, settled)
        quarter *= 2


def stagger(replications: Replications, length: int) -> None:
    """Move each replication on by a uniformly random number of customers, so that no cycle finds them in step."""
    for bit in range(length.bit_length() - 1):
        held = replications.rng.random(len(replications)) < 0.5
        before = replications.state()
        replications.skip(2**bit)
        replications.restore(held, before)
