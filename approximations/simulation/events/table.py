"""Attempts as the rows of a table, and the terms on which all of them are served.

The event loop finds just one time for each attempt, that at which a server reaches it. All else follows in numpy.
"""

import math
from array import array
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import class_queues, may_take_newest, path_slack, rule_of
from impatient.model.steady_state import may_bury_work

# The clock runs on for thousands of customers, and gathers rounding in a long busy period. So times that can tie get
# this many times the usual slack. The test of decimal ties shows a change.
_WIDER_SLACK = 100


class Discipline:
    """Who joins which line, and when a server comes in time.

    Each attempt has a *kind*, which is the index of its class. The kinds after those are the probes of each line. A
    probe takes no place and no service, and only measures the virtual wait.

    Attributes
    ----------
    classes : dict
        Each class alone, by name. A queue without classes has one, whose name is empty.
    line_of : ndarray
        The line of each kind. A free server takes from the first line that is not empty.
    slack : float
        Times this near each other tie.
    newest_above : int or None
        A server takes the newest while more than this many wait; None if it never does.
    buries_work : bool
        Whether expired work may pile up for ever. The oldest of it is then let go, as ghosts are.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.newest_above = (queue.lifo_above or 0) if may_take_newest(queue) else None
        self.buries_work = may_bury_work(queue)
        # Nobody can foresee a wait that later arrivals decide. They leave as soon as they can no longer finish in time.
        self._leaves_early = self.newest_above is not None and not rule_of(queue).waits_in_vain
        self.rule = replace(rule_of(queue), waits_in_vain=True) if self._leaves_early else rule_of(queue)
        self.classes = class_queues(queue) or {"": queue}
        self.shares = np.array([each.share for each in queue.classes.values()] if queue.classes else [1.0])
        lines = queue.classes.lines if queue.classes else [[""]]
        self.line_count = len(lines)
        line_by_name = {name: line for line, names in enumerate(lines) for name in names}
        self.line_of = np.array([*map(line_by_name.get, self.classes), *range(self.line_count)])
        may_tie = any(len(law.atoms[0]) for law in (queue.arrival, queue.service, queue.patience_law))
        self.slack = path_slack(queue) * (_WIDER_SLACK if may_tie else 1)

    def times_until_lost(self, services: Array, patience: Array) -> Array:
        """Return how long after arriving each customer would leave."""
        return np.maximum(patience - services, 0) if self._leaves_early else patience

    def longest_waits(self, services: Array, patience: Array) -> Array:
        """Return the longest wait after which each customer is served in full."""
        allowance = self.slack if self.queue.ties == "stay" else -self.slack
        return patience - self.rule.service_covered(services) + allowance


class AttemptTable(NamedTuple):
    """One row for each attempt. Those who are turned away on arrival have no patience, and a deadline of -inf."""

    times: Array  # of arrival
    kinds: Array
    services: Array
    patience: Array
    deadlines: Array  # is served in full if a server comes by then
    reached: Array  # when a server came, or would have come had they stayed; inf until then
    delays: Array  # from being lost until returning; inf if there is no return left to decide
    numbers: Array  # 1 for a first attempt
    blocked: Array
    returns: Array
    measured: Array

    def rows(self, chosen: Array) -> "AttemptTable":
        """Return some rows, given their indices."""
        return AttemptTable(*(column.take(chosen) for column in self))

    def line_exits(self, discipline: Discipline) -> Array:
        """Return when each gives up their place, if no server has come by then."""
        if discipline.rule.works_in_vain and not discipline.buries_work:
            return np.where(self.deadlines > -math.inf, math.inf, self.times)
        return self.times + self.patience


def joined(tables: list[AttemptTable]) -> AttemptTable:
    """Return the rows of some tables in turn."""
    return AttemptTable(*map(np.concatenate, zip(*tables)))


class OpenTable:
    """A table while events change it. Python reads single entries of these columns faster than numpy's, and they grow.

    The flags that few rows get are kept as lists of rows.
    """

    def __init__(self, table: AttemptTable) -> None:
        self._table = table
        self.times = array("d", table.times.tobytes())
        self.kinds = array("b", table.kinds.tobytes())
        self.services = array("d", table.services.tobytes())
        self.patience = array("d", table.patience.tobytes())
        self.deadlines = array("d", table.deadlines.tobytes())
        self.reached = array("d", table.reached.tobytes())
        self.delays = array("d", table.delays.tobytes())
        self.numbers = array("i", table.numbers.tobytes())
        self.blocked: list[int] = []
        self.returns: list[int] = []

    def turn_away(self, row: int) -> None:
        """Make an attempt leave on arrival."""
        self.patience[row] = 0.0
        self.deadlines[row] = -math.inf

    def closed(self, is_measured: bool) -> AttemptTable:
        """Return the table as it now is, given whether the rows that were added are measured."""
        table = self._table
        added = len(self.times) - len(table.times)
        blocked = np.append(table.blocked, np.zeros(added, dtype=bool))
        blocked[self.blocked] = True
        returns = np.append(table.returns, np.zeros(added, dtype=bool))
        returns[self.returns] = True
        measured = np.append(table.measured, np.full(added, is_measured))
        columns = (self.times, self.kinds, self.services, self.patience, self.deadlines, self.reached, self.delays)
        return AttemptTable._make([*map(np.asarray, (*columns, self.numbers)), blocked, returns, measured])
