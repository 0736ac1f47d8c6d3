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


class Roots(NamedTuple):
    """The roots of (13), and masks of those in the two discs of Theorem 3, which hold j and k."""

    roots: Array
    in_arrival_disc: Array
    in_service_disc: Array


def theorem3_roots(j: int, k: int, rho: float) -> Roots:
    """Return the j + k roots of (13), with the discs of Theorem 3. The radius for rho > 1 is corrected."""
    j, k, rho = whole("j", j, 1, MAX_ERLANG_ORDER), whole("k", k, 1, MAX_ERLANG_ORDER), positive("rho", rho)
    gamma = k / (rho * j)
    with np.errstate(all="ignore"):
        roots = np.append(0, np.nan_to_num(nonzero_roots(j, k, gamma)))
    if rho == 1:
        roots[1 + np.argmin(np.abs(roots[1:]))] = 0
    arrival, service = np.abs(1 - gamma * roots), np.abs(1 + roots)
    if rho > 1:
        return Roots(roots, arrival < j * (1 + gamma) / (j + k), service <= 1 + 1e-12)
    # At rho = 1 the root 0 is double, and one copy belongs to each disc.
    second = (np.arange(j + k) > 0) & (roots == 0)
    return Roots(
        roots, (arrival <= 1 + 1e-12) & ~second, (service < k * (1 + gamma) / (gamma * (j + k)) - 1e-12) | second
    )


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
        return shaped(np.clip(values, 0, 1) * (points.ravel() >= 0), points)


def _from_end(exponents: Array, x: Array | float, limit: float) -> Array:
    return np.exp(exponents * (x - limit * (exponents.real > 0)))


def _poisson_weights(j: int, k: int, load: complex, roots: Array, at_zero: Array, at_limit: Array) -> Array:
    """Return the A_i of (15), divided by the denominator of (16)."""
    residues = (roots + 1) / ((k + 1) * roots + 1 - load)
    weights = residues * np.where(np.abs(at_zero) < 1, 1, at_zero[np.argmin(np.abs(at_zero))])
    return weights / (weights @ at_limit)


def _erlang_weights(j: int, k: int, load: complex, roots: Array, at_zero: Array, at_limit: Array) -> Array:
    """Return the B_i from the j conditions (20) at K, and the k at 0 that make (22) a partial fraction sum."""
    arrival, service = 1 - k / (load * j) * roots, 1 / (1 + roots)
    system = np.vstack([at_limit * arrival ** np.arange(j)[:, None], at_zero * service ** np.arange(1, k + 1)[:, None]])
    rows = np.abs(system).max(axis=1)
    columns = np.abs(system / rows[:, None]).max(axis=0)
    system /= np.outer(rows, columns)
    if not (condition := np.linalg.cond(system)) < 1e9:
        raise OutOfReachError(
            f"the system for E_{j}/E_{k}/1 has condition number {condition:.0e} at this load; use solve()"
        )
    return np.linalg.solve(system, (np.arange(j + k) < j) / rows) / columns


def _solve(j: int, k: int, rho: float, limit: float, service_mean: float, find: Callable[..., Array]) -> ErlangWait:
    j, k, rho = whole("j", j, 1, MAX_ERLANG_ORDER), whole("k", k, 1, MAX_ERLANG_ORDER), positive("rho", rho)
    limit, rate = positive("limit", limit, inf=True), k / positive("service_mean", service_mean)
    if limit == math.inf:
        if rho >= 1:
            raise UnstableQueueError(
                f"without a limit the queue is unstable at rho = {rho:g}; give a finite limit", rho
            )
        decays = nonzero_roots(j, k, k / (rho * j)).real * rate
        limit = -90 / decays[decays < 0].max()
    loads = loads_around(rho, 0.2 / (2 + limit * rate / k / (1 / j + 1 / k)))
    sums, all_weights, all_exponents = np.zeros(4, dtype=complex), [], []
    for load in loads:
        roots = np.append(0, nonzero_roots(j, k, k / (load * j)))
        at_zero, at_limit = (_from_end(rate * roots, x, limit) for x in (0.0, limit))
        weights = find(j, k, load, roots, at_zero, at_limit) / len(loads)
        # The root 0 drops out of 1 - W, and so out of the loss and the moments.
        b, start, end = rate * roots[1:], (weights * at_zero)[1:], (weights * at_limit)[1:]
        mean = end * limit - (end - start) / b
        second = end * limit**2 - 2 * end * limit / b + 2 * (end - start) / b**2
        sums += [weights @ at_zero, end @ (1 - (1 - k / (load * j) * roots[1:]) ** j), mean.sum(), second.sum()]
        all_weights.append(weights)
        all_exponents.append(rate * roots)
    free, loss, mean, second = np.maximum(sums.real, 0).tolist()
    if not math.isfinite(free + loss + second):
        raise InputError(f"the roots for E_{j}/E_{k}/1 overflow at rho={rho:g}; use solve()")
    return ErlangWait(
        min(free, 1.0),
        min(loss, 1.0),
        mean,
        max(second - mean**2, 0.0),
        limit,
        np.concatenate(all_weights),
        np.concatenate(all_exponents),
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
