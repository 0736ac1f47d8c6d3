"""A phase-type law, or a rational fit, as its equilibrium and the modes by which it departs from that.

A server that is always busy has the phase generator Q = T + t alpha, with the equilibrium pi. A phase law less pi
sums to 0. In a basis of pi and such vectors, Q keeps one block, and the rate of completions after a fresh start is

    mu + b exp(Q x) c.

Any basis would be exact. The balanced one (Moore) makes each mode as easy to excite, by b, as to see, by c. Q + Q' is
negative in it and in every rotation of it, so that any truncation stays stable.

Balancing counts all frequencies alike, and the ripples of a law with atoms or corners then seem to matter as much as
its variance. But a queue integrates the rate of completions, and so feels only slow changes. The basis is therefore
rotated to the singular vectors of the slow responses b (s - Q)^-1 and (s - Q)^-1 c, which also ranks the modes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, solve_continuous_lyapunov

from impatient.chains.queues.servers import Phases
from impatient.model.numerics.floats import ROUNDING, Array

# Modes with a smaller Hankel singular value are rounding, or phases that the law does not need.
_NEGLIGIBLE = 1e-13
# Poles that lie close together spread a Gramian's eigenvalues beyond the reach of a double. So the basis is balanced
# in passes, each of which trusts them only down to this share of the largest.
_FLOORS = (1e-8, 1e-8, 1e-12, 1e-14)
_ORTHONORMAL_FLOORS = (1e-8, 1e-8)
# The responses are taken on this ray, in units of mu. They fade above the corner, as a queue's own response does.
# Set by trial, like the cost below; the many-server rows of benchmarks/accuracy.py show a change.
_RAY = np.geomspace(1e-3, 1e3, 40) * np.exp(1.2j)
_CORNER = 3
# The cost of an order in the leading mode: each shrinks a state's effect by about exp of this.
_ORDER_COST = 1.2


class Modes(NamedTuple):
    """A law in the basis of a centre, which is pi unless it has been moved, and of the modes."""

    rate: float  # mu, the centre's rate of completions
    generator: Array  # Q
    start: Array  # b
    exits: Array  # c
    drift: Array  # the centre times T + t alpha, which is 0 for pi
    costs: Array  # of an order in each mode, increasing
    departures: Array  # for a mixture of laws: each one's start less b, times the root of its weight

    @property
    def size(self) -> int:
        """The number of modes."""
        return len(self.start)

    def phases(self) -> Phases:
        """Return alpha, T and t in this basis. Coordinate 0 is the centre, and so the only one with probability."""
        alpha = np.append(1.0, self.start)
        exits = np.append(self.rate, self.exits)
        always_busy = np.pad(self.generator, (1, 0))
        always_busy[0, 1:] = self.drift
        return Phases(alpha, always_busy - np.outer(exits, alpha), exits)

    def in_basis(self, basis: Array) -> "Modes":
        """Return the same law with the rows of a matrix as its modes."""
        inverse = np.linalg.inv(basis)
        return self._replace(
            generator=basis @ self.generator @ inverse,
            start=self.start @ inverse,
            exits=basis @ self.exits,
            drift=self.drift @ inverse,
            departures=self.departures @ inverse,
        )

    def moved(self, shift: Array) -> "Modes":
        """Return the same law, with this combination of the modes added to the centre."""
        return self._replace(
            rate=self.rate + shift @ self.exits, start=self.start - shift, drift=self.drift + shift @ self.generator
        )


def _gramian_root(generator: Array, vectors: Array, floor: float) -> Array:
    """Return L, where L L' is the integral of exp(Q x) v v' exp(Q' x), summed over rows v, with floored eigenvalues."""
    rows = np.atleast_2d(vectors)
    values, axes = np.linalg.eigh(solve_continuous_lyapunov(generator, -rows.T @ rows))
    return axes * np.sqrt(np.maximum(values, floor * np.abs(values).max() + _NEGLIGIBLE**2))


def _without_cancellation(alpha: Array, matrix: Array) -> tuple[Array, Array, Array]:
    """Return alpha, T and the vector of ones, in a basis in which the entries of exp(T x) 1 are nearly orthonormal.

    A fit with close poles has weights of up to 1e6 that cancel, and T + t alpha would lose twice as many digits.
    """
    ones = np.ones(len(alpha))
    if (alpha >= 0).all():
        return alpha, matrix, ones
    for floor in _ORTHONORMAL_FLOORS:
        root = _gramian_root(matrix, ones, floor)
        # The root's columns are orthogonal, so each row of its inverse is found to its own precision.
        inverse = (root / np.square(root).sum(axis=0)).T
        alpha = alpha @ root
        matrix = inverse @ matrix @ root
        ones = inverse @ ones
    return alpha, matrix, ones


def _about_equilibrium(alpha: Array, matrix: Array, ones: Array, departures: Array | None = None) -> Modes:
    """Return the modes of the survival function alpha exp(T x) ones in an orthonormal basis, unranked."""
    exits = -matrix @ ones
    occupation = np.linalg.solve(-matrix.T, alpha)
    rate = 1 / float(occupation @ ones)
    basis = null_space(ones[None]).T
    generator = basis @ (matrix + np.outer(exits, alpha)) @ basis.T
    start = basis @ (alpha - rate * occupation)
    size = len(basis)
    departures = np.zeros((0, size)) if departures is None else departures @ basis.T
    return Modes(rate, generator, start, basis @ exits, np.zeros(size), np.ones(size), departures)


def is_stable(modes: Modes) -> bool:
    """Return whether every mode dies away."""
    return bool((np.linalg.eigvals(modes.generator).real < 0).all())


def renews_stably(alpha: Array, matrix: Array) -> bool:
    """Return whether a server that is always busy forgets its start, as it does under every phase-type law."""
    return is_stable(_about_equilibrium(*_without_cancellation(alpha, matrix)))


def _balance(modes: Modes, floor: float) -> tuple[Modes, Array]:
    """Return the modes in a basis that is nearer to balance, by the square-root method, and their Hankel values."""
    # Time is counted in means, so that the two Gramians are of one size.
    generator = modes.generator / modes.rate
    seen = _gramian_root(generator, modes.exits / modes.rate, floor)
    excited = _gramian_root(generator.T, np.vstack([modes.start, modes.departures]), floor)
    left, hankel, _ = np.linalg.svd(excited.T @ seen)
    return modes.in_basis((excited @ left / np.sqrt(hankel)).T), hankel


def balanced(modes: Modes, negligible: float = 0.0) -> Modes:
    """Return the modes in the balanced basis, without those that are negligible."""
    for floor in _FLOORS:
        modes, hankel = _balance(modes, floor)
    kept = slice(np.count_nonzero(hankel > max(negligible, _NEGLIGIBLE)))
    vectors = {name: getattr(modes, name)[..., kept] for name in ("start", "exits", "drift", "costs", "departures")}
    return modes._replace(generator=modes.generator[kept, kept], **vectors)


def slow_responses(modes: Modes) -> Array:
    """Return rows that span the directions which slow changes excite or see, each as long as it matters."""
    frequencies = np.abs(_RAY)
    # The root is that of the length of ray for which a point stands.
    weights = (np.sqrt(frequencies) / (1 + frequencies / _CORNER))[:, None]
    resolvents = np.linalg.inv(_RAY[:, None, None] * np.eye(modes.size) - modes.generator / modes.rate)
    starts = np.vstack([modes.start, modes.departures])
    excited = (weights[:, None] * (starts @ resolvents)).reshape(-1, modes.size)
    seen = weights * (resolvents @ modes.exits) / modes.rate
    return np.vstack([excited.real, excited.imag, seen.real, seen.imag])


def ranked(modes: Modes, directions: Array, order_cost: float) -> Modes:
    """Return the modes rotated to the singular vectors of some rows. A mode costs more the less of them it holds."""
    _, values, rotation = np.linalg.svd(directions)
    shares = np.maximum(np.pad(values, (0, modes.size - len(values))) / values[0], ROUNDING)
    return modes.in_basis(rotation)._replace(costs=order_cost - np.log(shares) / 2)


def _in_order(modes: Modes, negligible: float = 0.0) -> Modes:
    if modes.size:
        modes = balanced(modes, negligible)
    return ranked(modes, slow_responses(modes), _ORDER_COST) if modes.size else modes


def ranked_modes(alpha: Array, matrix: Array) -> Modes:
    """Return the modes of the law with the survival function alpha exp(T x) 1, with those that matter most first."""
    return _in_order(_about_equilibrium(*_without_cancellation(alpha, matrix)))


def mixed_modes(laws: Sequence[Modes], weights: Array, negligible: float) -> Modes:
    """Return the same for a mixture with positive weights, such that a service of each law can also be started.

    Fits of several laws overlap, and modes with a `negligible` Hankel singular value are dropped.
    """
    if len(laws) == 1:
        return laws[0]._replace(departures=np.zeros((1, laws[0].size)))
    forms = [law.phases() for law in laws]
    starts = block_diag(*(form.alpha for form in forms))
    ones = np.concatenate([np.eye(1, law.size + 1)[0] for law in laws])
    alpha = weights @ starts
    departures = np.sqrt(weights)[:, None] * (starts - alpha)
    return _in_order(_about_equilibrium(alpha, block_diag(*(form.T for form in forms)), ones, departures), negligible)
