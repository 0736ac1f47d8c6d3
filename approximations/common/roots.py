"""Roots of the Erlang characteristic equation, and a way round its double root at load 1."""

import numpy as np
from scipy import special

from impatient.model import Law
from impatient.model.laws.families import Gamma
from impatient.model.numerics.floats import Array

# The eigenvalues below take a second at twice this size.
MAX_ERLANG_ORDER = 200
# An eigenvalue has only absolute accuracy, so one this near 0 is polished by a few steps of Newton's method.
_SMALL_ROOT = 0.1
_NEWTON_STEPS = 3
# The trapezoid rule on a circle converges geometrically; this many points reach rounding at the radii used.
_CIRCLE_POINTS = 24


def erlang_order(law: Law) -> int:
    """Return k if the law is Erlang with k phases, and otherwise 0."""
    if law.is_exponential:
        return 1
    return int(law.shape) if isinstance(law, Gamma) and law.shape.is_integer() else 0


def nonzero_roots(j: int, k: int, gamma: complex) -> Array:
    """Return the j + k - 1 roots of (1 - gamma z)^j (1 + z)^k = 1 other than 0."""
    # They are the eigenvalues of a cycle of phases, which is far better conditioned than the polynomial.
    steps = np.array([-1 / gamma] * j + [1.0] * k, dtype=complex)
    roots = np.linalg.eigvals(np.roll(np.diag(steps), 1, axis=1) - np.diag(steps))
    roots = np.delete(roots, np.argmin(np.abs(roots)))
    near = np.flatnonzero(np.abs(roots) * max(1, abs(gamma)) < _SMALL_ROOT)
    for _ in range(_NEWTON_STEPS):
        z = roots[near]
        log_left_side = j * special.log1p(-gamma * z) + k * special.log1p(z)
        log_slope = k / (1 + z) - j * gamma / (1 - gamma * z)
        roots[near] = z + special.expm1(-log_left_side) / log_slope
    return roots


def loads_around(load: float, radius: float) -> Array:
    """Return loads whose mean value of an analytic formula is its value at `load`.

    Near load 1 the formulas subtract huge terms. By Cauchy's theorem a circle of complex loads
    gives the same value without coming close.
    """
    if abs(load - 1) >= radius / 2:
        return np.array([load], dtype=complex)
    return load + radius * np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
