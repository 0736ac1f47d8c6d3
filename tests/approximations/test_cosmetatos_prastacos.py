import math

import mpmath as mp
import numpy as np
import pytest
from oracles import daley_series
from pytest import approx

import impatient as ip
from impatient.approximations import cosmetatos_prastacos as cp
from impatient.approximations import table_one

LOADS = [0.05, 0.8, 1 - 1e-3, 1 - 1e-9, 1, 1 + 1e-6, 1.25, 12]


@pytest.mark.parametrize("rho", LOADS)
def test_poisson_formulas_match_the_lattice(rho):
    for formula, rule in ((cp.mm1_loss, "sojourn"), (cp.barrer_loss, "wait")):
        result = ip.solve(ip.Queue("exp(mean=1)", ip.Exponential(mean=rho), "det(0.7)", rule=rule), 1e-9, "lattice")
        assert formula(rho, 0.7) == approx(result.loss_probability, rel=1e-6)
        assert cp.utilization(rho, result.loss_probability) == approx(result.utilization, abs=1e-8)


@pytest.mark.parametrize("rho", LOADS)
def test_equation_11_makes_the_two_limits_agree(rho):
    assert cp.barrer_loss(rho, cp.wait_limit(rho, 4, 11)) == approx(cp.mm1_loss(rho, 4), rel=1e-12)


@pytest.mark.parametrize("rho", LOADS)
@pytest.mark.parametrize(("k", "mq"), [(1, 2), (3, 0.5), (12, 1.5), (60, 0)])
def test_finch_matches_the_lattice(k, rho, mq):
    result = ip.solve(ip.Queue(ip.Erlang(k=k, mean=1), ip.Exponential(mean=rho), ip.Deterministic(mq)), 1e-8, "lattice")
    found = cp.finch(k, rho, mq)
    assert found == approx((result.loss_probability, result.utilization, result.mean_wait), abs=2e-8 * max(rho, 1))
    assert found.loss == approx(result.loss_probability, rel=1e-3, abs=0)


def test_finch_keeps_its_digits():
    assert cp.finch(3, 0.8, 2) == approx((0.0999314352035, 0.7200548518, 0.622147040135), abs=1e-10)
    assert cp.finch(4, 1.25, 1.5).loss == approx(0.3117696664276, abs=1e-12)
    assert cp.finch(3, 1, 7).mean_wait == approx(3.3217893218, abs=1e-9)
    assert cp.finch(1, 1, 5000).loss == approx(1 / 5002, rel=1e-10)
    assert cp.finch(2, 0.1, 1e4) == approx((0, 0.1, cp.finch(2, 0.1, 50).mean_wait))
    z = cp.finch_roots(3, 0.8)
    assert len(z) == 3
    assert np.abs((2.4 + z) ** 3 * (z - 1) + 2.4**3).max() < 1e-12


def test_corrected_approximations():
    assert cp.loss_without_queue(3, 0.8) == approx(cp.finch(3, 0.8, 0).loss, rel=1e-12)
    assert cp.critical_weight(2, k=2) == approx(0.460227, abs=1e-6)
    assert cp.weight(3, 0.8, 3) == approx(0.27374, abs=1e-5)
    assert cp.root_near_one(2, 0.99) == approx(0.01331791, abs=1e-8)
    assert cp.critical_loss(7, k=2) == approx(cp.finch(2, 1, 7).loss, abs=1e-10)
    assert cp.dm1_loss(0.8, 3) == approx(0.067912, abs=1e-6)
    assert cp.dm1_loss(1, 8) == approx(cp.critical_loss(7))
    assert cp.critical_wait(7, k=3) == approx(3.318182, abs=1e-6)
    assert cp.critical_wait(7, k=3, sharper=True) == approx(cp.finch(3, 1, 7).mean_wait, abs=1e-9)


@pytest.mark.parametrize("rho", [0.3, 0.8, 1 - 1e-10, 1, 1.001, 3])
def test_one_root_formula(rho):
    assert cp.one_root_loss(rho, 14.5) == approx(float(1 / daley_series(1 / mp.mpf(rho), 1, 14.5)), rel=1e-10)


def test_optimal_limit_minimises_the_cost():
    best = cp.optimal_limit(2, 100)
    assert cp.cost(best, 2, 100) < min(cp.cost(best + step, 2, 100) for step in (-1e-3, 1e-3))
    assert cp.implied_cost_ratio(best) == approx(50)
    assert cp.optimal_limit(1, 0.5) == 0
    assert cp.limit_for_loss(0.06) == approx(7)


def test_table_one():
    table = table_one()
    assert table.shape == (9, 5)
    assert table[3] == approx([-1.2588, -0.7151, -0.5119, -0.0535, -0.0006], abs=5e-5)
    assert np.abs(table_one(variant="11")).max() == approx(0.70, abs=0.005)
    assert np.abs(table_one(variant="one-root")).max() < np.abs(table).max() / 50


@pytest.mark.parametrize(
    "call",
    [
        lambda: cp.mm1_loss(-1, 2),
        lambda: cp.dm1_loss(3, 2),
        lambda: cp.finch(1.5, 1, 1),
        lambda: cp.barrer_loss(1, math.nan),
    ],
)
def test_refusals(call):
    with pytest.raises(ip.InputError):
        call()
