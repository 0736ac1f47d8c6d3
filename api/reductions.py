"""Queues whose answer follows from that of a simpler queue, which any method but the simulation may solve."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from impatient.model import Deterministic, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import MEASURES
from impatient.model.numerics.supervision import has_time_for
from impatient.model.queue import class_laws, has_priorities, may_give_up, pooled_classes
from impatient.model.result import accuracy_of, make_result
from impatient.model.rules import UNAWARE, WAIT
from impatient.model.scope import BURSTS, MANY_SERVERS, WITH_ROOM, Scope
from impatient.model.waits import NO_WAIT, WaitLaws

# Maps a queue and a tolerance to the result.
Solver = Callable[[Queue, float], Result]

# A rare loss magnifies the error of the waits. They are then solved again, this much closer than
# seems needed, unless that would take more than the second factor.
_CLOSER = 4
_MAX_SHORTFALL = 300


class Reduction(NamedTuple):
    """The queues that reduce, the simpler queue, and their result, given a way to solve that queue to any tolerance."""

    scope: Scope
    suits: Callable[[Queue], bool]
    simpler: Callable[[Queue], Queue]
    solve: Callable[[Queue, float, Callable[[float], Result]], Result]

    def applies(self, queue: Queue) -> bool:
        """Return whether a queue reduces."""
        return self.scope.covers(queue) and self.suits(queue)


def _from_offered_wait(derive: Callable[[Result], Result], tol: float, solve: Callable[[float], Result]) -> Result:
    """Return a result that follows from a simpler queue's offered wait, which may be solved again for it."""
    result = derive(solve(tol))
    shortfall = accuracy_of(result).tol / tol
    waits_met_tol = result.error["mean_offered_wait"] <= tol * max(result.mean_offered_wait, result.queue.service.mean)
    if not (waits_met_tol and 1 < shortfall < _MAX_SHORTFALL and has_time_for(0)):
        return result
    with suppress(OutOfReachError):
        closer = derive(solve(tol / shortfall / _CLOSER))
        return min(closer, result, key=lambda each: accuracy_of(each).tol)
    return result


def _with_wasted_work(queue: Queue, tol: float, solve_patient: Callable[[float], Result]) -> Result:
    from impatient.discretize.wasted.wasted_result import with_wasted_work

    return _from_offered_wait(partial(with_wasted_work, queue), tol, solve_patient)


def _shares_a_service(queue: Queue) -> bool:
    services = {class_laws(queue, name)["service"] for name in queue.classes or ()}
    return len(services) == 1 and not has_priorities(queue)


def _with_shared_service(queue: Queue, tol: float, solve_pooled: Callable[[float], Result]) -> Result:
    from impatient.discretize.classes.shared_service import with_shared_service

    return _from_offered_wait(partial(with_shared_service, queue), tol, solve_pooled)


def _loss_system_laws(impatient: Result) -> WaitLaws:
    return impatient._laws._replace(offered=NO_WAIT)


def _as_blocked(queue: Queue, tol: float, solve_impatient: Callable[[float], Result]) -> Result:
    """With no place to wait, the blocked are those who would give up at once."""

    def blocked(figures: Mapping[str, Any], attempts: float) -> dict[str, Any]:
        loss = figures["loss_probability"]
        of_attempts = {"blocking_probability": loss, "attempts_per_customer": attempts, "p_never_served": loss}
        return {name: figures[name] for name in MEASURES} | {"mean_offered_wait": 0.0} | of_attempts

    result = solve_impatient(tol)
    values = blocked(vars(result), attempts=1.0)
    errors = blocked(result.error, attempts=0.0)
    laws = partial(_loss_system_laws, result)
    return make_result(queue, values, errors, result.method, laws, result.notes, **result.details)


WASTED_WORK = Reduction(
    Scope((*WITH_ROOM, BURSTS), (UNAWARE,)),
    may_give_up,
    lambda queue: queue.replace(patience=None, rule=WAIT.name),
    _with_wasted_work,
)
LOSS_SYSTEM = Reduction(
    Scope((*WITH_ROOM, BURSTS), (WAIT,)),
    lambda queue: queue.room == 0 and queue.stays(0) == 1,
    lambda queue: queue.replace(patience=Deterministic(0), rule=WAIT.name, ties="stay", room=None),
    _as_blocked,
)
SHARED_SERVICE = Reduction(
    Scope((*MANY_SERVERS, BURSTS, "classes"), (WAIT,)), _shares_a_service, pooled_classes, _with_shared_service
)


def _reduction(queue: Queue) -> Reduction | None:
    return next((each for each in (WASTED_WORK, LOSS_SYSTEM, SHARED_SERVICE) if each.applies(queue)), None)


def simplest(queue: Queue) -> Queue:
    """Return the queue that a method is given."""
    reduction = _reduction(queue)
    return queue if reduction is None else simplest(reduction.simpler(queue))


def solve_reduced(queue: Queue, tol: float, solver: Solver) -> Result:
    """Return the result of a queue, by a solver that is given only the `simplest`."""
    reduction = _reduction(queue)
    if reduction is None:
        return solver(queue, tol)
    return reduction.solve(queue, tol, partial(solve_reduced, reduction.simpler(queue), solver=solver))
