import json
import math

import pytest
from lifo_oracles import busy_density
from scipy import integrate

import impatient as ip
from impatient.cli import main

EXP = "exp(mean=1)"
RETRIES = {"retry_probability": 1, "retry_delay": "uniform(low=0, high=0.5)", "max_attempts": 4}
RETRYING = ip.Queue("exp(rate=3.6)", EXP, "det(0.5)", 4, **RETRIES)
SLOW_RETRIES = {"retry_probability": 1, "retry_delay": "exp(mean=100)", "max_attempts": 3}
STORM = ip.Queue("exp(rate=0.6)", EXP, "det(10)", rule="unaware", **SLOW_RETRIES)
OVERLOAD = ip.Queue("exp(rate=1.5)", EXP, "det(4)", rule="unaware")


def assert_near(result, expected):
    for name, (value, standard_error) in expected.items():
        assert getattr(result, name) == pytest.approx(value, abs=1.5 * result.error[name] + 3 * standard_error), name


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (
            {"retry_backoff": 4, "max_retry_delay": 5},
            {"loss_probability": (0.383258, 0.00082), "p_never_served": (0.036668, 0.00024)},
        ),
        ({"retry_budget": 0.25}, {"attempts_per_customer": (1.214433, 0.0002), "p_never_served": (0.103051, 0.00036)}),
    ],
)
def test_retry_policies_match_an_independent_simulation(policy, expected):
    assert_near(ip.simulate(RETRYING.replace(**policy), seed=1), expected)


def test_adaptive_lifo_matches_an_independent_simulation():
    queue = ip.Queue("exp(rate=12)", "lognormal(mean=1, sigma=1)", "det(1)", 10, lifo_above=5)
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        result = ip.solve(queue)
    assert_near(result, {"loss_probability": (0.19505451, 8e-5), "mean_wait": (0.35859867, 8e-5)})


@pytest.mark.parametrize("policy", [{}, {"retry_backoff": 2}])
def test_instant_retries_of_the_blocked_are_blocked_again(policy):
    queue = ip.Queue("exp(rate=3)", EXP, servers=3, room=0, **RETRIES | policy | {"retry_delay": "det(0)"})
    erlang_b = 4.5 / 13
    assert_near(
        ip.simulate(queue, 300_000, seed=1),
        {"p_never_served": (erlang_b, 0), "attempts_per_customer": (1 + 3 * erlang_b, 0)},
    )
    with pytest.raises(ip.InputError, match="same instant"):
        ip.simulate(queue.replace(max_attempts=None, load=0.5))


@pytest.mark.parametrize("order", [{"order": "lifo"}, {"lifo_above": 300}])
def test_the_newest_are_served_while_expired_work_piles_up(order):
    with pytest.warns(ip.AccuracyWarning, match="piles up for ever"):
        result = ip.simulate(OVERLOAD.replace(**order), seed=1)
    in_time = integrate.quad(lambda t: busy_density(t, 1.5, 1) * -math.expm1(t - 4), 0, 4)[0]
    assert_near(result, {"loss_probability": (1 - in_time, 0), "utilization": (1, 0)})
    assert result.mean_queue_length == result.mean_offered_wait == math.inf
    assert result.p_no_wait == 0
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        assert not ip.check(result.queue).stable


def test_under_admission_nobody_is_served_late():
    result = ip.simulate(OVERLOAD.replace(rule="admission", order="lifo"), 200_000, seed=1)
    assert result.response_time.tail(4) == 0
    assert result.utilization == result.useful_utilization


def test_the_largest_budget_is_where_the_second_stable_state_appears():
    budget = ip.check(STORM).largest_budget
    assert budget == pytest.approx(0.8993 / 0.6 - 1, abs=1e-3)
    assert len(ip.equilibria(STORM.replace(retry_budget=0.98 * budget))) == 1
    good, _, bad = ip.equilibria(STORM.replace(retry_budget=1.05 * budget))
    assert good["attempt_rate"] == pytest.approx(0.6127, abs=1e-4)
    assert bad["attempt_rate"] == pytest.approx(0.6 * (1 + 1.05 * budget))
    assert bad["p_never_served"] == pytest.approx(1 - bad["throughput"] / 0.6)
    assert ip.check(STORM.replace(retry_budget=0.1)).largest_budget == budget
    assert ip.check(STORM.replace(load=0.2)).largest_budget == math.inf
    assert ip.check(STORM.replace(load=1.1)).largest_budget is None


def test_newest_first_leaves_the_storm_one_good_equilibrium():
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        report = ip.check(STORM.replace(order="lifo"))
    (only,) = report.equilibria
    assert report.stable
    assert only["throughput"] == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"retry_backoff": 0.5}, "at least 1"),
        ({"retry_budget": -0.1}, "at least 0"),
        ({"max_retry_delay": "2s"}, "has a unit"),
        ({"order": "lifo", "lifo_above": 3}, "give one of them"),
        ({"order": "random"}, "unknown order"),
        ({"lifo_above": 10**6}, "limit"),
        ({"retry_probability": 0, "retry_budget": 0.2}, "nobody retries"),
        ({"retry_probability": 0, "retry_backoff": 2}, "nobody retries"),
        ({"retry_probability": 0, "max_retry_delay": 2}, "nobody retries"),
    ],
)
def test_bad_options_name_their_cause(changes, cause):
    with pytest.raises(ip.InputError, match=cause):
        RETRYING.replace(**changes)


