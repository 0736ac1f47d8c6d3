"""Whether a queue has a steady state, and whether it has only one.

The workload stays finite if rho G(inf) < 1 (Baccelli et al., Lemmas 2 and 3). The one exception is D/D/c at
load 1, whose workload neither grows nor falls.
"""

from impatient.model.errors import UnstableQueueError
from impatient.model.notes import Note, NoteKind
from impatient.model.quantities import TIE
from impatient.model.queue import Queue, rule_of
from impatient.model.scope import ANY_RULE, MANY_SERVERS, Scope

STABILITY_SCOPE = Scope(MANY_SERVERS, ANY_RULE)

# A load that is 1 on paper may come out a few roundings below.
_LOAD_ROUNDING = 1e-14


def is_critical_deterministic(queue: Queue) -> bool:
    """Return whether gaps and services are constants that give a load of exactly 1."""
    return queue.arrival.is_constant and queue.service.is_constant and abs(queue.load - 1) <= TIE


def keeps_its_start(queue: Queue) -> bool:
    """Return whether every small workload is stationary, the exception in Daley's Theorem 1."""
    needed = rule_of(queue).service_covered(queue.service.mean)
    return is_critical_deterministic(queue) and queue.patience_law.support[0] > needed * (1 + TIE)


def uniqueness_notes(queue: Queue) -> list[Note]:
    """Return a note if the steady state depends on the starting workload, and otherwise nothing."""
    if not keeps_its_start(queue):
        return []
    text = (
        "the queue has no unique steady state: services and gaps are the same constant, so it keeps the "
        "workload that it starts with (Daley, Theorem 1); these figures are for a start from empty"
    )
    return [Note(NoteKind.NOT_UNIQUE, text)]


def is_stable(queue: Queue) -> bool:
    """Return whether the workload stays finite."""
    STABILITY_SCOPE.require(queue, "the condition for stability")
    return queue.patient_load < 1 - _LOAD_ROUNDING or is_critical_deterministic(queue)


def require_stable(queue: Queue) -> None:
    """Refuse anything but a queue whose workload stays finite."""
    if not is_stable(queue):
        raise UnstableQueueError(
            f"the queue is unstable: customers who never give up bring a load of rho * G(inf) = "
            f"{queue.patient_load:.6g} per server (rho = {queue.load:.6g}), which must be below 1; "
            "add servers, lower the load or give more customers a finite patience",
            queue.patient_load,
        )
