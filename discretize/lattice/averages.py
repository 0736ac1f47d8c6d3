"""Averages per arrival from a lattice solution, with the part above the cut in closed form.

Above the cut L the workload is a random walk with steps s 1{g = inf} - t. The stationary
identities E f(w') = E f(w) for f = (w - L)+^k give its moments there from the flows across
the cut. Only partial moments of the laws enter, so a heavy tail needs no long lattice.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM, LATTICE_RULES, SPREAD
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model.laws.expectation import squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of

# The sums of j^k over j < x, as coefficients of x, x^2, ...
_POWER_SUMS = {1: (-1 / 2, 1 / 2), 2: (1 / 6, -1 / 2, 1 / 3), 3: (0.0, 1 / 4, -1 / 2, 1 / 4)}


def _times(first: float, second: float) -> float:
    """Multiply, with 0 * inf = 0."""
    return float(first) * float(second) if first and second else 0.0


class Averager:
    """What an arrival at each state of a kernel contributes to the averages."""

    def __init__(self, kernel: Kernel, slopes: Sequence[float]) -> None:
        self.kernel, queue, grid = kernel, kernel.queue, kernel.grid
        self.fates = LATTICE_RULES[queue.rule].fates(kernel.arrival, slopes)
        self.workloads = grid.workloads[: grid.cut + 1]
        self.service_excesses = kernel.arrival.service.excesses(3)
        # E(w - g)+ is the part of the offered wait that a lost customer is spared.
        start = queue.patience_law.deficit(self.workloads[0]) if grid.first else 0.0
        self.spared = np.tile(
            start + grid.step * np.append(0, np.cumsum(kernel.arrival.patience.below[: grid.cut])), (2, 1)
        )
        if kernel.lengths[ATOM] > 1:
            self.spared[ATOM] = queue.patience_law.deficit(self.workloads)


class Averages:
    """The averages of one solution, not yet divided by its total mass."""

    def __init__(self, averager: Averager, before: Array, after: Array) -> None:
        self.averager, self.kernel, self.grid = averager, averager.kernel, averager.kernel.grid
        self.before, self.after = before, after
        self.masses = self.kernel.layers(before)[:, : self.grid.cut + 1]
        self.forever = self.kernel.queue.patience_law.p_infinite
        joining = (self.masses * self.kernel.joins[:, : self.grid.cut + 1]).sum(axis=0)
        self.rising = [self._rising(joining, excess) for excess in averager.service_excesses]
        self.service = [1.0, *(_times(self.forever, excess[0]) for excess in averager.service_excesses[1:])]
        self.above = self._above()

    def _rising(self, joining: Array, excess: Array) -> float:
        if excess[-1] == math.inf:
            return _times(joining.sum(), math.inf)
        return float(joining @ excess[self.grid.cut :: -1])

    def _above(self) -> list[float]:
        """Return E[Z^k; Z > 0] for k = 0, 1, 2, where Z is the workload above the cut, in steps."""
        excesses, margin = self.kernel.gap_excesses, self.grid.top - self.grid.cut
        gap = [1.0, *((-1) ** k * float(excesses[k][0]) for k in (1, 2, 3))]
        raised = self.kernel.layers(self.after).sum(axis=0)[self.grid.cut + 1 :]
        moments: list[float] = []
        for k in (1, 2, 3):
            beyond = sum(c * excesses[power][margin] for power, c in enumerate(_POWER_SUMS[k], 1))
            falling = (-1) ** k * (raised @ excesses[k][1 : margin + 1] + self.after[-1] * beyond / -gap[1])
            if self.rising[k] == math.inf or math.inf in moments:
                moments.append(math.inf)
                continue
            walk = [sum(math.comb(n, i) * self.service[i] * gap[n - i] for i in range(n + 1)) for n in range(k + 1)]
            known = sum(math.comb(k, i) * self.rising[k - i] * gap[i] for i in range(k + 1)) - falling
            known += sum(math.comb(k, i) * _times(moments[i], walk[k - i]) for i in range(k - 1))
            moments.append(max(float(known) / (-k * walk[1]), 0.0) if known and walk[1] < 0 else 0.0)
        return moments

    def _power(self, tail: Sequence[float], order: int) -> float:
        """Return the sum of w^order over the mass whose moments about the cut are `tail`."""
        level, step = self.averager.workloads[-1], self.grid.step
        return sum(math.comb(order, k) * _times(level ** (order - k) * step**k, tail[k]) for k in range(order + 1))

    def _waits(self, order: int, spared: Array) -> tuple[float, float, float]:
        """Return the sums of the offered wait's power over all and the served, and of the real wait's over the lost."""
        fates, powers, tail = (self.averager.fates, self.averager.workloads**order, self._power(self.above, order))
        lost = (self.masses * (fates.lost * powers - spared)).sum()
        lost += self.above[0] * ((1 - self.forever) * powers[-1] - spared[SPREAD, -1])
        return (
            (self.masses @ powers).sum() + tail,
            ((self.masses * fates.served) @ powers).sum() + _times(self.forever, tail),
            max(lost, 0.0) * rule_of(self.kernel.queue).waits_in_vain,
        )

    @cached_property
    def mass(self) -> float:
        """The total mass."""
        return float(self.masses.sum() + self.above[0])

    @cached_property
    def totals(self) -> Totals:
        """The sums behind the scalar measures."""
        served, lost, work, useful = ((self.masses * fate).sum() for fate in self.averager.fates)
        tail, step = self.above[0], self.grid.step
        tail_work = tail * self.forever * self.kernel.queue.service.mean
        return Totals(
            self.before[0] if self.grid.first == 0 else 0.0,
            lost + tail * (1 - self.forever),
            served + tail * self.forever,
            *self._waits(1, self.averager.spared),
            step * work + tail_work,
            step * useful + tail_work,
        )

    @cached_property
    def crossings(self) -> tuple[Array, list[float]]:
        """The time-average mass of the workload in each cell below the cut, and its moments above.

        The workload falls through a level at rate 1, so its density there is the rate of the
        arrivals that lift it past that level. This is Baccelli et al. (3.13).
        """
        rate = self.grid.step * self.kernel.queue.arrival_rate
        net = self.kernel.layers(self.before - self.after).sum(axis=0)[: self.grid.cut]
        lifted = [
            self.rising[k] + sum(math.comb(k, i) * _times(self.above[i], self.service[k - i]) for i in range(k))
            for k in (1, 2, 3)
        ]
        return rate * np.maximum(np.cumsum(net), 0), [rate * value / k for k, value in enumerate(lifted, 1)]

    @cached_property
    def moments(self) -> WaitMoments:
        """The further sums behind the laws of the waits."""
        x, step, limit = self.averager.workloads, self.grid.step, self.kernel.queue.patience_law
        start = squared_deficit(limit, x[:1])[0] if self.grid.first else 0.0
        steps = np.diff(x**2) * self.kernel.arrival.patience.below[: self.grid.cut]
        squares = np.tile(start + np.append(0, np.cumsum(steps)), (2, 1))
        if self.kernel.lengths[ATOM] > 1:
            squares[ATOM] = squared_deficit(limit, x)
        cells, tail = self.crossings
        middles = x[:-1] + step / 2
        virtual = (cells @ middles + self._power(tail, 1), cells @ (middles**2 + step**2 / 12) + self._power(tail, 2))
        return WaitMoments(*self._waits(2, squares), *map(float, virtual))
