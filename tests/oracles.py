"""Exact answers that share no code with the lattice, and seeded random queues that have one."""

import math

import mpmath as mp
import numpy as np
from scipy import optimize, stats
from stated_errors import error_of, over_error, size_of

import impatient as ip


def _panel_rule(edges, order=16):
    """Nodes, weights, and a function that integrates sampled values from the left or the right end."""
    x, w = np.polynomial.legendre.leggauss(order)
    basis = np.linalg.inv(np.polynomial.legendre.legvander(x, order - 1))
    partial = np.polynomial.legendre.legval(x, np.polynomial.legendre.legint(basis, lbnd=-1)).T
    half = np.diff(edges)[:, None] / 2

    def cumulative(values, from_right=False):
        if from_right:
            whole = (values * w * half).sum(axis=1)
            return (values[:, ::-1] @ partial.T)[:, ::-1] * half + np.append(np.cumsum(whole[::-1])[::-1][1:], 0)[
                :, None
            ]
        return values @ partial.T * half + np.append(0, np.cumsum((values * w * half).sum(axis=1))[:-1])[:, None]

    return edges[:-1, None] + half * (x + 1), w * half, cumulative


def mm1(queue):
    """M/M/1+GI under any rule, by level crossing. The mean service time must be 1."""
    rate, law = queue.arrival_rate, queue.patience_law
    marks = [*law.atoms[0], *(end for _, part in law.parts for end in part.support)]
    edges = np.concatenate([np.linspace(0, 600, 2401), 1.3 ** np.arange(-110, 10), marks, [0]])
    x, weights, cumulative = _panel_rule(np.unique(edges[edges <= 600]))
    stays, leaves = law.sf(x), law.cdf(x)
    covered = cumulative(stays)
    served, lost, first_served, first_lost = stays, leaves, queue.stays(0), queue.leaves(0)
    if queue.rule != "wait":
        served, lost = (np.exp(x) * cumulative(np.exp(-x) * part, True) for part in (stays, leaves))
        first_served, first_lost = ((np.exp(-x) * part * weights).sum() for part in (stays, leaves))
    joined = cumulative(served) if queue.rule == "admission" else covered
    density = (
        rate * np.exp(rate * joined - x) * {"wait": first_served, "sojourn": stays, "admission": served}[queue.rule]
    )
    free = 1 / (1 + (density * weights).sum())
    masses = free * density * weights
    loss, share = free * first_lost + (masses * lost).sum(), free * first_served + (masses * served).sum()
    wait_served = (masses * x * served).sum()
    wait_lost = 0.0 if queue.rule == "admission" else (masses * (x * lost - cumulative(leaves))).sum()
    return {
        "loss_probability": loss,
        "p_no_wait": free,
        "mean_offered_wait": (masses * x).sum(),
        "mean_wait": wait_served + wait_lost,
        "mean_wait_served": wait_served / share,
        "mean_wait_lost": wait_lost / loss,
        "utilization": masses.sum(),
        "mean_busy_period": masses.sum() / free / rate,
    }


def transform(law, z):
    """E exp(-z X), by quadrature of the cdf or of the survival function, whichever is smaller."""
    total = float(law.atoms[1] @ np.exp(-z * law.atoms[0]))
    for weight, part in law.parts:
        edges = np.concatenate([[0], 1.2 ** np.arange(-170, 26) / z, [end for end in part.support if end < 90 / z]])
        x, weights, _ = _panel_rule(np.unique(edges))
        total += weight * z * (np.exp(-z * x) * part.cdf(x) * weights).sum()
    return total


def mg1_exponential_patience(queue):
    """M/GI/1+M, by the product series of Baccelli et al. (4.16)."""
    theta, term, total, n = 1 / queue.patience_law.mean, 1.0, 1.0, 1
    while term > 1e-17 * total:
        term *= queue.arrival_rate * (1 - transform(queue.service, n * theta)) / (n * theta)
        total, n = total + term, n + 1
    free = 1 / (1 + queue.load * total)
    loss = 1 - free * total
    return {
        "p_no_wait": free,
        "loss_probability": loss,
        "mean_wait": loss / theta,
        "mean_busy_period": total * queue.service.mean,
    }


def pollaczek_khinchine(queue):
    wait = queue.arrival_rate * queue.service.moment(2) / (2 * (1 - queue.load))
    return {"p_no_wait": 1 - queue.load, "mean_wait": wait, "mean_busy_period": queue.service.mean / (1 - queue.load)}


