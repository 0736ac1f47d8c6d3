"""Running replications until they have forgotten their empty start.

A run is doubled until, over its second half, the replications' mean offered waits agree and show no trend. The
thresholds were set by trial; the coverage tests in tests/approximations/simulation show a change.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.replications import Replications
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import count_above, first_below
from impatient.model.queue import path_slack, patience_caps_work

# The replications' means may have this share of the variance of one wait, and their squared trend this share.
_MAX_SPREAD = 0.12
_MAX_TREND = 0.06
# The first run has at least this many customers in each quarter.
_LEAST_QUARTER = 16
# Servers count as filled at the first of these times, in mean services, at which this share of a service is left.
_FILLING_TIMES = np.geomspace(2, 100, 30)
_UNFILLED = 0.01
# Each pilot run at least halves the error in the share of busy servers.
_PILOTS = 5


class WarmUp(NamedTuple):
    """The number of customers that each replication was given, and whether that was enough."""

    length: int
    settled: bool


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
    exists = np.isfinite(replications.free_in)
    count = np.count_nonzero(exists)
    busy = min(queue.load, 1.0)
    for pilot in range(_PILOTS + 1):
        if pilot:
            replications.skip(_first_quarter(queue))
            served = np.mean([customers.served.mean() for customers in replications.run(_first_quarter(queue))])
            # Half a step, as more long services lose more customers, and a whole one would overshoot.
            busy = (busy + min(queue.load * float(served), 1.0)) / 2
        residuals = first_below(service.excess, service.mean * rng.random(count))
        replications.free_in[exists] = np.where(rng.random(count) < busy, residuals, 0.0)


def _first_quarter(queue: Queue) -> int:
    if queue.servers == 1:
        return _LEAST_QUARTER
    # Many servers take a few services to fill, and nobody waits until they have.
    times = queue.service.mean * _FILLING_TIMES
    filling = times[count_above(queue.service.excess(times), _UNFILLED * queue.service.mean)]
    return math.ceil(max(_LEAST_QUARTER, filling * queue.arrival_rate / 4))


def _wait_moments(replications: Replications, steps: int) -> Array:
    """Return each replication's mean offered wait over the next customers, and its mean square."""
    sums = np.zeros((2, len(replications)))
    for customers in replications.run(steps):
        sums += [customers.offered.sum(axis=0), (customers.offered**2).sum(axis=0)]
    return sums / steps


def warm_up(replications: Replications, longest: int) -> WarmUp:
    """Run until the replications have settled, or have had `longest` customers each."""
    quarter = _first_quarter(replications.queue)
    replications.skip(2 * quarter)
    while True:
        early, early_squares = _wait_moments(replications, quarter)
        late, late_squares = _wait_moments(replications, quarter)
        means = (early + late) / 2
        variance = (early_squares + late_squares).mean() / 2 - means.mean() ** 2 + path_slack(replications.queue) ** 2
        trend = late.mean() - early.mean()
        settled = bool(means.var() <= _MAX_SPREAD * variance and trend**2 <= _MAX_TREND * variance)
        if settled or 4 * quarter >= longest:
            return WarmUp(4 * quarter, settled)
        quarter *= 2


def stagger(replications: Replications, length: int) -> None:
    """Move each replication on by a uniformly random number of customers, so that no cycle finds them in step."""
    for bit in range(length.bit_length() - 1):
        held = replications.rng.random(len(replications)) < 0.5
        before = replications.free_in.copy()
        replications.skip(2**bit)
        replications.free_in[held] = before[held]
