"""Laws on a lattice.

A density shares its mass between the two neighbouring nodes in proportion to distance. Then
P(X_h > j) is the average of the survival function over cell j, the mean is kept, and the error is
O(h^2). An atom between nodes is spread over three with quadratic B-spline weights: that adds the
variance h^2 / 4 wherever the atom lies, so the h^2 term stays regular and can be extrapolated.
"""

import math
from dataclasses import dataclass

import numpy as np

from impatient.discretize.lattice.kernel.grid import on_lattice
from impatient.model import Law
from impatient.model.laws.base import Continuous
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums


@dataclass(frozen=True, eq=False)
class Projection:
    """A law on the nodes of a lattice, in units of the step. Infinity counts as above every node."""

    atoms: Array  # P(X = j) from atoms that lie on nodes
    spread: Array  # the rest of P(X_h = j)
    above: Array  # P(X_h > j)
    below: Array  # P(X_h <= j), kept apart so that whichever is small has its digits
    far: tuple[float, ...] = (0.0,) * 4  # E(X_h - j)+^k at the last node j, for k = 1 to 4

    @property
    def weights(self) -> Array:
        """P(X_h = j)."""
        return self.atoms + self.spread

    def excesses(self, orders: int) -> list[Array]:
        """Return E[(X_h - j)^k; X_h > j] at every node j, for k = 0 to `orders`."""
        moments = [self.above]
        for k in range(1, orders + 1):
            steps = self.above.copy()
            for i in range(1, k):
                steps[:-1] += math.comb(k, i) * moments[i][1:]
            steps[-1] = max(self.far[k - 1], self.above[-1])
            moments.append(tail_sums(steps))
        return moments

    def capped(self, last: int) -> "Projection":
        """Return the law of min(X_h, last)."""
        if last >= len(self.above):
            return self
        kept = np.arange(len(self.above)) < last
        spread = self.spread * kept
        spread[last] = self.above[last - 1]
        return Projection(self.atoms * kept, spread, self.above * kept, np.where(kept, self.below, 1.0))


def _cell_averages(part: Continuous, edges: Array, step: float) -> tuple[Array, Array, Array]:
    """Return the weights, and the averages of the survival function and the cdf, from the second cell on."""
    cells = len(edges) - 1
    split = min(int(edges.searchsorted(part.deciles[1])), cells) if part.mean < math.inf else cells
    end = max(min(int(edges.searchsorted(part.reach(1e-305))), cells), split)
    below, above, weights = np.empty(cells), np.zeros(cells), np.empty(cells - 1)
    # Each side of the median comes from its own integral, so that its small values keep their digits.
    deficits, excesses = (part._deficit(np.maximum(edges[: split + 1], 0)), part._excess(edges[split : end + 1], 1))
    np.maximum.accumulate(np.maximum(deficits[1:] - deficits[:-1], 0) / step, out=below[:split])
    above[split:end] = np.maximum.accumulate(np.maximum(excesses[:-1] - excesses[1:], 0)[::-1] / step)[::-1]
    below[split:], above[:split] = 1 - above[split:], np.maximum(1 - below[:split], 0)
    middle = max(split - 1, 0)
    weights[:middle], weights[middle:] = (
        below[1 : middle + 1] - below[:middle],
        above[middle:-1] - above[middle + 1 :],
    )
    return np.maximum(weights, 0), above[1:], below[1:]


def spread_atoms(positions: Array, weights: Array) -> tuple[Array, Array]:
    """Return the nodes and weights that stand for atoms between nodes."""
    nearest = np.maximum(np.rint(positions), 1)
    offset = positions - nearest
    spline = [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    shares = np.where(offset < -0.5, [-offset, 1 + offset, 0 * offset], spline)
    return (nearest + np.array([[-1], [0], [1]])).ravel(), (shares * weights).ravel()


def binned(nodes: Array, weights: Array, count: int) -> Array:
    """Return the weight below node 0, at each of `count` nodes, and above them."""
    return np.bincount(np.clip(nodes + 1, 0, count + 1).astype(np.int64), weights, count + 2).astype(float)


def project(law: Law, step: float, unit: float | None, count: int, first: int = 0, moments: int = 0) -> Projection:
    """Return a law on the nodes first to first + count - 1, with its far moments up to an order."""
    atoms, spread, below, far = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(4)
    above, (values, masses) = np.full(count, law.p_infinite), law.atoms
    if values.size:
        exact = on_lattice(values, unit)
        on, off = ((np.rint(values[exact] / step), masses[exact]), spread_atoms(values[~exact] / step, masses[~exact]))
        atoms, spread = (binned(nodes - first, weights, count) for nodes, weights in (on, off))
        above, below = above + tail_sums(atoms + spread)[2:], np.cumsum(atoms + spread)[1:-1]
        atoms, spread = atoms[1:-1], spread[1:-1]
        for nodes, weights in (on, off):
            beyond = nodes >= first + count
            far[:moments] += [
                (nodes[beyond] - (first + count - 1)) ** k @ weights[beyond] for k in range(1, moments + 1)
            ]
    edges = np.arange(first - 1, first + count + 1) * step
    with np.errstate(over="ignore", divide="ignore"):
        for weight, part in law.parts:
            for total, term in zip((spread, above, below), _cell_averages(part, edges, step)):
                total += weight * term
            true = [value / step**k for k, value in enumerate(part._excesses(edges[-2], moments))] if moments else []
            for k in range(1, moments + 1):
                # Sharing between two nodes adds f'' / 12 to the mean of f.
                far[k - 1] += weight * (true[k] + (k * (k - 1) / 12 * true[k - 2] if k > 1 else 0))
    return Projection(atoms, spread, above, below, tuple(far))


def uneven_projection(law: Law, nodes: Array) -> Array:
    """Return the weights that share min(X, last node) between neighbouring nodes, given X >= the first."""
    averages = np.maximum(-np.diff(law.excess(nodes)) / np.diff(nodes), 0)
    return np.maximum(-np.diff(np.concatenate([[law.sf(nodes[0], inclusive=True)], averages, [0.0]])), 0)
