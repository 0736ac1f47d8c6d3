"""The loop that raises a size, on a sequence whose error halves with each run."""

import itertools
import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from impatient.model.numerics import convergence, supervision
from impatient.model.numerics.convergence import Stop, converge
from impatient.model.numerics.supervision import time_limited, watched_by


def halving(size, runs):
    return 0.5**size


def last_change(runs):
    return runs[-2] - runs[-1]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(convergence, "time", clock)
    monkeypatch.setattr(supervision, "time", clock)
    return clock


@given(st.floats(1e-12, 0.4))
def test_it_stops_at_the_first_run_within_the_tolerance_and_draws_no_further_size(tol):
    sizes = itertools.count()
    runs, error, stop = converge("sizes", sizes, halving, last_change, tol)
    assert (error <= tol < 2 * error, stop, next(sizes)) == (True, Stop.TOLERANCE_MET, len(runs))


def test_the_other_stops():
    assert converge("sizes", range(3), halving, last_change, 0) == ([1, 0.5, 0.25], 0.25, Stop.NO_MORE_SIZES)
    assert converge("sizes", [0], halving, last_change, math.inf) == ([1], math.inf, Stop.NO_MORE_SIZES)
    found = converge("sizes", range(1, 9), halving, last_change, 0, earlier=[1], is_affordable=lambda size, _: size < 3)
    assert found == ([1, 0.5, 0.25], 0.25, Stop.WORK_LIMIT)


def test_only_the_last_runs_need_be_kept():
    assert converge("sizes", range(9), halving, last_change, 0.1, least_runs=3, kept_runs=2).runs == [0.125, 0.0625]


def test_the_runs_that_an_error_needs_are_made_whatever_they_cost():
    with time_limited(0):
        found = converge("sizes", range(9), halving, last_change, 0, least_runs=3, is_affordable=lambda *_: False)
    assert len(found.runs) == 3


@pytest.mark.parametrize(("outer", "inner"), [(20, None), (None, 20), (100, 20)])
def test_a_run_that_would_pass_the_time_limit_is_not_begun(clock, outer, inner):
    def doubling(size, runs):
        clock.now += 2**size
        return halving(size, runs)

    with time_limited(outer) as first, time_limited(inner) as second:
        found = converge("sizes", range(9), doubling, last_change, 0)
    assert (found.stop, clock.now, first.has_cut_work, second.has_cut_work) == (Stop.TIME_LIMIT, 15, True, True)
    assert converge("sizes", range(9), doubling, last_change, 0).stop is Stop.NO_MORE_SIZES


def test_each_run_is_reported():
    reports = []
    with watched_by(reports.append):
        converge("nodes", range(5), halving, last_change, 0.3)
    assert reports == [
        "nodes, run 1 of at most 5",
        "nodes, run 2 of at most 5",
        "nodes, run 3 of at most 5, error so far 5e-01",
    ]


def test_the_time_limit_waits_for_a_usable_error():
    with time_limited(0):
        found = converge("sizes", range(9), halving, last_change, 0, usable_error=0.1)
    assert (found.error, found.stop) == (0.0625, Stop.TIME_LIMIT)


@pytest.mark.parametrize(("factor", "runs"), [(1, 9), (5, 5)])
def test_time_is_left_for_later_work(clock, factor, runs):
    def one_second(size, runs):
        clock.now += 1
        return halving(size, runs)

    with time_limited(9.5):
        assert len(converge("sizes", range(20), one_second, last_change, 0, time_factor=factor).runs) == runs


@pytest.mark.parametrize(("name", "count"), [("sizes", 3), (None, 0)])
def test_only_named_loops_report_and_never_past_their_total(name, count):
    statuses = []
    with watched_by(statuses.append):
        converge(name, range(3), halving, last_change, 0)
    assert len(statuses) == count
