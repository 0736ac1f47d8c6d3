"""The laws of the waits in a result."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import AccuracyWarning
from impatient.model.laws.base import Law
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import first_below
from impatient.model.quantities import TIE, floats, probabilities, shaped
from impatient.model.queue import Queue, rule_of

Tail = Callable[[Array], Array]

# A probability may miss the level of a quantile by this share, which is rounding, and still reach it.
_LEVEL_SLACK = 1e-14
# A tail probability is resolved if it is this many times the error of the cdf.
_RESOLVING_ERRORS = 10
# More times than this are taken for a curve, and not for figures that will be read one by one.
_LONGEST_LIST = 12


class Doubt(NamedTuple):
    """What lies behind the error of a law. An average of a smooth function is often far better than the cdf.

    Each source of error has some changes of the tail. The largest effect of those counts, and the sources add up.
    """

    sources: Sequence[Sequence[Tail]]
    unseen: float = 0.0  # a probability that may be missing from the far tail


def change_of(before: Tail, after: Tail, weight: float) -> Tail:
    """Return a multiple of the difference of two tails."""
    return lambda x: weight * (after(x) - before(x))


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
    _rarest: float | None = field(default=None, repr=False)
    _doubt: Doubt | None = field(default=None, repr=False)

    @property
    def resolution(self) -> float:
        """The least tail probability that is known to about a tenth of itself."""
        return _RESOLVING_ERRORS * self.error if self._rarest is None else self._rarest

    def _warn_if_unresolved(self, what: str, tails: Array) -> None:
        if (tails < self.resolution).any():
            text = f"{what} is not resolved: this law's tail is known only down to about {self.resolution:.1e}"
            warnings.warn(text, AccuracyWarning, stacklevel=3)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(wait > x): a float for a number, an array for an array.

        A value below the `resolution` comes with an `AccuracyWarning`. A curve of over 12 points, which must end
        there, does not.
        """
        values = self.tail(x)
        times = floats("x", x).ravel()
        if len(times) <= _LONGEST_LIST:
            tails = np.ravel(values)
            # That a sample holds no longer wait does not show that there is none.
            is_sampled = self._rarest is not None and self.mean > 0
            may_happen = times < math.inf if is_sampled else tails > 0
            self._warn_if_unresolved(f"P(wait > {times[may_happen].max(initial=0):g})", tails[may_happen])
        return values

    def tail(self, x: ArrayLike) -> Any:
        """Return what `sf` does, without a warning, for uses that need only its absolute accuracy."""
        points = floats("x", x)
        flat = points.ravel()
        values = np.where(flat < 0, 1.0, 0.0)
        inside = np.flatnonzero((flat >= 0) & (flat < np.inf))
        inside = inside[np.argsort(flat[inside])]
        if inside.size:
            values[inside] = np.minimum.accumulate(np.clip(self._tail(flat[inside]), 0, 1))
        return shaped(values, points)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(wait <= x): a float for a number, an array for an array."""
        return 1 - self.tail(x)

    def quantile(self, p: ArrayLike) -> Any:
        """Return the least x with P(wait <= x) >= p, with an `AccuracyWarning` if 1 - p is below the `resolution`."""
        levels = probabilities(p)
        if self.mean:
            self._warn_if_unresolved(
                f"the quantile at {levels[levels < 1].max(initial=0):.12g}", 1 - levels[levels < 1]
            )
        return self.reach(1 - levels)

    def _first_below(self, levels: Array) -> Array:
        return first_below(self.tail, levels)

    def reach(self, probability: ArrayLike) -> Any:
        """Return the least x with P(wait > x) at most a probability, without a warning, as for the end of a range."""
        levels = probabilities(probability)
        values = self._first_below(levels.ravel() * (1 + _LEVEL_SLACK))
        # Undo the allowance that lets a point tie with an atom just above it.
        rounded = np.array([float(f"{value * (1 + TIE):.13g}") for value in values])
        return shaped(rounded, levels)


def percentile(law: WaitLaw | None, percent: float) -> tuple[float | None, float | None]:
    """Return a percentile, and how far the error of the law's probabilities can move it. Both are None with no law."""
    if law is None:
        return None, None
    tails = np.clip(1 - percent / 100 + np.array([0, -law.error, law.error]), 0, 1)
    value, *others = law.reach(tails).tolist()
    return value, max(abs(other - value) for other in others)


NO_WAIT = WaitLaw(np.zeros_like, 0.0, 0.0, 0.0)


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


def with_endless_share(law: WaitLaw, share: float) -> WaitLaw:
    """Return the law with its longest waits, up to some share, made infinite."""
    return replace(law, _tail=lambda x: np.maximum(law._tail(x), share), mean=math.inf, var=math.inf)


def with_more_error(laws: WaitLaws, errors: Sequence[float]) -> WaitLaws:
    """Return the laws, each with an amount added to its error."""
    raised: list[Any] = [law and replace(law, error=law.error + error) for law, error in zip(laws, errors)]
    return WaitLaws(*raised)


def with_doubt(laws: WaitLaws, doubt: Doubt) -> WaitLaws:
    """Return the laws, with what lies behind the error of the offered wait."""
    return laws._replace(offered=replace(laws.offered, _doubt=doubt))


def with_blocked_laws(laws: WaitLaws, gave_up: float, blocked: float) -> WaitLaws:
    """Return the laws of the admitted, with the blocked among the lost. The two shares are of all arrivals."""
    if not blocked:
        return laws
    law = laws.lost
    if law is None or not gave_up:
        return laws._replace(lost=NO_WAIT)
    second = law.var + law.mean**2
    lost = conditional_law(
        lambda x: gave_up * law.tail(x), gave_up + blocked, gave_up * law.mean, gave_up * second, law.error
    )
    return laws._replace(lost=lost)


def time_average_law(found: Law, left: Law, rate: float, error: float) -> WaitLaw:
    """Return the law of the virtual wait, from the offered waits that arrivals find and leave.

    It falls at rate 1, so the time spent above a level is the work that arrivals add above it.
    """
    first = rate * (left.moment(2) - found.moment(2)) / 2
    second = rate * (left.moment(3) - found.moment(3)) / 3
    return conditional_law(lambda x: rate * (left.excess(x) - found.excess(x)), 1.0, first, second, error)


def waited_tail(queue: Queue, lost: Tail, offered: Tail) -> Tail:
    """Return P(time waited > x, lost) from P(w > x, lost) and P(w > x)."""
    if not rule_of(queue).waits_in_vain:
        return np.zeros_like
    # The lost who were offered more than x, less those whose patience ended by x.
    return lambda x: lost(x) - queue.patience_law.cdf(x) * offered(x)


def make_wait_laws(totals: Totals, moments: WaitMoments, tails: Sequence[Tail], errors: Sequence[float]) -> WaitLaws:
    """Return the four laws, given their tails as shares of all arrivals and their errors, in the same order."""
    offered = conditional_law(tails[0], 1.0, totals.offered, moments.offered2, errors[0])
    served = None
    if totals.served:
        served = conditional_law(tails[1], totals.served, totals.wait_served, moments.served2, errors[1])
    lost = None
    if totals.lost:
        lost = conditional_law(tails[2], totals.lost, totals.wait_lost, moments.lost2, errors[2])
    virtual = conditional_law(tails[3], 1.0, moments.virtual, moments.virtual2, errors[3])
    return WaitLaws(offered, served, lost, virtual)
