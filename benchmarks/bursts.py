"""Bursty arrivals against Ciw and LINE, and the fit and the replay of a trace against reading it."""

import csv
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ciw
import numpy as np
from line_solver.lib.thirdparty.mapmsg import solve_steady_state
from measure import ciw_rate, peak_mb, row, seconds

import impatient as ip

# The Azure trace is not distributed with the project, so the variable TRACE names it. The default is made up.
TRACE = Path(os.environ.get("TRACE") or Path(__file__).parents[1] / "examples" / "requests.csv")
COLUMNS = {"arrival": "timestamp", "service": "service_ms"}
# Its memory grows as the square of its steps of the patience, and reaches 80 GB at 256.
MAPMSG_REGIMES = 16
TWO_STATES = ip.MMPP([85, 130], [[0, 0.1], [0.2, 0]])
SIX_STATES = ip.MMPP(
    [0, 3, 8, 15, 28, 50], np.diag([0.03, 0.1, 0.1, 0.1, 0.1], 1) + np.diag([0.1, 0.15, 0.2, 0.3, 0.4], -1)
)


def _ciw_gaps(process: ip.MAP) -> Any:
    """Return a path of the process for Ciw, which has no Markovian arrivals. Drawing it is not timed."""
    return ciw.dists.Sequential(process.sample(20_000, seed=0).tolist())


def _mapmsg(queue: ip.Queue, regimes: int) -> float:
    """Return LINE's loss, with the patience made a step function over the waits that matter."""
    edges = np.linspace(0, 1.2, regimes + 1)
    leaving = np.concatenate([[0], np.diff(queue.patience_law.deficit(edges)) / np.diff(edges), [1]])
    blocks = (queue.arrival.D0, queue.arrival.D1)
    found = solve_steady_state(queue.servers, 2, 1.0, *blocks, leaving, np.append(edges[1:], 1e7), regimes + 1)
    return found.steady_state[2]


def _solvers() -> Iterator[dict[str, Any]]:
    queue = ip.Queue(TWO_STATES, "exp(mean=1)", "erlang(k=2, mean=1)", 100)
    rate = ciw_rate(_ciw_gaps(TWO_STATES), ciw.dists.Exponential(1), ciw.dists.Gamma(2, 0.5), 100)
    own = seconds(lambda: ip.solve(queue), 10)
    yield row("MMPP(2)/M/100+E2, in Ciw customers", own * rate, "<= 3000", peak_mb(lambda: ip.solve(queue)))
    exact = ip.solve(queue).loss_probability
    start = time.perf_counter()
    error = abs(_mapmsg(queue, MAPMSG_REGIMES) - exact)
    ratio = (time.perf_counter() - start) / own
    yield row(f"the same: speed over mapmsg at {error:.0e} ({MAPMSG_REGIMES} regimes)", ratio, ">= 100")

    def solve() -> ip.Result:
        return ip.solve(ip.Queue(SIX_STATES, "lognormal(mean=1, sigma=1)", "det(2)", 30), 1e-4)

    rate = ciw_rate(_ciw_gaps(SIX_STATES), ciw.dists.Lognormal(-0.5, 1), ciw.dists.Deterministic(2), 30)
    yield row("MMPP(6)/LN/30+D at 0.0001, in Ciw customers", seconds(solve) * rate, "<= 20000", peak_mb(solve))


def _commands(folder: Path) -> Iterator[dict[str, Any]]:
    model = str(folder / "model.toml")
    log = [str(TRACE), "--arrival", "timestamp", "--service", "service_ms"]
    goal = ["--patience", "det(2s)", "--max-loss", "0.01"]
    lines = [["fit", *log, "--arrival-law", "mmpp", "--output", model], ["staff", "--model", model, *goal]]
    fitted = ip.fit(TRACE, **COLUMNS, arrival_law="mmpp")
    services = ciw.dists.Sequential(fitted.service.sample(20_000, seed=0).tolist())
    rate = ciw_rate(_ciw_gaps(fitted.arrival), services, ciw.dists.Deterministic(2), 32)
    for line in [*lines, ["replay", *log, *goal]]:
        command = [sys.executable, "-m", "impatient", *line]
        took = seconds(lambda command=command: subprocess.run(command, check=True, capture_output=True), 2)
        yield row(f"impatient {line[0]} on {TRACE.name}, in Ciw customers", took * rate, "<= 200000")


def _million_rows(folder: Path) -> Iterator[dict[str, Any]]:
    path = folder / "million.csv"
    times = np.cumsum(SIX_STATES.sample(10**6, seed=0))
    stamps = np.datetime64("2025-03-03") + (1e6 * times).astype("timedelta64[us]")
    services = ip.Lognormal(mean=1000, sigma=1).sample(len(times), seed=1)
    lines = (f"{stamp},{service:.1f}" for stamp, service in zip(stamps.astype(str), services))
    path.write_text("\n".join(itertools.chain(["timestamp,service_ms"], lines)))

    def read() -> None:
        with path.open(newline="") as file:
            for _ in csv.reader(file):
                pass

    def replay() -> ip.Replay:
        return ip.replay(path, **COLUMNS, patience="det(2s)", servers=30)

    def fit() -> ip.Fit:
        return ip.fit(path, **COLUMNS, arrival_law="mmpp")

    reading = seconds(read)
    yield row("replay of 1,000,000 rows: time over csv.reader", seconds(replay, 1) / reading, "<= 20", peak_mb(replay))
    search = seconds(lambda: ip.replay(path, **COLUMNS, patience="det(2s)", max_loss=0.01), 1)
    yield row("the same, finding the servers", search / reading)
    yield row("their bursts fitted: time over csv.reader", seconds(fit, 1) / reading, "<= 100", peak_mb(fit))


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    yield from _solvers()
    with tempfile.TemporaryDirectory() as folder:
        yield from _commands(Path(folder))
        yield from _million_rows(Path(folder))
