"""The state in which a day begins: empty, in the first row's steady state, or as the same rows leave it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.fractions import Branches, FractionalMarcher
from impatient.model import UnstableQueueError
from impatient.model.day import Day, Period
from impatient.model.errors import OutOfReachError

# A steady state is approached for this many services, then for twice as long, and so on.
_FIRST_SERVICES = 4
_MAX_DOUBLINGS = 40
MAX_CYCLES = 500
# A long day forgets how it began. So the first cycle has only this last share of the rows, and the next one checks it.
_FIRST_SHARE = 0.25
# With no server, those who arrived before this share of the patience is left have all gone.
_GONE = 1e-12
# Cycles end when the rest of the way is within the first share of a step's tolerance. They also end when their changes
# are within the second multiple of it and no longer shrink: that is the noise from taking different steps.
_REST_SHARE = 0.1
_NOISE = 5


class Start(NamedTuple):
    """The first state, and how long it took to reach it from empty."""

    state: Branches
    warm_up: float = 0.0


def overload(day: Day, staffing: Sequence[float]) -> float:
    """Return the load of those who never give up, over the time that a start repeats. It must be below 1.

    Fractions of agents do not count, as they may all be rounded down.
    """
    if not (day.start == "steady" or day.never_closes) or day.queue.room is not None:
        return 0.0
    rows = list(zip(day.periods, staffing))[: 1 if day.start == "steady" else None]
    patient = day.queue.patience_law.p_infinite * sum(period.calls for period, _ in rows)
    capacity = sum(math.floor(servers) * period.length / period.aht for period, servers in rows)
    return patient and (patient / capacity if capacity else math.inf)


def _steady(marcher: FractionalMarcher, period: Period, servers: float) -> Start:
    state = marcher.empty()
    if not (period.rate and (servers or marcher.day.queue.room is not None)):
        length = marcher.day.queue.patience_law.reach(_GONE) if period.rate else 0.0
        return Start(marcher.through(state, period._replace(length=length), 0, None)[0], length)
    length = _FIRST_SERVICES * period.aht
    for _ in range(_MAX_DOUBLINGS):
        before = state.summary(period.aht)
        state, _ = marcher.through(state, period._replace(length=length), servers, None)
        if np.abs(state.summary(period.aht) - before).max() < marcher.tolerance:
            return Start(state, length)
        length *= 2
    raise OutOfReachError("the first row does not settle to a steady state")


def _after_rows(marcher: FractionalMarcher, state: Branches, staffing: Sequence[float], first: int = 0) -> Branches:
    for period, servers in zip(marcher.day.periods[first:], staffing[first:]):
        state, _ = marcher.through(marcher.empty() if period.follows_break else state, period, servers, None)
    return state


def _periodic(marcher: FractionalMarcher, staffing: Sequence[float]) -> Start:
    periods = marcher.day.periods
    cycle = sum(period.length for period in periods)
    if not (any(staffing) or marcher.day.queue.room is not None) or not marcher.day.never_closes:
        last_opening = max((row for row, period in enumerate(periods) if period.follows_break), default=0)
        return Start(_after_rows(marcher, marcher.empty(), staffing, last_opening), cycle)
    state = _after_rows(marcher, marcher.empty(), staffing, math.floor((1 - _FIRST_SHARE) * len(periods)))
    tolerance = marcher.tolerance
    change = np.abs(state.summary(periods[-1].aht) - marcher.empty().summary(periods[-1].aht)).max()
    for count in range(2, MAX_CYCLES):
        before = state.summary(periods[-1].aht)
        state = _after_rows(marcher, state, staffing)
        earlier = change
        change = np.abs(state.summary(periods[-1].aht) - before).max()
        # The changes shrink geometrically, so the rest of the way is change^2 / (earlier - change).
        is_near = change**2 <= _REST_SHARE * tolerance * (earlier - change)
        if change <= _NOISE * tolerance and (is_near or change >= earlier):
            return Start(state, count * cycle)
    raise OutOfReachError(f"the rows do not settle within {MAX_CYCLES} repeats; use start='steady', or give more rows")


def first_state(marcher: FractionalMarcher, staffing: Sequence[float]) -> Start:
    """Return the start of the marcher's day."""
    day = marcher.day
    if (load := overload(day, staffing)) >= 1:
        raise UnstableQueueError(
            f"start={day.start!r} has no steady state: customers who never give up bring a load of {load:.4g} per "
            "server; add servers, or use start='empty'",
            load,
        )
    if day.start == "steady":
        return _steady(marcher, day.periods[0], staffing[0])
    return _periodic(marcher, staffing) if day.start == "periodic" else Start(marcher.empty())
