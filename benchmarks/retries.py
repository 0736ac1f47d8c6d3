"""The chain with retries, and the simulator with a room, retries and wasted work, against Ciw."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
from measure import network_rate, peak_mb, row, seconds

import impatient as ip

SIMULATED = 10_000_000
M = "exp(mean=1)"


def _redialling(rate: float, servers: int, room: int, p_return: float, delay: float) -> tuple[ip.Queue, Any]:
    """Return M/M/c+M with retries, and a network with a second node for those who will return.

    Ciw sends back only those who give up, and drops the blocked, so it has a little less to do.
    """
    queue = ip.Queue(
        ip.Exponential(rate=rate),
        M,
        M,
        servers,
        room=room,
        retry_probability=p_return,
        retry_delay=ip.Exponential(mean=delay),
    )

    class Redial(ciw.routing.Leave):
        def next_node_for_jockeying(self, ind: Any) -> Any:
            return self.simulation.nodes[2 if ciw.random_choice([0, 1], [1 - p_return, p_return]) else -1]

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), None],
        service_distributions=[ciw.dists.Exponential(1), ciw.dists.Exponential(1 / delay)],
        number_of_servers=[servers, float("inf")],
        queue_capacities=[room, float("inf")],
        reneging_time_distributions=[ciw.dists.Exponential(1), None],
        routing=ciw.routing.NetworkRouting([Redial(), ciw.routing.Direct(1)]),
    )
    return queue, network


def _bounded(rate: float, servers: int, room: int) -> Any:
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate)],
        service_distributions=[ciw.dists.Lognormal(-0.5, 1)],
        number_of_servers=[servers],
        queue_capacities=[room],
    )


def _speed(queue: ip.Queue) -> float:
    """Return the first attempts that are simulated per second."""
    attempts = ip.simulate(queue, seed=1).attempts_per_customer
    return SIMULATED / attempts / seconds(partial(ip.simulate, queue, SIMULATED, seed=1), 1)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    for rate, p_return, delay in ((220, 0.8, 12.5), (210, 0.9, 11.2)):
        queue, network = _redialling(rate, 200, 100, p_return, delay)
        job = partial(ip.solve, queue)
        what = f"200 servers, 100 places, {job().details['mean_returning']:,.0f} to return, load {queue.load:g}"
        yield row(f"{what}: in Ciw customers", seconds(job) * network_rate(network), "<= 50000", peak_mb(job))
    lognormal = "lognormal(mean=1, sigma=1)"
    cases = {
        "a room": (ip.Queue("exp(rate=10)", lognormal, None, 10, room=5), _bounded(10, 10, 5)),
        "wasted work and a room": (
            ip.Queue("exp(rate=0.8)", lognormal, "det(10)", 1, "unaware", room=20),
            _bounded(0.8, 1, 20),
        ),
        "retries on 10 servers": _redialling(11, 10, 5, 0.6, 3),
        "retries on one server": _redialling(0.9, 1, 3, 0.6, 3),
    }
    for name, (queue, network) in cases.items():
        yield row(f"simulation with {name}: speed over Ciw's", _speed(queue) / network_rate(network), ">= 30")
