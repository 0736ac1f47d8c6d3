"""One implicit stage of the day's equations: y - step f(y) = known.

The age is discretized by the upwind Galerkin method of `servers.expansion.galerkin`. Each element is reduced to what
it passes on, up and down, and so are the levels with a free server. That leaves a banded system in the edges' fluxes.
The stages of a step differ only in the elements through which a change of the arrival rate is passing, so each distinct
element is reduced once.

An atom of the age sends down a flux that jumps at the atom. That jump is carried exactly, as a constant from the atom
down to its element's lower edge, and the polynomials hold only the continuous rest.
"""

from functools import cached_property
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


class _Reductions(NamedTuple):
    """Some elements, each reduced to what it makes of its inflows: q at its foot, and then p at its top."""

    falling: Array  # p is this times its sources
    absorbed: Array  # and this times them joins the queue
    to_foot: Array  # and this times them leaves at the foot
    inverse: Array  # from what is known to the density
    responses: Array  # the density for each inflow, shape (elements, inflows, polynomials and states)
    upward: Array  # q at the top for each inflow
    downward: Array  # p at the foot


def _is_new(joining: Array, order: Array) -> Array:
    """Return whether each element differs from itself at the moment before, given the moments in order of time."""
    is_new = np.ones(joining.shape[:2], dtype=bool)
    is_new[order[1:]] = (joining[order[1:]] != joining[order[:-1]]).any(axis=(2, 3))
    return is_new


def _latest_new(is_new: Array, order: Array) -> Array:
    """Return for each entry the place, among the new ones, of the latest that is no later than it."""
    places = np.cumsum(is_new).reshape(is_new.shape) - 1
    moments = np.arange(len(order)).reshape(-1, *[1] * (is_new.ndim - 1))
    latest = np.maximum.accumulate(moments * is_new[order])
    found = np.empty_like(places)
    found[order] = np.take_along_axis(places[order], latest, axis=0)
    return found


