import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.chains import MarkovChain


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
