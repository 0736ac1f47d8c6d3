"""The mean waits under priorities of customers who never give up, by the formula of Cobham (1954).

Service is never interrupted. With sigma_p the load per server of priority p and those before it, that priority waits

    W_p = R / ((1 - sigma_(p-1)) (1 - sigma_p)),

where R is the mean time until a server is free. For M/G/1 it is lambda E[S^2] / 2. For M/M/c with one service rate it
is C / (c mu), with C Erlang's probability of waiting. Both cases are exact.
"""

import math

from impatient.approximations.common.requirements import require_poisson
from impatient.approximations.many_servers.stand_ins import erlang_a_stand_in
from impatient.model import InputError, Queue
from impatient.model.errors import brief
from impatient.model.numerics.floats import ROUNDING
from impatient.model.queue import class_queues, may_give_up, pooled_classes
from impatient.model.rules import WAIT
from impatient.model.scope import MANY_SERVERS, Scope
from impatient.model.steady_state import require_stable

COBHAM_SCOPE = Scope((*MANY_SERVERS, "classes"), (WAIT,))
_WHAT = "Cobham's formula"


def _require_one_rate(parts: dict[str, Queue]) -> None:
    first = next(iter(parts.values())).service
    for name, part in parts.items():
        if not part.service.is_exponential or not math.isclose(part.service.mean, first.mean, rel_tol=ROUNDING):
            raise InputError(
                f"with several servers {_WHAT} needs one exponential service for all, "
                f"but class {name!r} has service={brief(part.service)}"
            )


def _time_until_free(queue: Queue) -> float:
    """Return R, the mean time from an arrival until a server is free."""
    if queue.servers == 1:
        return queue.arrival_rate * (queue.service.var + queue.service.mean**2) / 2
    return erlang_a_stand_in(pooled_classes(queue)).mean_wait * (1 - queue.load)


def cobham_waits(queue: Queue) -> dict[str, float]:
    """Return the mean wait of each class, by name, if nobody gives up.

    Parameters
    ----------
    queue : Queue
        With classes, Poisson arrivals and no patience. One server may have any services, and several servers need
        the same exponential service for all classes.

    Raises
    ------
    InputError
        For any other queue.
    UnstableQueueError
        If the load is 1 or more.

    Examples
    --------
    >>> classes = {"gold": dict(share=0.25), "rest": dict(share=0.75, priority=2)}
    >>> waits = cobham_waits(Queue("exp(rate=0.8)", "exp(mean=1)", classes=classes))
    >>> {name: round(wait, 9) for name, wait in waits.items()}
    {'gold': 1.0, 'rest': 5.0}
    """
    COBHAM_SCOPE.require(queue, _WHAT)
    if queue.classes is None:
        raise InputError(f"{_WHAT} needs a queue with classes")
    if may_give_up(queue):
        raise InputError(f"{_WHAT} is for customers who never give up, so no class may have a patience")
    require_poisson(queue, _WHAT)
    parts = class_queues(queue)
    if queue.servers > 1:
        _require_one_rate(parts)
    require_stable(queue)
    until_free = _time_until_free(queue)
    waits: dict[str, float] = {}
    load_before = 0.0
    for line in queue.classes.lines:
        load = load_before + math.fsum(parts[name].load for name in line)
        waits |= dict.fromkeys(line, until_free / ((1 - load_before) * (1 - load)))
        load_before = load
    return {name: waits[name] for name in queue.classes}
