"""The solution of a queue on one grid."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impatient.discretize.lattice.averages import Averager, Averages
from impatient.discretize.lattice.free_servers import FreeServers
from impatient.discretize.lattice.kernel.grid import Grid, has_long_tail
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.problem import Plan
from impatient.discretize.lattice.solver import scaling as envelope
from impatient.discretize.lattice.solver.coarse import DENSE, Bridge, Coarse
from impatient.discretize.lattice.solver.two_level import Solution, is_sparse, solve_iteratively, solve_sparse
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Totals
from impatient.model.numerics.floats import Array


class IdleUnresolvedError(Exception):
    """The solver could not follow the law down to a very rare empty queue."""


@dataclass(frozen=True, eq=False)
class Level:
    """A solved lattice, as the queue that it stands for sees it."""

    plan: Plan
    averages: Averages
    solution: Solution
    coarse: Coarse | None
    free_servers: FreeServers | None

    @property
    def grid(self) -> Grid:
        """The grid."""
        return self.averages.grid

    def _shares(self, averages: Averages) -> tuple[float, float]:
        """Return the weight of the lattice's masses, and the share of arrivals that find several servers free."""
        if self.free_servers is None or self.grid.first:
            return 1 / averages.mass, 0.0
        odds = self.free_servers.log_arrivals(averages.kernel, averages.after) - math.log(averages.mass)
        return float(np.exp(-np.logaddexp(0, odds))) / averages.mass, float(np.exp(-np.logaddexp(0, -odds)))

    @cached_property
    def shares(self) -> tuple[float, float]:
        """The weight of the lattice's masses, and the share of arrivals that find several servers free."""
        return self._shares(self.averages)

    def _totals(self, averages: Averages, weight: float, spare: float) -> Totals:
        queue, t = self.plan.queue, Totals(*(value * weight if weight else 0.0 for value in averages.totals))
        if queue.servers > 1:
            served = t.served + spare * queue.stays(0)
            work = served * queue.service.mean
            t = t._replace(
                free=t.free + spare, lost=t.lost + spare * queue.leaves(0), served=served, work=work, useful=work
            )
        return self.plan.settled(t)

    @cached_property
    def totals(self) -> Totals:
        """The averages per arrival."""
        return self._totals(self.averages, *self.shares)

    @property
    def moments(self) -> list[float]:
        """The further averages behind the laws of the waits."""
        return [value * self.shares[0] if self.shares[0] else 0.0 for value in self.averages.moments]

    @cached_property
    def perturbed(self) -> Totals:
        """The averages after one more correction by the solver: their change measures its error."""
        if self.solution.corrected is None:
            return self.totals
        averages = Averages(self.averages.averager, *self.solution.corrected())
        return self._totals(averages, *self._shares(averages))


def _first_guess(kernel: Kernel, coarse: Coarse, previous: Level | None) -> Array:
    if coarse.grid == kernel.grid or previous is None or previous.grid.step == kernel.grid.step:
        return Bridge(kernel, coarse.grid).prolong(coarse.stationary)
    before = previous.averages
    return Bridge(kernel, before.grid).prolong(Bridge(before.kernel, before.grid).restrict(before.before))


def _single_jumps(queue: Queue, grid: Grid, by_node: Array) -> Array:
    """Return the masses that one long service or gap brings, which a banded guess lacks."""
    distance = (np.arange(grid.nodes) - np.searchsorted(np.cumsum(by_node), by_node.sum() / 2)) * grid.step
    above = queue.service.sf(distance) * (distance > 0) * (queue.stays(grid.workloads) if queue.rule != "wait" else 1)
    below = queue.arrival.sf(-distance) * (distance < 0)
    return 1e-3 * (np.maximum(above - np.append(above[1:], 0), 0) + np.maximum(np.diff(below, prepend=0), 0))


def solve_level(plan: Plan, grid: Grid, previous: Level | None, free_servers: FreeServers | None) -> Level:
    """Solve a grid, starting from a level with twice the step if there is one."""
    kernel = Kernel(plan.single, grid)
    if is_sparse(kernel):
        with suppress(OutOfReachError):
            solution = solve_sparse(kernel)
            averages = Averages(Averager(kernel, ()), solution.before, solution.after)
            return Level(plan, averages, solution, None, free_servers)
    refining = previous is not None and previous.grid.step > grid.step
    coarse = previous.coarse if previous and refining and grid.nodes > DENSE else None
    coarse = coarse or Coarse(kernel, plan.mode, plan.depth)
    masses = _first_guess(kernel, coarse, previous)
    loss = previous.averages.totals.lost / previous.averages.mass if previous else plan.likely_loss
    allowed, iterations = max(3.0, math.log(plan.tol * 1e10)), 0

    def profile(masses: Array, extra: Array | float = 0.0) -> tuple[Array, Array]:
        by_node, empty = (np.bincount(kernel.node_of[1:], masses[1:]) + extra, max(masses[0], np.ravel(extra)[0]))
        return envelope.profile(
            by_node, empty, plan.empties and not grid.first, max(loss, 1e-200) if plan.loses else 1.0
        )

    logs, needed = profile(masses)
    if not (refining or coarse.is_exact) and logs[needed].min(initial=0) < -allowed:
        logs, needed = profile(masses, _single_jumps(plan.single, grid, np.bincount(kernel.node_of, masses)))
    coarse_logs = profile(Bridge(kernel, coarse.grid).prolong(coarse.stationary))[0] if plan.deep else logs
    heavy = has_long_tail(plan.single.arrival if plan.mode else plan.single.service)
    for _ in range(5):
        ratio = envelope.mismatch(coarse_logs, logs, needed, heavy)
        scale = envelope.fit(logs, needed, allowed)
        solution = solve_iteratively(kernel, coarse, masses, scale, ratio, 0.05 * plan.tol)
        averages = Averages(Averager(kernel, scale.slopes), solution.before, solution.after)
        masses, loss, iterations = (
            solution.before,
            averages.totals.lost / averages.mass,
            iterations + solution.iterations,
        )
        logs, needed = profile(masses)
        # A solution says nothing of what lies far below its scale.
        logs = np.maximum(logs, scale.logs - 30)
        if (scale.logs - logs)[needed].max(initial=0) < scale.gap + 2 and (logs - scale.logs).max() < 5:
            break
    level = Level(plan, averages, solution._replace(iterations=iterations), coarse, free_servers)
    if (
        plan.empties
        and plan.shape.depth > 20
        and not abs(level.perturbed.free - level.totals.free) < 1e-3 * level.totals.free
    ):
        raise IdleUnresolvedError
    return level
