"""The scalar measures, and the few averages per arrival from which all of them follow."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from impatient.model.numerics.floats import TINY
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


BUSY_PERIOD_MEASURES = ("mean_busy_period", "mean_customers_per_busy_period")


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


class WaitMoments(NamedTuple):
    """The further averages that the laws of the waits need."""

    offered2: float  # E[w^2]
    served2: float  # E[w^2; served]
    lost2: float  # E[(time waited)^2; lost]
    virtual: float  # time average of the offered wait
    virtual2: float  # time average of its square


def measures(totals: Totals, queue: Queue) -> Measures:
    """Return the scalar measures, through Little's law and Baccelli et al. (3.2)-(3.8)."""
    free, lost, served, offered, wait_served, wait_lost, work, useful = (max(float(value), 0.0) for value in totals)
    rate = queue.arrival_rate
    wait = wait_served + wait_lost
    p_no_wait = min(free, 1.0)
    cycle = 1 / p_no_wait if free > TINY else math.inf
    has_busy_periods = queue.servers == 1
    return {
        "loss_probability": lost / (lost + served),
        "p_no_wait": p_no_wait,
        "mean_offered_wait": offered,
        "mean_wait": wait,
        "mean_wait_served": wait_served / served if served else None,
        "mean_wait_lost": wait_lost / lost if lost else None,
        "mean_queue_length": rate * wait,
        "mean_number_in_system": rate * (wait + work),
        "throughput": rate * served / (lost + served),
        "utilization": min(rate * work / queue.servers, 1.0),
        "useful_utilization": min(rate * min(useful, work) / queue.servers, 1.0),
        "mean_busy_period": work * cycle if has_busy_periods else None,
        "mean_customers_per_busy_period": cycle if has_busy_periods else None,
    }


def scales(values: Mapping[str, float | None], queue: Queue) -> dict[str, float]:
    """Return max(1, |value|) for each measure, with times counted in mean service times."""
    return {name: max(queue.service.mean**power, values[name] or 0.0) for name, power in MEASURES.items()}


def _apart(first: float | None, second: float | None) -> float:
    if first == second:
        return 0.0
    return math.inf if first is None or second is None else abs(first - second)


def distance(first: Measures, second: Measures) -> dict[str, float]:
    """Return how far apart two sets of measures are; inf where only one of them is defined."""
    return {name: _apart(value, second[name]) for name, value in first.items()}


def with_relative_error(errors: Mapping[str, float], values: Measures, relative: float) -> dict[str, float]:
    """Return errors, each raised by a share of its measure."""
    return {name: errors.get(name, 0.0) + relative * (value or 0.0) for name, value in values.items()}


def met_tolerance(errors: Mapping[str, float | None], values: Mapping[str, float | None], queue: Queue) -> float:
    """Return the least `tol` that errors meet, apart from that of the mean wait of the lost.

    Where the loss is rare, that is a ratio of two tiny amounts, and says nothing of the other measures.
    """
    sizes = scales(values, queue)
    return max((errors[name] or 0.0) / sizes[name] for name in MEASURES if name != "mean_wait_lost")
