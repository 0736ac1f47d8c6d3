"""Laws with finitely many values."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, brief
from impatient.model.laws.atoms import merged_atoms
from impatient.model.laws.base import Law
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats, probability_vector, times


def _values(name: str, values: Any) -> tuple[Array, bool | None]:
    array, has_units = times(name, values)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a list of at least one time, not {brief(values)}")
    if (array < 0).any():
        raise InputError(f"{name} must be at least 0, but one is {array.min():g}")
    return array, has_units


class Deterministic(Law):
    """A constant, ``det(2)``.

    Parameters
    ----------
    value : float or str
        At least 0. A patience may be inf.
    """

    name = "det"

    def __init__(self, value: float | str) -> None:
        self.value = self._declare(value=value)["value"]
        self.atoms, self.p_infinite = merged_atoms(np.array([self.value]), np.ones(1))


class Discrete(Law):
    """Finitely many values, ``discrete(values=[1, 3, inf], probabilities=[0.3, 0.3, 0.4])``.

    Parameters
    ----------
    values : array_like
        Times of at least 0. A patience may include inf.
    probabilities : array_like
        One for each value, summing to 1.
    """

    name = "discrete"

    def __init__(self, values: Any, probabilities: ArrayLike) -> None:
        array, self.has_units = _values("discrete: values", values)
        weights = probability_vector("discrete: probabilities", probabilities)
        if len(array) != len(weights):
            raise InputError(f"discrete has {len(array)} values but {len(weights)} probabilities; give one each")
        self.parameters = {"values": array, "probabilities": weights}
        self.atoms, self.p_infinite = merged_atoms(array, weights)


class Empirical(Law):
    """The law of a sample, ``empirical(values=[12, 40, 95], counts=[1, 3, 1])``.

    Parameters
    ----------
    values : array_like
        The observed times, at least 0.
    counts : array_like, optional
        How often each was seen; once by default.
    """

    name = "empirical"

    def __init__(self, values: Any, counts: ArrayLike | None = None) -> None:
        array, self.has_units = _values("empirical: values", values)
        seen = np.ones(len(array)) if counts is None else floats("empirical: counts", counts)
        if seen.shape != array.shape or (seen < 0).any() or not 0 < seen.sum() < math.inf:
            raise InputError(f"empirical: counts must be {len(array)} numbers of at least 0, not {brief(counts)}")
        distinct, index = np.unique(array, return_inverse=True)
        seen = np.bincount(index, seen)
        self.parameters = {"values": distinct} if (seen == 1).all() else {"values": distinct, "counts": seen}
        self.atoms, self.p_infinite = merged_atoms(distinct, seen / seen.sum())
