"""The constant patience, such as a timeout or a shelf life, that meets a loss target or costs least."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from impatient.discretize.steps import common_unit
from impatient.model import Deterministic, InputError, Queue, Result, Rows
from impatient.model.notes import NoteKind, of_kind, warn_of
from impatient.model.numerics.floats import HUGE, TINY
from impatient.model.output.sheet_labels import SheetLabel, with_unit
from impatient.model.output.spreadsheet import HasSheets
from impatient.model.output.summary import Readable, Summary, Wording, listing_fields
from impatient.model.quantities import positive, share
from impatient.model.queue import rule_of
from impatient.model.result import SIMULATED, all_measures, pace_of
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, Scope
from impatient.model.steady_state import require_stable
from impatient.planning.assumptions import assumptions_sheet, queue_assumptions
from impatient.planning.resolution import require_resolved
from impatient.planning.staffing import solve_if_stable
from impatient.planning.targets import Margin
from impatient.solver import solve
from impatient.time_limit import supervised, time_notes

# The least loss of a queue in overload is known for these features only.
_LIMIT_SCOPE = Scope((*WITH_POLICIES, BURSTS), ANY_RULE)
# No limit longer than this many mean services is tried.
MAX_SERVICES = 1e5
# A loss within this share of its target meets it.
_TARGET_SLACK = 1e-10
# In overload the loss has settled once the limit is this many long services, and doubling it gains under this share.
_SETTLED_SERVICES = 16
_LONG_SERVICE = 1e-3
_SETTLED_GAIN = 1e-6
# The shortest limit is found to these shares of itself; a simulated loss is too noisy for the first.
_RTOL = 1e-6
_SIMULATED_RTOL = 1e-4
# The cheapest is first sought among this many geometric points, from this share of the time between completions.
_SCAN_POINTS = 20
_SCAN_START = 1 / 16
# The scan covers all but this share of the services, and ends early once the loss is this small or the cost this high.
_SERVICE_TAIL = 1e-6
_NO_LOSS = 1e-12
_COST_FACTOR = 3
# With atoms, the range in which the cost is within this factor of the least is searched again: at this many even points
# and service times, and at the multiples of the atoms' unit unless there are more than this.
_PROMISING = 1.2
_EVEN_POINTS = 30
_MAX_MULTIPLES = 500
# A limit that must win a tie is raised by this share, which is well above `TIE`.
_JUST_ABOVE = 1e-9
# The cost is flat at its minimum, so this share of the limit gives it to about seven digits.
_COST_XTOL = 3e-4
# A limit is shown to the digits that the search gives it, which are fewer on simulated or hurried results.
_LIMIT_DIGITS = 4
_ROUGH_DIGITS = 2
_SHOWN = ("loss_probability", "mean_wait", "mean_wait_served", "utilization")

# Maps a limit to the steady state, or to None if retries leave none.
Outcome = Callable[[float], Result | None]


@dataclass(frozen=True, repr=False, eq=False)
class PatienceLimit(Readable, HasSheets):
    """A chosen limit.

    Attributes
    ----------
    limit : float
        In the queue's unit of time.
    result : Result
        The steady state with that limit.
    cost : float or None
        The cost per arrival, if costs were given.
    """

    limit: float
    result: Result
    cost: float | None
    _max_loss: float | None = None
    _cost_error: float = 0.0
    _wait_cost: float | None = None
    _loss_cost: float | None = None
    _tol: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the limit and the cost, with the result's measures beside them."""
        return {"limit": self.limit, "cost": self.cost} | self.result.to_dict()

    def table(self) -> Rows:
        """Return the limit and the main measures as one row."""
        figures = self.to_dict()
        row = {name: figures[name] for name in ("limit", "cost", *_SHOWN)}
        unit = " s" if self.result.queue.has_units else ""
        return Rows(
            [row], f"Patience limit: {self.limit:.6g}{unit}", [f"method: {self.result.method}", *self.result.notes]
        )

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``limit`` and ``assumptions`` of the workbook that `to_excel` writes."""
        queue = self.result.queue
        table = self.table().as_sheet(queue.has_units, {"cost": SheetLabel("cost per arrival", "number")})
        given = queue_assumptions(queue, without=["patience"]) | {"max_loss": self._max_loss}
        given[with_unit("cost of waiting", "rate", queue.has_units)] = self._wait_cost
        given |= {"cost of a loss": self._loss_cost, "tol": self._tol}
        assumptions = assumptions_sheet(self._summary(), given, [self.result.method], queue.has_units)
        return {"limit": table, "assumptions": assumptions}

    def _summary(self) -> Summary:
        result = self.result
        targets = {} if self._max_loss is None else {"loss_probability": self._max_loss}
        wording = Wording(pace_of(result.queue), targets=targets)
        # A limit that was rounded down could miss the target, or fall short of a jump in the cost.
        is_rough = result.method == SIMULATED or of_kind(result.notes, NoteKind.TIME_LIMIT)
        limit = wording.at_least("time", self.limit, _ROUGH_DIGITS if is_rough else _LIMIT_DIGITS)
        answer = f"The {'shortest' if targets else 'cheapest'} patience limit is {limit}, rounded up."
        answer += f" {wording.goals()}" if targets else ""
        values = {"cost": self.cost} | {name: getattr(result, name) for name in _SHOWN}
        fields = listing_fields(wording.listing(values, {**result.error, "cost": self._cost_error}))

        def details() -> str:
            return f"{self.table().format()}\n\n{all_measures(result)}"

        return Summary(answer, fields, wording.accuracy(), result.notes, details)


def _loss(result: Result | None) -> float:
    return 1.0 if result is None else result.loss_probability


def _least_loss(queue: Queue) -> float:
    """Return the loss that overload alone causes, where the lost have the same mean service as all others."""
    rule = rule_of(queue)
    is_blind_to_service = not rule.limits_work or (rule.cuts_service and queue.service.is_exponential)
    return max(1 - 1 / queue.load, 0) if is_blind_to_service else 0.0


def _impossible(queue: Queue, target: float, least: float) -> InputError:
    return InputError(
        f"max_loss={target:g} is impossible with any limit: at load {queue.load:.4g} the loss stays above {least:.4g}"
    )


def _trial_limits(queue: Queue) -> Iterator[float]:
    """Yield doubling limits, and those just before the loss may jump up because a long service starts to fit."""
    values, masses = queue.service.atoms
    heaviest = values[np.argsort(-masses)[:_EVEN_POINTS]] if rule_of(queue).covers_service else values[:0]
    before_jumps = np.sort(heaviest[heaviest > 0]) * (1 - _JUST_ABOVE)
    doublings = (queue.service.mean * 2.0**power for power in itertools.count())
    return heapq.merge(before_jumps.tolist(), doublings)


def _shortest(queue: Queue, outcome: Outcome, target: float) -> float:
    """Raise the limit until it meets the target, then close in by Brent's method."""
    from scipy.optimize import brentq

    def excess(limit: float) -> float:
        return _loss(outcome(limit)) - target * (1 + _TARGET_SLACK)

    def require_known(limit: float) -> None:
        if result := outcome(limit):
            margin = Margin(-excess(limit), result.error["loss_probability"])
            require_resolved("loss_probability", target, margin, result)

    low = 0.0
    if excess(low) <= 0:
        require_known(low)
        return low
    limits = _trial_limits(queue)
    high = next(limits)
    while excess(high) > 0:
        if target <= _least_loss(queue):
            raise _impossible(queue, target, _least_loss(queue))
        has_floor = queue.load > 1 or queue.room is not None
        is_long = has_floor and high > _SETTLED_SERVICES * queue.service.reach(_LONG_SERVICE)
        has_settled = is_long and excess(high / 2) - excess(high) < _SETTLED_GAIN * excess(high)
        if has_settled or high > MAX_SERVICES * queue.service.mean:
            raise _impossible(queue, target, _loss(outcome(high)))
        low = high
        high = next(limits)
    # The loss may be a step function, so the answer is the least limit that was seen to meet the target.
    meeting = [high]
    missing = [low]

    def recorded_excess(limit: float) -> float:
        value = excess(limit)
        (meeting if value <= 0 else missing).append(limit)
        return value or -TINY  # an exact 0 would end the search

    result = outcome(high)
    rtol = _SIMULATED_RTOL if result and result.method == SIMULATED else _RTOL
    brentq(recorded_excess, low, high, xtol=_RTOL**2 * high, rtol=rtol, disp=False)
    require_known(min(meeting))
    require_known(max(missing))
    return min(meeting)


