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
    yield row("M/E2/100+E2, in Ciw customers", seconds(job) * rate, "<= 30000", peak_mb(job))
    reference = seconds(job)
    for phases, servers in ((2, 200), (3, 25)):
        job = partial(
            _solve, ip.Exponential(rate=1.02 * servers), ip.Erlang(k=phases, mean=1), "erlang(k=2, mean=1)", servers
        )
        yield row(f"M/E{phases}/{servers}+E2: time over M/E2/100+E2", seconds(job, 1) / reference, memory=peak_mb(job))
