"""Rooms, retries and wasted work, by methods that share no code with their solvers."""

import collections
import heapq
import itertools
import math

import numpy as np
from many_server_oracles import disguised
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

import impatient as ip


def _stationary(moves, start):
    """Return the states that a start reaches, and their stationary vector."""
    index = {start: 0}
    states = [start]
    entries = []
    for state in states:
        for target, rate in moves(state):
            if rate and target not in index:
                index[target] = len(states)
                states.append(target)
            if rate:
                entries += [(rate, index[target], index[state]), (-rate, index[state], index[state])]
    rates, rows, columns = zip(*entries)
    balance = sparse.csc_array((rates, (rows, columns)))
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()[:, 0]))
    return states, law / law.sum()


def retries_by_enumeration(queue, most_returning=150):
    """Exponential laws with a room. With two attempts at most, the state says who in the line has the second."""
    rate, mu, theta, nu = (
        1 / law.mean for law in (queue.arrival, queue.service, queue.patience_law, queue.retry_delay)
    )
    c = queue.servers
    p = queue.retry_probability

    def after_loss(busy, line, k, is_last, flow):
        back = 0 if is_last else p
        return [((busy, line, min(k + 1, most_returning)), flow * back), ((busy, line, k), flow * (1 - back))]

    def attempt(busy, line, k, is_last, flow):
        if busy < c:
            return [((busy + 1, line, k), flow)]
        return (
            [((busy, (*line, is_last), k), flow)]
            if len(line) < queue.room
            else after_loss(busy, line, k, is_last, flow)
        )

    def moves(state):
        busy, line, k = state
        yield from attempt(busy, line, k, False, rate)
        yield from attempt(busy, line, k - 1, queue.max_attempts == 2, k * nu)
        yield ((busy, line[1:], k) if line else (busy - 1, line, k)), busy * mu
        for place, is_last in enumerate(line):
            yield from after_loss(busy, line[:place] + line[place + 1 :], k, is_last, theta)

    states, law = _stationary(moves, (c, (), 0))
    busy, waiting, k = np.array([(busy, len(line), k) for busy, line, k in states]).T
    flow = law * (rate + nu * k)
    throughput = mu * law @ busy
    return {
        "loss_probability": 1 - throughput / flow.sum(),
        "blocking_probability": flow[(busy == c) & (waiting == queue.room)].sum() / flow.sum(),
        "p_no_wait": flow[busy < c].sum() / flow.sum(),
        "mean_wait": law @ waiting / flow.sum(),
        "attempts_per_customer": flow.sum() / rate,
        "p_never_served": 1 - throughput / rate,
        "utilization": law @ busy / c,
    }


def room_by_phases(queue):
    model = ip.chains.phase_chain(queue)
    names = ("loss_probability", "p_no_wait", "mean_wait", "mean_queue_length", "utilization")
    return {name: getattr(model, name) for name in names} | {"blocking_probability": model.p_full}


def unaware_mph1(queue):
    """M/PH/1 with a constant timeout. The wait is of phase type too, and integrals of it are blocks of exponentials."""
    alpha, moves = queue.service.phases()
    exits = -moves.sum(axis=1)
    start = queue.arrival_rate * np.linalg.solve(-moves.T, alpha)
    waiting = moves + np.outer(exits, start)
    g = queue.patience.mean
    n = len(alpha)
    zero, same, starts_service = np.zeros((n, n)), np.eye(n), np.outer(exits * (1 - queue.load), alpha)
    # Each repeated block weighs by the time spent in it.
    blocks = [
        [waiting, same, starts_service, zero, zero],
        [zero, waiting, zero, starts_service, zero],
        [zero, zero, moves, zero, zero],
        [zero, zero, zero, moves, np.outer(exits, np.eye(1, n))],
        [zero] * 5,
    ]
    first = np.concatenate([start, np.zeros(n), (1 - queue.load) * alpha, np.zeros(2 * n)])
    still_waiting, _, in_service, _, wait_served = (first @ linalg.expm(np.block(blocks) * g)).reshape(5, n).sum(axis=1)
    lost = still_waiting + in_service
    wait = start @ np.linalg.solve(waiting, (linalg.expm(waiting * g) - same).sum(axis=1))
    found = {"loss_probability": lost, "mean_wait": wait, "mean_wait_served": wait_served / (1 - lost)}
    return found | ({"mean_wait_lost": (wait - wait_served) / lost} if lost > 1e-4 else {})


