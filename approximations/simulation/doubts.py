"""The reasons why a simulation's intervals, which assume that the groups' averages are normal, may not hold."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from impatient.approximations.simulation.arrivals import has_few_bursts
from impatient.approximations.simulation.estimates import is_periodic
from impatient.discretize.tails import wait_tail_power
from impatient.model import Queue, Result
from impatient.model.measures import Measures
from impatient.model.notes import Note, NoteKind
from impatient.model.queue import has_retries, patience_caps_work, somebody_waits

# With a tail of this power, the waits in a busy period sum to an infinite variance.
_LEAST_POWER = 3
# An average whose half-width passes this share of it is made of a few bursts, and is too skewed for Student's law.
_WIDEST_SHARE = 0.2
_UNSETTLED = "the queue had not settled"
_OF_CUSTOMERS = ("throughput", "attempts_per_customer", "p_never_served", "mean_queue_length", "mean_number_in_system")


def doubt_notes(texts: Iterable[str]) -> list[Note]:
    """Return some reasons as notes."""
    return [Note(NoteKind.SIMULATION_IN_DOUBT, text) for text in texts]


def unsettled_note(length: int) -> Note:
    """Return the note of a warm-up that was too short."""
    text = f"{_UNSETTLED} after {length:,} customers, so the estimates may be biased"
    return Note(NoteKind.SIMULATION_IN_DOUBT, f"{text}; simulate more customers")


def with_unfinished_customers(result: Result) -> Result:
    """Return a result whose figures for each customer have no known error, if its retries had not settled.

    They count only those who are done, and the others may be on their way to being lost for good.
    """
    if not (has_retries(result.queue) and any(note.startswith(_UNSETTLED) for note in result.notes)):
        return result
    classes = {name: with_unfinished_customers(each) for name, each in result.classes.items()}
    return replace(result, error={**result.error, **dict.fromkeys(_OF_CUSTOMERS, math.inf)}, classes=classes)


def doubts_of_laws(queue: Queue, customers: int) -> Iterator[str]:
    """Yield the reasons that follow from the queue's laws, for a run of some customers."""
    if not patience_caps_work(queue) and queue.service.moment(2) == math.inf:
        yield "the service time has infinite variance, so the mean waits may be infinite and the intervals do not hold"
    elif wait_tail_power(queue) <= _LEAST_POWER:
        yield "the service time has so heavy a tail that the intervals of the mean waits are too narrow"
    if has_few_bursts(queue.arrival, customers):
        yield "the run holds too few bursts for its intervals to hold; simulate more customers"


def doubts_of_measures(queue: Queue, values: Measures, errors: Mapping[str, float]) -> Iterator[str]:
    """Yield the reasons that the estimates themselves show."""
    for name in filter(values.__contains__, ("mean_offered_wait", "loss_probability", "blocking_probability")):
        value = values[name] or 0.0
        is_unseen = name == "mean_offered_wait" and not value and somebody_waits(queue) and queue.room != 0
        if is_unseen or (value and errors[name] > _WIDEST_SHARE * value and not is_periodic(queue)):
            yield f"{name} rests on too few events for its interval to hold; simulate more customers"
