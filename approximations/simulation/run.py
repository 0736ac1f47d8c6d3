"""One simulation from start to end: warm up, multiply the replications, measure."""

import math
from functools import partial

import numpy as np

from impatient.approximations.simulation.estimates import GROUPS, estimate_laws, estimate_measures, is_periodic, measure
from impatient.approximations.simulation.replications import Replications
from impatient.approximations.simulation.warm_up import stagger, warm_up
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind, warn_of
from impatient.model.numerics.floats import ceil_divide
from impatient.model.quantities import whole
from impatient.model.queue import rule_of
from impatient.model.result import SIMULATED, make_result
from impatient.model.scope import ANY_RULE, MANY_SERVERS, Scope
from impatient.model.steady_state import require_stable, uniqueness_notes

SIMULATION_SCOPE = Scope(MANY_SERVERS, ANY_RULE)
MAX_SIMULATED_SERVERS = 20_000
_MAX_CUSTOMERS = 1e13
_MAX_WARMUP = 1e10
# However few customers are asked for, a warm-up may run this long.
_LEAST_WARMUP_CAP = 2**15
# Each group is copied up to this many times. More would outgrow the cache and gain no speed.
_MAX_COPIES_ONE_SERVER = 128
_MAX_COPIES_MANY_SERVERS = 16
# A drawn seed is below this, so that JSON keeps it exactly.
_MAX_SEED = 2**53


def _copies(queue: Queue, customers: int, warmup: int) -> int:
    """Return how often to copy each group, such that every copy is measured for twice its warm-up."""
    if is_periodic(queue):
        return 1
    most = _MAX_COPIES_ONE_SERVER if queue.servers == 1 else _MAX_COPIES_MANY_SERVERS
    return min(max(customers // (2 * GROUPS * max(warmup, 1)), 1), most)


def _variance_notes(queue: Queue) -> list[Note]:
    service_is_bounded = rule_of(queue).covers_service and not queue.patience_law.p_infinite
    if service_is_bounded or queue.service.moment(2) < math.inf:
        return []
    text = "the service time has infinite variance, so the mean waits may be infinite and their intervals do not hold"
    return [Note(NoteKind.SIMULATION_IN_DOUBT, text)]


def run_simulation(
    queue: Queue, customers: int, seed: int | None, warmup: int | None = None, progress: bool | None = None
) -> Result:
    """Return what `simulate` does, with the caveats only in the notes."""
    SIMULATION_SCOPE.require(queue, "the simulation")
    require_stable(queue)
    customers = whole("customers", customers, 1, _MAX_CUSTOMERS)
    if queue.servers > MAX_SIMULATED_SERVERS:
        raise OutOfReachError(
            f"servers={queue.servers:,} is past the limit of {MAX_SIMULATED_SERVERS:,} for a simulation"
        )
    seed = int(np.random.default_rng().integers(_MAX_SEED)) if seed is None else whole("seed", seed, 0)
    replications = Replications(queue, GROUPS, np.random.Generator(np.random.SFC64(seed)))
    notes = uniqueness_notes(queue)
    if warmup is None:
        length, settled = warm_up(replications, max(customers // GROUPS, _LEAST_WARMUP_CAP))
        stagger(replications, length)
        if not settled:
            text = f"the queue had not settled after {length:,} customers, so the estimates may be biased"
            notes.append(Note(NoteKind.SIMULATION_IN_DOUBT, f"{text}; raise customers"))
    else:
        length = whole("warmup", warmup, 0, _MAX_WARMUP)
    replications.multiply(_copies(queue, customers, length))
    # Copies of a warm replication need only part ways.
    replications.skip(length // 2 if warmup is None else length)
    measured = measure(replications, ceil_divide(customers, len(replications)), progress)
    values, errors = estimate_measures(queue, measured)
    return make_result(
        queue,
        values,
        errors,
        SIMULATED,
        partial(estimate_laws, measured.sample, values),
        [*notes, *_variance_notes(queue)],
        customers=measured.steps * len(replications),
        lanes=len(replications),
        warmup=length,
        seed=seed,
    )


def simulate(
    queue: Queue,
    customers: int = 1_000_000,
    seed: int | None = None,
    *,
    warmup: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate the steady state by simulation, under any rule and with up to 20,000 servers.

    Parameters
    ----------
    queue : Queue
    customers : int
        The number of customers to measure, rounded up to fill the replications equally.
    seed : int, optional
        The same seed gives the same result. By default one is drawn, and kept in ``details``.
    warmup : int, optional
        The customers to discard in each replication. By default a pilot run decides.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal, after a second.

    Returns
    -------
    Result
        Its `error` holds 95% half-widths.

    Warns
    -----
    AccuracyWarning
        If the queue had not settled when the warm-up ended, or the waits have an infinite mean.
    """
    result = run_simulation(queue, customers, seed, warmup, progress)
    warn_of(result.notes)
    return result
