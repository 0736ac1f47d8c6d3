import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import impatient as ip
from impatient.approximations import moyal

MODEL = ip.Queue("exp(rate=0.8)", "exp(mean=1)", "exp(mean=2)")
COIN = "discrete(values=[1, 2], probabilities=[0.5, 0.5])"


def test_law_of_y():
    assert moyal.y_cdf(MODEL, "sum", 0) == approx(math.exp(-2.4))
    assert moyal.y_cdf(MODEL.replace(arrival="erlang(k=2, mean=1.25)"), "sum", 0) == approx(0.0801, abs=1e-4)
    assert moyal.y_cdf(MODEL.replace(patience=None), "sum", 5) == 0


@pytest.mark.parametrize(
    ("alpha", "cdf"),
    [
        ("sum", lambda x: (1 - np.exp(-x / 2)) ** 2),
        ("min", lambda x: 1 - np.exp(-1.5 * x)),
        ("patience", lambda x: 1 - np.exp(-x / 2)),
    ],
)
def test_y_has_its_explicit_forms(alpha, cdf):
    for x in (0, 1.7):
        product = np.prod(cdf(x + 1.25 * np.arange(1, 200)))
        assert moyal.y_cdf(MODEL.replace(arrival="det(1.25)"), alpha, x) == approx(product, abs=1e-7)
        disguised = MODEL.replace(arrival=ip.Mixture([MODEL.arrival] * 2, [0.5, 0.5]))
        assert moyal.y_cdf(disguised, alpha, x) == approx(moyal.y_cdf(MODEL, alpha, x), abs=1e-7)


def test_bounds():
    assert moyal.loss_bounds(MODEL)[:2] == approx((0.115306, 0.664014), abs=2e-6)
    assert moyal.loss_bounds(MODEL.replace(rule="sojourn"))[:2] == approx((0.410204, 0.667457), abs=2e-6)


@pytest.mark.parametrize("rule", ["wait", "sojourn"])
@pytest.mark.parametrize("ties", ["stay", "leave"])
@pytest.mark.parametrize(
    "laws",
    [
        (COIN, COIN, "det(2)"),
        ("det(1)", "lognormal(mean=1, sigma=0.5)", "det(0)"),
        ("gamma(shape=2, mean=1)", "det(1)", "mixture(laws=[exp(mean=1), det(inf)], probabilities=[0.7, 0.3])"),
    ],
)
def test_bounds_enclose_the_chain(laws, rule, ties):
    queue = ip.Queue(*laws, rule=rule, ties=ties)
    bounds = moyal.loss_bounds(queue)
    assert bounds.lower - 1e-6 <= ip.solve(queue).loss_probability <= bounds.upper + 1e-6


def test_regeneration_conditions():
    assert moyal.regeneration(MODEL) == (True, True, True)
    assert moyal.regeneration(ip.Queue("det(1)", "det(0.5)", "det(2)")) == (False, True, False)
    assert moyal.regeneration(ip.Queue("det(1)", "det(3)", "det(1)")) == (False, True, True)
    assert moyal.regeneration(ip.Queue("uniform(low=0, high=1)", "det(3)", "det(1)")) == (False, False, False)


@given(st.lists(st.tuples(*[st.integers(0, 6)] * 3), min_size=1, max_size=30))
def test_paths_are_ordered(customers):
    gaps, services, patience = np.array(customers).T
    wait, sojourn = (
        recursion(gaps, services, patience) for recursion in (moyal.wait_recursion, moyal.sojourn_recursion)
    )
    assert (moyal.y_recursion(np.minimum(services, patience), gaps) <= sojourn).all()
    assert (sojourn <= wait).all()
    assert (wait <= moyal.y_recursion(services + patience, gaps)).all()
    assert (sojourn <= moyal.y_recursion(patience, gaps)).all()


def test_recursions_by_hand():
    assert moyal.wait_recursion([1, 1, 1], 3, 2).tolist() == [0, 2, 4, 3]
    assert moyal.wait_recursion([1, 1, 1], 3, 2, ties="leave").tolist() == [0, 2, 1, 3]
    assert moyal.sojourn_recursion([1, 1], 3, [2, 0.5]).tolist() == [0, 1, 0]
    with pytest.raises(ip.InputError, match="one length"):
        moyal.wait_recursion([1, 1], [1, 1, 1], 2)


@pytest.mark.parametrize(
    "queue",
    [MODEL, MODEL.replace(rule="sojourn"), MODEL.replace(rule="admission", load=2), ip.Queue(COIN, COIN, "det(1)")],
)
def test_backward_coupling_draws_from_the_stationary_law(queue):
    samples, x = moyal.stationary_samples(queue, 20_000, seed=1), np.array([0, 0.5, 1, 3])
    assert (samples[:, None] <= x).mean(axis=0) == approx(ip.solve(queue).offered_wait.cdf(x), abs=0.012)


def test_backward_coupling_needs_a_renovating_event():
    with pytest.raises(ip.InputError, match=r"\(7\) fails"):
        moyal.stationary_samples(ip.Queue("det(1)", "det(0.5)", "det(2)"), 1)
