"""Laws on a lattice.

A density shares its mass between the two neighbouring nodes in proportion to distance. Then
P(X_h > j) is the average of the survival function over cell j, the mean is kept, and the error is
O(h^2). An atom between nodes is spread over three with quadratic B-spline weights: that adds the
variance h^2 / 4 wherever the atom lies, so the h^2 term stays regular and can be extrapolated.
Mass of both these kinds is called diffuse; only atoms that lie on nodes stay atoms.
"""

import math
from dataclasses import dataclass

import numpy as np

from impatient.discretize.steps import on_lattice
from impatient.model import Law
from impatient.model.laws.base import Continuous
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import tail_sums

# The second moment of the virtual wait needs the gaps' moments up to this order.
MAX_MOMENT = 4


@dataclass(frozen=True, eq=False)
class Projection:
    """A law on the nodes of a lattice, in units of the step. Infinity counts as above every node."""

    atoms: Array  # P(X = j) from atoms that lie on nodes
    diffuse: Array  # the rest of P(X_h = j)
    above: Array  # P(X_h > j)
    below: Array  # P(X_h <= j), kept apart so that whichever is small has its digits
    far: tuple[float, ...] = (0.0,) * MAX_MOMENT  # E(X_h - j)+^k at the last node j, from k = 1

    @property
    def weights(self) -> Array:
        """P(X_h = j)."""
        return self.atoms + self.diffuse

    def excesses(self, orders: int) -> list[Array]:
        """Return E[(X_h - j)^k; X_h > j] at every node j, for k = 0 to `orders`."""
        moments = [self.above]
        for k in range(1, orders + 1):
            increments = self.above.copy()
            for i in range(1, k):
                increments[:-1] += math.comb(k, i) * moments[i][1:]
            increments[-1] = max(self.far[k - 1], self.above[-1])
            moments.append(tail_sums(increments))
        return moments

    def capped(self, last: int) -> "Projection":
        """Return the law of min(X_h, last)."""
        if last >= len(self.above):
            return self
        kept = np.arange(len(self.above)) < last
        diffuse = np.where(kept, self.diffuse, 0.0)
        diffuse[last] = self.above[last - 1]
        atoms = np.where(kept, self.atoms, 0.0)
        return Projection(atoms, diffuse, np.where(kept, self.above, 0.0), np.where(kept, self.below, 1.0))


def spline_weights(positions: Array, masses: Array) -> tuple[Array, Array]:
    """Return the nodes and weights that stand for atoms between nodes: all the lower ones, the middle, the upper."""
    nearest = np.maximum(np.rint(positions), 1)
    offset = positions - nearest
    spline = [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    # Within half a step of 0 the spline would reach a negative node, so the sharing is linear.
    linear = [-offset, 1 + offset, np.zeros_like(offset)]
    shares = np.where(offset < -0.5, linear, spline)
    return (nearest + np.array([[-1], [0], [1]])).ravel(), (shares * masses).ravel()


def binned(nodes: Array, weights: Array, count: int) -> Array:
    """Return the weight below node 0, at each of `count` nodes, and above them."""
    return np.bincount(np.clip(nodes + 1, 0, count + 1).astype(np.int64), weights, count + 2).astype(float)


def _project_atoms(law: Law, step: float, unit: float | None, count: int, first: int, moments: int) -> Projection:
    values, masses = law.atoms
    if not values.size:
        return Projection(np.zeros(count), np.zeros(count), np.full(count, law.p_infinite), np.zeros(count))
    aligned = on_lattice(values, unit)
    on_nodes = (np.rint(values[aligned] / step), masses[aligned])
    between_nodes = spline_weights(values[~aligned] / step, masses[~aligned])
    last = first + count - 1
    far = np.zeros(MAX_MOMENT)
    bins = []
    for nodes, weights in (on_nodes, between_nodes):
        bins.append(binned(nodes - first, weights, count))
        beyond = nodes > last
        far[:moments] += [(nodes[beyond] - last) ** k @ weights[beyond] for k in range(1, moments + 1)]
    atoms, diffuse = bins
    above = law.p_infinite + tail_sums(atoms + diffuse)[2:]
    below = np.cumsum(atoms + diffuse)[1:-1]
    return Projection(atoms[1:-1], diffuse[1:-1], above, below, tuple(far))


def _cell_averages(part: Continuous, edges: Array, step: float) -> tuple[Array, Array, Array]:
    """Return the weights, and the averages of the survival function and the cdf, from the second cell on."""
    cells = len(edges) - 1
    median = min(int(edges.searchsorted(part.deciles[1])), cells) if part.mean < math.inf else cells
    end = max(min(int(edges.searchsorted(part.reach(TINY))), cells), median)
    # Each side of the median comes from its own integral, so that its small values keep their digits.
    deficits = part._deficit(np.maximum(edges[: median + 1], 0))
    excesses = part._excess(edges[median : end + 1], 1)
    below = np.empty(cells)
    above = np.zeros(cells)
    np.maximum.accumulate(np.maximum(deficits[1:] - deficits[:-1], 0) / step, out=below[:median])
    above[median:end] = np.maximum.accumulate(np.maximum(excesses[:-1] - excesses[1:], 0)[::-1] / step)[::-1]
    below[median:] = 1 - above[median:]
    above[:median] = np.maximum(1 - below[:median], 0)
    middle = max(median - 1, 0)
    weights = np.empty(cells - 1)
    weights[:middle] = below[1 : middle + 1] - below[:middle]
    weights[middle:] = above[middle:-1] - above[middle + 1 :]
    return np.maximum(weights, 0), above[1:], below[1:]


def _far_moments(part: Continuous, last: float, step: float, moments: int) -> Array:
    """Return E(X_h - last)+^k in steps, for k = 1 to `moments`."""
    exact = [value / step**k for k, value in enumerate(part._excesses(last, moments))]
    far = np.array(exact[1:])
    for k in range(2, moments + 1):
        # Sharing between two nodes adds f'' / 12 to the mean of f.
        far[k - 1] += k * (k - 1) / 12 * exact[k - 2]
    return far


def project(law: Law, step: float, unit: float | None, count: int, first: int = 0, moments: int = 0) -> Projection:
    """Return a law on the nodes first to first + count - 1, with its far moments up to an order."""
    found = _project_atoms(law, step, unit, count, first, moments)
    far = np.array(found.far)
    edges = np.arange(first - 1, first + count + 1) * step
    with np.errstate(over="ignore", divide="ignore"):
        for weight, part in law.parts:
            for total, term in zip((found.diffuse, found.above, found.below), _cell_averages(part, edges, step)):
                total += weight * term
            if moments:
                far[:moments] += weight * _far_moments(part, edges[-2], step, moments)
    return Projection(found.atoms, found.diffuse, found.above, found.below, tuple(far))
