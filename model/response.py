"""The law of the response time: the wait plus the service, of those who are served in full.

If the patience covers only the wait, the service is independent of the wait of the served, and the two are added.
Otherwise let V be the offered wait plus the service, with the tail T. A customer is served in full if the patience g
covers V, so the share who are served after more than t is

    P(t < V <= g) = T(t) P(g > t) - E[T(g); g > t].
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from impatient.model.laws.base import Law
from impatient.model.laws.expectation import law_edges
from impatient.model.laws.sums import SumTail
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import TINY, Array, product
from impatient.model.numerics.monotone import first_below_in, tail_sums
from impatient.model.numerics.quadrature import clenshaw_curtis_pair
from impatient.model.numerics.tabulation import PolynomialTable
from impatient.model.quantities import TIE
from impatient.model.queue import Queue
from impatient.model.waits import Tail, WaitLaw

# A table of a tail may add this share of its error, or the second figure: its ends are moved by ties.
_TABLE_SHARE = 0.3
_LEAST_TABLE_ERROR = 1e-10
# The first panels of a wait's table end where these shares of those who wait are left.
_LEVELS = np.array([0.999, 0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-11])
# Each panel of an integral against the patience costs 17 sums.
_PANEL_BUDGET = 100
# A time this share below another does not tie with it.
_JUST_BELOW = 4 * TIE


@dataclass(frozen=True)
class ResponseLaw(WaitLaw):
    """A law whose tail is costly, so that its quantiles are sought with few values of it."""

    def _first_below(self, levels: Array) -> Array:
        start = self.mean if 0 < self.mean < math.inf else 1.0
        return np.array([first_below_in(self.tail, level, start) for level in levels.tolist()])


def _table_error(wait: WaitLaw) -> float:
    return max(_TABLE_SHARE * wait.error, _LEAST_TABLE_ERROR)


def _plus_service(wait: WaitLaw, service: Law) -> SumTail:
    ends = wait.reach(np.maximum(wait.tail(0) * _LEVELS, _LEAST_TABLE_ERROR * _LEVELS[-1]))
    edges = np.union1d(0.0, ends[ends < math.inf])
    return SumTail(wait.tail, edges if len(edges) > 1 else np.array([0.0, service.mean]), service, _table_error(wait))


def wait_plus_service(wait: WaitLaw, service: Law) -> WaitLaw:
    """Return the law of a wait plus an independent service."""
    total = _plus_service(wait, service)
    return ResponseLaw(total, wait.mean + service.mean, wait.var + service.var, wait.error + total.error)


class _CoveredTail:
    """The function P(t < V <= g), with the error of its quadrature, and E[V^2; V <= g] for the finite g."""

    def __init__(self, queue: Queue, total: SumTail, atol: float) -> None:
        self._patience = queue.patience_law
        values, masses = self._patience.atoms
        # A sum with atoms has jumps, which a table would chase in vain.
        is_smooth = self._patience.parts and not queue.service.atoms[0].size
        self._total: Tail = PolynomialTable(total, total.edges, atol) if is_smooth else total
        self._limits = values if queue.ties == "stay" else values * (1 - _JUST_BELOW)
        self._beyond_limits = masses * total(self._limits)
        top = total.edges[-1]
        edges = np.union1d(total.edges, law_edges(self._patience, 0.0, top))

        self._pair = clenshaw_curtis_pair(self._total, self._density_tail)
        found = subdivide(self._pair, edges, atol=atol / len(edges), pieces=2, budget=_PANEL_BUDGET)
        self._edges = found.edges
        self._above_edges = np.append(tail_sums(self._pair(found.edges[:-1], found.edges[1:])[0]), 0.0)
        self.error = float(found.error[0]) + (atol if is_smooth else 0.0)

    def _density_tail(self, x: Array) -> Array:
        return sum((weight * part.sf(x) for weight, part in self._patience.parts), np.zeros(len(x)))

    def finite_square(self) -> float:
        """Return the integral of 2 t times the function, less the part of those who never give up."""
        left = self._edges[:-1]
        right = self._edges[1:]
        never = self._patience.p_infinite
        covered = clenshaw_curtis_pair(lambda t: 2 * t * (self._patience.sf(t) - never) * self._total(t))
        cut_off = clenshaw_curtis_pair(lambda g: g**2 * self._total(g), self._density_tail)
        by_densities = covered(left, right)[0].sum() - cut_off(left, right)[0].sum()
        return float(by_densities - self._limits**2 @ self._beyond_limits)

    def __call__(self, t: Array) -> Array:
        inner = np.minimum(t, self._edges[-1])
        following = np.minimum(np.searchsorted(self._edges, inner, "right"), len(self._edges) - 1)
        too_late = np.append(tail_sums(self._beyond_limits), 0.0)[self._patience._count_atoms(t, with_ties=True)]
        if self._patience.parts:
            too_late += self._above_edges[following] + self._pair(inner, self._edges[following])[0]
        return self._total(t) * self._patience.sf(t) - too_late


def _scaled(tail: Tail, mass: float, t: Array) -> Array:
    return tail(t) / mass


def covered_response(queue: Queue, offered: WaitLaw, served: float, mean: float) -> WaitLaw:
    """Return the law if the patience covers the service, given its mean and the served share of the admitted."""
    total = _plus_service(offered, queue.service)
    covered = _CoveredTail(queue, total, _table_error(offered))
    of_the_patient = offered.var + queue.service.var + (offered.mean + queue.service.mean) ** 2
    square = (covered.finite_square() + product(queue.patience_law.p_infinite, of_the_patient)) / served
    var = max(square - mean**2, 0.0) if math.isfinite(square + mean) else math.inf
    # Both terms of the tail have the error of T.
    error = 2 * (offered.error + total.error + covered.error) / max(served, TINY)
    return ResponseLaw(partial(_scaled, covered, served), mean, var, min(error, 1.0))
