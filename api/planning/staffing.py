"""The fewest servers that meet targets."""

import math
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

from impatient.model import AccuracyWarning, InputError, Queue, Result, Rows
from impatient.model.queue import MAX_SERVERS, require_queue
from impatient.model.steady_state import is_stable
from impatient.planning.targets import Targets
from impatient.solving import solve


@dataclass(frozen=True, repr=False, eq=False)
class Staffing:
    """The fewest servers that meet the targets.

    Attributes
    ----------
    servers : int
        The number needed on duty.
    scheduled : int
        The number to schedule, after shrinkage.
    result : Result
        The steady state with `servers`.
    one_fewer : Result or None
        The same with one fewer; None if that leaves none, or is unstable.
    notes : tuple of str
    """

    servers: int
    scheduled: int
    result: Result
    one_fewer: Result | None
    notes: tuple[str, ...]
    _targets: Targets

    def table(self) -> Rows:
        """Return the measures with `servers` and with one fewer."""
        rows = (
            {"servers": count, "scheduled": self._targets.scheduled(count), "meets_targets": count == self.servers}
            | self._targets.measures(result)
            for count, result in ((self.servers, self.result), (self.servers - 1, self.one_fewer))
        )
        title = f"Servers needed: {self.servers}" + (
            f" on duty, {self.scheduled} scheduled" if self.scheduled > self.servers else ""
        )
        return Rows(
            rows,
            title + (". Times are in seconds." if self.result.queue.has_units else ""),
            [f"method: {self.result.method}", *self.notes],
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers of servers, with the measures at that number and at one fewer."""
        chosen, fewer = self.table()
        found = {"servers": self.servers, "scheduled": self.scheduled, "measures": chosen, "one_fewer": fewer}
        return found | {"method": self.result.method, "notes": list(self.notes)}

    def __repr__(self) -> str:
        return self.table().format()

    def _repr_html_(self) -> str:
        return self.table().format("html")


def solve_with(queue: Queue, servers: int, tol: float) -> Result | None:
    """Return the steady state with a number of servers, or None if there is none."""
    return solve(varied, tol, warn=False) if servers and is_stable(varied := queue.replace(servers=servers)) else None


def fewest_servers(queue: Queue, targets: Targets, tol: float) -> Staffing:
    """Search outward from the offered load in doubling strides, then bisect: more servers never do worse."""
    targets.require_possible(queue)
    outcome = cache(lambda servers: solve_with(queue, servers, tol))

    def meets(servers: int) -> bool:
        # A measure that equals its target up to rounding meets it.
        return (result := outcome(servers)) is not None and all(
            margin >= -min(error, 1e-11) for margin, error in targets.margins(result)
        )

    offered = queue.load * queue.servers
    stride = max(round(math.sqrt(offered) / 2), 1)
    low = high = min(math.ceil(offered) + stride, MAX_SERVERS)
    while not meets(high):
        if high == MAX_SERVERS:
            raise InputError(f"the targets are impossible with up to {MAX_SERVERS:,} servers")
        low, high, stride = high, min(high + stride, MAX_SERVERS), 2 * stride
    while meets(low):
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    result, fewer = outcome(high), outcome(low)
    assert result is not None
    notes = [*result.notes, *([f"with {low} the queue is unstable"] if low and fewer is None else [])]
    if any(
        abs(margin) < error and error > 1e-9
        for found in (result, fewer)
        if found
        for margin, error in targets.margins(found)
    ):
        notes.append("a target lies within the error of its measure, so the answer may be off by a server or more")
    return Staffing(high, targets.scheduled(high), result, fewer, tuple(notes), targets)


def staff(
    queue: Queue,
    *,
    max_loss: float | None = None,
    min_service_level: float | None = None,
    within: float | str | None = None,
    max_mean_wait: float | str | None = None,
    max_occupancy: float | None = None,
    shrinkage: float = 0.0,
    kind: str = "all",
    short: float | str | None = None,
    tol: float = 1e-6,
) -> Staffing:
    """Return the fewest servers that meet every target given. The queue's own number is ignored.

    Parameters
    ----------
    queue : Queue
    max_loss : float, optional
        The largest share of arrivals not served in full.
    min_service_level : float, optional
        The least share served `within` a time; `kind` and `short` are as in `Result.service_level`.
    max_mean_wait : float or str, optional
        The longest mean wait, over all arrivals.
    max_occupancy : float, optional
        The largest share of time that the servers are busy.
    shrinkage : float
        The share of scheduled time that is not spent on duty.
    tol : float
        As for `solve`.

    Raises
    ------
    InputError
        If there is no target, or one is impossible.

    Examples
    --------
    >>> staff(Queue("poisson(rate=100/h)", "exp(mean=5min)", "exp(mean=3min)"), max_loss=0.02).servers
    13
    """
    require_queue(queue)
    targets = Targets.of(
        queue,
        max_loss=max_loss,
        min_service_level=min_service_level,
        within=within,
        max_mean_wait=max_mean_wait,
        max_occupancy=max_occupancy,
        shrinkage=shrinkage,
        kind=kind,
        short=short,
    )
    if not targets.any:
        raise InputError(
            "give at least one target: max_loss, min_service_level with within, max_mean_wait or max_occupancy"
        )
    staffing = fewest_servers(queue, targets, tol)
    for note in staffing.notes:
        if note.startswith(("tol", "a target")):
            warnings.warn(note, AccuracyWarning, stacklevel=2)
    return staffing
