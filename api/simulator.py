"""Simulation as a user calls it."""

from dataclasses import replace

from impatient.approximations.simulation.run import SIMULATION_SCOPE, run_simulation
from impatient.model import Queue, Result
from impatient.model.notes import warn_of
from impatient.model.retries import unused_retry_notes
from impatient.model.steady_state import require_stable
from impatient.retry_storms import storm_notes


def simulate(
    queue: Queue,
    customers: int = 1_000_000,
    seed: int | None = None,
    *,
    warmup: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate the steady state by simulation: any rule or order, a room, retries, classes, and up to 20,000 servers.

    Parameters
    ----------
    queue : Queue
    customers : int
        The number of customers to measure, rounded up to fill the replications equally. Each attempt counts,
        and with retries the number may be met only nearly.
    seed : int, optional
        The same seed gives the same result. By default one is drawn, and kept in ``details``.
    warmup : int, optional
        The customers to discard in each replication. By default a pilot run decides.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal, after a second.

    Returns
    -------
    Result
        Its `error` holds 95% half-widths, and its `classes` hold a result for each class.

    Raises
    ------
    UnstableQueueError
        If there is no steady state, or if the backlog of a class is seen to grow for ever.

    Warns
    -----
    AccuracyWarning
        If the queue had not settled when the warm-up ended, if heavy tails, rare events or a rare class spoil the
        intervals, or if retries have several stable equilibria.
    """
    SIMULATION_SCOPE.require(queue, "the simulation")
    require_stable(queue)
    of_retries = storm_notes(queue) + unused_retry_notes(queue)
    result = run_simulation(queue, customers, seed, warmup, progress)
    result = replace(result, notes=(*of_retries, *result.notes))
    warn_of(result.notes)
    return result
