"""Whether the method in use can tell if a target is met.

A simulation that sees no loss does not show that the loss is below 1e-9. A search that believed it would stop wherever
the sample first held none, which may be any distance from the answer.
"""

from collections.abc import Mapping
from typing import Any

from impatient.model import InputError, Queue, Result
from impatient.model.numerics.floats import ROUNDING, UNDERFLOW
from impatient.model.queue import may_give_up
from impatient.model.result import SIMULATED
from impatient.planning.targets import Margin, Targets

# A measure whose error passes this share of the target has no digit at the target's size.
_UNRESOLVED_SHARE = 0.5
# It is still on a known side of the target if it is this many errors away.
_DECISIVE = 2


def _may_wait(queue: Queue) -> bool:
    """Return whether an arrival can find every server busy."""
    return queue.service.support[1] > queue.servers * queue.arrival.support[0] * (1 + ROUNDING)


def _is_certain(name: str, queue: Queue) -> bool:
    """Return whether a measure needs no method, because what it counts cannot happen."""
    if name == "mean_wait":
        return not _may_wait(queue) or queue.room == 0 or queue.patience_law.support[1] == 0
    if name == "blocking_probability":
        return not _may_wait(queue)
    return name == "loss_probability" and queue.room is None and not may_give_up(queue)


def _least_error(name: str, result: Result) -> float:
    """Return the least value that is told from 0."""
    if name == "mean_wait" and result.method == SIMULATED:
        # As many may wait unseen as the error of their share, each for about the time between completions.
        return result.error["p_no_wait"] * result.queue.service.mean / result.queue.servers
    return UNDERFLOW


def _size_of(name: str, bound: float) -> float:
    return 1 - bound if name == "service_level" else bound


def require_digit(name: str, bound: float, margin: Margin, method: str | None) -> None:
    """Refuse a bound on a measure if the measure's error hides both the bound and the side on which it lies."""
    if margin.error > _UNRESOLVED_SHARE * _size_of(name, bound) and abs(margin.value) < _DECISIVE * margin.error:
        advice = "" if method == SIMULATED else ", or try a smaller tol"
        raise InputError(
            f"the target of {bound:.15g} for {name} cannot be resolved: the method for this queue ({method}) "
            f"gives that measure only to within {margin.error:.1e}; choose a looser target{advice}"
        )


def require_digits(targets: Targets, values: Mapping[str, Any], errors: Mapping[str, Any], method: str | None) -> None:
    """Do that for every target, given the measures of one interval. A bound of 0 is left to `require_possible`."""
    for (name, bound), margin in zip(targets.bounds.items(), targets.margins_of(values, errors)):
        if _size_of(name, bound):
            require_digit(name, bound, margin, method)


def require_resolved(name: str, bound: float, margin: Margin, result: Result) -> None:
    """Do that for a steady state, where some measures are known without any method."""
    # A bound of 0 is accepted only where it can be reached, and then the other methods give exactly that.
    is_sampled = result.method == SIMULATED and _may_wait(result.queue)
    if not _is_certain(name, result.queue) and (_size_of(name, bound) or is_sampled):
        require_digit(name, bound, margin._replace(error=max(margin.error, _least_error(name, result))), result.method)


def require_resolved_targets(targets: Targets, enough: Result, one_fewer: Result | None) -> None:
    """Refuse an answer that rests on a target which its method cannot resolve."""
    for (name, bound), margin in zip(targets.bounds.items(), targets.margins(enough)):
        require_resolved(name, bound, margin, enough)
    if one_fewer is None:
        return
    # One target that is surely missed is enough to rule out one fewer.
    missed = [each for each in zip(targets.bounds.items(), targets.margins(one_fewer)) if each[1].value < 0]
    if not any(-margin.value > _DECISIVE * margin.error for _, margin in missed):
        for (name, bound), margin in missed:
            require_resolved(name, bound, margin, one_fewer)
