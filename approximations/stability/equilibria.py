"""The attempt rates at which slow retries balance, and the rates of first attempts at which they come and go."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from impatient.approximations.stability.load_curve import LoadCurve, Point, Solver
from impatient.model import Queue, Rows
from impatient.model.output.summary import Readable, Summary, Wording, text_field
from impatient.model.queue import has_retries, may_waste_work
from impatient.model.result import pace_of
from impatient.model.retries import mean_attempts, retries_endlessly
from impatient.model.steady_state import may_bury_work

# The whole curve is first solved at these loads. Below the first nobody waits, and at the last the queue is saturated.
_LOADS = 2.0 ** np.arange(-4, 5)
# The roots lie between the first attempts and all that they can cause. The scan goes this share beyond both.
_MARGIN = 1e-6
# Where the attempts have no bound, the scan goes on by this factor, up to this load, while F changes by this share.
_STRIDE = 8
_MAX_LOAD = 1e7
# Where no equilibrium depends on it, it stops at this load.
_MAX_IDLE_LOAD = 500
_FLAT = 0.01
_SHOWN = ("attempt_rate", "loss_probability", "throughput", "attempts_per_customer", "p_never_served")

APPROXIMATE = "these are an approximation: they take retries to be slow, so that they look like more first attempts"


class Equilibria(Readable, Rows):
    """One row per equilibrium, by attempt rate, under the approximation that retries are slow.

    The keys are attempt_rate, loss_probability, stable, throughput, attempts_per_customer, p_never_served, loss_error,
    and unbounded, which says that the wait or the backlog of retries grows for ever. The second has the attempt rate
    inf. `stable` means that a small change of the attempt rate dies out.

    Attributes
    ----------
    tipping_rate : float or None
        The rate of first attempts at which the good equilibrium vanishes; None if it never does.
    recovery_rate : float or None
        The rate of first attempts below which there is no other; None if there never is.
    curve : Rows
        The same keys and first_rate, for the equilibria of a range of first attempts.
    queue : Queue
    """

    tipping_rate: float | None
    recovery_rate: float | None
    curve: Rows
    queue: Queue

    def to_dict(self) -> dict[str, Any]:
        """Return the rows, with the two rates and the notes beside them."""
        rates = {"tipping_rate": self.tipping_rate, "recovery_rate": self.recovery_rate}
        return {"rows": list(self)} | rates | {"notes": list(map(str, self.notes))}

    def _summary(self) -> Summary:
        wording = Wording(pace_of(self.queue))
        unbounded = "backlog grows" if may_bury_work(self.queue) else "collapse"
        states = [unbounded if row["unbounded"] else "stable" if row["stable"] else "unstable" for row in self]
        fields = [text_field("equilibrium", states)]
        for spare, name in enumerate(_SHOWN):
            errors = [row["loss_error"] if name == "loss_probability" else None for row in self]
            fields.append(wording.column(name, [row[name] for row in self], errors, spare))
        answer = "There is one equilibrium."
        if len(self) != 1:
            answer = f"There are {len(self)} equilibria, so a burst can tip the queue from a good state into a bad one."
        if "collapse" in states:
            answer += " In a collapse, the queue grows for ever."
        if "backlog grows" in states:
            answer += " Where the backlog grows, it is of expired work, and the newest customers are still served."
        if self.tipping_rate is not None:
            now = wording.figure("rate", self.queue.arrival_rate)
            (tipping,) = wording.figures("rate", [self.tipping_rate], [None], self.queue.arrival_rate)
            answer += f" First attempts come at {now}, and the tipping rate is {tipping}."
        if self.recovery_rate is not None:
            recovery = f"ends only below {wording.figure('rate', self.recovery_rate)}"
            answer += f" Once tipped, the bad state {recovery if self.recovery_rate else 'never ends'}."
        already_said = [sentence for _, sentence in describe_rates(self) if self.tipping_rate is not None]
        notes = [note for note in self.notes if note not in already_said]
        return Summary(answer, fields, wording.accuracy("Largest error of the loss"), notes, self.format)


def _row(point: Point, stable: bool) -> dict[str, Any]:
    return {
        "attempt_rate": point.attempt_rate,
        "loss_probability": point.loss_probability,
        "stable": stable,
        "throughput": point.throughput,
        "attempts_per_customer": point.attempts_per_customer,
        "p_never_served": point.p_never_served,
        "loss_error": point.loss_error,
        "unbounded": point.is_collapsed,
    }


def _scan(queue: Queue, curve: LoadCurve, is_whole: bool) -> None:
    """Follow F over every rate that can be an equilibrium, or over all that matter to any rate of first attempts."""
    rate = queue.arrival_rate
    low = rate * (1 - _MARGIN)
    high = rate * mean_attempts(queue, 0.0) * (1 + _MARGIN)
    rates = [*(curve.capacity * _LOADS).tolist(), curve.overloaded_at]
    saturated = max(rate, curve.capacity) * _LOADS[-1]
    rates = [each for each in rates if each < math.inf and (is_whole or low < each < high)]
    curve.scan([low, min(high, saturated), *rates])
    while True:
        before, last = curve.points[-2:]
        if last.attempt_rate >= high or last.attempt_rate > _MAX_LOAD * curve.capacity:
            return
        if high == math.inf and not _may_cross(queue, curve, before, last, is_whole):
            return
        curve.scan([last.attempt_rate, min(_STRIDE * last.attempt_rate, high)])


def _is_level(before: Point, last: Point) -> bool:
    return abs(last.first_rate - before.first_rate) <= _FLAT * last.first_rate + last.error + before.error


def _may_cross(queue: Queue, curve: LoadCurve, before: Point, last: Point, is_whole: bool) -> bool:
    """Return whether F may yet reach the queue's own first attempts, or fall further."""
    if last.first_rate - before.first_rate > last.error + before.error:
        return last.first_rate < queue.arrival_rate
    matters = is_whole and last.first_rate > curve.floor and last.attempt_rate < _MAX_IDLE_LOAD * curve.capacity
    return not _is_level(before, last) and (matters or last.first_rate >= queue.arrival_rate)


