"""Random queues from the families that round numbers, boundaries and tails make awkward, with exact answers."""

import itertools
import math

import numpy as np
from oracles import mm1
from scipy import stats

import impatient as ip

RULES = ["wait", "sojourn", "admission"]


def whole_number_chain(queue):
    """Write out the chain of the workload, one outcome at a time, and solve it densely."""
    gaps, services, limits = (list(zip(*law.atoms)) for law in (queue.arrival, queue.service, queue.patience))
    size = int(limits[-1][0] + services[-1][0]) + 1
    matrix = np.zeros((size, size))
    lost = np.zeros(size)
    for w, (s, p), (g, q) in itertools.product(range(size), services, limits):
        needed = w if queue.rule == "wait" else w + s
        is_served = needed <= g if queue.ties == "stay" else needed < g
        left = w + s if is_served else max(w, g) if queue.rule == "sojourn" else w
        lost[w] += 0 if is_served else p * q
        for t, r in gaps:
            matrix[w, int(max(left - t, 0))] += p * q * r
    # Squaring the lazy chain gives the long run from empty, whatever the classes and the period.
    power = (matrix + np.eye(size)) / 2
    for _ in range(40):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return {
        "loss_probability": power[0] @ lost,
        "p_no_wait": power[0, 0],
        "mean_offered_wait": power[0] @ np.arange(size),
    }


def _patient(law, mean, second_moment, load):
    rate = load / mean
    exact = {"mean_wait": rate * second_moment / (2 * (1 - load)), "p_no_wait": 1 - load}
    return ip.Queue(ip.Exponential(rate=rate), law), lambda queue: exact


def awkward_case(seed):
    """Return a queue and the function that gives its exact measures."""
    rng = np.random.default_rng(seed)
    rule = RULES[rng.integers(3)]
    load = rng.uniform(0.1, 0.9)
    family = seed % 6
    if family < 2:
        gaps, services = (ip.Empirical(rng.integers(1, high, rng.integers(1, 5))) for high in (15, 20))
        patience = ip.Empirical([rng.integers(1, 40), rng.choice([rng.integers(1, 40), 300])])
        return ip.Queue(gaps, services, patience, rule=rule, ties=["stay", "leave"][family]), whole_number_chain
    if family == 2:
        # Load 1 exactly, or a patience of a whole number of services.
        patience = ip.Deterministic(rng.integers(1, 12))
        return ip.Queue(ip.Exponential(rate=rng.choice([0.5, 1, 2])), "exp(mean=1)", patience, rule=rule), mm1
    if family == 3:
        scv = 10 ** rng.uniform(-8, -2)
        law = [ip.Lognormal(mean=1, scv=scv), ip.Gamma(shape=1 / scv, mean=1)][rng.integers(2)]
        return _patient(law, 1, 1 + scv, load)
    if family == 4:
        shape = rng.uniform(0.5, 3)
        laws = [stats.rayleigh(), stats.beta(shape, 2), stats.invgauss(shape), stats.poisson(shape), stats.triang(load)]
    else:
        index = rng.uniform(2.05, 4)
        laws = [
            stats.fisk(index),
            stats.pareto(index),
            stats.lomax(index),
            stats.yulesimon(index),
            stats.invgamma(index),
        ]
    law = laws[rng.integers(len(laws))]
    mean, var = law.stats()
    assert math.isfinite(var)
    return _patient(law, mean, var + mean**2, load)
