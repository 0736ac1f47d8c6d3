"""The simulator with a room, retries and wasted work."""

import numpy as np
import pytest
from pytest import approx
from room_oracles import by_events, retries_by_enumeration
from stated_errors import at_most, half_width

import impatient as ip
from impatient.approximations.simulation.run import run_simulation
from impatient.approximations.simulation.soonest import Soonest

M = "exp(mean=1)"
RETRIES = {"retry_probability": 0.7, "retry_delay": "exp(mean=2)"}
NAMES = (
    "loss_probability",
    "blocking_probability",
    "p_no_wait",
    "mean_wait",
    "attempts_per_customer",
    "p_never_served",
)


@pytest.mark.parametrize(
    "queue",
    [
        ip.Queue("exp(rate=2)", M, M, 2, room=2, max_attempts=2, **RETRIES),
        ip.Queue("exp(rate=1)", "erlang(k=2, mean=1)", "det(3)", rule="unaware", room=3),
    ],
)
def test_intervals_cover_about_95_percent(queue):
    exact = retries_by_enumeration(queue, 30) if queue.retry_delay else vars(ip.solve(queue))
    names = [name for name in NAMES if exact[name] != 1]
    runs = [ip.simulate(queue, 8000, seed) for seed in range(60)]
    covered = np.array(
        [[abs(getattr(run, name) - exact[name]) <= half_width(run, name, 0.1) for name in names] for run in runs]
    )
    assert covered.mean(axis=0).min() >= 0.85
    assert 0.9 <= covered.mean() <= 0.995


@pytest.mark.parametrize("rule", ["wait", "sojourn", "unaware"])
def test_against_a_simulation_by_events(rule):
    laws = ("gamma(shape=2, mean=0.45)", "lognormal(mean=1, sigma=0.8)", "uniform(low=0.2, high=4)")
    queue = ip.Queue(
        *laws, 2, rule, room=3, retry_probability=0.8, retry_delay="weibull(shape=2, mean=0.5)", max_attempts=3
    )
    result = run_simulation(queue, 300_000, 1)
    for name, batches in by_events(queue, 40_000, 2).items():
        assert getattr(result, name) == approx(batches.mean(), abs=batches.std() + 2 * half_width(result, name))


def test_slots_grow_past_their_groups():
    queue = ip.Queue("exp(rate=60)", M, "exp(mean=5)", room=150, retry_probability=0.5, retry_delay="exp(mean=2.5)")
    exact, result = ip.solve(queue), ip.simulate(queue, 100_000, 1, warmup=3000)
    assert exact.details["mean_returning"] > 128
    for name in ("blocking_probability", "mean_queue_length", "attempts_per_customer"):
        assert getattr(result, name) == approx(getattr(exact, name), abs=2 * half_width(result, name))


def test_the_laws_with_retries():
    queue = ip.Queue("exp(rate=2)", M, M, 2, room=2, **RETRIES)
    exact, result = ip.solve(queue), ip.simulate(queue, 200_000, 1)
    for name in ("offered_wait", "wait_served", "wait_lost", "virtual_wait"):
        law = getattr(result, name)
        assert law.cdf([0, 0.3, 1]) == approx(getattr(exact, name).cdf([0, 0.3, 1]), abs=2 * at_most(law.error, 0.02))
    assert result.service_level(0.3) == approx(exact.service_level(0.3), abs=0.01)


def test_a_place_that_is_freed_on_arrival_is_taken():
    result = run_simulation(ip.Queue("det(0.1)", "det(0.3)", room=1), 3000, 1)
    assert (result.blocking_probability, result.mean_wait_served) == approx((2 / 3, 0.3), abs=0.01)


def test_the_refused_hold_no_place_and_return_at_once():
    queue = ip.Queue("exp(rate=1)", M, M, rule="admission", room=0, **RETRIES)
    # Half of those who find the server free are admitted, for a service of mean 1/2.
    same = ip.simulate(queue, 200_000, 1)
    assert same.utilization == approx(same.throughput / 2, rel=0.02)
    assert same.throughput == approx(same.attempts_per_customer * same.p_no_wait / 2, rel=0.02)


@pytest.mark.parametrize("size", [1, 128, 129, 1000])
def test_soonest(size):
    rng = np.random.default_rng(size)
    times = rng.random((5, size))
    soonest = Soonest(times)
    for later in rng.random((50, 5)):
        slots, earliest = soonest.first()
        assert (slots.tolist(), earliest.tolist()) == (times.argmin(axis=1).tolist(), times.min(axis=1).tolist())
        soonest.put(slots, later)
        times[np.arange(5), slots] = later
