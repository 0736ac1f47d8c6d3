"""Newest-first queues, each with an answer that owes nothing to the Volterra equation's solver."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate, special

import impatient as ip


def busy_density(t, rate, capacity):
    """Return the density of the busy period of M/M/1, which is defective in overload."""
    root = math.sqrt(rate * capacity)
    return capacity / root / t * special.ive(1, 2 * root * t) * np.exp(-(rate + capacity - 2 * root) * t)


def _integral(function, top, scale):
    edges = [0, *(edge for edge in scale * 2.0 ** np.arange(60) if edge < top), top]
    return sum(integrate.quad(function, *ends, epsabs=0, epsrel=1e-13)[0] for ends in pairwise(edges))


def with_timeout(queue):
    """Return the measures of M/M/c with a constant patience. Until it ends, the wait is a plain busy period."""
    rate, servers, limit = queue.arrival_rate, queue.servers, queue.patience.mean
    capacity = servers / queue.service.mean

    def moment(power):
        return _integral(lambda t: t**power * busy_density(t, rate, capacity), limit, 1 / (rate + capacity))

    served = moment(0)
    busy = 1 / (capacity - rate * served)
    offered = rate * queue.service.mean
    free = sum(math.prod(count / offered for count in range(top + 1, servers)) for top in range(servers)) / rate
    waits = busy / (busy + free)
    return {
        "loss_probability": waits * (1 - served),
        "p_no_wait": 1 - waits,
        "mean_wait": waits * (moment(1) + limit * (1 - served)),
        "mean_offered_wait": waits * busy,
    }


def in_order_of_arrival(queue):
    """Return the measures that the order cannot change if the patience is exponential or none, by the count's chain."""
    chain = ip.chains.phase_chain(queue.replace(order="fifo"))
    return {name: getattr(chain, name) for name in ("loss_probability", "p_no_wait", "mean_wait", "mean_queue_length")}


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_lifo_case(seed):
    """Return a queue, and the function that gives its true measures."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        servers = round(_between(rng, 1, 300))
        patience = ip.Deterministic(_between(rng, 0.05, 20) / math.sqrt(servers))
        queue = ip.Queue("exp(rate=1)", "exp(mean=1)", patience, servers, order="lifo")
        return queue.replace(load=_between(rng, 0.5, 1.6) ** (1 if servers < 30 else 0.4)), with_timeout
    service = str(rng.choice(["exp(mean=1)", "erlang(k=2, mean=1)", "erlang(k=3, mean=1)", "hyperexp(mean=1, scv=4)"]))
    patience = ip.Exponential(mean=_between(rng, 0.1, 5)) if seed % 8 else None
    queue = ip.Queue("exp(rate=1)", service, patience, round(_between(rng, 1, 15)), order="lifo")
    return queue.replace(load=_between(rng, 0.5, 1.6) if patience else rng.uniform(0.3, 0.9)), in_order_of_arrival


def lifo_shortfall(result, exact):
    """Return the largest true error over reported error."""
    return max(
        (abs(getattr(result, name) - value) - 1e-10 * max(value, 1)) / (result.error[name] + 1e-300)
        for name, value in exact.items()
    )
