"""The result of a queue with classes, put together from theirs.

The laws of the waits of all arrivals are mixtures of the classes' laws, each weighted by how many have that wait.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from impatient.model.laws.base import Law
from impatient.model.measures import BUSY_PERIOD_MEASURES, MEASURES, Measures, Totals, measures
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array
from impatient.model.queue import Queue
from impatient.model.response import ResponseLaw
from impatient.model.result import Result, make_result, served_share
from impatient.model.waits import NO_WAIT, WaitLaw, WaitLaws

# The measures of all arrivals that are sums over the classes, and not means.
_SUMMED = ("mean_queue_length", "mean_number_in_system", "throughput", "utilization", "useful_utilization")


def without_busy_periods(values: Measures) -> Measures:
    """Return the measures that make sense for a class. A busy period belongs to all of them."""
    return values | dict.fromkeys(BUSY_PERIOD_MEASURES)


def mixed_totals(totals: Sequence[Totals], shares: Sequence[float]) -> Totals:
    """Return the averages over all arrivals, from those over each class."""
    return Totals(*(math.fsum(share * value for share, value in zip(shares, values)) for values in zip(*totals)))


def _mixed_tail(laws: Sequence[WaitLaw], weights: Array, x: Array) -> Array:
    return weights @ np.array([law.tail(x) for law in laws])


def _mixed_law(
    laws: Sequence[WaitLaw | None], rates: Sequence[tuple[float, float]], kind: type = WaitLaw
) -> WaitLaw | None:
    """Return a mixture, given the rate at which each part occurs and the error of that."""
    present = [(law, *rate) for law, rate in zip(laws, rates) if law is not None and rate[0] > 0]
    if not present:
        return None
    parts, amounts, errors = zip(*present)
    weights = np.array(amounts) / sum(amounts)
    mean = float(weights @ [law.mean for law in parts])
    var = float(weights @ [law.var + (law.mean - mean) ** 2 for law in parts]) if mean < math.inf else math.inf
    error = float(weights @ [law.error for law in parts]) + (sum(errors) / sum(amounts) if len(parts) > 1 else 0.0)
    mixed: WaitLaw = kind(partial(_mixed_tail, parts, weights), mean, var, min(error, 1.0))
    return mixed


def _rates(parts: Sequence[Result], share: Callable[[Result], float]) -> list[tuple[float, float]]:
    """Return the rate of the attempts that make some share of each class, with the error of its loss."""
    attempts = [each.queue.arrival_rate * each.attempts_per_customer for each in parts]
    return [(rate * share(each), rate * each.error["loss_probability"]) for rate, each in zip(attempts, parts)]


def _served_rates(parts: Sequence[Result]) -> list[tuple[float, float]]:
    return [(each.throughput, each.error["throughput"]) for each in parts]


def mixed_laws(classes: Mapping[str, Result]) -> WaitLaws:
    """Return the laws of the waits of all arrivals. The virtual wait is that of a class drawn by its share."""
    parts = list(classes.values())
    admitted = [(rate, 0.0) for rate, _ in _rates(parts, lambda each: 1 - each.blocking_probability)]
    return WaitLaws(
        _mixed_law([each.offered_wait for each in parts], admitted) or NO_WAIT,
        _mixed_law([each.wait_served for each in parts], _served_rates(parts)),
        _mixed_law([each.wait_lost for each in parts], _rates(parts, lambda each: each.loss_probability)),
        _mixed_law([each.virtual_wait for each in parts], [(each.queue.arrival_rate, 0.0) for each in parts])
        or NO_WAIT,
    )


def _mixed_response_time(classes: Mapping[str, Result]) -> WaitLaw | None:
    parts = list(classes.values())
    return _mixed_law([each.response_time for each in parts], _served_rates(parts), ResponseLaw)


def with_classes(overall: Result, classes: Mapping[str, Result]) -> Result:
    """Return a result with those of its classes. Unless it has its own response time, that is mixed from theirs."""
    response_time = overall._make_response_time or partial(_mixed_response_time, classes)
    return replace(overall, classes=dict(classes), _make_response_time=response_time)


def _totals(result: Result) -> Totals:
    """Return the averages behind the measures of a class under the wait rule."""
    served = served_share(result)
    work = served * result.queue.service.mean
    wait_served = served * (result.mean_wait_served or 0.0)
    wait_lost = result.loss_probability * (result.mean_wait_lost or 0.0)
    return Totals(
        result.p_no_wait, result.loss_probability, served, result.mean_offered_wait, wait_served, wait_lost, work, work
    )


def _error_of_mean(
    parts: Sequence[Result], name: str, rates: Sequence[tuple[float, float]], mean: float | None
) -> float:
    """Return the error of a mean over those with some outcome, which both the classes' means and their mix have."""
    if mean is None:
        return 0.0
    known = [(each, *rate) for each, rate in zip(parts, rates) if getattr(each, name) is not None]
    moved = sum(rate * each.error[name] + error * abs(getattr(each, name) - mean) for each, rate, error in known)
    return float(moved / sum(rate for _, rate, _ in known))


