"""The queues that the expansion must not be trusted with, although it would give figures.

A rational fit has neither atoms nor a power tail. It cannot see an arrival that ties with a completion, and it gives
every moment of the wait a finite value.
"""

import math

import numpy as np

from impatient.discretize.steps import common_unit
from impatient.discretize.tails import wait_tail_power
from impatient.model import Queue
from impatient.model.errors import OutOfReachError

# With an infinite variance of service the fit keeps no moment that holds the far tail, so the wait's must be this thin.
_LEAST_POWER = 3
# Ties are rarer than this if the times share no unit above this share of the time between completions.
_FINEST_UNIT = 1e-6
# Even without a common unit, sums of a few heavy atoms leave structure that no fit sees.
_HEAVY_ATOM = 0.02


def _has_ties(queue: Queue) -> bool:
    gaps, gap_masses = queue.arrival.atoms
    services, service_masses = queue.service.atoms
    if not (gaps.size and services.any()):
        return False
    if gap_masses.max() * service_masses.max() > _HEAVY_ATOM**2:
        return True
    finest = _FINEST_UNIT * queue.service.mean / queue.servers
    return common_unit(np.concatenate([gaps, services]), finest) is not None


def require_in_reach(queue: Queue) -> None:
    """Raise `OutOfReachError`, with the cause, unless fits can stand for the queue's laws."""
    if queue.stays(0) == 0:
        raise OutOfReachError("nobody is ever served")
    if queue.arrival.cdf(0) > 0:
        raise OutOfReachError("gaps of length 0 have no rational fit")
    if queue.arrival.var == math.inf:
        raise OutOfReachError("gaps of infinite variance have no rational fit")
    if _has_ties(queue):
        raise OutOfReachError("arrivals may tie with completions, which a fit cannot see")
    if queue.service.var == math.inf and wait_tail_power(queue) <= _LEAST_POWER:
        raise OutOfReachError("the service's tail is too heavy for a rational fit to give the mean wait")
