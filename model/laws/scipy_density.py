"""A continuous scipy law that has no closed form here.

Its partial moments are integrals of the survival function, by Gauss quadrature on panels that are
found once. Beyond the last reliable panel, a power tail is continued with the index measured there.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from impatient.model.laws.base import Continuous
from impatient.model.notes import ignoring
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import ROUNDING, UNDERFLOW, Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_integrals, gauss_pair

_ORDER = 5
# The first edges are at these quantiles, which thin out towards both ends.
_LEVELS = np.concatenate([10.0 ** np.arange(-12, -2), np.linspace(0.01, 0.99, 50), 1 - 0.1 ** np.arange(3, 13)])
_MEDIAN = int(np.searchsorted(_LEVELS, 0.5))
# More edges close in on each finite end, and step outward by quarter octaves if there is none.
_INWARD = 2.0 ** np.arange(-45, 0)
_OUTWARD = 2.0 ** np.arange(0, 130, 0.25)
# A survival function that stops falling below this is computed as 1 - cdf, and is only rounding from there on.
_STALLED = 1e-14
# Such a function never gets below the first of these, and has six digits down to the second.
_BELOW_ROUNDING = 1e-18
_SIX_DIGITS_LEFT = 1e-10
# Below the first of these probabilities it is replaced by the integral of the density, if at each they agree this well.
_TAKE_OVER_LEVELS = (1e-5, 1e-7, 1e-9)
_TAKE_OVER_ERROR = 1e-6
# That integral has this many points, and the local index is the slope over this factor.
_LAGUERRE_ORDER = 24
_INDEX_STEP = 1.01
# The error allowed in a panel, in medians, and the most panels to add in finding the kinks.
_PANEL_ERROR = 1e-13
_PANEL_BUDGET = 10_000
# A tail that falls faster than this power adds nothing to the first four moments.
_MAX_TAIL_INDEX = 12
# An index this near to the order of a moment makes that moment infinite.
_INDEX_SLACK = 1e-4
# A measured index is rounded to this many decimals, so that a whole one is exact.
_INDEX_DECIMALS = 9


def is_classic(law: Any) -> bool:
    """Return whether a scipy law is of the classic kind."""
    return hasattr(law, "ppf")


def identify(law: Any) -> tuple[str | None, dict[str, float]]:
    """Return the name and arguments of a law that scipy.stats ships, or None for any other."""
    from scipy import stats

    family = getattr(law, "dist", None)
    if family is None:
        return None, {}
    shipped: Any = getattr(stats, family.name or "", None)
    if family.__class__ is not shipped.__class__:
        return None, {}
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args)) | law.kwds
    return family.name, {key: float(given[key]) for key in names}


class _PowerTail(NamedTuple):
    """P(X > x) = level (x / start)^-exponent above `start`."""

    start: float
    level: float
    exponent: float
    drift: float = 0.0  # how far the exponent may be off at the start, and how much more in each further octave

    def integral(self, power: int, x: Array) -> Array:
        """Return the integral of u^power P(X > u) above the larger of x and the start."""
        decay = np.maximum(x / self.start, 1) ** (power + 1 - self.exponent)
        return self.level * self.start ** (power + 1) * decay / (self.exponent - power - 1)


class ScipyLaw(Continuous):
    """A continuous scipy law, times a factor. If it stands for another's tail, `index_error` is that of its power."""

    def __init__(self, law: Any, factor: float = 1.0, index_error: float = 0.0) -> None:
        self._index_error = index_error
        self._law = law
        self._factor = factor
        self._family, self.parameters = identify(law)
        low, high = law.support()
        self._ends = (float(low) * factor, float(high) * factor)

    @property
    def _label(self) -> str:
        return f"scipy.{self._family}"

    def __str__(self) -> str:
        if self._family:
            return super().__str__()
        return f"<{type(self._law).__name__} from scipy, mean {self.mean:.17g}, width {self.width:.17g}>"

    def _build(self, parameters: Mapping[str, Any]) -> Self:
        if self._family:
            return type(self)(self._law.dist(**parameters), index_error=self._index_error)
        return type(self)(self._law, self._factor)

    def scaled(self, factor: float) -> Self:
        """Return the law of `factor` times the variable."""
        if self._family:
            return super().scaled(factor)
        law = type(self)(self._law, self._factor * factor)
        vars(law)["has_units"] = self.has_units
        return law

    def _call(self, classic: str, newer: str, x: Any) -> Array:
        method = getattr(self._law, classic if is_classic(self._law) else newer)
        with np.errstate(all="ignore"), ignoring(Warning):
            return np.asarray(method(x), dtype=float)

    def _given_sf(self, x: Array) -> Array:
        return np.clip(np.nan_to_num(self._call("sf", "ccdf", x / self._factor)), 0, 1)

    def _integrated_sf(self, x: Array) -> Array:
        """Return the integral of the density above x, by Gauss-Laguerre in log x, scaled by the local index."""

        def per_log(points: Array) -> Array:
            return np.nan_to_num(self._call("pdf", "pdf", points / self._factor)) * points / self._factor

        nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_ORDER)
        with np.errstate(all="ignore"):
            index = np.log(per_log(x) / per_log(x * _INDEX_STEP)) / math.log(_INDEX_STEP)
            values = np.nan_to_num(per_log(x[:, None] * np.exp(nodes / index[:, None])))
            return np.clip(np.nan_to_num(values @ (weights * np.exp(nodes)) / index), 0, 1)

    @cached_property
    def _density_takes_over(self) -> float:
        """The x above which the survival function is only 1 - cdf, while the density keeps its digits; or inf."""
        if self._ends[1] < math.inf or not hasattr(self._law, "pdf"):
            return math.inf
        probes = self._factor * self._call("ppf", "icdf", 1 - np.array(_TAKE_OVER_LEVELS))
        far = self._given_sf(probes[0] * _OUTWARD)
        if ((far > 0) & (far < _BELOW_ROUNDING)).any():
            return math.inf
        agrees = np.allclose(self._integrated_sf(probes), self._given_sf(probes), rtol=_TAKE_OVER_ERROR, atol=ROUNDING)
        return float(probes[0]) if agrees else math.inf

    def _sf(self, x: Array) -> Array:
        survival = np.array(self._given_sf(x))
        is_far = (x > self._density_takes_over) & (x < math.inf)
        if is_far.any():
            survival[is_far] = self._integrated_sf(x[is_far])
        return survival

    def _cdf(self, x: Array) -> Array:
        return np.clip(np.nan_to_num(self._call("cdf", "cdf", x / self._factor), nan=1.0), 0, 1)

    def _isf(self, probability: float) -> float:
        index = int(np.searchsorted(-self._sf(self._edges), -probability))
        return float(self._edges[min(index, len(self._edges) - 1)])

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = self._law.rvs(size=size, random_state=rng) if is_classic(self._law) else self._law.sample(size, rng=rng)
        return self._factor * np.asarray(draws, dtype=float)

    @cached_property
    def _edges(self) -> Array:
        """Panel edges that follow the quantiles, close in on finite ends and on kinks, and stop where sf does."""
        low, high = self._ends
        quantiles = self._factor * self._call("ppf", "icdf", _LEVELS)
        span = quantiles[_MEDIAN] - low
        upper = high - (high - low) * _INWARD if high < math.inf else low + span * _OUTWARD
        histogram_bins = self._factor * np.array(getattr(getattr(self._law, "dist", self._law), "_hbins", []))
        edges = np.concatenate([[0, low, high], quantiles, low + span * _INWARD, upper, histogram_bins])
        edges = np.unique(edges[np.isfinite(edges)])
        tail = self._sf(edges)
        ended = np.flatnonzero((tail[1:] == 0) | ((tail[1:] < _STALLED) & (tail[1:] >= tail[:-1])))
        if ended.size:
            edges = edges[: ended[0] + 2]
        pair = gauss_pair(self._sf, high=_ORDER + 2, low=_ORDER - 1)
        return subdivide(pair, edges, atol=_PANEL_ERROR * span, noise=ROUNDING, pieces=2, budget=_PANEL_BUDGET).edges

    @property
    def kinks(self) -> Array:
        """The edges that adaptive quadrature needed."""
        return self._edges

    def _deficit(self, x: Array) -> Array:
        edges = np.union1d(self._edges[self._edges < x.max(initial=0)], np.append(x, 0))
        integrals = gauss_integrals(self._cdf, edges[:-1], edges[1:], _ORDER)
        return np.append(0, np.cumsum(integrals))[np.searchsorted(edges, x)]

    @cached_property
    def _tail(self) -> _PowerTail:
        """The tail from the last point with a reliable survival function; of level 0 if it is light."""
        survival = self._sf(self._edges)
        is_rounded = survival[survival > 0][-1] > _BELOW_ROUNDING
        start = float(self._edges[survival > (_SIX_DIGITS_LEFT if is_rounded else UNDERFLOW)][-1])
        quarter, halfway, level = self._sf(np.array([start / 4, start / 2, start]))
        index = math.log2(halfway / level)
        if self._ends[1] < math.inf or not 0 < index < _MAX_TAIL_INDEX:
            return _PowerTail(float(self._edges[-1]), 0.0, math.inf)
        exponent = round(index, _INDEX_DECIMALS)
        drift = abs(math.log2(quarter / halfway) - exponent) + abs(index - exponent)
        return _PowerTail(start, float(level), exponent, drift)

    def _moment_error(self, order: int) -> float:
        tail = self._tail
        margin = tail.exponent - order
        if not _INDEX_SLACK < margin < math.inf:
            return 0.0
        octaves = 1 / (margin * math.log(2))
        beyond = order * float(tail.integral(order - 1, np.zeros(1))[0])
        return (beyond * tail.drift * (1 + octaves) + self._moment(order) * self._index_error) / margin

    def _weighted_survival(self, power: int, u: Array) -> Array:
        return u**power * self._sf(u)

    def _excess(self, x: Array, order: int) -> Array:
        """Return the integral of order (u - x)^(order - 1) P(X > u) above x, expanded in powers of u."""
        tail = self._tail
        if tail.exponent <= order + _INDEX_SLACK:
            return np.full(x.shape, np.inf)
        points = np.minimum(x, tail.start)
        in_range = (self._edges >= points.min(initial=tail.start)) & (self._edges <= tail.start)
        edges = np.union1d(self._edges[in_range], points)
        places = np.searchsorted(edges, points)
        total = np.zeros(x.shape)
        for k in range(order):
            by_panel = gauss_integrals(partial(self._weighted_survival, k), edges[:-1], edges[1:], _ORDER)
            integral = np.append(tail_sums(by_panel), 0)[places] + tail.integral(k, x)
            total += order * math.comb(order - 1, k) * (-x) ** (order - 1 - k) * integral
        return np.maximum(total, 0)
