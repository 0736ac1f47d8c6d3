"""Whether the method in use can tell if a target is met.

A simulation that sees no loss does not show that the loss is below 1e-9. A search that believed it would stop wherever
the sample first held none, which may be any distance from the answer.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from impatient.model import InputError, Queue, Result
from impatient.model.day import ServiceLevel
from impatient.model.measures import ALL_MEASURES, AT_LEAST, split_key
from impatient.model.numerics.floats import ROUNDING, UNDERFLOW
from impatient.model.queue import may_give_up, pooled_classes, rule_of
from impatient.model.result import SIMULATED
from impatient.planning.targets import KINDS_OF_THE_ADMITTED, Margin, Targets

# A measure whose error passes this share of the target has no digit at the target's size.
_UNRESOLVED_SHARE = 0.5
# It is still on a known side of the target if it is this many errors away.
DECISIVE = 2
# An error of this share of a target leaves it one good digit.
_DIGIT = 0.1
# Whether an event happens has the variance p (1 - p), which is at most this.
_GREATEST_VARIANCE = 1 / 4


def _may_wait(queue: Queue) -> bool:
    """Return whether an arrival can find every server busy."""
    return queue.service.support[1] > queue.servers * queue.arrival.support[0] * (1 + ROUNDING)


def _longest_offered_wait(queue: Queue) -> float:
    """Return 0 if nobody who is let in can wait, and otherwise inf."""
    return math.inf if _may_wait(queue) and queue.room != 0 else 0.0


def _may_block(queue: Queue) -> bool:
    return queue.room is not None and _may_wait(queue)


def _may_lose(queue: Queue) -> bool:
    """Return whether an arrival can be blocked or give up."""
    longest = _longest_offered_wait(queue)
    if rule_of(queue).covers_service:
        longest += queue.service.support[1]
    return _may_block(queue) or (may_give_up(queue) and queue.leaves(longest) > 0)


def _may_be_late(queue: Queue, level: ServiceLevel) -> bool:
    """Return whether an arrival can spoil a service level."""
    longest = _longest_offered_wait(queue)
    longest_patience = queue.patience_law.support[1]
    if level.kind == "served":
        longest = min(longest, longest_patience)
    if level.kind == "with_short" and longest_patience <= min(level.short, level.within):
        return _may_block(queue)
    return longest > level.within or (level.kind not in KINDS_OF_THE_ADMITTED and _may_lose(queue))


def _is_certain(name: str, queue: Queue, level: ServiceLevel | None) -> bool:
    """Return whether a measure needs no method, because what it counts cannot happen."""
    if name == "mean_wait":
        return not _longest_offered_wait(queue) or not queue.patience_law.support[1]
    if name == "blocking_probability":
        return not _may_block(queue)
    if name == "service_level":
        return level is not None and not _may_be_late(queue, level)
    return name == "loss_probability" and not _may_lose(queue)


def _error_near(name: str, bound: float, error: float, result: Result) -> float:
    """Return the error of a measure if it lies near a bound, given its stated error."""
    is_simulated = result.method == SIMULATED
    if is_simulated and name == "mean_wait":
        # As many may wait unseen as the error of their share, each for about the time between completions.
        return max(error, result.error["p_no_wait"] * result.queue.service.mean / result.queue.servers)
    if is_simulated and name in AT_LEAST:
        # The stated error is the widest at any time. A half-width shrinks as the root of the share who are late.
        widest = min(max(1 - result.p_no_wait, result.loss_probability), _GREATEST_VARIANCE)
        widest = _GREATEST_VARIANCE if name == "served_in_time" else widest
        late = 1 - bound
        return error * math.sqrt(late / widest) if 0 < late < widest else error
    return max(error, UNDERFLOW)


def _size_of(name: str, bound: float) -> float:
    return 1 - bound if name in AT_LEAST else bound


def require_digit(name: str, bound: float, margin: Margin, method: str | None) -> None:
    """Refuse a bound on a measure if the measure's error hides both the bound and the side on which it lies."""
    if margin.error > _UNRESOLVED_SHARE * _size_of(name, bound) and abs(margin.value) < DECISIVE * margin.error:
        advice = "" if method == SIMULATED else ", or try a smaller tol"
        raise InputError(
            f"the target of {bound:.15g} for {name} cannot be resolved: the method for this queue ({method}) "
            f"gives that measure only to within {margin.error:.1e}; choose a looser target{advice}"
        )


def _open_bounds(targets: Targets, queue: Queue) -> dict[str, float]:
    """Return the targets that take a method to decide. A bound of 0 is left to `require_possible`."""
    bounds = targets.bounds.items()
    return {
        name: bound for name, bound in bounds if _size_of(name, bound) and not _is_certain(name, queue, targets.level)
    }


def resolving_tol(targets: Targets, queue: Queue, service_mean: float) -> float:
    """Return a tolerance that gives every target a digit, for a method whose errors are absolute."""
    bounds = _open_bounds(targets, queue).items()
    sizes = (_size_of(name, bound) / service_mean ** ALL_MEASURES.get(name, 0) for name, bound in bounds)
    return _DIGIT * min(sizes, default=math.inf)


def require_digits(
    targets: Targets, queue: Queue, values: Mapping[str, Any], errors: Mapping[str, Any], method: str | None
) -> None:
    """Refuse any target that is not resolved, given the measures of one interval."""
    margins = dict(zip(targets.bounds, targets.margins_of(values, errors)))
    for name, bound in _open_bounds(targets, queue).items():
        require_digit(name, bound, margins[name], method)


def require_resolved(
    name: str, bound: float, margin: Margin, result: Result, level: ServiceLevel | None = None
) -> None:
    """Do that for a steady state, where some measures are known without any method."""
    # A bound of 0 is accepted only where it can be reached, and then the other methods give exactly that.
    is_sampled = result.method == SIMULATED and _may_wait(result.queue)
    if not _is_certain(name, result.queue, level) and (_size_of(name, bound) or is_sampled):
        error = _error_near(name, bound, margin.error, result)
        require_digit(name, bound, Margin(margin.value, error), result.method)


def require_resolved_targets(targets: Targets, enough: Result, one_fewer: Result | None) -> None:
    """Refuse an answer that rests on a target which its method cannot resolve."""

    def require(key: str, margin: Margin, result: Result) -> None:
        member, name = split_key(key)
        level = targets.level if member is None else targets.classes[member].level
        own = result if member is None else result.classes[member]
        # Whether anybody can wait is up to all the classes together.
        own = replace(own, queue=pooled_classes(result.queue).replace(patience=own.queue.patience))
        require_resolved(name, targets.bounds[key], margin, own, level)

    for key, margin in zip(targets.bounds, targets.margins(enough)):
        require(key, margin, enough)
    if one_fewer is None:
        return
    # One target that is surely missed is enough to rule out one fewer.
    missed = {key: margin for key, margin in zip(targets.bounds, targets.margins(one_fewer)) if margin.value < 0}
    if not any(-margin.value > DECISIVE * margin.error for margin in missed.values()):
        for key, margin in missed.items():
            require(key, margin, one_fewer)
