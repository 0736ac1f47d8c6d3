"""Taking the state through one period, or on until the queue has cleared."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, StackedBlocks, stacked_blocks
from impatient.chains.queues.modes import Modes
from impatient.discretize.day.equations import PeriodServers
from impatient.discretize.day.frames import Fineness, Frames
from impatient.discretize.day.overtime import busy_phases, finishing_times, work_by_phase
from impatient.discretize.day.shift_changes import never_reached, with_fewer, with_more
from impatient.discretize.day.state import Cohort, State
from impatient.discretize.day.stepper import Stepper
from impatient.model.day import Day, Period, Tally
from impatient.model.numerics.floats import Array

# The error where two cohorts meet is about a width squared over the row's length. So rows with fewer events than this
# get a finer mesh.
_FEW_EVENTS = 300

# Sums of the fields of a `Tally`, by row.
Tallies = dict[int, Array]
# The states from which a period may begin, with their probabilities.
Sources = Sequence[tuple[float, Any]]


def added(tallies: Tallies, more: Tallies) -> Tallies:
    """Return the sums of two sets of tallies."""
    return tallies | {row: tallies.get(row, 0.0) + tally for row, tally in more.items()}


def weighted(weight: float, tallies: Tallies) -> Tallies:
    """Return tallies times a weight."""
    return {row: weight * tally for row, tally in tallies.items()}


def changed(sources: Sources, change: Callable[[Any], tuple[Any, Tallies]]) -> tuple[Sources, Tallies]:
    """Return some states after an instant's change, and the mean of what that adds to the tallies."""
    after = []
    tallies: Tallies = {}
    for share, state in sources:
        state, more = change(state)
        after.append((share, state))
        tallies = added(tallies, weighted(share, more))
    return after, tallies


def _by_row(state: State, by_cohort: Array) -> Tallies:
    padded = np.zeros((len(by_cohort), len(Tally._fields)))
    padded[:, : by_cohort.shape[1]] = by_cohort
    return {cohort.row: tally for cohort, tally in zip(state.cohorts, padded) if cohort.row is not None}


