"""Cosmetatos and Prastacos (1985): the D/M/1 queue with a deterministic limit.

Times are in mean gaps between arrivals, so `rho` is the mean service time. `m` limits the time in the
system and `mq` the wait, and `k` is the Erlang order of the arrivals. Misprints in (14), (15) and (20)
are corrected; docs/papers.md lists them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from impatient.approximations.common.roots import MAX_ERLANG_ORDER, loads_around, nonzero_roots
from impatient.chains import dm1
from impatient.model.errors import InputError, require_choice
from impatient.model.numerics.floats import ROUNDING, Array
from impatient.model.quantities import positive, whole

__all__ = [
    "Finch",
    "barrer_loss",
    "cost",
    "critical_loss",
    "critical_wait",
    "critical_weight",
    "dm1_loss",
    "erlang_loss",
    "finch",
    "finch_roots",
    "implied_cost_ratio",
    "limit_for_loss",
    "loss_without_queue",
    "mm1_loss",
    "one_root_loss",
    "optimal_limit",
    "root_near_one",
    "table_one",
    "utilization",
    "wait_limit",
    "weight",
]

TABLE_LOADS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
TABLE_LIMITS = (2, 3, 4, 6, 10)

# Near load 1, Finch's formulas are averaged on a circle of this radius. It shrinks as the limit passes the second
# figure, since the terms grow like exp(radius * limit).
_CIRCLE_RADIUS = 0.1
_CIRCLE_LIMIT = 10


class Finch(NamedTuple):
    """The loss (8), the utilization (5) and the mean time in the queue (21) of E_k/M/1 with a wait limit."""

    loss: float
    utilization: float
    mean_wait: float


def _growth(rho: float, limit: float) -> float:
    """Return (exp(limit (1 - rho) / rho) - 1) / (1 - rho), without dividing by 0."""
    return limit / rho * float(special.exprel(limit * (1 - rho) / rho))


def _order(k: float) -> float:
    return math.inf if k == math.inf else whole("k", k)


def utilization(rho: float, loss: float) -> float:
    """Return the share of time that the server is busy, (1), work on those who are later cut off included."""
    return positive("rho", rho) * (1 - positive("loss", loss, zero=True))


def mm1_loss(rho: float, m: float) -> float:
    """Return the loss probability of M/M/1 with a sojourn limit, (2)."""
    return 1 / (1 + _growth(positive("rho", rho), positive("m", m, zero=True)))


def barrer_loss(rho: float, mq: float) -> float:
    """Return the loss probability of M/M/1 with a wait limit, (10)."""
    rho = positive("rho", rho)
    return rho / (1 + rho + _growth(rho, positive("mq", mq, zero=True)))


def wait_limit(rho: float, m: float, equation: int = 9) -> float:
    """Return the wait limit that stands for a sojourn limit: by (9), or by (11), which is exact for M/M/1."""
    rho = positive("rho", rho)
    m = positive("m", m)
    if equation not in (9, 11):
        raise InputError(f"equation must be 9 or 11, not {equation!r}")
    mq = m - (rho if equation == 9 else rho / float(special.exprel(math.log(rho))))
    if mq < 0:
        raise InputError(
            f"equation ({equation}) gives the negative wait limit {mq:.4g} for rho={rho:g}, m={m:g}; use a larger m"
        )
    return mq


def finch_roots(k: int, rho: float) -> Array:
    """Return the k roots of (7) other than 0; at rho = 1 one of them is 0 as well."""
    k = whole("k", k, 1, MAX_ERLANG_ORDER)
    rho = positive("rho", rho)
    return np.zeros(1, dtype=complex) if rho == k == 1 else rho * k * nonzero_roots(1, k, rho * k)


def finch(k: int, rho: float, mq: float) -> Finch:
    """Return Finch's exact results for E_k/M/1 with a wait limit, (5)-(8) and (21), for k <= 200.

    Examples
    --------
    >>> round(finch(k=3, rho=0.8, mq=2).loss, 12)
    0.099931435204
    """
    k = whole("k", k, 1, MAX_ERLANG_ORDER)
    rho = positive("rho", rho)
    mq = positive("mq", mq, zero=True)
    loads = loads_around(rho, _CIRCLE_RADIUS / (1 + mq / _CIRCLE_LIMIT))
    inverse_losses = []
    waits = []
    for load in loads:
        z = load * k * nonzero_roots(1, k, load * k)
        # By (7), 1 / (1 - z) is this power, which keeps its digits when z is near 1.
        log_powers = k * np.log(1 + z / (load * k))
        exponents = z * mq / load
        # Both sums are in a unit that keeps them from overflowing.
        shift = max((log_powers + exponents).real.max(), 0) if len(loads) == 1 else 0.0
        unit = math.exp(-shift)
        factors = (load * k + z) / (load * k + z - k * np.exp(-log_powers))
        inverse_losses.append((factors * np.exp(log_powers + exponents - shift)).sum() - unit * load / (1 - load))
        waits.append(load * ((factors * (np.exp(exponents - shift) - unit) / z).sum() - unit * mq / (1 - load)))
    inverse_loss = float(np.mean(inverse_losses).real)
    loss = unit / inverse_loss
    mean_wait = max(float(np.mean(waits).real) / inverse_loss, 0.0) if mq else 0.0
    return Finch(loss, rho * (1 - loss), mean_wait)


def loss_without_queue(k: float, rho: float) -> float:
    """Return the loss of E_k/M/1 with no waiting, the factor in (12). `k` may be inf."""
    k = _order(k)
    rho = positive("rho", rho)
    return math.exp(-1 / rho if k == math.inf else -k * math.log1p(1 / (rho * k)))


def root_near_one(k: int, rho: float) -> float:
    """Return the expansion (17), to second order in 1 - rho, of the root of (7) that tends to 0."""
    k = whole("k", k)
    rho = positive("rho", rho)
    if (base := 2 * rho * k - k + 1) <= 0:
        raise InputError(f"(17) is an expansion about rho = 1, and has no meaning at rho={rho:g} for k={k}")
    first_order = 2 * rho * k * (1 - rho) / base
    second_order = (1 - rho) ** 2 * 4 * rho * k * (k - 1) * (3 * rho * k - k + 2) / (3 * base**3)
    return first_order - second_order


def critical_loss(mq: float, k: float = math.inf) -> float:
    """Return the approximate loss at rho = 1: (18), and (24) for regular arrivals."""
    inverse = 1 / _order(k)
    return 3 * (1 + inverse) / (6 * positive("mq", mq, zero=True) + 8 + 4 * inverse)


def critical_weight(mq: float, k: float = math.inf) -> float:
    """Return the approximate weight f at rho = 1, (14)."""
    return critical_loss(mq, k) / loss_without_queue(k, 1)


def weight(k: float, rho: float, m: float, mq: float | None = None) -> float:
    """Return the approximate weight f, (15). `mq` is m - rho by default, as in (9)."""
    rho = positive("rho", rho)
    m = positive("m", m)
    inverse = 1 / _order(k)
    mq = wait_limit(rho, m) if mq is None else mq
    at_one = 3 * (1 + inverse) / (6 * m + 2 + 4 * inverse) / loss_without_queue(k, 1)
    return max(barrer_loss(rho, mq) * (1 + rho) / rho + at_one - 2 / (m + 1), 0.0)


def erlang_loss(k: float, rho: float, m: float, mq: float | None = None) -> float:
    """Return the approximate loss of E_k/M/1 with a limit: (12) with the weight (15)."""
    return weight(k, rho, m, mq) * loss_without_queue(k, rho)


def dm1_loss(rho: float, m: float, mq: float | None = None) -> float:
    """Return the approximate loss of D/M/1 with a sojourn limit, (20). It is often clipped to 0."""
    return erlang_loss(math.inf, rho, m, mq)


def one_root_loss(rho: float, m: float) -> float:
    """Return the approximate loss of D/M/1 with a sojourn limit, from the dominant root alone.

    With z the root of 1 - z = exp(-z / rho) other than 0, the inverse of the loss is about
    rho exp(z m / rho) / (rho + z - 1) - rho / (1 - rho). The error falls exponentially in m.
    """
    from scipy.optimize import brentq

    rho = positive("rho", rho)
    m = positive("m", m)
    # The root in y = z / rho, to the last digit even where it is near 0.
    bracket = (-2 * math.log1p(rho) - 1, 1 / rho + 1)
    y = brentq(lambda y: special.exprel(-y) - rho, *bracket, xtol=ROUNDING / 100, rtol=ROUNDING)
    # Each difference that vanishes at rho = 1 is a confluent hypergeometric function times y.
    a = special.hyp1f1(2, 3, -y) / 2
    b = special.hyp1f1(1, 3, -y) / 2
    c = special.hyp1f1(2, 4, -y) / 6
    with np.errstate(over="ignore"):
        return min(float(1 / (rho * (m * special.exprel(y * m) / a + c / (a * b)))), 1.0)


def critical_wait(mq: float, k: float = math.inf, *, sharper: bool = False) -> float:
    """Return the approximate mean time in the queue at rho = 1: (22), and (23) for regular arrivals.

    `sharper` adds the constant that the paper drops with the other roots.
    """
    mq = positive("mq", mq, zero=True)
    inverse = 1 / _order(k)
    numerator = mq * (4 * inverse + 2 + 3 * mq)
    if sharper:
        numerator += (1 - inverse) * (1 + 2 * inverse) / 6
    return numerator / (4 * inverse + 8 + 6 * mq)


def cost(mq: float, wait_cost: float, loss_cost: float) -> float:
    """Return the cost per arrival (25) at rho = 1, with c_q per unit of waiting and c_w per loss."""
    wait_cost = positive("wait_cost", wait_cost, zero=True)
    loss_cost = positive("loss_cost", loss_cost, zero=True)
    return critical_wait(mq) * wait_cost + critical_loss(mq) * loss_cost


def optimal_limit(wait_cost: float, loss_cost: float) -> float:
    """Return the wait limit (27) at which the derivative (26) of the cost vanishes, or 0."""
    ratio = positive("loss_cost", loss_cost, zero=True) / positive("wait_cost", wait_cost)
    return max((math.sqrt(8 + 9 * ratio) - 4) / 3, 0.0)


def implied_cost_ratio(mq: float) -> float:
    """Return the ratio c_w / c_q for which a wait limit is optimal, from (27)."""
    return ((3 * positive("mq", mq, zero=True) + 4) ** 2 - 8) / 9


def limit_for_loss(loss: float) -> float:
    """Return the least wait limit that keeps the loss (24) within a target."""
    return max((3 / positive("loss", loss) - 8) / 6, 0.0)


_VARIANTS = {"9": dm1_loss, "11": lambda rho, m: dm1_loss(rho, m, wait_limit(rho, m, 11)), "one-root": one_root_loss}


def table_one(rho: Sequence[float] = TABLE_LOADS, m: Sequence[int] = TABLE_LIMITS, variant: str = "9") -> Array:
    """Return Table I: 100 times (approximate loss - exact loss), in percentage points.

    Parameters
    ----------
    rho : sequence of float
        The rows.
    m : sequence of int
        The columns.
    variant : {"9", "11", "one-root"}
        Formula (20) with the wait limit (9), as in the paper, or with (11); or `one_root_loss`.

    Returns
    -------
    ndarray, shape (len(rho), len(m))

    Examples
    --------
    >>> table_one(rho=[0.8], m=[2, 3]).round(4)
    array([[-0.6703,  0.0306]])
    """
    require_choice("variant", str(variant), _VARIANTS)
    formula = _VARIANTS[str(variant)]
    errors = [
        [formula(load, limit) - dm1(load, limit).stationary()[-1] for limit in np.atleast_1d(m).tolist()]
        for load in np.atleast_1d(rho).tolist()
    ]
    return 100 * np.array(errors)
