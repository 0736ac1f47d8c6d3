import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from impatient.model.numerics.adaptive import integrate, subdivide
from impatient.model.numerics.quadrature import gauss_pair


@given(st.floats(0.01, 0.99))
def test_a_jump_and_a_kink_anywhere(place):
    found = integrate(lambda x: np.where(x > place, 1 + x - place, 0.0), [0, 1])
    assert found.value == approx(1 - place + (1 - place) ** 2 / 2, abs=1e-9)


def test_against_a_survival_function():
    assert integrate(np.cos, [0, 1, 40], lambda x: np.exp(-x)).value == approx(0.5, abs=1e-10)


def test_each_integrand_gets_its_own_relative_accuracy():
    pair = gauss_pair(lambda x: np.array([np.ones(len(x)), 1e-200 * np.sqrt(x)]), 12, 8)
    assert subdivide(pair, [0, 1], rtol=1e-12, pieces=3, budget=1000).high == approx([1, 2e-200 / 3], rel=1e-11, abs=0)


def test_an_exhausted_budget_shows_in_the_error():
    found = integrate(np.sqrt, [0, 1], budget=0)
    assert 1e-6 < abs(found.value - 2 / 3) < found.error < 0.1
