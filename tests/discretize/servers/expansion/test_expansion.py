"""Many servers with any service law, against answers that owe nothing to the expansion."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_server_oracles import (
    crommelin,
    disguised,
    erlang_b,
    random_many_server_case,
    random_renewal_queue,
    shortfall,
)
from pytest import approx

import impatient as ip
from impatient.chains.queues.rational import is_rough
from impatient.model.numerics.supervision import watched_by
from impatient.model.result import accuracy_of

LOGNORMAL = "lognormal(mean=1, sigma=1)"
WEIBULL = "weibull(shape=1.5, scale=0.75)"
E2 = "erlang(k=2, mean=1)"


def poisson(rate, service, patience, servers):
    return ip.Queue(ip.Exponential(rate=rate), service, patience, servers)


@pytest.mark.parametrize(
    ("queue", "expected"),
    [
        (poisson(100, LOGNORMAL, WEIBULL, 100), (0.03449413, 0.4132149, 0.06170237, 0.05755902)),
        (poisson(10, LOGNORMAL, WEIBULL, 10), (0.12136589, 0.43944783, 0.16012928, 0.11693045)),
        (poisson(102, "lognormal(mean=1, scv=1)", E2, 100), (0.03693565, 0.23337684, 0.11812622, 0.11305165)),
        (poisson(102, "erlang(k=3, mean=1)", E2, 100), (0.03399851, 0.20574745, 0.11495105, 0.11090645)),
    ],
)
def test_reference_values(queue, expected):
    result = ip.solve(queue)
    found = (result.loss_probability, result.p_no_wait, result.mean_offered_wait, result.mean_wait_served)
    assert found == approx(expected, abs=2e-7)
    assert result.method.startswith("product-form expansion")
    assert ("rational fit of the service" in result.method) == (queue.service.phases() is None)


# The last six once had too small an error: through two fits at once, clustered poles, or a rare long gap.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8, 11, 12, 13, 14, 4, 35, 41, 94, 100, 160])
def test_errors_cover_other_methods(seed):
    queue, tol, other = random_many_server_case(seed)
    result = ip.solve(queue, tol, "expansion", warn=False)
    ratio, where = shortfall(result, other())
    assert ratio <= 1, where
    # A fit of atoms or corners gives three or four digits.
    has_corners = is_rough(queue.arrival) or is_rough(queue.service)
    assert accuracy_of(result).tol <= (max(tol, 1e-3) if has_corners else tol)


@given(st.floats(0.3, 2), st.integers(2, 300), st.sampled_from([LOGNORMAL, "gamma(shape=2.5, mean=1)", E2]))
def test_erlang_b_holds_for_every_service_law(load, servers, service):
    result = ip.solve(poisson(load * servers, LAWS[service], "det(0)", servers), 1e-2, "expansion")
    assert result.loss_probability == approx(erlang_b(load * servers, servers), rel=1e-5)


# One object for each law, so that it is fitted once.
LAWS = {text: ip.as_law(text) for text in (LOGNORMAL, "gamma(shape=2.5, mean=1)", E2)}


@pytest.mark.parametrize(("rate", "patience"), [(9900, None), (10_100, WEIBULL), (20_000, "det(0.5)")])
def test_ten_thousand_servers_against_the_closed_form(rate, patience):
    exact = ip.solve(poisson(rate, "exp(mean=1)", patience, 10_000))
    result = ip.solve(poisson(rate, disguised("exp(mean=1)"), patience, 10_000), 1e-5)
    assert "fit" in result.method
    assert shortfall(result, exact)[0] <= 1


@pytest.mark.parametrize(
    "service",
    [ip.Empirical(np.round(np.random.default_rng(0).lognormal(-0.3, 0.8, 2000), 2)), "uniform(0, 2)"],
    ids=["empirical", "uniform"],
)
def test_rough_laws_against_simulation(service):
    queue = poisson(19, service, WEIBULL, 20)
    result = ip.solve(queue, 1e-4)
    run = ip.simulate(queue, 4 * 10**6, seed=1)
    for name in ("loss_probability", "p_no_wait", "mean_wait", "mean_wait_lost"):
        assert getattr(result, name) == approx(getattr(run, name), abs=2 * run.error[name])
    assert result.service_level(0.1) == approx(run.service_level(0.1), abs=3e-3)


def test_a_third_order_state_is_not_crowded_out():
    # The results stand still near 1e-3 from the truth if products of ripples come first.
    queue = poisson(4, "uniform(0.2, 1.8)", "det(0.75)", 10)
    assert shortfall(ip.solve(queue, 1e-3), ip.solve(queue, 1e-4, warn=False))[0] <= 1


def test_services_of_length_zero_take_no_server():
    with_zeros = ip.solve(poisson(10, ip.Mixture(["det(0)", "exp(mean=2)"], [0.5, 0.5]), "exp(mean=1)", 10))
    without = ip.solve(poisson(5, "exp(mean=2)", "exp(mean=1)", 10))
    assert with_zeros.method.startswith("product-form")
    assert with_zeros.mean_wait == approx(without.mean_wait, abs=1e-6)


def test_rare_events_keep_their_digits_or_say_so():
    light = poisson(5, E2, "exp(mean=1)", 40)
    assert ip.solve(light).loss_probability == approx(
        ip.solve(light, method="matrix").loss_probability, rel=1e-4, abs=0
    )
    patient = ip.solve(poisson(5, E2, "det(30)", 10))
    assert (patient.loss_probability, patient.mean_wait_lost, patient.wait_lost) == (0, None, None)
    assert "the loss is below 1e-35" in patient.notes[0]
    swamped = ip.solve(poisson(30, E2, "det(10)", 10))
    assert (swamped.p_no_wait, swamped.loss_probability) == (0, approx(2 / 3))
    assert "p_no_wait is below 1e-35" in swamped.notes[0]


def test_constant_service_is_simulated_and_says_why():
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        result = ip.solve(poisson(9, "det(1)", "det(1000)", 10))
    assert crommelin(9, 10) == approx(0.344582, abs=1e-6)
    assert result.mean_wait == approx(crommelin(9, 10), abs=2 * result.error["mean_wait"])
    assert "too near a constant" in result.notes[0]


@pytest.mark.parametrize(
    ("queue", "cause"),
    [
        (ip.Queue("det(0.1)", LOGNORMAL, WEIBULL, 10), "gaps that are not constant"),
        (ip.Queue("exp(rate=9)", LOGNORMAL, WEIBULL, 10, "sojourn"), "the wait rule"),
        (ip.Queue("empirical(values=[0, 1, 2])", LOGNORMAL, WEIBULL, 2), "gaps of length 0"),
        (ip.Queue("lomax(shape=1.5, mean=1)", LOGNORMAL, WEIBULL, 2), "infinite variance"),
        (ip.Queue(ip.Empirical(range(1, 200)), ip.Empirical(range(1, 400)), "det(50)", 2), "may tie"),
        (poisson(1.5, "lomax(shape=1.5, mean=1)", None, 2), "too heavy"),
    ],
)
def test_refusals_name_the_cause(queue, cause):
    with pytest.raises(ip.InputError, match=cause):
        ip.solve(queue, method="expansion")


def test_a_power_tail_gives_an_infinite_variance():
    result = ip.solve(poisson(1.2, "lomax(shape=2.8, mean=1)", None, 2), 1e-2)
    assert result.offered_wait.var == math.inf
    assert result.mean_wait < math.inf


def test_auto_goes_on_to_the_matrix_method_for_more_digits():
    queue = poisson(3, E2, WEIBULL, 3)
    assert ip.solve(queue).method == "product-form expansion"
    result = ip.solve(queue, 1e-12, warn=False)
    assert result.method == "matrix-analytic"
    assert result.error["p_no_wait"] < 2e-11


def test_results_pickle_and_time_has_no_scale():
    result = pickle.loads(pickle.dumps(ip.solve(poisson(10, LOGNORMAL, "exp(mean=1)", 10), 1e-4)))
    quick = ip.solve(poisson(1e5, "lognormal(mean=1e-4, sigma=1)", "exp(mean=1e-4)", 10), 1e-4)
    assert quick.service_level(2e-5) == approx(result.service_level(0.2), abs=1e-6)


def test_staffing_decides_without_a_warning_or_a_simulation():
    service = ip.Empirical(np.ceil(np.random.default_rng(1).lognormal(5, 1, 3000)))
    queue = ip.Queue("exp(rate=0.05)", service, "weibull(shape=0.9, scale=350)")
    found = ip.staff(queue, max_loss=0.03, min_service_level=0.8, within=20)
    assert "rational fit" in found.result.method
    assert not found.notes
    for servers, meets in ((found.servers, True), (found.servers - 1, False)):
        run = ip.simulate(queue.replace(servers=servers), 2 * 10**6, seed=0)
        assert (run.loss_probability <= 0.03 and run.service_level(20) >= 0.8) == meets


def test_staffing_tightens_near_a_target_and_warns_on_it():
    queue = poisson(10, "gamma(shape=2.5, mean=1)", WEIBULL, 12)
    loss = ip.solve(queue, 1e-8).loss_probability
    assert ip.staff(queue, max_loss=loss + 3e-7).servers == 12
    assert ip.staff(queue, max_loss=loss - 3e-7).servers == 13
    with pytest.warns(ip.AccuracyWarning, match="may be off by a server"):
        ip.staff(queue, max_loss=loss, tol=1e-4)


def test_a_nearly_constant_service_against_simulation():
    queue = poisson(5, "erlang(k=30, mean=1)", "exp(mean=1)", 5)
    result = ip.solve(queue, 1e-4, "expansion")
    run = ip.simulate(queue, 2 * 10**6, seed=0)
    assert result.mean_wait == approx(run.mean_wait, abs=2 * run.error["mean_wait"])


def test_a_small_sample_meets_four_digits():
    # Its ripples have Hankel singular values as large as its variance has. Ranked by those, 800 states are too few.
    service = ip.Empirical(np.ceil(60 * np.random.default_rng(3).lognormal(0, 0.7, 40))).replace(mean=1)
    queue = poisson(13, service, None, 15)
    result = ip.solve(queue, 1e-4)
    run = ip.simulate(queue, 4 * 10**6, seed=1)
    assert result.mean_wait == approx(run.mean_wait, abs=2 * run.error["mean_wait"])


def test_fitted_gaps_do_not_stop_on_an_early_stall():
    queue = random_renewal_queue(27)
    assert shortfall(ip.solve(queue, 1e-3), ip.solve(queue))[0] <= 1


def test_both_laws_fitted_against_the_matrix_method():
    plain = ip.Queue("erlang(k=3, mean=0.2)", "hyperexp(mean=1, scv=3)", WEIBULL, 5)
    result = ip.solve(plain.replace(arrival=disguised(plain.arrival), service=disguised(plain.service)))
    assert "fit of the gaps and the service" in result.method
    assert shortfall(result, ip.solve(plain, 1e-9, "matrix"))[0] <= 1


@pytest.mark.parametrize("room", [None, 100])
def test_no_time_gives_a_wider_error_and_a_warning(room):
    queue = ip.Queue("poisson(rate=45)", "lognormal(mean=1, sigma=1.5)", "exp(mean=2)", 50, room=room)
    with pytest.warns(ip.AccuracyWarning, match="time_limit was reached"):
        hurried = ip.solve(queue, time_limit=1e-9)
    closer = ip.solve(queue, 1e-4)
    assert hurried.method == closer.method
    assert hurried.details["states"] < closer.details["states"]
    assert shortfall(hurried, closer)[0] <= 1


def test_no_time_leaves_out_no_place_of_a_room():
    queue = ip.Queue("exp(rate=0.99)", E2, room=1000)
    hurried = ip.solve(queue, method="expansion", time_limit=1e-9)
    assert (hurried.details["places"], hurried.mean_wait) == (1000, ip.solve(queue, method="expansion").mean_wait)


@pytest.mark.parametrize("room", [None, 100])
def test_progress_shows_the_fits_and_then_the_states_with_one_total(room):
    statuses = []
    with watched_by(statuses.append):
        ip.solve(ip.Queue("exp(rate=10)", LOGNORMAL, "exp(mean=1)", 10, room=room), 1e-3)
    steps = [status.split(", error")[0] for status in statuses]
    assert steps[:3] == [f"fitting the laws, run {number}" for number in (1, 2, 3)]
    assert steps[-4:] == [f"adding states of the servers, run {number} of at most 14" for number in (2, 3, 4, 5)]
