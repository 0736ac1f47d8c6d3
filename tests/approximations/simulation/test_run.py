import numpy as np
import pytest
from pytest import approx
from stated_errors import half_width

import impatient as ip

NAMES = ("loss_probability", "p_no_wait", "mean_offered_wait", "mean_wait_lost", "utilization")


@pytest.mark.parametrize(
    "queue",
    [
        ip.Queue("erlang(k=2, mean=1)", "lognormal(mean=1, sigma=0.5)", "exp(mean=3)", rule="sojourn"),
        ip.Queue("exp(rate=4)", "exp(mean=1)", "uniform(low=0, high=2)", 4),
    ],
)
def test_intervals_cover_about_95_percent(queue):
    exact = ip.solve(queue)
    runs = [ip.simulate(queue, 12_000, seed) for seed in range(150)]
    covered = np.array(
        [
            [abs(getattr(run, name) - getattr(exact, name)) <= half_width(run, name, 0.1) for name in NAMES]
            for run in runs
        ]
    )
    assert covered.mean(axis=0).min() >= 0.89
    assert 0.92 <= covered.mean() <= 0.985


def test_warm_up_outlasts_a_slow_fill():
    queue = ip.Queue("exp(rate=2)", "exp(mean=1)", "exp(mean=300)")
    run, exact = ip.simulate(queue, 100_000, seed=0), ip.solve(queue).mean_offered_wait
    assert abs(run.mean_offered_wait - exact) < 1.5 * half_width(run, "mean_offered_wait")
    assert ip.simulate(queue, 100_000, seed=0, warmup=0).mean_offered_wait < 0.8 * exact


def test_hundreds_of_servers():
    queue = ip.Queue("exp(rate=165)", "exp(mean=1)", "det(0.1)", 150)
    run = ip.simulate(queue, 200_000, seed=0)
    assert abs(run.loss_probability - ip.solve(queue).loss_probability) < 2 * half_width(run, "loss_probability")


@pytest.mark.filterwarnings("ignore:.*too few events")
def test_seeds_and_progress(capsys):
    queue = ip.Queue("exp(mean=1)", "det(0.5)")
    first = ip.simulate(queue, 1000, progress=True)
    assert "customers" in capsys.readouterr().err
    assert (
        ip.simulate(queue, 1000, first.details["seed"]).to_dict()
        == first.to_dict()
        != ip.simulate(queue, 1000).to_dict()
    )


def test_ties_survive_rounding():
    queue = ip.Queue("det(0.1)", "det(0.3)", "det(0.2)")
    assert ip.simulate(queue, 10_000, seed=0).mean_offered_wait == approx(0.3, abs=2e-3)
    assert ip.simulate(queue.replace(ties="leave"), 10_000, seed=0).mean_offered_wait == approx(0.2, abs=2e-3)


@pytest.mark.parametrize(("period", "servers"), [(2, 1), (7, 1), (7, 3)])
def test_a_cycle_does_not_bias_the_replications(period, servers):
    queue = ip.Queue("det(1)", ip.Uniform(period - 1, period), "det(0)", servers)
    result = ip.simulate(queue, 300_000, seed=1)
    assert abs(result.loss_probability - (1 - servers / period)) <= 2 * result.error["loss_probability"] < 0.01


@pytest.mark.parametrize("times", [500, [1, 500]])
def test_a_tail_that_no_customer_reached_is_not_resolved(times):
    law = ip.simulate(ip.Queue("exp(rate=0.5)", "exp(mean=1)"), 50_000, seed=0).offered_wait
    with pytest.warns(ip.AccuracyWarning, match="wait > 500. is not resolved"):
        law.sf(times)