def by_events(queue, attempts, seed):
    """Simulate one long run event by event, with a real line. Return the means of 20 batches."""
    rng = np.random.default_rng(seed)
    laws = (queue.arrival, queue.service, queue.patience_law, queue.retry_delay or queue.service)
    gaps, services, patiences, delays = (iter(law.sample(2 * attempts, rng).tolist()) for law in laws)
    order = itertools.count()
    events = [(0.0, 2, next(order), "arrive", 1)]
    line = collections.deque()
    free = queue.servers
    fates = []

    def lose(call, now, **fate):
        returns = call["number"] < (queue.max_attempts or math.inf) and rng.random() < queue.retry_probability
        call.update(fate, lost=1, final=not returns)
        if returns:
            heapq.heappush(events, (now + next(delays), 2, next(order), "arrive", call["number"] + 1))

    while len(fates) < 1.1 * attempts:
        now, _, _, kind, call = heapq.heappop(events)
        if kind == "arrive":
            if call == 1:
                heapq.heappush(events, (now + next(gaps), 2, next(order), "arrive", 1))
            call = {"number": call, "at": now, "lost": 0, "blocked": 0, "final": 0, "done": False, "wait": None}
            fates.append(call)
            if not free and len(line) == queue.room:
                lose(call, now, blocked=1, wait=0.0)
                continue
            line.append(call)
            call["deadline"] = now + next(patiences)
            heapq.heappush(events, (call["deadline"], 1, next(order), "leave", call))
        elif kind == "finish":
            free += 1
            call["done"] = call["done"] or now < call["deadline"] or call.get("in_time", False)
        elif not (call["done"] or (queue.rule == "wait" and call["wait"] is not None)):
            if call["wait"] is None and queue.rule != "unaware":
                del line[[each is call for each in line].index(True)]
            lose(call, now, wait=now - call["at"] if call["wait"] is None else call["wait"])
        while free and line:
            free -= 1
            call = line.popleft()
            call["wait"] = now - call["at"] if call["wait"] is None else call["wait"]
            end = now + next(services)
            end = min(end, call["deadline"]) if queue.rule == "sojourn" else end
            heapq.heappush(events, (end, 0, next(order), "finish", call))
    kept = fates[attempts // 20 : attempts // 20 + attempts]
    table = np.array([[call[name] for name in ("lost", "blocked", "wait", "final")] for call in kept], dtype=float)
    lost, blocked, wait, final = table.reshape(20, -1, 4).mean(axis=1).T
    return {
        "loss_probability": lost,
        "blocking_probability": blocked,
        "mean_wait": wait,
        "p_never_served": final / (1 - lost + final),
    }


def _phase_law(rng, mean):
    return [
        ip.Exponential(mean=mean),
        ip.Erlang(k=int(rng.integers(2, 4)), mean=mean),
        ip.Hyperexponential(mean=mean, scv=rng.uniform(1.5, 8)),
    ][rng.integers(3)]


def _between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_room_case(seed):
    """Return a queue with a room, with retries or with wasted work, and its exact measures."""
    rng = np.random.default_rng(seed)
    unit = _between(rng, 0.01, 300)
    patience = ip.Exponential(mean=unit * _between(rng, 0.1, 30)) if rng.random() < 0.6 else None
    if seed % 3 == 0:
        servers = int(_between(rng, 1, 25))
        gaps = _phase_law(rng, unit / servers / _between(rng, 0.4, 3))
        queue = ip.Queue(gaps, _phase_law(rng, unit), patience, servers, room=int(_between(rng, 1, 100)) - 1)
        hidden = {name: disguised(getattr(queue, name)) for name in ("arrival", "service") if rng.random() < 0.4}
        return queue.replace(**hidden), room_by_phases(queue)
    if seed % 3 == 1:
        gaps = ip.Exponential(mean=unit / rng.uniform(0.1, 0.95))
        queue = ip.Queue(gaps, _phase_law(rng, unit), ip.Deterministic(unit * _between(rng, 0.3, 40)), rule="unaware")
        return queue, unaware_mph1(queue)
    servers = int(_between(rng, 1, 12))
    queue = ip.Queue(
        ip.Exponential(mean=unit / servers / rng.uniform(0.3, 1.3)),
        ip.Exponential(mean=unit),
        patience,
        servers,
        room=int(rng.integers(8)),
        retry_probability=rng.uniform(0, 0.8),
        retry_delay=ip.Exponential(mean=unit * _between(rng, 0.02, 3)),
    )
    return queue, retries_by_enumeration(queue, 300)
