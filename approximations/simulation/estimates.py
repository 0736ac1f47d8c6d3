"""Values, laws and 95% confidence intervals from the customers of independent replications.

The replications form 32 independent groups, and the jackknife over those gives the intervals, ratios included.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from impatient.approximations.simulation.replications import Customers, Replications
from impatient.model import Empirical, Queue, WaitLaw
from impatient.model.measures import ATTEMPT_MEASURES, Losses, Measures, Totals, distance, measures, scales
from impatient.model.numerics.floats import Array, ceil_divide
from impatient.model.numerics.supervision import has_time_for
from impatient.model.output.progress import progress_bar
from impatient.model.queue import counts_attempts
from impatient.model.waits import NO_WAIT, WaitLaws, time_average_law

# Enough for Student's factor to be near the normal one.
GROUPS = 32
_STUDENT = float(special.stdtrit(GROUPS - 1, 0.975))
# An event never seen in n trials has a probability below 3 / n, with 95% confidence.
_RULE_OF_THREE = 3
# A mean of fewer customers than this shows no spread.
LEAST_COUNT = 5
# A run that ends within a cycle is off by up to about this many customers' worth.
_PARTIAL_CYCLE = 10
# About this many customers are kept for the laws of the waits: 80 MB.
KEPT = 2_000_000
# A tail probability is resolved if its half-width is within this share of it.
_RESOLVED_SHARE = 0.2
# The error of a cdf is the widest interval at these of its quantiles.
_PROBED_LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]


class Measurements(NamedTuple):
    """Each replication's averages, with a row for each of the `Totals` and any `Losses`, and some customers."""

    averages: Array
    first_half: Array
    steps: int
    sample: list[Customers]


def _sums(customers: Customers) -> Array:
    """Return the sums behind `Totals` for each replication."""
    steps = len(customers.served)
    served = np.where(customers.served, 1.0, 0.0)
    count = served.sum(axis=0)
    inner = partial(np.einsum, "ij,ij->j")
    return np.array(
        [
            steps - np.count_nonzero(customers.offered, axis=0),
            steps - count,
            count,
            customers.offered.sum(axis=0),
            inner(customers.offered, served),
            inner(customers.waited, 1 - served),
            customers.work.sum(axis=0),
            inner(customers.work, served),
        ]
    )


def attempt_sums(customers: Customers) -> Array:
    """Return the sums behind `Totals` with a room or retries, followed by those behind `Losses`."""
    totals = Totals(*_sums(customers))
    totals = totals._replace(offered=np.einsum("ij,ij->j", customers.offered, ~customers.blocked))
    blocked = customers.blocked.sum(axis=0)
    final = totals.lost - customers.returns.sum(axis=0)
    return np.array([*totals, *Losses(blocked, len(customers.served) - blocked, final)])


def measures_of(averages: Array, queue: Queue) -> Measures:
    """Return the measures, from the averages of those sums."""
    totals, losses = np.split(averages, [len(Totals._fields)])
    return measures(Totals(*totals), queue, Losses(*losses) if losses.size else None)


def measure(replications: Replications, steps: int, progress: bool | None) -> Measurements:
    """Send `steps` customers to every replication, or as many as there is time for, and record them."""
    total = steps * len(replications)
    keep_every = ceil_divide(total, KEPT)
    sums_of = attempt_sums if counts_attempts(replications.queue) else _sums
    sums = np.zeros((1, 1))
    sample = []
    done = 0
    with progress_bar(total, " customers", progress) as advance:
        for index, customers in enumerate(replications.run(steps)):
            sums = sums + sums_of(customers)
            done += len(customers.work)
            if index == 0 or 2 * done <= steps:
                first_half = sums / done
            if index % keep_every == 0:
                sample.append(customers)
            advance(customers.work.size)
            # The first half is compared with the whole, so there must be two parts.
            if index and done < steps and not has_time_for(0):
                break
    return Measurements(sums / done, first_half, done, sample)


def is_periodic(queue: Queue) -> bool:
    """Return whether gaps and services are constants, so that the workload may run in a fixed cycle."""
    return queue.arrival.is_constant and queue.service.is_constant


def jackknife_half_width(without_one: ArrayLike) -> Array:
    """Return the 95% half-width, given along the first axis the estimates that each leave out one group."""
    with np.errstate(invalid="ignore"):
        return _STUDENT * math.sqrt(GROUPS - 1) * np.std(np.asarray(without_one), axis=0)


