"""Daley's solutions for Erlang laws: M/E_k/1, (14)-(16), E_j/E_k/1, and the roots of Theorem 3.

On [0, K] the cdf of the wait is a sum of exponentials, one for each root of
(1 - gamma z)^j (1 + z)^k = 1. A growing exponential is measured from K, so none overflows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.approximations.common.roots import MAX_ERLANG_ORDER, loads_around, nonzero_roots
from impatient.model import InputError, UnstableQueueError
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats, positive, shaped, whole

# A root on the edge of a disc may be computed this far to either side.
_EDGE = 1e-12
# A worse conditioned system would leave fewer than seven digits.
_MAX_CONDITION = 1e9
# No limit is taken as one beyond which the slowest exponential has fallen by e^-90.
_UNLIMITED_DECAY = 90
# Near load 1 the formulas are averaged on a circle of loads. Its radius is this over a measure of the terms' growth.
_CIRCLE_RADIUS = 0.2


class Roots(NamedTuple):
    """The roots of (13), and masks of those in the two discs of Theorem 3, which hold j and k."""

    roots: Array
    in_arrival_disc: Array
    in_service_disc: Array


def theorem3_roots(j: int, k: int, rho: float) -> Roots:
    """Return the j + k roots of (13), with the discs of Theorem 3. The radius for rho > 1 is corrected."""
    j = whole("j", j, 1, MAX_ERLANG_ORDER)
    k = whole("k", k, 1, MAX_ERLANG_ORDER)
    rho = positive("rho", rho)
    gamma = k / (rho * j)
    with np.errstate(all="ignore"):
        roots = np.append(0, np.nan_to_num(nonzero_roots(j, k, gamma)))
    if rho == 1:
        roots[1 + np.argmin(np.abs(roots[1:]))] = 0
    from_arrival = np.abs(1 - gamma * roots)
    from_service = np.abs(1 + roots)
    if rho > 1:
        return Roots(roots, from_arrival < j * (1 + gamma) / (j + k), from_service <= 1 + _EDGE)
    # At rho = 1 the root 0 is double, and one copy belongs to each disc.
    second_zero = (np.arange(j + k) > 0) & (roots == 0)
    in_arrival_disc = from_arrival <= 1 + _EDGE
    in_service_disc = from_service < k * (1 + gamma) / (gamma * (j + k)) - _EDGE
    return Roots(roots, in_arrival_disc & ~second_zero, in_service_disc | second_zero)


@dataclass(frozen=True, eq=False)
class ErlangWait:
    """The stationary wait of E_j/E_k/1 with a sojourn limit.

    Attributes
    ----------
    p_no_wait, loss_probability, mean, var : float
    """

    p_no_wait: float
    loss_probability: float
    mean: float
    var: float
    _limit: float = field(repr=False)
    _weights: Array = field(repr=False)
    _exponents: Array = field(repr=False)

    def cdf(self, x: ArrayLike) -> Any:
        """Return W(x)."""
        points = floats("x", x)
        inside = np.clip(points.ravel(), 0, self._limit)[:, None]
        values = (_from_end(self._exponents, inside, self._limit) @ self._weights).real
        return shaped(np.where(points.ravel() >= 0, np.clip(values, 0, 1), 0.0), points)


def _from_end(exponents: Array, x: Array | float, limit: float) -> Array:
    origins = np.where(exponents.real > 0, limit, 0.0)
    return np.exp(exponents * (x - origins))


def _poisson_weights(j: int, k: int, load: complex, roots: Array, at_zero: Array, at_limit: Array) -> Array:
    """Return the A_i of (15), divided by the denominator of (16)."""
    residues = (roots + 1) / ((k + 1) * roots + 1 - load)
    weights = residues * np.where(np.abs(at_zero) < 1, 1, at_zero[np.argmin(np.abs(at_zero))])
    return weights / (weights @ at_limit)


def _erlang_weights(j: int, k: int, load: complex, roots: Array, at_zero: Array, at_limit: Array) -> Array:
    """Return the B_i from the j conditions (20) at K, and the k at 0 that make (22) a partial fraction sum."""
    arrival = 1 - k / (load * j) * roots
    service = 1 / (1 + roots)
    system = np.vstack([at_limit * arrival ** np.arange(j)[:, None], at_zero * service ** np.arange(1, k + 1)[:, None]])
    rows = np.abs(system).max(axis=1)
    columns = np.abs(system / rows[:, None]).max(axis=0)
    system /= np.outer(rows, columns)
    if not (condition := np.linalg.cond(system)) < _MAX_CONDITION:
        raise OutOfReachError(
            f"the system for E_{j}/E_{k}/1 has condition number {condition:.0e} at this load; use solve()"
        )
    right = np.concatenate([np.ones(j), np.zeros(k)])
    return np.linalg.solve(system, right / rows) / columns


def _stand_in_for_no_limit(j: int, k: int, rho: float, rate: float) -> float:
    if rho >= 1:
        raise UnstableQueueError(f"without a limit the queue is unstable at rho = {rho:g}; give a finite limit", rho)
    decays = nonzero_roots(j, k, k / (rho * j)).real * rate
    return -_UNLIMITED_DECAY / decays[decays < 0].max()


def _solve(j: int, k: int, rho: float, limit: float, service_mean: float, find: Callable[..., Array]) -> ErlangWait:
    j = whole("j", j, 1, MAX_ERLANG_ORDER)
    k = whole("k", k, 1, MAX_ERLANG_ORDER)
    rho = positive("rho", rho)
    limit = positive("limit", limit, inf=True)
    rate = k / positive("service_mean", service_mean)
    if limit == math.inf:
        limit = _stand_in_for_no_limit(j, k, rho, rate)
    loads = loads_around(rho, _CIRCLE_RADIUS / (2 + limit * rate / k / (1 / j + 1 / k)))
    sums = np.zeros(4, dtype=complex)
    all_weights = []
    all_exponents = []
    for load in loads:
        gamma = k / (load * j)
        roots = np.append(0, nonzero_roots(j, k, gamma))
        at_zero = _from_end(rate * roots, 0.0, limit)
        at_limit = _from_end(rate * roots, limit, limit)
        weights = find(j, k, load, roots, at_zero, at_limit) / len(loads)
        # The root 0 drops out of 1 - W, and so out of the loss and the moments.
        b = rate * roots[1:]
        start = (weights * at_zero)[1:]
        end = (weights * at_limit)[1:]
        loss = end @ (1 - (1 - gamma * roots[1:]) ** j)
        mean = end * limit - (end - start) / b
        second = end * limit**2 - 2 * end * limit / b + 2 * (end - start) / b**2
        sums += [weights @ at_zero, loss, mean.sum(), second.sum()]
        all_weights.append(weights)
        all_exponents.append(rate * roots)
    free, loss, mean, second = np.maximum(sums.real, 0).tolist()
    if not math.isfinite(free + loss + second):
        raise InputError(f"the roots for E_{j}/E_{k}/1 overflow at rho={rho:g}; use solve()")
    return ErlangWait(
        p_no_wait=min(free, 1.0),
        loss_probability=min(loss, 1.0),
        mean=mean,
        var=max(second - mean**2, 0.0),
        _limit=limit,
        _weights=np.concatenate(all_weights),
        _exponents=np.concatenate(all_exponents),
    )


def mek1(k: int, rho: float, limit: float, service_mean: float = 1.0) -> ErlangWait:
    """Solve M/E_k/1 with a sojourn limit K by (14)-(16), at any load. The variance is corrected.

    Parameters
    ----------
    k : int
        The number of service phases, at most 200.
    rho : float
        The load.
    limit : float
        K, which may be inf if rho < 1.
    service_mean : float
        The mean service time, in the unit of `limit`.
    """
    return _solve(1, k, rho, limit, service_mean, _poisson_weights)


def ejek1(j: int, k: int, rho: float, limit: float, service_mean: float = 1.0) -> ErlangWait:
    """Solve E_j/E_k/1 with a sojourn limit, section 6, with j arrival phases and the other arguments of `mek1`."""
    return _solve(j, k, rho, limit, service_mean, _erlang_weights)
