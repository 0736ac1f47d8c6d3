"""The equilibria of retries, with the solvers that they need, and the warning of a storm."""

import math
from functools import partial

from impatient.approximations.simulation.run import run_simulation
from impatient.approximations.stability.equilibria import Equilibria, find_equilibria, troubled_equilibria
from impatient.discretize.lattice.refinement import MAX_NODES
from impatient.method_choice import best_answer, first_method
from impatient.model import Queue, Result, UnstableQueueError
from impatient.model.notes import Note, NoteKind, warn_of
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import positive
from impatient.model.queue import has_retries, may_waste_work, pooled_classes
from impatient.model.result import SIMULATED
from impatient.model.retries import unused_retry_notes, without_retries
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, Scope
from impatient.model.steady_state import unstable_error

_SCOPE = Scope((*WITH_POLICIES, BURSTS), ANY_RULE)
# Dozens of rates are solved, so each gets a short simulation where it needs one: about two digits.
_SIMULATED_CUSTOMERS = 200_000
_ROUGH_CUSTOMERS = 60_000
# This is enough for the shape of the curve, and so to tell whether there are several equilibria.
_ROUGH_TOL = 1e-3
# A loss with more than this many times the error that was asked for is worth a note.
_FAR_SHORT = 100


def _solve(tol: float, queue: Queue, closely: bool) -> Result:
    if first_method(queue) == SIMULATED:
        return run_simulation(queue, _SIMULATED_CUSTOMERS if closely else _ROUGH_CUSTOMERS, seed=0)
    return best_answer(queue, "auto", tol if closely else max(tol, _ROUGH_TOL), MAX_NODES).result


def equilibria(queue: Queue, tol: float = 1e-6) -> Equilibria:
    """Return each attempt rate at which slow retries balance, with its loss and whether it is stable.

    This is an approximation: the retries are taken to be more first attempts, with gaps of the same shape. It reaches
    every queue that `solve` does, and those with no steady state. Several stable equilibria are a retry storm.

    Parameters
    ----------
    queue : Queue
    tol : float
        As for `solve`, for the loss at each attempt rate.

    Warns
    -----
    AccuracyWarning
        If those losses fell far short of `tol`, as when they were simulated.

    Examples
    --------
    >>> retries = {"retry_probability": 1, "retry_delay": "exp(mean=100)", "max_attempts": 3}
    >>> found = equilibria(Queue("exp(rate=0.6)", "exp(mean=1)", "det(10)", rule="unaware", **retries))
    >>> [(round(row["attempt_rate"], 4), row["stable"]) for row in found], round(found.tipping_rate, 4)
    ([(0.6127, True), (0.8993, False), (1.8, True)], 0.6947)
    """
    _SCOPE.require(queue, "equilibria")
    tol = positive("tol", tol)
    with progress_bar(None, "", None):
        found = find_equilibria(queue, partial(_solve, tol))
    doubts = unused_retry_notes(queue)
    if (error := max(row["loss_error"] for row in found)) > _FAR_SHORT * tol:
        how = "simulated" if first_method(without_retries(queue, queue.arrival_rate)) == SIMULATED else "solved"
        text = f"the loss at each attempt rate was {how} only to within {error:.1e}"
        doubts.append(Note(NoteKind.TOLERANCE_MISSED, text))
    found.notes += doubts
    warn_of(doubts)
    return found


def _storm_notes_of_classes(queue: Queue) -> list[Note]:
    """Return the note for the classes pooled, since one of them may starve at the rates that are tried."""
    try:
        return storm_notes(pooled_classes(queue))
    except UnstableQueueError:
        # Pooling is too rough to refuse a queue by. The simulation finds a backlog that grows for ever.
        return [Note(NoteKind.SEVERAL_EQUILIBRIA, "with its classes pooled, retries can collapse this queue for good")]


def storm_notes(queue: Queue) -> list[Note]:
    """Return a note if retries have several stable equilibria, and refuse a queue whose backlog can grow for ever."""
    # Unless work is wasted, more attempts never lower the throughput, and there is one equilibrium.
    if not (has_retries(queue) and may_waste_work(queue)):
        return []
    if queue.classes:
        return _storm_notes_of_classes(queue)
    stable = [row for row in troubled_equilibria(queue, partial(_solve, _ROUGH_TOL)) if row["stable"]]
    if stable and stable[-1]["attempt_rate"] == math.inf:
        throughput = stable[-1]["throughput"]
        raise unstable_error(queue, queue.arrival_rate / throughput if throughput else math.inf)
    if len(stable) <= 1:
        return []
    losses = " and ".join(f"{row['loss_probability']:.2g}" for row in stable)
    text = (
        f"retries can hold the queue in {len(stable)} stable equilibria, which lose about {losses} of the attempts. "
        "It stays long in each, so an average misleads and its error is too small; see 'impatient check'"
    )
    return [Note(NoteKind.SEVERAL_EQUILIBRIA, text)]
