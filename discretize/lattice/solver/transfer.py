"""Grid transfer: restriction to a coarser lattice, and prolongation back, both linear."""

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model.numerics.floats import Array


class GridTransfer:
    """Moves masses between a kernel's states and those of a coarser grid, whose only atom is the empty state."""

    def __init__(self, fine: Kernel, coarse: Grid) -> None:
        self._fine = fine
        self._size = coarse.nodes + 2
        self._ratio = coarse.step / fine.grid.step
        places = np.minimum((fine.grid.first + np.arange(fine.grid.nodes)) / self._ratio - coarse.first, coarse.top)
        # The coarse state at or below each fine node, and the share that goes to the next. State 0 is the empty one.
        self._lower = np.minimum(places.astype(np.int64), max(coarse.top - 1, 0)) + 1
        self._share = places + 1 - self._lower

    def restrict(self, masses: Array) -> Array:
        """Share each node's mass between its two coarse neighbours."""
        atom_nodes = self._fine.lengths[ATOM]
        by_node = np.zeros(self._fine.grid.nodes) if self._fine.exact else masses[atom_nodes:-1].copy()
        by_node[1:atom_nodes] += masses[1:atom_nodes]
        upper = by_node * self._share
        result = np.bincount(self._lower, by_node - upper, self._size) + np.bincount(self._lower + 1, upper, self._size)
        result[0] = masses[0]
        return result

    def prolong(self, masses: Array) -> Array:
        """Interpolate the density linearly; node 0 holds half a cell on either grid."""
        density = masses / self._ratio
        density[1] *= 2
        lower = density[self._lower]
        by_node = lower + self._share * (density[self._lower + 1] - lower)
        by_node[0] /= 2
        result = np.zeros(self._fine.size)
        result[-1 - len(by_node) : -1] = by_node
        result[0] += masses[0]
        return result
