"""The staffing of a day with the queue carried over."""

from unittest import mock

import numpy as np
import pytest
from day_oracles import exact_day, exact_overtime
from pytest import approx

import impatient as ip
from impatient.discretize.day.run import DayRun
from impatient.planning.forecasts import periods


def plan_of(calls, aht, interval, **options):
    forecast = {"calls": calls, "aht": [aht] * len(calls)}
    if "agents" in options:
        forecast["agents"] = options.pop("agents")
    return ip.staff_forecast(forecast, interval=interval, carry_over=True, **options)


def servers_of(plan):
    return [row["servers"] for row in plan]


def dips_in(servers):
    levels = np.array(servers)[np.diff(servers, prepend=-1) != 0]
    return np.count_nonzero((levels[1:-1] < levels[:-2]) & (levels[1:-1] < levels[2:]))


@pytest.mark.parametrize("kind", ["all", "served", "offered", "without_short", "with_short"])
def test_every_kind_of_service_level_is_met_with_none_to_spare(kind):
    day = ([12, 24, 38, 22, 8], 900, 1800)
    options = {"patience": "exp(mean=10min)", "within": "1min", "kind": kind}
    servers = np.array(servers_of(plan_of(*day, min_service_level=0.8, **options)))

    def worst(agents):
        return min(row["service_level"] for row in plan_of(*day, agents=agents, **options))

    assert worst(servers) >= 0.8 > max(worst(servers - fewer) for fewer in np.eye(5))


def test_a_row_with_calls_has_a_server():
    plan = plan_of([10, 40, 30], 180, 1800, patience="exp(mean=2min)", max_occupancy=0.85)
    assert servers_of(plan) == [1, 3, 3]


def test_rows_without_calls_need_none():
    plan = plan_of([0, 50, 0, 0, 60, 0], 180, 1800, patience="exp(mean=5min)", max_loss=0.03)
    assert servers_of(plan) == [0, 8, 0, 0, 9, 0]


def test_flat_calls_with_long_services():
    plan = plan_of([10] * 12, 3600, 900, patience="exp(mean=1h)", max_loss=0.05)
    servers = servers_of(plan)
    assert servers == sorted(servers)
    day = {"interval": 900, "calls": [10] * 12, "aht": [3600] * 12, "theta": 1 / 3600}
    assert max(row["loss_probability"] for row in exact_day(day | {"agents": servers})) <= 0.05
    overtimes = [exact_overtime(day | {"agents": agents}) for agents in (servers, [42] * 12)]
    assert [plan.totals["overtime_hours"], plan.totals["steady_overtime_hours"]] == approx(overtimes, abs=1e-3)
    saved = 126 + overtimes[1] - sum(servers) / 4 - overtimes[0]
    assert f"saves {saved:.2f} server hours" in plan.title


@pytest.mark.parametrize("start", ["empty", "steady", "periodic"])
@pytest.mark.parametrize(
    "target", [{"max_mean_wait": "4min"}, {"max_occupancy": 0.8}, {"min_service_level": 0.7, "within": "5min"}]
)
def test_flat_calls_never_dip(start, target):
    servers = servers_of(plan_of([3] * 7, 3600, 900, patience="exp(mean=1h)", start=start, **target))
    assert servers == sorted(servers)
    assert start != "periodic" or len(set(servers)) == 1