def _cheapest(queue: Queue, outcome: Outcome, cost: Callable[[float], float], worth: float) -> float:
    """Scan the limits, then refine between the neighbours of the best."""
    from scipy.optimize import minimize_scalar

    # A longer wait than `worth` costs its own customer more than a loss would.
    longest = 2 * worth + rule_of(queue).service_covered(queue.service.reach(_SERVICE_TAIL))
    longest = min(longest, MAX_SERVICES * queue.service.mean)
    if not longest:
        return 0.0
    shortest = _SCAN_START * min(queue.service.mean / queue.servers, longest)
    limits = [0.0]
    for limit in np.geomspace(shortest, longest, _SCAN_POINTS).tolist():
        limits.append(limit)
        if _loss(outcome(limit)) < _NO_LOSS or cost(limit) > _COST_FACTOR * min(map(cost, limits)):
            break
    if queue.arrival.atoms[0].size or queue.service.atoms[0].size:
        limits = sorted({*limits, *_limits_at_jumps(queue, limits, cost)})
    best = int(np.argmin([cost(limit) for limit in limits]))
    if best == 0:
        return 0.0
    below = limits[best - 1]
    above = limits[min(best + 1, len(limits) - 1)]
    found = minimize_scalar(cost, bounds=(below, above), method="bounded", options={"xatol": _COST_XTOL * above})
    return min(limits[best], float(found.x), key=cost)


