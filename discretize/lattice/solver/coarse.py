"""A banded copy of the kernel K, factored once: the first guess and the preconditioner of finer lattices.

I - K is singular. Adding 1 to the diagonal at one state, the pin, makes it regular and fixes the scale of the solution.
The sizes here affect speed and not the answer. They were set by trial; benchmarks/single_server.py shows a change.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.transition import Band, Kernel
from impatient.discretize.steps import natural_step
from impatient.model import Queue
from impatient.model.numerics.floats import ROUNDING, Array, Function

# Up to this many nodes the whole matrix is kept. Larger ones are assembled this many rows at a time.
DENSE_NODES = 128
# An event whose probability has minus this logarithm, about 1e-4, is rare: it needs its own scale.
RARE = 9
# The band holds at least all but this share of the jumps.
_BULK_TAIL = 0.02
# Beyond that, each side may take this share of the entries, within these widths.
_SIDE_SHARE = 0.7
_SIDE_WIDTHS = (40, 300)
# The pin moves to the likeliest state until none is this many times likelier.
_PIN_RATIO = 1e3
_PIN_TRIES = 4
# Added to every pivot, and to that of a state that is never left, so that none is 0.
_LEAST_PIVOT = 1e-30
_ABSORBING_PIVOT = 1e-13


class _Effort(NamedTuple):
    """How closely the coarse lattice follows the fine one. The rarer the events to resolve, the closer."""

    below_rarity: float
    entries: float  # the size aimed at
    overrun: int  # how many times that size the bulk of the jumps may take
    tail: float  # the share of the jumps that may be capped


_EFFORTS = (_Effort(RARE, 1e5, 3, 1e-4), _Effort(120, 1e6, 2, 1e-16), _Effort(math.inf, 8e6, 2, 1e-60))


def _band(queue: Queue, grid: Grid, tail: float) -> Band:
    """Return the band that holds all but a share of the jumps, and the two nodes over which each is spread."""
    lengths = (law.reach(tail) / grid.step for law in (queue.service, queue.arrival))
    return Band(*(min(math.ceil(length) + 2, grid.nodes) for length in lengths))


def _coarse_grid(queue: Queue, grid: Grid, rarity: float, effort: _Effort) -> Grid:
    ratio = 1
    if grid.nodes > DENSE_NODES and rarity < RARE:
        resolving = int(natural_step(queue.arrival, queue.service) / grid.step)
        ratio = max(1, min(resolving, 2 * grid.nodes // DENSE_NODES))
    while True:
        coarse = grid.coarsened(ratio)
        if coarse.nodes * sum(_band(queue, coarse, _BULK_TAIL)) <= effort.entries * effort.overrun:
            return coarse
        ratio *= 2


def _affordable_band(queue: Queue, grid: Grid, effort: _Effort) -> Band:
    if grid.nodes <= DENSE_NODES:
        return Band(grid.nodes, grid.nodes)
    allowed = int(np.clip(_SIDE_SHARE * effort.entries / grid.nodes, *_SIDE_WIDTHS))
    sides = zip(_band(queue, grid, _BULK_TAIL), _band(queue, grid, effort.tail))
    return Band(*(max(needed, min(wanted, allowed)) for needed, wanted in sides))


def _banded_rows(kernel: Kernel, band: Band) -> Array:
    """Return the kernel off its diagonal: entry (i, k) is the move from i to i + k - band.down."""
    size = kernel.size
    up, down = band
    flows = np.zeros((size, up + down + 1))
    height = size if kernel.grid.nodes <= DENSE_NODES else DENSE_NODES
    for low in range(0, size, height):
        high = min(low + height, size)
        # An arrival can move the diffuse mass of node 0 to the empty state, one place down.
        middle = range(max(low - 1, 0), min(high + up, size))
        columns = range(max(low - down, 0), middle.stop)
        rise = kernel.up.block(range(low, high), middle)
        fall = kernel.down.block(middle, columns)
        # numpy and scipy each bring a BLAS, and alternating between them makes their threads fight.
        moves = blas.dgemm(1.0, fall.T, rise.T).T
        padded = np.zeros((high - low, high - low + up + down))
        shift = columns.start - low + down
        padded[:, shift : shift + len(columns)] = moves
        flows[low:high] = as_strided(padded, (high - low, up + down + 1), (sum(padded.strides), padded.itemsize))
    flows[:, down] = 0
    # The overflow is left within the step that enters it.
    flows[-1] = 0
    return flows


def _factor(flows: Array, band: Band, pin: int) -> Function:
    """Return the solver of x (I - K) = right, pinned at a state."""
    size = len(flows)
    up, down = band
    # Falling row weights make the diagonal win every tie: a row swap would cost the small entries their digits.
    rate = 2.0 / size
    weights = np.exp(-rate * np.arange(size))
    matrix = np.zeros((size, 2 * up + down + 1))
    np.multiply(flows, -np.exp(-rate * np.arange(-down, up + 1)), out=matrix[:, up:])
    totals = flows.sum(axis=1)
    matrix[:, up + down] = totals * (1 + ROUNDING) + _LEAST_PIVOT + np.where(totals == 0, _ABSORBING_PIVOT, 0.0)
    matrix[[pin, -1], up + down] += 1
    factors, pivots, _ = lapack.dgbtrf(matrix.T, up, down, overwrite_ab=True)
    return lambda right: lapack.dgbtrs(factors, up, down, right * weights, pivots)[0] / weights


class CoarseLattice:
    """The LU factors of I - K on the coarsest lattice that still resembles the given one.

    Attributes
    ----------
    grid : Grid
    is_exact : bool
        Whether it is the given kernel itself, so that one correction solves it.
    stationary : ndarray
    """

    def __init__(self, kernel: Kernel, mode: float, rarity: float) -> None:
        effort = next(effort for effort in _EFFORTS if rarity < effort.below_rarity)
        self.grid = _coarse_grid(kernel.queue, kernel.grid, rarity, effort)
        jumps = _affordable_band(kernel.queue, self.grid, effort)
        self.is_exact = self.grid == kernel.grid and self.grid.nodes <= DENSE_NODES and not kernel.has_atoms
        banded = kernel if self.is_exact else Kernel(kernel.queue, self.grid, jumps)
        # The empty state and the overflow each lie one place beyond their node.
        band = Band(*(min(width + 1, banded.size - 1) for width in jumps))
        flows = _banded_rows(banded, band)
        mode_node = min(max(round(mode / self.grid.step) - self.grid.first, 0), self.grid.top)
        pin = mode_node + 1 if mode > 0 else 0
        for _ in range(_PIN_TRIES):
            # Ratios to the likeliest state are well conditioned, however small they are.
            self._solve = _factor(flows, band, pin)
            vector = np.abs(self._solve(np.eye(1, banded.size, pin)[0]))
            if vector.max() < _PIN_RATIO * vector[pin]:
                break
            pin = int(np.argmax(vector))
        self.stationary = vector / vector.sum()

    def correction(self, residual: Array) -> Array:
        """Return the e with sum 0 and e (I - K) = residual, for a residual with sum 0."""
        error = self._solve(residual)
        return error - error.sum() * self.stationary
