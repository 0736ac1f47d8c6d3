"""Days with exponential laws, by the forward equation of the number present and the backward one of a caller."""

import itertools
import math
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from stated_errors import day_error, over_error

import impatient as ip
from impatient.discretize.day import refinement

_SOLVER = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-13, "dense_output": True}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _counts(day, size, law):
    """Return the law of the number present through each row, and at the end. Those who leave take their callers."""
    n = np.arange(size)
    paths = []
    servers = day["agents"][-1 if day.get("start") == "periodic" else 0]
    for calls, aht, agents in zip(day["calls"], day["aht"], day["agents"]):
        if agents < servers:
            after = np.where(n <= servers, np.minimum(n, agents), n - (servers - agents))
            law = np.bincount(after, law, size)
        servers = agents
        generator = _generator(calls / day["interval"], aht, agents, day["theta"], size)
        path = solve_ivp(lambda t, y, g=generator: g @ y, (0, day["interval"]), law, **_SOLVER)
        paths.append(path.sol)
        law = path.y[:, -1]
    return paths, law


def _generator(rate, aht, servers, theta, size):
    n = np.arange(size)
    down = np.minimum(n, servers) / aht + np.maximum(n - servers, 0) * theta
    up = np.append(np.full(size - 1, rate), 0)
    return sparse.diags_array([up[:-1], -up - down, down[1:]], offsets=[-1, 0, 1]).tocsr()


def _first_law(day, size):
    law = np.eye(size)[0]
    if day.get("start") == "steady" and day["calls"][0]:
        generator = _generator(day["calls"][0] / day["interval"], day["aht"][0], day["agents"][0], day["theta"], size)
        logs = np.append(0, np.cumsum(np.log(generator.diagonal(-1) / generator.diagonal(1))))
        return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    while day.get("start") == "periodic":
        before, law = law, _counts(day, size, law)[1]
        if np.abs(law - before).sum() < 1e-10:
            break
    return law


def _fates(day, size, rows):
    """Return, through some rows, the chance of service of a caller with j ahead, the wait, and its part if served."""
    j = np.arange(size)
    theta = day["theta"]
    speed = day["agents"][rows[-1]] / day["aht"][rows[-1]]
    served = speed / (speed + (j + 1) * theta) if speed else 0.0 * j
    falling = speed + (j + 1) * theta
    fate = np.concatenate([served, (j + 1) / falling, served * np.cumsum(1 / falling)])
    paths = []
    later = day["agents"][rows[-1]]
    for row in reversed(rows):
        servers = day["agents"][row]
        if (more := min(later - servers, size)) > 0:
            at_once = np.outer([1, 0, 0], np.ones(more))
            fate = np.hstack([at_once, fate.reshape(3, size)[:, : size - more]]).ravel()
        later = servers
        ahead = servers / day["aht"][row] + j * theta
        moves = sparse.diags_array([ahead[1:], -ahead - theta], offsets=[-1, 0])
        both = sparse.bmat([[moves, None, None], [None, moves, None], [sparse.eye(size), None, moves]]).tocsr()
        source = np.concatenate([ahead[0] * np.eye(size)[0], np.ones(size), np.zeros(size)])
        path = solve_ivp(lambda t, y, m=both, s=source: m @ y + s, (0, day["interval"]), fate, **_SOLVER)
        paths.append(path.sol)
        fate = path.y[:, -1]
    return paths[::-1]


def _size(day):
    total = sum(day["calls"])
    most = max(day["calls"]) / day["interval"] / day["theta"] if day["theta"] else math.inf
    most = min(most, total if day.get("start", "empty") == "empty" else 10 * total)
    return int(max(day["agents"]) + most + 9 * math.sqrt(most) + 30)


