"""What happened to the measured attempts of each class: the sums of each path, and a sample for the laws."""

import math
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.estimates import GROUPS, KEPT, attempt_sums
from impatient.approximations.simulation.events.sample_path import PathSegment
from impatient.approximations.simulation.events.table import Discipline
from impatient.approximations.simulation.replications import Customers
from impatient.model.measures import Losses, Totals
from impatient.model.numerics.floats import Array


class KeptAttempts(NamedTuple):
    """Some attempts of one kind, with the path of each."""

    groups: Array
    offered: Array
    waited: Array
    work: Array
    served: Array
    blocked: Array


def all_of(parts: list[KeptAttempts]) -> KeptAttempts:
    """Return the attempts of some parts together."""
    return KeptAttempts(*map(np.concatenate, zip(*parts)))


def _without_rounding(offered: Array, discipline: Discipline) -> Array:
    """Return waits that tie with the times that users ask about, as they may where gaps have fixed values."""
    if not len(discipline.queue.arrival.atoms[0]):
        return offered
    rounded = offered.round(-math.ceil(math.log10(discipline.slack)))
    # Whoever found no free server must still have a wait.
    return np.maximum(rounded, np.minimum(offered, discipline.slack))


def outcomes(discipline: Discipline, segment: PathSegment, rows: Array) -> Customers:
    """Return what happened to some finished rows, but for the fields that only order of arrival gives."""
    table = segment.table
    rule = discipline.rule
    reached = np.minimum(table.reached.take(rows), segment.end)
    deadlines = table.deadlines.take(rows)
    patience = table.patience.take(rows)
    services = table.services.take(rows)
    offered = _without_rounding(reached - table.times.take(rows), discipline)
    served = reached <= deadlines
    work = services * (deadlines > -math.inf if rule.works_in_vain else served)
    if discipline.buries_work:
        work *= table.reached.take(rows) < math.inf
    if rule.cuts_service:
        work = np.where(served, services, np.maximum(patience - offered, 0))
    waited = rule.time_waited(offered, patience, served)
    blocked = table.blocked.take(rows)
    unused = np.zeros(0)
    return Customers(offered, unused, waited, served, work, unused, blocked, table.returns.take(rows), unused)


class ClassTally:
    """The record of a run.

    Attributes
    ----------
    sums : ndarray, shape (classes, totals, paths)
        The sums behind `Totals` and `Losses`.
    let_go : ndarray, shape (classes,)
        The attempts that no server had reached when they were let go. Their waits count as far as they had got.
    kept : list of list of KeptAttempts
        The sample of each kind.
    """

    def __init__(self, discipline: Discipline, rng: np.random.Generator) -> None:
        self._discipline = discipline
        self._rng = rng
        classes = len(discipline.classes)
        self.sums = np.zeros((classes, len(Totals._fields) + len(Losses._fields), GROUPS))
        self.let_go = np.zeros(classes, dtype=np.int64)
        self.kept: list[list[KeptAttempts]] = [[] for _ in discipline.line_of]
        # Each class has the same room in the sample, so that a rare one is kept whole.
        self._most_kept = KEPT // classes
        self._kept_shares = np.ones(len(self.kept))
        self._kept_counts = np.zeros(len(self.kept), dtype=np.int64)

    def _thinned(self, attempts: KeptAttempts, share: float) -> KeptAttempts:
        if share == 1:
            return attempts
        chosen = np.flatnonzero(self._rng.random(len(attempts.groups)) < share)
        return KeptAttempts(*(column.take(chosen) for column in attempts))

    def _keep(self, kind: int, group: int, found: Customers) -> None:
        """Add to the sample, and halve it when it is full, since a time limit may end the run at any length."""
        groups = np.full(len(found.served), group, dtype=np.int8)
        attempts = KeptAttempts(groups, found.offered, found.waited, found.work, found.served, found.blocked)
        self.kept[kind].append(self._thinned(attempts, self._kept_shares[kind]))
        self._kept_counts[kind] += len(self.kept[kind][-1].groups)
        if self._kept_counts[kind] > self._most_kept:
            self.kept[kind] = [self._thinned(all_of(self.kept[kind]), 0.5)]
            self._kept_shares[kind] /= 2
            self._kept_counts[kind] = len(self.kept[kind][0].groups)

    def add(self, group: int, segment: PathSegment) -> None:
        """Record the measured attempts that a segment of one path has finished."""
        table = segment.table
        is_counted = segment.is_finished & table.measured
        for kind in range(len(self.kept)):
            rows = np.flatnonzero(is_counted & (table.kinds == kind))
            if not rows.size:
                continue
            found = outcomes(self._discipline, segment, rows)
            self._keep(kind, group, found)
            if kind < len(self.sums):
                self.sums[kind, :, group] += attempt_sums(Customers(*(column[:, None] for column in found)))[:, 0]
                self.let_go[kind] += np.count_nonzero(table.reached.take(rows) == math.inf)
