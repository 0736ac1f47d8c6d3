"""A phase-type law, or a rational fit, as its equilibrium and the modes by which it departs from that.

A server that is always busy has the phase generator Q = T + t alpha, with the equilibrium pi. A phase law less pi
sums to 0. In a basis of pi and such vectors, Q keeps one block, and the rate of completions after a fresh start is

    mu + b exp(Q x) c.

Any basis would be exact. The balanced one (Moore) makes each mode as easy to excite, by b, as to see, by c. Its Hankel
singular values rank the modes, and Q + Q' is negative in it, so that any truncation stays stable.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_continuous_lyapunov

from impatient.chains.queues.servers import Phases
from impatient.model.numerics.floats import Array

# Modes with a smaller Hankel singular value are rounding, or phases that the law does not need.
_NEGLIGIBLE = 1e-13
# Poles that lie close together spread a Gramian's eigenvalues beyond the reach of a double. So the basis is balanced
# in passes, each of which trusts them only down to this share of the largest.
_FLOORS = (1e-8, 1e-8, 1e-12, 1e-14)


class Modes(NamedTuple):
    """A law in the balanced basis."""

    rate: float  # mu
    generator: Array  # Q
    start: Array  # b
    exits: Array  # c
    hankel: Array  # the singular values, decreasing

    def phases(self) -> Phases:
        """Return alpha, T and t in this basis. Coordinate 0 is pi, and so the only one with probability."""
        alpha = np.append(1.0, self.start)
        exits = np.append(self.rate, self.exits)
        return Phases(alpha, np.pad(self.generator, (1, 0)) - np.outer(exits, alpha), exits)


def _about_equilibrium(alpha: Array, matrix: Array) -> Modes:
    """Return the modes in an orthonormal basis, unranked."""
    exits = -matrix.sum(axis=1)
    occupation = np.linalg.solve(-matrix.T, alpha)
    rate = 1 / occupation.sum()
    basis = null_space(np.ones((1, len(alpha)))).T
    generator = basis @ (matrix + np.outer(exits, alpha)) @ basis.T
    return Modes(rate, generator, basis @ (alpha - rate * occupation), basis @ exits, np.ones(len(basis)))


def renews_stably(alpha: Array, matrix: Array) -> bool:
    """Return whether a server that is always busy forgets its start, as it does under every phase-type law."""
    return bool((np.linalg.eigvals(_about_equilibrium(alpha, matrix).generator).real < 0).all())


def _gramian_root(generator: Array, vector: Array, floor: float) -> Array:
    """Return L, where L L' is the integral of exp(Q x) v v' exp(Q' x), with eigenvalues raised to a relative floor."""
    values, vectors = np.linalg.eigh(solve_continuous_lyapunov(generator, -np.outer(vector, vector)))
    return vectors * np.sqrt(np.maximum(values, floor * np.abs(values).max() + _NEGLIGIBLE**2))


def _balance(modes: Modes, floor: float) -> Modes:
    """Return the same modes in a basis that is nearer to balance, by the square-root method."""
    # Time is counted in means, so that the two Gramians are of one size.
    generator = modes.generator / modes.rate
    seen = _gramian_root(generator, modes.exits / modes.rate, floor)
    excited = _gramian_root(generator.T, modes.start, floor)
    left, hankel, _ = np.linalg.svd(excited.T @ seen)
    basis = (excited @ left / np.sqrt(hankel)).T
    inverse = np.linalg.inv(basis)
    return Modes(modes.rate, basis @ modes.generator @ inverse, modes.start @ inverse, basis @ modes.exits, hankel)


def balanced_modes(alpha: Array, matrix: Array) -> Modes:
    """Return the modes of the law with the survival function alpha exp(T x) 1."""
    modes = _about_equilibrium(alpha, matrix)
    if len(alpha) == 1:
        return modes
    for floor in _FLOORS:
        modes = _balance(modes, floor)
    kept = np.count_nonzero(modes.hankel > _NEGLIGIBLE)
    return Modes(modes.rate, modes.generator[:kept, :kept], modes.start[:kept], modes.exits[:kept], modes.hankel[:kept])