def exact_day(day):
    """Return each row's measures. `theta` is the rate of giving up."""
    length = day["interval"]
    size = _size(day)
    laws, _ = _counts(day, size, _first_law(day, size))
    repeats = 2 + math.ceil(25 / (day["theta"] * length * len(laws))) if day.get("start") == "periodic" else 1
    fates = _fates(day, size, list(range(len(laws))) * repeats)
    edges = length * np.union1d(np.linspace(0, 1, 41), np.concatenate([0.5 ** np.arange(14), 1 - 0.5 ** np.arange(14)]))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel() / length
    rows = []
    for law, fate, servers, calls in zip(laws, fates, day["agents"], day["calls"]):
        p = law(times) * weights
        served, wait, wait_served = fate(length - times).reshape(3, size, -1)[:, : size - servers]
        p_served = p[:servers].sum() + (p[servers:] * served).sum()
        rows.append(
            {
                "loss_probability": (p[servers:] * (1 - served)).sum(),
                "p_no_wait": p[:servers].sum(),
                "mean_wait": (p[servers:] * wait).sum(),
                "mean_wait_served": (p[servers:] * wait_served).sum() / p_served if p_served > 1e-6 else None,
                "mean_queue_length": calls / length * (p[servers:] * wait).sum(),
                "utilization": np.minimum(np.arange(size), servers) @ p.sum(axis=1) / servers if servers else None,
            }
        )
    return rows


def exact_overtime(day):
    """Return the hours worked off duty. Those who leave while busy then finish at the speed of each later row."""
    size = _size(day)
    laws, last = _counts(day, size, _first_law(day, size))
    n = np.arange(size)
    is_periodic = day.get("start") == "periodic"
    off_duty = 0.0
    for _ in range(1 + math.ceil(30 * max(day["aht"]) / day["interval"] / len(laws)) * is_periodic):
        worked = 0.0
        for row, (servers, aht) in enumerate(zip(day["agents"], day["aht"])):
            if row or is_periodic:
                busy = np.minimum(n, day["agents"][row - 1])
                off_duty += laws[row - 1](day["interval"]) @ np.maximum(busy - servers, 0)
            finishing = -off_duty * math.expm1(-day["interval"] / aht)
            worked += aht * finishing
            off_duty -= finishing
    if is_periodic:
        return worked / 3600
    # After closing, each departure is a completion with the servers' share of the rate.
    completing = np.minimum(n[1:], servers) / aht
    leaving = completing + np.maximum(n[1:] - servers, 0) * day["theta"]
    completions = last[1:] @ np.cumsum(completing / leaving) if servers else 0.0
    return (worked + aht * (off_duty + completions)) / 3600


def exact_totals(day, rows):
    """Return the measures of the whole day, from those of its rows."""
    calls = np.array(day["calls"])

    def mean(name, weights):
        return np.average([row[name] or 0 for row in rows], weights=weights) if np.sum(weights) > 1e-6 else None

    totals = {name: mean(name, calls) for name in ("loss_probability", "p_no_wait", "mean_wait")}
    totals["mean_wait_served"] = mean("mean_wait_served", calls * [1 - row["loss_probability"] for row in rows])
    totals["mean_queue_length"] = mean("mean_queue_length", np.ones(len(rows)))
    totals["utilization"] = mean("utilization", day["agents"])
    return totals | {"overtime_hours": exact_overtime(day)}


def whole_staffings(agents):
    """Yield each rounding of some agents with its chance. Neighbours both round up with the lesser of their chances."""
    fractions = np.array(agents) % 1
    for ups in itertools.product(*([0, 1] if fraction else [0] for fraction in fractions)):
        chance = fractions[0] if ups[0] else 1 - fractions[0]
        for (was_up, is_up), (last, own) in zip(itertools.pairwise(ups), itertools.pairwise(fractions)):
            both = min(last, own)
            chance_of_up = both / last if was_up else (own - both) / (1 - last)
            chance *= chance_of_up if is_up else 1 - chance_of_up
        if chance:
            yield chance, (np.floor(agents) + ups).astype(int).tolist()


