"""Laws from scipy.stats, of the classic (sf, ppf) and of the newer (ccdf, icdf) kind."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from impatient.model.errors import InputError, unknown
from impatient.model.laws.base import Law
from impatient.model.laws.discrete import Discrete
from impatient.model.laws.families import MAX_SIGMA, Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull
from impatient.model.laws.scipy_density import ScipyLaw, identify
from impatient.model.laws.scipy_discrete import discrete_law, is_discrete
from impatient.model.quantities import quantity


def _lognormal(s: float, scale: float) -> Law:
    # The cap only keeps exp from overflowing before Lognormal refuses such a sigma.
    return Lognormal(mean=scale * math.exp(min(s, MAX_SIGMA + 1) ** 2 / 2), sigma=s)


# The same laws under our names, for their closed forms.
_SAME: dict[str, Callable[..., Law]] = {
    "expon": lambda scale: Exponential(mean=scale),
    "gamma": lambda a, scale: Gamma(shape=a, scale=scale),
    "erlang": lambda a, scale: Gamma(shape=a, scale=scale),
    "lognorm": _lognormal,
    "weibull_min": lambda c, scale: Weibull(shape=c, scale=scale),
    "lomax": lambda c, scale: Lomax(shape=c, scale=scale),
}


def is_scipy_law(value: object) -> bool:
    """Return whether a value has the methods of a scipy law of either kind."""
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _support(law: Any) -> tuple[float, float]:
    try:
        low, high = (float(np.asarray(end).item()) for end in law.support())
    except (TypeError, ValueError):
        raise InputError("a scipy law must be frozen with one value per parameter, as in gamma(2, scale=1)") from None
    if math.isnan(low):
        raise InputError("the scipy law has invalid parameters: its support is NaN")
    if low < 0:
        raise InputError(f"the scipy law has negative support, from {low:g}; times are at least 0, so truncate it")
    return low, high


def from_scipy(law: Any) -> Law:
    """Return a frozen scipy law as a `Law`."""
    low, high = _support(law)
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):
        return Discrete(family.xk + low - family.xk[0], family.pk)
    if is_discrete(law):
        return discrete_law(law, low, high)
    name, arguments = identify(law)
    if name == "uniform":
        return Uniform(low, high)
    if name in _SAME and arguments.pop("loc") == 0:
        return _SAME[name](**arguments)
    return ScipyLaw(law)


def named_scipy_law(name: str, /, *args: Any, **keywords: Any) -> Law:
    """Return the law written as ``scipy.name(...)``."""
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in families:
        raise unknown("scipy law", name, families)
    named = {
        key: quantity(key, value, "time" if key in ("loc", "scale") else "number") for key, value in keywords.items()
    }
    shapes = [quantity(name, arg).number for arg in args]
    try:
        frozen = families[name](*shapes, **{key: value.number for key, value in named.items()})
    except TypeError:
        raise InputError(f"scipy.{name} takes {families[name].shapes or 'no shapes'}, loc and scale") from None
    law = from_scipy(frozen)
    vars(law)["has_units"] = any(value.has_unit for value in named.values())
    return law