def half_widths(queue: Queue, without_one: Array) -> dict[str, float]:
    """Return 95% half-widths from the averages that each leave out one group, shape (totals, groups)."""
    found = [measures_of(column, queue) for column in without_one.T]
    table = np.array([list(values.values()) for values in found], dtype=float)
    widths = jackknife_half_width(table)
    errors = dict(zip(found[0], np.where(np.isnan(widths), np.inf, widths).tolist()))
    # These two are capped at 1, which would hide their spread.
    totals = Totals(*without_one[: len(Totals._fields)])
    rates = queue.arrival_rate * np.array([values.get("attempts_per_customer", 1.0) for values in found], dtype=float)
    for name, work in (("utilization", totals.work), ("useful_utilization", totals.useful)):
        errors[name] = jackknife_half_width(rates * work) / queue.servers
    return errors


def with_partial_cycle(errors: dict[str, float], values: Measures, queue: Queue, steps: float) -> dict[str, float]:
    """Return wider errors, as the replications' spread may hide that a run of some steps ends within a cycle."""
    return {name: errors[name] + _PARTIAL_CYCLE * size / steps for name, size in scales(values, queue).items()}


def with_unseen_events(errors: dict[str, float], totals: Totals, customers: float) -> dict[str, float]:
    """Return errors that allow for what was seen too seldom among some customers to show a spread."""
    errors = dict(errors)
    for name in errors.keys() & {"loss_probability", "p_no_wait", *ATTEMPT_MEASURES}:
        errors[name] = max(errors[name], _RULE_OF_THREE / customers)
    for name, share in (("mean_wait_lost", totals.lost), ("mean_wait_served", totals.served)):
        if share * customers < LEAST_COUNT:
            errors[name] = math.inf
    return errors


def estimate_measures(queue: Queue, measured: Measurements) -> tuple[Measures, dict[str, float]]:
    """Return the measures and their half-widths."""
    rows, count = measured.averages.shape
    groups = measured.averages.reshape(rows, GROUPS, -1).mean(axis=2)
    totals = Totals(*groups.mean(axis=1)[: len(Totals._fields)])
    values = measures_of(groups.mean(axis=1), queue)
    errors = half_widths(queue, (groups.sum(axis=1, keepdims=True) - groups) / (GROUPS - 1))
    if is_periodic(queue):
        drift = distance(values, measures_of(measured.first_half.mean(axis=1), queue))
        errors = {name: error + 2 * drift[name] for name, error in errors.items()}
        errors = with_partial_cycle(errors, values, queue, measured.steps)
    return values, with_unseen_events(errors, totals, measured.steps * count)


def grouped_law(sample: Array, groups: Array, mean: float | None) -> WaitLaw | None:
    """Return the law of some times, given the group that each comes from, and the mean of the whole run."""
    if mean is None or not sample.size:
        return None
    counts = np.bincount(groups, minlength=GROUPS)
    widths = [_RULE_OF_THREE / len(sample)]
    for level in np.quantile(sample, _PROBED_LEVELS):
        below = np.bincount(groups, sample <= level, GROUPS)
        residuals = below - counts * below.sum() / len(sample)
        widths.append(_STUDENT * residuals.std(ddof=1) * math.sqrt(GROUPS) / len(sample))
    # A half-width shrinks as the root of the probability, from its value in the bulk.
    rarest = max((2 * max(widths) / _RESOLVED_SHARE) ** 2, _RULE_OF_THREE / _RESOLVED_SHARE / len(sample))
    return WaitLaw(Empirical(sample).sf, mean, float(sample.var()), float(max(widths)), float(rarest))


def _sample_law(values: Array, chosen: Array, mean: float | None) -> WaitLaw | None:
    groups = np.repeat(np.arange(GROUPS, dtype=np.int8), values.shape[1] // GROUPS)
    return grouped_law(values[chosen], np.broadcast_to(groups, values.shape)[chosen], mean)


def estimate_laws(sample: list[Customers], values: Measures) -> WaitLaws:
    """Return the laws of the waits, whose means are those of the whole run."""
    customers = Customers(*map(np.concatenate, zip(*sample)))
    offered = _sample_law(customers.offered, ~customers.blocked, values["mean_offered_wait"]) or NO_WAIT
    of_all = offered
    if customers.blocked.any():
        of_all = _sample_law(customers.offered, np.ones_like(customers.served), 0.0) or NO_WAIT
    found = Empirical(np.maximum(customers.left - customers.gaps, 0).ravel())
    left = Empirical(customers.left.ravel())
    return WaitLaws(
        offered,
        _sample_law(customers.waited, customers.served, values["mean_wait_served"]),
        _sample_law(customers.waited, ~customers.served, values["mean_wait_lost"]),
        time_average_law(found, left, 1 / customers.gaps.mean(), 2 * of_all.error),
    )


def estimate_response_time(sample: list[Customers]) -> WaitLaw | None:
    """Return the law of the wait plus the service, of those served in full."""
    served = np.concatenate([each.served for each in sample])
    times = np.concatenate([each.waited + each.work for each in sample])
    return _sample_law(times, served, float(times[served].mean()) if served.any() else None)
