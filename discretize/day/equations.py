"""One implicit stage of the day's equations: y - step f(y) = known.

The age is discretized by the upwind Galerkin method of `servers.expansion.galerkin`. Each element is reduced to what
it passes on, up and down, and so are the levels with a free server. That leaves a banded system in the edges' fluxes.

An atom of the age sends down a flux that jumps at the atom. That jump is carried exactly, as a constant from the atom
down to its element's lower edge, and the polynomials hold only the continuous rest.
"""

from typing import NamedTuple

import numpy as np

from impatient.chains.queues.expansion import StackedBlocks
from impatient.discretize.day.ages import AgeMesh
from impatient.discretize.servers.expansion.elements import legendre_basis
from impatient.model.numerics.banded import BlockBanded
from impatient.model.numerics.floats import Array


class CohortIntegrals(NamedTuple):
    """The cohorts as they lie in the elements at one moment, or with a leading axis at several."""

    joining: Array  # (elements, size, size): the integrals of lambda G times two polynomials
    factors: Array  # (cohorts, elements, fields, size): of lambda times a tally factor and a polynomial, over a cohort
    holds_atom: Array  # (cohorts, elements): 1 for the element of each cohort's start

    def at(self, moment: int) -> "CohortIntegrals":
        """Return one moment."""
        return CohortIntegrals(*(array[moment] for array in self))

    @property
    def below_atoms(self) -> Array:
        """The integrals of `factors` from each cohort's start down to its element's edge: (cohorts, cohorts, ...)."""
        is_younger = np.tri(len(self.factors))
        return is_younger[:, :, None, None] * self.factors[:, self.holds_atom.argmax(axis=1)].swapaxes(0, 1)

    def tallies(self, flux: Array, from_atoms: Array) -> Array:
        """Return the waiting fields of each cohort, given the probability part of the two kinds of flux."""
        found = np.einsum("cefr,er->cf", self.factors, flux)
        return found + np.einsum("k,kcf->cf", from_atoms, self.below_atoms[..., 0]) if from_atoms.any() else found

    def joining_from_atoms(self, from_atoms: Array) -> Array:
        """Return the integrals of lambda G times the atoms' constant fluxes, shape (elements, size, states)."""
        return np.einsum("ke,kr,kn->ern", self.holds_atom, self.below_atoms[:, :, 0].sum(axis=1), from_atoms)


def waiting_at(mesh: AgeMesh, count: int, starts: Array, rates: Array) -> CohortIntegrals:
    """Return the cohorts at some moments, given the ages of their starts, shape (moments, cohorts), and their rates."""
    staying, factors = (np.diff(each, axis=1, prepend=0) for each in mesh.below(starts, count))
    elements = np.minimum(mesh.element_of(starts), count - 1)
    holds_atom = np.where(elements[..., None] == np.arange(count), 1.0, 0.0)
    return CohortIntegrals(np.einsum("c,mceij->meij", rates, staying), rates[:, None, None, None] * factors, holds_atom)


class PeriodServers(NamedTuple):
    """The servers of one period."""

    blocks: StackedBlocks  # at the period's speed, from the lowest number busy to all
    joins: float  # the rate at which arrivals take a free server
    p_brings_work: float  # a service of length 0 takes no server


class StageSolution(NamedTuple):
    """The parts of a stage's solution."""

    free: Array
    density: Array
    atoms: Array
    tallies: Array  # the rates of the waiting fields, by cohort


