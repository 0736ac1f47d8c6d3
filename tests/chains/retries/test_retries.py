import numpy as np
import pytest
from oracles import shortness
from pytest import approx
from room_oracles import random_room_case
from stated_errors import error_of

import impatient as ip
from impatient.chains import retry_chain
from impatient.chains.retries import elimination
from impatient.chains.retries.moves import Rates, Window, generator

M = "exp(mean=1)"
ERLANG_X = ip.Queue("exp(rate=11)", M, "exp(mean=2)", 10, room=5, retry_probability=0.6, retry_delay="exp(mean=3)")
NAMES = ("blocking_probability", "loss_probability", "attempts_per_customer", "p_never_served")


@pytest.mark.parametrize("solver", [ip.solve, retry_chain])
def test_reference_values(solver):
    found = solver(ERLANG_X)
    expected = [0.1847456293, 0.2731567839, 1.196020701, 0.1306804673]
    assert [getattr(found, name) for name in NAMES] == approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(2, 32, 3))
def test_errors_cover_an_enumerated_chain(seed):
    queue, exact = random_room_case(seed)
    assert shortness(ip.solve(queue), exact)[0] <= 1


@pytest.mark.parametrize(("load", "delay"), [(0.3, 0.01), (0.7, 1), (0.95, 20)])
def test_the_classical_retrial_queue(load, delay):
    model = retry_chain(
        ip.Queue(ip.Exponential(rate=load), M, room=0, retry_probability=1, retry_delay=ip.Exponential(mean=delay))
    )
    assert model.mean_returning == approx(load**2 * (1 + delay) / (1 - load), rel=1e-8)
    assert (model.present_law[1], model.p_never_served) == (approx(load), 0)


@pytest.mark.parametrize(
    "changes", [{}, {"patience": None}, {"room": None}, {"room": 0}, {"retry_probability": 1, "servers": 12}]
)
@pytest.mark.parametrize(
    "window", [Window(range(16), range(30)), Window(range(9, 14), range(3, 9)), Window(range(11, 16), range(4))]
)
def test_the_levels_agree_with_state_reduction(changes, window, monkeypatch):
    monkeypatch.setattr(elimination, "_MAX_STORED", 200)
    rates = Rates.of(ERLANG_X.replace(**changes))
    stop = int(min(window.present.stop, rates.capacity + 1))
    window = window._replace(present=range(min(window.present.start, stop - 2), stop))
    exact = ip.chains.MarkovChain.from_generator(generator(rates, window)).stationary()
    assert elimination._by_levels(rates, window).ravel() == approx(exact, rel=1e-10, abs=1e-200)


def test_the_exported_chain():
    model = retry_chain(ERLANG_X)
    assert model.chain.stationary() == approx(model.stationary(), rel=1e-9)
    assert model.stationary() @ model.returning == approx(model.mean_returning)
    assert model.stationary() @ np.minimum(model.present, 10) == approx(11 * (1 - model.p_never_served))


def test_the_truncation_is_counted():
    rough, close = ip.solve(ERLANG_X.replace(room=None), 1e-2), ip.solve(ERLANG_X.replace(room=None), 1e-10)
    assert 0 < abs(rough.loss_probability - close.loss_probability) < error_of(rough, "loss_probability", 1e-2)


def test_a_thousand_waiting_to_return():
    queue = ip.Queue(
        "exp(rate=300)", M, "exp(mean=2)", 200, room=100, retry_probability=0.5, retry_delay="exp(mean=10)"
    )
    result = ip.solve(queue)
    # The servers never rest, so 400 attempts are made for 200 services.
    assert (result.loss_probability, result.details["mean_returning"]) == approx((0.5, 1000))


def test_slow_retries_tend_to_their_equilibrium():
    (row,) = ip.equilibria(ERLANG_X)
    gaps = [
        ip.solve(ERLANG_X.replace(retry_delay=f"exp(mean={delay})")).loss_probability - row["loss_probability"]
        for delay in (30, 300)
    ]
    assert gaps[0] / gaps[1] == approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_attempts": 3}, "max_attempts=3"),
        ({"retry_delay": "det(3)"}, "exponential"),
        ({"rule": "sojourn"}, "rule"),
        ({"retry_delay": "exp(mean=1e13)"}, "past the limit"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(ip.InputError, match=cause):
        retry_chain(ERLANG_X.replace(**changes))
