"""Taking the state through one period, or on until the queue has cleared."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, StackedBlocks, stacked_blocks
from impatient.discretize.day.equations import Servers
from impatient.discretize.day.framing import Fineness, Frames
from impatient.discretize.day.staffing import never_reached, with_fewer, with_more
from impatient.discretize.day.state import Cohort, State
from impatient.discretize.day.stepping import Stepper
from impatient.model.day import Day, Period, Tally
from impatient.model.numerics.floats import Array

# The error where two cohorts meet is about a width squared over the row's length. So rows with fewer events than this
# get a finer mesh.
_FEW_EVENTS = 300

# Sums of the fields of a `Tally`, by row.
Tallies = dict[int, Array]


def added(tallies: Tallies, more: Tallies) -> Tallies:
    """Return the sums of two sets of tallies."""
    return tallies | {row: tallies.get(row, 0.0) + tally for row, tally in more.items()}


def _by_row(state: State, by_cohort: Array) -> Tallies:
    padded = np.zeros((len(by_cohort), len(Tally._fields)))
    padded[:, : by_cohort.shape[1]] = by_cohort
    return {cohort.row: tally for cohort, tally in zip(state.cohorts, padded) if cohort.row is not None}


class Marching(Protocol):
    """What a run needs of a marcher. Its states have `servers`, `open_rows` and a `summary`."""

    day: Day
    tolerance: float

    def empty(self) -> Any:
        """Return the state with no server and no customer."""

    def is_clear(self, state: Any) -> bool:
        """Return whether all who have arrived are accounted for."""

    def through(self, state: Any, period: Period, servers: int, row: int | None) -> tuple[Any, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""

    def clearing(self, state: Any, period: Period, servers: int) -> tuple[Any, Tallies]:
        """Do the same for those who have already arrived."""

    def stranded(self, state: Any) -> Tallies:
        """Return the tallies of those who are left when no server will ever come."""


class Marcher:
    """Moves states through the periods of a day, at one resolution. Its blocks are for a mean service of 1."""

    def __init__(self, day: Day, blocks: ServerBlocks, fineness: Fineness) -> None:
        self.day = day
        self.tolerance = fineness.tolerance
        self.frames = Frames(day, fineness)
        self._blocks = blocks
        self._p_brings_work = day.queue.service.sf(0)

    def empty(self) -> State:
        """Return the state with no server and no customer."""
        return self.frames.empty(self.day.periods[0], len(self._blocks.states))

    def is_clear(self, state: State) -> bool:
        """Return whether all who have arrived are accounted for."""
        return state.p_all_busy < self.frames.negligible

    def _servers(self, state: State, period: Period) -> Servers:
        busy = np.arange(state.servers - len(state.free), state.servers + 1)
        moves, completions, admissions = stacked_blocks(self._blocks, busy)
        blocks = StackedBlocks(moves / period.aht, completions / period.aht, admissions)
        return Servers(blocks, period.rate * self.day.queue.stays(0) * self._p_brings_work, self._p_brings_work)

    def _staffed(self, state: State, period: Period, servers: int, row: int | None) -> tuple[State, Tallies]:
        """Return the state as a period begins, with its cohort and its servers."""
        cohorts = (Cohort(row, period.rate, period.calls, 0.0), *state.cohorts)
        state = replace(state, cohorts=cohorts, atoms=np.vstack([np.zeros_like(state.atoms[:1]), state.atoms]))
        if servers < state.servers:
            state = with_fewer(state, servers, self._blocks)
        if not servers:
            return state, {}
        fastest = max(servers / period.aht, *(cohort.rate for cohort in cohorts))
        fastest = max(fastest, math.sqrt(_FEW_EVENTS * fastest / self.day.periods[0].length))
        state = self.frames.on_mesh(state, self.frames.grading(fastest, (state.shift,) if state.shift else ()))
        if servers == state.servers:
            return state, {}
        state, tallies = with_more(state, servers, self._blocks, self._p_brings_work)
        return state, _by_row(state, tallies)

    def _advanced(self, state: State, period: Period, tallies: Tallies, until_clear: bool) -> tuple[State, Tallies]:
        if not state.servers:
            return replace(state.older(period.length), shift=state.shift + period.length), tallies
        after = state
        for after, by_cohort in Stepper(self.frames, self._servers(state, period), period).steps(state):
            tallies = added(tallies, _by_row(after, by_cohort))
            if until_clear and self.is_clear(after):
                break
        return after, tallies

    def through(self, state: State, period: Period, servers: int, row: int | None) -> tuple[State, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""
        state, tallies = self._staffed(state, period, servers, row)
        return self._advanced(self.frames.with_levels(state, period), period, tallies, until_clear=False)

    def clearing(self, state: State, period: Period, servers: int) -> tuple[State, Tallies]:
        """Do the same for those who have already arrived. Later arrivals do not delay them, and are left out."""
        closed = period._replace(rate=0.0)
        state, tallies = self._staffed(replace(state, free=0 * state.free), closed, servers, None)
        state = replace(state, free=np.zeros((min(servers, 1), state.atoms.shape[1])))
        return self._advanced(state, closed, tallies, until_clear=True)

    def stranded(self, state: State) -> Tallies:
        """Return the tallies of those who are left when no server will ever come."""
        state = self.frames.on_mesh(state, state.mesh.grading)
        return _by_row(state, np.column_stack(self.day.never_served(never_reached(state))))
