"""A lattice of workloads."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impatient.model.numerics.floats import Array, ceil_divide

# More nodes than can be counted exactly in a double, or ever allocated. It stands in for an infinite range.
ENDLESS = 1e15
# A top within this share of a step of a node is that node.
_TOP_SLACK = 1e-9


@dataclass(frozen=True)
class Grid:
    """The workloads (first + i) * step for i = 0 to top.

    Attributes
    ----------
    step : float
    first : int
        Above 0 only if the queue practically never gets that empty.
    cut : int
        The last node at which a finite patience counts. Above it the workload is a random
        walk, whose moments follow from identities. The nodes up to `top` only let that walk
        forget its start before it comes back down.
    top : int
    unit : float or None
        Atoms on multiples of this stay atoms; it is a multiple of the step.
    """

    step: float
    first: int
    cut: int
    top: int
    unit: float | None

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.top + 1

    @property
    def margin(self) -> int:
        """The number of nodes above the cut."""
        return self.top - self.cut

    @cached_property
    def workloads(self) -> Array:
        """The workload at each node."""
        return (self.first + np.arange(self.nodes)) * self.step

    def refined(self, times: int = 1) -> "Grid":
        """Return the grid with the step halved a number of times."""
        ratio = 2**times
        return Grid(self.step / ratio, self.first * ratio, self.cut * ratio, self.top * ratio, self.unit)

    def coarsened(self, ratio: int) -> "Grid":
        """Return a grid with `ratio` times the step that covers this one."""
        first = self.first // ratio
        cut = ceil_divide(self.first + self.cut, ratio) - first
        top = ceil_divide(self.first + self.top, ratio) - first
        return Grid(self.step * ratio, first, cut, top, self.unit if ratio == 1 else None)


def whole_grid(step: float, top: float) -> Grid:
    """Return a grid from 0 to `top` or just above, on all of which the patience counts."""
    last = max(math.ceil(min(top / step, ENDLESS) - _TOP_SLACK), 2)
    return Grid(step, 0, last, last, step)
