"""Queues with bursty arrivals, each with an answer that owes nothing to the expansion."""

import math
from functools import partial

import numpy as np
from many_server_oracles import disguised, unphased_law
from oracles import random_law

import impatient as ip


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _stationary(rates):
    """Return the stationary vector of a small chain by state reduction, which never subtracts."""
    rates = rates.copy()
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weights = np.ones(len(rates))
    for state in range(1, len(rates)):
        weights[state] = weights[:state] @ rates[:state, state]
    return weights / weights.sum()


def _mean_times(moves, exits):
    """Return the inverse of minus a subgenerator, from its moves and its exits, without subtracting."""
    size = len(exits)
    work = np.hstack([moves * (1 - np.eye(size)), exits[:, None], np.eye(size)])
    for state in range(size):
        work[state, state] = 0
        work[state] /= work[state, : size + 1].sum()
        through = work[:, state].copy()
        work[:, state] = 0
        work += np.outer(through, work[state])
    return work[:, size + 1 :]


def count_chain(queue):
    """Return measures of MAP/M/c+M from the level-dependent QBD of the number present."""
    D0, D1 = queue.arrival.D0, queue.arrival.D1
    servers, mu, theta = queue.servers, 1 / queue.service.mean, 1 / queue.patience_law.mean
    if queue.room is None:
        peak = D1.sum(axis=1).max() / theta
        top = servers + int(max(peak - servers * mu / theta, 0) + 12 * math.sqrt(peak) + 60)
    else:
        top = servers + queue.room
    counts = np.arange(top + 1)
    waiting = np.maximum(counts - servers, 0)
    down = (counts - waiting) * mu + waiting * theta
    moves, steps = D0 + D1, []
    for count in range(top, 0, -1):
        steps.append(D1 @ _mean_times(moves, np.full(len(D0), down[count])))
        moves = D0 + steps[-1] * down[count]
    levels, logs = [_stationary(moves)], [0.0]
    for step in reversed(steps):
        level = levels[-1] @ step
        levels.append(level / level.sum())
        logs.append(logs[-1] + math.log(level.sum()))
    law = np.array(levels) * np.exp(np.array(logs) - max(logs))[:, None]
    law /= law.sum()
    seen = law @ D1.sum(axis=1)
    rate = seen.sum()
    length = law.sum(axis=1) @ waiting
    blocked = 0.0 if queue.room is None else seen[-1] / rate
    return {
        "loss_probability": theta * length / rate + blocked,
        "p_no_wait": seen[:servers].sum() / rate,
        "mean_wait": length / rate,
        "mean_queue_length": length,
        "utilization": law.sum(axis=1) @ (counts - waiting) / servers,
        "blocking_probability": blocked,
    }


def random_process(rng, rate, slowest=1e-6):
    """Return a modulated process, perhaps with a silent state, or one whose arrivals also change the state."""
    size = int(rng.integers(2, 6))
    rates = rng.lognormal(0, _between(rng, 0.2, 1.2), size)
    rates[0] *= rng.random() < 0.7
    speed = _between(rng, slowest, 10)
    switches = speed * rng.lognormal(0, 1, (size, size)) * (rng.random((size, size)) < 0.6) * (1 - np.eye(size))
    switches += speed * np.roll(np.diag(rng.lognormal(0, 1, size)), 1, axis=1)
    if rng.random() < 0.75:
        return ip.MMPP(rates, switches).replace(rate=rate)
    D1 = ip.MMPP(rates, switches).replace(rate=rate).D1
    D1 = D1 @ (np.eye(size) + min(speed, 1) * rng.random((size, size)) / size)
    return ip.MAP(switches - np.diag(switches.sum(axis=1) + D1.sum(axis=1)), D1).replace(rate=rate)


def random_counted_queue(seed):
    """Return a queue that `count_chain` solves."""
    rng = np.random.default_rng(seed)
    servers = round(_between(rng, 1, 200))
    arrival = random_process(rng, servers * _between(rng, 0.2, 1.5))
    room = int(rng.integers(0, 40)) if seed % 3 == 0 else None
    patience = None if room is not None and seed % 2 else ip.Exponential(mean=_between(rng, 0.05, 5))
    return ip.Queue(arrival, "exp(mean=1)", patience, servers, room=room)


def count_shortfall(result):
    """Return the largest true error over reported error, which must itself say something."""
    exact = count_chain(result.queue)
    assert all(result.error[name] < 1e-3 * max(value, 1) for name, value in exact.items())
    misses = {name: max(abs(getattr(result, name) - value) - 1e-13 * value, 0) for name, value in exact.items()}
    return max(miss and miss / (result.error[name] + 1e-300) for name, miss in misses.items())


def random_burst_case(seed):
    """Return a queue with any patience, the tolerance to ask for, and its solution by the matrix method."""
    rng = np.random.default_rng(seed)
    services = [
        ("exp(mean=1)", 100),
        ("erlang(k=2, mean=1)", 15),
        ("hyperexp(mean=1, scv=4)", 15),
        ("erlang(k=3, mean=1)", 6),
    ]
    service, most = services[seed % 4]
    servers = round(_between(rng, 1, most))
    is_patient = rng.random() < 0.15
    load = rng.uniform(0.2, 0.9) if is_patient else _between(rng, 0.2, 1.5)
    arrival = random_process(rng, servers * load, slowest=1e-3 if is_patient else 1e-6)
    plain = ip.Queue(arrival, service, None if is_patient else random_law(rng, _between(rng, 0.1, 4)), servers)
    queue = plain.replace(service=disguised(service)) if seed % 8 > 4 else plain
    return queue, [1e-3, 1e-4, 1e-6][rng.integers(3)], partial(ip.solve, plain, 1e-9, "matrix", warn=False)


def random_unphased_bursts(seed):
    """Return a queue with bursts and a service that has to be fitted, which only the expansion solves."""
    rng = np.random.default_rng(seed)
    servers = round(_between(rng, 2, 100))
    arrival = random_process(rng, servers * _between(rng, 0.2, 1.3), slowest=1e-3)
    return ip.Queue(arrival, unphased_law(rng, 1), random_law(rng, _between(rng, 0.1, 4)), servers)
