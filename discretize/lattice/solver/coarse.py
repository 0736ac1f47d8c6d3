"""A banded copy of the kernel, factored once: the first guess and the preconditioner of finer lattices."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

from impatient.discretize.lattice.kernel.grid import Grid, natural_step
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model import Queue
from impatient.model.numerics.floats import Array

DENSE = 128


def _band(queue: Queue, grid: Grid, tail: float) -> list[int]:
    return [min(math.ceil(law.reach(tail) / grid.step) + 2, grid.nodes) for law in (queue.service, queue.arrival)]


class Coarse:
    """The LU factors of I - K on the coarsest lattice that still resembles the given one."""

    def __init__(self, kernel: Kernel, mode: float, depth: float) -> None:
        queue, grid, ratio = kernel.queue, kernel.grid, 1
        # The rarer the events that must be resolved, the more the step and the longest jumps matter.
        entries, tail = (1e5, 1e-4) if depth < 9 else (1e6, 1e-16) if depth < 120 else (8e6, 1e-60)
        if grid.nodes > DENSE and depth < 9:
            ratio = max(1, min(int(natural_step(queue.arrival, queue.service) / grid.step), 2 * grid.nodes // DENSE))
        while (coarse := grid.coarsened(ratio)).nodes * sum(_band(queue, coarse, 0.02)) > entries * (
            3 if depth < 9 else 2
        ):
            ratio *= 2
        self.grid, self.size = coarse, coarse.nodes + 2
        self.widths = (coarse.nodes, coarse.nodes)
        if coarse.nodes > DENSE:
            allowed = int(np.clip(0.7 * entries / coarse.nodes, 40, 300))
            up, down = (
                max(low, min(high, allowed))
                for low, high in zip(_band(queue, coarse, 0.02), _band(queue, coarse, tail))
            )
            self.widths = (up, down)
        self.is_exact = ratio == 1 and coarse.nodes <= DENSE and kernel.lengths == (1, grid.nodes)
        self._flows = self._assemble(kernel if self.is_exact else Kernel(queue, coarse, self.widths))
        pin = min(max(round(mode / coarse.step) - coarse.first, 0), coarse.top) + (mode > 0)
        for _ in range(4):
            # Ratios to the likeliest state are well conditioned, however small they are.
            self._factor(pin)
            vector = np.abs(self._solve(np.eye(1, self.size, pin)[0]))
            if vector.max() < 1e3 * vector[pin]:
                break
            pin = int(np.argmax(vector))
        self.stationary = vector / vector.sum()

    def _assemble(self, kernel: Kernel) -> Array:
        """Return the kernel by rows: entry (i, k) is the move from i to i + k - down."""
        size = self.size
        self._up, self._down = up, down = [min(width + 1, size - 1) for width in self.widths]
        flows, height = np.zeros((size, up + down + 1)), size if size <= DENSE + 2 else 128
        for low in range(0, size, height):
            high = min(low + height, size)
            # An arrival can move the spread mass of node 0 to the empty state, one place down.
            middle, columns = ((max(low - 1, 0), min(high + up, size)), (max(low - down, 0), min(high + up, size)))
            padded = np.zeros((high - low, high - low + up + down))
            shift = columns[0] - low + down
            # numpy and scipy each bring a BLAS, and alternating between them makes their threads fight.
            product = blas.dgemm(1.0, kernel.down.block(middle, columns).T, kernel.up.block((low, high), middle).T).T
            padded[:, shift : shift + product.shape[1]] = product
            flows[low:high] = as_strided(padded, (high - low, up + down + 1), (sum(padded.strides), padded.itemsize))
        flows[:, down] = 0
        # The last state is left within the step that enters it.
        flows[-1] = 0
        return flows

    def _factor(self, pin: int) -> None:
        up, down = self._up, self._down
        # Falling row weights make the diagonal win every tie: a row swap would cost the small entries their digits.
        rate = 2.0 / self.size
        self._weights = np.exp(-rate * np.arange(self.size))
        band = np.zeros((self.size, 2 * up + down + 1))
        np.multiply(self._flows, -np.exp(-rate * np.arange(-down, up + 1)), out=band[:, up:])
        totals = self._flows.sum(axis=1)
        band[:, up + down] = totals * (1 + 1e-15) + 1e-30 + (totals == 0) * 1e-13
        band[[pin, -1], up + down] += 1
        self._factors, self._pivots, _ = lapack.dgbtrf(band.T, up, down, overwrite_ab=True)

    def _solve(self, right: Array) -> Array:
        return (
            lapack.dgbtrs(self._factors, self._up, self._down, right * self._weights, self._pivots)[0] / self._weights
        )

    def correction(self, residual: Array) -> Array:
        """Return the e with sum 0 and e (I - K) = residual, for a residual with sum 0."""
        error = self._solve(residual)
        return error - error.sum() * self.stationary


class Bridge:
    """Moves masses between a kernel's states and those of a coarser grid with one atom."""

    def __init__(self, fine: Kernel, coarse: Grid) -> None:
        self.fine, self.size = fine, coarse.nodes + 2
        self.ratio = coarse.step / fine.grid.step
        place = np.minimum((fine.grid.first + np.arange(fine.grid.nodes)) / self.ratio - coarse.first, coarse.top)
        self.index = np.minimum(place.astype(np.int64), max(coarse.top - 1, 0)) + 1
        self.share = place + 1 - self.index

    def restrict(self, masses: Array) -> Array:
        """Share each node's mass between its two coarse neighbours."""
        atoms = self.fine.lengths[0]
        by_node = np.zeros(self.fine.grid.nodes) if self.fine.exact else masses[atoms:-1].copy()
        by_node[1:atoms] += masses[1:atoms]
        upper = by_node * self.share
        result = np.bincount(self.index, by_node - upper, self.size) + np.bincount(self.index + 1, upper, self.size)
        result[0] = masses[0]
        return result

    def prolong(self, masses: Array) -> Array:
        """Interpolate the density linearly; node 0 holds half a cell on either grid."""
        density = masses / self.ratio
        density[1] *= 2
        lower = density[self.index]
        by_node = lower + self.share * (density[self.index + 1] - lower)
        by_node[0] /= 2
        result = np.zeros(self.fine.size)
        result[-1 - len(by_node) : -1] = by_node
        result[0] += masses[0]
        return result
