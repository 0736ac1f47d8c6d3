import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

import impatient as ip
from impatient.chains import MarkovChain
from impatient.chains.matrices import generator_of
from impatient.chains.solvers import choice as solvers


def shuffled_stationary(rates, seed=0, method="auto"):
    order = np.random.default_rng(seed).permutation(rates.shape[0])
    found = np.empty(len(order))
    found[order] = MarkovChain.from_generator(generator_of(rates)[order][:, order]).stationary(method)
    return found


def assert_relative(found, logs, tolerance=1e-10):
    exact = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    assert found[exact > 1e-300] == approx(exact[exact > 1e-300], rel=tolerance, abs=0)
    assert found.min() >= 0


def metropolis(links, logs):
    """Rates whose stationary law is exp(logs), on the links of an undirected graph."""
    links = sparse.coo_array(links + links.T)
    return sparse.csr_array(
        (links.data * np.exp(np.minimum(logs[links.col] - logs[links.row], 0)), (links.row, links.col))
    )


@given(st.integers(0, 10**6), st.integers(2, 14))
def test_stationary_matches_high_precision(seed, n):
    rng = np.random.default_rng(seed)
    rates = (
        10 ** rng.uniform(-14, 0, (n, n))
        * ((rng.random((n, n)) < 0.3) + np.roll(np.eye(n), 1, axis=1))
        * (1 - np.eye(n))
    )
    with mp.workdps(250):
        system = mp.matrix(rates.T.tolist())
        for i in range(n):
            system[i, i] = -mp.fsum(rates[i].tolist())
        system[n - 1, :] = mp.ones(1, n)
        exact = [float(value) for value in mp.lu_solve(system, mp.eye(n)[:, n - 1])]
    assert shuffled_stationary(rates, seed) == approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("offsets", [[1], [1, 2]])
@pytest.mark.parametrize("slope", [0.01, 3, 40])
def test_two_wells_beyond_the_range_of_a_double(offsets, slope):
    n = 1201
    logs = slope * np.abs(np.arange(n) - 600.0)
    assert_relative(shuffled_stationary(metropolis(sum(sparse.eye_array(n, k=k) for k in offsets), logs)), logs)


@pytest.mark.parametrize("shape", ["grid", "random", "hub", "weakly coupled"])
def test_other_graphs_keep_small_probabilities(shape):
    rng, side = np.random.default_rng(1), 40
    line, n = sparse.eye_array(side, k=1), side**2
    links = sparse.kronsum(line * (np.where(np.arange(side) % 10, 1, 1e-14) if shape == "weakly coupled" else 1), line)
    if shape == "random":
        links = links + sparse.random_array((n, n), density=1 / n, random_state=rng)
    if shape == "hub":
        links = links + sparse.csr_array((np.ones(n), (np.full(n, 77), np.arange(n))), shape=(n, n))
    logs = -np.add.outer(2.0 * np.arange(side), 3.0 * np.arange(side)).ravel() + rng.normal(size=n)
    assert_relative(shuffled_stationary(metropolis(links, logs)), logs)


def test_a_chain_too_large_to_factor_is_iterated(monkeypatch):
    line = sparse.eye_array(10, k=1)
    logs = np.random.default_rng(0).normal(size=1000)
    chain = MarkovChain.from_generator(generator_of(metropolis(sparse.kronsum(sparse.kronsum(line, line), line), logs)))
    times = chain.mean_hitting_times(0)
    monkeypatch.setattr(solvers, "MAX_WORK", 10)
    solved = chain.solve()
    assert (solved.method, solved.iterations > 0, solved.residual < 1e-12) == ("iterative", True, True)
    assert_relative(solved.vector, logs, 1e-8)
    assert chain.mean_hitting_times(0) == approx(times, rel=1e-8)
    with pytest.raises(ip.InputError, match="to factor"):
        chain.stationary("direct")
