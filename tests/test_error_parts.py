"""Queues in which one part of an error estimate is nearly all of it, so that the loss of that part shows."""

from scipy import stats

import impatient as ip
from impatient.planning.forecasts.uncertain import mixed_steady_state


def test_the_truncation_of_a_room():
    queue = ip.Queue("exp(rate=28)", "hyperexp(mean=1, scv=8)", "exp(mean=1)", 30, room=10)
    result = ip.solve(queue, 1e-2, "expansion")
    miss = abs(result.loss_probability - ip.chains.phase_chain(queue).loss_probability)
    assert 1e-9 < miss < result.error["loss_probability"] < 1e-3


def test_the_change_between_runs_of_the_matrix_method():
    queue = ip.Queue("exp(rate=3.3)", "erlang(k=2, mean=1)", "weibull(shape=0.4, scale=3)", 3)
    result = ip.solve(queue, 1e-3, "matrix")
    miss = abs(result.p_no_wait - ip.solve(queue, 1e-8, "expansion").p_no_wait)
    # The floor from the step control is under twice the miss here.
    assert 10 * miss < result.error["p_no_wait"] < 1e-4


def test_the_edge_of_the_retries_near_full_load():
    retries = {"retry_probability": 1, "retry_delay": "exp(mean=1)"}
    result = ip.solve(ip.Queue("exp(rate=1.96)", "exp(mean=1)", "exp(mean=0.1)", 2, **retries), 1e-2)
    assert 1e-6 < abs(result.mean_queue_length - 4.816876) < result.error["mean_queue_length"] < 0.05


def test_the_nodes_of_an_uncertain_volume():
    # With equal means for service and patience, the number present is Poisson, and its mixture negative binomial.
    servers, shape = 20_000, 4
    found = mixed_steady_state(ip.Queue(f"exp(rate={servers})", "exp(mean=1)", "exp(mean=1)", servers), None, 0.5, 1e-5)
    exact = stats.nbinom.cdf(servers - 1, shape + 1, shape / (shape + servers))
    assert 1e-6 < abs(found.values["p_no_wait"] - exact) < found.errors["p_no_wait"] < 1e-3
