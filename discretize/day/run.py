"""A day at one resolution, for any staffing. The rows that two staffings share from the start are solved once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np

from impatient.discretize.day.ages import horizon_of
from impatient.discretize.day.fractions import Branches, FractionalMarcher
from impatient.discretize.day.marcher import Marching, Tallies, added
from impatient.discretize.day.starts import MAX_CYCLES, first_state
from impatient.model.day import Tally
from impatient.model.numerics.floats import Array

# A search tries a few staffings of a row before it moves on, and this many are kept.
_KEPT_STAFFINGS = 3


@dataclass(frozen=True, eq=False)
class _Reached:
    """The state at the end of a row, and the tallies so far of the rows that it has touched."""

    state: Branches
    tallies: Tallies
    # The tallies once the queue has cleared, by the later rows that it took and their staffing.
    cleared: dict[tuple[tuple[int, float], ...], Tallies] = field(default_factory=dict)

    @cached_property
    def open_tallies(self) -> Tallies:
        """Those of the rows that may still have somebody waiting."""
        return {row: self.tallies[row] for row in self.state.open_rows & self.tallies.keys()}


class DayRun:
    """Solves a day with one marcher.

    Parameters
    ----------
    marcher : Marching
    remembers : bool
        Whether to keep the states at the rows' ends, for a search.
    report : callable
        Is called whenever a row has been solved.
    """

    def __init__(self, marcher: Marching, remembers: bool, report: Callable[[], object]) -> None:
        self._report = report
        self._marcher = FractionalMarcher(marcher)
        self._day = marcher.day
        kept = _KEPT_STAFFINGS if remembers else 0
        self._after_rows = [lru_cache(kept)(partial(self._solve_row, row)) for row in range(len(self._day.periods))]
        self._first_state = lru_cache(_KEPT_STAFFINGS)(self._solve_start)
        self._empty = _Reached(self._marcher.empty(), {})
        self._whole_servers = marcher
        self.warm_up = 0.0
        self.work = 0  # the most that a whole day has taken

    def _solve_start(self, staffing: tuple[float, ...]) -> _Reached:
        state, self.warm_up = first_state(self._marcher, staffing)
        return _Reached(state, {})

    def _start(self, staffing: Sequence[float]) -> _Reached:
        deciding_rows = {"empty": 0, "steady": 1, "periodic": len(staffing)}[self._day.start]
        return self._first_state(tuple(staffing[:deciding_rows]))

    def _solve_row(self, row: int, before: _Reached, servers: float) -> _Reached:
        state, tallies = self._marcher.through(before.state, self._day.periods[row], servers, row)
        self._report()
        return _Reached(state, added(before.open_tallies | {row: np.zeros(len(Tally._fields))}, tallies))

    def _after(self, before: _Reached, row: int, servers: float) -> _Reached:
        return self._after_rows[row](self._empty if self._day.periods[row].follows_break else before, servers)

    def _rows_after(self, row: int, staffing: Sequence[float]) -> Iterator[int]:
        """Yield the rows that follow one, up to a closing."""
        time_left = math.inf
        if self._day.never_closes and max(staffing) < 1:
            # No server may ever come, so those who wait are followed only while their patience lasts.
            cycle = sum(period.length for period in self._day.periods)
            time_left = min(horizon_of(self._day.queue.patience_law), MAX_CYCLES * cycle) if any(staffing) else 0.0
        while time_left > 0 and (following := self._day.next_row(row)) is not None:
            row = following
            time_left -= self._day.periods[row].length
            yield row

    def _cleared(self, reached: _Reached, row: int, staffing: Sequence[float]) -> Tallies:
        """Return the tallies once all who have arrived by the end of a row are served or gone."""
        for taken, tallies in reached.cleared.items():
            if all(staffing[later] == servers for later, servers in taken):
                return tallies
        state = reached.state
        tallies = reached.tallies
        later_rows = dict(enumerate(staffing)) if max(staffing) < 1 else {}
        last = row
        for later in self._rows_after(row, staffing):
            if self._marcher.is_clear(state):
                break
            state, more = self._marcher.clearing(state, self._day.periods[later], staffing[later])
            tallies = added(tallies, more)
            later_rows[later] = staffing[later]
            last = later
        closes = self._day.next_row(row) is None
        tallies = added(tallies, self._marcher.closing(state, self._day.periods[last], row if closes else None))
        reached.cleared[tuple(later_rows.items())] = tallies
        return tallies

    def _means(self, row: int, sums: Array) -> Array:
        """Return a row's tally per arrival, with those who found a free server."""
        period = self._day.periods[row]
        tally = Tally(*sums)
        stays = self._day.queue.stays(0)
        at_once = Tally(served=stays, lost=1 - stays, served_in_time=stays, offered_in_time=1, lost_soon=1 - stays)
        means = Tally(*(sums + tally.free * np.array(at_once)) / (period.calls or 1))
        return np.array(means._replace(busy=tally.busy / period.length, overtime=tally.overtime))

    def whole_day(self, staffing: Sequence[float]) -> Array:
        """Return the mean tally of every row."""
        work_before = self._whole_servers.work
        reached = self._start(staffing)
        tallies: Tallies = {}
        for row, servers in enumerate(staffing):
            reached = self._after(reached, row, servers)
            is_last = row + 1 == len(staffing) or self._day.next_row(row) is None
            tallies.update(self._cleared(reached, row, staffing) if is_last else reached.tallies)
        self.work = max(self.work, self._whole_servers.work - work_before)
        return np.array([self._means(row, tallies[row]) for row in range(len(staffing))])

    def up_to(self, last: int, staffing: Sequence[float], earlier: Sequence[float]) -> Tallies:
        """Return the mean tallies of the rows that the staffing of one row can change, up to that row.

        The day starts as it would with the `earlier` staffing.
        """
        reached = self._start(earlier)
        for row in range(last + 1):
            reached = self._after(reached, row, staffing[row])
        return {row: self._means(row, sums) for row, sums in self._cleared(reached, last, staffing).items()}