class StageSolver:
    """The stages of one step, given the cohorts at each and the order of those moments in time."""

    def __init__(
        self, servers: PeriodServers, widths: Array, waiting: CohortIntegrals, order: Array, step: float
    ) -> None:
        moves, completions, admissions = servers.blocks
        self._servers = servers
        self._widths = widths[:, None, None]
        self._waiting = waiting
        self._step = step
        self._basis = legendre_basis(waiting.joining.shape[-1])
        self._identity = np.eye(moves.shape[1])
        self._completion = completions[-1]
        self._admission = admissions[-2]
        self._taking_the_last = servers.joins * self._admission

        within = (1 / step + servers.joins) * self._identity - moves[:-1]
        if completions[0].any():
            # A completion at the lowest level is replaced at once.
            within[0] -= completions[0] @ admissions[0]
        self._levels = BlockBanded({0: within, 1: -servers.joins * admissions[:-1], -1: -completions[:-1]})
        entering = np.zeros((len(self._identity), *within.shape[:2]))
        entering[:, -1] = self._identity
        self._after_freeing = self._levels.solve(entering)

        is_new = _is_new(waiting.joining, order)
        self._places = _latest_new(is_new, order)
        self._elements = self._reduced(waiting.joining[is_new], self._widths[np.nonzero(is_new)[1]])
        has_own_edges = np.asarray(is_new.any(axis=1))
        systems = self._edge_systems(self._places[has_own_edges])
        self._edges = [systems[place] for place in _latest_new(has_own_edges, order)]

    @cached_property
    def _ageing(self) -> Array:
        return np.linalg.inv(self._identity - self._step * self._servers.blocks.moves[-1])

    def _reduced(self, joining: Array, widths: Array) -> _Reductions:
        at_start, at_end, upwind = self._basis
        count, size, _ = joining.shape
        n = len(self._identity)
        joining = self._servers.p_brings_work * joining
        falling = np.linalg.inv(upwind.T + joining)
        absorbed = joining @ falling
        to_foot = at_start @ falling

        in_age = np.stack([widths / self._step * np.eye(size) + upwind, -widths * np.eye(size), -widths * absorbed], 3)
        in_state = np.array([self._identity, self._servers.blocks.moves[-1], self._completion @ self._admission])
        system = (in_age.reshape(-1, 3) @ in_state.reshape(3, -1)).reshape(count, size, size, n, n)
        # It acts on rows, from the polynomial and the state of the density to those of the equation.
        inverse = np.linalg.inv(system.transpose(0, 2, 3, 1, 4).reshape(count, size * n, size * n))

        sources = np.stack([np.broadcast_to(at_start, (count, size)), absorbed @ at_end], axis=1)
        responses = (sources @ inverse.reshape(count, size, -1)).reshape(count, 2, n, -1)
        responses[:, 1] = self._admission @ responses[:, 1]
        responses = responses.reshape(count, 2 * n, size, n)
        downward = widths * (to_foot[:, None, None, :] @ responses)[:, :, 0] @ self._completion
        downward[:, n:] += (to_foot @ at_end)[:, None, None] * self._identity
        upward = at_end @ responses
        return _Reductions(falling, absorbed, to_foot, inverse, responses.reshape(count, 2 * n, -1), upward, downward)

    def _edge_systems(self, places: Array) -> list[BlockBanded]:
        """Return the equations for p and q at each edge, for each row of elements.

        Those for q at an edge stand in the place of its p, and the other way round, which leaves three diagonals.
        """
        stages, count = places.shape
        n = len(self._identity)
        upward = self._elements.upward[places]
        downward = self._elements.downward[places]
        below, on, above = np.zeros((3, stages, count + 1, 2, n, n))
        below[:, :, 1] = self._identity
        above[:, :-1, 1] = -upward[:, :, :n]
        on[:, 1:, 0] = -upward[:, :, n:]
        on[:, 0, 0] = -self._after_freeing[:, -1] @ self._taking_the_last
        above[:, :, 0] = self._identity
        on[:, :-1, 1] = -downward[:, :, :n]
        below[:, 1:, 0] = -downward[:, :, n:]
        # Nobody joins above the top, so what climbs out comes straight back.
        on[:, -1, 1] = np.linalg.solve(self._servers.blocks.moves[-1], self._completion)
        diagonals = {offset: blocks.reshape(-1, n, n) for offset, blocks in ((-1, below), (0, on), (1, above))}
        return BlockBanded(diagonals).split(stages)

    def solve(self, stage: int, free: Array, density: Array, atoms: Array) -> StageSolution:
        """Return the stage whose known parts are given."""
        at_end = self._basis.at_end
        count, _, n = density.shape
        widths = self._widths
        waiting = self._waiting.at(stage)
        elements = self._elements
        places = self._places[stage]
        to_foot = elements.to_foot[places][:, None, :]
        known = widths / self._step * density
        # The rows hold what is known of the equations for q and for p at each edge.
        right = np.zeros((count + 1, 2, n))
        from_atoms = atoms
        taken: Array | float = 0.0
        if atoms.any():
            atoms = atoms @ self._ageing
            from_atoms = atoms @ self._completion
            stopped = self._servers.p_brings_work * waiting.joining_from_atoms(from_atoms)
            known += (stopped - elements.absorbed[places] @ stopped) @ self._admission
            right[:-1, 1] = waiting.holds_atom.T @ from_atoms - (to_foot @ stopped)[:, 0]
            taken = stopped[:, :, 0]

        unfed = (known.reshape(count, 1, -1) @ elements.inverse[places]).reshape(density.shape)
        free = self._levels.solve(free / self._step)
        right[0, 0] = free[-1] @ self._taking_the_last
        right[1:, 0] = at_end @ unfed
        right[:-1, 1] += (widths * to_foot @ unfed)[:, 0] @ self._completion
        fluxes = self._edges[stage].solve(right.reshape(-1, n)).reshape(right.shape)
        descending = fluxes[:, 0]
        # Each element's inflows lie side by side.
        inflows = fluxes.ravel()[n:-n].reshape(count, 1, -1)
        density = unfed + (inflows @ elements.responses[places]).reshape(density.shape)

        flux_sources = at_end * descending[1:, :1] + widths[:, 0] * (density @ self._completion[:, 0]) - taken
        flux = (elements.falling[places] @ flux_sources[:, :, None])[:, :, 0]
        free += (descending[0] @ self._after_freeing.reshape(n, -1)).reshape(free.shape)
        return StageSolution(free, density, atoms, waiting.tallies(flux, from_atoms[:, 0]))