def result_of_classes(queue: Queue, classes: Mapping[str, Result], method: str, details: Mapping[str, Any]) -> Result:
    """Return the result of all arrivals under the wait rule, with no room or retries. The classes' errors add up."""
    parts = list(classes.values())
    shares = [each.queue.arrival_rate / queue.arrival_rate for each in parts]
    starved = [name for name, each in classes.items() if each.mean_offered_wait == math.inf]
    totals = mixed_totals([_totals(each) for each in parts], shares)
    values = measures(totals._replace(free=0.0) if starved else totals, queue)

    errors = {name: sum(share * (each.error[name] or 0.0) for share, each in zip(shares, parts)) for name in MEASURES}
    errors |= {name: sum(each.error[name] for each in parts) for name in _SUMMED}
    lost = _rates(parts, lambda each: each.loss_probability)
    errors["mean_wait_served"] = _error_of_mean(
        parts, "mean_wait_served", _served_rates(parts), values["mean_wait_served"]
    )
    errors["mean_wait_lost"] = _error_of_mean(parts, "mean_wait_lost", lost, values["mean_wait_lost"])
    relative = errors["p_no_wait"] / max(totals.free, TINY) + errors["utilization"] / max(
        values["utilization"] or 0, TINY
    )
    errors |= {name: relative * (values[name] or 0.0) for name in BUSY_PERIOD_MEASURES}

    text = (
        "is practically never served, as those above it always keep the servers busy; its offered wait is given as inf"
    )
    notes = [Note(NoteKind.STARVED, f"class {name!r} {text}") for name in starved]
    return with_classes(
        make_result(queue, values, errors, method, partial(mixed_laws, classes), notes, **details), classes
    )


def _endless(x: Array) -> Array:
    return np.ones(len(x))


def _never_served_laws(patience: Law, error: float) -> WaitLaws:
    endless = WaitLaw(_endless, math.inf, math.inf, error)
    return WaitLaws(endless, None, WaitLaw(patience.sf, patience.mean, patience.var, error), endless)


def never_served(queue: Queue, method: str, error: float) -> Result:
    """Return the result of a class of which at most a share `error` are served. The others wait in vain."""
    patience = queue.patience_law
    values = without_busy_periods(measures(Totals(0.0, 1.0, 0.0, math.inf, 0.0, patience.mean, 0.0, 0.0), queue))
    # Those few may be the most patient.
    of_waits = patience.excess(patience.reach(error)) + error * (patience.reach(error) + queue.service.mean)
    errors = {name: of_waits if power == 1 else error for name, power in MEASURES.items()}
    errors |= dict.fromkeys(_SUMMED, queue.arrival_rate * max(of_waits, error))
    return make_result(queue, values, errors, method, partial(_never_served_laws, patience, error))
