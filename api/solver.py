"""The steady state of a queue, with what must be said of it."""

from dataclasses import replace

from impatient.discretize.lattice.refinement import MAX_NODES
from impatient.method_choice import best_answer
from impatient.methods import Method
from impatient.model import Queue, Result
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.quantities import positive, whole
from impatient.model.result import SIMULATED, accuracy_of, worst_error
from impatient.model.retries import unused_retry_notes
from impatient.model.steady_state import lasting_load, require_stable, uniqueness_notes
from impatient.retry_storms import storm_notes
from impatient.time_limit import supervised

# Fewer nodes leave no room to extrapolate, and more need over 8 GB.
_NODE_RANGE = (1024, 2**24 + 1)
# The notes that are also warnings. The others are already allowed for in the errors.
_WARNED = (
    NoteKind.NOT_UNIQUE,
    NoteKind.STARVED,
    NoteKind.BACKLOG_GROWS,
    NoteKind.SEVERAL_EQUILIBRIA,
    NoteKind.UNUSED_ARGUMENT,
    NoteKind.SIMULATION_IN_DOUBT,
    NoteKind.BUSY_PERIOD_UNRESOLVED,
    NoteKind.TOLERANCE_MISSED,
)


def _with_tail_errors(result: Result) -> Result:
    """Allow for the tails of laws that had to be measured. The waits magnify an error of the load."""
    queue = result.queue
    relative = queue.arrival.tail_error() + queue.service.tail_error()
    if not relative or lasting_load(queue) >= 1:
        return result
    relative /= 1 - lasting_load(queue)
    errors = {name: error and error + relative * getattr(result, name) for name, error in result.error.items()}
    return replace(result, error=errors)


def _tolerance_notes(result: Result, tol: float, used: Method, was_chosen: bool, was_cut: bool) -> list[Note]:
    worst, met = accuracy_of(result)
    if not met > tol:
        return []
    reason = used.why_short.format(**result.details)
    if result.method == SIMULATED and not was_chosen:
        reason = f"no exact method reaches this queue, and {reason}"
    if was_cut:
        reason = "time_limit was reached" + (f", and {reason}" if result.method == SIMULATED else "")
    text = f"tol={tol:g} was not met ({worst} is within {worst_error(result):.1e}): {reason}"
    return [Note(NoteKind.TOLERANCE_MISSED, text)]


def solve(
    queue: Queue,
    tol: float = 1e-6,
    method: str = "auto",
    *,
    max_nodes: int = MAX_NODES,
    warn: bool = True,
    time_limit: float | str | None = None,
    progress: bool | None = None,
) -> Result:
    """Return the steady state of a queue, with an estimate of each measure's error.

    Parameters
    ----------
    queue : Queue
    tol : float
        The error allowed in each scalar measure is ``tol * max(1, |value|)``, with times counted
        in mean service times.
    method : str
        ``auto`` takes the first that reaches the queue among ``chain``, ``rotation``, ``excursions``, ``quadrature``,
        ``lattice``, ``embedded``, ``expansion``, ``classes``, ``lifo``, ``matrix``, ``retries`` and ``simulation``.
        If an expansion misses `tol`, the later ones are tried too, and the most accurate is kept.
        A result's own `method` will do too.
    max_nodes : int
        No larger lattice is allocated; at least 1,024. The default needs under 1 GB.
    warn : bool
        If False, shortfalls are only in the result's `notes`.
    time_limit : float or str, optional
        In seconds, or with a unit. No further refinement is begun that would pass it, and the best result so far is
        returned with its larger error. The few runs that an error estimate needs are made in any case.
    progress : bool, optional
        Whether to show progress; by default on a terminal, once the solve has taken about two seconds.

    Raises
    ------
    InputError
        If an argument is bad, or the chosen method does not reach the queue.
    UnstableQueueError
        If there is no steady state, as when rho G(inf) >= 1 with no room.

    Warns
    -----
    AccuracyWarning
        If `tol` was not met, if the steady state is not unique, or if retries have several stable equilibria.
        The result's `notes` repeat it.

    Examples
    --------
    >>> queue = Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")
    >>> round(solve(queue).loss_probability, 6)
    0.234693
    """
    require_stable(queue)
    tol = positive("tol", tol)
    max_nodes = whole("max_nodes", max_nodes, *_NODE_RANGE)
    with supervised(time_limit, progress) as deadline:
        of_retries = storm_notes(queue) + unused_retry_notes(queue)
        used, result = best_answer(queue, method, tol, max_nodes)
    result = _with_tail_errors(result)
    notes = [*of_retries, *result.notes]
    if not of_kind(notes, NoteKind.NOT_UNIQUE):
        notes += uniqueness_notes(queue)
    notes += _tolerance_notes(result, tol, used, was_chosen=method != "auto", was_cut=deadline.has_cut_work)
    if warn:
        warn_of(of_kind(notes, *_WARNED))
    return replace(result, notes=tuple(notes))
