"""A time limit that has passed before any work is done gives the roughest result that has an error estimate."""

import pytest
from day_oracles import day_shortfall, solved_by_ages
from pytest import approx

import impatient as ip
from impatient.model.result import accuracy_of

AT_ONCE = 1e-9
ONE_SERVER = ip.Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")
MANY_SERVERS = ip.Queue("poisson(rate=9/s)", "lognormal(mean=1s, sigma=1)", "exp(mean=2s)", 10)
RETRIES = ip.Queue("exp(rate=1.9)", "exp(mean=1)", "exp(mean=0.1)", 2, retry_probability=1, retry_delay="exp(mean=1)")


@pytest.mark.parametrize(("queue", "tol"), [(ONE_SERVER, 1e-9), (MANY_SERVERS, 1e-7), (RETRIES, 1e-10)])
def test_the_result_so_far_has_a_larger_error_that_covers_the_truth(queue, tol):
    close = ip.solve(queue, tol)
    with pytest.warns(ip.AccuracyWarning, match="was not met.*time_limit was reached"):
        rough = ip.solve(queue, tol, time_limit=AT_ONCE)
    assert rough.method == close.method
    assert tol < accuracy_of(rough).tol < 1
    for name in ("loss_probability", "p_no_wait", "mean_wait", "utilization"):
        assert getattr(rough, name) == approx(getattr(close, name), abs=rough.error[name] + close.error[name])


@pytest.mark.parametrize(
    ("rate", "servers", "patience", "delay"), [(1.96, 2, 0.1, 1), (0.95, 1, 0.2, 2), (0.9, 1, 1, 0.5)]
)
def test_retries_near_full_load_go_on_until_their_error_holds(rate, servers, patience, delay):
    laws = [ip.Exponential(mean=mean) for mean in (1 / rate, 1, patience)]
    queue = ip.Queue(*laws, servers, retry_probability=1, retry_delay=ip.Exponential(mean=delay))
    rough, close = ip.solve(queue, time_limit=AT_ONCE, warn=False), ip.solve(queue)
    assert accuracy_of(rough).tol < 0.02
    assert rough.mean_queue_length == approx(close.mean_queue_length, abs=rough.error["mean_queue_length"])


def test_a_range_that_is_cut_short_counts_in_the_error():
    queue = ip.Queue("det(1)", "lognormal(mean=0.95, sigma=1.5)", "lomax(shape=1.2, mean=20)")
    # The step alone would give 6e-5.
    assert 3e-4 < ip.solve(queue, 1e-8, warn=False, time_limit=AT_ONCE).error["mean_offered_wait"] < 3e-3


def test_no_further_method_is_tried():
    queue = ip.Queue("exp(rate=3)", "erlang(k=2, mean=1)", "weibull(shape=1.5, scale=0.75)", 3)
    assert ip.solve(queue, 1e-12, warn=False).method == "matrix-analytic"
    assert ip.solve(queue, 1e-12, warn=False, time_limit=AT_ONCE).method == "product-form expansion"


def test_a_solve_shows_progress_when_asked(capsys):
    ip.solve(ONE_SERVER, progress=True)
    assert "working for" in capsys.readouterr().err


def test_a_limit_that_is_not_reached_changes_nothing():
    assert ip.solve(ONE_SERVER, time_limit="1h").to_dict() == ip.solve(ONE_SERVER).to_dict()


def test_a_simulation_is_cut_short():
    queue = ip.Queue("exp(rate=1)", "exp(mean=1)", "exp(mean=1)")
    result = ip.solve(queue, method="simulation", time_limit=AT_ONCE, warn=False)
    assert "time_limit was reached" in result.notes[-1]
    assert result.details["customers"] < 200_000
    assert result.loss_probability == approx(ip.solve(queue).loss_probability, abs=2 * result.error["loss_probability"])
    assert result.error["loss_probability"] < 0.01


def test_a_day_is_cut_short():
    day = {"interval": 600, "calls": [30, 50], "aht": [180] * 2, "agents": [9, 14], "theta": 1 / 200, "start": "empty"}
    with pytest.warns(ip.AccuracyWarning) as caught:
        plan = solved_by_ages(day, tol=1e-8, time_limit=AT_ONCE)
    assert any("time_limit was reached" in str(each.message) for each in caught)
    assert 1e-4 < plan[0]["loss_probability_error"] < 0.01
    assert day_shortfall(plan, day) <= 1


def test_a_search_is_cut_short():
    queue = ONE_SERVER.replace(service="exp(mean=5)")
    with pytest.warns(ip.AccuracyWarning, match="time_limit was reached"):
        assert (
            ip.staff(queue, max_loss=0.05, tol=1e-10, time_limit=AT_ONCE).servers
            == ip.staff(queue, max_loss=0.05).servers
        )
    with pytest.warns(ip.AccuracyWarning, match="time_limit was reached"):
        hurried = ip.patience_limit(ONE_SERVER, max_loss=0.2, tol=1e-10, time_limit=AT_ONCE)
    limit = hurried.limit
    assert "rests on rougher solutions" in hurried.result.notes[-1]
    assert limit == approx(ip.patience_limit(ONE_SERVER, max_loss=0.2).limit, rel=1e-3)


def test_each_point_of_a_sweep_has_the_limit():
    with pytest.warns(ip.AccuracyWarning, match="not met at 2 of 2"):
        rows = ip.sweep(ONE_SERVER, {"load": [0.5, 1]}, tol=1e-10, time_limit=AT_ONCE)
    assert all("time_limit was reached" in row["note"] for row in rows)


@pytest.mark.parametrize("limit", [0, -1, "soon", float("nan")])
def test_a_bad_limit(limit):
    with pytest.raises(ip.InputError, match="time_limit"):
        ip.solve(ONE_SERVER, time_limit=limit)
