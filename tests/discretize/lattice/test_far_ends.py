"""Far quantiles, patience beyond the lattice, and chains too long to be cheap."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from stated_errors import half_width

import impatient as ip


def lomax_wait_tail(rate, shape, x):
    """Invert the transform of Pollaczek and Khinchine, for a service of mean 1."""
    scale = shape - 1

    def transform(s):
        residual = scale * mp.exp(scale * s) * mp.expint(shape, scale * s)
        return (1 - (1 - rate) / (1 - rate * residual)) / s

    with mp.workdps(30):
        return float(mp.invertlaplace(transform, x, method="stehfest"))


@pytest.mark.parametrize(("rate", "shape"), [(0.5, 1.5), (0.8, 1.8), (0.3, 1.3), (0.7, 2.3)])
def test_far_quantiles_under_power_tails(rate, shape):
    law = ip.solve(ip.Queue(ip.Exponential(rate=rate), ip.Lomax(shape=shape, mean=1)), warn=False).offered_wait
    for level in (0.99, 0.999, 0.99999):
        assert lomax_wait_tail(rate, shape, law.quantile(level)) == approx(1 - level, rel=0.01 * (shape - 1))


def test_an_unresolved_tail_warns():
    law = ip.simulate(ip.Queue("exp(rate=0.5)", "exp(mean=1)"), 10**5, seed=0).offered_wait
    assert law.quantile(0.9) == approx(2 * np.log(5), rel=0.05)
    with pytest.warns(ip.AccuracyWarning, match="quantile at 0.99999 is not resolved"):
        law.quantile(0.99999)
    with pytest.warns(ip.AccuracyWarning, match="not resolved"):
        law.sf(14)


def test_a_patience_beyond_the_lattice():
    queue = ip.Queue("det(10)", "empirical(values=[3, 5, 8, 20])", "empirical(values=[30, 600])", rule="sojourn")
    assert ip.solve(queue).loss_probability == approx(0.05664016, abs=1e-8)


@pytest.mark.parametrize("seed", range(9))
def test_whole_number_queues_against_simulation(seed):
    rng = np.random.default_rng(seed)
    laws = ip.Empirical(rng.integers(8, 14, 2)), ip.Empirical(rng.integers(1, 20, 4)), ip.Empirical([25, 900])
    queue = ip.Queue(*laws, rule=["sojourn", "admission", "wait"][seed % 3], ties=["stay", "leave"][seed % 2])
    run = ip.solve(queue, method="simulation", warn=False)
    assert ip.solve(queue).loss_probability == approx(
        run.loss_probability, abs=2.5 * half_width(run, "loss_probability")
    )


def test_a_long_limit_goes_to_the_lattice():
    result = ip.solve(ip.Queue("det(1ms)", "exp(mean=1.1ms)", "det(900s)", rule="sojourn"))
    assert "exact chain" not in result.method
    assert result.loss_probability == approx(1 - 1 / 1.1, abs=1e-6)
