"""An arriving customer's service and patience, on a lattice.

Mass is of two kinds. An atom sits exactly on its node, so the tie rule decides for it. Diffuse mass
stands for a density around its node, so a tie with a patience is split in half.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.projection import MAX_MOMENT, Projection, project, spline_weights
from impatient.discretize.steps import on_lattice
from impatient.model import Law, Queue
from impatient.model.numerics.convolution import correlate
from impatient.model.numerics.floats import Array

ATOM = 0
DIFFUSE = 1
KINDS = (ATOM, DIFFUSE)


def _patience_up_to_cut(law: Law, grid: Grid) -> Projection:
    """Return the patience on all nodes, with every finite value above the cut lowered to it."""
    cut = grid.cut
    near = project(law, grid.step, grid.unit, cut + 1, grid.first)
    atoms = np.zeros(grid.nodes)
    atoms[: cut + 1] = near.atoms
    diffuse = np.zeros(grid.nodes)
    diffuse[: cut + 1] = near.diffuse
    # A law that lives on the nodes must stay there, as an exact kernel has no states for diffuse mass.
    lowered = diffuse if law.parts or not on_lattice(law.atoms[0], grid.unit).all() else atoms
    lowered[cut] += max(near.above[cut] - law.p_infinite, 0)
    above = np.full(grid.nodes, law.p_infinite)
    above[:cut] = near.above[:cut]
    below = np.full(grid.nodes, 1 - law.p_infinite)
    below[:cut] = near.below[:cut]
    return Projection(atoms, diffuse, above, below)


def _stays_and_leaves(queue: Queue, grid: Grid, patience: Projection, atom_nodes: int) -> tuple[Array, Array]:
    """Return the probability that the patience covers each node, and that it does not, by kind of mass."""
    half_ties = patience.weights / 2
    strictly_below = np.append(patience.below[0] - patience.atoms[0] - patience.diffuse[0], patience.below[:-1])
    stays = np.array([patience.above + half_ties] * len(KINDS))
    leaves = np.array([strictly_below + half_ties] * len(KINDS))
    if grid.first == 0:
        # Diffuse mass at node 0 lies above 0, so it loses every tie.
        stays[DIFFUSE, 0] = patience.above[0]
        leaves[DIFFUSE, 0] = patience.below[0]
    if atom_nodes > 1 or grid.first or queue.patience_law.atoms[0].size:
        workloads = grid.workloads[: min(atom_nodes, grid.cut + 1)]
        stays[ATOM, : len(workloads)] = queue.stays(workloads)
        leaves[ATOM, : len(workloads)] = queue.leaves(workloads)
    else:
        # The only atom is the empty queue, and nobody has zero patience.
        stays[ATOM, 0] = 1.0
        leaves[ATOM, 0] = 0.0
    return stays, np.maximum(leaves, 0)


@dataclass(frozen=True, eq=False)
class Arrival:
    """A queue's service and patience on a grid."""

    queue: Queue
    grid: Grid
    service: Projection
    patience: Projection
    stays: Array  # shape (kinds, nodes): the probability that the patience covers a node
    leaves: Array

    @classmethod
    def on(cls, queue: Queue, grid: Grid, atom_nodes: int, longest_service: int | None = None) -> "Arrival":
        """Project the laws. The tie rule is needed on the first `atom_nodes` nodes."""
        service = project(queue.service, grid.step, grid.unit, grid.nodes, moments=MAX_MOMENT - 1)
        if longest_service is not None:
            service = service.capped(longest_service)
        patience = _patience_up_to_cut(queue.patience_law, grid)
        return cls(queue, grid, service, patience, *_stays_and_leaves(queue, grid, patience, atom_nodes))

    @property
    def p_patient(self) -> float:
        """The share who never give up."""
        return self.queue.patience_law.p_infinite

    def after_service(self, atoms: Array, diffuse: Array, values: Array, slopes: Sequence[float] = ()) -> Array:
        """Return, by kind of mass, the sum of values[w + s] with these weights for s, as far as the cut."""
        values = values[:, : self.grid.cut + 1]
        from_diffuse = correlate(diffuse, values[DIFFUSE], slopes)
        return np.array([correlate(atoms, values[kind], slopes) + from_diffuse for kind in KINDS])

    def off_node_corrections(self) -> tuple[Array, Array]:
        """Return the nodes of the service atoms that lie between nodes, and the error in P(served) at each.

        An arrival to an empty queue compares such a service with the patience exactly, which the spline does not.
        """
        values, masses = self.queue.service.atoms
        off_node = ~on_lattice(values, self.grid.unit) & (self.grid.first == 0)
        nodes, weights = spline_weights(values[off_node] / self.grid.step, masses[off_node])
        exact = np.tile(self.queue.stays(values[off_node]), 3)
        inside = nodes <= self.grid.cut
        nodes = nodes[inside].astype(np.int64)
        return nodes, weights[inside] * (exact[inside] - self.stays[DIFFUSE, nodes])
