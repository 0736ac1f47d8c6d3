"""The scalar measures, and the few averages per arrival from which all of them follow."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from impatient.model.numerics.floats import TINY
from impatient.model.queue import Queue, counts_attempts, has_retries, rule_of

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
# Those of a room and of retries. The others are per attempt.
ATTEMPT_MEASURES = {"blocking_probability": 0, "attempts_per_customer": 0, "p_never_served": 0}
ALL_MEASURES = MEASURES | ATTEMPT_MEASURES

# The shares on which a target sets a floor, and not a ceiling. Each needs a time.
AT_LEAST = ("service_level", "served_in_time")

BUSY_PERIOD_MEASURES = ("mean_busy_period", "mean_customers_per_busy_period")


def class_key(name: str, measure: str) -> str:
    """Return the name under which a row holds a measure of a class."""
    return f"classes.{name}.{measure}"


def split_key(key: str) -> tuple[str | None, str]:
    """Return the class, or None for all arrivals, and the measure. A class's name may hold dots."""
    name, _, measure = key.removeprefix("classes.").rpartition(".")
    return (name, measure) if key.startswith("classes.") else (None, key)


class Totals(NamedTuple):
    """Averages over all arrivals, with w the offered wait. Every method computes these."""

    free: float  # P(w = 0)
    lost: float  # P(not served in full)
    served: float  # 1 - lost, kept apart so that whichever is small has its digits
    offered: float  # E[w; admitted]
    wait_served: float  # E[w; served]
    wait_lost: float  # E[time waited; lost]
    work: float  # E[service received]
    useful: float  # E[service received; served]


class Losses(NamedTuple):
    """The further shares of all attempts that a room and retries need."""

    blocked: float
    admitted: float  # 1 - blocked
    final: float  # lost, and will not return


def with_blocked(totals: Totals, blocked: float, admitted: float) -> Totals:
    """Return the averages over all attempts, from those over the admitted."""
    scaled = Totals(*(admitted * value for value in totals))
    return scaled._replace(lost=scaled.lost + blocked)


class WaitMoments(NamedTuple):
    """The further averages that the laws of the waits need."""

    offered2: float  # E[w^2]
    served2: float  # E[w^2; served]
    lost2: float  # E[(time waited)^2; lost]
    virtual: float  # time average of the offered wait
    virtual2: float  # time average of its square


def measures(totals: Totals, queue: Queue, losses: Losses | None = None) -> Measures:
    """Return the scalar measures, through Little's law and Baccelli et al. (3.2)-(3.8).

    With `losses`, the `ATTEMPT_MEASURES` are among them.
    """
    free, lost, served, offered, wait_served, wait_lost, work, useful = (max(float(value), 0.0) for value in totals)
    # Each customer makes one attempt that is served or final.
    attempts = (served + lost) / max(served + losses.final, TINY) if losses else 1.0
    rate = queue.arrival_rate * attempts
    wait = wait_served + wait_lost
    in_line = offered if rule_of(queue).works_in_vain else wait
    p_no_wait = min(free, 1.0)
    cycle = 1 / p_no_wait if free > TINY else math.inf
    has_busy_periods = queue.servers == 1
    found = {
        "loss_probability": lost / (lost + served),
        "p_no_wait": p_no_wait,
        "mean_offered_wait": offered,
        "mean_wait": wait,
        "mean_wait_served": wait_served / served if served else None,
        "mean_wait_lost": wait_lost / lost if lost else None,
        "mean_queue_length": rate * in_line,
        "mean_number_in_system": rate * (in_line + work),
        "throughput": rate * served / (lost + served),
        "utilization": min(rate * work / queue.servers, 1.0),
        "useful_utilization": min(rate * min(useful, work) / queue.servers, 1.0),
        "mean_busy_period": work * cycle if has_busy_periods else None,
        "mean_customers_per_busy_period": cycle if has_busy_periods else None,
    }
    if losses is None:
        return found
    return found | {
        "mean_offered_wait": offered / max(losses.admitted, TINY),
        "blocking_probability": losses.blocked / (lost + served),
        "attempts_per_customer": attempts,
        "p_never_served": losses.final / max(served + losses.final, TINY),
    }


def measures_with_blocked(totals: Totals, queue: Queue, blocked: float, admitted: float) -> Measures:
    """Return all the measures from the averages over the admitted, if any loss is as likely to return as another."""
    totals = with_blocked(totals, blocked, admitted)
    returns = queue.retry_probability if has_retries(queue) else 0.0
    return measures(totals, queue, Losses(blocked, admitted, (1 - returns) * totals.lost))


def shown_measures(queue: Queue) -> dict[str, int]:
    """Return the measures that say something of a queue."""
    return ALL_MEASURES if counts_attempts(queue) else MEASURES


def scale(name: str, value: Any, service_mean: Any) -> Any:
    """Return the error that counts as 1 against a tolerance: max(1, |value|), with times in mean service times.

    It takes numbers or arrays. A value that is missing counts as 0, and a name that is not listed has no unit.
    """
    return np.fmax(service_mean ** ALL_MEASURES.get(name, 0), 0.0 if value is None else value)


def scales(values: Mapping[str, float | None], queue: Queue) -> dict[str, float]:
    """Return the `scale` of each of the measures among some values."""
    service_mean = queue.service.mean
    return {name: float(scale(name, values[name], service_mean)) for name in ALL_MEASURES if name in values}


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
    return max((errors[name] or 0.0) / sizes[name] for name in sizes if name != "mean_wait_lost")
