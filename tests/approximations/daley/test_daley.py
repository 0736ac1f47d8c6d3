import math

import numpy as np
import pytest
from oracles import md1_sojourn
from pytest import approx
from stated_errors import at_most

import impatient as ip
from impatient.approximations import daley

X = ip.Queue("erlang(k=2, mean=1)", "erlang(k=3, mean=0.8)", "det(3)", rule="sojourn")
Z = X.replace(arrival="exp(mean=1)", service="exp(mean=0.8)")


def test_duality_and_the_integral_equation():
    wait, dual_wait = daley.ejek1(2, 3, 0.8, 3, 0.8), daley.ejek1(3, 2, 1.25, 3, 1)
    assert daley.dual_cdf(X, wait.cdf, [0, 1]) == approx([0.075316742028, 0.273828365309], abs=1e-9)
    assert daley.dual_cdf(daley.dual(X), dual_wait.cdf, 1) == approx(0.690811549532, abs=1e-9)
    assert abs(daley.equation_residual(X, wait.cdf, 1)) < 1e-8
    assert abs(daley.equation_residual(X, dual_wait.cdf, 1)) > 0.01


def test_duality_with_ties():
    queue = X.replace(
        arrival="discrete(values=[1, 2], probabilities=[0.5, 0.5])",
        service="discrete(values=[1, 3], probabilities=[0.7, 0.3])",
    )
    cdf = ip.solve(queue).offered_wait.cdf
    assert daley.dual_cdf(queue, cdf, [0, 1]) == approx(ip.solve(daley.dual(queue)).offered_wait.cdf([0, 1]))
    assert daley.equation_residual(queue, cdf, [0, 1, 1.5]) == approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize(("rate", "limit"), [(0.8, 3.5), (0.3, 100), (0.8, 100), (1, 100), (2, 100), (0.95, math.pi)])
def test_mg1_keeps_its_digits(rate, limit):
    queue = ip.Queue(ip.Exponential(rate=rate), "det(1)", ip.Deterministic(limit), rule="sojourn")
    found, exact = daley.mg1(queue), md1_sojourn(queue)
    bound = min(found.error, 1e-7)
    assert found.p_no_wait == approx(exact["p_no_wait"], rel=bound, abs=0)
    assert found.loss_probability == approx(exact["loss_probability"], rel=bound, abs=1e-55)


@pytest.mark.parametrize("rate", [0.5, 1, 1.3, 4])
def test_mg1_where_the_limit_falls_on_a_jump_or_a_kink(rate):
    queue = ip.Queue(ip.Exponential(rate=rate), "det(1)", "det(2)", rule="sojourn")
    assert daley.mg1(queue).loss_probability == approx(1 - 1 / (math.exp(rate) - rate), rel=1e-9)
    assert daley.mg1(queue.replace(patience="det(1)")).loss_probability == approx(1 - math.exp(-rate), rel=1e-9)


@pytest.mark.parametrize("limit", [1, 1.5])
def test_a_limit_at_the_end_of_a_density(limit):
    queue = ip.Queue("exp(rate=0.8)", "uniform(0.5, 1.5)", ip.Deterministic(limit), rule="sojourn")
    result = ip.solve(queue, 1e-9)
    assert result.loss_probability == approx(daley.mg1(queue).loss_probability, abs=1e-9)


@pytest.mark.parametrize(
    "service", ["lognormal(mean=1, sigma=1)", "uniform(low=0.2, high=1)", "gamma(shape=1.5, mean=2)"]
)
def test_mg1_matches_the_lattice(service):
    queue = Z.replace(service=service)
    found, result = daley.mg1(queue), ip.solve(queue, 1e-8)
    assert found[:3] == approx(
        (result.p_no_wait, result.loss_probability, result.mean_offered_wait), abs=1e-7 + at_most(found.error, 1e-5)
    )
    assert daley.mg1_cdf(queue, [0.33, 2, 9]) == approx(result.offered_wait.cdf([0.33, 2, 9]), abs=1e-6)


