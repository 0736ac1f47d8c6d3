import mpmath as mp
import pytest
from oracles import daley_series
from pytest import approx

from impatient.chains import dm1


@pytest.mark.parametrize(("rho", "m"), [(0.8, 3), (1.5, 4), (0.3, 30), (1, 1), (0.05, 12), (0.9, 400), (1, 300)])
def test_dm1_loss_matches_the_series(rho, m):
    assert dm1(rho, m).stationary()[-1] == approx(float(1 / daley_series(1 / rho, 1, m)), rel=1e-11, abs=0)


def test_dm1_keeps_the_rare_empty_state():
    assert dm1(2, 40).stationary()[0] == approx(2.47698653020531e-22, rel=1e-12, abs=0)
    # The dual of "empty" is a loss in M/D/1.
    with mp.workdps(400):
        exact = 1 - daley_series(1 / 3, 1, 229, digits=400) / daley_series(1 / 3, 1, 230, digits=400)
    assert dm1(3, 230).stationary()[0] == approx(float(exact), rel=1e-10, abs=0)


def test_dm1_is_linear_in_m():
    chain = dm1(1, 100_000)
    assert chain.matrix.nnz < 40 * 100_000
    assert chain.stationary()[-1] == approx(3 / (6 * 100_000 + 2), rel=1e-9)
