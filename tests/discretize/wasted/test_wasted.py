"""The unaware rule, against the known laws of the time in the system."""

import math

import numpy as np
import pytest
from oracles import shortness
from pytest import approx
from room_oracles import random_room_case
from scipy import integrate, stats
from stated_errors import half_width

import impatient as ip

M = "exp(mean=1)"


def unaware(*laws, **options):
    return ip.solve(ip.Queue(*laws, rule="unaware", **options))


@pytest.mark.parametrize(("load", "timeout"), [(0.6, 10), (0.5, 100), (0.999, 0.01), (0.3, 0)])
def test_mm1(load, timeout):
    result = unaware(ip.Exponential(rate=load), M, ip.Deterministic(timeout))
    loss = math.exp(-(1 - load) * timeout)
    assert result.loss_probability == approx(loss, rel=1e-9, abs=0)
    assert (result.utilization, result.mean_number_in_system) == approx((load, load / (1 - load)))
    assert result.mean_wait == approx(load / (1 - load) * (1 - loss))


def test_the_laws_of_mm1():
    result = unaware("exp(rate=0.5)", M, "det(3)")

    def density(w):
        return math.exp(-w / 2) / 4

    late = integrate.quad(lambda w: density(w) * (1 - math.exp(w - 3)), 1, 3)[0]
    assert result.wait_served.sf(1) == approx(late / (1 - math.exp(-1.5)))
    assert result.wait_lost.sf([1, 3]) == approx([(math.exp(-0.5) / 2 - late) / math.exp(-1.5), 0])
    useful = integrate.quad(lambda s: s * math.exp(-s) * (1 - math.exp((s - 3) / 2) / 2), 0, 3)[0]
    assert result.useful_utilization == approx(useful / 2)
    for law in (result.wait_served, result.wait_lost):
        assert law.var == approx(integrate.quad(lambda x, law=law: 2 * x * law.tail(x), 0, 3)[0] - law.mean**2)


@pytest.mark.parametrize(
    "patience",
    [
        "exp(mean=2)",
        "weibull(shape=0.6, mean=4)",
        "uniform(low=1, high=3)",
        "lomax(shape=0.5, scale=1)",
        "mixture(laws=[det(inf), det(2), erlang(k=2, mean=1)], probabilities=[0.3, 0.3, 0.4])",
    ],
)
def test_any_patience_against_the_exponential_stay(patience):
    law = ip.as_law(patience)
    loss = integrate.quad(lambda x: 0.4 * math.exp(-0.4 * x) * law.cdf(x), 0, 100, points=[1, 2, 3], limit=200)[0]
    wait = integrate.quad(lambda x: 0.6 * math.exp(-0.4 * x) * law.sf(x), 0, 100, points=[1, 2, 3], limit=200)[0]
    result = unaware("exp(rate=0.6)", M, patience)
    assert (result.loss_probability, result.mean_wait) == approx((loss, wait), rel=1e-7)


@pytest.mark.parametrize("seed", range(1, 25, 3))
def test_errors_cover_mph1(seed):
    queue, exact = random_room_case(seed)
    assert shortness(ip.solve(queue, warn=False), exact)[0] <= 1


def test_md1_by_erlangs_formula():
    cdf = 0.3 * sum((0.7 * (k - 2.5)) ** k / math.factorial(k) * math.exp(0.7 * (2.5 - k)) for k in range(3))
    assert unaware("exp(rate=0.7)", "det(1)", "det(3.5)").loss_probability == approx(1 - cdf, abs=1e-7)


@pytest.mark.parametrize("service", [M, "gamma(shape=1, mean=1)"])
@pytest.mark.parametrize("method", ["auto", "expansion"])
def test_mm1k(service, method):
    law = 1.5 ** np.arange(7) / (1.5 ** np.arange(7)).sum()
    result = ip.solve(ip.Queue("exp(rate=1.5)", service, "det(4)", rule="unaware", room=5), method=method)
    assert result.loss_probability == approx(1 - law[:6] @ stats.gamma.cdf(4, np.arange(1, 7)))
    assert (result.blocking_probability, result.mean_number_in_system) == approx((law[6], law @ np.arange(7)))


@pytest.mark.parametrize("ties", ["stay", "leave"])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_ties(ties, unit):
    # The wait is geometric, with the ratio 2/3.
    service = ip.Discrete(values=[unit, 3 * unit], probabilities=[0.6, 0.4])
    result = unaware(ip.Deterministic(2 * unit), service, ip.Deterministic(4 * unit), ties=ties)
    beyond = [(2 / 3) ** (n + (ties == "stay")) for n in (3, 1)]
    assert result.loss_probability == approx(0.6 * beyond[0] + 0.4 * beyond[1], abs=1e-7)


def test_many_servers_keep_the_waits_of_the_patient():
    queue = ip.Queue("exp(rate=7)", "lognormal(mean=1, sigma=0.5)", "det(3)", 8, "unaware")
    result, patient = ip.solve(queue, 1e-4), ip.solve(queue.replace(patience=None), 1e-4)
    simulated = ip.simulate(queue, 400_000, seed=1)
    assert result.mean_offered_wait == approx(patient.mean_wait, abs=1e-4)
    for name in ("loss_probability", "mean_wait_lost", "useful_utilization", "mean_queue_length"):
        assert getattr(result, name) == approx(getattr(simulated, name), abs=2 * half_width(simulated, name, 0.1))


def test_overload_has_no_steady_state():
    with pytest.raises(ip.UnstableQueueError, match=r"all work is done.*impatient check"):
        unaware("exp(rate=1)", M, "det(10)")
