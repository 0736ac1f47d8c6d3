"""The watch for a class whose backlog grows for ever.

A class with no patience may starve behind impatient ones, though its own load is small. What those leave of the servers
has no formula, so the sample paths must show it. A backlog that is only slow to settle grows as the root of time, and
differently on each path. One that grows for ever does so in proportion to time, and alike on all.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.arrivals import has_few_bursts
from impatient.approximations.simulation.events.sample_path import SamplePath
from impatient.approximations.simulation.events.table import Discipline, joined
from impatient.model.errors import OutOfReachError, UnstableQueueError
from impatient.model.numerics.floats import Array
from impatient.model.queue import may_waste_work, pooled_classes
from impatient.model.retries import retries_endlessly
from impatient.model.steady_state import passed_over_error

# The most who may wait or be due to return on one path: about 300 MB in all.
MAX_BACKLOG = 100_000
# The growth while the time doubled must be this many times its spread over the paths. At a load of exactly 1 it is 0.4.
_PLAIN_GROWTH = 2.0
# Its rate must be this share of that in the doubling before. Growth as the root of time gives 0.7.
_STEADY_RATE = 0.85
# Smaller backlogs cost nothing, and are given time to settle.
_LEAST_BACKLOG = 200
# Any queue fills at a steady rate at first. It is given this many of its longest mean service or delay.
_FILLING_MEANS = 10
# A line also grows steadily until its waits outlast the finite patience of all but this share of its customers.
_STILL_PATIENT = 0.01


class _Census(NamedTuple):
    """The backlogs after some first attempts, shape (classes, paths)."""

    customers: int
    waiting: Array
    returning: Array


def _grows_steadily(customers: list[int], backlogs: list[Array]) -> bool:
    """Return whether three counts of a backlog on each path show that it grows for ever."""
    growth = np.diff(backlogs, axis=0)
    earlier_rate, rate = growth.mean(axis=1) / np.diff(customers)
    is_plain = growth[-1].mean() > _PLAIN_GROWTH * growth[-1].std()
    return bool(is_plain and rate >= _STEADY_RATE * earlier_rate > 0 and backlogs[-1].mean() >= _LEAST_BACKLOG)


class BacklogWatch:
    """Counts of the backlogs, taken each time that the length of the run has doubled."""

    def __init__(self, discipline: Discipline) -> None:
        self._discipline = discipline
        self._customers = 0
        self._history: list[_Census] = []

    def _census(self, paths: list[SamplePath]) -> _Census:
        classes = len(self._discipline.classes)
        waiting = np.zeros((classes, len(paths)))
        returning = np.zeros((classes, len(paths)))
        for group, path in enumerate(paths):
            table = path.carried
            waits = (table.reached == math.inf) & (table.line_exits(self._discipline) > 0)
            waiting[:, group] = np.bincount(table.kinds[waits], minlength=classes)[:classes]
            returning[:, group] = path.orbit.counts() if path.orbit else 0
        return _Census(self._customers, waiting, returning)

    def _who(self, kind: int) -> str:
        name = list(self._discipline.classes)[kind]
        return f"class {name!r}" if name else "the queue"

    def _may_be_unstable(self, paths: int) -> bool:
        """Return whether the servers can be overloaded, and the run is long enough to tell."""
        queue = self._discipline.queue
        classes = self._discipline.classes.values()
        if queue.load < 1 and not may_waste_work(queue):
            return False
        slowest = max(each.service.mean for each in classes) + (queue.retry_delay.mean if queue.retry_delay else 0)
        has_filled = self._customers * queue.arrival.mean >= _FILLING_MEANS * slowest
        return has_filled and not has_few_bursts(queue.arrival, self._customers * paths)

    def _sheds_no_more(self, kind: int, paths: list[SamplePath]) -> bool:
        """Return whether a class's line has no bound, and longer waits would make no more of its customers leave."""
        discipline = self._discipline
        queue = discipline.queue
        if queue.room is not None or discipline.rule.works_in_vain:
            return queue.room is None and not discipline.buries_work
        if not list(discipline.classes.values())[kind].patience_law.p_infinite:
            return False
        names = queue.classes.lines[discipline.line_of[kind]] if queue.classes else None
        patience = pooled_classes(queue, names).patience_law
        carried = joined([path.carried for path in paths])
        # In a backlog that grows steadily, the oldest has waited twice as long as the average.
        longest_wait = -2 * carried.times[(carried.kinds == kind) & (carried.patience == math.inf)].mean()
        return bool(patience.sf(longest_wait) - patience.p_infinite <= _STILL_PATIENT)

    def _refuse_growth(self, paths: list[SamplePath]) -> None:
        customers, waiting, returning = map(list, zip(*self._history[-3:]))
        classes = len(self._discipline.classes)
        # A class that starves takes all later ones with it, so the first is named.
        for kind in np.argsort(self._discipline.line_of[:classes], kind="stable").tolist():
            if _grows_steadily(customers, [each[kind] for each in waiting]) and self._sheds_no_more(kind, paths):
                if self._discipline.queue.classes is None and self._discipline.newest_above is not None:
                    raise passed_over_error(self._discipline.queue)
                raise UnstableQueueError(
                    f"the queue is unstable: {self._who(kind)} starves. It gets too little of the servers, and its "
                    f"line had grown steadily to {waiting[-1][kind].mean():,.0f} after {customers[-1]:,} simulated "
                    "arrivals; add servers, or give it an earlier priority or a finite patience"
                )
            is_endless = retries_endlessly(self._discipline.queue)
            if is_endless and _grows_steadily(customers, [each[kind] for each in returning]):
                raise UnstableQueueError(
                    f"the queue is unstable: everybody returns until served, and the backlog of {self._who(kind)} "
                    f"had grown steadily to {returning[-1][kind].mean():,.0f} after {customers[-1]:,} simulated "
                    "arrivals; add servers, or set max_attempts or a retry_probability below 1"
                )

    def look(self, paths: list[SamplePath], customers: int) -> None:
        """Refuse a backlog that grows for ever or is too large, now that the paths have had some more customers."""
        self._customers += customers
        census = self._census(paths)
        if self._customers >= 2 * (self._history[-1].customers if self._history else 1):
            self._history.append(census)
            if len(self._history) >= 3 and self._may_be_unstable(len(paths)):
                self._refuse_growth(paths)
        backlogs = census.waiting + census.returning
        if backlogs.sum(axis=0).mean() > MAX_BACKLOG:
            raise OutOfReachError(
                f"the backlog of {self._who(int(backlogs.sum(axis=1).argmax()))} passed the limit of {MAX_BACKLOG:,} "
                "for a simulation, and may grow for ever"
            )
