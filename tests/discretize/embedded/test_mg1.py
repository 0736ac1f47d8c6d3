import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats
from stated_errors import at_most, error_of, half_width
from textbook_oracles import blocking_by_digits, one_place_tail, phase_type_tails, two_place_tail

import impatient as ip
from impatient.chains.queues import departures
from impatient.model.measures import ALL_MEASURES

TWO_VALUES = "discrete(values=[0.5, 3], probabilities=[0.8, 0.2])"


def mg1(service, rho, room):
    return ip.Queue("exp(rate=1)", service, room=room).replace(load=rho)


def assert_agrees(result, exact, rel):
    for name, value in zip(("blocking_probability", "mean_wait"), exact):
        assert abs(getattr(result, name) - value) <= result.error[name] <= rel * value


def test_a_constant_service():
    queue = mg1("det(1)", 0.9, 5)
    assert ip.solve(queue, 1e-10).blocking_probability == approx(0.0472033059, abs=1e-10)
    assert ip.fewest_places(queue, max_blocking=1e-9).room == 89
    assert ip.verify(queue, simulate=True, customers=100_000).ok


@pytest.mark.parametrize("service", ["det(1)", TWO_VALUES, "gamma(shape=0.25, mean=1)", "gamma(shape=300, mean=1)"])
@pytest.mark.parametrize(("rho", "room"), [(1e-3, 1), (1e-3, 20), (0.5, 70), (1, 40), (1.5, 30), (40, 3)])
def test_against_many_digits(service, rho, room):
    queue = mg1(service, rho, room)
    rate = mp.mpf(queue.arrival_rate)
    atoms = list(zip(map(mp.mpf, queue.service.atoms[0]), map(mp.mpf, queue.service.atoms[1])))

    def exactly(k):
        if atoms:
            terms = (mass * mp.exp(-rate * value) * (rate * value) ** k / mp.factorial(k) for value, mass in atoms)
            return mp.fsum(terms) / mp.fsum(mass for _, mass in atoms)
        shape = mp.mpf(queue.service.shape)
        return mp.binomial(shape + k - 1, k) * shape**shape * rate**k / (shape + rate) ** (shape + k)

    def load():
        return rate * mp.fdot(atoms) / mp.fsum(mass for _, mass in atoms) if atoms else rate

    blocking, waiting = blocking_by_digits(exactly, load, room)
    assert_agrees(ip.solve(queue), (blocking, waiting * queue.arrival.mean), rel=1e-10)


@pytest.mark.parametrize("service", ["lomax(shape=1.5, scale=0.5)", stats.pareto(1.5, loc=-0.5, scale=0.5)])
def test_a_service_of_infinite_variance(service):
    def exactly(k):
        return 1.5 * mp.mpf(0.25) ** k * mp.hyperu(k + 1, k - 0.5, 0.25)

    result = ip.solve(mg1(service, 0.5, 12), 1e-7)
    blocking, waiting = blocking_by_digits(exactly, lambda: 0.5, 12, digits=30)
    assert_agrees(result, (blocking, 2 * waiting), rel=1e-7)
    assert result.offered_wait.var == result.virtual_wait.mean == np.inf


@pytest.mark.parametrize(("rho", "room"), [(0.1, 250), (0.9999, 257), (1, 3000), (1.2, 513), (1.01, 150_000)])
def test_every_measure_against_the_closed_form(rho, room):
    queue = mg1("exp(mean=2)", rho, room)
    result = ip.solve(queue, method="embedded")
    exact = ip.solve(queue, warn=False)
    for name in ALL_MEASURES:
        allowed = error_of(result, name) + error_of(exact, name)
        assert getattr(result, name) == approx(getattr(exact, name), rel=0, abs=allowed)


@pytest.mark.parametrize("service", ["det(1)", "weibull(shape=0.8, mean=1)", "lognormal(mean=1, sigma=1)"])
def test_a_large_room_gives_pollaczek_khinchine(service, monkeypatch):
    monkeypatch.setattr(departures, "MAX_JUMP", 8000)
    queue = mg1(service, 0.8, 10**7)
    result = ip.solve(queue)
    wait = 2 * queue.service.moment(2)
    assert abs(result.mean_wait - wait) <= error_of(result, "mean_wait")
    assert result.offered_wait.var == approx(wait**2 + 4 * queue.service.moment(3) / 3, rel=1e-5)
    unlimited = ip.solve(queue.replace(room=None)).offered_wait
    allowed = at_most(unlimited.error, 1e-4) + 1e-8
    assert result.offered_wait.cdf([0.5, 1, 9]) == approx(unlimited.cdf([0.5, 1, 9]), abs=allowed)
    assert (result.blocking_probability, "is given as 0" in result.notes[0]) == (0, True)


def test_past_the_limit_the_errors_cover_what_is_left_out(monkeypatch):
    queue = mg1("lomax(shape=2.5, mean=1)", 0.8, 2000)
    exact = ip.solve(queue)
    monkeypatch.setattr(departures, "MAX_JUMP", 300)
    with pytest.warns(ip.AccuracyWarning, match="limited by its size"):
        result = ip.solve(queue)
    for name in ALL_MEASURES.keys() - {"mean_wait_lost"}:
        assert getattr(result, name) == approx(getattr(exact, name), rel=0, abs=error_of(result, name))
    with pytest.raises(ip.InputError, match="past the limit of 300 places"):
        ip.solve(queue.replace(load=1), method="embedded")


