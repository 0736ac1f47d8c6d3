"""Fractions of agents, against every whole staffing that they may be rounded to."""

import math

import numpy as np
import pytest
from day_oracles import exact_day, exact_overtime, solved_by_ages, solved_day, whole_staffings
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from stated_errors import day_allowance, day_error

import impatient as ip

FLAT = {"interval": 1800, "calls": [20] * 3, "aht": [180] * 3, "theta": 1 / 1800, "start": "empty"}
SHORT = {"interval": 200, "calls": [6, 9, 0, 4], "aht": [100, 120, 90, 100], "theta": 1 / 100, "start": "empty"}
LINEAR = ("loss_probability", "p_no_wait", "mean_wait", "mean_queue_length")


@pytest.mark.parametrize("solver", [solved_day, solved_by_ages])
@pytest.mark.parametrize(
    ("agents", "start"), [([2.3, 4.8, 0.5, 2], "empty"), ([0.4, 3.4, 1, 0.9], "steady"), ([3, 0.7, 2.2, 3], "periodic")]
)
def test_against_every_rounding(solver, agents, start):
    day = SHORT | {"start": start}
    plan = solver(day | {"agents": agents}, tol=1e-3)
    chances, days = zip(*((chance, day | {"agents": whole}) for chance, whole in whole_staffings(agents)))
    exact = list(map(exact_day, days))
    # A day that repeats is rounded afresh each time, but this one has all but forgotten the last by its second row.
    slack = 0.02 if start == "periodic" else 0.0
    for number, row in enumerate(plan):
        for name in LINEAR if row["calls"] else ():
            mean = np.dot(chances, [rows[number][name] for rows in exact])
            assert row[name] == approx(mean, abs=day_error(plan, row, name, 1e-3), rel=slack)
    overtime = np.dot(chances, list(map(exact_overtime, days)))
    allowed = day_error(plan, plan.totals, "overtime_hours", 1e-3)
    assert plan.totals["overtime_hours"] == approx(overtime, abs=allowed, rel=slack)


def test_a_hundredth_of_an_agent_changes_the_next_row_little():
    whole, less = (solved_day(FLAT | {"agents": [first, 3, 3]})[1]["mean_wait"] for first in (2, 1.99))
    one = exact_day(FLAT | {"agents": [1, 3, 3]})[1]["mean_wait"]
    assert less == approx(0.99 * whole + 0.01 * one, abs=1e-3)
    assert (whole, less) == approx((69.98, 70.48), abs=0.01)


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from([1, 1.5, 2, 2.25, 3]), min_size=4, max_size=4),
    st.integers(0, 3),
    st.sampled_from(["empty", "steady", "periodic"]),
)
def test_every_measure_is_continuous_in_every_row(agents, moved, start):
    step = 1e-6 * np.eye(4)[moved]
    below, above = (
        solved_day(SHORT | {"agents": agents + side * step, "start": start}, within="30s", kind="served")
        for side in (-1, 1)
    )
    for low, high in zip([*below, below.totals], [*above, above.totals]):
        for name in (name for name in low if low.get(f"{name}_error") is not None):
            assert low[name] == approx(high[name], abs=day_error(below, low, name), rel=1e-4)


@pytest.mark.parametrize("start", ["steady", "periodic"])
@pytest.mark.parametrize("patience", ["exp(mean=1min)", "det(1min)"])
@pytest.mark.parametrize("agents", [0.5, 3.25])
def test_equal_agents_lie_between_two_steady_states(start, patience, agents):
    forecast = {"calls": [9, 9], "aht": [100, 100], "agents": [agents] * 2}
    rows = ip.staff_forecast(forecast, interval=300, patience=patience, carry_over=True, start=start, tol=1e-3)
    low, high = (
        ip.solve(ip.Queue("poisson(rate=0.03/s)", "exp(mean=100s)", patience, servers)).loss_probability
        if servers
        else 1
        for servers in (math.floor(agents), math.ceil(agents))
    )
    for row in rows:
        allowed = day_error(rows, row, "loss_probability", 1e-3)
        assert row["loss_probability"] == approx(low + agents % 1 * (high - low), abs=allowed)


@pytest.mark.parametrize("start", ["empty", "periodic"])
def test_against_simulation(start):
    forecast = {"calls": SHORT["calls"], "aht": SHORT["aht"], "agents": [2.3, 4.8, 0.5, 2.6]}
    laws = {"service": "erlang(k=2, mean=1s)", "patience": "det(120s)", "within": "30s"}
    rows = ip.staff_forecast(forecast, interval=200, carry_over=True, start=start, tol=3e-3, simulate=8000, **laws)
    for row in (row for row in rows if row["calls"]):
        for name in ("loss_probability", "p_no_wait", "mean_wait", "service_level"):
            assert row[name] == approx(row[f"simulated_{name}"], abs=day_allowance(rows, row, name, 3e-3))
