"""The density of the offered wait in the expanded chain, by a discontinuous Galerkin method.

While all servers are busy, let p(x) be the density of the offered wait, by arrival phase and state of the other
servers, and q(x) the flux that climbs past x after an arrival has joined, by what that arrival remembers and
by state of all the servers. With the notation of `riccati`,

    q' = q T + G (p s) A,        -p' = p (S + (1 - G) s R) + (q D) R.

Each is a polynomial on each element, and takes its inflow from upwind: q from below and p from above. That conserves
mass, damps stiff modes, and with r polynomials is of order 2 r - 1 in the measures. A sweep down from the top
gives Psi, with p = q Psi, at every edge. At 0 the states with a free server close the loop, and a sweep up gives p.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.discretize.servers.expansion.elements import Elements, legendre_basis
from impatient.discretize.servers.expansion.free_levels import Chain, FreeLevels, keep_mass
from impatient.model.numerics.floats import TINY, Array, safe_log


class _Passage(NamedTuple):
    """What an element makes of each unit of flux that climbs into it."""

    onward: Array  # the flux that climbs out
    density: Array  # the coefficients of p, shape (inflow, polynomial, phase, state)


def _through_element(
    chain: Chain, top: tuple[Array, Array, Array], mesh: Elements, element: int, psi: Array
) -> _Passage:
    """Solve one element, given Psi at its upper edge, shape (inflow, phase, state)."""
    arrival = chain.arrival
    moves, completions, admissions = top
    at_start, at_end, upwind = legendre_basis(mesh.size)
    r = mesh.size
    phases = arrival.phases
    memories = arrival.memories
    n = len(moves)
    inflows = memories * n
    width = mesh.widths[element]
    joining = chain.p_brings_work * mesh.staying[element]
    same = np.eye(r)

    # The equation for p leaves the servers' state alone, so it is solved once for all states.
    falling = kron(upwind.T, np.eye(phases))
    falling -= width * (kron(same, arrival.hidden.T) + kron(same - joining, arrival.arrivals.T))
    sources = np.hstack([kron(at_end[:, None], np.eye(phases)), width * kron(same, arrival.restarts.T)])
    response = np.linalg.solve(falling, sources)
    joined = width * kron(joining, arrival.exits.T) @ response

    if joining.any():
        # Putting that into the equation for q leaves Kronecker products, and a term for those who return from above.
        in_space = [kron(upwind, np.eye(memories)), -width * np.eye(r * memories), -joined[:, phases:]]
        system = _kronecker_sum(in_space, [np.eye(n), moves, completions @ admissions]).reshape(-1, r, inflows)
        from_above = np.tensordot(joined[:, :phases], psi @ admissions, axes=(1, 1)).transpose(0, 2, 1)
        system -= from_above.reshape(-1, 1, inflows) * at_end[:, None]
        flux = np.linalg.solve(system.reshape(r * inflows, -1), kron(at_start[:, None], np.eye(inflows))).T
    else:
        # Where nobody joins, the climb is the same whatever its arrival remembers.
        system = _kronecker_sum([upwind, -width * same], [np.eye(n), moves])
        climb = np.linalg.solve(system, kron(at_start[:, None], np.eye(n))).T.reshape(n, r, n)
        flux = np.einsum("ab,irj->airbj", np.eye(memories), climb)

    onward = at_end @ flux.reshape(inflows, r, inflows)
    freed = flux.reshape(inflows, r * memories, n) @ completions
    entering = np.concatenate([np.tensordot(onward, psi, axes=1), freed], axis=1)
    return _Passage(onward, (response @ entering).reshape(inflows, r, phases, -1))


def _kronecker_sum(in_space: list[Array], in_state: list[Array]) -> Array:
    """Return the sum of the Kronecker products of the first matrices with the transposes of the second."""
    blocks = np.tensordot(in_space, in_state, axes=(0, 0)).transpose(0, 3, 1, 2)
    return blocks.reshape(len(in_space[0]) * len(in_state[0]), -1)


def kron(first: Array, second: Array) -> Array:
    """Return the Kronecker product, with a tenth of numpy's overhead."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(len(first) * len(second), -1)