@pytest.mark.parametrize("rho", [0.1, 0.8, 0.999, 1, 1 + 1e-8, 1.5, 6])
@pytest.mark.parametrize(("j", "k", "limit"), [(1, 1, 2), (1, 7, 30), (2, 3, 3), (6, 2, 12)])
def test_erlang_solutions_match_the_lattice(j, k, rho, limit):
    result = ip.solve(
        ip.Queue(ip.Erlang(k=j, mean=1 / rho), ip.Erlang(k=k, mean=1), ip.Deterministic(limit), rule="sojourn")
    )
    for found in [daley.ejek1(j, k, rho, limit), *([daley.mek1(k, rho, limit)] if j == 1 else [])]:
        assert (found.p_no_wait, found.loss_probability) == approx(
            (result.p_no_wait, result.loss_probability), abs=1e-6
        )
        assert (found.mean, found.var) == approx(
            (result.mean_offered_wait, result.offered_wait.var), rel=1e-5, abs=1e-6
        )
        assert found.cdf(limit / 3) == approx(result.offered_wait.cdf(limit / 3), abs=2e-6)


def test_corrected_variances():
    assert daley.mek1(2, 0.8, 3, 0.8).var == approx(0.837610948866, abs=1e-11)
    assert daley.mek1(2, 0.8, math.inf, 0.8).var == approx(8.32)
    assert daley.ejek1(2, 3, 0.8, 3, 0.8).var == approx(0.606763733467, abs=1e-11)
    assert daley.mek1(3, 2, 5000).loss_probability == approx(daley.mek1(3, 2, 50).loss_probability)


@pytest.mark.parametrize("rho", [0.2, 0.9, 1, 1.1, 2, 5])
def test_theorem_3_counts(rho):
    for j in range(1, 7):
        for k in range(1, 7):
            found = daley.theorem3_roots(j, k, rho)
            assert np.abs((1 - k / (rho * j) * found.roots) ** j * (1 + found.roots) ** k - 1).max() < 1e-9
            assert (found.in_arrival_disc.sum(), found.in_service_disc.sum()) == (j, k)


def test_run_laws():
    powers = 0.6 ** np.arange(61)
    assert daley.busy_period_law(X, 60, 1) @ powers / 0.6 == approx(0.330222992044, abs=1e-8)
    assert daley.loss_free_law(X, 60, 1) @ powers == approx(0.089456257563, abs=1e-8)
    assert daley.dual_run_law(X, 60, 1) @ powers == approx(0.262442669355, abs=1e-8)
    assert daley.busy_period_law(X.replace(arrival="det(3)"), 2) == approx([0, 1, 0], abs=1e-7)


@pytest.mark.parametrize("mu", [1.25, 1, 0.6])
@pytest.mark.parametrize("x", [0, 1])
def test_mm1_closed_forms(mu, x):
    law = daley.busy_period_law(Z.replace(service=ip.Exponential(rate=mu)), 300, x)
    assert daley.mm1_busy_generating_function(1, mu, 3, 0.6, x) == approx(law[1:] @ 0.6 ** np.arange(300), abs=1e-8)
    assert daley.mm1_busy_mean(1, mu, 3, x) == approx(law @ np.arange(301), abs=1e-4)


def test_mm1_generating_function_far_from_empty():
    assert daley.mm1_busy_generating_function(1, 1.25, 50, 0.6, 30) == approx(1.27e-8, rel=0.005)


def test_dam_and_moving_server_follow_their_stories():
    rng, level, spills, stops, place = np.random.default_rng(0), 0.0, 0, 0, 0.0
    for inflow, demand in zip(rng.exponential(1, 100_000), rng.uniform(0, 1.5, 100_000)):
        spills += level + inflow > 2
        level = max(min(level + inflow, 2) - demand, 0)
        stops += demand >= min(place + inflow, 2)
        place = max(min(place + inflow, 2) - demand, 0)
    laws = ("exp(mean=1)", "uniform(low=0, high=1.5)", 2)
    assert ip.solve(daley.finite_dam(*laws)).loss_probability == approx(spills / 1e5, abs=0.006)
    assert ip.solve(daley.moving_server(*laws)).p_no_wait == approx(stops / 1e5, abs=0.006)


def test_other_queues_are_refused():
    with pytest.raises(ip.InputError, match="sojourn"):
        daley.mg1(Z.replace(rule="wait"))
    with pytest.raises(ip.InputError, match="Poisson"):
        daley.mg1(X)
