"""Daley, section 7: busy periods and runs without a loss."""

import math

import numpy as np
from scipy import special

from impatient.approximations.common.accuracy import warn_if_rough
from impatient.approximations.common.requirements import require_daley
from impatient.discretize.lattice.transient import first_emptying, first_loss, passage_law
from impatient.model import Deterministic, InputError, Queue
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive, share, whole


def _level(x: float, limit: float) -> float:
    if (level := positive("x", x, zero=True)) > limit:
        raise InputError(f"x must lie from 0 to the limit {limit:g}, not {x}")
    return level


def _run_law(queue: Queue, count: int, x: float, until_lost: bool) -> Array:
    level = _level(x, require_daley(queue, "section 7"))
    start = queue.in_own_unit(Deterministic(level))
    # Until the first loss, cutting a service short and refusing it are the same.
    law, error = passage_law(
        queue.replace(rule="admission") if until_lost else queue,
        start,
        count,
        first_loss if until_lost else first_emptying,
    )
    warn_if_rough("the law of the run", error)
    return law


def busy_period_law(queue: Queue, n: int, x: float = 0.0) -> Array:
    """Return p_0 = 0, p_1, ..., p_n of (23): the customers in a busy period whose first waits x."""
    return np.append(0.0, _run_law(queue, whole("n", n), x, until_lost=False))


def loss_free_law(queue: Queue, n: int, x: float = 0.0) -> Array:
    """Return q_0, ..., q_n: the customers served in full before the first loss, if the first waits x."""
    return _run_law(queue, whole("n", n, 0) + 1, x, until_lost=True)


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
    lam, mu, limit, z = (
        positive("arrival_rate", arrival_rate),
        positive("service_rate", service_rate),
        positive("limit", limit),
        share("z", z),
    )
    x, product = _level(x, limit), lam * mu * (1 - z)
    if z == 1:
        return 1.0
    spread = math.sqrt((mu - lam) ** 2 + 4 * product)
    larger = (spread + abs(mu - lam)) / 2
    rise, fall = (larger, product / larger) if mu >= lam else (product / larger, larger)
    shape = rise * math.exp(-fall * x) + fall * math.exp(-fall * limit - rise * (limit - x))
    return shape / (rise + fall * math.exp(-spread * limit) - product / mu * math.expm1(-spread * limit))


def mm1_busy_mean(arrival_rate: float, service_rate: float, limit: float, x: float = 0.0) -> float:
    """Return m(x, K), the mean number of customers in a busy period of M/M/1, at any load."""
    lam, mu, limit = (
        positive("arrival_rate", arrival_rate),
        positive("service_rate", service_rate),
        positive("limit", limit),
    )
    x, left = _level(x, limit), limit - x
    if (lam - mu) * limit > 700:
        return math.inf
    ahead = left * special.exprel((lam - mu) * left) * x + math.exp((lam - mu) * left) * x**2 / 2 * special.hyp1f1(
        1, 3, (lam - mu) * x
    )
    return float(1 + lam * limit * special.exprel((lam - mu) * limit) + lam * mu * ahead)
