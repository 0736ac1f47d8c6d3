"""Many independent days, advanced together by one customer per step.

Time is counted in mean services, so that a change of speed alters no service that has begun. The state of a day is when
each server is next free. A change of staffing is made when the next customer's start would fall after it: all who came
before have then begun.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.estimates import GROUPS, jackknife_half_width
from impatient.approximations.simulation.soonest import Soonest
from impatient.discretize.day.counts import places_needed
from impatient.model.day import TIME_FIELDS, Day, Period, Tally, roundings, tally_measures
from impatient.model.numerics.floats import TINY, Array, ceil_divide

# Customers are drawn this many at a time.
_CHUNK = 2**17
# After closing, the last period's speed holds for this many of its services, which is for ever.
_FOREVER = 1e12


class _Stretch(NamedTuple):
    """A period with its staffing. One that only leads up to the day, or follows it, has the row -1."""

    period: Period
    agents: float
    row: int


def _unrolled(day: Day, staffing: Sequence[float], warm_up: float) -> Iterator[list[_Stretch]]:
    """Yield the runs of stretches that start empty and end with a closing."""
    stretches = [_Stretch(period, servers, row) for row, (period, servers) in enumerate(zip(day.periods, staffing))]
    if day.start == "steady" and warm_up:
        stretches.insert(0, _Stretch(day.periods[0]._replace(length=warm_up), staffing[0], -1))
    if day.start == "periodic":
        cycles = round(warm_up / sum(period.length for period in day.periods))
        before = [stretch._replace(row=-1) for stretch in stretches] * cycles
        after = [stretch._replace(period=stretch.period._replace(rate=0.0)) for stretch in before]
        stretches = before + stretches + after
    starts = [0, *(place for place, stretch in enumerate(stretches) if stretch.period.follows_break)]
    runs = (stretches[start:stop] for start, stop in pairwise([*starts, len(stretches)]))
    yield from (run for run in runs if any(stretch.row >= 0 for stretch in run))


def _rounded_staffing(run: list[_Stretch], days: int, rng: np.random.Generator) -> Array:
    """Return the servers of each day in each stretch. Neighbouring stretches round fractions alike where they can."""
    staffing = np.zeros((days, len(run)), dtype=int)
    low = np.zeros(days)
    high = np.ones(days)
    for place, stretch in enumerate(run):
        draws = low + (high - low) * rng.random(days)
        for rounding in roundings(stretch.agents):
            is_taken = (rounding.low <= draws) & (draws <= rounding.high)
            staffing[is_taken, place] = rounding.servers
            low[is_taken] = rounding.low
            high[is_taken] = rounding.high
    return staffing


class _Desks:
    """When each server of each day is next free; inf for the places beyond its staffing."""

    def __init__(self, staffing: Array, changes: Array, room: int | None, rng: np.random.Generator) -> None:
        days, stretches = staffing.shape
        self._staffing = staffing
        self._changes = np.append(changes[1:], math.inf)
        self._rng = rng
        self._everybody = np.arange(days)
        self._stretch = np.zeros(days, dtype=int)
        self._desks = np.arange(max(staffing.max(), 1))
        self._free_at = np.where(self._desks < staffing[:, :1], 0.0, math.inf)
        # When each waiting place is next free.
        self._places = None if room is None else Soonest(np.zeros((days, room)))
        self.busy_time = np.zeros((days, stretches + 1))

    def _change(self, days: Array, stretch: int) -> None:
        now = self._changes[stretch]
        was_staffed = self._desks < self._staffing[days, stretch, None]
        # After closing, the last staffing stays on.
        is_staffed = self._desks < self._staffing[days, min(stretch + 1, self._staffing.shape[1] - 1), None]
        work_left = np.where(was_staffed, np.maximum(self._free_at[days] - now, 0), 0.0)
        self.busy_time[days, stretch] -= work_left.sum(axis=1)
        # The idle leave first, and then the busy at random.
        order = np.argsort(np.where(work_left > 0, self._rng.random(work_left.shape), 2.0), axis=1)
        kept = is_staffed * np.take_along_axis(work_left, order, axis=1)
        self._free_at[days] = np.where(is_staffed, now + kept, math.inf)
        self.busy_time[days, stretch + 1] += kept.sum(axis=1)
        self._stretch[days] += 1

    def serve(self, arrivals: Array, deadlines: Array, services: Array) -> tuple[Array, Array | bool]:
        """Give each day one customer, and return when a server would take them, and whether they are blocked."""
        while True:
            first = self._free_at.argmin(axis=1)
            starts = np.maximum(self._free_at[self._everybody, first], arrivals)
            is_due = (starts >= self._changes[self._stretch]) & (self._stretch + 1 < len(self._changes))
            if not is_due.any():
                break
            for stretch in np.unique(self._stretch[is_due]).tolist()[::-1]:
                self._change(np.flatnonzero(is_due & (self._stretch == stretch)), stretch)
        is_blocked: Array | bool = False
        if self._places is not None:
            place, free_at = self._places.first()
            is_blocked = (starts > arrivals) & (free_at > arrivals)
            self._places.put(place, np.where(is_blocked, free_at, np.maximum(free_at, np.minimum(starts, deadlines))))
        served = np.flatnonzero((starts < deadlines) & np.logical_not(is_blocked))
        self._free_at[served, first[served]] = starts[served] + services[served]
        self.busy_time[served, self._stretch[served]] += services[served]
        return starts, is_blocked


def _outcomes(day: Day, offered: Array, patience: Array, is_served: Array, is_blocked: Array) -> Tally:
    within, _, short = day.level or (0.0, "", 0.0)
    is_in_time = (offered <= within) & ~is_blocked
    gave_up = ~is_served & ~is_blocked
    return Tally(
        served=is_served,
        lost=~is_served,
        wait_served=np.where(is_served, offered, 0.0),
        wait_lost=np.where(gave_up, patience, 0.0),
        served_in_time=is_served & is_in_time,
        offered_in_time=is_in_time,
        lost_soon=gave_up & (patience <= short),
        blocked=is_blocked,
        free=offered == 0,
    )


def _simulate_run(
    day: Day, run: list[_Stretch], factors: Array, rng: np.random.Generator, advance: Callable[[int], object]
) -> Array:
    """Return the sums of the tally's fields, shape (groups, stretches, fields). The field `busy` is a mean."""
    lengths, rates, ahts, _ = np.array([stretch.period for stretch in run], dtype=float).T
    expected = np.append(0, np.cumsum(lengths * rates))
    real_times = np.append(0, np.cumsum([*lengths, _FOREVER * ahts[-1]]))
    service_times = np.append(0, np.cumsum([*(lengths / ahts), _FOREVER]))
    days = len(factors)
    room = day.queue.room and int(places_needed(day.with_volume(factors.max())))
    staffing = _rounded_staffing(run, days, rng)
    servers = _Desks(staffing, service_times[:-1], room, rng)
    groups = np.arange(days) % GROUPS
    sums = np.zeros((len(Tally._fields), GROUPS * len(run)))
    shape = (max(_CHUNK // days, 1), days)
    counts = np.zeros((1, days))
    while (counts[-1] <= expected[-1]).any():
        counts = counts[-1] + np.cumsum(rng.standard_exponential(shape), axis=0) / factors
        has_come = counts < expected[-1]
        times = np.interp(counts, expected, real_times[:-1])
        arrivals = np.where(has_come, np.interp(times, real_times, service_times), math.inf)
        patience = day.queue.patience_law.sample(shape, rng)
        deadlines = np.interp(times + patience, real_times, service_times)
        if day.queue.ties == "stay":
            deadlines = np.nextafter(deadlines, math.inf)
        services = day.queue.service.sample(shape, rng) / day.queue.service.mean
        steps = min(int(has_come.any(axis=1).sum()) + 1, len(counts))
        starts = np.full(shape, math.inf)
        blocked = np.zeros(shape, dtype=bool)
        for step in range(steps):
            starts[step], blocked[step] = servers.serve(arrivals[step], deadlines[step], services[step])
        offered = np.where(starts == arrivals, 0.0, np.interp(starts, service_times, real_times) - times)
        cells = (groups * len(run) + np.searchsorted(expected, counts, "right") - 1)[has_come]
        outcomes = _outcomes(day, offered, patience, (starts < deadlines) & ~blocked, blocked)
        for total, values in zip(sums[:-TIME_FIELDS], outcomes):
            total += np.bincount(cells, values[has_come], len(total))
        advance(len(cells))
    found = sums.T.reshape(GROUPS, len(run), -1)
    on_duty = np.maximum(staffing, 1) * lengths / ahts
    busy = servers.busy_time[:, :-1] / on_duty
    found[:, :, Tally._fields.index("busy")] = busy.reshape(-1, GROUPS, len(run)).mean(axis=0)
    return found


def simulate_days(
    day: Day,
    staffing: Sequence[float],
    volume_cv: float,
    warm_up: float,
    days: int,
    seed: int,
    advance: Callable[[int], object],
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the measures of each row and their 95% half-widths. A start that is not empty runs for `warm_up` first."""
    rng = np.random.default_rng(seed)
    days = GROUPS * ceil_divide(days, GROUPS)
    factors = np.maximum(rng.gamma(volume_cv**-2, volume_cv**2, days), TINY**0.5) if volume_cv else np.ones(days)
    sums = np.zeros((GROUPS, len(staffing), len(Tally._fields)))
    for run in _unrolled(day, staffing, warm_up):
        rows = np.array([stretch.row for stretch in run])
        sums[:, rows[rows >= 0]] = _simulate_run(day, run, factors, rng, advance)[:, rows >= 0]

    def measures_of(groups: Array) -> dict[str, Array]:
        total = Tally(*groups.sum(axis=0).T)
        means = Tally(*(np.array(total) / np.maximum(total.served + total.lost, 1)))
        stacked = np.column_stack(means._replace(busy=total.busy / len(groups)))
        return tally_measures(stacked, day.rates, day.level, day.queue.room is not None)

    without_one = [measures_of(np.delete(sums, group, axis=0)) for group in range(GROUPS)]
    values = measures_of(sums)
    return values, {name: jackknife_half_width([each[name] for each in without_one]) for name in values}
