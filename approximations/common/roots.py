"""Roots of the Erlang characteristic equation, and a way round its double root at load 1."""

import numpy as np
from scipy import special

from impatient.model import Law
from impatient.model.laws.families import Gamma
from impatient.model.numerics.floats import Array

MAX_ERLANG_ORDER = 200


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
    near = np.flatnonzero(np.abs(roots) * max(1, abs(gamma)) < 0.1)
    for _ in range(3):
        z = roots[near]
        roots[near] = z + special.expm1(-j * special.log1p(-gamma * z) - k * special.log1p(z)) / (
            k / (1 + z) - j * gamma / (1 - gamma * z)
        )
    return roots


def loads_around(load: float, radius: float) -> Array:
    """Return loads whose mean value of an analytic formula is its value at `load`.

    Near load 1 the formulas subtract huge terms. By Cauchy's theorem a circle of complex loads
    gives the same value without coming close.
    """
    if abs(load - 1) >= radius / 2:
        return np.array([load], dtype=complex)
    return load + radius * np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
