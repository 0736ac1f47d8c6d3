"""A day with exponential laws, with or without a room."""

import numpy as np
import pytest
from day_oracles import day_shortfall, random_day, solved_by_ages, solved_day
from pytest import approx
from stated_errors import day_allowance, day_error

import impatient as ip

SURGE = {"calls": [10, 45, 0, 12, 6], "aht": [100, 120, 120, 80, 100], "agents": [4, 6, 2, 0, 3]}


def predict(forecast, **options):
    return ip.staff_forecast(forecast, interval=300, carry_over=True, **options)


@pytest.mark.parametrize("seed", [11, 23, 26, 38, 41, 11066])
def test_errors_cover_the_exact_values(seed):
    day = random_day(seed)
    assert day_shortfall(solved_day(day), day) <= 1


@pytest.mark.parametrize(("seed", "tol"), [(23, 1e-3), (16, 1e-4)])
def test_both_methods_give_the_same_service_levels(seed, tol):
    day = random_day(seed)
    options = {"within": "45s", "kind": "without_short", "short": "10s", "tol": tol}
    by_ages = solved_by_ages(day, **options)
    for counted, aged in zip(solved_day(day, **options), by_ages, strict=True):
        allowed = day_error(by_ages, aged, "service_level", tol) if aged["calls"] else 0
        assert counted["service_level"] == approx(aged["service_level"], abs=allowed)


@pytest.mark.parametrize("kind", ["all", "served", "without_short", "offered", "with_short"])
@pytest.mark.parametrize("patience", [None, "exp(mean=50s)"])
def test_a_constant_day_from_its_steady_state(kind, patience):
    steady = ip.solve(ip.Queue("poisson(rate=0.12/s)", "exp(mean=100s)", patience, 10, room=4))
    short = "12s" if "short" in kind else None
    options = {"patience": patience, "room": 4, "within": "20s", "kind": kind, "short": short, "start": "steady"}
    plan = predict({"calls": [36, 36], "aht": [100, 100], "agents": [10, 10]}, **options)
    first, _ = plan
    exact = vars(steady) | {"service_level": steady.service_level(20, kind, short=short)}
    for name in first.keys() & exact.keys() - {"method"}:
        assert first[name] == approx(exact[name], abs=day_error(plan, first, name))


@pytest.mark.parametrize(
    "options",
    [
        {"start": "periodic", "within": "400s"},
        {"patience": "exp(mean=200s)", "within": "60s", "kind": "with_short", "volume_cv": 0.2},
    ],
)
def test_a_surge_against_simulation(options):
    rows = predict(SURGE, room=5, tol=1e-3, simulate=3000, **options)
    for row in (row for row in rows if row["calls"]):
        for name in ("loss_probability", "blocking_probability", "p_no_wait", "mean_wait", "service_level"):
            assert row[name] == approx(row[f"simulated_{name}"], abs=day_allowance(rows, row, name, 1e-3))


def test_with_no_server_the_room_fills():
    (row,) = predict({"calls": [3], "aht": [100], "agents": [0]}, room=1)
    assert (row["blocking_probability"], row["loss_probability"]) == approx((1 - (1 - np.exp(-3)) / 3, 1), abs=1e-5)


def test_staffing_for_blocking():
    forecast = {"calls": [10, 30, 5], "aht": [100] * 3}
    servers = np.array([row["servers"] for row in predict(forecast, room=2, max_blocking=0.03)])
    for fewer, meets in [(0, True), *((row, False) for row in np.eye(3))]:
        rows = predict(forecast | {"agents": servers - fewer}, room=2)
        assert (max(row["blocking_probability"] for row in rows) <= 0.03) == meets


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"room": 3, "patience": "det(1min)"}, "room=3"),
        ({"room": 3, "service": "erlang(k=2, mean=1s)"}, "room=3"),
        ({"room": 10**6, "start": "steady"}, "room=1,000,000"),
        ({"room": 0, "retry_probability": 0.5, "retry_delay": "det(1min)"}, "retry_probability"),
        ({"patience": "det(1min)", "rule": "unaware"}, "unaware"),
    ],
)
def test_the_rest_is_refused_by_name(options, name):
    with pytest.raises(ip.InputError, match=name):
        predict(SURGE, **options)


@pytest.mark.parametrize("solved", [solved_day, solved_by_ages])
def test_errors_that_pile_up_over_many_cycles_are_covered(solved):
    # At a load of 0.89 with no patience, this takes dozens of cycles. The waits are from the matrix exponential.
    day = {"calls": [22, 22, 15, 5], "aht": [300] * 4, "agents": [3] * 4, "interval": 1800, "theta": 0}
    plan = solved(day | {"start": "periodic"}, tol=0.03)
    for row, wait in zip(plan, [674.14, 1157.30, 1266.60, 726.55]):
        assert abs(row["mean_wait"] - wait) <= row["mean_wait_error"] <= 0.03 * wait
