"""Each attempt's fate against a naive simulation of the same customers, whose whole-number times often tie."""

import math
from dataclasses import replace
from itertools import tee

import numpy as np
import pytest
from event_oracles import Ticks, Visit

import impatient as ip
from impatient.approximations.simulation.events.draws import AttemptDraws
from impatient.approximations.simulation.events.sample_path import SamplePath
from impatient.approximations.simulation.events.table import Discipline
from impatient.approximations.simulation.events.tally import outcomes

CLASSES = {
    "late": {"share": 0.3, "priority": 3, "service": ip.Empirical([1, 2, 6]), "patience": ip.Empirical([3, 12, 20])},
    "first": {"share": 0.3, "priority": 1, "service": ip.Empirical([1, 3]), "patience": ip.Empirical([0, 2, 3, 5])},
    "brief": {"share": 0.2, "priority": 2, "service": "det(2)", "patience": ip.Empirical([1, 2, 4])},
    "patient": {"share": 0.2, "priority": 2, "service": ip.Empirical([2, 4]), "patience": None},
}
QUEUE = ip.Queue(ip.Empirical([0, 1, 2]), servers=2, classes=CLASSES)
RETRIES = {"retry_probability": 0.6, "retry_delay": ip.Empirical([1, 2, 5]), "max_attempts": 3}
# Short tables, so that much is carried from one to the next.
TABLES = [1, 2, 3, 5, 8, 40] * 8


class Recorded(AttemptDraws):
    def __init__(self, discipline):
        super().__init__(discipline, np.random.default_rng(1))
        self.retries, self.same_retries = zip(*map(tee, self.retries))
        self.firsts, self.clock = [], 0

    def first_attempts(self, gaps, is_measured):
        table = super().first_attempts(gaps, is_measured)
        for time, kind, *rest in zip(table.times, table.kinds, table.services, table.patience, table.delays):
            if kind < len(CLASSES):
                self.firsts.append(Visit(round(self.clock + time), int(kind), *rest))
        self.clock += gaps.sum()
        return table


def simulated(queue):
    """Return the draws, and the time, class and outcome of each attempt that is finished."""
    discipline = Discipline(queue)
    draws = Recorded(discipline)
    path = SamplePath(discipline, draws)
    rng = np.random.default_rng(2)
    found = []
    for size in TABLES:
        start = draws.clock
        segment = path.advance(queue.arrival.sample(size, rng), is_measured=True)
        rows = np.flatnonzero(segment.is_finished & (segment.table.kinds < len(CLASSES)))
        table, each = segment.table.rows(rows), outcomes(discipline, segment, rows)
        columns = (each.served, each.waited, each.work, each.blocked, each.returns, each.offered)
        found += zip(start + table.times, table.kinds, table.numbers, *columns)
    return draws, found


@pytest.mark.parametrize("options", [{}, {"room": 3}, RETRIES, {"room": 2, **RETRIES}, {"room": 0, **RETRIES}])
@pytest.mark.parametrize("ties", ["stay", "leave"])
@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission", "unaware"])
def test_every_fate_is_that_of_a_naive_simulation(rule, ties, options):
    assert_same_fates(QUEUE.replace(rule=rule, ties=ties, servers=3 if rule == "unaware" else 2, **options))


@pytest.mark.parametrize(
    "options",
    [
        {"order": "lifo"},
        {"lifo_above": 3},
        {"order": "lifo", "room": 4, **RETRIES},
        {"lifo_above": 2, "room": 5},
        {"retry_backoff": 3, "max_retry_delay": 9, **RETRIES},
        {"retry_budget": 0.125, "room": 3, **RETRIES},
    ],
)
@pytest.mark.parametrize("rule", ["wait", "sojourn", "unaware"])
def test_so_it_is_under_other_orders_and_retry_policies(rule, options):
    assert_same_fates(QUEUE.replace(rule=rule, servers=3 if rule == "unaware" else 2, **options))


def assert_same_fates(queue):
    draws, found = simulated(queue)
    expected = [
        (v.time, v.kind, v.number, v.served, min(v.start, v.left) - v.time, v.work, v.blocked, v.returns)
        for v in Ticks(queue, draws.same_retries).run(draws.firsts)
    ]
    found = [row[:-1] for row in found]
    # Those who come near the end are not finished, and a line that is seldom reached holds some more.
    assert len(found) > 0.7 * len(expected)
    for row in found:
        assert row in expected
        expected.remove(row)
    assert 0.1 < np.mean([row[3] for row in found]) < 0.9


@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission"])
def test_the_offered_wait_is_that_of_a_customer_who_never_gives_up(rule):
    queue = QUEUE.replace(rule=rule)
    draws, found = simulated(queue)
    firsts = draws.firsts[:150]
    times = [visit.time for visit in firsts]
    lost = [row for row in found if not row[3] and row[0] < times[70] and times.count(row[0]) == 1]
    assert len({row[1] for row in lost}) > 1
    for time, *_, offered in lost:
        # Under admission even their presence would put others off, unless they bring no work.
        stays = {"patience": math.inf} | ({"service": 0} if rule == "admission" else {})
        visits = Ticks(queue, ()).run(replace(visit, **stays if visit.time == time else {}) for visit in firsts)
        assert offered == visits[times.index(time)].start - time
