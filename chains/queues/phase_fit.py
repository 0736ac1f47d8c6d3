"""Phase-type laws with given moments."""

import math
from typing import Any

import numpy as np

from impatient.model import PhaseType, as_law
from impatient.model.errors import InputError
from impatient.model.laws.phase import MAX_PHASES
from impatient.model.quantities import positive, quantity

__all__ = ["fit_phase_type"]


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
        first, has_units, third = positive("mean", mean, "time"), quantity("mean", mean, "time")[1], math.inf
    else:
        law = as_law(law)
        first, has_units = positive("the law's mean", law.mean), law.has_units
        scv, third = law.var / first**2, law.moment(3) / first**3
    scv = positive("scv", scv, zero=True)
    if scv * MAX_PHASES < 1 - 1e-9:
        raise InputError(f"scv={scv:g} would need more than {MAX_PHASES} phases; the least is {1 / MAX_PHASES}")
    if scv <= 1 + 1e-9:
        k = math.ceil(1 / scv - 1e-9)
        short = max((k * scv - math.sqrt(max(k * (1 + scv - k * scv), 0))) / (1 + scv), 0.0) if k > 1 else 0.0
        alpha, rates = (np.array([1 - short, short, *[0.0] * k])[:k], (np.eye(k, k=1) - np.eye(k)) * (k - short))
    else:
        # The two means are a two-point law with moments E[X^n] / n!: Gauss quadrature finds it.
        m2 = (1 + scv) / 2
        m3 = third / 6 if 1.001 * m2**2 < third / 6 < math.inf else m2 * (2 * m2 - 1)
        total = (m3 - m2) / (m2 - 1)
        long = (total + math.sqrt(total**2 - 4 * (total - m2))) / 2
        brief = (total - m2) / long
        alpha, rates = np.array([long - 1, 1 - brief]) / (long - brief), np.diag([-1 / brief, -1 / long])
    fitted = PhaseType(alpha, rates / first)
    return fitted.in_seconds() if has_units else fitted
