"""What arrivals do at given workloads, and the averages over a law on finitely many of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.model import Empirical, Queue
from impatient.model.laws.expectation import squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of
from impatient.model.waits import Tail, WaitLaws, make_wait_laws, time_average_law, waited_tail


class Transitions(NamedTuple):
    """The outcomes for an arrival at each workload."""

    left: Array  # the workload just after it, shape (workloads, outcomes)
    probability: Array
    is_served: Array  # shape (outcomes,)


class Visits(NamedTuple):
    """Workloads that arrivals find, and how often."""

    workloads: Array
    masses: Array


def transitions(queue: Queue, workloads: Array) -> Transitions:
    """Return one outcome for each service that may finish, and then those of a lost customer."""
    rule = rule_of(queue)
    services, shares = queue.service.atoms
    w = workloads[:, None]
    needed = w + rule.service_covered(services)
    served = queue.stays(needed) * shares
    if rule.cuts_service:
        patience, weights = queue.patience_law.atoms
        deadlines = patience * (1 + TIE if queue.ties == "stay" else 1 - TIE)
        left = np.maximum(w, patience)
        lost = weights * queue.service.sf(deadlines - w)
    else:
        left = w
        lost = (queue.leaves(needed) * shares).sum(axis=1, keepdims=True)
    is_served = np.arange(len(services) + lost.shape[1]) < len(services)
    return Transitions(np.hstack([w + services, left]), np.hstack([served, lost]), is_served)


class AtomicSteadyState:
    """The steady state in which arrivals find workloads in proportion to some visits."""

    def __init__(self, queue: Queue, visits: Sequence[Visits]) -> None:
        self._queue = queue
        self._workloads = np.concatenate([visit.workloads for visit in visits])
        masses = np.concatenate([visit.masses for visit in visits])
        self._masses = masses / masses.sum()
        self._left, probability, is_served = transitions(queue, self._workloads)
        self._flows = self._masses[:, None] * probability
        self._served = self._flows[:, is_served].sum(axis=1)
        self._lost = self._flows[:, ~is_served].sum(axis=1)
        work = (self._flows * (self._left - self._workloads[:, None])).sum(axis=0)
        offered, wait_served, wait_lost = self._waits(1, queue.patience_law.deficit(self._workloads))
        self.totals = Totals(
            free=self._masses[self._workloads == 0].sum(),
            lost=self._lost.sum(),
            served=self._served.sum(),
            offered=offered,
            wait_served=wait_served,
            wait_lost=wait_lost,
            work=work.sum(),
            useful=work[is_served].sum(),
        )

    def _waits(self, order: int, spared: Array) -> tuple[float, float, float]:
        powers = self._workloads**order
        lost = self._lost @ powers - self._masses @ spared if rule_of(self._queue).waits_in_vain else 0.0
        return self._masses @ powers, self._served @ powers, lost

    def _tail(self, masses: Array) -> Tail:
        if not masses.any():
            return np.zeros_like
        law = Empirical(self._workloads, masses)
        total = masses.sum()
        return lambda x: total * law.sf(x)

    def laws(self, error: float) -> WaitLaws:
        """Return the laws of the waits."""
        queue = self._queue
        found = Empirical(self._workloads, self._masses)
        left = Empirical(self._left.ravel(), self._flows.ravel())
        virtual = time_average_law(found, left, queue.arrival_rate, error)
        moments = WaitMoments(*self._waits(2, squared_deficit(queue.patience_law, self._workloads)), 0.0, 0.0)
        waited = waited_tail(queue, self._tail(self._lost), found.sf)
        tails = [found.sf, self._tail(self._served), waited, virtual.sf]
        return make_wait_laws(self.totals, moments, tails, [error] * len(tails))._replace(virtual=virtual)
