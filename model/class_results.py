"""The result of a queue with classes, put together from theirs.

The laws of the waits of all arrivals are mixtures of the classes' laws, each weighted by how many have that wait.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from impatient.model.measures import BUSY_PERIOD_MEASURES, Measures, Totals
from impatient.model.numerics.floats import Array
from impatient.model.response import ResponseLaw
from impatient.model.result import Result
from impatient.model.waits import NO_WAIT, WaitLaw, WaitLaws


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
