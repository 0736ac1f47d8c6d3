"""One step of the equation for the offered wait under newest-first service, by a discontinuous Galerkin method.

Let W(t) be the density of the time until a server would take a customer who has just come, from the servers' state then
to their state at the end. A later arrival is offered a wait by the same W, and stays with the probability G. One who
stays takes the next server, and the first customer begins again. With K = G W, and * for convolution,

    W' = T W - lambda K + lambda (K A) * W,        W(0) = D.

No element but the first is longer than all before it, so the equation on each is linear. Its unknown is multiplied from
the left by the early K A, and from the right by the early A W. It is solved by GMRES, for which the right factor is
at first taken as the number by which it multiplies probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, gmres

from impatient.discretize.lifo.convolution import Overlap, overlaps
from impatient.discretize.servers.expansion.elements import Elements, legendre_basis
from impatient.discretize.servers.expansion.galerkin import kron
from impatient.model import Law
from impatient.model.numerics.floats import Array

# GMRES takes about five steps, and some tens near full load on a few servers.
_KRYLOV_STEPS = 80
_RESTARTS = 3
# The first element is so short that each round gains a digit.
_MAX_ROUNDS = 40


class Servers(NamedTuple):
    """The blocks with all servers busy, and the rate of the arrivals that bring work."""

    moves: Array  # T
    completions: Array  # D
    admissions: Array  # A
    rate: float


class Step(NamedTuple):
    """What an element needs that does not depend on the servers."""

    mesh: Elements  # of that element alone
    overlaps: list[Overlap]


class Steps:
    """The steps of one patience. Runs with other servers mostly take the same ones, so they are kept."""

    def __init__(self, patience: Law, size: int) -> None:
        self.patience = patience
        self.size = size
        self._known: dict[tuple[float, ...], Step] = {}

    def last_of(self, edges: Sequence[float]) -> Step:
        """Return the step across the last element of a mesh."""
        key = tuple(edges)
        if key not in self._known:
            mesh = Elements(self.patience, np.array(key[-2:]), self.size)
            self._known[key] = Step(mesh, overlaps(np.array(key), self.size))
        return self._known[key]


def _stacked(coefficients: Array) -> Array:
    return coefficients.reshape(-1, coefficients.shape[-1])


def _side_by_side(coefficients: Array) -> Array:
    return coefficients.transpose(1, 0, 2).reshape(coefficients.shape[1], -1)


def _gathered(overlap: Overlap, coefficients: Array) -> Array:
    """Return the sum of the earlier coefficients with their weights, shape (p, q, rows, columns)."""
    _, size, rows, columns = coefficients.shape
    return (overlap.weights @ coefficients[overlap.earlier].reshape(-1, rows * columns)).reshape(
        size, size, rows, columns
    )


def _as_matrix(blocks: Array) -> Array:
    return blocks.transpose(0, 2, 1, 3).reshape(blocks.shape[0] * blocks.shape[2], -1)


class OfferedDensity:
    """The solution so far.

    Attributes
    ----------
    edges : list of float
    """

    def __init__(self, servers: Servers, steps: Steps, most_elements: int, rtol: float) -> None:
        self._servers = servers
        self._steps = steps
        self._rtol = rtol
        self.edges = [0.0]
        rows, columns = servers.completions.shape
        self._density = np.empty((most_elements, steps.size, rows, columns))  # W
        self._kernel = np.empty((most_elements, steps.size, rows, rows))  # lambda K A
        self._inflow = servers.completions

    @property
    def density(self) -> Array:
        """The coefficients of W, shape (elements, polynomials, states, states with a free server)."""
        return self._density[: len(self.edges) - 1]

    def _convolved(self, overlap: Overlap) -> Array:
        """Return the part of the convolution that one known element makes with those before it."""
        late_density = _as_matrix(_gathered(overlap, self._kernel)) @ _stacked(self._density[overlap.later])
        early_density = _gathered(overlap, self._density).reshape(self._steps.size, -1, late_density.shape[1])
        return late_density + _stacked(_side_by_side(self._kernel[overlap.later]) @ early_density)

    def _store(self, density: Array, step: Step) -> None:
        element = len(self.edges) - 1
        self._density[element] = density.reshape(self._density.shape[1:])
        staying = np.tensordot(step.mesh.staying[0], self._density[element], axes=1)
        self._kernel[element] = self._servers.rate * staying @ self._servers.admissions

    def _first(self, step: Step, system: Array, known: Array) -> None:
        """Solve the first element, which is convolved with itself."""
        factors = lu_factor(system)
        density = lu_solve(factors, known)
        for _ in range(_MAX_ROUNDS):
            self._store(density, step)
            earlier = density
            density = lu_solve(factors, known + self._convolved(step.overlaps[-1]))
            if np.abs(density - earlier).max() <= self._rtol * np.abs(density).max():
                break
        self._store(density, step)

    def _later(self, step: Step, system: Array, known: Array) -> None:
        *others, own = step.overlaps
        size = self._steps.size
        rows, columns = self._inflow.shape
        known = sum(map(self._convolved, others), known)
        right = self._servers.rate * self._servers.admissions @ _gathered(own, self._density)
        right = np.tensordot(step.mesh.staying[0], right, axes=(0, 1)).swapaxes(0, 1)
        of_probability = right[:, :, 0, 0]
        system = system - _as_matrix(_gathered(own, self._kernel)) - kron(of_probability, np.eye(rows))
        factors = lu_factor(system, check_finite=False)
        density = lu_solve(factors, known, check_finite=False)
        rest = (right - np.multiply.outer(of_probability, np.eye(columns))).reshape(size, -1, columns)

        def apply(flat: Array) -> Array:
            product = _side_by_side(flat.reshape(size, rows, columns)) @ rest
            return flat - lu_solve(factors, _stacked(product), check_finite=False).ravel()

        if columns > 1:
            operator = LinearOperator((density.size, density.size), apply, dtype=float)
            density, failed = gmres(
                operator, density.ravel(), rtol=self._rtol, restart=_KRYLOV_STEPS, maxiter=_RESTARTS
            )
            if failed:
                raise np.linalg.LinAlgError
        self._store(density, step)

    def trial(self, top: float) -> tuple[Step, Array]:
        """Solve a further element, and return it with the coefficients of W's density from equilibrium."""
        step = self._steps.last_of([*self.edges, top])
        at_start, _, upwind = legendre_basis(self._steps.size)
        width = top - self.edges[-1]
        servers = self._servers
        in_time = upwind + width * servers.rate * step.mesh.staying[0]
        system = kron(in_time, np.eye(len(servers.moves))) - width * kron(np.eye(len(upwind)), servers.moves)
        solve = self._later if self.edges[-1] else self._first
        solve(step, system, kron(at_start[:, None], self._inflow))
        return step, self._density[len(self.edges) - 1, :, 0, 0]

    def accept(self, top: float) -> Array:
        """Keep the last trial, and return W at its end."""
        self.edges.append(top)
        self._inflow = np.tensordot(legendre_basis(self._steps.size).at_end, self.density[-1], axes=1)
        return self._inflow
