"""Spectral gaps of reducible, drifting and nearly periodic chains, either side of the dense limit."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, sparse

import impatient as ip
from impatient.chains import MarkovChain, dm1
from impatient.chains.matrices import generator_of


@pytest.mark.parametrize("n", [1000, 1001])
def test_a_chain_that_only_moves_up(n):
    matrix = sparse.diags_array([np.append(np.full(n - 1, 0.5), 1), np.full(n - 1, 0.5)], offsets=[0, 1])
    assert MarkovChain(matrix).spectral_gap == 0.5


@pytest.mark.parametrize("n", [50, 900, 1500])
def test_an_absorbed_walk(n):
    up = np.append(0, np.full(n - 2, 0.3))
    generator = generator_of(sparse.diags_array([np.ones(n - 1), up], offsets=[-1, 1]))
    off_diagonal = np.full(n - 2, math.sqrt(0.3))
    symmetric = np.diag(np.append(np.full(n - 2, 1.3), 1)) - np.diag(off_diagonal, 1) - np.diag(off_diagonal, -1)
    assert MarkovChain.from_generator(generator).spectral_gap == approx(np.linalg.eigvalsh(symmetric)[0], rel=1e-7)


@pytest.mark.parametrize(("period", "n"), [(3, 300), (3, 700), (5, 400)])
def test_a_nearly_periodic_chain(period, n):
    cycle = 1e-7 * np.eye(period) + (1 - 1e-7) * np.roll(np.eye(period), 1, axis=1)
    walk = sparse.eye_array(n) + generator_of(sparse.diags_array([0.25, 0.25], offsets=[-1, 1], shape=(n, n)))
    expected = 1 - np.sort(np.abs(np.linalg.eigvals(cycle)))[-2]
    assert MarkovChain(sparse.kron(cycle, walk)).spectral_gap == approx(expected, rel=1e-4)


@pytest.mark.parametrize("m", [600, 1200])
def test_a_long_queue_approaches_the_rate_of_its_walk(m):
    rate = optimize.minimize_scalar(lambda z: z * math.exp((1 / z - 1) / 0.8), bounds=(1, 2)).fun
    assert dm1(0.8, m).spectral_gap == approx(1 - rate, rel=3e-3)


def test_an_eigenvalue_that_rounding_hides_is_reported():
    # All eigenvalues but the first are 0, in one Jordan block, which rounding spreads over a circle.
    n = 64
    shift = np.zeros((n, n))
    for state in range(n):
        shift[state, [2 * state % n, (2 * state + 1) % n]] = 0.5
    with pytest.warns(ip.AccuracyWarning, match="not resolved"):
        assert math.isnan(MarkovChain(shift).spectral_gap)
