import math

import numpy as np
from pytest import approx

import impatient as ip


def lattice(queue, tol=1e-6):
    return ip.solve(queue, tol, "lattice")


def test_laws_of_mm1():
    result, x = lattice(ip.Queue("exp(rate=0.8)", "exp(mean=1)")), np.array([0, 0.3, 7, 200])
    for law in (result.offered_wait, result.virtual_wait, result.wait_served):
        assert law.tail(x) == approx(0.8 * np.exp(-0.2 * x), abs=min(law.error, 1e-6))
        assert (law.mean, law.var, law.quantile(0.9), law.quantile(0.1)) == approx(
            (4, 24, 5 * math.log(8), 0), rel=1e-5
        )


def test_virtual_moments_when_nobody_quite_waits():
    law = ip.solve(ip.Queue("det(2)", "uniform(1, 2)", "det(0)")).virtual_wait
    assert (law.mean, law.var) == approx((7 / 12, 5 / 8 - (7 / 12) ** 2), abs=1e-7)
