import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from impatient.model.numerics.gmres import gmres_cycle, norm


@given(st.integers(0, 10**6), st.integers(1, 20))
def test_a_cycle_solves_a_small_system(seed, size):
    rng = np.random.default_rng(seed)
    matrix = 3 * np.eye(size) + rng.normal(size=(size, size)) / size**0.5
    right = rng.normal(size=size)
    assert gmres_cycle(matrix.dot, right, 1e-12).solution == approx(np.linalg.solve(matrix, right), abs=1e-9)


def test_a_norm_whose_square_overflows():
    assert norm(np.array([3e200, 4e200])) == approx(5e200)
