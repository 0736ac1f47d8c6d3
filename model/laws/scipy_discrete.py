"""A discrete scipy law as atoms, with a power tail if it has one.

The atoms are listed until what is left adds nothing to the third moment. A tail that falls as (k + d)^-a never gets
there, and cutting it off would spoil the mean wait. Above some value it is replaced by the density of that form, which
is the midpoint rule in reverse.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from impatient.model.errors import InputError
from impatient.model.laws.base import Law
from impatient.model.laws.blend import Blend
from impatient.model.laws.discrete import Discrete
from impatient.model.laws.scipy_density import ScipyLaw, is_classic
from impatient.model.numerics.floats import ROUNDING, Array
from impatient.model.numerics.monotone import tail_sums

MAX_ATOMS = 1_000_000
# The list starts at this length, and doubles.
_FIRST_ATOMS = 64
# It has passed the bulk once less than this is left.
_BULK_LEFT = 1e-6
# A power tail takes over after this many atoms. It is then right to (power / this)^2 over the midpoint rule's divisor.
_ATOMS_BEFORE_TAIL = 8192
_MIDPOINT_DIVISOR = 24
# The tail must foretell the probability this many times further out, to this share.
_PROBE = 64
_PROBE_ERROR = 1e-4
# A power this near to a whole number is that number, at which a moment may turn infinite.
_WHOLE_POWER = 1e-7

Masses = Callable[[Array], Array]


def is_discrete(law: Any) -> bool:
    """Return whether a scipy law is discrete. Every law of the newer kind has a pmf, and calling it may not end."""
    if is_classic(law):
        return hasattr(law, "pmf")
    return any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)


def _masses_by_step(law: Any) -> Masses:
    """Return the probability of each number of steps above the least value. A fractional `loc` would round them off."""
    if hasattr(law, "dist"):
        shapes = {name: value for name, value in law.kwds.items() if name != "loc"}
        law = law.dist(*law.args[: law.dist.numargs], **shapes)
    least = float(law.support()[0])
    return lambda steps: np.asarray(law.pmf(least + steps), dtype=float)


def _power_tail(masses: Masses, low: float) -> tuple[float, Law] | None:
    """Return the probability and the law of the tail beyond the listed atoms, if it is a power."""
    from scipy import optimize, stats

    steps = _ATOMS_BEFORE_TAIL * np.array([1.0, 2.0, 4.0, _PROBE])
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = -np.diff(np.log(masses(steps)))

    def powers(shift: float) -> Array:
        return falls / np.diff(np.log(steps + shift))

    bracket = (-steps[0] / 2, steps[0])
    if not (np.isfinite(falls).all() and np.prod([np.diff(powers(end))[0] for end in bracket]) < 0):
        return None
    shift = optimize.brentq(lambda shift: np.diff(powers(shift))[0], *bracket)
    power, _, far_power = powers(shift)
    if not (power > 1 and abs(far_power - power) < _PROBE_ERROR):
        return None
    start = steps[0] - 1 / 2
    scale = start + shift
    probability = masses(steps[:1])[0] * ((steps[0] + shift) / scale) ** power * scale / (power - 1)
    index_error = abs(far_power - power) + (power / _ATOMS_BEFORE_TAIL) ** 2 / _MIDPOINT_DIVISOR
    if abs(far_power - round(far_power)) < _WHOLE_POWER:
        far_power = round(far_power)
    return probability, ScipyLaw(stats.lomax(far_power - 1, loc=low + start, scale=scale), index_error=index_error)


def _atoms(low: float, masses: Array) -> Law:
    return Discrete(low + np.flatnonzero(masses), masses[masses > 0] / masses.sum())


def discrete_law(law: Any, low: float, high: float) -> Law:
    """Return a discrete scipy law with the given support."""
    masses = _masses_by_step(law)
    count = _FIRST_ATOMS
    while True:
        steps = np.arange(min(count, MAX_ATOMS, high - low + 1 / 2))
        listed = masses(steps)
        left = tail_sums(listed * (steps + 1) ** 3)
        needed = np.count_nonzero(left > ROUNDING * left[0])
        if len(steps) > high - low or (needed < len(steps) / 2 and listed.sum() > 1 - _BULK_LEFT):
            return _atoms(low, listed[:needed] if high == math.inf else listed)
        if count == _ATOMS_BEFORE_TAIL and high == math.inf and (found := _power_tail(masses, low)):
            probability, tail = found
            return Blend([_atoms(low, listed), tail], [1 - probability, probability])
        if count > MAX_ATOMS:
            raise InputError(f"the discrete scipy law has more than {MAX_ATOMS:,} values; use a continuous one")
        count *= 2
