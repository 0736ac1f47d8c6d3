"""Exact stationary samples by backward coupling: Moyal's Theorems 5.1 and 6.2.

A customer is a renovating event if everybody before them has surely left, so that they find the queue empty.
"""

import math

import numpy as np

from impatient.approximations.common.requirements import SINGLE_SERVER
from impatient.approximations.moyal.bounds import can_vanish
from impatient.approximations.moyal.y_law import YLaw, dominating_alpha
from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY, Array, ceil_divide
from impatient.model.quantities import whole
from impatient.model.queue import path_slack, rule_of

# The longest past of one sample, of which a tenth may be expected; and the draws of all, a minute's worth.
MAX_PAST = 200_000
_MAX_EXPECTED_PAST = MAX_PAST / 10
MAX_DRAWS = 2e9
# Customers held at once, which bounds the memory.
_BATCH = 1_000_000
# A customer whose stay is this rare is below the resolution of the random numbers.
_NEVER = 1e-18
# The first past is this many times the customers expected in the longest stay, and this many more.
_PAST_FACTOR = 1.2
_EXTRA_PAST = 16


def _draw(queue: Queue, customers: int, samples: int, rng: np.random.Generator) -> Array:
    """Return gaps, services and patience, shape (3, customers, samples), the latest customer first."""
    laws = (queue.arrival, queue.service, queue.patience_law)
    return np.array([law.sample((customers, samples), rng) for law in laws])


def _renovating(queue: Queue, past: Array, horizon: float) -> Array:
    """Return, for each n, whether all but the latest n customers had left when the first of those n arrived."""
    gaps, services, patience = past
    ages = np.cumsum(gaps, axis=0)
    departures = rule_of(queue).longest_stay(patience, services) - ages
    last_departure = np.maximum.accumulate(departures[::-1], axis=0)[::-1]
    next_age = np.vstack([np.zeros(gaps.shape[1]), ages[:-1]])
    is_deep_enough = ages[-1] - next_age >= horizon
    return (last_departure <= path_slack(queue) - next_age) & is_deep_enough


def _couple(queue: Queue, past: Array, horizon: float, rng: np.random.Generator) -> Array:
    """Return the present workloads, doubling the past of each sample until it shows a renovating event."""
    gaps, services, patience = past
    count, samples = gaps.shape
    slack = path_slack(queue)
    renovating = _renovating(queue, past, horizon)
    latest_event = renovating.argmax(axis=0)
    workloads = np.zeros(samples)
    for n in reversed(range(latest_event.max())):
        _, work = rule_of(queue).outcome(workloads, services[n], patience[n], queue.ties, slack)
        workloads = np.where(n < latest_event, np.maximum(workloads + work - gaps[n], 0), 0.0)
    pending = np.flatnonzero(~renovating.any(axis=0))
    if pending.size:
        if count > MAX_PAST:
            raise OutOfReachError(
                f"no renovating event in {count:,} customers: they are too rare for backward coupling"
            )
        for chosen in np.array_split(pending, ceil_divide(len(pending) * count, _BATCH)):
            older = _draw(queue, count, len(chosen), rng)
            workloads[chosen] = _couple(queue, np.concatenate([past[:, :, chosen], older], axis=1), horizon, rng)
    return np.where(workloads > slack, workloads, 0.0)


def stationary_samples(queue: Queue, size: int, seed: int | None = None) -> Array:
    """Return independent draws of the stationary workload that an arrival finds, with no warm-up bias.

    Each looks back to the latest customer at whom Y is 0, where the queue must have been empty whatever
    came before, and runs forward from there (Theorems 5.1 and 6.2).

    Raises
    ------
    InputError
        If condition (7), or (16) under the other rules, fails, or its event is too rare to find.
    """
    SINGLE_SERVER.require(queue, "stationary_samples")
    rule = rule_of(queue)
    alpha = dominating_alpha(rule)
    if not can_vanish(queue, alpha):
        condition = 16 if rule.covers_service else 7
        raise InputError(
            f"Moyal's condition ({condition}) fails for this queue, so there is no renovating event; use simulate()"
        )
    size = whole("size", size)
    p_event = float(YLaw(queue, alpha)(np.zeros(1))[0])
    horizon = rule.longest_stay(queue.patience_law.reach(_NEVER), queue.service.reach(_NEVER))
    first_past = _PAST_FACTOR * horizon * queue.arrival_rate + _EXTRA_PAST
    expected = first_past + 1 / max(p_event, TINY)
    if expected > _MAX_EXPECTED_PAST or expected * size > MAX_DRAWS:
        raise OutOfReachError(
            f"each sample needs about {expected:.1e} customers of the past, too many for size={size}; use simulate()"
        )
    count = math.ceil(first_past)
    batch = max(_BATCH // count, 1)
    rng = np.random.default_rng(seed)
    pasts = (_draw(queue, count, min(batch, size - done), rng) for done in range(0, size, batch))
    return np.concatenate([_couple(queue, past, horizon, rng) for past in pasts])