@pytest.mark.parametrize(
    "changes", [{"order": "lifo"}, {"lifo_above": 0}, {"retry_backoff": 2, "max_retry_delay": 3, "retry_budget": "20%"}]
)
def test_the_options_are_saved_as_version_3(changes, tmp_path):
    queue = RETRYING.replace(**changes)
    ip.save_model(queue, tmp_path / "model.toml")
    assert (tmp_path / "model.toml").read_text().startswith("version = 3")
    assert ip.load_model(tmp_path / "model.toml") == queue


def test_a_timeout_and_a_staffing_are_found_under_lifo():
    queue = ip.Queue("exp(rate=9)", EXP, servers=10, order="lifo")
    found = ip.patience_limit(queue, max_loss=0.02)
    assert found.result.loss_probability == pytest.approx(0.02, rel=1e-5)
    assert found.limit > ip.patience_limit(queue.replace(order="fifo"), max_loss=0.02).limit
    assert ip.staff(found.result.queue, max_loss=0.021).servers == 10


def test_a_comparison_holds_what_solve_gives():
    queue = ip.Queue("exp(rate=12)", EXP, "det(0.5)", 10)
    changes = {"lifo": {"order": "lifo"}, "more": {"servers": 12}}
    rows = ip.compare(queue, changes, vary={"load": [0.8, 1.2]})
    assert [(row["change"], row["load"]) for row in rows[::3]] == [("as it is", 0.8), ("lifo", 1.2)]
    for row in rows:
        result = ip.solve(queue.replace(load=row["load"]).replace(**changes.get(row["change"], {})))
        assert row["throughput"] == pytest.approx(result.throughput, rel=1e-4)
        assert row["response_time_p99"] == pytest.approx(result.response_time.quantile(0.99), rel=1e-3)
        assert (row["attempts_per_customer"], row["state"]) == (1, "steady")
    ax = ip.plots.comparison(rows)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["as it is", "lifo", "more"]


def test_the_command_shows_a_collapse_beside_its_cures(capsys, tmp_path):
    line = ["compare", "--arrival", "exp(rate=1.5)", "--service", EXP, "--patience", "det(4)", "--rule", "unaware"]
    line += ["--change", "=new$est$: order=lifo", "--change", "bound(room=2)", "--change", "patience=none"]
    assert not main([*line, "--format", "json", "--plot", str(tmp_path / "cures.svg")])
    rows = {row["change"]: row for row in json.loads(capsys.readouterr().out)}
    states = {"as it is": "collapse", "=new$est$": "backlog grows", "bound": "steady", "patience=none": "unstable"}
    assert {name: row["state"] for name, row in rows.items()} == states
    assert rows["as it is"]["throughput"] == 0
    assert rows["=new$est$"]["throughput"] > 0.8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "must map"),
        ({"a": {"oder": "lifo"}}, "'a'.*order"),
        ({"a": {"load": 1}}, "also varied"),
        ({" ": {}}, "blank"),
    ],
)
def test_a_bad_change_is_named(changes, cause):
    with pytest.raises(ip.InputError, match=cause):
        ip.compare(OVERLOAD, changes, vary={"load": [1]})


def test_past_the_tipping_rate_a_budget_must_keep_the_load_below_1():
    assert ip.check(STORM.replace(load=0.8)).largest_budget == pytest.approx(0.25)


def test_verify_holds_lifo_to_the_order_of_arrival_where_theory_says_so():
    queue = ip.Queue("exp(rate=4)", "erlang(k=2, mean=1)", EXP, 3, order="lifo")
    assert {row["verdict"] for row in ip.verify(queue)} == {"agrees"}
    assert {row["kind"] for row in ip.verify(queue.replace(patience="det(1)"))} == {"approximation"}


def test_a_tipped_queue_is_told_to_keep_its_budget_small():
    for queue in (STORM.replace(load=0.8), STORM.replace(load=0.85, room=30)):
        assert "keep any retry budget small" in " ".join(ip.check(queue).text().split())


def test_a_back_off_that_outlasts_the_run_claims_no_throughput():
    retries = {"retry_probability": 1, "retry_delay": EXP, "retry_backoff": 2, "max_attempts": 16}
    with pytest.warns(ip.AccuracyWarning, match="had not settled"):
        result = ip.simulate(ip.Queue("exp(rate=2.1)", EXP, "det(2)", 2, **retries), 50_000, seed=1)
    assert result.error["throughput"] == result.error["p_never_served"] == math.inf


def test_at_a_load_of_1_the_error_allows_for_the_slow_backlog():
    with pytest.warns(ip.AccuracyWarning) as caught:
        result = ip.simulate(OVERLOAD.replace(load=1, order="lifo"), seed=1)
    assert any("grows slowly" in str(each.message) for each in caught)
    in_time = integrate.quad(lambda t: busy_density(t, 1, 1) * -math.expm1(t - 4), 0, 4)[0]
    assert result.loss_probability == pytest.approx(1 - in_time, abs=result.error["loss_probability"])


def test_a_change_that_the_grid_would_undo_is_refused():
    with pytest.raises(ip.InputError, match="undo the change 'fast'"):
        ip.compare(OVERLOAD, {"fast": {"service": "exp(mean=0.5)"}}, vary={"service.mean": [1, 2]})


@pytest.mark.parametrize("off", [{"retry_budget": 0}, {"max_attempts": 1}])
def test_retries_that_are_switched_off_can_be_staffed(off):
    assert "needs 5 servers" in ip.staff(RETRYING.replace(**off), max_loss=0.12).text()


def test_a_timeout_cannot_beat_the_overload_of_wasted_work():
    with pytest.raises(ip.InputError, match=r"stays above 0\.3333"):
        ip.patience_limit(OVERLOAD.replace(order="lifo"), max_loss=0.1)
