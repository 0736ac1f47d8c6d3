"""The steady state under newest-first service, from the density W of the offered wait.

A period with all servers busy lasts as long as the offered wait of a customer who comes at its start. So the integral
of W returns to the states with a free server, which close the loop and give the flux f into "all busy". With
P = lambda times the integral of G W, the time x that is spent in each busy state solves x (-T - P A) = f. Arrivals see
x, and are offered a wait with the density x W.

In overload that matrix is all but singular. So its first column gives way to the total of x, which is f times the mean
offered wait, and needs no subtraction.
"""

import math
from dataclasses import dataclass

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.discretize.lifo.march import Marched, Tail, march
from impatient.discretize.lifo.volterra import Servers, Steps
from impatient.discretize.servers.density import WaitIntegrals
from impatient.discretize.servers.expansion.approximant import Focus, Laws, Run, mesh_tolerance
from impatient.discretize.servers.expansion.elements import Elements, basis_values
from impatient.discretize.servers.expansion.free_levels import Chain, ReducedLevels, keep_mass
from impatient.discretize.servers.expansion.galerkin import WaitDensities, fixed_point, normalised_wait
from impatient.model import Queue
from impatient.model.numerics.floats import TINY, Array, safe_log
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.steady_state import passed_over_error

# The tail's elements end at these multiples of its mean. Before the first, they grow by this factor.
_TAIL_EDGES = np.arange(1, 13) ** 1.5
_GROWTH = 4
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class LifoRun(Run):
    """The solution with given laws and states."""

    is_endless: bool = False  # the offered wait is too long to follow
    elements: int = 0  # before the tail


def _tail_elements(top: float, tail: Tail, size: int) -> tuple[Array, Array]:
    """Return the further edges, and the coefficients of an exponential density on them."""
    steps = np.arange(max(-math.log(top * tail.rate, _GROWTH) - 1, 0))
    ends = np.concatenate([[0], top * _GROWTH**steps, _TAIL_EDGES / tail.rate])
    x, weights = gauss_points(ends[:-1], ends[1:], 2 * size)
    means = tail.rate * np.exp(-tail.rate * x) * weights / np.diff(ends)[:, None]
    return top + ends[1:], means @ basis_values(x[0] / ends[1], size)


def _closed(returns: Array, free: ReducedLevels) -> tuple[Array, float]:
    """Return the flux into "all busy", and the time with a free server between two such periods."""
    while True:
        levels = free.levels
        cycle = keep_mass(returns @ levels.entry, _ONE, _ONE)
        flux = fixed_point(cycle - np.eye(len(cycle)), _ONE)
        time, at_lowest = np.abs([levels.time, levels.time_at_lowest] @ (flux @ returns))
        if not free.is_too_shallow(at_lowest / (time + TINY)):
            return flux, safe_log(time) + levels.log_unit
        free.deepen()


def _densities(queue: Queue, servers: Servers, marched: Marched, free: ReducedLevels) -> WaitDensities:
    elements, size = marched.density.shape[:2]
    edges, tail = _tail_elements(marched.edges[-1], marched.tail, size)
    mesh = Elements(queue.patience_law, np.append(marched.edges, edges), size)
    on_mesh = np.tensordot(mesh.integrals[:elements], marched.density, axes=([0, 2], [0, 1]))
    in_tail = np.einsum("efr,er->f", mesh.integrals[elements:], tail)
    integrals = WaitIntegrals(*(on_mesh + np.multiply.outer(in_tail, marched.beyond)))

    flux, log_free = _closed(keep_mass(integrals.mass, _ONE, _ONE), free)
    system = -servers.moves - servers.rate * integrals.served @ servers.admissions
    system[:, 0] = np.eye(len(system))[0]
    busy = np.linalg.solve(system.T, np.append(flux @ integrals.offered[:, 0], flux[1:]))
    coefficients = np.vstack([marched.density[..., 0] @ busy, tail * (busy @ marched.beyond[:, 0])])
    seen = normalised_wait(mesh, coefficients, log_free)
    if not (np.isfinite(seen.coefficients).all() and math.isfinite(seen.log_odds)):
        raise np.linalg.LinAlgError
    return WaitDensities(mesh, seen, seen, 0.0)


def solve_run(queue: Queue, laws: Laws, higher: int, steps: Steps, tol: float, focus: Focus) -> LifoRun:
    """Return the solution with the states of first order and some higher ones."""
    count = queue.servers
    blocks = ServerBlocks(laws.service, leading_states(laws.service.costs, count, higher), count)
    chain = Chain(laws.arrival, blocks, queue.service.sf(0))
    rate = queue.arrival_rate * chain.p_brings_work
    servers = Servers(blocks.moves(count), blocks.completions(count), blocks.admissions(count - 1), rate)
    marched = march(queue, servers, steps, mesh_tolerance(laws, tol))
    if marched.tail.is_endless and queue.patience_law.p_infinite:
        raise passed_over_error(queue)
    waiting = _densities(queue, servers, marched, ReducedLevels(queue, chain, tol))
    return LifoRun(queue, waiting, focus, is_endless=marched.tail.is_endless, elements=len(marched.density))