def gim1(queue):
    """GI/M/1 with no patience and a mean service time of 1."""
    gap = optimize.brentq(lambda z: (1 - transform(queue.arrival, z)) / z - 1, 1e-6, 1, xtol=1e-15, rtol=1e-15)
    return {"p_no_wait": gap, "mean_wait": (1 - gap) / gap, "mean_customers_per_busy_period": 1 / gap}


def gimc_exponential_patience(queue):
    """GI/M/c+M with gamma or constant gaps, from the number present. Under `sojourn` those in service leave too."""
    theta, c, rate = 1 / queue.patience_law.mean, queue.servers, queue.arrival_rate
    size = int(c + rate / theta + 14 * math.sqrt((1 + queue.arrival.var * rate**2) * (rate / theta + 4)) + 50)
    present = np.arange(size)
    deaths = np.minimum(present, c) + theta * (present if queue.rule == "sojourn" else np.maximum(present - c, 0))
    top = deaths.max()
    if queue.arrival.is_constant:
        events = stats.poisson(top / rate)
    else:
        events = stats.nbinom(queue.arrival.shape, 1 / (1 + top * queue.arrival.scale))
    counts = np.arange(events.isf(1e-16) + 20)
    power, matrix, time = np.eye(size)[np.minimum(present + 1, size - 1)], 0.0, 0.0
    for now, later in zip(events.pmf(counts), events.sf(counts)):
        matrix, time = matrix + now * power, time + later * power / top
        moving = power * (deaths / top)
        power = power - moving + np.roll(moving, -1, axis=1)
    system = matrix.T - np.eye(size)
    system[-1] = 1
    seen = np.linalg.solve(system, np.eye(size)[-1])
    in_time = rate * seen @ time
    waiting = in_time @ np.maximum(present - c, 0)
    return {
        "p_no_wait": seen[:c].sum(),
        "loss_probability": theta * (in_time @ present if queue.rule == "sojourn" else waiting) / rate,
        "mean_queue_length": waiting,
        "mean_number_in_system": in_time @ present,
    }


def daley_series(rate, service, x, digits=40):
    """F(x) / F(0) of Daley (7) for a constant service, in enough digits."""
    with mp.workdps(digits + int(2 * rate * x)):
        rate, service, x = mp.mpf(rate), mp.mpf(service), mp.mpf(x)
        terms = (
            mp.exp(rate * (x - n * service)) * (-rate * (x - n * service)) ** n / mp.factorial(n)
            for n in range(int(x / service) + 1)
        )
        return mp.fsum(terms) if x >= 0 else mp.mpf(0)


def md1_sojourn(queue):
    rate, service, limit = queue.arrival_rate, queue.service.mean, queue.patience_law.mean
    with mp.workdps(60):
        whole = daley_series(rate, service, limit)
        loss = 1 - daley_series(rate, service, mp.mpf(limit) - service) / whole
    return {
        "p_no_wait": float(1 / whole),
        "loss_probability": float(loss),
        "mean_customers_per_busy_period": float(whole),
    }


def dm1_sojourn(queue):
    loss = float(1 / daley_series(1 / queue.service.mean, queue.arrival.mean, queue.patience_law.mean))
    return {"loss_probability": loss, "utilization": queue.load * (1 - loss)}


def ddd_orbit(queue):
    """Three constants: follow the workload until it empties or repeats; an irrational rotation is uniform."""
    t, s, g = queue.arrival.mean, queue.service.mean, queue.patience_law.mean
    limit, w, path = g - (s if queue.rule == "admission" else 0), 0.0, []
    if queue.rule != "sojourn" and s > t and limit >= t:
        return {"loss_probability": 1 - t / s, "p_no_wait": 0.0, "mean_offered_wait": limit - t + s / 2}
    while all(abs(w - earlier) > 1e-9 for earlier, _ in path):
        served = w + s * (queue.rule != "wait") <= g + 1e-9
        path.append((w, served))
        w = max(w + (s if served else max(g - w, 0) * (queue.rule == "sojourn")) - t, 0)
    waits, served = np.array(path[next(i for i, (earlier, _) in enumerate(path) if abs(w - earlier) <= 1e-9) :]).T
    return {
        "loss_probability": 1 - served.mean(),
        "p_no_wait": (waits < 1e-9).mean(),
        "mean_offered_wait": waits.mean(),
    }


