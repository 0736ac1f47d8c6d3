"""Laws from durations that may be censored: Kaplan-Meier, and maximum likelihood for some families."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from impatient.model import Empirical, Exponential, Gamma, InputError, Law, Lognormal, Lomax, Rows, Weibull
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums

MAX_ATOMS = 5000


class Family(NamedTuple):
    """A family with a shape and a scale. The functions take x / scale and the shape."""

    log_density: Callable[[Array, float], Array]
    log_survival: Callable[[Array, float], Array]
    build: Callable[[float, float], Law]
    shapes: tuple[float, float] = (0.06, 200.0)


FAMILIES = {
    "weibull": Family(
        lambda z, k: math.log(k) + (k - 1) * np.log(z) - z**k,
        lambda z, k: -(z**k),
        lambda k, scale: Weibull(shape=k, scale=scale),
    ),
    "gamma": Family(
        lambda z, k: (k - 1) * np.log(z) - z - math.lgamma(k),
        lambda z, k: np.log(np.maximum(special.gammaincc(k, z), 1e-300)),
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
    return np.bincount(groups, weights * values)[totals > 0] / totals[totals > 0], totals[totals > 0]


def empirical(values: Array, weights: Array | None = None) -> Law:
    """Return the law of a sample. Beyond 5,000 distinct values, neighbours are pooled at their mean."""
    values, weights = np.unique(values, return_counts=True) if weights is None else (values, weights)
    if len(values) > MAX_ATOMS:
        # Half of the groups go by probability and half by size, so the tail keeps its detail.
        place = (np.cumsum(weights) - weights) / weights.sum() + values / values[-1]
        values, weights = _pooled(values, weights, (place * (MAX_ATOMS - 1) / 2).astype(np.int64))
    return Empirical(values, weights).in_seconds()


def kaplan_meier(events: Array, censored: Array) -> tuple[Array, Array]:
    """Return the times of the events and the survival just after each; a tie is censored after the event."""
    times, counts = np.unique(events, return_counts=True)
    at_risk = tail_sums(counts) + len(censored) - np.searchsorted(np.sort(censored), times)
    return times, np.cumprod(1 - counts / at_risk)


def _binned(values: Array) -> tuple[Array, Array]:
    """Return the distinct positive values and their counts, or the means of bins 1% wide if there are many."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    if len(distinct) <= 1500:
        return distinct, counts
    return _pooled(distinct, counts, (np.log(distinct / distinct[0]) / 0.01).astype(np.int64))


def rank_families(events: Array, censored: Array) -> tuple[Rows, dict[str, Law]]:
    """Return the families by AIC, best first, and the fitted law of each. Durations of 0 are left out."""
    from scipy.optimize import minimize

    (seen, counts), (outlasted, numbers) = _binned(events), _binned(censored)
    if not seen.size:
        return Rows(), {}
    mean = (seen @ counts + outlasted @ numbers) / counts.sum()
    fits: dict[str, tuple[Law, float, int]] = {"exp": (Exponential(mean=mean), -counts.sum() * (math.log(mean) + 1), 1)}
    for name, family in FAMILIES.items() if len(seen) > 2 else ():

        def cost(logs: Array, family: Family = family) -> float:
            shape, scale = math.exp(logs[0]), mean * math.exp(logs[1])
            with np.errstate(all="ignore"):
                total = counts @ (
                    family.log_density(seen / scale, shape) - math.log(scale)
                ) + numbers @ family.log_survival(outlasted / scale, shape)
            return float(-total / counts.sum()) if math.isfinite(total) else 1e300

        options = {"xatol": 1e-6, "fatol": 1e-11, "initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]]}
        found = minimize(cost, [0, 0], method="Nelder-Mead", bounds=[np.log(family.shapes), (-25, 25)], options=options)
        try:
            fits[name] = (family.build(math.exp(found.x[0]), mean * math.exp(found.x[1])), -found.fun * counts.sum(), 2)
        except InputError:
            continue  # the likelihood ran off to parameters that no law has
    laws = {name: presentable(law) for name, (law, _, _) in fits.items()}
    rows: list[dict[str, Any]] = [
        {
            "family": name,
            "law": str(laws[name]),
            "mean": law.mean,
            "log_likelihood": float(likelihood),
            "aic": float(2 * (size - likelihood)),
        }
        for name, (law, likelihood, size) in fits.items()
    ]
    rows.sort(key=lambda row: row["aic"])
    return Rows(row | {"delta_aic": row["aic"] - rows[0]["aic"]} for row in rows), laws
