import numpy as np
import pytest
from burst_oracles import count_chain, count_shortfall, random_burst_case, random_counted_queue, random_unphased_bursts
from many_server_oracles import shortfall
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli, many_servers, moyal
from impatient.discretize import workload_chain

TWO = "mmpp(rates=[0.4, 1.4], switches=[[0, 0.1], [0.1, 0]])"
THREE = "mmpp(rates=[0, 8, 30], switches=[[0, 0.03, 0.002], [0.08, 0, 0.02], [0.05, 0.15, 0]])"
ONE_SERVER = ip.Queue(TWO, "exp(mean=1)", "exp(mean=2)")
EXP = "exp(mean=1)"


@pytest.mark.parametrize(
    ("queue", "loss", "p_no_wait", "good_to"),
    [
        (ip.Queue(THREE, EXP, "exp(mean=2)", 20), 0.07356874, 0.72224619, 2e-8),
        (ip.Queue(THREE, "lognormal(mean=1, sigma=1)", "exp(mean=2)", 20), 0.06891402, 0.72662038, 1e-5),
        (ONE_SERVER, 0.33691923, 0.30129886, 2e-8),
        (ONE_SERVER.replace(patience="det(2)"), 0.28527858, 0.25057791, 2e-8),
    ],
)
def test_reference_values(queue, loss, p_no_wait, good_to):
    result = ip.solve(queue)
    assert (result.loss_probability, result.p_no_wait) == approx((loss, p_no_wait), abs=good_to)


# The last three once had too small an error, from the counts left out or from rounding.
@pytest.mark.parametrize("seed", [*range(60), 147, 381, 468])
def test_errors_cover_the_chain_of_the_number_present(seed):
    assert count_shortfall(ip.solve(random_counted_queue(seed))) <= 1


@pytest.mark.parametrize("seed", [*range(12), 56])
def test_errors_cover_the_matrix_method(seed):
    queue, tol, other = random_burst_case(seed)
    assert shortfall(ip.solve(queue, tol, "expansion"), other())[0] <= 1


def test_a_rough_run_covers_a_close_one():
    queue = random_unphased_bursts(66)
    assert shortfall(ip.solve(queue, 1e-2), ip.solve(queue, 1e-4))[0] <= 1


@pytest.mark.parametrize(
    ("service", "servers", "room"),
    [(EXP, 1, None), ("lognormal(mean=3, sigma=1)", 4, None), ("erlang(k=2, mean=3)", 3, 4)],
)
def test_a_renewal_process_in_disguise(service, servers, room):
    plain = ip.Queue("erlang(k=2, mean=1)", service, "exp(mean=2)", servers, room=room)
    disguised = plain.replace(arrival="map(D0=[[-2, 2], [0, -2]], D1=[[0, 0], [2, 0]])")
    assert shortfall(ip.solve(disguised), ip.solve(plain))[0] <= 1


def test_slow_switching_mixes_the_steady_states_by_their_customers():
    queue = ip.Queue(
        "mmpp(rates=[0, 50, 130], switches=[[0, 1e-6, 0], [1e-6, 0, 1e-6], [0, 3e-6, 0]])", EXP, "det(2)", 100
    )
    weights = queue.arrival.state_shares[1:] * [50, 130]
    losses = [ip.solve(queue.replace(arrival=f"exp(rate={rate})")).loss_probability for rate in (50, 130)]
    assert ip.solve(queue).loss_probability == approx(np.average(losses, weights=weights), rel=1e-4)


def test_a_long_overload_with_no_patience_meets_the_fluid_model():
    result = ip.solve(ip.Queue("mmpp(rates=[50, 130], switches=[[0, 1e-6], [3e-6, 0]])", EXP, servers=100))
    assert result.mean_wait == approx(1e6 / 14, rel=1e-5)


def test_the_exact_chain_with_a_room_and_services_of_no_length():
    queue = ip.Queue(THREE, "erlang(k=2, mean=1)", "exp(mean=2)", 6, room=5)
    result, chain = ip.solve(queue), ip.chains.phase_chain(queue)
    assert (result.blocking_probability, result.mean_wait) == approx((chain.p_full, chain.mean_wait), rel=1e-6)
    counted = queue.replace(service=EXP)
    assert ip.chains.phase_chain(counted).p_full == approx(count_chain(counted)["blocking_probability"], rel=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"service": "mixture(laws=[det(0), lognormal(mean=3, sigma=0.6)], probabilities=[0.3, 0.7])", "servers": 2},
        {"service": "mixture(laws=[det(0), exp(mean=3)], probabilities=[0.3, 0.7])", "servers": 2, "room": 2},
        {"patience": "mixture(laws=[det(0), uniform(1, 3)], probabilities=[0.3, 0.7])"},
        {"room": 0},
        {"rule": "unaware", "room": 3},
    ],
)
def test_against_simulation(changes):
    queue = ONE_SERVER.replace(**changes)
    result, run = ip.solve(queue), ip.simulate(queue, 400_000, seed=1)
    assert result.method != "simulation"
    for name in ("loss_probability", "p_no_wait", "mean_wait", "utilization"):
        assert getattr(result, name) == approx(getattr(run, name), abs=2 * run.error[name] + 1e-12), name
    assert result.virtual_wait.cdf(0.5) == approx(run.virtual_wait.cdf(0.5), abs=2 * run.virtual_wait.error)


