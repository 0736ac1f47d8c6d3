"""Newest-first service and the retry policies against Ciw."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
from measure import network_rate, peak_mb, row, seconds

import impatient as ip

SIMULATED = 2_000_000
LOAD = 1.05
EXPONENTIAL = ("exp(mean=1)", ciw.dists.Exponential(1))
LOGNORMAL = ("lognormal(mean=1, sigma=1)", ciw.dists.Lognormal(-0.5, 1))
RETRIES = {"retry_probability": 0.6, "retry_delay": "exp(mean=3)"}


class _Redial(ciw.routing.Leave):
    def next_node_for_jockeying(self, ind: Any) -> Any:
        chance = RETRIES["retry_probability"]
        return self.simulation.nodes[2 if ciw.random_choice([0, 1], [1 - chance, chance]) else -1]


def _queue(servers: int, service: str = EXPONENTIAL[0], **options: Any) -> ip.Queue:
    return ip.Queue(ip.Exponential(rate=LOAD * servers), service, "det(1)", servers, **options)


def _ciw_rate(queue: ip.Queue, service: Any) -> float:
    """Return the speed on Ciw's nearest queue. It has only the wait rule, plain LIFO, and retries with no policy."""
    nodes = 2 if queue.retry_probability else 1
    order = ciw.disciplines.FIFO if queue.retry_probability else ciw.disciplines.LIFO
    routing = ciw.routing.NetworkRouting([_Redial(), ciw.routing.Direct(1)])
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(queue.arrival_rate), None][:nodes],
        service_distributions=[service, ciw.dists.Exponential(1 / 3)][:nodes],
        reneging_time_distributions=[ciw.dists.Deterministic(1), None][:nodes],
        number_of_servers=[queue.servers, float("inf")][:nodes],
        service_disciplines=[order] * nodes,
        **({"routing": routing} if queue.retry_probability else {}),
    )
    return network_rate(network)


def _solved(what: str, servers: int, service: tuple, tol: float, target: str) -> dict[str, Any]:
    queue = _queue(servers, service[0], order="lifo")
    job = partial(ip.solve, queue, tol)
    return row(
        f"{what} at {tol:g}, in Ciw customers", seconds(job) * _ciw_rate(queue, service[1]), target, peak_mb(job)
    )


def _simulated(what: str, **options: Any) -> dict[str, Any]:
    queue = _queue(10, **options)
    job = partial(ip.simulate, queue, SIMULATED, seed=1)
    own = SIMULATED / job().attempts_per_customer / seconds(job, 2)
    return row(f"M/M/10+D simulated with {what}: speed over Ciw's", own / _ciw_rate(queue, EXPONENTIAL[1]), ">= 30")


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    for servers in (1, 10, 1000):
        yield _solved(f"LIFO, M/M/{servers}+D", servers, EXPONENTIAL, 1e-6, "<= 5000")
    yield _solved("LIFO, M/LN/100+D", 100, LOGNORMAL, 1e-5, "<= 30000")
    yield _simulated("LIFO", order="lifo")
    yield _simulated("LIFO under unaware", order="lifo", rule="unaware")
    yield _simulated("lifo_above=5", lifo_above=5)
    yield _simulated("back-off", **RETRIES, retry_backoff=2, max_retry_delay=20)
    yield _simulated("a budget", **RETRIES, retry_budget=0.05)
