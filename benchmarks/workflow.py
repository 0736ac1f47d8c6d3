"""Reading a large log against csv.reader, and a sweep in two processes against one."""

import csv
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import peak_mb, row, seconds
from queues import MAIN

import impatient as ip


def _write_log(path: Path, size: int) -> None:
    rng = np.random.default_rng(0)
    stamps = np.datetime64("2025-01-06") + np.cumsum(rng.exponential(5000, size)).astype("timedelta64[ms]")
    offered = rng.exponential(40, size)
    patience = 200 * rng.weibull(1.3, size)
    service = rng.lognormal(5, 0.8, size)
    with path.open("w") as file:
        file.write("id,arrival,wait,service,outcome\n")
        for n, (stamp, w, g, s) in enumerate(
            zip(stamps.astype(str), offered.tolist(), patience.tolist(), service.tolist())
        ):
            file.write(f"{n},{stamp},{w:.2f},{s:.2f},served\n" if w <= g else f"{n},{stamp},{g:.2f},,abandoned\n")


def _scan(path: Path) -> None:
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    with tempfile.TemporaryDirectory() as folder:
        _write_log(path := Path(folder, "log.csv"), 10**6)
        job = partial(ip.fit, path, arrival="arrival")
        yield row("fit of 1,000,000 rows: time over csv.reader", seconds(job) / seconds(partial(_scan, path)), "<= 10")
        yield row("fit of 1,000,000 rows: peak MB", peak_mb(job), "<= 1000")
    grid = {"load": np.linspace(0.5, 1.5, 50), "patience.scale": np.linspace(1, 5, 40)}
    one, two = (seconds(partial(ip.sweep, MAIN, grid, jobs=jobs, progress=False), 1) for jobs in (1, 2))
    yield row("sweep of 2,000 points: two jobs over one", one / two, ">= 1.6")
