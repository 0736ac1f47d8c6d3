"""Laws that choose at random among other laws."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from impatient.model.errors import InputError, brief
from impatient.model.laws.base import Law
from impatient.model.laws.blend import Blend
from impatient.model.laws.families import Exponential
from impatient.model.laws.text import independent_law
from impatient.model.quantities import probability_vector


class Mixture(Blend):
    """A choice among laws, ``mixture(laws=[exp(mean=1), det(inf)], probabilities=[0.7, 0.3])``.

    Parameters
    ----------
    laws : sequence
        Laws, scipy laws or law text.
    probabilities : array_like
        One for each law, summing to 1.
    """

    name = "mixture"

    def __init__(self, laws: Sequence[Any], probabilities: ArrayLike) -> None:
        weights = probability_vector("mixture: probabilities", probabilities)
        if not isinstance(laws, list | tuple) or len(laws) != len(weights):
            raise InputError(f"mixture: laws must be a list of {len(weights)}, one per probability, not {brief(laws)}")
        super().__init__([independent_law(law, "mixture: laws") for law in laws], weights)


class Hyperexponential(Law):
    """Two exponentials that each bring half of the mean, ``hyperexp(mean=1, scv=4)``.

    Parameters
    ----------
    mean : float or str
        The mean.
    scv : float
        Variance / mean^2, at least 1.
    """

    name = "hyperexp"

    def __init__(self, *, mean: float | str, scv: float) -> None:
        given = self._declare(mean=mean, scv=scv)
        if given["scv"] < 1:
            raise InputError(f"hyperexp: scv must be at least 1, not {scv}; for less variable times use gamma")
        root = math.sqrt((given["scv"] - 1) / (given["scv"] + 1))
        rare = 1 / ((given["scv"] + 1) * (1 + root))
        weights = (1 - rare, rare) if root else (1.0,)
        self.parts = tuple((p, Exponential(mean=given["mean"] / (len(weights) * p))) for p in weights)