class Marching(Protocol):
    """What a run needs of a marcher. Its states have `open_rows` and a `summary`."""

    day: Day
    tolerance: float
    work: int  # the unknowns of all its steps so far, if those are costly

    def empty(self) -> Any:
        """Return the state with no server and no customer."""

    def is_clear(self, state: Any) -> bool:
        """Return whether all who have arrived are accounted for."""

    def through(self, sources: Sources, period: Period, servers: int, row: int | None) -> tuple[Any, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""

    def clearing(self, sources: Sources, period: Period, servers: int) -> tuple[Any, Tallies]:
        """Do the same for those who have already arrived."""

    def closing(self, state: Any, period: Period) -> tuple[Tallies, float]:
        """Return what is added to the tallies if the day closes after a period, and how long the servers still work."""


class Marcher:
    """Moves states through the periods of a day, at one resolution. Its modes are for a mean service of 1."""

    def __init__(self, day: Day, modes: Modes, blocks: ServerBlocks, fineness: Fineness) -> None:
        self.day = day
        self.tolerance = fineness.tolerance
        self.work = 0
        self.frames = Frames(day, fineness)
        self._moves = modes.phases().T
        self._blocks = blocks
        self._p_brings_work = day.queue.service.sf(0)

    def empty(self) -> State:
        """Return the state with no server and no customer."""
        return self.frames.empty(self.day.periods[0], len(self._blocks.states))

    def is_clear(self, state: State) -> bool:
        """Return whether all who have arrived are accounted for."""
        return state.p_all_busy < self.frames.negligible

    @cached_property
    def _finishing_times(self) -> Array:
        return finishing_times(self.day, self._moves)

    def _servers(self, state: State, period: Period) -> PeriodServers:
        busy = np.arange(state.servers - len(state.free), state.servers + 1)
        moves, completions, admissions = stacked_blocks(self._blocks, busy)
        blocks = StackedBlocks(moves / period.aht, completions / period.aht, admissions)
        return PeriodServers(blocks, period.rate * self.day.queue.stays(0) * self._p_brings_work, self._p_brings_work)

    def _staffed(self, period: Period, servers: int, row: int | None, state: State) -> tuple[State, Tallies]:
        """Return the state as a period begins, with its cohort and its servers."""
        cohorts = (Cohort(row, period.rate, period.calls, 0.0), *state.cohorts)
        state = replace(state, cohorts=cohorts, atoms=np.vstack([np.zeros_like(state.atoms[:1]), state.atoms]))
        tallies = {}
        if servers < state.servers:
            before = state
            state = with_fewer(state, servers, self._blocks)
            if row is not None:
                leaving = busy_phases(before, self._blocks) - busy_phases(state, self._blocks)
                tallies[row] = np.array(Tally(overtime=leaving @ self._finishing_times[row]))
        if not servers:
            return state, tallies
        fastest = max(servers / period.aht, *(cohort.rate for cohort in cohorts))
        fastest = max(fastest, math.sqrt(_FEW_EVENTS * fastest / self.day.periods[0].length))
        state = self.frames.on_mesh(state, self.frames.grading(fastest, (state.shift,) if state.shift else ()))
        if servers == state.servers:
            return state, tallies
        state, by_cohort = with_more(state, servers, self._blocks, self._p_brings_work)
        return state, _by_row(state, by_cohort)

    def _advanced(self, state: State, period: Period, tallies: Tallies, until_clear: bool) -> tuple[State, Tallies]:
        if not state.servers:
            return replace(state.older(period.length), shift=state.shift + period.length), tallies
        after = state
        for after, by_cohort in Stepper(self.frames, self._servers(state, period), period).steps(state):
            self.work += after.density.size
            tallies = added(tallies, _by_row(after, by_cohort))
            if until_clear and self.is_clear(after):
                break
        return after, tallies

    def through(self, sources: Sources, period: Period, servers: int, row: int | None) -> tuple[State, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""
        sources, tallies = changed(sources, partial(self._staffed, period, servers, row))
        state = self.frames.with_levels(self.frames.mixture(sources), period)
        return self._advanced(state, period, tallies, until_clear=False)

    def clearing(self, sources: Sources, period: Period, servers: int) -> tuple[State, Tallies]:
        """Do the same for those who have already arrived. Later arrivals do not delay them, and are left out."""
        closed = period._replace(rate=0.0)
        sources = [(share, replace(state, free=0 * state.free)) for share, state in sources]
        sources, tallies = changed(sources, partial(self._staffed, closed, servers, None))
        state = self.frames.mixture(sources)
        state = replace(state, free=np.zeros((min(servers, 1), state.atoms.shape[1])))
        return self._advanced(state, closed, tallies, until_clear=True)

    def closing(self, state: State, period: Period) -> tuple[Tallies, float]:
        """Return what is added to the tallies if the day closes after a period, and how long the servers still work."""
        if not state.servers:
            return ({} if self.is_clear(state) else self._stranded(state)), 0.0
        work = busy_phases(state, self._blocks) @ work_by_phase(self._moves)
        if self.is_clear(state):
            return {}, period.aht * work
        # The callers of a warm-up bring work too, so they get rows of their own for now.
        cohorts = tuple(
            cohort._replace(row=-1 - place) if cohort.row is None else cohort
            for place, cohort in enumerate(state.cohorts)
        )
        endless = period._replace(length=math.inf)
        _, tallies = self.clearing([(1.0, replace(state, cohorts=cohorts))], endless, state.servers)
        work += sum(Tally(*tally).served for tally in tallies.values())
        return {row: tally for row, tally in tallies.items() if row >= 0}, period.aht * work

    def _stranded(self, state: State) -> Tallies:
        """Return the tallies of those who are left when no server will ever come."""
        state = self.frames.on_mesh(state, state.mesh.grading)
        return _by_row(state, np.column_stack(self.day.never_served(never_reached(state))))
