"""Whole days against the forward and backward equations, the steady state and simulation."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from day_oracles import closer_shortfall, day_shortfall, exact_day, random_day, random_full_day, solved_by_ages
from pytest import approx
from scipy import stats
from stated_errors import day_allowance, day_error

import impatient as ip

DAYS = Path(__file__).parents[4] / "shared" / "data" / "rooms-retries-days.json"
SURGE = {"calls": [10, 45, 0, 12, 6], "aht": [100, 120, 120, 80, 100], "agents": [4, 6, 2, 0, 3]}


def predict(forecast, interval=300, **options):
    return ip.staff_forecast(forecast, interval=interval, carry_over=True, **options)


def column(rows, name):
    return np.array([row[name] for row in rows], dtype=float)


@pytest.mark.skipif(not DAYS.exists(), reason="the reference days are not distributed with the project")
def test_the_clinic():
    day = json.loads(DAYS.read_text())["days"]["clinic"]
    rows = predict({name: day[name] for name in ("calls", "aht", "agents")}, 3600, patience=day["patience"])
    for name, values in day["values"].items():
        assert column(rows, name) == approx(values, abs=1e-4 * (3600 if name == "mean_wait" else 1))


def test_the_published_day():
    # ContactCenters manual: 58.6 calls are lost, with the 95% interval 57.7 to 59.6.
    rows = predict({"calls": [4.2 * 480], "aht": [120], "agents": [12]}, "480min", patience="exp(mean=1min)")
    assert 57.7 < rows.totals["calls"] * rows.totals["loss_probability"] < 59.6


@pytest.mark.parametrize("seed", [11, 23, 26, 38, 41])
def test_errors_cover_the_exact_values(seed):
    day = random_day(seed)
    assert day_shortfall(solved_by_ages(day, tol=1e-3), day, 1e-3) <= 1


def test_calls_counted_in_the_wrong_row_bring_their_waits():
    day = random_day(10049)
    assert day_shortfall(solved_by_ages(day), day) <= 1


@pytest.mark.parametrize(
    ("service", "patience", "ties"),
    [
        ("exp(mean=100s)", "det(40s)", "stay"),
        (
            "exp(mean=100s)",
            "mixture(laws=[det(0), uniform(low=10s, high=90s), det(inf)], probabilities=[0.2, 0.5, 0.3])",
            "leave",
        ),
        ("lognormal(mean=100s, sigma=0.8)", "weibull(shape=1.5, scale=60s)", "stay"),
        ("mixture(laws=[det(0), exp(mean=125s)], probabilities=[0.2, 0.8])", None, "stay"),
    ],
)
def test_a_constant_day_from_its_steady_state(service, patience, ties):
    steady = ip.solve(ip.Queue("poisson(rate=0.08/s)", service, patience, 10, ties=ties))
    options = {
        "service": service,
        "patience": patience,
        "ties": ties,
        "within": "20s",
        "kind": "with_short",
        "short": "12s",
    }
    plan = predict({"calls": [80, 80], "agents": [10, 10]}, 1000, start="steady", tol=1e-3, **options)
    first, _ = plan
    for name in ("loss_probability", "p_no_wait", "mean_wait", "mean_wait_served", "utilization"):
        assert first[name] == approx(getattr(steady, name), abs=day_error(plan, first, name, 1e-3))
    assert first["service_level"] == approx(
        steady.service_level(20, "with_short", short=12), abs=day_error(plan, first, "service_level", 1e-3)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"service": "erlang(k=2, mean=1s)", "patience": "det(400s)", "start": "periodic"},
        {"patience": "empirical(values=[10s, 50s, 700s])", "volume_cv": 0.15, "kind": "without_short"},
        {"patience": "empirical(values=[10s, 50s, 700s])", "volume_cv": 0.3, "kind": "without_short"},
    ],
)
def test_a_surge_against_simulation(options):
    rows = predict(SURGE, within="60s", tol=3e-3, simulate=4000, **options)
    for name in ("loss_probability", "p_no_wait", "mean_wait", "service_level"):
        distances = np.abs(column(rows, name) - column(rows, f"simulated_{name}"))
        assert np.isnan(distances).tolist() == [False, False, True, False, False]
        for row, distance in zip(rows, distances):
            assert not row["calls"] or distance <= day_allowance(rows, row, name, 3e-3)


def test_a_break_is_a_closing():
    half = {"calls": [30, 20], "aht": [100, 100], "agents": [8, 3]}
    alone = predict(half, patience="exp(mean=3min)", tol=1e-3)
    both = {name: cells * 2 for name, cells in half.items()}
    for labels in (
        {"time": ["9:00", "9:05", "14:00", "14:05"]},
        {"time": ["9:00", "9:05"] * 2, "date": ["Mon", "", "Tue", ""]},
    ):
        rows = predict(both | labels, patience="exp(mean=3min)", tol=1e-3)
        assert column(rows, "mean_wait") == approx(np.tile(column(alone, "mean_wait"), 2))
    overnight = {"time": ["23:50", "23:55", "0:00", "0:05"], "date": ["2025-03-03"] * 2 + ["2025-03-04"] * 2}
    rows = predict(both | overnight, patience="exp(mean=3min)", tol=1e-3)
    assert rows[2]["mean_wait"] > 1.2 * rows[0]["mean_wait"]


def test_a_day_that_closes_with_no_server():
    rows = predict({"calls": [5, 5], "aht": [100, 100], "agents": [0, 0]}, patience="exp(mean=1min)")
    assert [(row["loss_probability"], row["mean_wait"], row["mean_wait_served"]) for row in rows] == [
        approx((1, 60, None))
    ] * 2
    last = predict({"calls": [5, 5], "aht": [100, 100], "agents": [3, 0]}, tol=1e-2)[1]
    assert (last["mean_wait"], "wait for ever" in last["note"]) == (math.inf, True)


def test_fractional_agents_and_totals():
    rows, low, high = (
        predict(SURGE | {"agents": agents}, patience="exp(mean=1min)", tol=1e-2)
        for agents in ([4, 6.25, 2, 0, 3], SURGE["agents"], [4, 7, 2, 0, 3])
    )
    assert rows[1]["loss_probability"] == approx(
        0.75 * low[1]["loss_probability"] + 0.25 * high[1]["loss_probability"], abs=1e-3
    )
    assert rows.totals["mean_wait"] == approx(np.nansum(column(rows, "mean_wait") * SURGE["calls"]) / 73)


@pytest.mark.parametrize("start", ["empty", "periodic"])
def test_staffing_meets_the_target_and_has_no_server_to_spare(start):
    day = {"interval": 400, "calls": [8, 24, 0, 6], "aht": [200] * 4, "theta": 1 / 300, "start": start}
    rows = predict(
        {"calls": day["calls"], "aht": day["aht"]}, 400, patience="exp(mean=300s)", max_loss=0.06, start=start
    )
    servers = np.array([row["servers"] for row in rows])

    def worst(agents):
        return max(
            row["loss_probability"] for row, calls in zip(exact_day(day | {"agents": agents}), day["calls"]) if calls
        )

    assert worst(servers) <= 0.06 < min(worst(servers - fewer) for fewer in np.eye(4, dtype=int)[servers > 0])
    assert rows.totals["server_hours"] - rows.totals["steady_server_hours"] == approx(column(rows, "change").sum() / 9)


@pytest.mark.parametrize("patience", ["exp(mean=3min)", None])
def test_an_uncertain_volume_in_steady_state(patience):
    def level(factor):
        queue = ip.Queue(f"poisson(rate={factor / 18}/s)", "exp(mean=3min)", patience, 14)
        return factor * ip.solve(queue).service_level(20)

    nodes, weights = np.polynomial.legendre.leggauss(40)
    top = 3 if patience else 1.4
    factors = top * (nodes + 1) / 2
    expected = top / 2 * (weights * stats.gamma(25, scale=1 / 25).pdf(factors)) @ list(map(level, factors))
    options = {"interval": "30min", "patience": patience, "within": "20s", "volume_cv": "20%"}
    (row,) = ip.staff_forecast({"calls": [100], "aht": [180], "agents": [14]}, **options)
    assert (row["service_level"], math.isinf(row["mean_wait"])) == (approx(expected, abs=1e-4), patience is None)
    assert (
        ip.staff_forecast({"calls": [100], "aht": [180]}, min_service_level=expected + 0.01, **options)[0]["servers"]
        == 15
    )


@pytest.mark.parametrize(
    ("forecast", "options", "message"),
    [
        (SURGE, {"arrival": "det(1s)"}, "Poisson"),
        (SURGE, {"rule": "sojourn", "patience": "det(9min)"}, "needs rule='wait'"),
        (SURGE, {"service": "det(1s)"}, "too near a constant"),
        (SURGE, {"volume_cv": 10}, "write 10% as 0.1"),
        (SURGE, {"start": "periodic"}, "no steady state"),
        (SURGE | {"time": ["9:20", "9:15", "9:10", "9:05", "9:00"]}, {}, "run backward"),
        ({name: cells * 601 for name, cells in SURGE.items()}, {}, "limit of 3,000"),
        (SURGE | {"agents": [10**6] * 5}, {}, "limit of 10,000"),
    ],
)
def test_refusals(forecast, options, message):
    with pytest.raises(ValueError, match=message):
        predict(forecast, **options)


def test_short_intervals_are_noted_without_carry_over():
    assert "--carry-over" in ip.staff_forecast(SURGE, interval=300, patience="det(1min)").notes[-1]
    assert "--carry-over" not in ip.staff_forecast(SURGE, interval="1h", patience="det(1min)").notes[-1]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_rough_full_day_covers_a_closer_one(seed):
    day = random_full_day(seed)
    day["forecast"] = {name: cells[6:14] for name, cells in day["forecast"].items()}
    assert closer_shortfall(ip.staff_forecast(**day, tol=5e-3), ip.staff_forecast(**day, tol=3e-4)) <= 1


def test_the_limit_on_work_leaves_a_wider_error_and_a_warning(monkeypatch):
    forecast = {"calls": [3, 2], "aht": [300] * 2, "agents": [2, 1]}
    options = {"interval": 600, "patience": "det(375s)", "carry_over": True}
    full = ip.staff_forecast(forecast, **options)
    for name in ("_MOST_WORK", "_MOST_WORK_A_ROW"):
        monkeypatch.setattr(f"impatient.discretize.day.refinement.{name}", 0)
    with pytest.warns(ip.AccuracyWarning, match="tol=0.0001 was not met"):
        limited = ip.staff_forecast(forecast, **options)
    for row, closer in zip(limited, full):
        assert abs(row["loss_probability"] - closer["loss_probability"]) <= row["loss_probability_error"]
