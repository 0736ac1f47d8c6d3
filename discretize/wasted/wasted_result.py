"""The result under the ``unaware`` rule, with the errors that the offered wait's law passes on.

A method that keeps the changes behind that law's error has each of them integrated. Otherwise an error e of the cdf
changes an integral by at most e times the integrand's variation.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from impatient.discretize.wasted.wait_integrals import Averages, CustomerIntegrals
from impatient.model import Queue, Result
from impatient.model.measures import Measures, distance, measures_with_blocked, with_relative_error
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import count_above
from impatient.model.result import make_result
from impatient.model.waits import WaitLaws

# The relative error from rounding, from the inner integrals, and from moving a patience off its ties.
_LEAST_ERROR = 1e-10
# Changes may all be small by accident. No measure is trusted to be relatively better than this share of the mean
# offered wait. Set by trial; the rows of benchmarks/accuracy.py for wasted work show a change.
_SHARED = 0.2
# These measures do not depend on the patience.
_INHERITED = (
    "p_no_wait",
    "mean_offered_wait",
    "mean_queue_length",
    "mean_number_in_system",
    "utilization",
    "mean_busy_period",
    "mean_customers_per_busy_period",
    "blocking_probability",
)


def _measures(averages: Averages, change: Array | float = 0.0, more_blocked: float = 0.0) -> Measures:
    totals = averages.totals(averages.sums + change)
    blocked = averages.patient.blocking_probability + more_blocked
    return measures_with_blocked(totals, averages.queue, blocked, averages.admitted - more_blocked)


def _bounds(averages: Averages) -> Array:
    """Return what the law's error may add to each integral, where its changes do not show that."""
    law = averages.law
    if averages.is_relative:
        return law.error * averages.sums
    error = law.error if law._doubt is None else law._doubt.unseen
    if not law.tail(0):
        return np.zeros(len(averages.sums))
    bounds = CustomerIntegrals(*(error * averages.variation()))
    # However far off the patience ends, a tail that is missing adds no more to a wait than it would to the mean.
    longest = averages.edges[count_above(law.tail(averages.edges), error)]
    of_mean = (averages.patient.error["mean_offered_wait"] + 2 * error * longest) / averages.queue.service.mean
    times = {name: min(getattr(bounds, name), of_mean) for name in ("wait_served", "wait_lost", "offered")}
    return np.array(bounds._replace(**times))


def _rivals(averages: Averages) -> Iterator[list[Measures]]:
    """Yield, for each source of error, the measures that it might as well have given."""
    yield [_measures(averages, more_blocked=averages.patient.error["blocking_probability"])]
    for change in np.diag(_bounds(averages) + averages.quadrature_error):
        yield [_measures(averages, change)]
    sources = averages.law._doubt.sources if averages.law._doubt else []
    changes = iter(averages.changes([change for source in sources for change in source]))
    for source in sources:
        # The loss is made to grow, so that a rare one does not vanish.
        found = [next(changes) for _ in source]
        yield [_measures(averages, change * (np.sign(CustomerIntegrals(*change).lost) or 1)) for change in found]


def _laws(queue: Queue, patient: Result) -> WaitLaws:
    return Averages(queue, patient).laws()


def from_offered_wait(queue: Queue, patient: Result, inherited: Sequence[str], method: str) -> Result:
    """Return the result for customers who find the offered wait of another result, and share some of its measures."""
    averages = Averages(queue, patient)
    values = _measures(averages)
    errors = dict.fromkeys(values, 0.0)
    for rivals in _rivals(averages):
        distances = [distance(values, rival) for rival in rivals]
        errors = {name: error + max(each[name] for each in distances) for name, error in errors.items()}
    of_mean = patient.error["mean_offered_wait"] / max(patient.mean_offered_wait, queue.service.mean)
    errors = with_relative_error(errors, values, _LEAST_ERROR + _SHARED * of_mean)
    values |= {name: getattr(patient, name) for name in inherited}
    errors |= {name: patient.error[name] for name in inherited}
    return make_result(queue, values, errors, method, partial(_laws, queue, patient), patient.notes, **patient.details)


def with_wasted_work(queue: Queue, patient: Result) -> Result:
    """Return the result of a queue, from that with no patience."""
    return from_offered_wait(queue, patient, _INHERITED, f"{patient.method}, with no work withdrawn")
