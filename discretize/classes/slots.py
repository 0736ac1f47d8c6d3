"""Slots: the time from one admission until a server next comes free for the same priority.

A slot has the matrix-exponential density E exp(T t) D, from the servers' state after an admission to their state when
one is free. For the first priority, E = I and T and D are the servers' own blocks. For a later one, the slot is a busy
period of all those above. Its transform B(s) is known at points of a ray, and is made rational by vector fitting with
common poles P. Then E = e x I and T = P x I, and D stacks the residues.

What is fitted is H(s) = (B(0) - B(s)) / s, the transform of the survival function, with B(0) kept exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.discretize.servers.expansion.elements import legendre_basis
from impatient.discretize.servers.expansion.galerkin import kron
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import Array
from impatient.model.numerics.vector_fitting import Rational, Samples, fit_with_common_poles

# The numbers of poles that are tried. A smooth patience gains two digits a step, and a constant one under one.
POLES = (2, 4, 6, 9, 12, 16, 20, 25, 31, 38)
# A fit has at most this many poles for each point, or it would follow the points and not the function.
_POLES_PER_POINT = 0.6


class Crossing(NamedTuple):
    """What climbs through one element. The rows are the flux that enters it, and then the admissions inside it."""

    onward: Array  # to the flux that leaves; each entry stands for that multiple of an identity matrix
    freed: Array  # to the coefficients of the rate at which slots end

    def onward_times(self, columns: Array) -> Array:
        """Return the whole matrix of `onward` times some matrices, shape (points, states, columns)."""
        points, _, count = columns.shape
        return (self.onward @ columns.reshape(points, self.onward.shape[1], -1)).reshape(points, -1, count)

    def times_onward(self, row: Array) -> Array:
        """Return a row times that matrix."""
        return (self.onward.T @ row.reshape(len(self.onward), -1)).ravel()


class Slot(NamedTuple):
    """The density (e x I) exp((P x I) t) D. For the servers' own slot, e is a matrix and that identity is 1."""

    entry: Array  # e, shape (starts, phases)
    moves: Array  # P
    ends: Array  # D, shape (phases, copies, states with a free server)
    error: float = 0.0  # the largest relative error of its fit

    @property
    def size(self) -> int:
        """The number of its states."""
        return self.ends.shape[0] * self.ends.shape[1]

    def started(self, flux: Array) -> Array:
        """Return a row of admissions times E."""
        return (self.entry.T @ flux.reshape(len(self.entry), -1)).ravel()

    def from_start(self, columns: Array) -> Array:
        """Return E times some matrices, shape (points, states, columns)."""
        points, _, count = columns.shape
        return (self.entry @ columns.reshape(points, len(self.moves), -1)).reshape(points, -1, count)

    def resolvent(self, s: Array, columns: Array) -> Array:
        """Return (s - T)^-1 times a matrix, for each s."""
        shifted = s[:, None, None] * np.eye(len(self.moves)) - self.moves
        by_phase = columns.reshape(1, len(self.moves), -1)
        return np.linalg.solve(shifted, by_phase).reshape(len(s), self.size, -1)

    def crossing(self, width: float, polynomials: int) -> Crossing:
        """Solve q' = q T + u E on an element, by the upwind Galerkin method."""
        at_start, at_end, upwind = legendre_basis(polynomials)
        phases, copies, _ = self.ends.shape
        same = np.eye(polynomials)
        system = kron(upwind, np.eye(phases)) - width * kron(same, self.moves.T)
        sources = np.hstack([kron(at_start[:, None], np.eye(phases)), kron(same, self.entry.T)])
        climb = np.linalg.solve(system, sources).T.reshape(-1, polynomials, phases)
        freed = np.tensordot(climb, self.ends, axes=1).transpose(0, 2, 1, 3)
        return Crossing(at_end @ climb, freed.reshape(len(climb) * copies, -1))


def server_slot(moves: Array, completions: Array, memories: int) -> Slot:
    """Return the slot of the first priority, which also carries what the last arrival remembers."""
    same = np.eye(memories)
    return Slot(np.eye(memories * len(moves)), kron(same, moves), kron(same, completions)[:, None, :])


def fitted_slot(s: Array, survival: Array, whole: Array, tol: float, fewest_poles: int) -> Slot:
    """Return the slot with the transform H at some points, shape (points, states, states), and with B(0) = `whole`."""
    samples = Samples(s, survival.reshape(len(s), -1), 1 / np.abs(survival[:, 0, 0]))
    frequencies = np.abs(s)
    sizes = [count for count in POLES if count <= _POLES_PER_POINT * len(s)]

    def fit(count: int, rougher: Sequence[Rational]) -> Rational:
        first_poles = -np.geomspace(frequencies.min(), frequencies.max(), count + 2)[1:-1]
        return fit_with_common_poles(samples, whole.ravel(), first_poles)

    counts = [count for count in sizes if count >= fewest_poles] or sizes[-1:]
    # A slot that is too rough is no answer, so no time limit ends this early.
    fits = converge(None, counts, fit, lambda fits: fits[-1].residual, tol, least_runs=1, usable_error=tol).runs
    alpha, moves, residual = min(fits, key=lambda each: each.residual)
    return Slot(-moves.sum(axis=1)[None], moves.T, alpha.reshape(len(moves), *whole.shape), residual)
