"""A room, retries and wasted work, from the arguments to the decisions."""

import json
import pickle
import tomllib

import numpy as np
import pytest
from many_server_oracles import erlang_b
from pytest import approx
from scipy import stats

import impatient as ip

CALLS = ip.Queue("exp(rate=10)", "exp(mean=1)", "exp(mean=2)", 10)
RETRIES = {"retry_probability": 0.6, "retry_delay": "exp(mean=3)"}
OPTIONS = "--arrival 'exp(rate=11)' --service 'exp(mean=1)' --patience 'exp(mean=2)'"
REDIALS = "--retry-probability 60% --retry-delay 'exp(mean=3)'"


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        ({"room": -1}, "room must be a whole number of at least 0"),
        ({"room": 2.5}, "room must be a whole number"),
        ({"room": True}, "room must be a number"),
        ({"room": 10**9}, "past the limit"),
        ({"retry_probability": 60, "retry_delay": "det(1)"}, "from 0 to 1"),
        ({"retry_probability": 0.5}, "give retry_delay"),
        (RETRIES | {"retry_delay": "det(inf)"}, "must be positive"),
        (RETRIES | {"retry_delay": "exp(mean=3min)"}, "a unit too"),
        (RETRIES | {"max_attempts": 0}, "max_attempts must be a whole number of at least 1"),
    ],
)
def test_bad_arguments(arguments, fix):
    with pytest.raises(ip.InputError, match=fix):
        CALLS.replace(**arguments)


def test_where_they_are_not_used():
    result = ip.solve(CALLS)
    assert (result.blocking_probability, result.attempts_per_customer, result.p_never_served) == (
        0,
        1,
        result.loss_probability,
    )
    assert "room" not in f"{CALLS} {CALLS!r} {CALLS.to_dict()} {result}"
    assert ip.solve(CALLS.replace(max_attempts=1, **RETRIES)).loss_probability == result.loss_probability
    with pytest.warns(ip.AccuracyWarning, match="nobody retries"):
        ip.solve(CALLS.replace(max_attempts=3))


@pytest.mark.parametrize(
    ("changes", "version"),
    [({}, 1), ({"room": "none"}, 1), ({"room": 0}, 2), ({"rule": "unaware"}, 2), (RETRIES | {"max_attempts": 4}, 2)],
)
def test_model_files(changes, version, tmp_path):
    queue = CALLS.replace(**changes)
    ip.save_model(queue, path := tmp_path / "model.toml")
    assert (tomllib.loads(path.read_text())["version"], ip.load_model(path)) == (version, queue)


@pytest.mark.parametrize(
    "changes",
    [{"room": 3}, {"room": 0}, {"room": 3, "service": "erlang(k=2, mean=1)"}, {"room": 3, "rule": "unaware"}, RETRIES],
)
def test_results_pickle(changes):
    result = ip.solve(CALLS.replace(**changes))
    assert pickle.loads(pickle.dumps(result)).service_level(0.1) == result.service_level(0.1)


def test_staff_for_blocking():
    found = ip.staff(CALLS.replace(room=0), max_blocking="1%")
    assert erlang_b(10, found.servers) <= 0.01 < erlang_b(10, found.servers - 1)
    for queue, targets in ((CALLS, {"max_blocking": 0.1}), (CALLS.replace(room=2), {"max_blocking": 0})):
        with pytest.raises(ip.InputError, match="max_blocking"):
            ip.staff(queue, **targets)


@pytest.mark.parametrize(
    ("changes", "targets"),
    [
        ({}, {"max_blocking": 0.01}),
        (RETRIES, {"max_blocking": 0.05, "max_mean_wait": 0.3}),
        ({}, {"max_loss": 0.5}),
        # Only the rooms of 9 and 10 will do.
        ({"rule": "unaware", "patience": "det(3)"}, {"max_loss": 0.1443}),
    ],
)
def test_the_fewest_places(changes, targets):
    queue = CALLS.replace(**changes)
    names = {"max_blocking": "blocking_probability", "max_loss": "loss_probability", "max_mean_wait": "mean_wait"}
    results = (ip.solve(queue.replace(room=room)) for room in range(30))
    first = next(
        each for each in results if all(getattr(each, names[name]) <= bound for name, bound in targets.items())
    )
    assert ip.fewest_places(queue, **targets).room == first.queue.room


