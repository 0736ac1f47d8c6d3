"""Queues whose answer follows from that of a simpler queue, which any method but the simulation may solve."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from impatient.model import Deterministic, Queue, Result
from impatient.model.measures import MEASURES
from impatient.model.queue import may_give_up
from impatient.model.result import accuracy_of, make_result
from impatient.model.rules import UNAWARE, WAIT
from impatient.model.scope import WITH_ROOM, Scope
from impatient.model.waits import NO_WAIT, WaitLaws

# A rare loss magnifies the simpler queue's error. That is then solved again, this much closer than seems needed,
# unless it would take more than the second factor.
_CLOSER = 4
_MAX_SHORTFALL = 300
_TIGHTEST_TOL = 1e-11

# Maps a tolerance to the result of the simpler queue.
Solver = Callable[[float], Result]


class Reduction(NamedTuple):
    """The queues that reduce, the simpler queue, and the way to the result from a solver of that and a tolerance."""

    scope: Scope
    suits: Callable[[Queue], bool]
    simpler: Callable[[Queue], Queue]
    solve: Callable[[Queue, Solver, float], Result]

    def applies(self, queue: Queue) -> bool:
        """Return whether a queue reduces."""
        return self.scope.covers(queue) and self.suits(queue)


def _solve_unaware(queue: Queue, solve: Solver, tol: float) -> Result:
    from impatient.discretize.wasted.estimates import with_wasted_work

    patient = solve(tol)
    result = with_wasted_work(queue, patient)
    shortfall = accuracy_of(result).tol / tol
    reached = accuracy_of(patient).tol
    if not 1 < shortfall < _MAX_SHORTFALL or reached > tol or tol <= _TIGHTEST_TOL:
        return result
    closer = with_wasted_work(queue, solve(max(tol / shortfall / _CLOSER, _TIGHTEST_TOL)))
    return min(closer, result, key=lambda each: accuracy_of(each).tol)


def _loss_system_laws(impatient: Result) -> WaitLaws:
    return impatient._laws._replace(offered=NO_WAIT)


def _solve_loss_system(queue: Queue, solve: Solver, tol: float) -> Result:
    """With no place to wait, the blocked are those who would give up at once."""
    result = solve(tol)
    figures = [{name: source[name] for name in MEASURES} for source in (vars(result), result.error)]
    for found, attempts in zip(figures, (1.0, 0.0)):
        loss = found["loss_probability"]
        found.update(
            mean_offered_wait=0.0, blocking_probability=loss, attempts_per_customer=attempts, p_never_served=loss
        )
    laws = partial(_loss_system_laws, result)
    return make_result(queue, figures[0], figures[1], result.method, laws, result.notes, **result.details)


WASTED_WORK = Reduction(
    Scope(WITH_ROOM, (UNAWARE,)),
    may_give_up,
    lambda queue: queue.replace(patience=None, rule=WAIT.name),
    _solve_unaware,
)
LOSS_SYSTEM = Reduction(
    Scope(WITH_ROOM, (WAIT,)),
    lambda queue: queue.room == 0 and queue.stays(0) == 1,
    lambda queue: queue.replace(patience=Deterministic(0), rule=WAIT.name, ties="stay", room=None),
    _solve_loss_system,
)


def _reduction(queue: Queue) -> Reduction | None:
    return next((each for each in (WASTED_WORK, LOSS_SYSTEM) if each.applies(queue)), None)


def simplest(queue: Queue) -> Queue:
    """Return the queue that a method is given."""
    reduction = _reduction(queue)
    return queue if reduction is None else simplest(reduction.simpler(queue))


def solve_reduced(run: Callable[[Queue, float], Result], queue: Queue, tol: float) -> Result:
    """Return the result of a queue, by a method that solves the `simplest`."""
    reduction = _reduction(queue)
    if reduction is None:
        return run(queue, tol)
    return reduction.solve(queue, partial(solve_reduced, run, reduction.simpler(queue)), tol)
