"""Laws from durations that may be censored: Kaplan-Meier, and maximum likelihood for some families."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from impatient.model import Empirical, Exponential, Gamma, InputError, Law, Lognormal, Lomax, Rows, Weibull
from impatient.model.numerics.floats import HUGE, TINY, Array
from impatient.model.numerics.monotone import tail_sums

# An empirical law keeps this many values, which is smooth to a lattice and still fits a model file.
MAX_VALUES = 5000
# With more distinct durations than this, a likelihood uses bins of this relative width. That moves a fit by under 1e-5.
_MAX_UNBINNED = 1500
_BIN_WIDTH = 0.01
# The search is over the logarithms of the shape and of the scale in means, from an exponential, to six digits.
_LOG_SCALES = (-25, 25)
_SEARCH = {"xatol": 1e-6, "fatol": 1e-11, "initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]]}


class Family(NamedTuple):
    """A family with a shape and a scale. The functions take x / scale and the shape."""

    log_density: Callable[[Array, float], Array]
    log_survival: Callable[[Array, float], Array]
    build: Callable[[float, float], Law]
    shapes: tuple[float, float] = (0.06, 200.0)  # just inside what the laws accept


SHAPED_FAMILIES = {
    "weibull": Family(
        lambda z, k: math.log(k) + (k - 1) * np.log(z) - z**k,
        lambda z, k: -(z**k),
        lambda k, scale: Weibull(shape=k, scale=scale),
    ),
    "gamma": Family(
        lambda z, k: (k - 1) * np.log(z) - z - math.lgamma(k),
        lambda z, k: np.log(np.maximum(special.gammaincc(k, z), TINY)),
        lambda k, scale: Gamma(shape=k, mean=k * scale),
    ),
    "lognormal": Family(
        lambda z, s: -((np.log(z) / s) ** 2) / 2 - np.log(z * s * math.sqrt(2 * math.pi)),
        lambda z, s: special.log_ndtr(-np.log(z) / s),
        lambda s, scale: Lognormal(mean=scale * math.exp(s**2 / 2), sigma=s),
        (0.01, 9.0),
    ),
    "lomax": Family(
        lambda z, k: math.log(k) - (k + 1) * np.log1p(z),
        lambda z, k: -k * np.log1p(z),
        lambda k, scale: Lomax(shape=k, scale=scale),
    ),
}


def presentable(law: Law) -> Law:
    """Return a fitted law in seconds, with its parameters rounded to seven digits."""
    return law.replace(**{name: float(f"{value:.7g}") for name, value in law.parameters.items()}).in_seconds()


def _pooled(values: Array, weights: Array, groups: Array) -> tuple[Array, Array]:
    totals = np.bincount(groups, weights)
    used = totals > 0
    return np.bincount(groups, weights * values)[used] / totals[used], totals[used]


def empirical(values: Array, weights: Array | None = None) -> Law:
    """Return the law of a sample. Beyond 5,000 distinct values, neighbours are pooled at their mean."""
    if weights is None:
        values, weights = np.unique(values, return_counts=True)
    if len(values) > MAX_VALUES:
        # Half of the groups go by probability and half by size, so the tail keeps its detail.
        place = (np.cumsum(weights) - weights) / weights.sum() + values / values[-1]
        values, weights = _pooled(values, weights, (place * (MAX_VALUES - 1) / 2).astype(np.int64))
    return Empirical(values, weights).in_seconds()


def kaplan_meier(events: Array, censored: Array) -> tuple[Array, Array]:
    """Return the times of the events and the survival just after each; a tie is censored after the event."""
    times, counts = np.unique(events, return_counts=True)
    at_risk = tail_sums(counts) + len(censored) - np.searchsorted(np.sort(censored), times)
    return times, np.cumprod(1 - counts / at_risk)


def _binned(values: Array) -> tuple[Array, Array]:
    """Return the distinct positive values and their counts, or the means of narrow bins if there are many."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    if len(distinct) <= _MAX_UNBINNED:
        return distinct, counts
    return _pooled(distinct, counts, (np.log(distinct / distinct[0]) / _BIN_WIDTH).astype(np.int64))


class _Sample(NamedTuple):
    """Durations that ended and durations that were cut off, each with its count."""

    ended: Array
    ended_counts: Array
    censored: Array
    censored_counts: Array

    @property
    def exponential_mean(self) -> float:
        """The total time over the number that ended."""
        return (self.ended @ self.ended_counts + self.censored @ self.censored_counts) / self.ended_counts.sum()

    def log_likelihood(self, family: Family, shape: float, scale: float) -> float:
        """Return the censored log likelihood."""
        with np.errstate(all="ignore"):
            ended = self.ended_counts @ (family.log_density(self.ended / scale, shape) - math.log(scale))
            return ended + self.censored_counts @ family.log_survival(self.censored / scale, shape)


class _FamilyFit(NamedTuple):
    """A family's best law."""

    law: Law
    log_likelihood: float
    parameters: int

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return float(2 * (self.parameters - self.log_likelihood))


def _maximise(family: Family, sample: _Sample) -> _FamilyFit:
    from scipy.optimize import minimize

    mean = sample.exponential_mean
    count = sample.ended_counts.sum()

    def shape_and_scale(logs: Array) -> tuple[float, float]:
        return math.exp(logs[0]), mean * math.exp(logs[1])

    def cost(logs: Array) -> float:
        total = sample.log_likelihood(family, *shape_and_scale(logs))
        return float(-total / count) if math.isfinite(total) else HUGE

    found = minimize(cost, [0, 0], method="Nelder-Mead", bounds=[np.log(family.shapes), _LOG_SCALES], options=_SEARCH)
    return _FamilyFit(family.build(*shape_and_scale(found.x)), -found.fun * count, parameters=2)


def rank_families(events: Array, censored: Array) -> tuple[Rows, dict[str, Law]]:
    """Return the families by AIC, best first, and the fitted law of each. Durations of 0 are left out."""
    sample = _Sample(*_binned(events), *_binned(censored))
    if not sample.ended.size:
        return Rows(), {}
    mean = sample.exponential_mean
    fits = {"exp": _FamilyFit(Exponential(mean=mean), -sample.ended_counts.sum() * (math.log(mean) + 1), parameters=1)}
    if len(sample.ended) > 2:
        for name, family in SHAPED_FAMILIES.items():
            # The likelihood may run off to parameters that no law has.
            with suppress(InputError):
                fits[name] = _maximise(family, sample)
    laws = {name: presentable(fitted.law) for name, fitted in fits.items()}
    least = min(fitted.aic for fitted in fits.values())
    rows = Rows(
        {
            "family": name,
            "law": str(laws[name]),
            "mean": fitted.law.mean,
            "log_likelihood": float(fitted.log_likelihood),
            "aic": fitted.aic,
            "delta_aic": fitted.aic - least,
        }
        for name, fitted in sorted(fits.items(), key=lambda item: item[1].aic)
    )
    return rows, laws
