"""Queues whose laws have a few values that share no lattice, such as 1, pi and sqrt 2.

The workload then lives on a countable set, and any lattice converges only slowly. If that set is
finite, its chain is solved. Otherwise the stationary law is proportional to the mean visits in one
excursion from a recurrent workload, which is followed arrival by arrival until the mass left is negligible.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.markov import long_run_from_first
from impatient.discretize.lattice.kernel.grid import common_unit, is_atomic, moving_laws
from impatient.model import Empirical, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.laws.expectation import squared_deficit
from impatient.model.measures import Totals, WaitMoments, distance, measures, scales
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of
from impatient.model.result import accuracy_of, make_result
from impatient.model.waits import Tail, WaitLaws, make_wait_laws, time_average_law, waited_tail

_METHOD = "exact chain on the reachable workloads"
MAX_STATES = 2000
MAX_VISITS = 4_000_000
MAX_ARRIVALS = 20_000


class _Arrivals(NamedTuple):
    """The outcomes for an arrival at each workload; arrays of shape (workloads, outcomes)."""

    left: Array
    probability: Array
    served: Array


def has_few_values(queue: Queue) -> bool:
    """Return whether this module may solve the queue, and a coarse lattice cannot."""
    atoms = [law.atoms[0] for law in moving_laws(queue)]
    if queue.servers > 1 or not is_atomic(queue) or np.prod([max(len(values), 1) for values in atoms]) > 64:
        return False
    return common_unit(np.concatenate(atoms), min(queue.service.mean, queue.arrival.mean) / 200) is None


def _arrive(queue: Queue, w: Array) -> _Arrivals:
    rule, (services, shares) = rule_of(queue), queue.service.atoms
    ends = w[:, None] + services
    needed = ends if rule.covers_service else w[:, None]
    served = queue.stays(needed) * shares
    if rule.cuts_service is False:
        left, lost = w[:, None], (queue.leaves(needed) * shares).sum(axis=1, keepdims=True)
    else:
        limits, weights = queue.patience_law.atoms
        left = np.maximum(w[:, None], limits)
        lost = weights * queue.service.sf(limits * (1 + (1e-11 if queue.ties == "stay" else -1e-11)) - w[:, None])
    return _Arrivals(
        np.hstack([ends, left]), np.hstack([served, lost]), np.arange(len(services) + lost.shape[1]) < len(services)
    )


def _excursion(queue: Queue, anchor: float, remainder: float) -> list[tuple[Array, Array]]:
    """Return the workloads that each arrival may find until one finds `anchor` again, with their probabilities."""
    (gaps, shares), slack = queue.arrival.atoms, 1e-10 * queue.service.mean
    visits, count = [(np.array([anchor]), np.ones(1))], 0
    while visits[-1][1].sum() > remainder:
        w, masses = visits[-1]
        arrivals = _arrive(queue, w)
        w, masses = (
            np.subtract.outer(arrivals.left, gaps).ravel(),
            np.multiply.outer(masses[:, None] * arrivals.probability, shares).ravel(),
        )
        count, w = count + len(w), w * (w > slack)
        keep = np.flatnonzero((np.abs(w - anchor) > slack) & (masses > 1e-7 * remainder))
        keep = keep[np.argsort(w[keep])]
        starts = np.flatnonzero(np.diff(w[keep], prepend=-np.inf) > slack)
        visits.append((w[keep][starts], np.add.reduceat(masses[keep], starts) if keep.size else masses[:0]))
        hopeless = len(visits) == 1000 and visits[-1][1].sum() > 0.3
        if count > MAX_VISITS or len(visits) > MAX_ARRIVALS or hopeless:
            raise OutOfReachError("busy periods are too long or too varied to follow one arrival at a time")
    return visits


def _any_excursion(queue: Queue, remainder: float) -> list[tuple[Array, Array]]:
    """Follow excursions from empty or, failing that, from just after a service that was cut short."""
    cuts = queue.patience_law.atoms[0][::-1] - queue.arrival.atoms[0][0] if rule_of(queue).cuts_service else np.empty(0)
    anchors: list[float] = [0.0, *cuts[cuts > 0][:3].tolist()]
    for anchor in anchors[:-1]:
        with suppress(OutOfReachError):
            return _excursion(queue, anchor, remainder)
    return _excursion(queue, anchors[-1], remainder)


def _closure(queue: Queue) -> Array | None:
    """Return the workloads that can be reached from empty, in order, if they are few."""
    gaps, slack = queue.arrival.atoms[0], 1e-10 * queue.service.mean
    known = fresh = np.zeros(1)
    for _ in range(MAX_STATES):
        arrivals = _arrive(queue, fresh)
        found = np.unique(np.maximum(np.subtract.outer(arrivals.left[arrivals.probability > 0], gaps), 0))
        found = found[np.diff(found, prepend=-np.inf) > slack]
        fresh = found[np.searchsorted(known, found - slack) == np.searchsorted(known, found + slack)]
        known = np.union1d(known, fresh)
        if not fresh.size or len(known) > MAX_STATES:
            break
    return None if fresh.size else known


def _finite_law(queue: Queue, w: Array) -> Array:
    (gaps, shares), arrivals = queue.arrival.atoms, _arrive(queue, w)
    weights = np.multiply.outer(arrivals.probability, shares)
    targets = np.searchsorted(w, np.subtract.outer(arrivals.left, gaps)[weights > 0] - 1e-10 * queue.service.mean)
    matrix = sparse.csr_array((weights[weights > 0], (np.nonzero(weights)[0], targets)), shape=(len(w),) * 2)
    return long_run_from_first(MarkovChain(matrix))


class _Steady:
    def __init__(self, queue: Queue, visits: list[tuple[Array, Array]]) -> None:
        self.queue = queue
        self.w, masses = (np.concatenate(part) for part in zip(*visits))
        self.masses, self.arrivals = masses / masses.sum(), _arrive(queue, self.w)
        self.flows = self.masses[:, None] * self.arrivals.probability
        self.served, self.lost = self.flows @ self.arrivals.served, self.flows @ ~self.arrivals.served
        work = (self.flows * (self.arrivals.left - self.w[:, None])).sum(axis=0)
        waits = self._waits(1, queue.patience_law.deficit(self.w))
        self.totals = Totals(
            self.masses[self.w == 0].sum(),
            self.lost.sum(),
            self.served.sum(),
            *waits,
            work.sum(),
            work @ self.arrivals.served,
        )

    def _waits(self, order: int, spared: Array) -> tuple[float, float, float]:
        powers = self.w**order
        lost = (self.lost @ powers - self.masses @ spared) * rule_of(self.queue).waits_in_vain
        return self.masses @ powers, self.served @ powers, lost

    def _tail(self, masses: Array) -> Tail:
        if not masses.any():
            return np.zeros_like
        law, total = Empirical(self.w, masses), masses.sum()
        return lambda x: total * law.sf(x)

    def laws(self, error: float) -> WaitLaws:
        found, left = (Empirical(self.w, self.masses), Empirical(self.arrivals.left.ravel(), self.flows.ravel()))
        virtual = time_average_law(found, left, self.queue.arrival_rate, error)
        served, lost = self._tail(self.served), self._tail(self.lost)
        moments = WaitMoments(*self._waits(2, squared_deficit(self.queue.patience_law, self.w)), 0.0, 0.0)
        tails = [found.sf, served, waited_tail(self.queue, lost, found.sf), virtual.sf]
        return make_wait_laws(self.totals, moments, tails, [error] * 4)._replace(virtual=virtual)


def solve_excursions(queue: Queue, tol: float) -> Result:
    """Return the steady state. The error is the change from stopping when 1,000 times more mass is left."""
    if (workloads := _closure(queue)) is not None:
        steady = _Steady(queue, [(workloads, _finite_law(queue, workloads))])
        values = measures(steady.totals, queue)
        errors = {name: 1e-11 * size for name, size in scales(values, queue).items()}
        return make_result(queue, values, errors, _METHOD, partial(steady.laws, 1e-11), states=len(workloads))
    remainder = min(tol, 1e-6) * 1e-6
    visits = _any_excursion(queue, remainder)
    steady = _Steady(queue, visits)
    values = measures(steady.totals, queue)
    rough = _Steady(queue, [visit for visit in visits if visit[1].sum() > 1e3 * remainder])
    errors = {
        name: gap + 1e-10 * (values[name] or 0.0)
        for name, gap in distance(values, measures(rough.totals, queue)).items()
    }
    result = make_result(queue, values, errors, _METHOD, partial(steady.laws, 1e3 * remainder))
    rare_loss = steady.totals.lost < 1e6 * remainder and queue.patience_law.p_infinite < 1 and len(visits) > 2
    if rare_loss or accuracy_of(result).tol > max(tol, 2e-10):
        raise OutOfReachError("the loss is too rare to be found by following busy periods")
    return result
