"""A random choice among laws that are already objects. `Mixture` also takes their text."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.laws.atoms import merged_atoms
from impatient.model.laws.base import Law
from impatient.model.quantities import same_units


class Blend(Law):
    """The atoms and the densities of some laws, each weighted by its probability."""

    def __init__(self, laws: Sequence[Law], probabilities: ArrayLike) -> None:
        weights = np.asarray(probabilities, dtype=float)
        self.parameters = {"laws": tuple(laws), "probabilities": weights}
        self.has_units = same_units("mixture", {law.has_units for law in laws})
        pairs = [(float(weight), law) for weight, law in zip(weights, laws) if weight > 0]
        self.parts = tuple((weight * inner, part) for weight, law in pairs for inner, part in law.parts)
        values = np.concatenate([np.append(law.atoms[0], np.inf) for _, law in pairs])
        masses = np.concatenate([weight * np.append(law.atoms[1], law.p_infinite) for weight, law in pairs])
        self.atoms, self.p_infinite = merged_atoms(values, masses)

    @property
    def _label(self) -> str:
        return "mixture"

    def in_seconds(self) -> Self:
        """Return the same law, with its plain numbers taken as seconds."""
        return type(self)([law.in_seconds() for law in self.parameters["laws"]], self.parameters["probabilities"])

    def scaled(self, factor: float) -> Self:
        """Return the law of `factor` times the variable."""
        return type(self)([law.scaled(factor) for law in self.parameters["laws"]], self.parameters["probabilities"])
