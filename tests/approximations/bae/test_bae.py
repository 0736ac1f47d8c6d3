import math

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli, bae


def model(limits, shares, service="erlang(k=2, mean=1)"):
    return ip.Queue("exp(rate=1.25)", service, ip.Discrete([*limits, math.inf], [*shares, max(1 - sum(shares), 0)]))


ONE = model([1.5], [0.6])


def test_h_for_exponential_service():
    assert bae.H(ONE.replace(service="exp(mean=1)"), [0, 2]) == approx([1, 1 + 5 * math.expm1(0.5)], rel=1e-10)


def test_exits():
    assert bae.exit_probability(ONE, 1, 0.5) == approx(0.288574, abs=1e-6)
    assert bae.exit_probability(ONE, 1) == approx(1 - bae.H(ONE, 0.5) / bae.H(ONE, 1.5), abs=1e-9)
    assert bae.mean_overshoot(ONE, 1) == approx(0.710652, abs=1e-6)
    assert bae.mean_exit_time(ONE, 1) == approx(0.880279, abs=1e-6)


def test_one_class():
    assert [bae.mean_busy_period(ONE, x) for x in (1, 2)] == approx([6.20843, 9.23281], abs=1e-5)
    assert bae.mean_busy_period(ONE) == approx(5.55738694507, abs=1e-9)
    assert [bae.downcrossings(ONE, z) for z in (1, 2.5)] == approx([1.74821636311, 1.13535655123], abs=1e-8)
    assert [bae.downcrossings(ONE, 2.5, x) for x in (1, 2, 3)] == approx([1.21458, 1.91418, 3.16849], abs=1e-5)
    assert (bae.p_idle(ONE), bae.density(ONE, 1)) == approx((0.125837865, 0.27499), abs=1e-5)


@pytest.mark.parametrize(
    ("limits", "shares", "busy", "crossings"),
    [
        ([1, 3], [0.3, 0.3], 6.44495680260, 0.685832773123),
        ([1, 2, 3.5], [0.1, 0.3, 0.3], 7.42749687482, 0.886508420693),
    ],
)
def test_recursion(limits, shares, busy, crossings):
    queue = model(limits, shares)
    assert (bae.mean_busy_period(queue), bae.downcrossings(queue, 4)) == approx((busy, crossings), abs=1e-7)


def test_recursion_from_a_level_reduces_to_one_class():
    assert bae.mean_busy_period(model([1.5, 2], [0.6, 1e-12]), 1) == approx(bae.mean_busy_period(ONE, 1), rel=1e-8)


@pytest.mark.parametrize("service", ["det(1)", "lognormal(mean=1, sigma=0.8)"])
@pytest.mark.parametrize("shares", [[0.3, 0.3], [0.5, 0.5]])
def test_against_the_lattice(service, shares):
    queue = model([0.75, 2.5], shares, service)
    assert bae.mean_busy_period(queue) == approx(ip.solve(queue, 1e-8).mean_busy_period, rel=1e-7)
    assert bae.density(queue, [0.4, 1.3, 3.1]) == approx(baccelli.workload_density(queue, [0.4, 1.3, 3.1]), abs=1e-6)


def test_other_queues_are_refused():
    with pytest.raises(ip.InputError, match="discrete patience"):
        bae.mean_busy_period(ONE.replace(patience="exp(mean=1)"))
