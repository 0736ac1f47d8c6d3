"""Moyal's conditions (7), (8) and (16) for the queue to empty, and the bounds on the loss that Y gives."""

import math
from typing import NamedTuple

from impatient.approximations.moyal.y_bursts import BurstyYLaw
from impatient.approximations.moyal.y_law import Y_SCOPE, YLaw, dominating_alpha, has_mean
from impatient.model import Law, Queue
from impatient.model.laws.expectation import expect
from impatient.model.numerics.adaptive import Approximate
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of
from impatient.model.rules import SOJOURN, WAIT
from impatient.model.scope import BURSTS, ONE_SERVER, Scope

BOUNDS_SCOPE = Scope((*ONE_SERVER, BURSTS), (WAIT, SOJOURN))
# The bounds are loose, so eight digits are plenty.
_RTOL = 1e-9
_BUDGET = 400
_LEAST_ERROR = 1e-8
# A patience is moved by this share of the range, so that a tie with an atom of Y falls on the intended side.
_TIE_SLACK = 10 * TIE


class Regeneration(NamedTuple):
    """Whether Y can be 0.

    For the queue to empty again and again, (8) is necessary. (7) is sufficient, as is (16) under the sojourn rule.
    """

    condition_7: bool
    condition_8: bool
    condition_16: bool


class Bounds(NamedTuple):
    """Bounds on the loss probability, and their numerical error."""

    lower: float
    upper: float
    error: float


class _Least(NamedTuple):
    """The lower end of a law. Of two equal ends, the one that is attained sorts first."""

    value: float
    is_open: bool


def _least(law: Law) -> _Least:
    return _Least(law.support[0], is_open=law.cdf(law.support[0]) == 0)


def can_vanish(queue: Queue, alpha: str) -> bool:
    """Return whether P(Y = 0) > 0: alpha has a mean, and fits within a gap with positive probability."""
    service = _least(queue.service)
    patience = _least(queue.patience_law)
    both = _Least(service.value + patience.value, service.is_open or patience.is_open)
    least = {"sum": both, "patience": patience, "min": min(service, patience)}[alpha]
    gap = queue.arrival.support[1]
    gap_is_attained = gap < math.inf and queue.arrival.sf(gap, inclusive=True) > 0
    can_tie = gap_is_attained and not least.is_open and least.value <= gap * (1 + TIE)
    return has_mean(queue, alpha) and bool(least.value < gap * (1 - TIE) or can_tie)


def regeneration(queue: Queue) -> Regeneration:
    """Return which of the conditions (7), (8) and (16) hold, for any number of servers."""
    Y_SCOPE.require(queue, "regeneration")
    return Regeneration(can_vanish(queue, "sum"), can_vanish(queue, "min"), can_vanish(queue, "patience"))


def _loss_under(queue: Queue, alpha: str) -> Approximate:
    """Return the loss if the offered wait were Y."""
    patience = queue.patience_law
    impatient = 1 - patience.p_infinite
    if not has_mean(queue, alpha):
        return Approximate(impatient, 0.0)
    kind = BurstyYLaw if queue.arrival.dependence else YLaw
    law = kind(queue, alpha, plus_service=rule_of(queue).covers_service)
    slack = (_TIE_SLACK if queue.ties == "stay" else -_TIE_SLACK) * law.top
    served = expect(patience, lambda times: law(times + slack), rtol=_RTOL, budget=_BUDGET)
    above_top = law.error_above_top * (patience.sf(law.top) - patience.p_infinite)
    loss = min(max(impatient - served.value, 0.0), 1.0)
    return Approximate(loss, served.error + law.error + above_top + _LEAST_ERROR)


def loss_bounds(queue: Queue) -> Bounds:
    """Return the bounds (13) on the loss under the wait rule, or those of section 6 under the sojourn rule.

    The arrivals may come in bursts. The bounds are loose. If the patience has no mean, the upper one is only the share
    with a finite patience.
    """
    BOUNDS_SCOPE.require(queue, "loss_bounds")
    lower = _loss_under(queue, "min")
    upper = _loss_under(queue, dominating_alpha(rule_of(queue)))
    return Bounds(lower.value, upper.value, max(lower.error, upper.error))
