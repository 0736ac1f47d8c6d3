"""The arithmetic of retries.

If each attempt is lost with probability x, and a lost one returns with probability p, a customer with up to K attempts
makes 1 + px + ... + (px)^(K - 1) of them on average. A budget of b retries for each customer caps that at 1 + b.
"""

import math

from impatient.model.errors import InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.queue import RETRIES, RETRY_POLICIES, Queue, has_retries, rule_of


def retries_endlessly(queue: Queue) -> bool:
    """Return whether everybody returns until they are served."""
    is_unlimited = queue.max_attempts is None and queue.retry_budget is None
    return has_retries(queue) and queue.retry_probability == 1 and is_unlimited


def _wanted_attempts(queue: Queue, served: float) -> float:
    if not has_retries(queue):
        return 1.0
    ends = 1 - queue.retry_probability + queue.retry_probability * served
    if not ends:
        return float(queue.max_attempts or math.inf)
    if queue.max_attempts is None or ends >= 1:
        return 1 / ends
    return -math.expm1(queue.max_attempts * math.log1p(-ends)) / ends


def mean_attempts(queue: Queue, served: float) -> float:
    """Return the mean attempts of a customer, if each is served with one probability. It may be inf."""
    allowed = math.inf if queue.retry_budget is None else 1 + queue.retry_budget
    return min(_wanted_attempts(queue, served), allowed)


def p_never_served(queue: Queue, served: float, lost: float) -> float:
    """Return the share of customers who stop retrying, or run out of attempts. Both shares keep their digits."""
    if not (has_retries(queue) and served):
        return lost
    if (attempts := mean_attempts(queue, served)) < _wanted_attempts(queue, served):
        return 1 - served * attempts
    out_of_attempts = (queue.retry_probability * lost) ** queue.max_attempts if queue.max_attempts else 0.0
    return (1 - queue.retry_probability) * lost * attempts + out_of_attempts


def require_time_between_attempts(queue: Queue) -> None:
    """Refuse a customer who could be turned away and return without end, all in one instant."""
    if not (retries_endlessly(queue) and queue.retry_delay):
        return
    is_instant = not queue.retry_delay.mean or queue.max_retry_delay == 0
    may_bounce = queue.room is not None or not rule_of(queue).waits_in_vain or not queue.patience_law.sf(0)
    if is_instant and may_bounce:
        raise InputError(
            "with no delay, whoever is turned away on arrival would return without end in the same instant; "
            "give retry_delay some length, or set max_attempts or retry_budget"
        )


def without_retries(queue: Queue, attempt_rate: float) -> Queue:
    """Return the queue in which nobody returns, with its arrivals rescaled to a rate."""
    arrival = queue.arrival._with_longer_gaps(queue.arrival_rate / attempt_rate)
    return queue.replace(arrival=arrival, **{name: getattr(Queue, name) for name in (*RETRIES, *RETRY_POLICIES)})


def unused_retry_notes(queue: Queue) -> list[Note]:
    """Return a note if retries are described, but for their probability."""
    if queue.retry_probability or (queue.retry_delay is None and queue.max_attempts is None):
        return []
    return [Note(NoteKind.UNUSED_ARGUMENT, "nobody retries, as retry_probability is 0; give 1 if all do")]
