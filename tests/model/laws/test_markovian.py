import pickle

import numpy as np
import pytest
from burst_oracles import random_process
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import impatient as ip

BURSTS = ip.MMPP([1, 12], [[0, 0.02], [0.3, 0]])
ERLANG = ip.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]])


def test_text_units_and_the_general_form():
    law = ip.as_law("MMPP(Rates=[60/min, 720/min], switches=[[0, 72/h], [18/min, 0]])")
    assert law.has_units and law.mean == approx(BURSTS.mean)
    assert ip.as_law(str(law)) == law == pickle.loads(pickle.dumps(law))
    general = ip.as_law("map(d0=[[-1.02, 0.02], [0.3, -12.3]], D1=[[1, 0], [0, 12]])")
    assert approx(BURSTS.D0) == general.D0 and ip.as_law(str(general)) == general
    assert ip.MMPP([1, 12], [[-0.02, 0.02], [0.3, -0.3]]) == BURSTS
    assert BURSTS.mean_stays == approx([50, 1 / 0.3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mmpp(rates=[-1, 2], switches=[[0, 1], [1, 0]])", "negative rate -1"),
        ("mmpp(rates=[1, 2], switches=[[0, -1], [1, 0]])", "negative rate -1"),
        ("mmpp(rates=[0, 0], switches=[[0, 1], [1, 0]])", "nobody ever arrives"),
        ("mmpp(rates=[1, 2], switches=[[0, 1], [0, 0]])", "state 1 cannot be reached from state 2"),
        ("mmpp(rates=[1, 2], switches=[[0.9, 0.1], [0.2, 0.8]])", "not probabilities"),
        ("mmpp(rates=[1, 2, 3], switches=[[0, 1], [1, 0]])", "3 rates but switches for 2"),
        ("mmpp(rates=[1, 2], switches=[[0, 1], [1]])", "rows of equal length"),
        ("mmpp(rates=[1, 2], switches=[1, 1])", "square matrix"),
        ("mmpp(rates=[1, inf], switches=[[0, 1], [1, 0]])", "finite"),
        ("mmpp(rates=[1/s, 2/s], switches=[[0, 1], [1, 0]])", "with and without units"),
        ("map(D0=[[-1, 1], [1, -3]], D1=[[1, 0], [0, 2]])", "not a generator: its row 1 sums to 1"),
        ("map(D0=[[-1, 2], [1, -3]], D1=[[-1, 0], [0, 2]])", "negative rate"),
        ("map(D0=[[-1]], D1=[[1, 0], [0, 2]])", "must agree"),
    ],
)
def test_bad_processes(text, cause):
    with pytest.raises(ip.InputError, match=cause):
        ip.as_law(text)


def test_the_limit_on_states():
    assert len(ip.MMPP(np.ones(32), np.roll(np.eye(32), 1, axis=1)).D0) == 32
    with pytest.raises(ip.InputError, match="33 states, past the limit of 32"):
        ip.MMPP(np.ones(33), np.roll(np.eye(33), 1, axis=1))


@pytest.mark.parametrize(
    "job",
    [
        lambda: ip.Queue("det(1)", BURSTS),
        lambda: ip.Queue("det(1)", "det(1)", BURSTS),
        lambda: ip.Mixture([BURSTS, "det(1)"], [0.5, 0.5]),
        lambda: ip.chains.fit_phase_type(BURSTS),
        lambda: ip.chains.fit_transform(BURSTS),
        lambda: ip.chains.server_blocks(BURSTS, 2, 1),
    ],
)
def test_only_arrivals_may_depend_on_each_other(job):
    with pytest.raises(ip.InputError, match="independent times"):
        job()


def test_the_load_changes_the_rates_and_not_the_switching():
    for law in (BURSTS, ip.MAP(BURSTS.D0, BURSTS.D1)):
        busier = ip.Queue(law, "exp(mean=1)", servers=2).replace(load=1.6875).arrival
        assert busier.state_rates == approx([2, 24]) and busier.mean_stays == approx(BURSTS.mean_stays)
    assert BURSTS.scaled(2).mean_stays == approx(2 * BURSTS.mean_stays)
    assert ERLANG.replace(rate=3).var == approx(ip.Erlang(k=2, mean=1 / 3).var)


def test_dispersion_against_its_closed_form():
    width = np.geomspace(1e-3, 1e4, 8)
    variance, decay = 0.9375 * 0.0625 * 11**2, 0.32
    exact = 1 + 2 * variance / (1.6875 * decay) * (1 + np.expm1(-decay * width) / (decay * width))
    assert BURSTS.dispersion(width) == approx(exact, rel=1e-8)
    assert ERLANG.dispersion(1e6) == approx(0.5, rel=1e-5)


@given(st.integers(0, 10**6))
def test_paths_have_the_gaps_and_the_correlation_of_their_process(seed):
    law = random_process(np.random.default_rng(seed), 1.0, slowest=0.01)
    first, second, _ = law.sample((3, 20_000), seed)
    times = np.linalg.inv(-law.D0)
    product = law.alpha @ times @ times @ law.D1 @ times.sum(axis=1)
    assert (second > 0.5).mean() == approx(law.sf(0.5), abs=0.016)
    assert (first * second).mean() == approx(product, abs=6 * (first * second).std() / 141 + 0.05 * product)
