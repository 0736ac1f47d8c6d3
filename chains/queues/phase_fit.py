"""Phase-type laws with given moments."""

import math
from typing import Any

import numpy as np

from impatient.model import PhaseType
from impatient.model.errors import InputError
from impatient.model.laws.base import MAX_PHASES
from impatient.model.laws.text import independent_law
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive, quantity

# An scv this near to 1 / k counts as that of an Erlang law.
_SCV_SLACK = 1e-9
# Two exponentials need m3 > m2^2. Within this factor of that bound, one of them has a mean near 0.
_THIRD_MOMENT_MARGIN = 1.001


def _mixed_erlang(scv: float) -> tuple[Array, Array]:
    """Return alpha and T of mean 1: a row of k equal phases, of which the first may be skipped."""
    k = math.ceil(1 / scv - _SCV_SLACK)
    if k == 1:
        return np.ones(1), -np.ones((1, 1))
    root = math.sqrt(max(k * (1 + scv - k * scv), 0))
    skip = max((k * scv - root) / (1 + scv), 0.0)
    alpha = np.zeros(k)
    alpha[:2] = [1 - skip, skip]
    return alpha, (np.eye(k, k=1) - np.eye(k)) * (k - skip)


def _two_exponentials(scv: float, third_moment: float) -> tuple[Array, Array]:
    """Return alpha and T of mean 1. The two means are a two-point law with moments m_n = E[X^n] / n!."""
    m2 = (1 + scv) / 2
    m3 = third_moment / 6
    if not _THIRD_MOMENT_MARGIN * m2**2 < m3 < math.inf:
        m3 = m2 * (2 * m2 - 1)  # balanced means
    sum_of_means = (m3 - m2) / (m2 - 1)
    product_of_means = sum_of_means - m2
    long = (sum_of_means + math.sqrt(sum_of_means**2 - 4 * product_of_means)) / 2
    short = product_of_means / long
    return np.array([long - 1, 1 - short]) / (long - short), np.diag([-1 / short, -1 / long])


def fit_phase_type(law: Any = None, *, mean: float | str | None = None, scv: float | None = None) -> PhaseType:
    """Return a small phase-type law that matches the first two or three moments.

    Below scv = 1 it is a mixture of Erlang laws with k - 1 and k phases, k = ceil(1 / scv). Above,
    it is a mixture of two exponentials that also has the third moment of `law` where that is
    possible, and balanced means otherwise.

    Parameters
    ----------
    law : Law, scipy law or str, optional
        The law whose moments to match.
    mean, scv : float, optional
        In place of `law`: the mean, and variance / mean^2, which must be at least 0.002.
    """
    if (law is None) == (mean is None) or (mean is None) != (scv is None):
        raise InputError("fit_phase_type takes either a law or both mean= and scv=")
    if law is None:
        first = positive("mean", mean, "time")
        has_units = quantity("mean", mean, "time").has_unit
        third = math.inf
    else:
        law = independent_law(law)
        first = positive("the law's mean", law.mean)
        has_units = law.has_units
        scv = law.var / first**2
        third = law.moment(3) / first**3
    scv = positive("scv", scv, zero=True)
    if scv * MAX_PHASES < 1 - _SCV_SLACK:
        raise InputError(f"scv={scv:g} would need more than {MAX_PHASES} phases; the least is {1 / MAX_PHASES}")
    alpha, rates = _mixed_erlang(scv) if scv <= 1 + _SCV_SLACK else _two_exponentials(scv, third)
    fitted = PhaseType(alpha, rates / first)
    return fitted.in_seconds() if has_units else fitted
