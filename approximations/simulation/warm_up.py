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
from impatient.model.numerics.monotone import count_above
from impatient.model.queue import path_slack

# The replications' means may have this share of the variance of one wait, and their squared trend this share.
_MAX_SPREAD = 0.12
_MAX_TREND = 0.06
# The first run has at least this many customers in each quarter.
_LEAST_QUARTER = 16
# Servers count as filled at the first of these times, in mean services, at which this share of a service is left.
_FILLING_TIMES = np.geomspace(2, 100, 30)
_UNFILLED = 0.01


class WarmUp(NamedTuple):
    """The number of customers that each replication was given, and whether that was enough."""

    length: int
    settled: bool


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
