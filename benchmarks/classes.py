"""Classes with priorities against Ciw, and against most-queue where that applies."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
from measure import network_rate, peak_mb, row, seconds
from most_queue.theory.priority.mgn_invar_approx import MGnInvarApproximation

import impatient as ip

LOAD = 1.05
EXPONENTIAL = ("exp(mean=1)", ciw.dists.Exponential(1))
LOGNORMAL = ("lognormal(mean=1, sigma=1)", ciw.dists.Lognormal(-0.5, 1))
PATIENCE_SHAPE = 1.5


def _scale(priority: int) -> float:
    return 0.5 + 0.25 * priority


def _queue(priorities: int, servers: int, service: str) -> ip.Queue:
    classes = {
        f"c{k}": {"share": 1 / priorities, "priority": k, "patience": ip.Weibull(shape=PATIENCE_SHAPE, scale=_scale(k))}
        for k in range(1, priorities + 1)
    }
    return ip.Queue(ip.Exponential(rate=LOAD * servers), service, servers=servers, classes=classes)


def _network(queue: ip.Queue, service: Any) -> Any:
    classes = queue.classes.items()
    return ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(queue.arrival_rate * c.share)] for name, c in classes},
        service_distributions={name: [service] for name, _ in classes},
        reneging_time_distributions={
            name: [ciw.dists.Weibull(_scale(c.priority), PATIENCE_SHAPE)] for name, c in classes
        },
        number_of_servers=[queue.servers],
        priority_classes={name: c.priority - 1 for name, c in classes},
    )


def _against_ciw(what: str, priorities: int, servers: int, service: tuple, tol: float, target: str) -> dict[str, Any]:
    queue = _queue(priorities, servers, service[0])
    job = partial(ip.solve, queue, tol)
    customers = seconds(job, 2) * network_rate(_network(queue, service[1]))
    return row(f"{what} at {tol:g}, in Ciw customers", customers, target, peak_mb(job))


def _against_most_queue() -> Iterator[dict[str, Any]]:
    """It has no priorities with patience, and for several servers only an approximation of the waits' moments."""
    rates = [3.2, 3.2]
    services = [ip.Exponential(mean=0.5), ip.Exponential(mean=2)]
    classes = {f"c{k}": {"share": rates[k] / sum(rates), "priority": k, "service": services[k]} for k in range(2)}
    queue = ip.Queue(ip.Exponential(rate=sum(rates)), servers=10, classes=classes)

    def peer() -> list[list[float]]:
        solver = MGnInvarApproximation(queue.servers)
        solver.set_sources(rates)
        solver.set_servers([[law.moment(order) for order in range(1, 5)] for law in services])
        return solver.get_w()

    exact = ip.solve(queue).classes.values()
    error = max(abs(moments[0] / each.mean_wait - 1) for moments, each in zip(peer(), exact))
    yield row(
        "two priorities, M/M/10, no patience: time over most-queue", seconds(lambda: ip.solve(queue)) / seconds(peer)
    )
    yield row("the largest error of its mean waits, in %", 100 * error)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    for servers in (10, 1000):
        yield _against_ciw(f"two priorities, M/M/{servers}+Weibull", 2, servers, EXPONENTIAL, 1e-6, "<= 20000")
    yield _against_ciw("three priorities, M/LN/100+Weibull", 3, 100, LOGNORMAL, 1e-4, "<= 100000")
    times = {count: seconds(partial(ip.solve, _queue(count, 10, EXPONENTIAL[0]))) for count in (3, 6, 12)}
    yield row("time of 6 priorities over that of 3", times[6] / times[3])
    yield row("time of 12 over that of 6", times[12] / times[6])
    yield from _against_most_queue()
