"""Matrices from data frames, graphs, single precision and Fortran."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import impatient as ip
from impatient.chains import MarkovChain
from impatient.chains.markov import own_chain


def test_a_frame_is_read_by_its_labels():
    chain = MarkovChain(pd.DataFrame([[0.1, 0.9], [0.6, 0.4]], index=["dry", "wet"], columns=["wet", "dry"]))
    assert dict(zip(chain.states, chain.stationary())) == approx({"dry": 0.8, "wet": 0.2})
    with pytest.raises(ip.InputError, match="same states"):
        MarkovChain(pd.DataFrame(np.eye(2), index=["a", "b"], columns=["a", "c"]))


def test_a_missing_weight_is_not_taken_as_one():
    graph = nx.DiGraph([(0, 1, {"rate": 1.0}), (1, 0, {"rate": 4.0})])
    with pytest.raises(ip.InputError, match=r"carry.*rate"):
        MarkovChain.from_networkx(graph, continuous=True)
    assert MarkovChain.from_networkx(graph, "rate", continuous=True).stationary() == approx([0.8, 0.2])


def test_single_precision():
    matrix = np.array([[0.9, 0.1], [0.4, 0.6]], dtype=np.float32)
    assert MarkovChain(matrix).stationary() == approx([0.8, 0.2])
    rates = np.array([[-0.3, 0.1, 0.2], [0.1, -0.3, 0.2], [0.2, 0.2, -0.4]], dtype=np.float32)
    assert MarkovChain.from_generator(rates).stationary() == approx([1 / 3] * 3)
    with pytest.raises(ip.InputError, match="sums to"):
        MarkovChain(matrix * np.float32(1.001))


def test_fortran_exponents(tmp_path):
    path = tmp_path / "chain.mtx"
    head = "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 -1.0D-02\n1 2 1.0d-02\n2 1 4.0D-02\n"
    path.write_text(head + "2 2 -4.0-002\n")
    assert ip.read_chain(path).stationary() == approx([0.8, 0.2])
    path.write_text(head + "2 2 -0.04x3\n")
    with pytest.raises(ip.InputError, match="line 6 must hold only numbers"):
        ip.read_chain(path)


def test_a_fault_of_our_own_is_no_input_error():
    with pytest.raises(RuntimeError, match="internal error"):
        own_chain([[0.5]])
