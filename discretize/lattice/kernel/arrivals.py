"""What an arrival does to the workload on a lattice, under each rule.

Mass is of two kinds. An atom sits exactly on its node, so the tie rule decides for it. Spread mass
stands for a density around its node, so a tie with a patience is split in half.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.kernel.grid import Grid, on_lattice
from impatient.discretize.lattice.kernel.projection import Projection, binned, project, spread_atoms
from impatient.model import Queue
from impatient.model.numerics.convolution import correlate
from impatient.model.numerics.floats import Array

ATOM, SPREAD = 0, 1
_STAY = np.ones(1)


class Move(NamedTuple):
    """Mass of one kind at node i goes to node j with probability left[i] * weights[j - i] * right[j]."""

    source: int
    left: Array | float
    weights: Array
    target: int
    right: Array | float


class Fates(NamedTuple):
    """Averages for an arrival at each node up to the cut; one row for atoms, one for spread mass."""

    served: Array
    lost: Array
    work: Array  # in steps
    useful: Array


@dataclass(frozen=True, eq=False)
class Arrival:
    """A queue's service and patience on a grid. Finite patience is lowered to the cut."""

    queue: Queue
    grid: Grid
    service: Projection
    patience: Projection
    stays: Array  # shape (2, nodes): the probability that the patience covers a node, by kind of mass
    leaves: Array

    @classmethod
    def on(cls, queue: Queue, grid: Grid, atoms: int, longest: int | None = None) -> "Arrival":
        """Project the laws; the tie rule is needed on the first `atoms` nodes, and services end by `longest`."""
        n, cut, forever = grid.nodes, grid.cut, queue.patience_law.p_infinite
        service = project(queue.service, grid.step, grid.unit, n, moments=3)
        near = project(queue.patience_law, grid.step, grid.unit, cut + 1, grid.first)
        on_node, spread, above, below = np.zeros(n), np.zeros(n), np.full(n, forever), np.full(n, 1 - forever)
        on_node[: cut + 1], spread[: cut + 1] = near.atoms, near.spread
        above[:cut], below[:cut] = near.above[:cut], near.below[:cut]
        spread[cut] += max(near.above[cut] - forever, 0)
        stays = np.array([above + (on_node + spread) / 2] * 2)
        leaves = np.array([np.append(below[0] - on_node[0] - spread[0], below[:-1]) + (on_node + spread) / 2] * 2)
        if grid.first == 0:
            # Spread mass at node 0 lies above 0, so it loses every tie.
            stays[SPREAD, 0], leaves[SPREAD, 0] = above[0], below[0]
        if atoms > 1 or grid.first or queue.patience_law.atoms[0].size:
            workloads = grid.workloads[: min(atoms, cut + 1)]
            stays[ATOM, : len(workloads)], leaves[ATOM, : len(workloads)] = (
                queue.stays(workloads),
                queue.leaves(workloads),
            )
        else:
            stays[ATOM, 0], leaves[ATOM, 0] = 1.0, 0.0
        patience = Projection(on_node, spread, above, below)
        return cls(
            queue, grid, service if longest is None else service.capped(longest), patience, stays, np.maximum(leaves, 0)
        )

    def ahead(self, atoms: Array, spread: Array, values: Array, slopes: Sequence[float] = ()) -> Array:
        """Return, by kind of mass, the mean of values[w + s] over the services that end by the cut."""
        values = values[:, : self.grid.cut + 1]
        from_spread = correlate(spread, values[SPREAD], slopes)
        return np.array([correlate(atoms, values[kind], slopes) + from_spread for kind in (ATOM, SPREAD)])

    def stray_services(self) -> tuple[Array, Array]:
        """Return the nodes of the service atoms between nodes, and how far spreading misjudges their fate.

        An arrival to an empty queue compares such a service with the patience exactly.
        """
        values, masses = self.queue.service.atoms
        stray = ~on_lattice(values, self.grid.unit) & (self.grid.first == 0)
        nodes, weights = spread_atoms(values[stray] / self.grid.step, masses[stray])
        inside = nodes <= self.grid.cut
        nodes = nodes[inside].astype(np.int64)
        return nodes, weights[inside] * (
            np.tile(self.queue.stays(values[stray]), 3)[inside] - self.stays[SPREAD, nodes]
        )


def _wait_moves(a: Arrival) -> list[Move]:
    """Baccelli et al. (2.2): join with probability G(w) and add the whole service."""
    return [
        Move(ATOM, a.leaves[ATOM], _STAY, ATOM, 1.0),
        Move(ATOM, a.stays[ATOM], a.service.atoms, ATOM, 1.0),
        Move(ATOM, a.stays[ATOM], a.service.spread, SPREAD, 1.0),
        Move(SPREAD, a.leaves[SPREAD], _STAY, SPREAD, 1.0),
        Move(SPREAD, a.stays[SPREAD], a.service.weights, SPREAD, 1.0),
    ]


