"""Timing, peak memory and reporting for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import impatient as ip


def seconds(job: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_mb(job: Callable[[], Any]) -> float:
    """Return the peak of the memory that Python and numpy allocate during a job."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(what: str, measured: float, target: str = "", memory: float | None = None) -> dict[str, Any]:
    """Return one line of a report. A target is a comparison such as "<= 1000"."""
    verdict = ""
    if target:
        limit = float(target[2:])
        verdict = "met" if (measured <= limit if target.startswith("<") else measured >= limit) else "MISSED"
    peak = None if memory is None else float(f"{memory:.2g}")
    return {
        "what": what,
        "measured": float(f"{measured:.3g}"),
        "target": target.replace("<=", "at most").replace(">=", "at least"),
        "verdict": verdict,
        "peak MB": peak,
    }


def ciw_rate(arrival: Any, service: Any, patience: Any, servers: int = 1, customers: int = 20_000) -> float:
    """Return the customers that Ciw simulates per second, given its distributions."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[arrival],
        service_distributions=[service],
        number_of_servers=[servers],
        reneging_time_distributions=[patience],
    )
    return network_rate(network, customers)


def network_rate(network: Any, customers: int = 20_000) -> float:
    """Return the customers that Ciw simulates per second in a network."""
    import ciw

    ciw.seed(1)
    return customers / seconds(lambda: ciw.Simulation(network).simulate_until_max_customers(customers, method="Arrive"))


def show(title: str, rows: Any) -> None:
    """Print a report."""
    print(ip.Rows(rows, title).format("markdown"), end="\n\n", flush=True)