def matrix_analytic(queue):
    result = ip.solve(queue, 1e-10, "matrix", warn=False)
    return {name: value for name, value in result.to_dict().items() if isinstance(value, float)}


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_law(rng, mean, kinds=None):
    laws = {
        "exp": lambda: ip.Exponential(mean=1),
        "erlang": lambda: ip.Erlang(k=rng.integers(2, 7), mean=1),
        "hyperexp": lambda: ip.Hyperexponential(mean=1, scv=_log_uniform(rng, 1.5, 8)),
        "gamma": lambda: ip.Gamma(shape=_log_uniform(rng, 0.4, 8), mean=1),
        "weibull": lambda: ip.Weibull(shape=_log_uniform(rng, 0.6, 4), mean=1),
        "lognormal": lambda: ip.Lognormal(mean=1, sigma=rng.uniform(0.2, 1.3)),
        "lomax": lambda: ip.Lomax(shape=rng.uniform(2.6, 6), mean=1),
        "uniform": lambda: ip.Uniform(rng.choice([0, 0.5, rng.uniform(0, 0.9)]), 1),
        "det": lambda: ip.Deterministic(1),
        "discrete": lambda: ip.Discrete([1, math.pi, math.sqrt(2)], rng.dirichlet([2, 2, 2])),
        "empirical": lambda: ip.Empirical(rng.lognormal(0, 0.7, rng.choice([20, 500]))),
        "mixture": lambda: ip.Mixture(["det(1)", ip.Exponential(mean=rng.uniform(0.5, 2))], [0.4, 0.6]),
    }
    return laws[rng.choice(kinds or list(laws))]().replace(mean=mean)


def random_case(seed):
    """Return a queue and the function that gives its exact measures."""
    rng, unit = np.random.default_rng(seed), "exp(mean=1)"
    gap, patience = 1 / _log_uniform(rng, 0.15, 4), _log_uniform(rng, 0.1, 15)
    stable = 1 / rng.choice([rng.uniform(0.1, 0.9), 1 - _log_uniform(rng, 0.005, 0.1)])
    poisson, phases = ip.Exponential(mean=gap), ["exp", "erlang", "hyperexp"]
    odd = rng.permutation([1, math.pi, math.sqrt(2)])
    family = seed % 12
    if family < 3:
        law = random_law(rng, patience)
        if rng.random() < 0.25:
            forever = rng.uniform(0.1, 0.8) * min(gap, 1)
            law = ip.Mixture([law, "det(inf)"], [1 - forever, forever])
        return ip.Queue(poisson, unit, law, rule=["wait", "sojourn", "admission"][family]), mm1
    if family in (3, 4):
        return ip.Queue(poisson, random_law(rng, 1), ip.Exponential(mean=patience)), mg1_exponential_patience
    if family == 5:
        if rng.random() < 0.5:
            return ip.Queue(ip.Exponential(mean=stable), random_law(rng, 1)), pollaczek_khinchine
        return ip.Queue(random_law(rng, stable), unit), gim1
    if family == 6:
        rule, servers = [("wait", 1), ("sojourn", 1), ("wait", 3), ("wait", 12)][rng.integers(4)]
        arrival, law = (
            random_law(rng, max(gap, 0.5) / servers, ["gamma", "det"]),
            ip.Exponential(mean=min(patience, 4)),
        )
        return ip.Queue(arrival, unit, law, servers, rule), gimc_exponential_patience
    if family in (7, 8):
        return ip.Queue(
            random_law(rng, gap, phases), random_law(rng, 1, phases), random_law(rng, patience)
        ), matrix_analytic
    limit = ip.Deterministic(odd[1] * rng.integers(1, 5))
    if family == 9:
        return ip.Queue(poisson.scaled(odd[0]), ip.Deterministic(odd[0]), limit, rule="sojourn"), md1_sojourn
    if family == 10 or seed % 24 == 11:
        return ip.Queue(ip.Deterministic(odd[0]), ip.Exponential(mean=odd[0] / gap), limit, rule="sojourn"), dm1_sojourn
    return ip.Queue(
        ip.Deterministic(odd[0]),
        ip.Deterministic(odd[2]),
        limit,
        rule=str(rng.choice(["wait", "sojourn", "admission"])),
    ), ddd_orbit


def shortness(result, exact, slack=2e-11, tol=1e-6):
    """Return the largest true error over reported error, and its measure. `slack` is the oracle's own error.

    It fails unless each error is finite, and within `tol` or noted as beyond it.
    """
    ratios = {
        name: over_error(
            getattr(result, name) or 0.0, value, error_of(result, name, tol), slack * size_of(result, name)
        )
        for name, value in exact.items()
    }
    worst = max(ratios, key=ratios.get)
    return ratios[worst], worst
