"""The rational fit, and the blocks that are built from it."""

import numpy as np
import pytest
from many_server_oracles import erlang_b
from pytest import approx
from scipy import linalg

import impatient as ip
from impatient.chains import fit_transform, server_blocks
from impatient.chains.queues.modes import ranked_modes


@pytest.mark.parametrize(
    "text", ["lognormal(mean=3, sigma=1)", "gamma(shape=0.5, mean=1e-3)", "weibull(shape=2, mean=1)"]
)
def test_a_fit_keeps_two_moments_and_states_its_error(text):
    law = ip.as_law(text)
    fitted = fit_transform(law, tol=1e-5)
    occupation = np.linalg.solve(-fitted.T.T, fitted.alpha)
    second = 2 * np.linalg.solve(-fitted.T.T, occupation).sum()
    assert (fitted.alpha.sum(), occupation.sum(), second) == approx((1, law.mean, law.moment(2)), rel=1e-7)
    for x in law.mean * np.array([0.013, 0.31, 1.7, 9]):
        excess = (occupation @ linalg.expm(fitted.T * x)).sum()
        assert abs(excess - law.excess(x)) <= 1.1 * fitted.error * law.mean <= 1.1e-5 * law.mean


def test_a_fit_that_falls_short_says_so():
    with pytest.warns(ip.AccuracyWarning, match="best fit is within"):
        assert fit_transform("uniform(0, 2)").error > 1e-6
    with pytest.raises(ip.InputError, match="no stable fit"):
        fit_transform("det(1)", 12)
    with pytest.raises(ip.InputError, match="atom at 0"):
        fit_transform("empirical(values=[0, 1])")


# The second has weights of about 1e6, which cancel.
@pytest.mark.parametrize(("text", "phases"), [("gamma(shape=4.42, mean=1)", 7), ("uniform(0.6264, 1.3736)", 62)])
def test_the_modes_keep_a_law_with_clustered_poles(text, phases):
    fitted = fit_transform(text, phases)
    alpha, matrix, _ = ranked_modes(fitted.alpha, fitted.T).phases()
    for x in (0.3, 1, 2):
        assert (alpha @ linalg.expm(matrix * x))[0] == approx(fitted.sf(x), abs=1e-8)


@pytest.mark.parametrize("service", ["erlang(k=3, mean=1)", "lognormal(mean=1, sigma=0.5)"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_blocks_give_erlang_b(service, order):
    blocks = server_blocks(service, 4, order)
    starts = np.cumsum([0, *(len(blocks.moves(busy)) for busy in range(5))])
    levels = [slice(*starts[busy : busy + 2]) for busy in range(5)]
    generator = np.zeros((starts[-1], starts[-1]))
    for busy, level in enumerate(levels):
        generator[level, level] = blocks.moves(busy)
        if busy:
            generator[level, levels[busy - 1]] = blocks.completions(busy)
        if busy < 4:
            generator[level, levels[busy + 1]] = 3 * blocks.admissions(busy)
            generator[level, level] -= 3 * np.eye(level.stop - level.start)
    probabilities = linalg.null_space(generator.T)[starts[:-1], 0]
    assert probabilities[-1] / probabilities.sum() == approx(erlang_b(3, 4))


def test_too_many_states_are_refused():
    with pytest.raises(ip.InputError, match="past the limit of 5,000"):
        server_blocks("erlang(k=20, mean=1)", 100, 6)
