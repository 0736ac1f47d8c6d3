"""Checked numbers, and times and rates with units."""

import math
import re
from datetime import timedelta
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, brief
from impatient.model.numerics.floats import ROUNDING, Array

Kind = Literal["time", "rate", "number"]

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(
    rf"(?P<amount>[-+]?(?:{_DECIMAL}|inf(?:inity)?|nan))\s*"
    rf"(?:(?P<per>/)\s*(?P<divisor>{_DECIMAL})?\s*)?"
    r"(?P<unit>[a-z]+)?",
    re.IGNORECASE,
)
# No number needs more characters, so longer text is refused unread.
_MAX_LENGTH = 200
_EXAMPLES = {"time": "a time, such as 3min", "rate": "a rate, such as 100/h", "number": "a plain number"}

# Two times that differ by less than this share are the same time: 0.1 + 0.2 ties with 0.3.
TIE = 1e-11
# Probabilities may miss a sum of 1 by this much, as when they are typed to ten digits.
SUM_TOLERANCE = 1e-9


class Quantity(NamedTuple):
    """A number, which is in seconds or per second if it was written with a unit."""

    number: float
    has_unit: bool


def is_none(value: object) -> bool:
    """Return whether a value is None, or the word for it."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def is_duration(value: object) -> bool:
    """Return whether a value is a duration of numpy, pandas or the standard library."""
    return isinstance(value, timedelta | np.timedelta64)


def _in_seconds(duration: timedelta | np.timedelta64) -> float:
    # Before version 2, numpy cannot divide the standard library's durations by its own.
    if isinstance(duration, timedelta):
        return duration / timedelta(seconds=1)
    return float(duration / np.timedelta64(1, "s"))


def _seconds(name: str, durations: Any) -> Array:
    """Return one duration, or an array of them, in seconds."""
    array = np.asarray(durations)
    if array.dtype == object:
        return np.array([_in_seconds(item) for item in array.ravel()], dtype=float).reshape(array.shape)
    if np.datetime_data(array.dtype)[0] in ("generic", "M", "Y") or np.isnat(array).any():
        raise InputError(f"{name} must be a duration of a fixed length, not {brief(durations)}")
    return array / np.timedelta64(1, "s")


def holds_durations(values: Any) -> bool:
    """Return whether a value is a duration, or an array or list of them."""
    array = np.asarray(values)
    return array.dtype.kind == "m" or (array.dtype == object and array.size > 0 and all(map(is_duration, array.flat)))


def quantity(name: str, value: object, kind: Kind = "number") -> Quantity:
    """Return the value of a number, of a duration, or of text such as "3min", "100/h" or "2/5"."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if is_duration(value):
        if kind != "time":
            raise InputError(f"{name} is {_EXAMPLES[kind]}, not the duration {value}")
        return Quantity(float(_seconds(name, value)), True)
    if isinstance(value, Real) and not isinstance(value, bool):
        return Quantity(float(value), False)
    match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) and len(value) < _MAX_LENGTH else None
    if match is None or (match["per"] and not (match["divisor"] or match["unit"])):
        raise InputError(f"{name} must be a number, not {brief(value)}")
    amount = float(match["amount"])
    divisor = float(match["divisor"] or 1)
    unit = (match["unit"] or "").lower()
    if divisor == 0:
        raise InputError(f"{name}={value} divides by zero")
    if not unit:
        return Quantity(amount / divisor, False)
    if unit not in SECONDS:
        raise InputError(f"{name}={value} has the unknown unit {unit!r}; use one of {', '.join(SECONDS)}")
    if kind != ("rate" if match["per"] else "time"):
        raise InputError(f"{name}={value} has the wrong unit: {name} is {_EXAMPLES[kind]}")
    if kind == "rate":
        return Quantity(amount / (divisor * SECONDS[unit]), True)
    return Quantity(amount * SECONDS[unit], True)


def positive(name: str, value: object, kind: Kind = "number", *, zero: bool = False, inf: bool = False) -> float:
    """Return a number that is above 0 and finite, unless `zero` or `inf` allow those."""
    number = quantity(name, value, kind).number
    if not (number > 0 or (zero and number == 0)) or (number == math.inf and not inf):
        wanted = ("at least 0" if zero else "positive") + ("" if inf else " and finite")
        raise InputError(f"{name} must be {wanted}, not {value}")
    return number + 0.0  # turns -0.0 into 0.0


def share(name: str, value: object) -> float:
    """Return a number from 0 to 1, which may be written in percent."""
    if isinstance(value, str) and value.strip().endswith("%"):
        number = quantity(name, value.strip().removesuffix("%")).number / 100
    else:
        number = quantity(name, value).number
    if not 0 <= number <= 1:
        raise InputError(f"{name} must be a share from 0 to 1 (write 5% as 0.05, or with its sign), not {value}")
    return number


def whole(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return a whole number from `least` to `most`."""
    number = quantity(name, value).number
    if not (number.is_integer() and number >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    if number > most:
        raise InputError(f"{name}={value} is past the limit of {most:,.0f}; use a smaller value")
    return int(value) if isinstance(value, int) else int(number)


def floats(name: str, values: ArrayLike) -> Array:
    """Return an array of floats without NaN. Durations are in seconds."""
    try:
        array = np.asarray(values)
        if array.dtype != float:
            array = np.asarray(_seconds(name, values) if holds_durations(array) else values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {brief(values)}") from None
    if np.isnan(array).any():
        raise InputError(f"{name} must hold numbers, but holds NaN")
    return array


def probability_vector(name: str, values: ArrayLike) -> Array:
    """Return non-negative numbers that sum to 1, forgiving rounding."""
    array = floats(name, values)
    if array.ndim != 1 or (array < 0).any():
        raise InputError(f"{name} must be a list of numbers of at least 0, not {brief(values)}")
    total = math.fsum(array)
    if not abs(total - 1) <= SUM_TOLERANCE:
        raise InputError(f"{name} must sum to 1, but sum to {total:.12g}; divide them by their sum")
    return array if abs(total - 1) < ROUNDING else array / total


def shaped(values: Array, like: Array) -> Any:
    """Return flat values in the shape of an argument: a float where that was a scalar."""
    return float(values[0]) if like.ndim == 0 else values.reshape(like.shape)


def same_units(name: str, flags: set[bool] | set[bool | None]) -> bool | None:
    """Return whether times have units, refusing a mix of times with and without."""
    if True in flags and False in flags:
        raise InputError(f"{name} mixes times with and without units; give all of them a unit or none")
    return next((flag for flag in flags if flag is not None), None)


def times(name: str, values: Any, kind: Kind = "time") -> tuple[Array, bool | None]:
    """Return an array of times or rates that may be written with units, and whether they were."""
    try:
        raw = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length, not {brief(values)}") from None
    if raw.dtype.kind == "m" and kind == "time":
        return floats(name, raw), True
    if raw.dtype.kind in "fiu":
        array = floats(name, raw).copy()
        needs_unit = (np.isfinite(array) & (array != 0)).any()
        return array, (False if needs_unit else None)
    pairs = [quantity(name, item, kind) for item in (raw.flat if raw.dtype.kind == "m" else raw.ravel().tolist())]
    array = floats(name, [number for number, _ in pairs]).reshape(raw.shape)
    return array, same_units(name, {unit for number, unit in pairs if 0 < abs(number) < math.inf})


def probabilities(p: ArrayLike) -> Array:
    """Return an array of levels for a quantile function."""
    levels = floats("p", p)
    if ((levels < 0) | (levels > 1)).any():
        raise InputError(f"p must lie from 0 to 1, not {brief(p)}")
    return levels
