"""The scalar measures, and the few averages per arrival from which all of them follow."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from impatient.model.queue import Queue

Measures = dict[str, float | None]

# Each measure with the power of time in its unit.
MEASURES = {
    "loss_probability": 0,
    "p_no_wait": 0,
    "mean_offered_wait": 1,
    "mean_wait": 1,
    "mean_wait_served": 1,
    "mean_wait_lost": 1,
    "mean_queue_length": 0,
    "mean_number_in_system": 0,
    "throughput": -1,
    "utilization": 0,
    "useful_utilization": 0,
    "mean_busy_period": 1,
    "mean_customers_per_busy_period": 0,
}


class Totals(NamedTuple):
    """Averages over all arrivals, with w the offered wait. Every method computes these."""

    free: float  # P(w = 0)
    lost: float  # P(not served in full)
    served: float  # 1 - lost, kept apart so that whichever is small has its digits
    offered: float  # E[w]
    wait_served: float  # E[w; served]
    wait_lost: float  # E[time waited; lost]
    work: float  # E[service received]
    useful: float  # E[service received; served]


class Moments(NamedTuple):
    """The further averages that the laws of the waits need."""

    offered2: float  # E[w^2]
    served2: float  # E[w^2; served]
    lost2: float  # E[(time waited)^2; lost]
    virtual: float  # time average of the offered wait
    virtual2: float  # time average of its square


def measures(totals: Totals, queue: Queue) -> Measures:
    """Return the scalar measures, through Little's law and Baccelli et al. (3.2)-(3.8)."""
    t, rate = Totals(*(max(float(value), 0.0) for value in totals)), queue.arrival_rate
    wait, single = t.wait_served + t.wait_lost, queue.servers == 1
    loss = t.lost / (t.lost + t.served)
    cycle = 1 / min(t.free, 1.0) if t.free > 1e-305 else math.inf
    return {
        "loss_probability": loss,
        "p_no_wait": min(t.free, 1.0),
        "mean_offered_wait": t.offered,
        "mean_wait": wait,
        "mean_wait_served": t.wait_served / t.served if t.served else None,
        "mean_wait_lost": t.wait_lost / t.lost if t.lost else None,
        "mean_queue_length": rate * wait,
        "mean_number_in_system": rate * (wait + t.work),
        "throughput": rate * t.served / (t.lost + t.served),
        "utilization": min(rate * t.work / queue.servers, 1.0),
        "useful_utilization": min(rate * min(t.useful, t.work) / queue.servers, 1.0),
        "mean_busy_period": t.work * cycle if single else None,
        "mean_customers_per_busy_period": cycle if single else None,
    }


def scales(values: Mapping[str, float | None], queue: Queue) -> dict[str, float]:
    """Return max(1, |value|) for each measure, with times counted in mean service times."""
    return {name: max(queue.service.mean**power, values[name] or 0.0) for name, power in MEASURES.items()}


def distance(first: Measures, second: Measures) -> dict[str, float]:
    """Return how far apart two sets of measures are; inf where only one of them is defined."""
    gaps = {}
    for name, value in first.items():
        other = second[name]
        gaps[name] = 0.0 if value == other else math.inf if value is None or other is None else abs(value - other)
    return gaps
