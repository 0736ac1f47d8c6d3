import mpmath as mp
import numpy as np
from pytest import approx
from scipy import sparse

from impatient.chains.solvers.trees import tree_stationary


def test_equal_ratios_keep_their_digits_without_extended_precision(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    size = 200_000
    law = tree_stationary(sparse.diags_array([0.7, 0.7001], offsets=[1, -1], shape=(size, size), format="csr"))
    with mp.workdps(40):
        exact = float((mp.mpf(0.7) / mp.mpf(0.7001)) ** (size - 1))
    assert law[-1] / law[0] == approx(exact, rel=1e-15, abs=0)