def _limits_at_jumps(queue: Queue, scanned: list[float], cost: Callable[[float], float]) -> list[float]:
    """Return more limits to try where atoms give the cost jumps, kinks and many minima."""
    costs = np.array([cost(limit) for limit in scanned])
    promising = np.flatnonzero(costs <= _PROMISING * costs.min())
    low = scanned[max(promising[0] - 1, 0)]
    high = scanned[min(promising[-1] + 1, len(scanned) - 1)]
    values, masses = queue.service.atoms
    points = np.concatenate([np.linspace(low, high, _EVEN_POINTS), values[np.argsort(-masses)[:_EVEN_POINTS]]])
    atoms = np.concatenate([queue.arrival.atoms[0], values])
    if unit := common_unit(atoms, (high - low) / _MAX_MULTIPLES):
        multiples = unit * np.arange(math.ceil(low / unit), math.floor(high / unit) + 1)
        # If both laws live on one lattice, the cost only rises between its nodes.
        points = np.concatenate([points, multiples]) if queue.arrival.parts or queue.service.parts else multiples
    if queue.ties == "leave":
        points = points * (1 + _JUST_ABOVE)
    return points[points <= scanned[-1]].tolist()


def patience_limit(
    queue: Queue,
    *,
    max_loss: float | None = None,
    wait_cost: float | None = None,
    loss_cost: float | None = None,
    tol: float = 1e-6,
    time_limit: float | str | None = None,
) -> PatienceLimit:
    """Return the constant limit that takes the place of the queue's patience, found on the exact chain.

    Parameters
    ----------
    queue : Queue
        Its rule says whether the limit is on the wait or on the whole stay.
    max_loss : float, optional
        Find the shortest limit that loses at most this share.
    wait_cost, loss_cost : float, optional
        Or minimise ``wait_cost * mean_wait + loss_cost * loss_probability``, the cost (25) of
        Cosmetatos and Prastacos. `wait_cost` is per unit of time: per second if the laws have units.
    tol : float
        As for `solve`.
    time_limit : float or str, optional
        As for `solve`, for the whole search. Once it is reached, the search ends on rough solutions, and warns.

    Raises
    ------
    InputError
        If the target is impossible, as in overload, or is too small for the queue's method to resolve.

    Examples
    --------
    >>> round(patience_limit(Queue("det(1)", "exp(mean=1)"), max_loss=0.06).limit, 3)
    7.0
    """
    _LIMIT_SCOPE.require(queue, "patience_limit")
    if (max_loss is None) == (wait_cost is None) or (wait_cost is None) != (loss_cost is None):
        raise InputError("give either max_loss, or both wait_cost and loss_cost")

    def with_limit(limit: float) -> Queue:
        return queue.replace(patience=queue.in_own_unit(Deterministic(limit)))

    # If the longest limit leaves no steady state, none does.
    require_stable(with_limit(MAX_SERVICES * queue.service.mean))
    outcome = cache(lambda limit: solve_if_stable(with_limit(limit), tol))

    def result_at(limit: float) -> Result:
        return outcome(limit) or solve(with_limit(limit), tol, warn=False)

    if max_loss is not None:
        target = share("max_loss", max_loss)
        with supervised(time_limit) as deadline:
            limit = _shortest(queue, outcome, target)
            found = PatienceLimit(limit, result_at(limit), None, target)
    else:
        per_wait = positive("wait_cost", wait_cost)
        per_loss = positive("loss_cost", loss_cost, zero=True)

        def cost(limit: float) -> float:
            result = outcome(limit)
            return HUGE if result is None else per_wait * result.mean_wait + per_loss * result.loss_probability

        with supervised(time_limit) as deadline:
            limit = _cheapest(queue, outcome, cost, per_loss / per_wait)
            best = result_at(limit)
            cost_error = per_wait * best.error["mean_wait"] + per_loss * best.error["loss_probability"]
            found = PatienceLimit(
                limit, best, cost(limit), _cost_error=cost_error, _wait_cost=per_wait, _loss_cost=per_loss
            )
    notes = (*found.result.notes, *time_notes(deadline))
    warn_of(notes)
    return replace(found, result=replace(found.result, notes=notes), _tol=positive("tol", tol))
