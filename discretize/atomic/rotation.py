"""The overloaded queue of three constants whose service and gap share no lattice.

It never empties, and each arrival moves the workload by -t modulo s. That is an irrational
rotation, so the workload found is uniform over one service time (Weyl's theorem).
"""

from functools import partial

import numpy as np

from impatient.discretize.steps import common_unit, jump_atoms
from impatient.model import Queue, Result, Uniform
from impatient.model.measures import Totals, WaitMoments, measures
from impatient.model.queue import rule_of
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws, make_wait_laws, time_average_law

# A ratio counts as irrational if no lattice with up to this many steps to a gap holds it.
_FINEST_LATTICE = 2e4
# The laws are differences of partial moments, which lose a few digits.
_LAW_ERROR = 1e-12


def _longest_wait(queue: Queue) -> float:
    """Return the longest offered wait at which a customer is served."""
    return queue.patience_law.mean - rule_of(queue).service_covered(queue.service.mean)


def is_rotation(queue: Queue) -> bool:
    """Return whether the laws of a single-server queue make it such a rotation."""
    laws = (queue.arrival, queue.service, queue.patience_law)
    if not all(law.is_constant for law in laws):
        return False
    gap = queue.arrival.mean
    never_empties = gap < queue.service.mean and gap <= _longest_wait(queue)
    return never_empties and common_unit(jump_atoms(queue), gap / _FINEST_LATTICE) is None


def _laws(queue: Queue, totals: Totals) -> WaitLaws:
    gap = queue.arrival.mean
    service = queue.service.mean
    longest = _longest_wait(queue)
    found = Uniform(longest - gap, longest - gap + service)
    served = Uniform(longest - gap, longest)
    virtual = time_average_law(found, Uniform(longest, longest + service), 1 / gap, _LAW_ERROR)
    waited = totals.wait_lost / totals.lost
    moments = WaitMoments(found.moment(2), totals.served * served.moment(2), totals.lost * waited**2, 0.0, 0.0)
    tails = [
        found.sf,
        lambda x: totals.served * served.sf(x),
        lambda x: np.where(x < waited, totals.lost, 0.0),
        virtual.sf,
    ]
    return make_wait_laws(totals, moments, tails, [_LAW_ERROR] * len(tails))._replace(virtual=virtual)


def solve_rotation(queue: Queue) -> Result:
    """Return the steady state."""
    gap = queue.arrival.mean
    service = queue.service.mean
    longest = _longest_wait(queue)
    served = gap / service
    lost = (service - gap) / service
    totals = Totals(
        free=0.0,
        lost=lost,
        served=served,
        offered=longest - gap + service / 2,
        wait_served=served * (longest - gap / 2),
        wait_lost=lost * longest if rule_of(queue).waits_in_vain else 0.0,
        work=gap,
        useful=gap,
    )
    values = measures(totals, queue)
    errors = dict.fromkeys(values, 0.0)
    return make_result(queue, values, errors, "closed form (irrational rotation)", partial(_laws, queue, totals))
