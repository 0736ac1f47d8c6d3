"""The averages under the ``unaware`` rule, from the result of the queue in which nobody gives up.

Each is the integral of an outcome against the offered wait's law, by adaptive quadrature. Above the longest finite
patience the outcomes are constant. The same integrals give the averages of one class among several, whose patience does
not change the offered wait that it finds.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.wasted.outcomes import NEGLECTED, outcome_edges, outcomes
from impatient.model import Queue, Result
from impatient.model.laws.expectation import squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import TINY, UNDERFLOW, Array, product
from impatient.model.numerics.monotone import count_above, tail_sums
from impatient.model.numerics.quadrature import clenshaw_curtis_nodes, clenshaw_curtis_pair
from impatient.model.queue import rule_of
from impatient.model.result import CLOSED_FORM
from impatient.model.waits import Tail, WaitLaws, make_wait_laws, waited_tail, with_blocked_laws

# The first panels double from this share of the time between completions, up to this multiple of it.
_DOUBLINGS = 2.0 ** np.arange(-6, 120)
# A panel may miss by this share of the whole integral, or by this share of the error of the offered wait's law.
_RTOL = 1e-12
_NOISE_SHARE = 1e-5
_PANEL_BUDGET = 4000
# A wait this share above the top has passed every atom of the patience.
_PAST_TIES = 1e-9


class CustomerIntegrals(NamedTuple):
    """What a customer adds, by their offered wait w, with times in mean services."""

    served: Any
    lost: Any
    useful: Any
    wait_served: Any
    wait_lost: Any
    offered: Any


def _integrands(queue: Queue, waits: Array) -> Array:
    served, lost, useful = outcomes(queue, waits)
    wait_lost = np.maximum(waits * lost - queue.patience_law.deficit(waits), 0)
    return np.array([served, lost, *(np.array([useful, waits * served, wait_lost, waits]) / queue.service.mean)])


def _squares(queue: Queue, waits: Array) -> Array:
    served, lost, _ = outcomes(queue, waits)
    return np.array([waits**2 * served, waits**2 * lost - squared_deficit(queue.patience_law, waits), waits**2])


class Averages:
    """The averages over those who are let in.

    Attributes
    ----------
    admitted : float
        Their share of the arrivals.
    is_relative : bool
        Whether the offered wait's tail is known to a share of itself, however thin it is.
    edges : ndarray
        The panels.
    sums, quadrature_error : ndarray
        The `CustomerIntegrals`, and their errors given that law.
    """

    def __init__(self, queue: Queue, patient: Result) -> None:
        self.queue = queue
        self.patient = patient
        self.law = patient.offered_wait
        self.admitted = 1.0 if queue.room is None else min(patient.throughput / queue.arrival_rate, 1.0)
        self.is_relative = patient.method == CLOSED_FORM

        edges = queue.service.mean / queue.servers * _DOUBLINGS
        last_wait = edges[count_above(self.law.tail(edges), UNDERFLOW)]
        self._top = min(max(queue.patience_law.reach(NEGLECTED), edges[0]), last_wait)
        self._past_top = np.array([self._top * (1 + _PAST_TIES)])
        edges = np.union1d(edges[edges < self._top], outcome_edges(queue, self._top))
        pair = clenshaw_curtis_pair(partial(_integrands, queue), self.law.tail)
        atol = TINY if self.is_relative else _NOISE_SHARE * self.law.error + TINY
        found = subdivide(pair, edges, rtol=_RTOL, atol=atol, pieces=4, budget=_PANEL_BUDGET)
        self.edges = found.edges
        self.quadrature_error = found.error
        self.sums = found.high + self._at_ends(self.law.cdf(0), self.law.tail(self._top))

    @cached_property
    def _ends(self) -> Array:
        return _integrands(self.queue, np.append(0.0, self._past_top))

    def _at_ends(self, at_once: float, beyond: float) -> Array:
        return self._ends @ [at_once, beyond]

    def variation(self) -> Array:
        """Return the variation of the integrands."""
        return np.abs(np.diff(_integrands(self.queue, np.append(self.edges, self._past_top)))).sum(axis=1)

    def changes(self, of_tails: list[Tail]) -> list[Array]:
        """Return how the integrals change with each of some changes of the tail."""
        left = self.edges[:-1]
        right = self.edges[1:]
        values = _integrands(self.queue, clenshaw_curtis_nodes(left, right).ravel()) if of_tails else self.sums
        found = []
        for change in of_tails:
            first, last = change(np.array([0.0, self._top]))
            inner, _ = clenshaw_curtis_pair(lambda nodes: values, change)(left, right)
            found.append(inner.sum(axis=1) + self._at_ends(-first, last))
        return found

    def totals(self, sums: Array) -> Totals:
        """Return the averages that some integrals give."""
        found = CustomerIntegrals(*sums)
        unit = self.queue.service.mean
        # Those who never give up also wait out what lies above the top.
        above_top = max(self.patient.mean_offered_wait - unit * found.offered, 0.0) if self.law.tail(self._top) else 0.0
        is_lost = found.lost > UNDERFLOW
        return Totals(
            free=self.patient.p_no_wait / self.admitted,
            lost=found.lost if is_lost else 0.0,
            served=found.served,
            offered=self.patient.mean_offered_wait,
            wait_served=unit * found.wait_served + product(self.queue.patience_law.p_infinite, above_top),
            wait_lost=unit * found.wait_lost if is_lost else 0.0,
            work=unit if rule_of(self.queue).works_in_vain else unit * found.useful,
            useful=unit * found.useful,
        )

    def _tail(self, name: str) -> Tail:
        """Return the share with an outcome who are offered more than each wait."""
        edges = self.edges
        pair = clenshaw_curtis_pair(lambda waits: getattr(outcomes(self.queue, waits), name), self.law.tail)
        last = getattr(CustomerIntegrals(*self._ends[:, -1]), name)
        above = np.append(tail_sums(pair(edges[:-1], edges[1:])[0]), 0) + last * self.law.tail(self._top)

        def tail(x: Array) -> Array:
            inner = np.minimum(x, self._top)
            index = np.minimum(np.searchsorted(edges, inner, "right"), len(edges) - 1)
            return np.where(x < self._top, above[index] + pair(inner, edges[index])[0], last * self.law.tail(x))

        return tail

    def _law_error(self, share: float, quadrature_error: float) -> float:
        """Return the error of the cdf among a share of the admitted. Each outcome is monotone, and at most 1."""
        of_law = self.law.error * (share if self.is_relative else 1.0)
        return min(2 * (of_law + quadrature_error) / max(share, TINY), 1.0)

    def laws(self) -> WaitLaws:
        """Return the laws of the waits."""
        pair = clenshaw_curtis_pair(partial(_squares, self.queue), self.law.tail)
        squares = pair(self.edges[:-1], self.edges[1:])[0].sum(axis=1)
        served2, lost2, offered2 = squares + self.law.tail(self._top) * _squares(self.queue, self._past_top)[:, 0]
        served2 += product(self.queue.patience_law.p_infinite, max(self.law.var + self.law.mean**2 - offered2, 0))
        totals = self.totals(self.sums)
        missed = CustomerIntegrals(*self.quadrature_error)
        errors = [0.0, self._law_error(totals.served, missed.served), self._law_error(totals.lost, missed.lost), 0.0]
        waited = waited_tail(self.queue, self._tail("lost"), self.law.tail)
        tails = [self.law.tail, self._tail("served"), waited, self.law.tail]
        laws = make_wait_laws(totals, WaitMoments(0, served2, lost2, 0, 0), tails, errors)
        laws = laws._replace(offered=self.law, virtual=self.patient.virtual_wait)
        return with_blocked_laws(laws, self.admitted * totals.lost, self.patient.blocking_probability)
