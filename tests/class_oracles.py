"""Queues with classes, each with an answer that owes nothing to the expansion."""

import math

import numpy as np
from many_server_oracles import unphased_law
from oracles import random_law

import impatient as ip

MEASURES = ("loss_probability", "p_no_wait", "mean_wait", "mean_queue_length", "utilization", "throughput")


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _queue(rng, classes, servers, load):
    shares = rng.dirichlet(np.full(len(classes), 2.0))
    named = {f"c{index}": each | {"share": share} for index, (each, share) in enumerate(zip(classes, shares))}
    return ip.Queue("exp(rate=1)", servers=servers, classes=named).replace(load=load)


def random_exponential_classes(seed):
    """Return a queue that `class_chain` solves in a moment. Classes in one line share their patience."""
    rng = np.random.default_rng(seed)
    priorities = [[1, 2], [1, 2], [1, 2, 3], [1, 1], [1, 1, 2], [1, 2, 2]][seed % 6]
    has_one_service = rng.random() < 0.4
    most = {(True, 2): 200, (True, 3): 12, (False, 2): 12, (False, 3): 4}[has_one_service, len(priorities)]
    servers = round(_between(rng, 1, most))
    is_patient = len(priorities) == 2 and rng.random() < 0.25
    longest = (1.5 if len(priorities) == 2 else 0.5) / math.sqrt(servers)
    patience = {priority: ip.Exponential(mean=_between(rng, longest / 10, longest)) for priority in priorities}
    if is_patient:
        patience[int(rng.choice(priorities))] = None
    services = [ip.Exponential(mean=1 if has_one_service else _between(rng, 0.3, 2)) for _ in priorities]
    classes = [
        {"priority": each, "service": law, "patience": patience[each]} for each, law in zip(priorities, services)
    ]
    return _queue(rng, classes, servers, rng.uniform(0.3, 0.75) if is_patient else _between(rng, 0.6, 1.6))


def chain_shortfall(result):
    """Return the largest true error over reported error, over all arrivals and each class, and where it is."""
    chain = ip.chains.class_chain(result.queue)
    pairs = {"all": (result, chain)} | {name: (each, chain.classes[name]) for name, each in result.classes.items()}
    ratios = {}
    for who, (found, exact) in pairs.items():
        for name in MEASURES:
            value = getattr(exact, name)
            assert found.error[name] < 1e-3 * max(value, 1), (who, name)
            ratios[who, name] = (abs(getattr(found, name) - value) - 1e-10 * max(value, 1)) / (
                found.error[name] + 1e-300
            )
    worst = max(ratios, key=ratios.get)
    return ratios[worst], worst


def random_general_classes(seed):
    """Return a queue with any patience, and one service or several that are exponential or have to be fitted."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 5))
    servers = round(_between(rng, 1, 1000 if seed % 3 == 0 else 50))
    common = "exp(mean=1)" if seed % 3 == 0 else unphased_law(rng, 1)
    classes = []
    for _ in range(count):
        service = ip.Exponential(mean=_between(rng, 0.4, 2)) if seed % 3 == 1 else common
        patience = random_law(rng, _between(rng, 0.1, 4))
        classes.append({"priority": int(rng.integers(1, 4)), "service": service, "patience": patience})
    return _queue(rng, classes, servers, _between(rng, 0.6, 1.8) ** (1 if servers < 100 else 0.3))
