"""What a change of staffing does to the state, in an instant.

A server who leaves while all are busy is one of the n at random. On the polynomials of the expansion that is the
derivative in y_0 over n, which multiplies the state m by (n - |m|) / n. A server who comes acts as a completion would,
without the completion: the age falls to the next customer who has stayed.
"""

from dataclasses import replace

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, stacked_blocks
from impatient.discretize.day.equations import waiting_at
from impatient.discretize.day.state import State
from impatient.discretize.servers.expansion.elements import legendre_basis
from impatient.model.numerics.banded import BlockBanded
from impatient.model.numerics.floats import Array


def with_fewer(state: State, servers: int, blocks: ServerBlocks) -> State:
    """Return the state after some servers have left. The latest cohort must be the one that begins now."""
    busy = np.arange(servers + 1, state.servers + 1)[:, None]
    orders = blocks.states.sum(axis=1)
    thinning = np.cumprod(np.vstack([np.ones(len(orders)), np.maximum(busy - orders, 0) / busy]), axis=0)
    lowest = state.servers - len(state.free)
    kept = max(servers - lowest, 0)
    atoms = state.atoms * thinning[-1]
    atoms[0] += (state.free[kept:] * thinning[max(lowest - servers, 0) : -1]).sum(axis=0)
    return replace(state, servers=servers, free=state.free[:kept], density=state.density * thinning[-1], atoms=atoms)


class _Descent:
    """The flux p that is sent down the ages at one moment."""

    def __init__(self, state: State, p_brings_work: float) -> None:
        count = len(state.density)
        rates = np.array([cohort.rate for cohort in state.cohorts])
        self.waiting = waiting_at(state.mesh, count, state.ages[None], rates).at(0)
        self._widths = state.mesh.widths[:count, None, None]
        self._p_brings_work = p_brings_work
        self._basis = legendre_basis(state.mesh.size)
        self._falling = np.linalg.inv(self._basis.upwind.T + p_brings_work * self.waiting.joining)
        self._to_foot = self._basis.at_start @ self._falling
        passing = self._to_foot @ self._basis.at_end
        self._edges = BlockBanded({0: np.ones((count, 1, 1)), -1: -np.roll(passing, 1)[:, None, None]})

    def send(self, density: Array, atoms: Array) -> tuple[Array, Array, Array]:
        """Return the density at which the mass stops, what reaches the age 0, and the flux of probability."""
        taken = self._p_brings_work * self.waiting.joining_from_atoms(atoms) if atoms.any() else 0.0
        sources = self._widths * density - taken
        own = (self._to_foot[:, None, :] @ sources)[:, 0] + self.waiting.holds_atom.T @ atoms
        at_feet = self._edges.solve(own.T[:, :, None])[:, :, 0].T
        from_above = np.vstack([at_feet[1:], np.zeros_like(at_feet[:1])])
        flux = self._falling @ (sources + self._basis.at_end[:, None] * from_above[:, None, :])
        stopped = (self._p_brings_work * self.waiting.joining @ flux + taken) / self._widths
        return stopped, at_feet[0], flux[:, :, 0]


def with_more(state: State, servers: int, blocks: ServerBlocks, p_brings_work: float) -> tuple[State, Array]:
    """Return the state after some servers have come, and the waiting fields of the customers whom that decides."""
    descent = _Descent(state, p_brings_work)
    density = state.density
    atoms = state.atoms
    freed = []
    total_flux = np.zeros(density.shape[:2])
    for admission in stacked_blocks(blocks, np.arange(state.servers, servers)).admissions:
        stopped, at_zero, flux = descent.send(density, atoms)
        density = stopped @ admission
        atoms = np.zeros_like(atoms)
        freed.append(at_zero)
        total_flux += flux
    after = replace(state, servers=servers, free=np.vstack([state.free, *freed]), density=density, atoms=atoms)
    return after, descent.waiting.tallies(total_flux, state.atoms[:, 0])


def never_reached(state: State) -> Array:
    """Return the mean number of each cohort that no server has looked at."""
    descent = _Descent(state, p_brings_work=0.0)
    _, _, flux = descent.send(state.density, state.atoms)
    served, lost, *_ = descent.waiting.tallies(flux, state.atoms[:, 0]).T
    return served + lost
