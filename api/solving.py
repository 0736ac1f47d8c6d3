"""The choice of a method for a queue."""

from collections.abc import Iterator
from dataclasses import replace

from impatient.discretize.lattice.refinement import MAX_NODES
from impatient.methods import METHOD_CHOICES, METHODS, Method
from impatient.model import InputError, Queue, Result
from impatient.model.errors import OutOfReachError, require_choice
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.quantities import positive, whole
from impatient.model.result import SIMULATED, accuracy_of
from impatient.model.steady_state import require_stable, uniqueness_notes

# The error estimates are trusted only once they are small, so no method is run more loosely than this.
_LOOSEST_TOL = 1e-2
# Fewer nodes leave no room to extrapolate, and more need over 8 GB.
_NODE_RANGE = (1024, 2**24 + 1)
# The notes that are also warnings. The others are already allowed for in the errors.
_WARNED = (
    NoteKind.NOT_UNIQUE,
    NoteKind.SIMULATION_IN_DOUBT,
    NoteKind.BUSY_PERIOD_UNRESOLVED,
    NoteKind.TOLERANCE_MISSED,
)


def _candidates(queue: Queue, method: str) -> Iterator[str]:
    """Yield the names of the methods to try."""
    require_choice("method", method, METHOD_CHOICES)
    if method == "auto":
        yield from (name for name, entry in METHODS.items() if entry.applies(queue))
    elif METHODS[method].applies(queue):
        yield method
    else:
        raise InputError(f"method={method!r} is for {METHODS[method].description}; use method='auto' for this queue")


def _first_result(queue: Queue, method: str, tol: float, max_nodes: int) -> tuple[Method, Result]:
    """Return the first method that reaches the queue, and its result with a note for each that did not."""
    refusals = []
    failure = InputError(f"no method supports this queue: {queue}")
    for name in _candidates(queue, method):
        try:
            result = METHODS[name].run(queue, tol, max_nodes)
        except OutOfReachError as error:
            refusals.append(Note(NoteKind.METHOD_REFUSED, f"the {name} method turned the queue away: {error}"))
            failure = error
        else:
            return METHODS[name], replace(result, notes=(*result.notes, *refusals))
    raise failure


def _tolerance_notes(result: Result, tol: float, used: Method, was_chosen: bool) -> list[Note]:
    worst, met = accuracy_of(result)
    if not met > tol:
        return []
    reason = used.why_short.format(**result.details)
    if result.method == SIMULATED and not was_chosen:
        reason = f"no exact method reaches this queue, and {reason}"
    text = f"tol={tol:g} was not met ({worst} is within {result.error[worst]:.1e}): {reason}"
    return [Note(NoteKind.TOLERANCE_MISSED, text)]


def solve(
    queue: Queue, tol: float = 1e-6, method: str = "auto", *, max_nodes: int = MAX_NODES, warn: bool = True
) -> Result:
    """Return the steady state of a queue, with an estimate of each measure's error.

    Parameters
    ----------
    queue : Queue
    tol : float
        The error allowed in each scalar measure is ``tol * max(1, |value|)``, with times counted
        in mean service times.
    method : {"auto", "chain", "rotation", "excursions", "quadrature", "lattice", "matrix", "simulation"}
        ``auto`` takes the first of the others that reaches the queue.
    max_nodes : int
        No larger lattice is allocated; at least 1,024. The default needs under 1 GB.
    warn : bool
        If False, shortfalls are only in the result's `notes`.

    Raises
    ------
    InputError
        If an argument is bad, or the chosen method does not reach the queue.
    UnstableQueueError
        If rho G(inf) >= 1.

    Warns
    -----
    AccuracyWarning
        If `tol` was not met, or if the steady state is not unique. The result's `notes` repeat it.

    Examples
    --------
    >>> queue = Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")
    >>> round(solve(queue).loss_probability, 6)
    0.234693
    """
    require_stable(queue)
    tol = positive("tol", tol)
    max_nodes = whole("max_nodes", max_nodes, *_NODE_RANGE)
    used, result = _first_result(queue, method, min(tol, _LOOSEST_TOL), max_nodes)
    notes = list(result.notes)
    if not of_kind(notes, NoteKind.NOT_UNIQUE):
        notes += uniqueness_notes(queue)
    notes += _tolerance_notes(result, tol, used, was_chosen=method != "auto")
    if warn:
        warn_of(of_kind(notes, *_WARNED))
    return replace(result, notes=tuple(notes))
