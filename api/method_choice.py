"""The choice of a method for a queue."""

from dataclasses import replace
from typing import NamedTuple

from impatient.methods import METHOD_CHOICES, METHODS, Method
from impatient.model import InputError, Queue, Result
from impatient.model.errors import OutOfReachError, require_choice
from impatient.model.measures import met_tolerance
from impatient.model.notes import Note, NoteKind
from impatient.model.result import SIMULATED, accuracy_of
from impatient.reductions import restored, simplest

# The error estimates are trusted only once they are small, so no method is run more loosely than this.
_LOOSEST_TOL = 1e-2
# A simulation seldom meets a tighter tolerance, so it is not run to better a result that does.
_SIMULATED_TOL = 5e-3


def _applicable(queue: Queue) -> list[str]:
    reduced = simplest(queue)
    return [name for name, method in METHODS.items() if method.applies(queue if name == SIMULATED else reduced)]


def _run(name: str, queue: Queue, tol: float, max_nodes: int) -> Result:
    run = METHODS[name].run
    return run(queue, tol, max_nodes) if name == SIMULATED else restored(queue, run(simplest(queue), tol, max_nodes))


def _candidates(queue: Queue, method: str) -> list[str]:
    """Return the names of the methods to try: the cheap ones, the costly ones, and the simulation."""
    require_choice("method", method, METHOD_CHOICES)
    if method == "auto":
        return sorted(_applicable(queue), key=lambda name: (name == SIMULATED, METHODS[name].is_costly(queue)))
    if not METHODS[method].applies(queue if method == SIMULATED else simplest(queue)):
        objection = METHODS[method].scope.objection(simplest(queue))
        cause = f", and {objection}" if objection and objection.startswith("does not") else ""
        raise InputError(
            f"method={method!r} is for {METHODS[method].description}{cause}; use method='auto' for this queue"
        )
    return [method]


def first_method(queue: Queue) -> str | None:
    """Return the name of the method that ``auto`` tries first."""
    return next(iter(_candidates(queue, "auto")), None)


class MethodResult(NamedTuple):
    """A result, and the method that gave it."""

    method: Method
    result: Result

    @property
    def met(self) -> float:
        """The least tolerance that it meets."""
        return met_tolerance(self.result.error, vars(self.result), self.result.queue)


def best_answer(queue: Queue, method: str, tol: float, max_nodes: int) -> MethodResult:
    """Try the methods until one is final, and return the most accurate, with a note for each that refused."""
    tol = min(tol, _LOOSEST_TOL)
    refusals = []
    answers: list[MethodResult] = []
    failure = InputError(f"no method supports this queue: {queue}")
    names = _candidates(queue, method)
    for position, name in enumerate(names, 1):
        if name == SIMULATED and any(answer.met < _SIMULATED_TOL for answer in answers):
            break
        try:
            answers.append(MethodResult(METHODS[name], _run(name, queue, tol, max_nodes)))
        except OutOfReachError as error:
            refusals.append(Note(NoteKind.METHOD_REFUSED, f"the {name} method turned the queue away: {error}"))
            failure = error
            continue
        has_reserve = any(METHODS[later].is_costly(queue) for later in names[position:])
        if accuracy_of(answers[-1].result).tol <= tol or not (METHODS[name].has_fallback or has_reserve):
            break
    if not answers:
        raise failure
    best = min(answers, key=lambda answer: answer.met)
    return best._replace(result=replace(best.result, notes=(*best.result.notes, *refusals)))
