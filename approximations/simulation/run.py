"""One simulation from start to end: warm up, multiply the replications, measure."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from impatient.approximations.simulation.arrivals import has_few_bursts, with_unseen_bursts
from impatient.approximations.simulation.attempts import Attempts
from impatient.approximations.simulation.estimates import (
    GROUPS,
    estimate_laws,
    estimate_measures,
    estimate_response_time,
    is_periodic,
    measure,
)
from impatient.approximations.simulation.replications import Replications
from impatient.approximations.simulation.warm_up import fills_slowly, stagger, start_in_equilibrium, warm_up
from impatient.discretize.tails import wait_tail_power
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import ceil_divide
from impatient.model.numerics.supervision import report
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import whole
from impatient.model.queue import counts_attempts, patience_caps_work, rule_of, somebody_waits
from impatient.model.result import SIMULATED, make_result
from impatient.model.scope import ANY_RULE, BURSTS, WITH_RETRIES, Scope
from impatient.model.steady_state import require_stable, uniqueness_notes

SIMULATION_SCOPE = Scope((*WITH_RETRIES, BURSTS), ANY_RULE)
MAX_SIMULATED_SERVERS = 20_000
_MAX_CUSTOMERS = 1e13
_MAX_WARMUP = 1e10
# However few customers are asked for, a warm-up may run this long.
_LEAST_WARMUP_CAP = 2**15
# With a tail of this power, the waits in a busy period sum to an infinite variance.
_LEAST_POWER = 3
# An average whose half-width passes this share of it is made of a few bursts, and is too skewed for Student's law.
_WIDEST_SHARE = 0.2
# A drawn seed is below this, so that JSON keeps it exactly.
_MAX_SEED = 2**53


def _copies(replications: Replications, customers: int, warmup: int) -> int:
    """Return how often to copy each group, such that every copy is measured for twice its warm-up."""
    queue = replications.queue
    if is_periodic(queue):
        return 1
    return min(max(customers // (2 * GROUPS * max(warmup, 1)), 1), replications.most_copies)


def _doubts(queue: Queue, values: Measures, errors: Mapping[str, float], customers: int) -> Iterator[str]:
    """Yield the reasons why the intervals, which assume that the groups' averages are normal, may not hold."""
    if not patience_caps_work(queue) and queue.service.moment(2) == math.inf:
        yield "the service time has infinite variance, so the mean waits may be infinite and the intervals do not hold"
    elif wait_tail_power(queue) <= _LEAST_POWER:
        yield "the service time has so heavy a tail that the intervals of the mean waits are too narrow"
    if has_few_bursts(queue.arrival, customers):
        yield "the run holds too few bursts for its intervals to hold; raise customers"
    for name in filter(values.__contains__, ("mean_offered_wait", "loss_probability", "blocking_probability")):
        value = values[name] or 0.0
        is_unseen = name == "mean_offered_wait" and not value and somebody_waits(queue) and queue.room != 0
        if is_unseen or (value and errors[name] > _WIDEST_SHARE * value and not is_periodic(queue)):
            yield f"{name} rests on too few events for its interval to hold; raise customers"


def run_simulation(
    queue: Queue, customers: int, seed: int | None, warmup: int | None = None, progress: bool | None = None
) -> Result:
    """Return what `impatient.simulate` does, with the caveats only in the notes."""
    SIMULATION_SCOPE.require(queue, "the simulation")
    require_stable(queue)
    customers = whole("customers", customers, 1, _MAX_CUSTOMERS)
    if queue.servers > MAX_SIMULATED_SERVERS:
        raise OutOfReachError(
            f"servers={queue.servers:,} is past the limit of {MAX_SIMULATED_SERVERS:,} for a simulation"
        )
    seed = int(np.random.default_rng().integers(_MAX_SEED)) if seed is None else whole("seed", seed, 0)
    kind = Attempts if counts_attempts(queue) else Replications
    replications = kind(queue, GROUPS, np.random.Generator(np.random.SFC64(seed)))
    notes = uniqueness_notes(queue)
    if warmup is None:
        if fills_slowly(queue) and not rule_of(queue).limits_work:
            start_in_equilibrium(replications)
        with progress_bar(None, "", progress):
            report("warming up the simulation")
            length, settled = warm_up(replications, max(customers // GROUPS, _LEAST_WARMUP_CAP))
            stagger(replications, length)
        if not settled or (fills_slowly(queue) and rule_of(queue).limits_work):
            text = f"the queue had not settled after {length:,} customers, so the estimates may be biased"
            notes.append(Note(NoteKind.SIMULATION_IN_DOUBT, f"{text}; raise customers"))
    else:
        length = whole("warmup", warmup, 0, _MAX_WARMUP)
    replications.multiply(_copies(replications, customers, length))
    # Copies of a warm replication need only part ways.
    replications.skip(length // 2 if warmup is None else length)
    measured = measure(replications, ceil_divide(customers, len(replications)), progress)
    values, errors = estimate_measures(queue, measured)
    count = measured.steps * len(replications)
    errors = with_unseen_bursts(errors, queue.arrival, count)
    result = make_result(
        queue,
        values,
        errors,
        SIMULATED,
        partial(estimate_laws, measured.sample, values),
        [*notes, *(Note(NoteKind.SIMULATION_IN_DOUBT, text) for text in _doubts(queue, values, errors, count))],
        customers=count,
        lanes=len(replications),
        warmup=length,
        seed=seed,
    )
    return replace(result, _make_response_time=partial(estimate_response_time, measured.sample))
