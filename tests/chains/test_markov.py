import math

import mpmath as mp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import linalg, sparse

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


def test_structure():
    chain = MarkovChain([[0, 1, 0, 0], [1, 0, 0, 0], [0.2, 0, 0.2, 0.6], [0, 0, 0, 1]], states="abcd")
    assert chain.communicating_classes == [["a", "b"], ["c"], ["d"]]
    assert (chain.recurrent_classes, chain.transient_classes) == ([["a", "b"], ["d"]], [["c"]])
    assert (chain.period, chain.is_irreducible, chain.spectral_gap) == (2, False, 0)
    assert chain.stationary_vectors().tolist() == [[0.5, 0.5, 0, 0], [0, 0, 0, 1]]
    assert chain.hitting_probabilities("d") == approx([0, 0, 0.75, 1])
    assert chain.mean_hitting_times(["b", "d"]) == approx([1, 0, 1.5, 0])
    assert chain.mean_hitting_times("d").tolist() == [math.inf, math.inf, math.inf, 0]
    with pytest.raises(ip.InputError, match="stationary_vectors"):
        chain.stationary()


def test_gamblers_ruin():
    def walk(up):
        return MarkovChain.explore(1, lambda k: {k: 1} if k in (0, 300) else {k + 1: up, k - 1: 1 - up})

    chain, fair = walk(0.2), walk(0.5)
    assert chain.hitting_probabilities(300) == approx((4.0**chain.states - 1) / (4.0**300 - 1), rel=1e-11, abs=0)
    assert fair.mean_hitting_times([0, 300]) == approx(fair.states * (300 - fair.states), rel=1e-11)
    assert fair.hitting_probabilities(0, avoid=4)[0] == approx(0.75)


@pytest.mark.parametrize("time", [0, 3, 10**7])
def test_transient_laws(time):
    matrix = np.random.default_rng(0).dirichlet(np.ones(5), 5)
    assert MarkovChain(matrix).distribution(2, time) == approx(np.linalg.matrix_power(matrix, min(time, 500))[2])
    generator = matrix - np.eye(5)
    assert MarkovChain.from_generator(generator).distribution([0.2] * 5, time) == approx(
        linalg.expm(generator * min(time, 500)).mean(axis=0)
    )


@pytest.mark.parametrize(("n", "up"), [(30, 0.5), (800, 0.1), (3000, 0.5), (1500, 0.9)])
def test_spectral_gap_of_a_birth_death_chain(n, up):
    generator = generator_of(sparse.diags_array([np.full(n - 1, up), np.ones(n - 1)], offsets=[1, -1]))
    gap = 1 + up - 2 * math.sqrt(up) * math.cos(math.pi / n)
    assert MarkovChain.from_generator(generator).spectral_gap == approx(gap, rel=1e-6)
    assert MarkovChain(sparse.eye_array(n) + generator / 4).spectral_gap == approx(gap / 4, rel=1e-6)


@pytest.mark.parametrize("continuous", [False, True])
def test_networkx_round_trip(continuous):
    chain = MarkovChain(
        np.array([[0.5, 0.5], [0.1, 0.9]]) - continuous * np.eye(2), [(0, "a"), (1, "b")], continuous=continuous
    )
    graph = chain.to_networkx()
    again = MarkovChain.from_networkx(graph)
    assert nx.is_strongly_connected(graph)
    assert (again.continuous, again.states.tolist()) == (continuous, [(0, "a"), (1, "b")])
    assert again.matrix.toarray() == approx(chain.matrix.toarray())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.5, 0.5], [0.3, 0.6]], "row 1 .* sums to 0.9,"),
        ([[0.9, 0.4], [0.1, 0.6]], "transpose"),
        ([[-1, 1], [1, -1]], "from_generator"),
        ([[math.nan, 1], [0, 1]], "nan in row 0, column 0"),
        ([[1, 0]], "square"),
        ([[1], [0, 1]], "equal rows"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ip.InputError, match=message):
        MarkovChain(matrix)


def test_rounding_passes_and_exploration_is_bounded():
    assert MarkovChain([[0.5, 0.5 + 1e-12], [0.5, 0.5]]).stationary() == approx([0.5, 0.5])
    with pytest.raises(ip.InputError, match="max_states"):
        MarkovChain.explore(0, lambda k: [(k + 1, 1.0)], max_states=100)
