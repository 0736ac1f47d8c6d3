"""The solution of a queue on one grid.

A sparse kernel is solved directly. Any other is iterated under a scale that follows the law into its tails. That law
is what is sought, so the scale is drawn from a guess, and drawn again from each solution until it fits.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.averages import NodeValues, Sums
from impatient.discretize.lattice.free_servers import FreeServers
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.problem import SMALLEST_RESOLVED, Problem
from impatient.discretize.lattice.solver.coarse import DENSE_NODES, RARE, CoarseLattice
from impatient.discretize.lattice.solver.direct import Masses, is_sparse, solve_directly
from impatient.discretize.lattice.solver.scaling import (
    Profile,
    fit_scale,
    tail_profile,
    tail_ratio,
    tolerable_log_range,
)
from impatient.discretize.lattice.solver.transfer import GridTransfer
from impatient.discretize.lattice.solver.two_level import solve_iteratively
from impatient.discretize.steps import has_long_tail
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array, odds_to_shares
from impatient.model.queue import rule_of

# One redrawing is rarely needed; each gains up to 13 digits of range.
_MAX_RESCALINGS = 5
# The share of the tolerance that the iteration may use.
_SOLVER_SHARE = 0.05
# A scale should err low, so only this share of the mass that one long jump could bring is counted on.
_SINGLE_JUMP_SHARE = 1e-3
# If an empty queue is this rare, one more correction must change its probability by less than this share.
_CHECKED_IDLE_RARITY = 20
_IDLE_DOUBT = 1e-3


class IdleUnresolvedError(Exception):
    """The solver could not follow the law down to a very rare empty queue."""


class _Shares(NamedTuple):
    """How a lattice's masses become shares of the arrivals."""

    weight: float  # the factor of every mass
    several_free: float  # the share who find several servers free, whom the lattice leaves out

    def of(self, values: Iterable[float]) -> list[float]:
        """Return sums as averages per arrival."""
        return [value * self.weight if self.weight else 0.0 for value in values]


@dataclass(frozen=True, eq=False)
class GridSolution:
    """A solved lattice, as the queue that it stands for sees it."""

    problem: Problem
    sums: Sums
    masses: Masses
    coarse: CoarseLattice | None
    free_servers: FreeServers | None

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.sums.grid

    def _shares(self, sums: Sums) -> _Shares:
        if self.free_servers is None or self.grid.first:
            return _Shares(1 / sums.mass, 0.0)
        log_odds = self.free_servers.log_arrivals(sums.kernel, sums.after) - math.log(sums.mass)
        several_free, on_lattice = odds_to_shares(log_odds)
        return _Shares(on_lattice / sums.mass, several_free)

    @cached_property
    def shares(self) -> _Shares:
        """How the masses become shares of the arrivals."""
        return self._shares(self.sums)

    def _totals(self, sums: Sums, shares: _Shares) -> Totals:
        queue = self.problem.queue
        totals = Totals(*shares.of(sums.totals))
        if queue.servers > 1:
            served = totals.served + shares.several_free * queue.stays(0)
            totals = totals._replace(
                free=totals.free + shares.several_free,
                lost=totals.lost + shares.several_free * queue.leaves(0),
                served=served,
                work=served * queue.service.mean,
                useful=served * queue.service.mean,
            )
        return self.problem.without_noise(totals)

    @cached_property
    def totals(self) -> Totals:
        """The averages per arrival."""
        return self._totals(self.sums, self.shares)

    @property
    def moments(self) -> WaitMoments:
        """The further averages behind the laws of the waits."""
        return WaitMoments(*self.shares.of(self.sums.moments))

    @cached_property
    def corrected_totals(self) -> Totals:
        """The averages after one more correction by the solver: their change measures its error."""
        if self.masses.corrected is None:
            return self.totals
        sums = Sums(self.sums.values, *self.masses.corrected())
        return self._totals(sums, self._shares(sums))

    def refined(self) -> "GridSolution":
        """Return the solution with half the step."""
        return solve_grid(self.problem, self.grid.refined(), self, self.free_servers)


def _loss(sums: Sums) -> float:
    return sums.totals.lost / sums.mass


def _coarse_guess(kernel: Kernel, coarse: CoarseLattice) -> Array:
    return GridTransfer(kernel, coarse.grid).prolong(coarse.stationary)


def _refined_guess(kernel: Kernel, previous: GridSolution) -> Array:
    # Restricting to its own grid merges a solution's atoms into its diffuse mass.
    merged = GridTransfer(previous.sums.kernel, previous.grid).restrict(previous.masses.before)
    return GridTransfer(kernel, previous.grid).prolong(merged)


