"""Losses that come only from very long waits, which are found about a tilted centre."""

import pickle

import numpy as np
import pytest
from many_server_oracles import random_rare_loss_case, shortfall
from pytest import approx
from scipy import linalg, optimize

import impatient as ip
from impatient.chains.queues.modes import ranked_modes
from impatient.discretize.servers.expansion.approximant import Focus
from impatient.discretize.servers.expansion.refinement import estimate_measures


@pytest.mark.parametrize("seed", [0, 5, 27])
def test_the_matrix_method_agrees(seed):
    queue, tol, other = random_rare_loss_case(seed)
    result = ip.solve(queue, tol, "expansion")
    exact = other()
    ratio, where = shortfall(result, exact)
    assert ratio <= 1, where
    assert result.loss_probability == approx(exact.loss_probability, rel=1e-3, abs=0)


def test_both_centres_give_one_answer_where_both_converge():
    queue = ip.Queue("exp(rate=17)", "uniform(0.3, 1.7)", "uniform(1.6, 3)", 20)
    result = pickle.loads(pickle.dumps(ip.solve(queue, 1e-4)))
    plain = estimate_measures(queue, 1e-3, Focus.EVERYTHING)
    assert result.loss_probability == approx(plain.values["loss_probability"], rel=0.01)
    assert result.mean_wait_lost == approx(plain.values["mean_wait_lost"], abs=plain.errors["mean_wait_lost"])
    assert result.wait_lost.mean == result.mean_wait_lost


def test_a_bounded_service_has_the_tail_of_kiefer_and_wolfowitz():
    # About the equilibrium these losses come out a million times too large.
    def loss(limit):
        return ip.solve(
            ip.Queue("exp(rate=10)", "uniform(0.4, 1.6)", ip.Deterministic(limit), 16), 1e-3
        ).loss_probability

    def surplus(eta):
        return (np.exp(1.6 * eta) - np.exp(0.4 * eta)) / (1.2 * eta) - 1 - 16 * eta / 10

    assert np.log(loss(3) / loss(4)) == approx(16 * optimize.brentq(surplus, 0.1, 3), abs=0.1)


def test_a_low_degree_leaves_no_false_tail():
    queue = ip.Queue(
        "exp(rate=827)", "gamma(shape=0.43, mean=1)", "discrete(values=[2, 6], probabilities=[0.5, 0.5])", 880
    )
    assert ip.solve(queue).loss_probability == approx(ip.solve(queue, 1e-3).loss_probability, rel=0.02, abs=0)


def test_moving_the_centre_keeps_the_law():
    law = ip.as_law("erlang(k=4, mean=2)")
    alpha, matrix, _ = ranked_modes(*law.phases()).moved(np.array([0.3, -0.2, 0.1])).phases()
    assert (alpha @ linalg.expm(1.5 * matrix))[0] == approx(law.sf(1.5), abs=1e-12)