class StageSolver:
    """The stages of one step. The levels with a free server are the same in all, and are factored once."""

    def __init__(self, servers: PeriodServers, widths: Array, size: int, step: float) -> None:
        moves, completions, admissions = servers.blocks
        self._servers = servers
        self._widths = widths[:, None, None]
        self._step = step
        self._basis = legendre_basis(size)
        self._identity = np.eye(moves.shape[1])
        self._completion = completions[-1]
        self._admission = admissions[-2]
        self._ageing = np.linalg.inv(self._identity - step * moves[-1])
        # Nobody joins above the top, so what climbs out comes straight back.
        self._return = np.linalg.solve(-moves[-1], completions[-1])

        within = (1 / step + servers.joins) * self._identity - moves[:-1]
        if completions[0].any():
            # A completion at the lowest level is replaced at once.
            within[0] -= completions[0] @ admissions[0]
        self._levels = BlockBanded({0: within, 1: -servers.joins * admissions[:-1], -1: -completions[:-1]})
        entering = np.zeros((len(self._identity), *within.shape[:2]))
        entering[:, -1] = self._identity
        self._after_freeing = self._levels.solve(entering)

        in_time = _kron(self._widths / step * np.eye(size) + self._basis.upwind, self._identity)
        self._transport = in_time - self._widths * _kron(np.eye(size)[None], moves[-1].T)
        self._inflow = np.broadcast_to(
            _kron(self._basis.at_start[None, :, None], self._identity), (*in_time.shape[:2], len(moves[0]))
        )

    def _edge_fluxes(self, upward: Array, downward: Array, free: Array) -> Array:
        """Return q and p at each edge, given what leaves each element for its inflows q, p and 1, by rows."""
        count, _, n = upward.shape
        diagonals = {offset: np.zeros((count + 1, 2, n, n)) for offset in (-2, -1, 0, 1, 2)}
        right = np.zeros((count + 1, 2, n))
        diagonals[0][:] = self._identity
        diagonals[2][:-1, 0] = -upward[:, :n]
        diagonals[-1][1:, 1] = -upward[:, n:-1]
        right[1:, 0] = upward[:, -1]
        diagonals[1][:-1, 0] = -downward[:, :n]
        diagonals[-2][1:, 1] = -downward[:, n:-1]
        right[:-1, 1] = downward[:, -1]
        diagonals[1][-1, 0] = -self._return
        taking_the_last = self._servers.joins * self._admission
        diagonals[-1][0, 1] = -self._after_freeing[:, -1] @ taking_the_last
        right[0, 0] = free[-1] @ taking_the_last
        system = BlockBanded({offset: blocks.reshape(-1, n, n) for offset, blocks in diagonals.items()})
        return system.solve(right.reshape(-1, n)).reshape(right.shape)

    def solve(self, waiting: CohortIntegrals, free: Array, density: Array, atoms: Array) -> StageSolution:
        """Return the stage whose known parts are given."""
        at_start, at_end, upwind = self._basis
        count, size, n = density.shape
        widths = self._widths
        joining = self._servers.p_brings_work * waiting.joining
        # p is `falling` times its sources, and `absorbed` times them joins the queue.
        falling = np.linalg.inv(upwind.T + joining)
        absorbed = joining @ falling
        atoms = atoms @ self._ageing
        from_atoms = atoms @ self._completion
        known = widths / self._step * density
        taken = np.zeros(density.shape)
        if atoms.any():
            taken = self._servers.p_brings_work * waiting.joining_from_atoms(from_atoms)
            known += (taken - absorbed @ taken) @ self._admission

        system = self._transport - _kron(widths * absorbed, (self._completion @ self._admission).T)
        from_above = _kron((absorbed @ at_end)[:, :, None], self._admission.T)
        sources = np.concatenate([self._inflow, from_above, known.reshape(count, -1, 1)], axis=2)
        # The density in each element, for each of its inflows.
        responses = np.linalg.solve(system, sources).reshape(count, size, n, -1).transpose(0, 3, 1, 2)
        to_foot = at_start @ falling
        downward = widths * (to_foot[:, None, None, :] @ responses)[:, :, 0] @ self._completion
        downward[:, n:-1] += (to_foot @ at_end)[:, None, None] * self._identity
        downward[:, -1] += waiting.holds_atom.T @ from_atoms - (to_foot[:, None, :] @ taken)[:, 0]

        free = self._levels.solve(free / self._step)
        climbing, descending = self._edge_fluxes(at_end @ responses, downward, free).transpose(1, 0, 2)
        inflows = np.column_stack([climbing[:-1], descending[1:], np.ones(count)])
        density = np.einsum("ei,eirn->ern", inflows, responses)
        flux_sources = at_end * descending[1:, :1] + widths[:, 0] * (density @ self._completion[:, 0]) - taken[:, :, 0]
        flux = (falling @ flux_sources[:, :, None])[:, :, 0]
        free += (descending[0] @ self._after_freeing.reshape(n, -1)).reshape(free.shape)
        return StageSolution(free, density, atoms, waiting.tallies(flux, from_atoms[:, 0]))


def _kron(stack: Array, matrix: Array) -> Array:
    """Return the Kronecker product of each matrix of a stack with one matrix."""
    return (stack[:, :, None, :, None] * matrix[:, None, :]).reshape(len(stack), stack.shape[1] * len(matrix), -1)
