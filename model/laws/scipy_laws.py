"""Laws from scipy.stats, of the classic (sf, ppf) and of the newer (ccdf, icdf) kind."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from impatient.model.errors import InputError, unknown
from impatient.model.laws.base import Law
from impatient.model.laws.continuous import Continuous
from impatient.model.laws.discrete import Discrete
from impatient.model.laws.families import Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull
from impatient.model.numerics.quadrature import panels, tail_sums
from impatient.model.quantities import Array, quantity

MAX_ATOMS = 1_000_000

# The same laws under our names, for their closed forms.
_SAME: dict[str, Callable[..., Law]] = {
    "expon": lambda scale: Exponential(mean=scale),
    "gamma": lambda a, scale: Gamma(shape=a, scale=scale),
    "erlang": lambda a, scale: Gamma(shape=a, scale=scale),
    "lognorm": lambda s, scale: Lognormal(mean=scale * math.exp(min(s, 11) ** 2 / 2), sigma=s),
    "weibull_min": lambda c, scale: Weibull(shape=c, scale=scale),
    "lomax": lambda c, scale: Lomax(shape=c, scale=scale),
}


def is_scipy_law(value: object) -> bool:
    """Return whether a value has the methods of a scipy law of either kind."""
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def from_scipy(law: Any) -> Law:
    """Return a frozen scipy law as a `Law`."""
    try:
        low, high = (float(np.asarray(end).item()) for end in law.support())
    except (TypeError, ValueError):
        raise InputError("a scipy law must be frozen with one value per parameter, as in gamma(2, scale=1)") from None
    if math.isnan(low):
        raise InputError("the scipy law has invalid parameters: its support is NaN")
    if low < 0:
        raise InputError(f"the scipy law has negative support, from {low:g}; times are at least 0, so truncate it")
    family, classic = getattr(law, "dist", law), hasattr(law, "ppf")
    if hasattr(family, "xk"):
        return Discrete(family.xk + low - family.xk[0], family.pk)
    if hasattr(law, "pmf") and (classic or law.pmf(law.icdf(0.5)) > 0):
        last = high if high < math.inf else (law.isf if classic else law.iccdf)(1e-15)
        if not last - low < MAX_ATOMS:
            raise InputError(f"the discrete scipy law has more than {MAX_ATOMS:,} values; use a continuous one")
        values = np.arange(low, last + 0.5)
        return Discrete(values, law.pmf(values))
    name, arguments = _identify(law)
    if name == "uniform":
        return Uniform(low, high)
    if name in _SAME and arguments["loc"] == 0:
        return _SAME[name](**{key: value for key, value in arguments.items() if key != "loc"})
    return ScipyLaw(law)


def named_scipy_law(name: str, /, *args: Any, **keywords: Any) -> Law:
    """Return the law written as ``scipy.name(...)``."""
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in families:
        raise unknown("scipy law", name, families)
    read = {
        key: quantity(key, value, "time" if key in ("loc", "scale") else "number") for key, value in keywords.items()
    }
    try:
        frozen = families[name](*(quantity(name, arg)[0] for arg in args), **{key: read[key][0] for key in read})
    except TypeError:
        raise InputError(f"scipy.{name} takes {families[name].shapes or 'no shapes'}, loc and scale") from None
    law = from_scipy(frozen)
    vars(law)["has_units"] = any(unit for _, unit in read.values())
    return law


def _identify(law: Any) -> tuple[str | None, dict[str, float]]:
    """Return the name and arguments of a law that scipy.stats ships, or None for any other."""
    from scipy import stats

    family: Any = getattr(law, "dist", None)
    shipped = family is not None and type(family) is type(getattr(stats, family.name or "", None))
    if not shipped:
        return None, {}
    names = [*(family.shapes.replace(",", " ").split() if family.shapes else []), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, law.args)) | law.kwds
    return family.name, {key: float(given[key]) for key in names}


class ScipyLaw(Continuous):
    """A continuous scipy law, times a factor. Its partial moments come from quadrature."""

    def __init__(self, law: Any, factor: float = 1.0) -> None:
        self._law, self._factor, self._classic = law, factor, hasattr(law, "ppf")
        self._family, self.parameters = _identify(law)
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
        return type(self)(self._law.dist(**parameters)) if self._family else type(self)(self._law, self._factor)

    def scaled(self, factor: float) -> Self:
        """Return the law of `factor` times the variable."""
        if self._family:
            return super().scaled(factor)
        law = type(self)(self._law, self._factor * factor)
        vars(law)["has_units"] = self.has_units
        return law

    def _call(self, classic: str, newer: str, x: Any) -> Array:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(getattr(self._law, classic if self._classic else newer)(x), dtype=float)

    def _sf(self, x: Array) -> Array:
        return np.clip(np.nan_to_num(self._call("sf", "ccdf", x / self._factor)), 0, 1)

    def _cdf(self, x: Array) -> Array:
        return np.clip(np.nan_to_num(self._call("cdf", "cdf", x / self._factor), nan=1.0), 0, 1)

    def _isf(self, probability: float) -> float:
        edges = self._edges
        return float(edges[min(int(np.searchsorted(-self._sf(edges), -probability)), len(edges) - 1)])

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        if self._classic:
            return self._factor * np.asarray(self._law.rvs(size=size, random_state=rng), dtype=float)
        return self._factor * np.asarray(self._law.sample(size, rng=rng), dtype=float)

    @cached_property
    def _edges(self) -> Array:
        """Panel edges that follow the quantiles, close in on finite ends, and stop where sf does."""
        low, high = self._ends
        levels = np.concatenate([10.0 ** np.arange(-12, -2), np.linspace(0.01, 0.99, 50), 1 - 0.1 ** np.arange(3, 13)])
        inner = self._factor * self._call("ppf", "icdf", levels)
        span, grading = inner[35] - low, 2.0 ** np.arange(-45, 0)
        outer = high - (high - low) * grading if high < math.inf else low + span * 2.0 ** np.arange(0, 130, 0.25)
        corners = getattr(getattr(self._law, "dist", self._law), "_hbins", [])
        edges = np.concatenate([[0, low, high], inner, low + span * grading, outer, self._factor * np.array(corners)])
        edges = np.unique(edges[np.isfinite(edges)])
        tail = self._sf(edges)
        # A survival function computed as 1 - cdf stalls at rounding level.
        stalled = np.flatnonzero((tail[1:] == 0) | ((tail[1:] < 1e-14) & (tail[1:] >= tail[:-1])))
        edges = edges[: stalled[0] + 2] if stalled.size else edges
        for _ in range(30):
            # Halving the panels on which two rules disagree finds the kinks.
            sums = [self._integrals(self._sf, edges, order) for order in (4, 7)]
            rough = np.abs(sums[0] - sums[1]) > 1e-13 * span + 1e-15 * np.diff(edges)
            if not rough.any() or len(edges) > 5000:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        return edges

    @property
    def kinks(self) -> Array:
        """The edges that adaptive quadrature needed."""
        return self._edges

    @staticmethod
    def _integrals(function: Callable[[Array], Array], edges: Array, order: int = 5) -> Array:
        nodes, weights = panels(edges[:-1], edges[1:], order)
        return (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)

    def _deficit(self, x: Array) -> Array:
        edges = np.union1d(self._edges[self._edges < x.max(initial=0)], np.append(x, 0))
        return np.append(0, np.cumsum(self._integrals(self._cdf, edges)))[np.searchsorted(edges, x)]

    @cached_property
    def _power_tail(self) -> tuple[float, float, float]:
        """The last point with a reliable survival function, its value, and the tail index there."""
        tail = self._sf(self._edges)
        floor = 1e-10 if tail[tail > 0][-1] > 1e-18 else 1e-290
        point = float(self._edges[tail > floor][-1])
        before, at = self._sf(np.array([point / 2, point]))
        index = math.log2(before / at)
        if self._ends[1] < math.inf or not 0 < index < 12:
            return float(self._edges[-1]), 0.0, math.inf
        return point, float(at), round(index, 9)

    def _excess(self, x: Array, order: int) -> Array:
        end, level, index = self._power_tail
        if index <= order + 1e-4:
            return np.full(x.shape, np.inf)
        edges = np.union1d(self._edges[(self._edges >= x.min(initial=end)) & (self._edges <= end)], np.minimum(x, end))
        where, total = np.searchsorted(edges, np.minimum(x, end)), np.zeros(x.shape)
        for k in range(order):
            inside = self._integrals(lambda u, k=k: u**k * self._sf(u), edges)  # type: ignore[misc]
            beyond = level * end ** (k + 1) * np.maximum(x / end, 1) ** (k + 1 - index) / (index - k - 1)
            integral = np.append(tail_sums(inside), 0)[where] + beyond
            total += order * math.comb(order - 1, k) * (-x) ** (order - 1 - k) * integral
        return np.maximum(total, 0)