@pytest.mark.parametrize("seed", range(10))
def test_the_laws_against_the_generator(seed):
    rng = np.random.default_rng(seed)
    service = rng.choice(["erlang(k=3, mean=2)", "hyperexp(mean=2, scv=9)"])
    queue = mg1(str(service), rng.choice([0.01, 0.4, 0.95, 1, 1.3, 8]), int(rng.choice([1, 2, 7, 30])))
    result = ip.solve(queue)
    times = np.append(0, np.geomspace(1e-6, 30 * queue.room, 12))
    for law, exact in zip((result.offered_wait, result.virtual_wait), phase_type_tails(queue, times)):
        assert np.abs(law.tail(times) - exact).max() <= law.error <= 1e-8


@pytest.mark.parametrize(("rho", "room"), [(0.999, 3000), (1, 20_000), (1.001, 3000), (1.5, 20_000)])
def test_the_law_in_a_large_room_against_erlang_waits(rho, room):
    law = ip.solve(mg1("exp(mean=1)", rho, room), method="embedded").offered_wait
    found = special.softmax(np.arange(room + 1) * np.log(rho))
    times = room * np.array([1e-4, 0.01, 0.3, 0.98, 1, 1.01, 3])
    exact = special.gammaincc(np.arange(1, room + 1), times[:, None]) @ found[1:]
    assert np.abs(law.tail(times) - exact).max() <= law.error <= 1e-7


@pytest.mark.parametrize("service", ["det(1)", TWO_VALUES, "empirical(values=[0, 0.3, 0.71, 1, 4.2])"])
@pytest.mark.parametrize("rho", [0.05, 1, 3])
def test_the_law_at_its_kinks(service, rho):
    queue = mg1(service, rho, 2)
    law = ip.solve(queue).offered_wait
    times = [0, 0.2, 0.3, 0.5, 0.6, 1, 1.01, 2, 3, 3.5, 5, 6, 8.4]
    assert np.abs(law.tail(times) - [two_place_tail(queue, time) for time in times]).max() <= law.error <= 1e-5


@pytest.mark.parametrize("service", ["lomax(shape=1.2, mean=1)", "uniform(low=0.5, high=1)"])
def test_the_law_with_one_place(service):
    queue = mg1(service, 0.7, 1)
    law = ip.solve(queue).offered_wait
    times = [0.01, 0.5, 1, 1e4]
    assert np.abs(law.tail(times) - [one_place_tail(queue, time) for time in times]).max() <= law.error <= 1e-6


@pytest.mark.parametrize(("service", "rho"), [("det(1)", 0.7), ("det(1)", 2), (TWO_VALUES, 0.7), (TWO_VALUES, 2)])
def test_the_laws_have_their_moments(service, rho):
    result = ip.solve(mg1(service, rho, 4))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = np.arange(0, 15, 0.5)[:, None] + (nodes + 1) / 4
    for law in (result.offered_wait, result.virtual_wait):
        tails = law.tail(x) * weights / 4
        assert tails.sum() == approx(law.mean, rel=1e-9, abs=at_most(law.error, 1e-4))
        assert 2 * (x * tails).sum() == approx(law.var + law.mean**2, rel=1e-9, abs=15 * law.error)


@pytest.mark.parametrize("room", [0, 1, 2, 60])
@pytest.mark.parametrize("service", ["det(1)", "lognormal(mean=1, sigma=1)"])
def test_the_builder_gives_the_same_blocking(service, room):
    queue = mg1(service, 1.1, room)
    chain = ip.chains.mg1_chain(queue)
    assert len(chain) == room + 1
    assert 1 - 1 / (chain.stationary()[0] + 1.1) == approx(ip.solve(queue, 1e-9).blocking_probability, abs=1e-9)


def test_wasted_work_with_units_against_simulation():
    queue = ip.Queue("poisson(rate=1/min)", "lognormal(mean=50s, sigma=1)", "exp(mean=4min)", rule="unaware", room=4)
    result = ip.solve(queue)
    run = ip.simulate(queue, 300_000, seed=1)
    for name in ("loss_probability", "mean_wait_served", "mean_wait_lost", "blocking_probability"):
        assert getattr(result, name) == approx(getattr(run, name), abs=2 * half_width(run, name))
    assert result.service_level("1min") == approx(run.service_level("1min"), abs=0.005)


@pytest.mark.parametrize("service", ["det(1)", "uniform(low=0, high=2)", "lognormal(mean=1, sigma=1)"])
@pytest.mark.parametrize(("rho", "room"), [(1e-9, 50), (1e-12, 1), (1e-20, 2)])
def test_the_variance_in_light_traffic_is_that_of_the_rest_of_one_service(service, rho, room):
    queue = mg1(service, rho, room)
    assert ip.solve(queue).offered_wait.var == approx(rho * queue.service.moment(3) / 3, rel=1e-8, abs=0)
