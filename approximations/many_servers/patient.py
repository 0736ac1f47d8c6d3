"""Approximations of the mean wait of customers who never give up, from that of M/M/c at the same load.

With ca and cs the squared coefficients of variation of the gaps and the service, that wait is multiplied by

    (1 + cs) / 2                                                      Lee and Longton (1959), for M/GI/c
    (ca + cs) / 2                                                     Allen and Cunneen, for GI/GI/c
    (1 + (1 - rho) (c - 1) (sqrt(4 + 5 c) - 2) / (16 rho c)) / 2      Cosmetatos (1975), for M/D/c

With Poisson arrivals and one server, each is the formula of Pollaczek and Khinchine.
"""

import math

from impatient.approximations.common.requirements import require_poisson
from impatient.approximations.many_servers.stand_ins import erlang_a_stand_in
from impatient.model import InputError, Law, Queue
from impatient.model.queue import may_give_up
from impatient.model.rules import WAIT
from impatient.model.scope import MANY_SERVERS, Scope

PATIENT_SCOPE = Scope(MANY_SERVERS, (WAIT,))


def _erlang_c_wait(queue: Queue, what: str) -> float:
    PATIENT_SCOPE.require(queue, what)
    if may_give_up(queue):
        raise InputError(f"{what} is for customers who never give up, so the queue must have no patience")
    return erlang_a_stand_in(queue).mean_wait


def _scv(law: Law) -> float:
    return law.var / law.mean**2


def allen_cunneen_wait(queue: Queue) -> float:
    """Return the mean wait of GI/GI/c by the approximation of Allen and Cunneen."""
    wait = _erlang_c_wait(queue, "the Allen-Cunneen approximation")
    return wait * (_scv(queue.arrival) + _scv(queue.service)) / 2


def lee_longton_wait(queue: Queue) -> float:
    """Return the mean wait of M/GI/c by the approximation of Lee and Longton."""
    what = "the Lee-Longton approximation"
    wait = _erlang_c_wait(queue, what)
    require_poisson(queue, what)
    return wait * (1 + _scv(queue.service)) / 2


def cosmetatos_wait(queue: Queue) -> float:
    """Return the mean wait of M/D/c by the approximation of Cosmetatos."""
    what = "Cosmetatos's approximation"
    wait = _erlang_c_wait(queue, what)
    require_poisson(queue, what)
    if not queue.service.is_constant:
        raise InputError(f"{what} needs a constant service such as det(1), not {queue.service!r}")
    c = queue.servers
    rho = queue.load
    correction = (1 - rho) * (c - 1) * (math.sqrt(4 + 5 * c) - 2) / (16 * rho * c)
    return wait * (1 + correction) / 2
