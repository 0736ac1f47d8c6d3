"""The choice of a method for a queue."""

from dataclasses import replace
from typing import NamedTuple

from impatient.discretize.lattice.refinement import MAX_NODES
from impatient.methods import METHOD_CHOICES, METHODS, Method
from impatient.model import InputError, Queue, Result
from impatient.model.errors import OutOfReachError, require_choice
from impatient.model.measures import met_tolerance
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.quantities import positive, whole
from impatient.model.result import SIMULATED, accuracy_of
from impatient.model.steady_state import require_stable, uniqueness_notes

# The error estimates are trusted only once they are small, so no method is run more loosely than this.
_LOOSEST_TOL = 1e-2
# A simulation seldom meets a tighter tolerance, so it is not run to better a result that does.
_SIMULATED_TOL = 5e-3
# Fewer nodes leave no room to extrapolate, and more need over 8 GB.
_NODE_RANGE = (1024, 2**24 + 1)
# The notes that are also warnings. The others are already allowed for in the errors.
_WARNED = (
    NoteKind.NOT_UNIQUE,
    NoteKind.SIMULATION_IN_DOUBT,
    NoteKind.BUSY_PERIOD_UNRESOLVED,
    NoteKind.TOLERANCE_MISSED,
)


def _candidates(queue: Queue, method: str) -> list[str]:
    """Return the names of the methods to try: the cheap ones, the dear ones, and the simulation."""
    require_choice("method", method, METHOD_CHOICES)
    if method == "auto":
        names = [name for name, entry in METHODS.items() if entry.applies(queue)]
        return sorted(names, key=lambda name: (name == SIMULATED, METHODS[name].is_dear(queue)))
    if not METHODS[method].applies(queue):
        raise InputError(f"method={method!r} is for {METHODS[method].description}; use method='auto' for this queue")
    return [method]


def first_method(queue: Queue) -> str | None:
    """Return the name of the method that ``auto`` tries first."""
    return next(iter(_candidates(queue, "auto")), None)


class _Answer(NamedTuple):
    method: Method
    result: Result

    @property
    def met(self) -> float:
        return met_tolerance(self.result.error, vars(self.result), self.result.queue)


def _best_answer(queue: Queue, method: str, tol: float, max_nodes: int) -> _Answer:
    """Try the methods until one is final, and return the most accurate, with a note for each that refused."""
    refusals = []
    answers: list[_Answer] = []
    failure = InputError(f"no method supports this queue: {queue}")
    names = _candidates(queue, method)
    for position, name in enumerate(names, 1):
        if name == SIMULATED and any(answer.met < _SIMULATED_TOL for answer in answers):
            break
        try:
            answers.append(_Answer(METHODS[name], METHODS[name].run(queue, tol, max_nodes)))
        except OutOfReachError as error:
            refusals.append(Note(NoteKind.METHOD_REFUSED, f"the {name} method turned the queue away: {error}"))
            failure = error
            continue
        has_reserve = any(METHODS[later].is_dear(queue) for later in names[position:])
        if accuracy_of(answers[-1].result).tol <= tol or not (METHODS[name].may_be_bettered or has_reserve):
            break
    if not answers:
        raise failure
    best = min(answers, key=lambda answer: answer.met)
    return best._replace(result=replace(best.result, notes=(*best.result.notes, *refusals)))


def _with_tail_errors(result: Result) -> Result:
    """Allow for the tails of laws that had to be measured. The waits magnify an error of the load."""
    queue = result.queue
    relative = queue.arrival.tail_error() + queue.service.tail_error()
    if not relative:
        return result
    relative /= 1 - queue.patient_load
    errors = {name: error and error + relative * getattr(result, name) for name, error in result.error.items()}
    return replace(result, error=errors)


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
    method : {"auto", "chain", "rotation", "excursions", "quadrature", "lattice", "expansion", "matrix", "simulation"}
        ``auto`` takes the first of the others that reaches the queue. If that is the expansion and it misses `tol`,
        the later ones are tried too, and the most accurate is kept.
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
    used, result = _best_answer(queue, method, min(tol, _LOOSEST_TOL), max_nodes)
    result = _with_tail_errors(result)
    notes = list(result.notes)
    if not of_kind(notes, NoteKind.NOT_UNIQUE):
        notes += uniqueness_notes(queue)
    notes += _tolerance_notes(result, tol, used, was_chosen=method != "auto")
    if warn:
        warn_of(of_kind(notes, *_WARNED))
    return replace(result, notes=tuple(notes))
