"""The lattice and the simulator against Ciw, and the lattice against itself at other sizes."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
import numpy as np
from measure import ciw_rate, peak_mb, row, seconds
from queues import MAIN, benchmark_queues

import impatient as ip
from impatient.discretize.atomic.excursions import has_few_values
from impatient.discretize.lattice.kernel.grid import whole_grid
from impatient.discretize.lattice.problem import make_problem
from impatient.discretize.lattice.solution import solve_grid
from impatient.model.result import accuracy_of


def _solve(queue: ip.Queue, tol: float) -> ip.Result:
    # Closed forms would flatter the figures. No lattice suits values that share none, so those go by auto.
    return ip.solve(queue, tol, "auto" if has_few_values(queue) else "lattice", warn=False)


def _ciw(customers: int) -> float:
    return ciw_rate(
        ciw.dists.Gamma(2, 0.5), ciw.dists.Lognormal(-0.5, 1), ciw.dists.Weibull(3, 1.5), customers=customers
    )


def _speed() -> Iterator[dict[str, Any]]:
    everything = benchmark_queues()
    for tol, factor, queues in ((1e-6, 1, everything), (1e-10, 10, [entry for entry in everything if entry[2]])):
        # Ciw is timed again beside each queue, since the speed of a shared machine drifts.
        costs = np.array([_ciw(1000) * seconds(partial(_solve, queue, tol)) for _, queue, _ in queues])
        name, slowest, _ = queues[int(costs.argmax())]
        label = f"tol={tol:g}, {len(queues)} queues"
        yield row(f"{label}: median, in Ciw customers", float(np.median(costs)), f"<= {1000 * factor}")
        if factor == 1:
            yield row(f"{label}: main example", costs[0], "<= 2000", peak_mb(partial(_solve, MAIN, tol)))
        yield row(
            f"{label}: slowest ({name})", costs.max(), f"<= {50000 * factor}", peak_mb(partial(_solve, slowest, tol))
        )
        yield row(
            f"{label}: number that miss tol",
            sum(accuracy_of(_solve(queue, tol)).tol > tol for _, queue, _ in queues),
            "<= 0",
        )


def _scaling() -> Iterator[dict[str, Any]]:
    problem = make_problem(MAIN, 1e-6, 2**21)
    jobs = [partial(solve_grid, problem, whole_grid(30 / nodes, 30)) for nodes in (100_000, 1_000_000)]
    (small, large) = [seconds(job) for job in jobs]
    (less, more) = [peak_mb(job) for job in jobs]
    yield row("1,000,000 nodes over 100,000: time", large / small, "<= 15")
    yield row("1,000,000 nodes over 100,000: memory", more / less, "<= 11")
    yield row("1,000,000 nodes: peak MB", more, "<= 1000")
    for load in (0.9, 0.99, 0.999):
        queue = ip.Queue(ip.Erlang(k=2, mean=1 / load), "erlang(k=2, mean=1)", "exp(mean=1e5)")
        yield row(f"GMRES iterations at load {load}, patience 100,000", ip.solve(queue).details["iterations"])


def _start_up() -> dict[str, Any]:
    laws = [f"--{name}={getattr(MAIN, name)}" for name in ("arrival", "service", "patience")]
    commands = (["-m", "impatient", "solve", *laws], ["-c", "import scipy.sparse.linalg, scipy.special, scipy.fft"])
    ours, imports = (
        seconds(partial(subprocess.run, [sys.executable, *command], check=True, capture_output=True), 9)
        for command in commands
    )
    return row("impatient solve as a process, over importing scipy", ours / imports, "<= 1.5")


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    yield row("Ciw's customers per second on the main example", _ciw(20_000))
    yield from _speed()
    yield from _scaling()
    yield _start_up()
    job = partial(ip.simulate, MAIN, 10**7, seed=1)
    yield row("simulation: customers per second over Ciw's", 1e7 / seconds(job) / _ciw(20_000), ">= 200", peak_mb(job))