def _branches(curve: LoadCurve, turns: Sequence[Point]) -> list[tuple[Point, Point, bool]]:
    """Return the ends of each stretch on which F is monotone, and whether it rises."""
    ends = [curve.points[0], *turns, curve.points[-1]]
    return [(start, end, number % 2 == 0) for number, (start, end) in enumerate(pairwise(ends))]


def _roots(queue: Queue, curve: LoadCurve, turns: Sequence[Point]) -> list[dict[str, Any]]:
    roots = ((curve.root(start, end), rises) for start, end, rises in _branches(curve, turns))
    rows = [_row(point, rises) for point, rises in roots if point]
    last = curve.points[-1]
    if last.first_rate < queue.arrival_rate:
        endless = last._replace(attempt_rate=math.inf, loss_probability=1.0, attempts_per_customer=math.inf)
        backlog = {"p_never_served": 1 - last.throughput / queue.arrival_rate, "loss_error": 0.0, "unbounded": True}
        rows.append(_row(endless, stable=True) | backlog)
    return rows


def troubled_equilibria(queue: Queue, solve: Solver) -> list[dict[str, Any]]:
    """Return the rows of `find_equilibria` with less work, or none if there is plainly just one, and it is finite."""
    curve = LoadCurve(queue, solve)
    _scan(queue, curve, is_whole=False)
    turns = curve.turning_points()
    is_below = [point.first_rate < queue.arrival_rate for point in curve.points]
    crosses_once = is_below == sorted(is_below, reverse=True) and not is_below[-1]
    return [] if crosses_once else _roots(queue, curve, turns)


def _tipping_rate(queue: Queue, curve: LoadCurve, turns: Sequence[Point]) -> float | None:
    if turns:
        return turns[0].first_rate
    if retries_endlessly(queue):
        if not may_waste_work(queue) and queue.stays(0):
            return curve.capacity
        before, last = curve.points[-2:]
        return curve.at(last.attempt_rate, closely=True).first_rate if _is_level(before, last) else None
    collapses = curve.overloaded_at < math.inf and not may_bury_work(queue.replace(load=_LOADS[-1]))
    return curve.at(curve.overloaded_at).first_rate if collapses else None


def find_equilibria(queue: Queue, solve: Solver) -> Equilibria:
    """Return the equilibria, with the rates of first attempts at which they change."""
    curve = LoadCurve(queue, solve)
    _scan(queue, curve, is_whole=True)
    turns = curve.turning_points()
    found = Equilibria(_roots(queue, curve, turns), "Equilibria of the attempt rate")
    found.queue = queue
    found.has_units = queue.has_units
    found.tipping_rate = _tipping_rate(queue, curve, turns)
    found.recovery_rate = None
    if turns:
        lowest = min(point.first_rate for point in curve.points if point.attempt_rate > turns[0].attempt_rate)
        found.recovery_rate = lowest if lowest > curve.floor or not retries_endlessly(queue) else 0.0
    found.curve = Rows(
        {"first_rate": point.first_rate} | _row(point, rises)
        for start, end, rises in _branches(curve, turns)
        for point in curve.points
        if start.attempt_rate <= point.attempt_rate <= end.attempt_rate
    )
    found.notes = [sentence for _, sentence in describe_rates(found)]
    found.notes += [APPROXIMATE] if has_retries(queue) else []
    return found


def largest_budget(found: Equilibria) -> float | None:
    """Return the budget below which one bounded equilibrium is left, given the equilibria without a budget.

    A budget b holds the attempts to 1 + b times the first ones. That must be short of the unstable equilibrium, from
    which the queue slides into the bad one. If there is only a collapse, it must be short of overloading the servers.
    It is inf if any budget will do, and None if the first attempts alone are too many.
    """
    rate = found.queue.arrival_rate
    tipped = [row for row in found if not row["stable"]]
    if not tipped and found[-1]["unbounded"] and not may_bury_work(found.queue):
        tipped = [row for row in found.curve if row["unbounded"]]
    if not tipped:
        return math.inf
    return tipped[0]["attempt_rate"] / rate - 1 if tipped[0]["attempt_rate"] > rate else None


def describe_rates(found: Equilibria) -> list[tuple[str, str]]:
    """Return the tipping rate and the recovery rate in words, each with its topic."""
    unit = "/s" if found.has_units else ""
    now = f"{found.queue.arrival_rate:.7g}{unit}"
    if found.tipping_rate is None:
        return [("tipping rate", "no rate of first attempts tips the queue")]
    tipping = f"the good equilibrium vanishes at {found.tipping_rate:.7g}{unit} first attempts; there are now {now}"
    if found.recovery_rate is None:
        return [("tipping rate", tipping)]
    recovery = f"a collapse ends only below {found.recovery_rate:.7g}{unit} first attempts"
    return [("tipping rate", tipping), ("recovery rate", recovery if found.recovery_rate else "a collapse never ends")]