def test_two_peaks_give_one_dip():
    assert (
        dips_in(servers_of(plan_of([8] * 4 + [2] * 6 + [8] * 4, 1800, 900, patience="exp(mean=1h)", max_loss=0.05)))
        == 1
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_server_is_spare_only_where_its_removal_would_dig_a_dip(seed):
    rng = np.random.default_rng(seed)
    calls = rng.integers(1, 12, 5).tolist()
    day = {"interval": 600, "calls": calls, "aht": [900] * 5, "theta": 1 / 1200}
    plan = plan_of(calls, 900, 600, patience="exp(mean=20min)", max_loss=0.08)
    servers = np.array(servers_of(plan))

    def meets(agents):
        return max(row["loss_probability"] for row in exact_day(day | {"agents": agents})) <= 0.08

    assert meets(servers)
    for row, fewer in enumerate(servers - np.eye(5, dtype=int)):
        is_dip = row > 0 and fewer[row] < min(fewer[row - 1 : row + 2 : 2])
        assert is_dip or not fewer[row] or not meets(fewer)


def test_no_trial_passes_the_limit_on_servers():
    # The second row inherits a surge, and needs more than any row does in steady state.
    options = {"patience": "exp(mean=1h)", "max_mean_wait": "10s"}
    day = ([40, 40], 100, 300)
    with mock.patch.object(DayRun, "up_to", autospec=True, side_effect=DayRun.up_to) as up_to:
        most = max(servers_of(plan_of(*day, **options)))
        up_to.reset_mock()
        with mock.patch.object(periods, "MAX_DAY_SERVERS", most):
            assert max(servers_of(plan_of(*day, **options))) == most
        assert max(max(call.args[2]) for call in up_to.call_args_list) == most
    with mock.patch.object(periods, "MAX_DAY_SERVERS", most - 1), pytest.raises(ip.InputError, match="limit of"):
        plan_of(*day, **options)


@pytest.mark.parametrize("options", [{"carry_over": True}, {}, {"volume_cv": 0.1}])
def test_a_plan_that_loses_most_calls_says_so(options):
    forecast = {"calls": [10, 40, 30], "aht": [180] * 3}
    with pytest.warns(ip.AccuracyWarning, match="losing most of the calls in 2 of 3"):
        plan = ip.staff_forecast(forecast, interval=1800, patience="exp(mean=2min)", max_mean_wait="150s", **options)
    assert servers_of(plan) == [1, 1, 1]
    assert ["most of the calls are lost" in (row["note"] or "") for row in plan] == [False, True, True]


def test_one_queue_that_loses_most_calls_says_so():
    queue = ip.Queue("poisson(rate=80/h)", "exp(mean=3min)", "exp(mean=2min)")
    with pytest.warns(ip.AccuracyWarning, match="most of the calls are lost"):
        assert ip.staff(queue, max_mean_wait="150s").servers == 1
    assert ip.staff(queue, max_loss=0.9).notes == ()


@pytest.mark.parametrize("options", [{"carry_over": True}, {"volume_cv": 0.1}])
def test_a_target_below_the_error_is_refused(options):
    forecast = {"calls": [10, 40], "aht": [180] * 2}
    with pytest.raises(ip.InputError, match=r"cannot be resolved.*smaller tol"):
        ip.staff_forecast(forecast, interval=1800, patience="exp(mean=2min)", max_loss=1e-12, **options)


@pytest.mark.parametrize(
    ("options", "servers"), [({"carry_over": True}, [24, 39, 31]), ({"volume_cv": 0.15}, [27, 45, 27])]
)
@pytest.mark.filterwarnings("ignore:the staffing is in doubt")
def test_a_small_target_tightens_the_default_tolerance(options, servers):
    forecast = {"calls": [100, 200, 100], "aht": [180] * 3}
    arguments = {"interval": 1800, "patience": "exp(mean=2min)", "max_loss": 1e-5, **options}
    assert servers_of(ip.staff_forecast(forecast, **arguments)) == servers
    with pytest.raises(ip.InputError, match="cannot be resolved"):
        ip.staff_forecast(forecast, **arguments | {"max_loss": 1e-7, "tol": 1e-4})


@pytest.mark.filterwarnings("ignore:the staffing is in doubt")
def test_a_target_on_what_cannot_happen_is_not_refused():
    assert servers_of(plan_of([100, 200, 100], 180, 1800, max_loss=1e-9, max_mean_wait="20s")) == [12, 23, 14]


def test_a_search_that_runs_out_of_time_meets_the_targets_and_says_so():
    forecast = {"calls": [10, 40, 30], "aht": [900] * 3}
    options = {"interval": "30min", "patience": "exp(mean=2min)", "carry_over": True, "max_loss": 0.05, "tol": 0.01}
    with pytest.warns(ip.AccuracyWarning, match="time_limit was reached") as caught:
        hurried = ip.staff_forecast(forecast, **options, time_limit=1e-9)
    assert any("somebody may be spare" in str(each.message) for each in caught)
    assert max(row["loss_probability"] for row in hurried) <= 0.05
