import numpy as np
import oracles
import pytest
from pytest import approx
from stated_errors import at_most, error_of, half_width

import impatient as ip
from impatient.model.measures import MEASURES


def poisson(rate, servers, patience, service="exp(mean=1)"):
    return ip.Queue(ip.Exponential(rate=rate), service, patience, servers)


@pytest.mark.parametrize("method", ["auto", "lattice"])
@pytest.mark.parametrize(
    ("rate", "servers", "patience", "loss", "digits"),
    [
        (105, 100, "erlang(k=2, mean=1)", 0.0565321393722, 1e-11),
        (1050, 1000, "exp(rate=1)", 0.0484082902989, 1e-11),
        (150, 100, "exp(rate=0.01)", 0.3333333, 2e-7),
        (10, 100, "exp(rate=1)", 5.918e-65, 1e-4),
    ],
)
def test_known_losses(rate, servers, patience, loss, digits, method):
    result = ip.solve(poisson(rate, servers, patience), 1e-10 if method == "auto" else 1e-6, method)
    assert result.loss_probability == approx(loss, rel=digits if method == "auto" else max(digits, 1e-5), abs=0)
    assert result.utilization == approx(rate * (1 - loss) / servers, abs=1e-6)


def test_large_systems():
    assert ip.solve(poisson(10_000, 10_000, "exp(rate=1)"), 1e-10).loss_probability == approx(0.003989389559, abs=1e-12)
    assert 1 - ip.solve(poisson(487, 500, None), 1e-10).p_no_wait == approx(0.4464745453, abs=1e-10)
    assert ip.solve(poisson(2e6, 100_000, "exp(mean=1000)"), 1e-10).loss_probability == approx(0.95, abs=1e-10)
    assert ip.solve(poisson(5e4, 100_000, "det(1)"), 1e-10).p_no_wait == 1


@pytest.mark.parametrize("service", ["exp(mean=1)", "erlang(k=2, mean=1)", "lognormal(mean=1, sigma=1)", "det(1)"])
def test_zero_patience_is_erlang_b(service):
    blocking = 1.0
    for servers in range(1, 13):
        blocking = 10 * blocking / (servers + 10 * blocking)
    queue = poisson(10, 12, "det(0)", service)
    result, run = ip.solve(queue, 1e-10), ip.simulate(queue, 300_000, seed=0)
    assert result.loss_probability == approx(blocking, rel=1e-10)
    assert result.mean_offered_wait == approx(run.mean_offered_wait, abs=2 * half_width(run, "mean_offered_wait"))


@pytest.mark.parametrize("arrival", ["det(0.025)", "gamma(shape=0.7, mean=0.03)"])
def test_general_arrivals_match_the_embedded_chain(arrival):
    queue = ip.Queue(arrival, "exp(mean=1)", "exp(mean=0.5)", 36)
    assert oracles.shortness(ip.solve(queue), oracles.gimc_exponential_patience(queue))[0] <= 1


@pytest.mark.parametrize(
    "patience", ["weibull(shape=0.7, scale=1)", "discrete(values=[0, 0.5, inf], probabilities=[0.2, 0.4, 0.4])"]
)
@pytest.mark.parametrize(
    ("arrival", "service", "servers"),
    [("erlang(k=2, mean=0.8)", "hyperexp(mean=1, scv=3)", 1), ("hyperexp(mean=0.05, scv=4)", "exp(mean=1)", 20)],
)
def test_matrix_method_matches_the_lattice(arrival, service, servers, patience):
    queue = ip.Queue(arrival, service, patience, servers, ties="leave")
    first, second = ip.solve(queue, method="matrix"), ip.solve(queue, method="lattice")
    for name in MEASURES if servers == 1 else list(MEASURES)[:-2]:
        assert abs(getattr(first, name) - getattr(second, name)) <= error_of(first, name) + error_of(second, name), name
    for name in ("offered_wait", "wait_served", "wait_lost", "virtual_wait"):
        one, other = getattr(first, name), getattr(second, name)
        allowed = at_most(one.error + other.error, 1e-4)
        assert one.cdf([0, 0.2, 0.5, 3]) == approx(other.cdf([0, 0.2, 0.5, 3]), abs=allowed), name
        assert (one.mean, one.var) == approx((other.mean, other.var), rel=1e-4), name


def test_matrix_method_in_deep_overload():
    queue = poisson(30, 10, "exp(mean=20)")
    assert ip.solve(queue, method="matrix").mean_wait == approx(ip.solve(queue).mean_wait, rel=1e-6)


def test_erlang_service_on_a_hundred_servers():
    result = ip.solve(poisson(102, 100, "erlang(k=2, mean=1)", "erlang(k=2, mean=1)"), method="matrix")
    assert (result.method, result.loss_probability, result.p_no_wait) == (
        "matrix-analytic",
        approx(0.035091, abs=1e-6),
        approx(0.21684, abs=1e-5),
    )


@pytest.mark.parametrize(
    "change", [{"service": "det(1)"}, {"rule": "sojourn"}, {"arrival": "det(0.2)", "service": "uniform(0, 2)"}]
)
def test_other_queues_are_simulated_and_say_so(change):
    with pytest.warns(ip.AccuracyWarning, match="no exact method reaches"):
        result = ip.solve(poisson(5, 5, "exp(mean=1)").replace(**change))
    assert (result.method, result.mean_busy_period) == ("simulation", None)
    if change == {"rule": "sojourn"}:
        exact = oracles.gimc_exponential_patience(result.queue)["loss_probability"]
        assert abs(result.loss_probability - exact) < 2 * half_width(result, "loss_probability")


def test_a_queue_too_large_for_a_method_is_turned_away():
    with pytest.raises(ip.InputError, match="past the limit"):
        ip.solve(poisson(500, 500, "exp(mean=1)", "erlang(k=5, mean=1)"), method="matrix")


def test_service_levels():
    result, times = ip.solve(poisson(11, 10, "exp(mean=2)")), np.linspace(0, 20, 2001)
    levels = {kind: result.service_level(times, kind) for kind in ("all", "served", "without_short", "offered")}
    assert all((np.diff(level) >= 0).all() for level in levels.values())
    assert (levels["all"][0], levels["all"][-1], levels["served"][-1]) == approx(
        (result.p_no_wait, 1 - result.loss_probability, 1)
    )
    short = result.loss_probability * result.wait_lost.cdf(0.1)
    assert result.service_level(0.5, "without_short", short=0.1) == approx(result.service_level(0.5) / (1 - short))