@pytest.mark.parametrize(
    "targets", [{"max_loss": 0.01}, {"max_blocking": 0.001, "max_mean_wait": 0.05}, {"max_blocking": 0}, {}]
)
def test_no_room_will_do(targets):
    with pytest.raises(ip.InputError, match=r"no room meets|impossible|at least one target"):
        ip.fewest_places(CALLS, **targets)


def test_the_timeout_of_wasted_work():
    queue = ip.Queue("exp(rate=0.5)", "exp(mean=1)", rule="unaware")
    assert ip.patience_limit(queue, max_loss=0.01).limit == approx(2 * np.log(100), rel=1e-5)


def test_sweeps_put_the_new_columns_last():
    rows = ip.sweep(
        CALLS.replace(**RETRIES), {"room": [0, None], "retry_probability": [0, 0.6], "retry_delay.mean": [2]}
    )
    assert rows.columns[-4:] == ["failure", "blocking_probability", "attempts_per_customer", "p_never_served"]
    assert [row["failure"] for row in rows] == [None] * 4
    assert rows[0]["blocking_probability"] == approx(erlang_b(10, 10))


def test_commands(run):
    status, out, err = run(f"solve {OPTIONS} --servers 10 --room 5 {REDIALS} --format json")
    assert (status, err, json.loads(out)["p_never_served"]) == (0, "", approx(0.1306804673))
    assert (
        json.loads(run(f"staff {OPTIONS} --servers 10 {REDIALS} --find room --max-blocking 0.19 --format json")[1])[
            "room"
        ]
        == 5
    )
    assert json.loads(run(f"staff {OPTIONS} --room 5 {REDIALS} --max-blocking 0.19 --format json")[1])["servers"] == 10
    assert run(f"staff {OPTIONS} --room 5 --find room --max-blocking 0.1")[0] == 2


FORECAST = {"calls": [11], "aht": [1], "agents": [10]}
IN_SECONDS = {
    "interval": 1,
    "patience": "exp(mean=2s)",
    "room": 5,
    "retry_probability": 0.6,
    "retry_delay": "exp(mean=3s)",
}


def test_a_forecast_in_steady_state():
    assert ip.staff_forecast(FORECAST, **IN_SECONDS)[0]["blocking_probability"] == approx(0.1847456293)


def test_an_uncertain_volume_weighs_by_attempts():
    (row,) = ip.staff_forecast(FORECAST, volume_cv=0.1, **IN_SECONDS)
    factors = np.linspace(0.5, 1.7, 17)
    weights = stats.gamma.pdf(factors, 101, scale=0.01)
    days = [ip.chains.retry_chain(CALLS.replace(load=1.1 * factor, room=5, **RETRIES)) for factor in factors]
    attempts = weights * [day.attempts_per_customer for day in days]
    assert row["attempts_per_customer"] == approx(attempts.sum() / weights.sum(), abs=1e-4)
    for name, by in (("blocking_probability", attempts), ("loss_probability", attempts), ("p_never_served", weights)):
        assert row[name] == approx(np.average([getattr(day, name) for day in days], weights=by), abs=1e-4)


def test_a_day_with_no_room():
    options = {"interval": 50, "room": 0, "within": "1s", "kind": "with_short", "start": "steady", "tol": 1e-3}
    (row,) = ip.staff_forecast(FORECAST | {"calls": [500]}, carry_over=True, **options)
    assert (row["blocking_probability"], 1 - row["service_level"]) == approx([erlang_b(10, 10)] * 2, abs=1e-3)
