"""Days with exponential laws, by the forward equation of the number present and the backward one of a caller."""

import math
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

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
    """Return, through each of some rows, the chance of service and the mean wait of a caller with j waiting ahead."""
    j = np.arange(size)
    theta = day["theta"]
    speed = day["agents"][rows[-1]] / day["aht"][rows[-1]]
    served = speed / (speed + (j + 1) * theta) if speed else 0.0 * j
    fate = np.concatenate([served, (j + 1) / (speed + (j + 1) * theta)])
    paths = []
    later = day["agents"][rows[-1]]
    for row in reversed(rows):
        servers = day["agents"][row]
        if (more := min(later - servers, size)) > 0:
            fate = np.concatenate([np.ones(more), fate[: size - more], np.zeros(more), fate[size : 2 * size - more]])
        later = servers
        ahead = servers / day["aht"][row] + j * theta
        moves = sparse.diags_array([ahead[1:], -ahead - theta], offsets=[-1, 0])
        both = sparse.block_diag([moves, moves]).tocsr()
        source = np.concatenate([ahead[0] * np.eye(size)[0], np.ones(size)])
        path = solve_ivp(lambda t, y, m=both, s=source: m @ y + s, (0, day["interval"]), fate, **_SOLVER)
        paths.append(path.sol)
        fate = path.y[:, -1]
    return paths[::-1]


def exact_day(day):
    """Return each row's loss, chance of no wait, mean wait and utilization. `theta` is the rate of giving up."""
    length = day["interval"]
    total = sum(day["calls"])
    most = max(day["calls"]) / length / day["theta"] if day["theta"] else math.inf
    most = min(most, total if day.get("start", "empty") == "empty" else 10 * total)
    size = int(max(day["agents"]) + most + 9 * math.sqrt(most) + 30)
    laws, _ = _counts(day, size, _first_law(day, size))
    repeats = 2 + math.ceil(25 / (day["theta"] * length * len(laws))) if day.get("start") == "periodic" else 1
    fates = _fates(day, size, list(range(len(laws))) * repeats)
    edges = length * np.union1d(np.linspace(0, 1, 41), np.concatenate([0.5 ** np.arange(14), 1 - 0.5 ** np.arange(14)]))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel() / length
    rows = []
    for law, fate, servers in zip(laws, fates, day["agents"]):
        p = law(times) * weights
        served, wait = fate(length - times).reshape(2, size, -1)[:, : size - servers]
        rows.append(
            {
                "loss_probability": (p[servers:] * (1 - served)).sum(),
                "p_no_wait": p[:servers].sum(),
                "mean_wait": (p[servers:] * wait).sum(),
                "utilization": np.minimum(np.arange(size), servers) @ p.sum(axis=1) / servers if servers else None,
            }
        )
    return rows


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


def day_shortfall(rows, exact):
    """Return the largest true error over reported error."""
    return max(
        (
            abs(row[name] - value) / row[f"{name}_error"]
            for row, values in zip(rows, exact)
            for name, value in values.items()
            if row["calls"] and value is not None
        ),
        default=0.0,
    )
