"""The constant patience, such as a timeout or a shelf life, that meets a loss target or costs least."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from impatient.model import AccuracyWarning, Deterministic, InputError, Queue, Result, Rows
from impatient.model.quantities import positive, share
from impatient.model.queue import require_queue
from impatient.solving import solve

MAX_SERVICES = 1e5
Outcome = Callable[[float], Result]


@dataclass(frozen=True, repr=False, eq=False)
class PatienceLimit:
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

    def to_dict(self) -> dict[str, Any]:
        """Return the limit and the cost, with the result's measures beside them."""
        return {"limit": self.limit, "cost": self.cost} | self.result.to_dict()

    def table(self) -> Rows:
        """Return the limit and the main measures as one row."""
        row = {
            name: value
            for name, value in self.to_dict().items()
            if name in ("limit", "cost", "loss_probability", "mean_wait", "mean_wait_served", "utilization")
        }
        unit = " s" if self.result.queue.has_units else ""
        return Rows(
            [row], f"Patience limit: {self.limit:.6g}{unit}", [f"method: {self.result.method}", *self.result.notes]
        )

    def __repr__(self) -> str:
        return self.table().format()


def _shortest(queue: Queue, outcome: Outcome, target: float) -> float:
    from scipy.optimize import brentq

    def excess(limit: float) -> float:
        return outcome(limit).loss_probability - target * (1 + 1e-10)

    low, high = 0.0, queue.service.mean
    if excess(low) <= 0:
        return low
    floor = (
        max(1 - 1 / queue.load, 0)
        if queue.rule == "wait" or (queue.service.is_exponential and queue.rule == "sojourn")
        else 0.0
    )
    while excess(high) > 0:
        settled = (
            queue.load > 1
            and high > 16 * queue.service.reach(1e-3)
            and excess(low) - excess(high) < 1e-6 * excess(high)
        )
        if target <= floor or settled or high > MAX_SERVICES * queue.service.mean:
            least = floor if target <= floor else outcome(high).loss_probability
            raise InputError(
                f"max_loss={target:g} is impossible with any limit: "
                f"at load {queue.load:.4g} the loss stays above {least:.4g}"
            )
        low, high = high, 2 * high
    # The loss may be a step function, so the answer is the least limit that was seen to meet the target.
    met = [high]

    def noted(limit: float) -> float:
        if (value := excess(limit)) <= 0:
            met.append(limit)
        return value if value else -1e-300

    brentq(noted, low, high, xtol=1e-12 * high, rtol=1e-4 if outcome(high).method == "simulation" else 1e-6, disp=False)
    return min(met)


def _cheapest(queue: Queue, outcome: Outcome, cost: Callable[[float], float], worth: float) -> float:
    from scipy.optimize import minimize_scalar

    # A longer wait than `worth` costs its own customer more than a loss would.
    longest = min(2 * worth + queue.service.reach(1e-6) * (queue.rule != "wait"), MAX_SERVICES * queue.service.mean)
    limits = [0.0]
    for limit in (
        np.geomspace(min(queue.service.mean / queue.servers, longest) / 16, longest, 20).tolist() if longest else ()
    ):
        limits.append(limit)
        if outcome(limit).loss_probability < 1e-12 or cost(limit) > 3 * min(map(cost, limits)):
            break
    best = int(np.argmin([cost(limit) for limit in limits]))
    if best == 0:
        return 0.0
    bounds = limits[best - 1], limits[min(best + 1, len(limits) - 1)]
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 3e-4 * bounds[1]})
    return min(limits[best], float(found.x), key=cost)


def patience_limit(
    queue: Queue,
    *,
    max_loss: float | None = None,
    wait_cost: float | None = None,
    loss_cost: float | None = None,
    tol: float = 1e-6,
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

    Raises
    ------
    InputError
        If the target is impossible, as in overload.

    Examples
    --------
    >>> round(patience_limit(Queue("det(1)", "exp(mean=1)"), max_loss=0.06).limit, 3)
    7.0
    """
    require_queue(queue)
    if (max_loss is None) == (wait_cost is None) or (wait_cost is None) != (loss_cost is None):
        raise InputError("give either max_loss, or both wait_cost and loss_cost")
    outcome = cache(
        lambda limit: solve(queue.replace(patience=queue.in_own_unit(Deterministic(limit))), tol, warn=False)
    )
    if max_loss is not None:
        found = PatienceLimit(limit := _shortest(queue, outcome, share("max_loss", max_loss)), outcome(limit), None)
    else:
        waiting, losing = positive("wait_cost", wait_cost), positive("loss_cost", loss_cost, zero=True)

        def cost(limit: float) -> float:
            return waiting * outcome(limit).mean_wait + losing * outcome(limit).loss_probability

        found = PatienceLimit(limit := _cheapest(queue, outcome, cost, losing / waiting), outcome(limit), cost(limit))
    for note in found.result.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return found