def _admission_moves(a: Arrival) -> list[Move]:
    """Move to w + s with probability G(w + s), and otherwise stay."""
    refused = np.full((2, a.grid.nodes), 1 - a.queue.patience_law.p_infinite)
    refused[:, : a.grid.cut + 1] = _lost_in_service(a, ())
    empty = np.eye(1, a.grid.nodes)[0]
    return [
        Move(ATOM, refused[ATOM], _STAY, ATOM, 1.0),
        Move(ATOM, 1.0, a.service.atoms, ATOM, a.stays[ATOM]),
        Move(ATOM, 1.0, a.service.spread, SPREAD, a.stays[SPREAD]),
        Move(ATOM, empty, binned(*a.stray_services(), a.grid.nodes)[1:-1], SPREAD, 1.0),
        Move(SPREAD, refused[SPREAD], _STAY, SPREAD, 1.0),
        Move(SPREAD, 1.0, a.service.weights, SPREAD, a.stays[SPREAD]),
    ]


def _sojourn_moves(a: Arrival) -> list[Move]:
    """Move to max(w, min(w + s, g)), as in Daley (1) and Moyal (17)."""
    g = a.patience
    reaches, short = g.above + g.weights, np.append(max(g.below[0] - g.weights[0], 0), g.below[:-1])
    # Spread patience just below a node cuts a service that would have ended exactly on it.
    whole = np.minimum(a.stays[ATOM] + g.atoms * (a.queue.ties == "leave"), reaches)
    cuts = [
        Move(source, 1.0, a.service.above, target, ends)
        for source in (ATOM, SPREAD)
        for target, ends in ((ATOM, g.atoms), (SPREAD, g.spread))
    ]
    return [
        Move(ATOM, short, _STAY, ATOM, 1.0),
        Move(ATOM, 1.0, a.service.atoms, ATOM, whole),
        Move(ATOM, 1.0, a.service.atoms, SPREAD, reaches - whole),
        Move(ATOM, 1.0, a.service.spread, SPREAD, reaches),
        Move(SPREAD, short, _STAY, SPREAD, 1.0),
        Move(SPREAD, 1.0, a.service.weights, SPREAD, reaches),
        *cuts,
    ]


def _lost_in_service(a: Arrival, slopes: Sequence[float]) -> Array:
    lost = a.ahead(a.service.atoms, a.service.spread, a.leaves, slopes)
    lost += (1 - a.queue.patience_law.p_infinite) * a.service.above[a.grid.cut :: -1]
    lost[ATOM, 0] -= a.stray_services()[1].sum()
    return np.maximum(lost, 0)


def _wait_fates(a: Arrival, slopes: Sequence[float]) -> Fates:
    served = a.stays[:, : a.grid.cut + 1]
    work = served * (a.queue.service.mean / a.grid.step)
    return Fates(served, a.leaves[:, : a.grid.cut + 1], work, work)


def _admission_fates(a: Arrival, slopes: Sequence[float]) -> Fates:
    s, forever, lengths = a.service, a.queue.patience_law.p_infinite, np.arange(a.grid.nodes)
    finite = np.maximum(a.stays - forever, 0)
    served = forever + a.ahead(s.atoms, s.spread, finite)
    useful = forever * a.queue.service.mean / a.grid.step + a.ahead(lengths * s.atoms, lengths * s.spread, finite)
    nodes, misjudged = a.stray_services()
    served[ATOM, 0] += misjudged.sum()
    useful[ATOM, 0] += misjudged @ nodes
    return Fates(np.maximum(served, 0), _lost_in_service(a, slopes), useful, useful)


def _sojourn_fates(a: Arrival, slopes: Sequence[float]) -> Fates:
    forever = a.queue.patience_law.p_infinite
    work = correlate(a.service.above, np.maximum(a.patience.above[: a.grid.cut + 1] - forever, 0))
    return _admission_fates(a, slopes)._replace(
        work=np.tile(work + forever * a.queue.service.mean / a.grid.step, (2, 1))
    )


class LatticeRule(NamedTuple):
    """A rule's moves of the workload, and what becomes of the customer."""

    moves: Callable[[Arrival], list[Move]]
    fates: Callable[[Arrival, Sequence[float]], Fates]


LATTICE_RULES = {
    "wait": LatticeRule(_wait_moves, _wait_fates),
    "sojourn": LatticeRule(_sojourn_moves, _sojourn_fates),
    "admission": LatticeRule(_admission_moves, _admission_fates),
}
