"""The rate of first attempts that sustains each rate of attempts, if retries are slow.

Slow retries look like more first attempts. At the attempt rate L, the queue without retries serves a share s(L), a
customer makes A(s) attempts, and so F(L) = L / A(s(L)) first attempts keep it going. The equilibria are the roots of
F(L) = lambda, and are stable where F rises. F can fall only where the throughput does. A budget b caps A at 1 + b.

A never falls as L rises. So between two points F hides no fold deeper than the rise of A, or that of L, and only where
both are large need they be closer. The curve is solved roughly, and only its turns and roots closely.
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from impatient.model import Queue, Result, UnstableQueueError
from impatient.model.retries import mean_attempts, p_never_served, without_retries
from impatient.model.steady_state import is_stable, lasting_load, require_stable

# A fold of less than this share of F may be missed.
_SHALLOW = 3e-3
# A stretch is smooth if its middle is off the chord by less than this share of the rise of A, unless that rise is
# within this factor of making F level.
_BENT_SHARE = 0.1
_NEARLY_LEVEL = 1.6
# F is not followed below this share of the least rate of interest, nor at more points.
_LOW_SHARE = 1e-3
_MAX_POINTS = 300
# A turning point is placed to this share of its rate, which gives F to about its square.
# A root is placed to the second share.
_TURN_XTOL = 1e-6
_ROOT_RTOL = 1e-10
# Points with a larger relative error are too noisy to be placed closely.
_NOISY = 1e-4
# Values of F that are within this share are the same.
_SAME = 1e-9


class Point(NamedTuple):
    """The queue without retries at one rate of attempts."""

    attempt_rate: float
    first_rate: float  # F
    error: float  # of F
    loss_probability: float
    throughput: float
    attempts_per_customer: float
    p_never_served: float
    loss_error: float
    is_collapsed: bool  # the wait grows without end


class _AtRate(NamedTuple):
    served: float
    loss: float
    error: float
    throughput: float
    is_collapsed: bool


# Maps a stable queue without retries, and whether it must be solved closely, to its steady state.
Solver = Callable[[Queue, bool], Result]


class LoadCurve:
    """Points of F."""

    def __init__(self, queue: Queue, solve: Solver) -> None:
        self._queue = queue
        self._solve = solve
        self.capacity = queue.servers / queue.service.mean
        self.floor = _LOW_SHARE * min(queue.arrival_rate, self.capacity)
        self._known: dict[float, Point] = {}
        self._close: set[float] = set()

    @property
    def points(self) -> list[Point]:
        """The points so far, in order."""
        return sorted(self._known.values())

    @property
    def overloaded_at(self) -> float:
        """The attempt rate from which the queue has no steady state even without retries; it may be inf."""
        load = lasting_load(without_retries(self._queue, self.capacity))
        return self.capacity / load if load else math.inf

    def at(self, rate: float, closely: bool = False) -> Point:
        """Return the point at a rate, and keep it."""
        rate = float(rate)
        if rate not in (self._close if closely else self._known):
            self._known[rate] = self._point(rate, closely)
            self._close |= {rate} if closely else set()
        return self._known[rate]

    def _outcome(self, rate: float, closely: bool) -> _AtRate:
        queue = without_retries(self._queue, rate)
        try:
            require_stable(queue)
        except UnstableQueueError:
            # The wait grows without end, and only those who never give up are served.
            served = queue.patience_law.p_infinite
            return _AtRate(served, 1 - served, 0.0, served * self.overloaded_at, is_collapsed=True)
        try:
            result = self._solve(queue, closely)
        except UnstableQueueError:
            # Newer customers bury those who never give up, and keep the servers busy.
            served = min(self.capacity / rate, 1.0)
            return _AtRate(served, 1 - served, 0.0, served * rate, is_collapsed=True)
        served = min(result.throughput / rate, 1.0)
        error = result.error["loss_probability"]
        return _AtRate(served, result.loss_probability, error, result.throughput, not is_stable(queue))

    def _point(self, rate: float, closely: bool) -> Point:
        served, loss, error, throughput, is_collapsed = self._outcome(rate, closely)
        attempts = mean_attempts(self._queue, served)
        never = p_never_served(self._queue, served, loss)
        first_rate = rate / attempts
        spread = rate / mean_attempts(self._queue, min(served + error, 1.0)) - first_rate
        return Point(
            rate,
            first_rate,
            spread + _SAME * first_rate,
            loss,
            throughput,
            attempts,
            never,
            error,
            is_collapsed,
        )

    def _log_attempts(self, point: Point) -> float:
        return math.log(point.attempt_rate / max(point.first_rate, self.floor))

    def scan(self, rates: Iterable[float]) -> None:
        """Add points at some rates, and between them until no fold can hide."""
        stretches = list(pairwise(self.at(rate) for rate in sorted(set(rates))))
        while stretches and len(self._known) < _MAX_POINTS:
            low, high = stretches.pop(0)
            run = math.log(high.attempt_rate / low.attempt_rate)
            rise = self._log_attempts(high) - self._log_attempts(low)
            noise = sum(point.error / max(point.first_rate, self.floor) for point in (low, high))
            if rise <= _SHALLOW + noise or run <= _SHALLOW or max(low.first_rate, high.first_rate) < self.floor:
                continue
            middle = self.at(math.sqrt(low.attempt_rate * high.attempt_rate))
            bend = abs(self._log_attempts(middle) - self._log_attempts(low) - rise / 2)
            is_smooth = bend < _BENT_SHARE * rise and not 1 / _NEARLY_LEVEL < rise / run < _NEARLY_LEVEL
            if bend > _SHALLOW + noise and not is_smooth:
                stretches += [(low, middle), (middle, high)]

    def _closer_turn(self, point: Point, sign: int) -> Point:
        """Return the highest point near one, or with a negative sign the lowest."""
        from scipy.optimize import minimize_scalar

        rates = sorted(self._known)
        index = rates.index(point.attempt_rate)
        point = self.at(point.attempt_rate, closely=True)
        relative = point.error / max(point.first_rate, self.floor)
        if relative > _NOISY or point.is_collapsed or not 0 < index < len(rates) - 1:
            return point
        found = minimize_scalar(
            lambda rate: -sign * self.at(rate, closely=True).first_rate,
            bounds=(rates[index - 1], rates[index + 1]),
            options={"xatol": point.attempt_rate * max(_TURN_XTOL, math.sqrt(relative) / 10)},
        )
        return max(point, self.at(found.x), key=lambda each: sign * each.first_rate)

    def turning_points(self) -> list[Point]:
        """Return the maxima and minima of F in turn, a maximum first. A turn within the errors is none."""
        turns = []
        sign = 1
        extreme = self.points[0]
        for point in self.points:
            gain = sign * (point.first_rate - extreme.first_rate)
            if gain < -(point.error + extreme.error):
                turns.append(self._closer_turn(extreme, sign))
                sign = -sign
                extreme = point
            elif gain > 0:
                extreme = point
        return turns

    def root(self, start: Point, end: Point) -> Point | None:
        """Return the equilibrium on a branch from one point to another, if there is one."""
        from scipy.optimize import brentq

        rate = self._queue.arrival_rate
        while True:
            branch = [point for point in self.points if start.attempt_rate <= point.attempt_rate <= end.attempt_rate]
            brackets = (pair for pair in pairwise(branch) if (pair[0].first_rate < rate) != (pair[1].first_rate < rate))
            bracket = next(brackets, None)
            if bracket is None:
                return None
            # A close solution may put an end on the other side.
            low, high = (self.at(point.attempt_rate, closely=True) for point in bracket)
            if (low, high) == bracket:
                break
        rtol = float(np.clip(min(low.error, high.error) / rate / 10, _ROOT_RTOL, _LOW_SHARE))
        found = brentq(
            lambda each: self.at(each, closely=True).first_rate - rate,
            low.attempt_rate,
            high.attempt_rate,
            xtol=rtol * low.attempt_rate,
        )
        return self.at(found, closely=True)