def test_retries_take_the_gaps_in_order():
    # Retries that are never needed still pass through the code that draws for them.
    retries = {"retry_probability": 1e-9, "retry_delay": EXP}
    queue = ip.Queue(THREE, EXP, "exp(mean=2)", 20)
    run = ip.simulate(queue.replace(**retries), 400_000, seed=1)
    assert run.loss_probability == approx(0.07356874, abs=2 * run.error["loss_probability"])
    # Each first attempt is counted once, however many retries lie between.
    busy = ip.simulate(queue.replace(**retries | {"retry_probability": 0.7}), 400_000, seed=1)
    assert busy.virtual_wait.mean > 0 and busy.attempts_per_customer == approx(
        1 / (1 - 0.7 * busy.loss_probability), rel=0.01
    )


def test_other_rules_are_simulated_and_say_so():
    with pytest.warns(ip.AccuracyWarning, match="it was simulated"):
        assert ip.solve(ONE_SERVER.replace(rule="sojourn")).method == "simulation"


def test_a_simulation_with_few_bursts_warns():
    queue = ONE_SERVER.replace(arrival="mmpp(rates=[0.4, 1.4], switches=[[0, 1e-6], [1e-6, 0]])")
    with pytest.warns(ip.AccuracyWarning) as caught:
        assert ip.simulate(queue, 50_000, seed=0, warmup=100).error["loss_probability"] == np.inf
    assert any("too few bursts" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "job",
    [
        baccelli.volterra,
        many_servers.erlang_a_stand_in,
        many_servers.whitt,
        lambda queue: moyal.stationary_samples(queue, 10),
        lambda queue: workload_chain(queue, 0.1),
        lambda queue: ip.solve(queue, method="lattice"),
    ],
)
def test_what_assumes_independent_gaps_refuses(job):
    with pytest.raises(ip.InputError, match=r"arrival=mmpp.*independent"):
        job(ONE_SERVER)


@pytest.mark.parametrize("alpha", ["min", "sum", "patience"])
def test_moyals_y_against_its_recursion(alpha):
    queue = ip.Queue(TWO, "lognormal(mean=1, sigma=0.7)", "uniform(0, 2)")
    gaps, services, patience = (
        law.sample(200_000, seed) for seed, law in enumerate((queue.arrival, queue.service, queue.patience))
    )
    stays = {"min": np.minimum(services, patience), "sum": services + patience, "patience": patience}[alpha]
    path = moyal.y_recursion(stays, gaps)
    assert moyal.y_cdf(queue, alpha, [0, 0.7, 2]) == approx([(path <= x).mean() for x in (0, 0.7, 2)], abs=0.008)


@pytest.mark.parametrize("rule", ["wait", "sojourn"])
def test_moyals_bounds_for_a_process_that_is_really_poisson(rule):
    queue = ip.Queue("mmpp(rates=[0.8, 0.8], switches=[[0, 1], [1, 0]])", EXP, "exp(mean=2)", rule=rule)
    found, exact = moyal.loss_bounds(queue), moyal.loss_bounds(queue.replace(arrival="exp(rate=0.8)"))
    assert found.error < 1e-4 and found[:2] == approx(exact[:2], abs=found.error)


def test_verify_has_the_bounds_the_exact_chain_and_the_poisson_model():
    report = ip.verify(ONE_SERVER)
    losses = [row for row in report if row["quantity"] == "loss_probability"]
    assert [row["verdict"] for row in losses] == ["holds", "holds", "agrees", ""]
    assert (losses[-1]["source"], losses[-1]["rel_error"]) == ("Poisson model", approx(0.154, abs=1e-3))


def test_check_staff_sweep_and_model_files(tmp_path):
    assert "load of 1.4 per server" in " ".join(str(ip.check(ONE_SERVER)).split())
    assert not ip.check(ONE_SERVER.replace(patience=None, load=1.01)).stable
    queue = ip.Queue(THREE, EXP, "exp(mean=2)")
    servers = ip.staff(queue, max_loss=0.01).servers
    losses = [count_chain(queue.replace(servers=count))["loss_probability"] for count in (servers, servers - 1)]
    assert losses[0] <= 0.01 < losses[1]
    (row,) = ip.sweep(ONE_SERVER, {"load": [1.8]})
    doubled = ONE_SERVER.replace(arrival="mmpp(rates=[0.8, 2.8], switches=[[0, 0.1], [0.1, 0]])")
    assert row["loss_probability"] == approx(count_chain(doubled)["loss_probability"])
    ip.save_model(queue, path := tmp_path / "model.toml")
    assert ip.load_model(path) == queue and path.read_text().startswith("version = 3")


def test_a_forecast_keeps_the_switching():
    forecast = {"calls": [1800], "aht": [1]}
    arrival = "mmpp(rates=[0.4/s, 1.4/s], switches=[[0, 0.1/s], [0.1/s, 0]])"
    (row,) = ip.staff_forecast(forecast | {"agents": [1]}, interval=2000, arrival=arrival, patience="exp(mean=2s)")
    assert row["loss_probability"] == approx(0.33691923)
    with pytest.raises(ip.InputError, match="give its rates a unit"):
        ip.staff_forecast(forecast, interval=2000, arrival=TWO, max_loss=0.1)
    with pytest.raises(ip.InputError, match=r"carry_over does not support arrival=.*mmpp"):
        ip.staff_forecast(forecast, interval=2000, arrival=arrival, max_mean_wait=1, carry_over=True)