def random_day(seed):
    """Return a day with surges, lulls, closed rows and any start."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 9)
    aht = 300 * rng.uniform(0.7, 1.4, count)
    interval = float(np.round(300 * math.exp(rng.uniform(math.log(0.3), math.log(10)))))
    loads = math.exp(rng.uniform(0, math.log(80))) * np.exp(rng.normal(0, 0.5, count))
    agents = np.ceil(
        loads * rng.choice([0, 0.4, 0.8, 1, 1.1, 1.3, 2], count, p=[0.1, 0.1, 0.15, 0.25, 0.2, 0.15, 0.05])
    )
    calls = np.round(loads * interval / aht * (rng.random(count) > 0.1), 2)
    theta = math.exp(rng.uniform(math.log(0.15), math.log(10))) / 300
    start = str(rng.choice(["empty", "empty", "steady", "periodic"]))
    if start == "empty" and rng.random() < 0.25:
        theta = 0.0
        agents[-1] = max(agents[-1], 1)
    return {
        "interval": interval,
        "calls": calls.tolist(),
        "aht": aht.tolist(),
        "agents": agents.astype(int).tolist(),
        "theta": theta,
        "start": start,
    }


def solved_by_ages(day, **options):
    """Solve a day by the method for any laws, although they are exponential."""
    with mock.patch.object(refinement, "is_countable", return_value=False):
        return solved_day(day, **options)


def solved_day(day, **options):
    forecast = {name: day[name] for name in ("calls", "aht", "agents")}
    patience = f"exp(mean={1 / day['theta']}s)" if day["theta"] else None
    return ip.staff_forecast(
        forecast, interval=day["interval"], patience=patience, carry_over=True, start=day["start"], **options
    )


def day_shortfall(plan, day, tol=1e-4):
    """Return the largest true error over reported error, in the rows and the totals.

    It fails unless each error is finite, and within `tol` or noted as beyond it.
    """
    rows = exact_day(day)
    return max(
        (
            over_error(found[name], value, day_error(plan, found, name, tol))
            for found, values in zip([*plan, plan.totals], [*rows, exact_totals(day, rows)], strict=True)
            for name, value in values.items()
            if found["calls"] and value is not None
        ),
        default=0.0,
    )


def random_full_day(seed):
    """Return the arguments for a day of 24 rows with a peak, whose laws are not exponential."""
    rng = np.random.default_rng(seed)
    hours = np.arange(24)
    loads = rng.uniform(3, 30) * (0.15 + np.exp(-(((hours - rng.uniform(8, 16)) / rng.uniform(2, 6)) ** 2)))
    aht = 300 * rng.uniform(0.9, 1.1, 24)
    interval = int(rng.choice([600, 900, 1800]))
    agents = np.ceil(loads * rng.uniform(0.85, 1.2) * rng.uniform(0.9, 1.1, 24))
    scale = 300 * math.exp(rng.uniform(-1, 1))
    services = [f"lognormal(mean=1s, sigma={rng.uniform(0.5, 1.1)})", f"gamma(mean=1s, shape={rng.uniform(0.6, 4)})"]
    patience = [
        f"weibull(shape={rng.uniform(0.7, 2.5)}, scale={scale}s)",
        f"det({scale}s)",
        f"lognormal(mean={scale}s, sigma=1)",
    ]
    return {
        "forecast": {"calls": loads * interval / aht, "aht": aht, "agents": agents},
        "interval": interval,
        "service": str(rng.choice(services)),
        "patience": str(rng.choice(patience)),
        "start": str(rng.choice(["empty", "empty", "periodic"])),
        "within": "20s",
        "carry_over": True,
    }


JUDGED = ("loss_probability", "p_no_wait", "mean_wait", "service_level")


def simulated_distances(plan):
    """Return how far each figure lies outside its error from the simulated one, in standard errors of that."""
    return [
        (abs(row[name] - row[f"simulated_{name}"]) - row[f"{name}_error"]) / (row[f"simulated_{name}_error"] / 1.96)
        for row in plan
        for name in JUDGED
    ]


def closer_shortfall(plan, closer):
    """Return the largest distance from a closer solution, over the error that is stated."""
    return max(
        over_error(row[name], other[name], row[f"{name}_error"], other[f"{name}_error"])
        for row, other in zip(plan, closer)
        for name in JUDGED
    )
