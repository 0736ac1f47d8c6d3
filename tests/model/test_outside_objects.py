"""Laws and durations from other libraries."""

import datetime
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats
from stated_errors import error_of

import impatient as ip

MINUTES = [
    np.timedelta64(1, "m"),
    np.timedelta64(60 * 10**9, "ns"),
    pd.Timedelta("1min"),
    datetime.timedelta(minutes=1),
]


@pytest.mark.parametrize(
    ("law", "second_moment"),
    [
        (stats.zipf(3.5), special.zeta(1.5) / special.zeta(3.5)),
        (stats.yulesimon(2.5), 2.5**2 / (1.5 * 0.5)),
        (stats.fisk(2.05), (2 * np.pi / 2.05) / np.sin(2 * np.pi / 2.05)),
    ],
    ids=["zipf", "yulesimon", "fisk"],
)
def test_power_tails_are_not_cut_off(law, second_moment):
    result = ip.solve(ip.Queue("exp(rate=0.4)", law), warn=False)
    exact = 0.4 * second_moment / (2 * (1 - 0.4 * law.mean()))
    assert result.mean_wait == approx(exact, rel=2e-7)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs scipy 1.15")
def test_newer_scipy_laws():
    assert ip.as_law(stats.truncate(stats.Normal(mu=1, sigma=0.5), lb=0)).mean == approx(
        stats.truncnorm(-2, np.inf, 1, 0.5).mean()
    )
    assert ip.as_law(stats.make_distribution(stats.poisson)(mu=3.0)).var == approx(3)


def test_shifted_and_large_scipy_laws():
    assert ip.as_law(stats.poisson(3, loc=0.1)).mean == approx(3.1)
    assert ip.as_law(stats.poisson(20_000)).mean == approx(20_000)


@pytest.mark.parametrize("minute", MINUTES, ids=repr)
def test_durations_go_wherever_a_time_does(minute):
    queue = ip.Queue("exp(mean=2min)", ip.Exponential(mean=minute), ip.Deterministic(minute))
    assert queue == ip.Queue("exp(mean=2min)", "exp(mean=1min)", "det(1min)")
    result = ip.solve(queue)
    assert result.service_level(minute) == result.service_level("60s")
    assert result.offered_wait.cdf([minute]) == result.offered_wait.cdf([60])
    assert ip.Empirical([minute, 3 * minute]).mean == 120
    assert ip.sweep(queue, {"service.mean": [minute]})[0]["service.mean"] == 60
    with pytest.raises(ip.InputError, match="not the duration"):
        ip.Exponential(rate=minute)


def test_a_threaded_sweep_leaves_the_warnings_alone():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        ip.sweep(
            ip.Queue("exp(rate=1)", stats.rayleigh(), "det(1)"),
            {"load": np.linspace(0.5, 1, 8)},
            tol=1e-3,
            executor=pool,
        )
    assert warnings.filters == before


def test_durations_since_midnight_join_their_dates():
    rng = np.random.default_rng(0)
    clock = pd.to_timedelta(np.tile(np.arange(200) * 432, 2), unit="s")
    dates = pd.to_datetime(np.repeat(["2026-03-02", "2026-03-03"], 200))
    log = pd.DataFrame({"wait": rng.exponential(9, 400), "service": rng.exponential(90, 400)})
    log["outcome"] = rng.choice(["served", "abandoned"], 400)
    apart = ip.fit(log.assign(arrival=clock, date=dates), arrival="arrival", date="date")
    assert apart.queue().arrival == ip.fit(log.assign(arrival=dates + clock), arrival="arrival").queue().arrival


@pytest.mark.parametrize(
    ("law", "mean", "second"),
    [
        (stats.fisk(2.05), 1 / np.sinc(1 / 2.05), 1 / np.sinc(2 / 2.05)),
        (stats.zipf(3.1), special.zeta(2.1) / special.zeta(3.1), special.zeta(1.1) / special.zeta(3.1)),
    ],
)
def test_the_error_covers_a_measured_tail(law, mean, second):
    result = ip.solve(ip.Queue("exp(rate=0.4)", law))
    assert abs(result.mean_wait - 0.2 * second / (1 - 0.4 * mean)) <= error_of(result, "mean_wait")
