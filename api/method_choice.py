"""The choice of a method for a queue."""

from dataclasses import replace
from typing import NamedTuple

from impatient.methods import METHODS, Method, method_named
from impatient.model import InputError, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import met_tolerance
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.supervision import has_time_for
from impatient.model.result import accuracy_of
from impatient.reductions import simplest, solve_reduced

# The error estimates are trusted only once they are small, so no method is run more loosely than this.
_LOOSEST_TOL = 1e-2


def _as_given(method: Method, queue: Queue) -> Queue:
    """Return the queue that a method would be given."""
    return simplest(queue) if method.takes_reductions else queue


def _run(method: Method, queue: Queue, tol: float, max_nodes: int) -> Result:
    def run(given: Queue, tol: float) -> Result:
        return method.run(given, tol, max_nodes)

    return solve_reduced(queue, tol, run) if method.takes_reductions else run(queue, tol)


def _candidates(queue: Queue, method: str) -> list[str]:
    """Return the names of the methods to try, in order. The accurate come first, and among them the cheap."""
    if method == "auto":
        names = [name for name, each in METHODS.items() if each.applies(_as_given(each, queue))]
        return sorted(names, key=lambda name: (METHODS[name].tightest_tol, METHODS[name].is_costly(queue)))
    name = method_named(method)
    chosen = METHODS[name]
    if not chosen.applies(_as_given(chosen, queue)):
        objection = chosen.scope.objection(_as_given(chosen, queue))
        cause = f", and {objection}" if objection and objection.startswith("does not") else ""
        raise InputError(f"method={name!r} is for {chosen.description}{cause}; use method='auto' for this queue")
    return [name]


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
        each = METHODS[name]
        if any(answer.met < each.tightest_tol for answer in answers) or (answers and not has_time_for(0)):
            break
        try:
            answers.append(MethodResult(each, _run(each, queue, tol, max_nodes)))
        except OutOfReachError as error:
            refusals.append(Note(NoteKind.METHOD_REFUSED, f"the {name} method turned the queue away: {error}"))
            failure = error
            continue
        has_reserve = any(METHODS[later].is_costly(queue) for later in names[position:])
        if accuracy_of(answers[-1].result).tol <= tol or not (each.has_fallback or has_reserve):
            break
    if not answers:
        raise failure
    best = min(answers, key=lambda answer: answer.met)
    return best._replace(result=replace(best.result, notes=(*best.result.notes, *refusals)))
