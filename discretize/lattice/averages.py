"""Sums per arrival over a lattice solution, with the part above the cut in closed form.

Above the cut L the workload is a random walk with steps s 1{g = inf} - t. The stationary
identities E f(w') = E f(w) for f = (w - L)+^k give its moments there from the flows across
the cut. Only partial moments of the laws enter, so a heavy tail needs no long lattice.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM, DIFFUSE, KINDS
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.model.laws.expectation import squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array, Function, product
from impatient.model.queue import rule_of

_ORDERS = (1, 2, 3)
# The sums of j^k over j < x, as coefficients of x, x^2, ... (Faulhaber).
_POWER_SUMS = {1: (-1 / 2, 1 / 2), 2: (1 / 6, -1 / 2, 1 / 3), 3: (0.0, 1 / 4, -1 / 2, 1 / 4)}


def _moment_of_sum(first: Sequence[float], second: Sequence[float], order: int, terms: int | None = None) -> float:
    """Return E(X + Y)^order from the moments of independent X and Y, or the first terms of that binomial sum."""
    count = order + 1 if terms is None else terms
    return sum(math.comb(order, i) * product(first[i], second[order - i]) for i in range(count))


class NodeValues:
    """What an arrival at each node up to the cut contributes to the sums."""

    def __init__(self, kernel: Kernel, slopes: Sequence[float] = ()) -> None:
        self.kernel = kernel
        self.outcomes = kernel.outcomes(slopes)
        self.workloads = kernel.grid.workloads[: kernel.grid.cut + 1]
        self.service_excesses = kernel.arrival.service.excesses(_ORDERS[-1])

    def _spared(self, exact: Function, increments: Array) -> Array:
        """Return a function by kind of mass: exact for atoms, and summed over the cells for diffuse mass."""
        start = exact(self.workloads[:1]) if self.kernel.grid.first else 0.0
        values = np.tile(start + increments, (len(KINDS), 1))
        if self.kernel.has_atoms:
            values[ATOM] = exact(self.workloads)
        return values

    @cached_property
    def spared(self) -> Array:
        """E(w - g)+, the part of the offered wait that a lost customer does not wait."""
        grid = self.kernel.grid
        cells = self.kernel.arrival.patience.below[: grid.cut]
        return self._spared(self.kernel.queue.patience_law.deficit, grid.step * np.append(0, np.cumsum(cells)))

    @cached_property
    def spared_squares(self) -> Array:
        """E(w^2 - g^2)+."""
        cells = np.diff(self.workloads**2) * self.kernel.arrival.patience.below[: self.kernel.grid.cut]
        return self._spared(partial(squared_deficit, self.kernel.queue.patience_law), np.append(0, np.cumsum(cells)))


class Sums:
    """The sums over one solution, not yet divided by its total mass.

    Attributes
    ----------
    masses : ndarray
        What arrivals find, by kind of mass and node, up to the cut.
    above : list of float
        E[Z^k; Z > 0] for k = 0, 1, 2, where Z is the workload found above the cut, in steps.
    """

    def __init__(self, values: NodeValues, before: Array, after: Array) -> None:
        self.values = values
        self.kernel = values.kernel
        self.grid = values.kernel.grid
        self.before = before
        self.after = after
        self.masses = self.kernel.by_kind(before)[:, : self.grid.cut + 1]
        self.p_patient = self.kernel.arrival.p_patient
        joining = (self.masses * self.kernel.joins[:, : self.grid.cut + 1]).sum(axis=0)
        # The moments of the overshoot of services that cross the cut, and of the work added above it.
        self._overshoots = [self._overshoot(joining, excess) for excess in values.service_excesses]
        self._added = [1.0, *(product(self.p_patient, excess[0]) for excess in values.service_excesses[1:])]
        self.above = self._moments_above()

    def _overshoot(self, joining: Array, excess: Array) -> float:
        if excess[-1] == math.inf:
            return product(joining.sum(), math.inf)
        return float(joining @ excess[self.grid.cut :: -1])

    def _undershoot(self, raised: Array, order: int) -> float:
        """Return the sum of Z^order over the gaps that take the mass `raised`, or the overflow, below the cut."""
        excesses = self.kernel.gap_excesses
        margin = self.grid.margin
        from_margin = raised @ excesses[order][1 : margin + 1]
        beyond = sum(weight * excesses[power][margin] for power, weight in enumerate(_POWER_SUMS[order], 1))
        return (-1) ** order * (from_margin + self.after[-1] * beyond / excesses[1][0])

    def _moments_above(self) -> list[float]:
        """Solve the identity of order k for the moment of order k - 1, whose coefficient is k times the drift."""
        fall = [1.0, *((-1) ** k * float(self.kernel.gap_excesses[k][0]) for k in _ORDERS)]
        raised = self.kernel.by_kind(self.after).sum(axis=0)[self.grid.cut + 1 :]
        walk = [1.0]
        moments: list[float] = []
        for k in _ORDERS:
            if self._overshoots[k] == math.inf or math.inf in moments:
                moments.append(math.inf)
                continue
            walk.append(_moment_of_sum(self._added, fall, k))
            known = _moment_of_sum(fall, self._overshoots, k) - self._undershoot(raised, k)
            known += _moment_of_sum(moments, walk, k, terms=k - 1)
            drift = walk[1]
            moments.append(max(float(known) / (-k * drift), 0.0) if known and drift < 0 else 0.0)
        return moments

    def _power_above(self, moments: Sequence[float], order: int) -> float:
        """Return the sum of w^order over mass with these moments about the cut."""
        cut = self.values.workloads[-1]
        step = self.grid.step
        return sum(math.comb(order, k) * product(cut ** (order - k) * step**k, moments[k]) for k in range(order + 1))

    def _waits(self, order: int, spared: Array) -> tuple[float, float, float]:
        """Return the sums of the offered wait's power over all and the served, and of the real wait's over the lost."""
        outcomes = self.values.outcomes
        powers = self.values.workloads**order
        tail = self._power_above(self.above, order)
        offered = (self.masses @ powers).sum() + tail
        served = ((self.masses * outcomes.served) @ powers).sum() + product(self.p_patient, tail)
        if not rule_of(self.kernel.queue).waits_in_vain:
            return offered, served, 0.0
        lost = (self.masses * (outcomes.lost * powers - spared)).sum()
        lost += self.above[0] * ((1 - self.p_patient) * powers[-1] - spared[DIFFUSE, -1])
        return offered, served, max(lost, 0.0)

    @cached_property
    def mass(self) -> float:
        """The total mass."""
        return float(self.masses.sum() + self.above[0])

    @cached_property
    def totals(self) -> Totals:
        """The sums behind the scalar measures."""
        served, lost, work, useful = ((self.masses * outcome).sum() for outcome in self.values.outcomes)
        offered, wait_served, wait_lost = self._waits(1, self.values.spared)
        served_above = self.above[0] * self.p_patient
        work_above = served_above * self.kernel.queue.service.mean
        return Totals(
            free=self.before[0] if self.grid.first == 0 else 0.0,
            lost=lost + self.above[0] * (1 - self.p_patient),
            served=served + served_above,
            offered=offered,
            wait_served=wait_served,
            wait_lost=wait_lost,
            work=self.grid.step * work + work_above,
            useful=self.grid.step * useful + work_above,
        )

    @cached_property
    def time_average(self) -> tuple[Array, list[float]]:
        """The time-average mass of the workload in each cell below the cut, and its moments above.

        The workload falls through a level at rate 1, so its density there is the rate of the
        arrivals that lift it past that level. This is Baccelli et al. (3.13).
        """
        rate = self.grid.step * self.kernel.queue.arrival_rate
        lifted_from = self.kernel.by_kind(self.before - self.after).sum(axis=0)[: self.grid.cut]
        gains = {k: self._overshoots[k] + _moment_of_sum(self.above, self._added, k, terms=k) for k in _ORDERS}
        return rate * np.maximum(np.cumsum(lifted_from), 0), [rate * gain / k for k, gain in gains.items()]

    @cached_property
    def moments(self) -> WaitMoments:
        """The further sums behind the laws of the waits."""
        step = self.grid.step
        cells, above = self.time_average
        middles = self.values.workloads[:-1] + step / 2
        virtual = cells @ middles + self._power_above(above, 1)
        virtual2 = cells @ (middles**2 + step**2 / 12) + self._power_above(above, 2)
        return WaitMoments(*self._waits(2, self.values.spared_squares), float(virtual), float(virtual2))
