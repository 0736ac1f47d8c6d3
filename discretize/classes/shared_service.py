"""Classes that share one line and one service law, as Bae's types of patience do.

The servers cannot tell them apart, so the offered wait is that of one class whose patience is the mixture of theirs.
Each class's measures then follow from comparing that wait with its own patience.
"""

from dataclasses import replace

from impatient.discretize.wasted.wasted_result import from_offered_wait
from impatient.model import Queue, Result
from impatient.model.class_results import with_classes
from impatient.model.measures import BUSY_PERIOD_MEASURES
from impatient.model.queue import class_queues

_OF_THE_OFFERED_WAIT = ("p_no_wait", "mean_offered_wait")


def _of_class(queue: Queue, pooled: Result) -> Result:
    result = from_offered_wait(queue, pooled, _OF_THE_OFFERED_WAIT, pooled.method)
    errors = {**result.error, **dict.fromkeys(BUSY_PERIOD_MEASURES)}
    return replace(result, mean_busy_period=None, mean_customers_per_busy_period=None, error=errors, notes=())


def with_shared_service(queue: Queue, pooled: Result) -> Result:
    """Return the result of a queue, from that of its classes pooled into one."""
    classes = {name: _of_class(each, pooled) for name, each in class_queues(queue).items()}
    return with_classes(replace(pooled, queue=queue), classes)
