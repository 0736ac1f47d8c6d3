"""Queues for the expansion, each with an answer that owes nothing to it."""

import copy
import math
from functools import partial

import numpy as np
from oracles import random_law
from scipy import stats

import impatient as ip
from impatient.chains.queues.rational import is_rough
from impatient.model.measures import MEASURES, met_tolerance

# An error of this size, in the units of `tol` or in a cdf, is no answer. The cdf of a rare loss is not held to it.
_VAGUE = 0.1


def disguised(law):
    """Return a phase-type law that does not admit to it, and so has to be fitted."""
    hidden = copy.copy(ip.as_law(law))
    vars(hidden).update(phases=type(None), is_exponential=False)
    return hidden


def crommelin(rate, servers, terms=4000):
    """Return the mean wait of M/D/c with a service of 1."""
    n = np.arange(1, terms)
    means = rate * n
    excess = means * stats.poisson.sf(servers * n - 1, means) - servers * n * stats.poisson.sf(servers * n, means)
    return float((excess / means).sum())


def erlang_b(offered, servers):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    return blocking


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def unphased_law(rng, mean):
    """Return a law that is not of phase type."""
    laws = [
        lambda: ip.Lognormal(mean=1, scv=_between(rng, 0.15, 4)),
        lambda: ip.Gamma(shape=_between(rng, 0.4, 8), mean=1),
        lambda: ip.Weibull(shape=_between(rng, 0.6, 3), mean=1),
        lambda: ip.Uniform(rng.uniform(0, 0.4), 1),
        lambda: ip.Empirical(np.ceil(100 * rng.lognormal(0, 0.8, int(_between(rng, 30, 3000))))),
    ]
    return laws[rng.integers(len(laws))]().replace(mean=mean)


def _patience_and_load(rng):
    kind = rng.random()
    if kind < 0.2:
        return None, rng.uniform(0.3, 0.95)
    law = random_law(rng, _between(rng, 0.1, 4))
    load = _between(rng, 0.4, 2)
    if kind < 0.35:
        forever = rng.uniform(0.1, 0.8) * min(1 / load, 1)
        law = ip.Mixture([law, "det(inf)"], [1 - forever, forever])
    return law, load


def random_many_server_case(seed):
    """Return a queue, the tolerance to ask for, and a function that solves it by another method."""
    rng = np.random.default_rng(seed)
    patience, load = _patience_and_load(rng)
    tol = [1e-3, 1e-4, 1e-6][rng.integers(3)]
    family = seed % 6
    if family < 3:
        servers = round(_between(rng, 2, 12))
        service = random_law(rng, 1, ["erlang", "hyperexp"])
        if len(service.phases()[0]) > 3:
            service = ip.Erlang(k=3, mean=1)
        elif len(service.phases()[0]) < 3:
            servers = round(_between(rng, 2, 50))
        gaps = random_law(rng, 1 / (load * servers), ["exp"] if family else ["erlang", "hyperexp"])
        plain = ip.Queue(gaps, service, patience, servers)
        queue = plain if family == 2 else plain.replace(service=disguised(service))
        return queue, tol, partial(ip.solve, plain, 1e-9, "matrix", warn=False)
    if family < 5:
        gaps = random_law(rng, 1 / load, ["exp", "exp", "gamma", "hyperexp"])
        queue = ip.Queue(gaps, unphased_law(rng, 1), patience)
    else:
        servers = round(_between(rng, 2, 100))
        queue = ip.Queue(unphased_law(rng, 1 / (load * servers)), "exp(mean=1)", patience, servers)
    return queue, tol, partial(ip.solve, queue, 1e-9, "lattice", warn=False)


def random_unphased_queue(seed):
    """Return a queue with many servers that only the expansion solves."""
    rng = np.random.default_rng(seed)
    patience, load = _patience_and_load(rng)
    servers = round(_between(rng, 2, 3000))
    if servers > 200 and not (patience and patience.p_infinite):
        load **= 0.1
    return ip.Queue(ip.Exponential(rate=load * servers), unphased_law(rng, 1), patience, servers)


