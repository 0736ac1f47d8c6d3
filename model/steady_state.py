"""Whether a queue has a steady state, and whether it has only one.

The workload stays finite if rho G(inf) < 1 (Baccelli et al., Lemmas 2 and 3). The one exception is D/D/c at
load 1, whose workload neither grows nor falls. With retries, G(inf) counts for every attempt that a customer makes
when all the others are lost. Work that is done in vain counts in full, and a finite room sheds any load. If everybody
returns until served, those who will return stay finite only if the servers can keep up with the first attempts.
"""

import math
from collections.abc import Sequence

from impatient.model.errors import UnstableQueueError
from impatient.model.notes import Note, NoteKind
from impatient.model.quantities import TIE
from impatient.model.queue import Queue, class_queues, has_retries, may_take_newest, may_waste_work, rule_of
from impatient.model.retries import mean_attempts, retries_endlessly
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, Scope

STABILITY_SCOPE = Scope((*WITH_POLICIES, BURSTS, "classes"), ANY_RULE)

# A load that is 1 on paper may come out a few roundings below.
_LOAD_ROUNDING = 1e-14


def is_critical_deterministic(queue: Queue) -> bool:
    """Return whether gaps and services are constants that give a load of exactly 1."""
    return queue.arrival.is_constant and queue.service.is_constant and abs(queue.load - 1) <= TIE


def keeps_its_start(queue: Queue) -> bool:
    """Return whether every small workload is stationary, the exception in Daley's Theorem 1."""
    needed = rule_of(queue).service_covered(queue.service.mean)
    nobody_is_shed = rule_of(queue).works_in_vain or queue.patience_law.support[0] > needed * (1 + TIE)
    return is_critical_deterministic(queue) and nobody_is_shed and queue.room != 0


def uniqueness_notes(queue: Queue) -> list[Note]:
    """Return a note if the steady state depends on the starting workload, and otherwise nothing."""
    if not keeps_its_start(queue):
        return []
    text = (
        "the queue has no unique steady state: services and gaps are the same constant, so it keeps the "
        "workload that it starts with (Daley, Theorem 1); these figures are for a start from empty"
    )
    return [Note(NoteKind.NOT_UNIQUE, text)]


def lasting_load(queue: Queue) -> float:
    """Return the load per server that is not shed, however long the queue grows.

    Where everybody returns until served and the patience covers the service, the servers' limit depends on the laws.
    This then counts only the customers who cannot fail, and `impatient.equilibria` finds the rest.
    """
    if queue.classes:
        # A service and a patience are independent only within a class.
        return sum(map(lasting_load, class_queues(queue).values()))
    rule = rule_of(queue)
    patient = queue.patience_law.p_infinite
    if retries_endlessly(queue):
        if not queue.stays(rule.service_covered(queue.service.support[0])):
            return math.inf
        if not may_waste_work(queue):
            return queue.load
    if queue.room is not None:
        return 0.0
    stays = 1.0 if rule.works_in_vain else patient
    return queue.load * stays * mean_attempts(queue, patient) if stays else 0.0


def is_stable(queue: Queue) -> bool:
    """Return whether the workload, and the number who will return, stay finite."""
    STABILITY_SCOPE.require(queue, "the condition for stability")
    return lasting_load(queue) < 1 - _LOAD_ROUNDING or (is_critical_deterministic(queue) and not has_retries(queue))


def may_bury_work(queue: Queue) -> bool:
    """Return whether expired work may pile up for ever, while the newest customers still have a steady state."""
    keeps_all_work = rule_of(queue).works_in_vain and queue.room is None
    all_give_up = not queue.patience_law.p_infinite
    return may_take_newest(queue) and keeps_all_work and all_give_up and not is_stable(queue)


def why_unstable(queue: Queue) -> str:
    """Return the cause for a queue that is not stable, and what would help."""
    load = lasting_load(queue)
    if may_bury_work(queue) and not retries_endlessly(queue):
        return (
            "the work of those who have left piles up for ever. But the newest customers are served first, so their "
            "loss and their waits do settle, and 'impatient solve' gives them; a room would bound the backlog"
        )
    if retries_endlessly(queue):
        return (
            "everybody returns until served, and a backlog of them is served more slowly than new ones come; "
            "add servers, or set max_attempts or a retry_probability below 1"
        )
    if has_retries(queue):
        return (
            f"once the wait is long, retries keep up a load of {load:.6g} per server, and the queue never recovers; "
            "set a room, a retry_budget or fewer attempts"
        )
    if rule_of(queue).works_in_vain:
        return f"all work is done, which is a load of {load:.6g} per server; add servers, lower the load or set a room"
    return (
        f"customers who never give up bring a load of rho * G(inf) = {load:.6g} per server (rho = {queue.load:.6g}), "
        "which must be below 1; add servers, lower the load or give more customers a finite patience"
    )


def _starving(names: Sequence[str]) -> str:
    who = f"class {names[0]!r} starves" if len(names) == 1 else f"the classes {', '.join(map(repr, names))} starve"
    return f"{who}: those who never give up need more than the servers have left for their priority"


def starving_error(names: Sequence[str], load: float) -> UnstableQueueError:
    """Return the error for classes whose line grows for ever, given their load on what is left for them."""
    advice = "add servers, raise that priority, or give them a finite patience"
    return UnstableQueueError(f"the queue is unstable: {_starving(names)}; {advice}", load)


def passed_over_error(queue: Queue) -> UnstableQueueError:
    """Return the error for customers who never give up, and whom newer ones pass over for ever."""
    return UnstableQueueError(
        "the queue is unstable: newer customers keep the servers busy, so those who never give up pile up beneath "
        "them; add servers, give everybody a finite patience, or serve in order of arrival",
        queue.load,
    )


def _first_to_starve(queue: Queue) -> list[str]:
    """Return the classes of the first line at which the load that is never shed reaches 1."""
    assert queue.classes is not None
    loads = {name: lasting_load(each) for name, each in class_queues(queue).items()}
    total = 0.0
    for names in queue.classes.lines:
        total += sum(loads[name] for name in names)
        if total >= 1 - _LOAD_ROUNDING:
            break
    return [name for name in names if loads[name]] or names


def unstable_error(queue: Queue, load: float) -> UnstableQueueError:
    """Return the error for a queue with no steady state."""
    text = f"the queue is unstable: {why_unstable(queue)}"
    if queue.classes:
        text += f". In particular, {_starving(_first_to_starve(queue))}"
    if has_retries(queue) or rule_of(queue).works_in_vain:
        text += ". It has no steady state; 'impatient check' lists the equilibria at which it may linger"
    return UnstableQueueError(text, load)


def require_stable(queue: Queue) -> None:
    """Refuse anything but a queue that `is_stable`, or whose customers have a steady state all the same."""
    if not (is_stable(queue) or may_bury_work(queue)):
        raise unstable_error(queue, lasting_load(queue))
