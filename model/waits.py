"""The laws of the waits in a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.laws.base import Law
from impatient.model.measures import Moments, Totals
from impatient.model.numerics.quadrature import first_below
from impatient.model.quantities import TIE, Array, floats, probabilities, shaped
from impatient.model.queue import Queue
from impatient.model.rules import RULES

__all__ = ["WaitLaw"]

Tail = Callable[[Array], Array]


@dataclass(frozen=True)
class WaitLaw:
    """The law of a wait, with its atom at 0.

    Attributes
    ----------
    mean, var : float
        The mean and the variance, which may be inf.
    error : float
        An estimate of the largest absolute error of `cdf`.
    """

    _tail: Tail = field(repr=False)
    mean: float
    var: float
    error: float

    def sf(self, x: ArrayLike) -> Any:
        """Return P(wait > x): a float for a number, an array for an array."""
        points = floats("x", x)
        flat = points.ravel()
        values = (flat < 0).astype(float)
        inside = np.flatnonzero((flat >= 0) & (flat < np.inf))
        inside = inside[np.argsort(flat[inside])]
        if inside.size:
            values[inside] = np.minimum.accumulate(np.clip(self._tail(flat[inside]), 0, 1))
        return shaped(values, points)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(wait <= x): a float for a number, an array for an array."""
        return 1 - self.sf(x)

    def quantile(self, p: ArrayLike) -> Any:
        """Return the least x with P(wait <= x) >= p."""
        levels = probabilities(p)
        values = first_below(self.sf, (1 - levels.ravel()) * (1 + 1e-14))
        # Undo the allowance that lets a point tie with an atom just above it.
        rounded = np.array([float(f"{value * (1 + TIE):.13g}") for value in values])
        return shaped(rounded, levels)


class WaitLaws(NamedTuple):
    """The four laws of a result. One is None if nobody has that wait."""

    offered: WaitLaw
    served: WaitLaw | None
    lost: WaitLaw | None
    virtual: WaitLaw


def conditional_law(tail: Tail, mass: float, first: float, second: float, error: float) -> WaitLaw:
    """Return the law of a wait among a share `mass` of the arrivals, from averages over all."""
    mean = float(first / mass)
    var = max(float(second / mass) - mean**2, 0.0) if math.isfinite(second + mean) else math.inf
    return WaitLaw(lambda x: tail(x) / mass, mean, var, float(error))


def time_average_law(found: Law, left: Law, rate: float, error: float) -> WaitLaw:
    """Return the law of the virtual wait, from the offered waits that arrivals find and leave.

    It falls at rate 1, so the time spent above a level is the work that arrivals add above it.
    """
    first, second = (rate * (left.moment(k) - found.moment(k)) / k for k in (2, 3))
    return conditional_law(lambda x: rate * (left.excess(x) - found.excess(x)), 1.0, first, second, error)


def waited_tail(queue: Queue, lost: Tail, offered: Tail) -> Tail:
    """Return P(time waited > x, lost) from P(w > x, lost) and P(w > x)."""
    if not RULES[queue.rule].lost_wait:
        return np.zeros_like
    # The lost who were offered more than x, less those whose patience ended by x.
    return lambda x: lost(x) - queue.limit.cdf(x) * offered(x)


def wait_laws(queue: Queue, totals: Totals, moments: Moments, tails: Sequence[Tail], errors: list[float]) -> WaitLaws:
    """Return the four laws, given their tails as shares of all arrivals and their errors."""
    offered, served, waited, virtual = tails
    t, m = totals, moments
    return WaitLaws(
        conditional_law(offered, 1.0, t.offered, m.offered2, errors[0]),
        conditional_law(served, t.served, t.wait_served, m.served2, errors[1]) if t.served else None,
        conditional_law(waited, t.lost, t.wait_lost, m.lost2, errors[2]) if t.lost else None,
        conditional_law(virtual, 1.0, m.virtual, m.virtual2, errors[3]),
    )
