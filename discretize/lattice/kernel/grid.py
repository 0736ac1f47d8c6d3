"""A lattice of workloads, and the choice of its step."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of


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

    @cached_property
    def workloads(self) -> Array:
        """The workload at each node."""
        return (self.first + np.arange(self.nodes)) * self.step

    def refined(self, times: int = 1) -> "Grid":
        """Return the grid with the step halved a number of times."""
        return Grid(self.step / 2**times, self.first << times, self.cut << times, self.top << times, self.unit)

    def coarsened(self, ratio: int) -> "Grid":
        """Return a grid with `ratio` times the step that covers this one."""
        first = self.first // ratio
        cut, top = (-(-(self.first + index) // ratio) - first for index in (self.cut, self.top))
        return Grid(self.step * ratio, first, cut, top, self.unit if ratio == 1 else None)


def on_lattice(values: Array, unit: float | None) -> Array:
    """Return which values are multiples of a unit."""
    if unit is None or not values.size:
        return values == 0
    multiples = values / unit
    return np.abs(multiples - np.rint(multiples)) <= TIE * multiples


def common_unit(values: Array, finest: float) -> float | None:
    """Return the greatest unit of which all values are multiples, unless it is below `finest`."""
    values = values[values > 0]
    unit = float(values.min()) if values.size else 0.0
    while unit >= finest:
        strays = values[~on_lattice(values, unit)]
        if not strays.size:
            return unit
        parts = Fraction(strays[0] / unit).limit_denominator(int(unit / finest) + 1).denominator
        unit /= parts
        if not on_lattice(strays[:1], unit)[0]:
            break
    return None


def marks(law: Law) -> Array:
    """Return the atoms of a law and the finite ends of its densities."""
    ends = [end for _, part in law.parts for end in part.support if end < math.inf]
    return np.concatenate([law.atoms[0], ends])


def moving_laws(queue: Queue) -> list[Law]:
    """Return the laws whose values, and not just their probabilities, move the workload."""
    return [queue.arrival, queue.service, *([queue.patience_law] if rule_of(queue).cuts_service else [])]


def is_atomic(queue: Queue) -> bool:
    """Return whether the workload takes only countably many values."""
    return not any(law.parts for law in moving_laws(queue))


def has_long_tail(law: Law) -> bool:
    """Return whether a law reaches far beyond where an exponential with its mean has died out."""
    return law.reach(1e-16) > 100 * law.mean


def is_resonant(queue: Queue) -> bool:
    """Return whether the workload moves by so few values that their ratios matter."""
    return is_atomic(queue) and len(queue.arrival.atoms[0]) * len(queue.service.atoms[0]) < 10


def natural_step(*laws: Law) -> float:
    """Return a step that just resolves these laws."""
    steps = [min(part.width / 4, part.mean / 2) for law in laws for _, part in law.parts]
    for values, weights in (law.atoms for law in laws):
        if values.size and values[-1] > 0:
            steps.append(values @ weights / weights[values > 0].sum() / 3)
    return min(steps, default=math.inf)


def aligned_step(queue: Queue, wanted: float, finest: float, *others: Law) -> float:
    """Return a step near `wanted` that puts as many jumps and kinks of the laws on nodes as it can."""
    kept, unit = np.empty(0), None
    for values in sorted((marks(law) for law in (queue.patience_law, queue.service, queue.arrival, *others)), key=len):
        both = np.concatenate([kept, values])
        if (finer := common_unit(both, finest)) is not None:
            kept, unit = both, finer
    return wanted if unit is None else unit / math.ceil(unit / wanted - 1e-6)


def whole_grid(step: float, top: float) -> Grid:
    """Return a grid from 0 to `top` or just above, on all of which the patience counts."""
    last = max(math.ceil(min(top / step, 1e15) - 1e-9), 2)
    return Grid(step, 0, last, last, step)
