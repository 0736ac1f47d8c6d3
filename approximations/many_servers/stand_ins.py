"""Simpler queues that stand in for a given one: all laws exponential, or all randomness gone."""

import math
from typing import NamedTuple

from impatient.approximations.common.requirements import ANY_SERVERS
from impatient.discretize.decay import balance_point
from impatient.discretize.servers.poisson import solve_poisson
from impatient.model import Exponential, Law, Queue, Result
from impatient.model.steady_state import require_stable

# The closed form is so quick that it may as well be exact.
_TOL = 1e-10


class Fluid(NamedTuple):
    """The limit of many servers at a fixed load."""

    loss_probability: float
    mean_offered_wait: float
    mean_wait: float
    mean_queue_length: float


def erlang_a_stand_in(queue: Queue) -> Result:
    """Return the exact result for the queue with every law replaced by the exponential of its mean."""
    ANY_SERVERS.require(queue, "erlang_a_stand_in")

    def exponential(law: Law) -> Law | None:
        if law.mean == math.inf:
            return None
        return queue.in_own_unit(Exponential(mean=law.mean)) if law.mean else law

    stand_in = Queue(
        exponential(queue.arrival), exponential(queue.service), exponential(queue.patience_law), queue.servers
    )
    require_stable(stand_in)
    return solve_poisson(stand_in, _TOL)


def fluid_limit(queue: Queue) -> Fluid:
    """Return the fluid limit: no wait below load 1, and above it the wait at which a share 1 / rho stay."""
    ANY_SERVERS.require(queue, "fluid_limit")
    require_stable(queue)
    wait = balance_point(queue)
    waited = queue.patience_law.limited_mean(wait)
    return Fluid(max(1 - 1 / queue.load, 0.0), wait, waited, queue.arrival_rate * waited)
