"""Daley, section 7: busy periods and runs without a loss."""

import math

import numpy as np
from scipy import special

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_daley
from impatient.discretize.lattice.transient import Passage, first_emptying, first_loss, passage_law
from impatient.model import Deterministic, InputError, Law, Queue
from impatient.model.numerics.floats import MAX_EXPONENT, Array
from impatient.model.quantities import positive, share, whole
from impatient.model.rules import ADMISSION


def _first_wait(x: float, limit: float) -> float:
    wait = positive("x", x, zero=True)
    if wait > limit:
        raise InputError(f"x must lie from 0 to the limit {limit:g}, not {x}")
    return wait


def _start(queue: Queue, x: float) -> Law:
    limit = require_daley(queue, "section 7")
    return queue.in_own_unit(Deterministic(_first_wait(x, limit)))


def _run_law(queue: Queue, start: Law, count: int, passage: Passage) -> Array:
    law, error = passage_law(queue, start, count, passage)
    warn_if_rough("the law of the run", error)
    return law


def busy_period_law(queue: Queue, n: int, x: float = 0.0) -> Array:
    """Return p_0 = 0, p_1, ..., p_n of (23): the customers in a busy period whose first waits x."""
    return np.append(0.0, _run_law(queue, _start(queue, x), whole("n", n), first_emptying))


def loss_free_law(queue: Queue, n: int, x: float = 0.0) -> Array:
    """Return q_0, ..., q_n: the customers served in full before the first loss, if the first waits x."""
    start = _start(queue, x)
    # Until the first loss, cutting a service short and refusing it are the same.
    return _run_law(queue.replace(rule=ADMISSION.name), start, whole("n", n, 0) + 1, first_loss)


def dual_run_law(queue: Queue, n: int, x: float = 0.0) -> Array:
    """Return r_0, ..., r_n, the law q of the dual chain started from v_0 = x.

    A gap that ends exactly as the work does finds the queue empty here, as it does in p_n.
    """
    require_daley(queue, "section 7")
    return loss_free_law(queue.replace(arrival=queue.service, service=queue.arrival, ties="leave"), n, x)


def mm1_busy_generating_function(
    arrival_rate: float, service_rate: float, limit: float, z: float, x: float = 0.0
) -> float:
    """Return P(x, K, z), the sum of p_n z^(n-1), for M/M/1 and 0 <= z <= 1.

    The printed form cancels at large x. This one uses P'(K) = 0, and its terms have one sign.
    """
    lam = positive("arrival_rate", arrival_rate)
    mu = positive("service_rate", service_rate)
    limit = positive("limit", limit)
    z = share("z", z)
    x = _first_wait(x, limit)
    if z == 1:
        return 1.0
    # The exponents are +rise and -fall. The smaller comes from their product, to avoid a subtraction.
    both = lam * mu * (1 - z)
    spread = math.sqrt((mu - lam) ** 2 + 4 * both)
    larger = (spread + abs(mu - lam)) / 2
    rise = larger if mu >= lam else both / larger
    fall = both / larger if mu >= lam else larger
    shape = rise * math.exp(-fall * x) + fall * math.exp(-fall * limit - rise * (limit - x))
    return shape / (rise + fall * math.exp(-spread * limit) - both / mu * math.expm1(-spread * limit))


def mm1_busy_mean(arrival_rate: float, service_rate: float, limit: float, x: float = 0.0) -> float:
    """Return m(x, K), the mean number of customers in a busy period of M/M/1, at any load."""
    lam = positive("arrival_rate", arrival_rate)
    mu = positive("service_rate", service_rate)
    limit = positive("limit", limit)
    x = _first_wait(x, limit)
    drift = lam - mu
    if drift * limit > MAX_EXPONENT:
        return math.inf
    headroom = limit - x
    from_empty = 1 + lam * limit * special.exprel(drift * limit)
    linear = headroom * special.exprel(drift * headroom) * x
    quadratic = math.exp(drift * headroom) * x**2 / 2 * special.hyp1f1(1, 3, drift * x)
    return float(from_empty + lam * mu * (linear + quadratic))