def fixed_point(generator: Array, mass: Array) -> Array:
    """Return the row vector of probability 1 that a generator sends to 0, given the masses of its arrival phases."""
    system = generator.copy()
    if mass.all():
        # A phase that is seldom left has lost the digits of its own rate, which the others give back.
        probabilities = system.reshape(len(mass), -1, len(mass), len(system) // len(mass))[..., 0]
        own = np.arange(len(mass))
        probabilities[own, :, own] = 0.0
        probabilities[own, :, own] = -probabilities.sum(axis=2)
    # That column follows from the others, and gives way to the condition on the probability.
    system[:, 0] = np.kron(mass, np.eye(1, len(system) // len(mass))[0])
    return np.linalg.solve(system.T, np.eye(1, len(system))[0])


class OfferedWait(NamedTuple):
    """The law of the offered wait: its density given that it is positive, and the odds that it is."""

    coefficients: Array  # shape (elements, polynomials)
    log_odds: float


class WaitDensities(NamedTuple):
    """The solution on a mesh."""

    mesh: Elements
    seen: OfferedWait  # by arrivals
    over_time: OfferedWait
    lowest_share: float  # of the time with a free server, that at the lowest number busy that was kept


def normalised_wait(mesh: Elements, coefficients: Array, log_free: float) -> OfferedWait:
    """Return the law with some density, given the logarithm of what the free states weigh beside it."""
    # Long elements far below the bulk can turn the sign of the mass, but then the free states are negligible.
    mass = float(mesh.widths @ coefficients[:, 0])
    return OfferedWait(coefficients / mass, safe_log(abs(mass)) - log_free)


def solve_waiting(chain: Chain, free: FreeLevels, mesh: Elements) -> WaitDensities:
    """Return the stationary density on a mesh, above which nobody joins."""
    blocks = chain.blocks
    top = (blocks.moves(blocks.servers), blocks.completions(blocks.servers), blocks.admissions(blocks.servers - 1))
    arrival = chain.arrival
    each_memory = np.ones(arrival.memories)
    n = arrival.memories * len(top[0])
    psi: Array = kron(arrival.restarts, np.linalg.solve(-top[0], top[1])).reshape(n, arrival.phases, -1)
    passages = []
    for element in reversed(range(len(mesh.widths))):
        passages.append(_through_element(chain, top, mesh, element, psi))
        at_foot = np.tensordot(passages[-1].density, legendre_basis(mesh.size).at_start, axes=(1, 0))
        psi = keep_mass(at_foot.reshape(n, -1), each_memory, arrival.mass).reshape(at_foot.shape)

    returns = psi.reshape(n, -1)
    flux = fixed_point(keep_mass(returns @ free.entry, each_memory, each_memory) - np.eye(n), each_memory)
    freed = flux @ returns
    # In overload the density grows beyond the range of a double, so each element has its own scale.
    coefficients = []
    log_scales = [0.0]
    for passage in reversed(passages):
        coefficients.append(np.tensordot(flux, passage.density[..., 0], axes=1))
        flux = flux @ passage.onward
        size = np.abs(flux).max() + TINY
        flux /= size
        log_scales.append(log_scales[-1] + math.log(size))
    peak = max(log_scales[:-1])
    density = np.array(coefficients) * np.exp(np.array(log_scales[:-1]) - peak)[:, None, None]
    time, arrivals, at_lowest = np.abs([free.time, free.arrivals, free.time_at_lowest] @ freed)
    return WaitDensities(
        mesh,
        seen=normalised_wait(mesh, density @ arrival.rates, safe_log(arrivals) + free.log_unit - peak),
        over_time=normalised_wait(mesh, density @ arrival.mass, safe_log(time) + free.log_unit - peak),
        lowest_share=at_lowest / (time + TINY),
    )
