"""The hours worked off duty, for services that are not exponential. `day_shortfall` checks the exponential ones."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from stated_errors import at_most

import impatient as ip


@pytest.mark.parametrize(
    "options",
    [
        {"service": "lognormal(mean=1s, sigma=0.8)", "patience": "det(2min)"},
        {"service": "erlang(k=2, mean=1s)", "patience": "exp(mean=1min)", "start": "periodic"},
        {"service": "mixture(laws=[det(0), exp(mean=2s)], probabilities=[0.5, 0.5])", "patience": "exp(mean=3min)"},
        {"patience": "exp(mean=3min)", "volume_cv": 0.3},
        {"patience": "exp(mean=3min)", "room": 2},
    ],
)
def test_all_work_is_done_on_duty_or_off(options):
    forecast = {"calls": [10, 14, 0, 6], "aht": [150] * 4, "agents": [7, 6, 3, 4]}
    totals = ip.staff_forecast(forecast, interval=300, carry_over=True, tol=1e-3, **options).totals
    brought = totals["calls"] * (1 - totals["loss_probability"]) * 150 / 3600
    on_duty = totals["utilization"] * totals["agent_hours"]
    assert totals["overtime_hours"] == approx(brought - on_duty, abs=5e-4)
    assert totals["overtime_hours_error"] < 0.01 * totals["overtime_hours"]


def test_those_who_leave_work_at_the_speed_of_the_later_rows():
    # Nobody waits for one of 30 servers, and all leave after the first row. Time is counted in mean services.
    forecast = {"calls": [6, 0, 0], "aht": [200, 600, 100], "agents": [30, 0, 0]}
    plan = ip.staff_forecast(
        forecast, interval=300, carry_over=True, service="erlang(k=3, mean=1s)", patience="det(1s)"
    )
    survival = stats.gamma(3, scale=1 / 3).sf

    def busy(later):
        return 4 * integrate.quad(survival, later, later + 1.5)[0]

    seconds = 600 * integrate.quad(busy, 0, 0.5)[0] + 100 * integrate.quad(busy, 0.5, np.inf)[0]
    allowed = at_most(plan.totals["overtime_hours_error"], 0.01 * seconds / 3600)
    assert plan.totals["overtime_hours"] == approx(seconds / 3600, abs=allowed)


def test_a_closing_leaves_the_work_of_the_steady_state():
    # The mean work in M/G/1 is the mean wait of Pollaczek and Khinchine.
    forecast = {"calls": [0.2], "aht": [100], "agents": [1]}
    totals = ip.staff_forecast(
        forecast, interval=100, tol=1e-3, carry_over=True, service="erlang(k=2, mean=1s)", start="steady"
    ).totals
    hours = 0.2 * 100 * 1.5 / 2 / 0.8 / 3600
    assert totals["overtime_hours"] == approx(hours, abs=at_most(totals["overtime_hours_error"], 0.01 * hours))