def _smooth_law(rng, mean):
    law = unphased_law(rng, mean)
    return _smooth_law(rng, mean) if is_rough(law) else law


def random_renewal_queue(seed):
    """Return a queue whose gaps and services both have to be fitted."""
    rng = np.random.default_rng(seed)
    patience, load = _patience_and_load(rng)
    servers = round(_between(rng, 2, 50))
    return ip.Queue(_smooth_law(rng, 1 / (load * servers)), _smooth_law(rng, 1), patience, servers)


def random_few_valued_queue(seed):
    """Return a queue near full load whose service is a small sample or narrowly uniform, the hardest for a fit."""
    rng = np.random.default_rng(seed)
    if seed % 4:
        service = ip.Empirical(np.ceil(100 * rng.lognormal(0, rng.uniform(0.4, 1), round(_between(rng, 3, 60)))))
    else:
        service = ip.Uniform(rng.uniform(0.2, 0.7), 1)
    servers = round(_between(rng, 3, 300))
    patience = random_law(rng, _between(rng, 0.1, 4)) if rng.random() < 0.75 else None
    surplus = rng.uniform(-0.8, 0.8) if patience else -rng.uniform(0.2, 0.85)
    return ip.Queue(
        ip.Exponential(rate=servers + surplus * math.sqrt(servers)), service.replace(mean=1), patience, servers
    )


def _patience_of_rare_loss(rng, gaps, service, servers):
    """Return a patience that runs out only after about 8 to 50 times the mean positive wait."""
    load = service.mean / (gaps.mean * servers)
    start = rng.uniform(8, 50) * (gaps.var / gaps.mean**2 + service.var) / (2 * servers * (1 - load))
    laws = [
        ip.Uniform(start, start * rng.uniform(1.2, 3)),
        ip.Lognormal(mean=3 * start, sigma=0.3),
        ip.Gamma(shape=12, mean=3 * start),
        ip.Empirical(start * (1 + rng.exponential(1, 20))),
    ]
    return laws[rng.integers(len(laws))]


def random_rare_loss_case(seed):
    """Return what `random_many_server_case` does, for a queue in which only very long waits end in a loss."""
    rng = np.random.default_rng(seed)
    services = [(ip.Erlang(k=2, mean=1), 40), (ip.Erlang(k=3, mean=1), 10), (ip.Hyperexponential(mean=1, scv=3), 40)]
    service, most = services[seed % 3]
    servers = round(_between(rng, 2, most))
    gaps = random_law(rng, 1 / (rng.uniform(0.35, 0.9) * servers), ["exp", "exp", "erlang", "hyperexp"])
    plain = ip.Queue(gaps, service, _patience_of_rare_loss(rng, gaps, service, servers), servers)
    queue = plain.replace(service=disguised(service)) if seed % 2 else plain
    return queue, [1e-3, 1e-4, 1e-6][rng.integers(3)], partial(ip.solve, plain, 1e-9, "matrix", warn=False)


def shortfall(result, other):
    """Return the largest true error over reported error, over the measures and the cdfs, and where it is.

    An error that says nothing covers any answer, so the result and the other must both have settled.
    """
    for each in (result, other):
        assert met_tolerance(each.error, vars(each), each.queue) < _VAGUE
    ratios = {}
    for name in MEASURES:
        values = getattr(result, name), getattr(other, name)
        if None not in values and values[0] != values[1]:
            assert math.isfinite(result.error[name] + other.error[name]), name
            ratios[name] = (abs(values[0] - values[1]) - other.error[name]) / result.error[name]
    times = other.mean_offered_wait / max(1 - other.p_no_wait, 1e-300) * np.geomspace(0.003, 5, 40)
    for name in ("offered_wait", "wait_served", "wait_lost", "virtual_wait"):
        law, other_law = getattr(result, name), getattr(other, name)
        if law and other_law:
            assert law.error + other_law.error < (math.inf if name == "wait_lost" else _VAGUE), name
            ratios[name] = (np.abs(law.cdf(times) - other_law.cdf(times)).max() - other_law.error) / law.error
    assert not np.isnan(list(ratios.values())).any()
    worst = max(ratios, key=ratios.get)
    return ratios[worst], worst
