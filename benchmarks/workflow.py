"""Reading large files, staffing a year of hours against Ciw, and a sweep in two processes against one."""

import csv
import tempfile
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import ciw
import numpy as np
import openpyxl
from measure import ciw_rate, peak_mb, row, seconds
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


def _write_workbook(log: Path, path: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    with log.open(newline="") as file:
        rows = csv.reader(file)
        sheet.append(next(rows))
        for number, stamp, wait, service, outcome in rows:
            sheet.append([int(number), datetime.fromisoformat(stamp), float(wait), float(service or 0), outcome])
    book.save(path)


def _scan_workbook(path: Path) -> None:
    for _ in openpyxl.load_workbook(path, read_only=True, data_only=True).active.iter_rows(values_only=True):
        pass


def _write_year(path: Path) -> None:
    """Write 8,760 hours with a daily cycle, each with its own calls and handle time."""
    rng = np.random.default_rng(0)
    hours = np.arange(8760)
    stamps = np.datetime64("2025-01-01T00:00") + hours.astype("timedelta64[h]")
    calls = 300 * (1.05 + np.sin(2 * np.pi * hours / 24)) * rng.lognormal(0, 0.2, len(hours))
    ahts = rng.uniform(180, 300, len(hours))
    lines = (f"{stamp},{count:.2f},{aht:.2f}\n" for stamp, count, aht in zip(stamps, calls, ahts))
    path.write_text("time,calls,aht\n" + "".join(lines))


def _staff_year(path: Path, patience: str | None) -> str:
    return str(ip.staff_forecast(path, patience=patience, min_service_level=0.8, within="20s", progress=False))


def _year_rows(path: Path) -> Iterator[dict[str, Any]]:
    """Time a year from its file to its text, against Ciw on its average hour."""
    _write_year(path)
    rate = ciw_rate(ciw.dists.Exponential(21), ciw.dists.Exponential(1), None, 25)
    for name, patience, target in (("C", None, "<= 40000"), ("A", "exp(mean=3min)", "")):
        job = partial(_staff_year, path, patience)
        yield row(f"a year of hours under Erlang {name}, in Ciw customers", seconds(job) * rate, target, peak_mb(job))


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    with tempfile.TemporaryDirectory() as folder:
        yield from _year_rows(Path(folder, "year.csv"))
        _write_log(path := Path(folder, "log.csv"), 10**6)
        job = partial(ip.fit, path, arrival="arrival")
        yield row("fit of 1,000,000 rows: time over csv.reader", seconds(job) / seconds(partial(_scan, path)), "<= 10")
        yield row("fit of 1,000,000 rows: peak MB", peak_mb(job), "<= 1000")
        _write_log(path, 10**5)
        _write_workbook(path, book := Path(folder, "log.xlsx"))
        ratio = seconds(partial(ip.fit, book, arrival="arrival"), 1) / seconds(partial(_scan_workbook, book), 1)
        yield row("fit of a workbook of 100,000 rows: time over openpyxl's scan", ratio)
    grid = {"load": np.linspace(0.5, 1.5, 50), "patience.scale": np.linspace(1, 5, 40)}
    one, two = (seconds(partial(ip.sweep, MAIN, grid, jobs=jobs, progress=False), 1) for jobs in (1, 2))
    yield row("sweep of 2,000 points: two jobs over one", one / two, ">= 1.6")
