import warnings
from pathlib import Path

import numpy as np
import pytest
from burst_oracles import random_process
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import impatient as ip
from impatient.cli import main
from impatient.fitting.burst_likelihood import BinnedCounts, Climb, Modulation

AZURE = Path(__file__).parents[4] / "shared" / "data" / "llm-requests-2023.csv"
BURSTS = ip.MMPP([1, 12], [[0, 0.02], [0.3, 0]])
DAY = 86400


def log_of(times, service=1.0):
    return {"time": times, "service": np.random.default_rng(0).exponential(service, len(times))}


def fit_times(times, service=1.0, **options):
    return ip.fit(log_of(times, service), arrival="time", **{"arrival_law": "mmpp"} | options)


@pytest.mark.parametrize(
    ("process", "count"),
    [
        (BURSTS, 40_000),
        (ip.MMPP([0, 8, 30], [[0, 0.03, 0.002], [0.08, 0, 0.02], [0.05, 0.15, 0]]), 100_000),
        (ip.MMPP([0, 20], [[0, 0.5], [2, 0]]), 30_000),
        (ip.MMPP([500, 900], [[0, 0.3], [0.4, 0]]), 500_000),
    ],
)
def test_generated_processes_are_recovered(process, count):
    fitted = fit_times(np.cumsum(process.sample(count, seed=1)))
    assert fitted.arrival.state_rates == approx(process.state_rates, rel=0.05, abs=0.05)
    assert [row["mean_stay"] for row in fitted.states] == approx(process.mean_stays, rel=0.2)
    assert [row["share_of_time"] for row in fitted.states] == approx(process.state_shares, rel=0.2)
    assert 1 / fitted.arrival.mean == approx(fitted.arrival_rate, rel=1e-4)


@pytest.mark.parametrize("tick", [0, 1])
def test_even_arrivals_stay_poisson_even_on_a_coarse_clock(tick):
    times = np.cumsum(np.random.default_rng(1).exponential(0.2, 20_000))
    fitted = fit_times(np.floor(times) if tick else times, service=0.4)
    assert fitted.arrival.is_exponential and len(fitted.states) == 1
    assert not fit_times(np.floor(times) if tick else times, 0.4, arrival_law="exp").states


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([3, 30, 1000]))
def test_any_log_gives_the_same_valid_process_every_time(seed, count):
    times = np.cumsum(random_process(np.random.default_rng(seed), 2.0, slowest=1e-3).sample(count, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ip.AccuracyWarning)
        fitted = fit_times(times)
        assert fit_times(times).arrival == fitted.arrival == ip.as_law(str(fitted.arrival))
    assert 1 / fitted.arrival.mean == approx(fitted.arrival_rate, rel=1e-3)


def test_the_likelihood_against_the_exponential_of_the_counting_chain():
    model = Modulation(np.array([0.5, 4.0]), np.array([[0, 0.3], [1.1, 0]]))
    counts = np.array([0, 1, 7, 3, 0, 0, 2])
    process = ip.MMPP(*model)
    whole = expm(np.kron(np.eye(8), process.D0) + np.kron(np.eye(8, k=1), process.D1))
    row = np.full(2, 0.5)
    for count in counts:
        row = row @ whole[:2, 2 * count : 2 * count + 2]
    climb = Climb(BinnedCounts(counts), model)
    climb.step()
    assert climb.log_likelihood == approx(np.log(row.sum()), abs=1e-8)
    assert (climb.expected.times.sum(), climb.expected.arrivals.sum()) == approx((7, 13))


def daily_cycle(days):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, days * DAY, int(days * 8000)))
    return times[rng.random(len(times)) < (1.1 + np.sin(2 * np.pi * times / DAY)) / 2.1]


@pytest.mark.parametrize("days", [1, 5])
@pytest.mark.parametrize("law", ["exp", "mmpp"])
def test_a_daily_cycle_is_sent_to_a_forecast(days, law):
    with pytest.warns(ip.AccuracyWarning) as caught:
        fit_times(daily_cycle(days), 60, arrival_law=law)
    (message,) = (str(each.message) for each in caught)
    assert "forecast by interval" in message and ("mmpp" in message) == (days == 1 and law == "exp")


@pytest.mark.parametrize(
    ("process", "service"), [(BURSTS, 1), (BURSTS.scaled(60), 60), (ip.MMPP([0, 20], [[0, 1], [4, 0]]), 1)]
)
def test_bursts_are_sent_to_the_option(process, service):
    with pytest.warns(ip.AccuracyWarning, match="--arrival-law mmpp") as caught:
        assert fit_times(np.cumsum(process.sample(20_000, seed=1)), service, arrival_law="exp").arrival.is_exponential
    assert not any("forecast" in str(each.message) for each in caught)


def test_bursts_need_arrival_times():
    with pytest.raises(ip.InputError, match="name their column"):
        ip.fit({"service": [1, 2]}, arrival_law="mmpp")


def test_the_plot_has_three_panels():
    pytest.importorskip("matplotlib").use("agg")
    figure = ip.plots.bursts(fit_times(np.cumsum(BURSTS.sample(5000, seed=1)))).figure
    labels = [text.get_text() for text in figure.axes[2].get_legend().texts]
    assert (len(figure.axes), labels) == (3, ["log", "fitted bursts", "Poisson"])


@pytest.mark.skipif(not AZURE.exists(), reason="the Azure trace is not distributed with the project")
def test_a_real_trace_from_the_fit_to_the_servers(tmp_path, capsys):
    model = str(tmp_path / "model.toml")
    columns = ["--arrival=timestamp", "--service=service_ms"]
    assert main(["fit", str(AZURE), *columns, "--arrival-law=mmpp", "--output", model]) == 0
    assert 27 <= ip.staff(ip.load_model(model, patience="det(2s)"), max_loss=0.01).servers <= 37
