"""The many-server methods against LINE and Ciw."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
import numpy as np
from line_solver.api.qsys import qsys_erlanga
from line_solver.lib.thirdparty.mapmsg import solve_steady_state
from measure import ciw_rate, peak_mb, row, seconds

import impatient as ip


def _solve(*laws: Any, tol: float = 1e-6) -> ip.Result:
    return ip.solve(ip.Queue(*laws), tol)


def _mapmsg(queue: ip.Queue, regimes: int) -> float:
    """Return LINE's loss, with the patience made a step function over the waits that matter."""
    edges = np.linspace(0, 1.2, regimes + 1)
    rate = np.array([[queue.arrival_rate]])
    leaving = np.concatenate([[0], np.diff(queue.patience_law.deficit(edges)) / np.diff(edges), [1]])
    return solve_steady_state(
        queue.servers, 1, 1.0, -rate, rate, leaving, np.append(edges[1:], 1e7), regimes + 1
    ).steady_state[2]


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    job = partial(_solve, "exp(rate=105)", "exp(mean=1)", "exp(mean=1)", 100, tol=1e-10)
    yield row(
        "Erlang-A, c = 100: time over qsys_erlanga",
        seconds(job, 30) / seconds(partial(qsys_erlanga, 105, 1, 1, 100), 30),
        "<= 10",
        peak_mb(job),
    )
    job = partial(_solve, "exp(rate=105)", "exp(mean=1)", "erlang(k=2, mean=1)", 100, tol=1e-10)
    exact = job()
    regimes = 8
    while (error := abs(_mapmsg(exact.queue, regimes) - exact.loss_probability)) > 1e-6 and regimes < 512:
        regimes *= 2
    ratio = seconds(partial(_mapmsg, exact.queue, regimes), 1) / seconds(job, 30)
    yield row(f"M/M/100+E2 at 1e-10: speed over mapmsg at {error:.0e} ({regimes} regimes)", ratio, ">= 1000")
    patience = ciw.dists.Gamma(2, 0.5)
    job = partial(_solve, ip.Gamma(shape=2.5, mean=1 / 204), "exp(mean=1)", "erlang(k=2, mean=1)", 200)
    rate = ciw_rate(ciw.dists.Gamma(2.5, 1 / 510), ciw.dists.Exponential(1), patience, 200, 10_000)
    yield row("GI/M/200+E2, in Ciw customers", seconds(job) * rate, "<= 10000", peak_mb(job))
    job = partial(_solve, "exp(rate=102)", "erlang(k=2, mean=1)", "erlang(k=2, mean=1)", 100)
    rate = ciw_rate(ciw.dists.Exponential(102), patience, patience, 100)
    yield row("M/E2/100+E2, in Ciw customers", seconds(job, 10) * rate, "<= 2500", peak_mb(job))
    yield from _any_service()
    yield from _hard_services()


def _lognormal(servers: int) -> ip.Queue:
    """Return a new queue each time, so that its fits are timed too."""
    return ip.Queue(
        ip.Exponential(rate=servers), "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=0.75)", servers
    )


def _any_service() -> Iterator[dict[str, Any]]:
    def solve(servers: int, tol: float) -> ip.Result:
        return ip.solve(_lognormal(servers), tol)

    rate = ciw_rate(ciw.dists.Exponential(100), ciw.dists.Lognormal(-0.5, 1), ciw.dists.Weibull(0.75, 1.5), 100)
    times = {}
    for tol, target in ((1e-6, 20_000), (1e-4, 4000)):
        job = partial(solve, 100, tol)
        times[tol] = seconds(job, 5)
        yield row(f"M/LN/100+Weibull at {tol:g}, in Ciw customers", times[tol] * rate, f"<= {target}", peak_mb(job))
    job = partial(solve, 10_000, 1e-4)
    yield row("10,000 servers over 100, at 0.0001", seconds(job) / times[1e-4], "<= 10")
    yield row("10,000 servers: peak MB", peak_mb(job), "<= 500")
    staffing = seconds(lambda: ip.staff(_lognormal(100), max_loss=0.02, min_service_level=0.8, within=0.05))
    yield row("staff over one solve, both at the default tol", staffing / times[1e-6], "<= 4")
    yield row("staff over one solve at 0.0001", staffing / times[1e-4], "<= 4")


def _hard_services() -> Iterator[dict[str, Any]]:
    cases = [
        ("gamma(mean=1, shape=30)", ciw.dists.Gamma(30, 1 / 30), 20),
        ("lognormal(mean=1, sigma=1.5)", ciw.dists.Lognormal(-1.125, 1.5), 50),
    ]
    for service, drawn, servers in cases:
        rate = ciw_rate(ciw.dists.Exponential(servers), drawn, ciw.dists.Weibull(0.75, 1.5), servers)
        for tol, target in ((1e-6, "<= 60000"), (1e-5, "")):
            took = seconds(partial(ip.solve, _lognormal(servers).replace(service=service), tol), 1)
            yield row(f"{service} on {servers} servers at {tol:g}, in Ciw customers", took * rate, target)
