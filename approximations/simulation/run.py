"""One simulation from start to end: warm up, multiply the replications, measure."""

from dataclasses import replace
from functools import partial

import numpy as np

from impatient.approximations.simulation.arrivals import with_unseen_bursts
from impatient.approximations.simulation.attempts import Attempts
from impatient.approximations.simulation.doubts import (
    doubt_notes,
    doubts_of_laws,
    doubts_of_measures,
    unsettled_note,
    with_unfinished_customers,
)
from impatient.approximations.simulation.estimates import (
    GROUPS,
    estimate_laws,
    estimate_measures,
    estimate_response_time,
    is_periodic,
    measure,
)
from impatient.approximations.simulation.events.run import run_events
from impatient.approximations.simulation.replications import Replications
from impatient.approximations.simulation.warm_up import (
    fills_slowly,
    longest_warm_up,
    stagger,
    start_in_equilibrium,
    warm_up,
)
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import ceil_divide
from impatient.model.numerics.supervision import report
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import whole
from impatient.model.queue import counts_attempts, rule_of
from impatient.model.result import SIMULATED, make_result
from impatient.model.retries import require_time_between_attempts
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, WITH_RETRIES, Scope
from impatient.model.steady_state import require_stable, uniqueness_notes

_IN_STEP_SCOPE = Scope((*WITH_RETRIES, BURSTS), ANY_RULE)
# The simulation by events is slower, and takes the rest.
SIMULATION_SCOPE = Scope((*WITH_POLICIES, BURSTS, "classes"), ANY_RULE)
MAX_SIMULATED_SERVERS = 20_000
_MAX_CUSTOMERS = 1e13
_MAX_WARMUP = 1e10
# A drawn seed is below this, so that JSON keeps it exactly.
_MAX_SEED = 2**53


def _copies(replications: Replications, customers: int, warmup: int) -> int:
    """Return how often to copy each group, such that every copy is measured for twice its warm-up."""
    queue = replications.queue
    if is_periodic(queue):
        return 1
    return min(max(customers // (2 * GROUPS * max(warmup, 1)), 1), replications.most_copies)


def _run_in_step(queue: Queue, customers: int, seed: int, warmup: int | None, progress: bool | None) -> Result:
    """Return the result of replications that advance together, which needs service in order of arrival."""
    kind = Attempts if counts_attempts(queue) else Replications
    replications = kind(queue, GROUPS, np.random.Generator(np.random.SFC64(seed)))
    notes = uniqueness_notes(queue)
    if warmup is None:
        if fills_slowly(queue) and not rule_of(queue).limits_work:
            start_in_equilibrium(replications)
        with progress_bar(None, "", progress):
            report("warming up the simulation")
            length, settled = warm_up(replications, longest_warm_up(customers))
            stagger(replications, length)
        if not settled or (fills_slowly(queue) and rule_of(queue).limits_work):
            notes.append(unsettled_note(length))
    else:
        length = warmup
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
        [*notes, *doubt_notes([*doubts_of_laws(queue, count), *doubts_of_measures(queue, values, errors)])],
        customers=count,
        lanes=len(replications),
        warmup=length,
        seed=seed,
    )
    return replace(result, _make_response_time=partial(estimate_response_time, measured.sample))


def run_simulation(
    queue: Queue, customers: int, seed: int | None, warmup: int | None = None, progress: bool | None = None
) -> Result:
    """Return what `impatient.simulate` does, with the caveats only in the notes."""
    SIMULATION_SCOPE.require(queue, "the simulation")
    require_stable(queue)
    require_time_between_attempts(queue)
    customers = whole("customers", customers, 1, _MAX_CUSTOMERS)
    if queue.servers > MAX_SIMULATED_SERVERS:
        raise OutOfReachError(
            f"servers={queue.servers:,} is past the limit of {MAX_SIMULATED_SERVERS:,} for a simulation"
        )
    seed = int(np.random.default_rng().integers(_MAX_SEED)) if seed is None else whole("seed", seed, 0)
    warmup = None if warmup is None else whole("warmup", warmup, 0, _MAX_WARMUP)
    run = _run_in_step if _IN_STEP_SCOPE.covers(queue) else run_events
    return with_unfinished_customers(run(queue, customers, seed, warmup, progress))
