"""The overloaded queue of three constants whose service and gap share no lattice.

It never empties, and each arrival moves the workload by -t modulo s. That is an irrational
rotation, so the workload found is uniform over one service time (Weyl's theorem).
"""

from functools import partial

import numpy as np

from impatient.discretize.lattice.kernel.grid import common_unit
from impatient.model import Queue, Result, Uniform
from impatient.model.measures import Totals, WaitMoments, measures
from impatient.model.queue import rule_of
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws, make_wait_laws, time_average_law


def _longest_wait(queue: Queue) -> float:
    return queue.patience_law.mean - queue.service.mean * rule_of(queue).covers_service


def is_rotation(queue: Queue) -> bool:
    """Return whether this module solves the queue."""
    laws = (queue.arrival, queue.service, queue.patience_law)
    if queue.servers > 1 or rule_of(queue).cuts_service or not all(law.is_constant for law in laws):
        return False
    gap, service = queue.arrival.mean, queue.service.mean
    return gap < service and gap <= _longest_wait(queue) and common_unit(np.array([gap, service]), gap / 2e4) is None


def _laws(queue: Queue, totals: Totals) -> WaitLaws:
    gap, service, longest = queue.arrival.mean, queue.service.mean, _longest_wait(queue)
    found, served = Uniform(longest - gap, longest - gap + service), Uniform(longest - gap, longest)
    virtual = time_average_law(found, Uniform(longest, longest + service), 1 / gap, 1e-12)
    waited = totals.wait_lost / totals.lost
    moments = WaitMoments(found.moment(2), totals.served * served.moment(2), totals.lost * waited**2, 0.0, 0.0)
    tails = [found.sf, lambda x: totals.served * served.sf(x), lambda x: totals.lost * (x < waited), virtual.sf]
    return make_wait_laws(totals, moments, tails, [1e-12] * 4)._replace(virtual=virtual)


def solve_rotation(queue: Queue) -> Result:
    """Return the steady state."""
    gap, service, longest = queue.arrival.mean, queue.service.mean, _longest_wait(queue)
    served, lost = gap / service, (service - gap) / service
    waits = (longest - gap + service / 2, served * (longest - gap / 2), lost * longest * rule_of(queue).waits_in_vain)
    totals = Totals(0.0, lost, served, *waits, gap, gap)
    values = measures(totals, queue)
    return make_result(
        queue, values, dict.fromkeys(values, 0.0), "closed form (irrational rotation)", partial(_laws, queue, totals)
    )
