import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from textbook_oracles import mdc_by_roots

import impatient as ip
from impatient.model.errors import OutOfReachError

FIVE = ip.Queue("exp(rate=4.5)", "det(1)", servers=5)


def mdc(rho, servers):
    return ip.Queue(ip.Exponential(rate=rho * servers), "det(1)", servers=servers)


@pytest.mark.parametrize(
    "change",
    [{}, {"patience": "det(inf)", "rule": "sojourn"}, {"rule": "admission", "ties": "leave"}, {"rule": "unaware"}],
)
def test_five_servers(change):
    result = ip.solve(FIVE.replace(**change), 1e-10)
    assert (result.p_no_wait, result.mean_wait) == approx((0.2521714539, 0.7766951582), abs=1e-10)
    assert (result.loss_probability, result.wait_lost) == (0, None)


@pytest.mark.parametrize(
    ("rho", "servers"),
    [(1e-3, 2), (1e-3, 9), (0.5, 1), (0.9999, 2), (0.3, 40), (0.9999, 190), (0.9, 200), (0.99, 210), (0.995, 600)],
)
def test_against_the_roots(rho, servers):
    queue = mdc(rho, servers)
    result = ip.solve(queue, method="embedded")
    for name, exact in zip(("p_no_wait", "mean_wait"), mdc_by_roots(queue.load, servers)):
        assert abs(getattr(result, name) - exact) <= result.error[name] <= 1e-10 * exact


@pytest.mark.parametrize("seed", range(8))
def test_the_law_has_the_atom_and_the_moments_of_the_measures(seed):
    rng = np.random.default_rng(seed)
    servers = int(2 ** rng.uniform(1, 9))
    result = ip.solve(mdc(1 - rng.uniform(0.1, 1) / math.sqrt(servers), servers))
    law = result.offered_wait
    edges = np.arange(0, law.reach(1e-14) + 0.25, 0.25)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    x = edges[:, None] + (nodes + 1) / 8
    tails = law.tail(x) * weights / 8
    assert law.cdf(0) == approx(result.p_no_wait, abs=1e-12)
    assert (tails.sum(), 2 * (x * tails).sum()) == approx((result.mean_wait, law.var + law.mean**2), rel=1e-8)


def test_the_law_against_crommelins_alternating_sum():
    rate = FIVE.arrival_rate
    waiting = ip.chains.mdc_chain(FIVE).stationary()
    present = np.cumsum(np.convolve(waiting, stats.poisson.pmf(np.arange(40), rate)))
    for whole, part in ((0, 0.4), (1, 0.0), (2, 0.3)):
        count = 5 * (whole + 1)
        terms = [present[count - 1 - j] * (-rate * part) ** j / math.factorial(j) for j in range(count)]
        assert ip.solve(FIVE).service_level(whole + part) == approx(math.exp(rate * part) * sum(terms), abs=1e-11)


def test_wasted_work_follows_from_the_law():
    law = ip.solve(FIVE).offered_wait
    assert ip.solve(FIVE.replace(patience="det(2.5)", rule="unaware")).loss_probability == approx(law.sf(1.5))
    served = integrate.quad(lambda g: law.cdf(g - 1) * math.exp(-g / 2) / 2, 1, 50, points=range(2, 20), limit=200)[0]
    assert ip.solve(FIVE.replace(patience="exp(mean=2)", rule="unaware")).loss_probability == approx(1 - served)


def test_planning_with_units():
    queue = ip.Queue("poisson(rate=270/h)", "det(1min)", servers=5)
    assert ip.solve(queue).offered_wait.quantile(0.9) == approx(60 * ip.solve(FIVE).offered_wait.quantile(0.9))
    assert [ip.staff(queue, max_mean_wait=wait).servers for wait in ("46.61s", "46.60s")] == [5, 6]
    assert ip.verify(queue, simulate=True, customers=100_000).ok


def test_the_builder_refuses_other_queues():
    with pytest.raises(ip.InputError, match="constant service"):
        ip.chains.mdc_chain(FIVE.replace(service="exp(mean=1)"))
    with pytest.raises(ip.UnstableQueueError):
        ip.chains.mdc_chain(FIVE.replace(servers=4))
    with pytest.raises(OutOfReachError, match="100,000"):
        ip.chains.mdc_chain(mdc(0.9, 100_001))
