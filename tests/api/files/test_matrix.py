import json

import numpy as np
import pytest
from pytest import approx
from scipy import io, sparse

import impatient as ip

WEATHER = np.array([[0.9, 0.1], [0.4, 0.6]])


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0,9;0,1\n0,4;0,6\n", [0, 1]),
        ("0.9 0.1\n2/5 3/5\n", [0, 1]),
        ("Weather\n\n,dry,wet\ndry,90%,10%\nwet,40%,60%\n", ["dry", "wet"]),
        ("from\tWet\tDry\ndry\t0.1\t0.9\nwet\t0.6\t0.4\n", ["dry", "wet"]),
        ("dry,wet\n0.9,0.1\n0.4,0.6\n", ["dry", "wet"]),
        ("dry,0.9,0.1\nwet,0.4,0.6\n", ["dry", "wet"]),
        (",0,1\n0,0.9,0.1\n1,0.4,0.6\n", ["0", "1"]),
        ("-1,1\n4,-4\n", [0, 1]),
    ],
)
def test_matrices_in_text(run, tmp_path, text, states):
    (tmp_path / "m.csv").write_text(text, "utf-16")
    found = json.loads(run("chain m.csv --format json")[1])
    assert (found["states"], found["stationary"]) == (states, approx([0.8, 0.2]))


def test_matrices_in_other_formats(run, tmp_path):
    io.mmwrite("a.mtx", sparse.coo_array(WEATHER))
    sparse.save_npz("b.npz", sparse.csr_array(WEATHER))
    np.savez("c.npz", P=WEATHER)
    for name in ("a.mtx", "b.npz", "c.npz"):
        assert ip.read_chain(name).stationary() == approx([0.8, 0.2])
    np.savez("d.npz", P=np.array([[object()]]))
    (tmp_path / "e.mtx").write_text("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n")
    assert "not a valid .npz" in run("chain d.npz")[2]
    assert "past the limit" in run("chain e.mtx")[2]
