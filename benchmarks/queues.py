"""The single-server queues on which the lattice is timed. The mean service time is 1."""

import numpy as np

import impatient as ip

MAIN = ip.Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")

_RNG = np.random.default_rng(1)
_LAWS = {
    "M": ip.Exponential(mean=1),
    "D": ip.Deterministic(1),
    "E2": ip.Erlang(k=2, mean=1),
    "E5": ip.Erlang(k=5, mean=1),
    "H2": ip.Hyperexponential(mean=1, scv=4),
    "U": ip.Uniform(0, 2),
    "gamma0.5": ip.Gamma(shape=0.5, mean=1),
    "weibull0.7": ip.Weibull(shape=0.7, mean=1),
    "weibull2": ip.Weibull(shape=2, mean=1),
    "lognormal": ip.Lognormal(mean=1, sigma=1),
    "lomax2.5": ip.Lomax(shape=2.5, mean=1),
    "lomax3.5": ip.Lomax(shape=3.5, mean=1),
    "sample": ip.Empirical(_RNG.lognormal(0, 0.8, 5000)),
    "seconds": ip.Empirical(np.ceil(_RNG.gamma(2, 90, 20000))),
    "patient": ip.Mixture(["exp(mean=1)", "det(inf)"], [0.7, 0.3]),
}
SMOOTH = {"M", "E2", "E5", "H2", "weibull2", None}

# arrival, service, patience, load, patience scale, rule
_ROWS = [
    ("M", "M", "M", 1, 2, "wait"),
    ("E2", "E2", "E2", 0.9, 3, "wait"),
    ("E2", "E5", "weibull2", 1.2, 2, "sojourn"),
    ("H2", "E2", "M", 0.8, 5, "admission"),
    ("E5", "H2", "E2", 0.7, 4, "wait"),
    ("E2", "E2", None, 0.9, 1, "wait"),
    ("H2", "H2", None, 0.99, 1, "wait"),
    ("M", "E2", "M", 0.1, 1, "wait"),
    ("E2", "M", "E2", 0.1, 1000, "sojourn"),
    ("M", "E2", "M", 20, 1, "wait"),
    ("E2", "E2", "M", 20, 1000, "wait"),
    ("E2", "M", "M", 5, 10, "admission"),
    ("M", "M", "M", 1, 1000, "wait"),
    ("E2", "E2", "M", 1, 0.01, "wait"),
    ("M", "E2", "M", 2, 0.01, "sojourn"),
    ("D", "M", "D", 0.8, 3, "sojourn"),
    ("D", "M", "D", 0.95, 1000, "sojourn"),
    ("M", "D", "D", 0.8, 3.5, "sojourn"),
    ("M", "D", "D", 1.1, np.pi, "wait"),
    ("M", "D", "D", 20, 10, "wait"),
    ("M", "D", "M", 0.8, 2, "admission"),
    ("D", "D", "M", 1.25, 5, "wait"),
    ("D", "D", "M", np.sqrt(2), np.pi, "wait"),
    ("D", "E2", "M", 20, 2, "wait"),
    ("U", "U", "U", 1, 2, "sojourn"),
    ("E2", "M", "D", 1.5, 100, "admission"),
    ("M", "M", "D", 0.9, 1000, "wait"),
    ("gamma0.5", "gamma0.5", "gamma0.5", 0.9, 2, "wait"),
    ("M", "gamma0.5", "weibull0.7", 1.5, 1, "sojourn"),
    ("weibull0.7", "E2", "M", 0.7, 5, "admission"),
    ("gamma0.5", "M", None, 0.8, 1, "wait"),
    ("M", "sample", "M", 0.9, 3, "wait"),
    ("sample", "sample", "sample", 1, 2, "wait"),
    ("M", "seconds", "D", 0.9, 2, "sojourn"),
    ("E2", "seconds", "sample", 1.2, 4, "admission"),
    ("M", "lognormal", None, 0.8, 1, "wait"),
    ("lognormal", "lognormal", "lognormal", 0.9, 4, "wait"),
    ("D", "lognormal", "M", 0.9, 2, "wait"),
    ("E2", "lognormal", "M", 0.9, 1000, "wait"),
    ("lognormal", "M", "M", 1, 0.01, "wait"),
    ("M", "lomax3.5", "M", 0.9, 5, "wait"),
    ("E2", "lomax2.5", None, 0.7, 1, "wait"),
    ("E2", "lomax2.5", "D", 1, 10, "sojourn"),
    ("lomax3.5", "E2", "lomax2.5", 1, 3, "wait"),
    ("M", "lognormal", "patient", 1.5, 2, "wait"),
    ("E2", "lomax3.5", "lomax3.5", 0.8, 5, "admission"),
]


def benchmark_queues() -> list[tuple[str, ip.Queue, bool]]:
    """Return a name, the queue, and whether its laws are smooth and light-tailed."""
    queues = [("main example", MAIN, False)]
    for arrival, service, patience, load, scale, rule in _ROWS:
        law = _LAWS.get(patience)
        limit = law and law.scaled(scale / (1 if law.p_infinite else law.mean))
        queue = ip.Queue(_LAWS[arrival].replace(mean=1 / load), _LAWS[service].replace(mean=1), limit, rule=rule)
        name = f"{arrival}/{service}/1+{patience} load {load:.3g}, patience {scale:.4g}, {rule}"
        queues.append((name, queue, {arrival, service, patience} <= SMOOTH))
    return queues
