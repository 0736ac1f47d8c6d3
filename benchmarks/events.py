"""The simulation by events against Ciw, with two priorities whose customers give up."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
from measure import network_rate, peak_mb, row, seconds

import impatient as ip

SIMULATED = 2_000_000
LOAD = 1.05
SHARES = {"gold": 0.4, "rest": 0.6}
MEAN_PATIENCE = {"gold": 1, "rest": 2}
P_RETURN = 0.6
MEAN_DELAY = 3
SERVICES = {"exp(mean=1)": ciw.dists.Exponential(1), "lognormal(mean=1, sigma=1)": ciw.dists.Lognormal(-0.5, 1)}


class _Redial(ciw.routing.Leave):
    def next_node_for_jockeying(self, ind: Any) -> Any:
        return self.simulation.nodes[2 if ciw.random_choice([0, 1], [1 - P_RETURN, P_RETURN]) else -1]


def _queue(servers: int, service: str = "exp(mean=1)", **options: Any) -> ip.Queue:
    classes = {
        name: {"share": share, "priority": priority, "patience": ip.Exponential(mean=MEAN_PATIENCE[name])}
        for priority, (name, share) in enumerate(SHARES.items())
    }
    return ip.Queue(ip.Exponential(rate=LOAD * servers), service, servers=servers, classes=classes, **options)


def _network(queue: ip.Queue, service: Any) -> Any:
    """Return Ciw's nearest queue. It has only the wait rule, and keeps those who will return at a second node."""
    nodes = 2 if queue.retry_probability else 1
    delay = ciw.dists.Exponential(1 / MEAN_DELAY)
    routing = {name: ciw.routing.NetworkRouting([_Redial(), ciw.routing.Direct(1)]) for name in SHARES}
    return ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Exponential(queue.arrival_rate * share), None][:nodes] for name, share in SHARES.items()
        },
        service_distributions={name: [service, delay][:nodes] for name in SHARES},
        reneging_time_distributions={
            name: [ciw.dists.Exponential(1 / mean), None][:nodes] for name, mean in MEAN_PATIENCE.items()
        },
        number_of_servers=[queue.servers, float("inf")][:nodes],
        queue_capacities=[float("inf") if queue.room is None else queue.room, float("inf")][:nodes],
        priority_classes={name: priority for priority, name in enumerate(SHARES)},
        **({"routing": routing} if queue.retry_probability else {}),
    )


def _compare(what: str, queue: ip.Queue, service: str = "exp(mean=1)") -> dict[str, Any]:
    """Return the ratio of the first attempts per second. Our time includes the warm-up and the estimates."""
    job = partial(ip.simulate, queue, SIMULATED, seed=1)
    own = SIMULATED / job().attempts_per_customer / seconds(job)
    ratio = own / network_rate(_network(queue, SERVICES[service]))
    memory = peak_mb(job) if queue.servers == 1 else None
    return row(f"{what}, {own / 1e6:.1f} million a second: speed over Ciw's", ratio, ">= 30", memory)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    for servers in (1, 10, 100):
        yield _compare(f"two priorities, M/M/{servers}+M", _queue(servers))
    lognormal = "lognormal(mean=1, sigma=1)"
    yield _compare("two priorities, M/LN/100+M", _queue(100, lognormal), lognormal)
    yield _compare("M/M/10+M with 5 places", _queue(10, room=5))
    retries = {"retry_probability": P_RETURN, "retry_delay": ip.Exponential(mean=MEAN_DELAY)}
    yield _compare("M/M/10+M with retries", _queue(10, **retries))
    for rule in ("sojourn", "admission"):
        yield _compare(f"M/M/10+M under {rule}", _queue(10, rule=rule))
