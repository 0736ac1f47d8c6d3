"""Queues whose answer follows from that of a simpler queue, which any method but the simulation may solve."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from impatient.model import Deterministic, Queue, Result
from impatient.model.measures import MEASURES
from impatient.model.queue import may_give_up
from impatient.model.result import make_result
from impatient.model.rules import UNAWARE, WAIT
from impatient.model.scope import WITH_ROOM, Scope
from impatient.model.waits import NO_WAIT, WaitLaws


class Reduction(NamedTuple):
    """The queues that reduce, the simpler queue, and the way from its result to theirs."""

    scope: Scope
    suits: Callable[[Queue], bool]
    simpler: Callable[[Queue], Queue]
    restore: Callable[[Queue, Result], Result]

    def applies(self, queue: Queue) -> bool:
        """Return whether a queue reduces."""
        return self.scope.covers(queue) and self.suits(queue)


def _with_wasted_work(queue: Queue, patient: Result) -> Result:
    from impatient.discretize.wasted.wasted_result import with_wasted_work

    return with_wasted_work(queue, patient)


def _loss_system_laws(impatient: Result) -> WaitLaws:
    return impatient._laws._replace(offered=NO_WAIT)


def _as_blocked(queue: Queue, result: Result) -> Result:
    """With no place to wait, the blocked are those who would give up at once."""

    def blocked(figures: Mapping[str, Any], attempts: float) -> dict[str, Any]:
        loss = figures["loss_probability"]
        of_attempts = {"blocking_probability": loss, "attempts_per_customer": attempts, "p_never_served": loss}
        return {name: figures[name] for name in MEASURES} | {"mean_offered_wait": 0.0} | of_attempts

    values = blocked(vars(result), attempts=1.0)
    errors = blocked(result.error, attempts=0.0)
    laws = partial(_loss_system_laws, result)
    return make_result(queue, values, errors, result.method, laws, result.notes, **result.details)


WASTED_WORK = Reduction(
    Scope(WITH_ROOM, (UNAWARE,)),
    may_give_up,
    lambda queue: queue.replace(patience=None, rule=WAIT.name),
    _with_wasted_work,
)
LOSS_SYSTEM = Reduction(
    Scope(WITH_ROOM, (WAIT,)),
    lambda queue: queue.room == 0 and queue.stays(0) == 1,
    lambda queue: queue.replace(patience=Deterministic(0), rule=WAIT.name, ties="stay", room=None),
    _as_blocked,
)


def _reduction(queue: Queue) -> Reduction | None:
    return next((each for each in (WASTED_WORK, LOSS_SYSTEM) if each.applies(queue)), None)


def simplest(queue: Queue) -> Queue:
    """Return the queue that a method is given."""
    reduction = _reduction(queue)
    return queue if reduction is None else simplest(reduction.simpler(queue))


def restored(queue: Queue, of_simplest: Result) -> Result:
    """Return the result of a queue, from that of the `simplest`."""
    reduction = _reduction(queue)
    if reduction is None:
        return of_simplest
    return reduction.restore(queue, restored(reduction.simpler(queue), of_simplest))