def _single_jumps(kernel: Kernel, masses: Array) -> Array:
    """Return the mass that one long service or gap from the median brings to each node. A banded guess lacks it."""
    queue = kernel.queue
    grid = kernel.grid
    by_node = np.bincount(kernel.node_of, masses)
    median = np.searchsorted(np.cumsum(by_node), by_node.sum() / 2)
    distance = (np.arange(grid.nodes) - median) * grid.step
    rises_past = np.where(distance > 0, queue.service.sf(distance), 0.0)
    if rule_of(queue).covers_service:
        rises_past *= queue.stays(grid.workloads)
    falls_past = np.where(distance < 0, queue.arrival.sf(-distance), 0.0)
    rises_to = np.maximum(-np.diff(rises_past, append=0), 0)
    falls_to = np.maximum(np.diff(falls_past, prepend=0), 0)
    return _SINGLE_JUMP_SHARE * (rises_to + falls_to)


def _profile(problem: Problem, kernel: Kernel, masses: Array, loss: float, extra: Array | None = None) -> Profile:
    """Return the tails of some masses, and where this problem needs them."""
    by_node = np.bincount(kernel.node_of[1:], masses[1:])
    empty = max(masses[0], 0.0)
    if extra is not None:
        by_node += extra
        empty = max(empty, extra[0])
    needs_empty = problem.empties and not kernel.grid.first
    return tail_profile(by_node, empty, needs_empty, max(loss, SMALLEST_RESOLVED) if problem.loses else 1.0)


def _iterate(
    problem: Problem, kernel: Kernel, coarse: CoarseLattice, guess: Array, profile: Profile
) -> tuple[Masses, Sums]:
    """Solve under a scale drawn from the profile, and again until the scale fits the solution."""
    coarse_profile = profile
    if problem.rarity > RARE:
        coarse_profile = _profile(problem, kernel, _coarse_guess(kernel, coarse), 1.0)
    # In overload the rare side is the lower one, which long gaps reach.
    heavy = has_long_tail(problem.pooled.arrival if problem.decay.mode else problem.pooled.service)
    iterations = 0
    for _ in range(_MAX_RESCALINGS):
        scale = fit_scale(profile, tolerable_log_range(problem.tol))
        ratio = tail_ratio(coarse_profile, profile, heavy)
        masses = solve_iteratively(kernel, coarse, guess, scale, ratio, _SOLVER_SHARE * problem.tol)
        iterations += masses.iterations
        sums = Sums(NodeValues(kernel, scale.slopes), masses.before, masses.after)
        guess = masses.before
        profile = scale.visible_part(_profile(problem, kernel, guess, _loss(sums)))
        if scale.fits(profile):
            break
    return masses._replace(iterations=iterations), sums


def _require_idle_resolved(solution: GridSolution) -> None:
    problem = solution.problem
    if problem.empties and problem.decay.idle_rarity > _CHECKED_IDLE_RARITY:
        free = solution.totals.free
        if not abs(solution.corrected_totals.free - free) < _IDLE_DOUBT * free:
            raise IdleUnresolvedError


def solve_grid(
    problem: Problem, grid: Grid, previous: GridSolution | None = None, free_servers: FreeServers | None = None
) -> GridSolution:
    """Solve a grid, with the help of the solution on a shorter grid or one of twice the step."""
    kernel = Kernel(problem.pooled, grid)
    if is_sparse(kernel):
        with suppress(OutOfReachError):
            masses = solve_directly(kernel)
            sums = Sums(NodeValues(kernel), masses.before, masses.after)
            return GridSolution(problem, sums, masses, None, free_servers)

    halved = previous if previous and previous.grid.step > grid.step else None
    if halved and halved.coarse and grid.nodes > DENSE_NODES:
        coarse = halved.coarse
    else:
        coarse = CoarseLattice(kernel, problem.decay.mode, problem.rarity)
    guess = _refined_guess(kernel, halved) if halved and coarse.grid != grid else _coarse_guess(kernel, coarse)

    loss = _loss(previous.sums) if previous else problem.likely_loss
    profile = _profile(problem, kernel, guess, loss)
    is_banded_guess = not (halved or coarse.is_exact)
    if is_banded_guess and profile.lowest < -tolerable_log_range(problem.tol):
        profile = _profile(problem, kernel, guess, loss, _single_jumps(kernel, guess))

    masses, sums = _iterate(problem, kernel, coarse, guess, profile)
    solution = GridSolution(problem, sums, masses, coarse, free_servers)
    _require_idle_resolved(solution)
    return solution


def free_servers_for(problem: Problem) -> FreeServers | None:
    """Return the states with several free servers, if the problem has any."""
    return FreeServers(problem.queue) if problem.queue.servers > 1 and problem.empties else None
