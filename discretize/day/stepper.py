"""Implicit steps through a period, whose length and whose range of ages follow the solution.

The tallies are further unknowns, so the steps also resolve the passing from one cohort's customers to the next's. The
error of a step is measured in the cdf of the state, which the ripples beside a jump of the density hardly change.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.ages import WAITING_FIELDS
from impatient.discretize.day.equations import PeriodServers, StageSolver, waiting_at
from impatient.discretize.day.frames import Frames, resized
from impatient.discretize.day.state import State
from impatient.model.day import Period, Tally
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.implicit import ERROR_ORDER, GAMMA, STAGE_TIMES, implicit_step
from impatient.model.numerics.step_control import step_factor

# The first step of a period, in times between events. A slope is found by a backward Euler step this much shorter.
_FIRST_STEP = 0.7
_SLOPE_STEP = 1e-5
# A step is stretched by up to this factor to end the period.
_STRETCH = 1.15
# A stop that is within this share of the time between events has been reached.
_NEAR = 1e-3
# More steps than this, or probabilities that add up to more in size, show that a truncation is unstable.
_MAX_STEPS = 50_000
_WILD = 20.0


class _Unknowns(NamedTuple):
    """The parts of the state that a step changes, and what it adds to the tally of each cohort."""

    free: Array
    density: Array
    atoms: Array
    tallies: Array

    @classmethod
    def of(cls, state: State) -> "_Unknowns":
        return cls(state.free, state.density, state.atoms, np.zeros((len(state.cohorts), len(Tally._fields))))

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])

    def shaped(self, flat: Array) -> "_Unknowns":
        """Return the parts of a vector, in these shapes."""
        ends = list(accumulate(part.size for part in self))
        return _Unknowns(*(flat[end - part.size : end].reshape(part.shape) for part, end in zip(self, ends)))


class _Attempt(NamedTuple):
    state: State
    tallies: Array
    slope: _Unknowns
    error: float


class Stepper:
    """The steps of one period."""

    def __init__(self, frames: Frames, servers: PeriodServers, period: Period) -> None:
        self._frames = frames
        self._servers = servers
        self._period = period

    def _stage_solver(self, state: State, step: float, times: Array) -> Callable[[int, Array], Array]:
        """Return the function that solves y - step f(y) = known at each of some times from now."""
        shapes = _Unknowns.of(state)
        count = len(state.density)
        rates = np.array([cohort.rate for cohort in state.cohorts])
        waiting = waiting_at(state.mesh, count, state.ages + times[:, None], rates)
        solver = StageSolver(self._servers, state.mesh.widths[:count], waiting, np.argsort(times), step)
        idle = np.arange(len(state.free), 0, -1) / state.servers

        def solve(stage: int, flat: Array) -> Array:
            known = shapes.shaped(flat)
            solved = solver.solve(stage, known.free, known.density, known.atoms)
            tallies = known.tallies.copy()
            tallies[:, :WAITING_FIELDS] += step * solved.tallies
            free = solved.free[:, 0]
            tallies[0] += step * np.array(Tally(free=self._period.rate * free.sum(), busy=1 - idle @ free))
            return _Unknowns(solved.free, solved.density, solved.atoms, tallies).flat()

        return solve

    def _slope(self, state: State) -> _Unknowns:
        start = _Unknowns.of(state)
        step = _SLOPE_STEP * state.mesh.grading.scale
        return start.shaped((self._stage_solver(state, step, np.array([step]))(0, start.flat()) - start.flat()) / step)

    def _size_of(self, error: _Unknowns, state: State) -> float:
        masses = [error.free[:, 0], state.mesh.widths[: len(state.density)] * error.density[:, 0, 0]]
        in_state = np.abs(np.cumsum(np.concatenate(masses))).max()
        counts = Tally(*np.abs(error.tallies).T)
        calls = np.array([cohort.calls or np.inf for cohort in state.cohorts])
        in_tallies = np.maximum(counts.served + counts.lost, counts.offered_in_time) / calls
        return float(max(in_state, np.abs(error.atoms[:, 0]).max(), in_tallies.max()))

    def _attempt(self, state: State, slope: _Unknowns, length: float) -> _Attempt:
        start = _Unknowns.of(state)
        slope = _Unknowns(*(resized(part, len(like)) for part, like in zip(slope, start)))
        slope = slope._replace(atoms=slope.atoms * (state.atoms[:, :1] != 0))
        solve = self._stage_solver(state, GAMMA * length, length * STAGE_TIMES)
        values, new_slope, error = map(start.shaped, implicit_step(solve, start.flat(), slope.flat(), length))
        after = replace(state.older(length), free=values.free, density=values.density, atoms=values.atoms)
        return _Attempt(after, values.tallies, new_slope, self._size_of(error, state))

    def _next_stop(self, state: State, left: float) -> float:
        """Return the time until the period ends, or a cohort's start is as old as a service level's time.

        The tallies have a kink there, which a step across it could miss together with its own error.
        """
        times = np.subtract.outer(self._frames.thresholds, state.ages)
        near = _NEAR * state.mesh.grading.scale
        return float(times[(times > near) & (times < left - near)].min(initial=left))

    def steps(self, state: State) -> Iterator[tuple[State, Array]]:
        """Yield the state after each step, with what that added to the tally of each of its cohorts."""
        frames = self._frames
        slope = self._slope(state)
        length = _FIRST_STEP * state.mesh.grading.scale
        left = self._period.length
        needed = frames.needed(state)
        for _ in range(_MAX_STEPS):
            stop = self._next_stop(state, left)
            planned = length
            length = stop if stop < _STRETCH * length else length
            attempt = self._attempt(state, slope, length)
            excess = attempt.error / frames.fineness.tolerance
            if excess <= 1 and frames.overflows(attempt.state):
                state = frames.with_range(state, len(state.density), is_growing=True)
                continue
            if excess <= 1:
                state = frames.without_faded_atoms(attempt.state)
                if not np.abs(state.free[:, 0]).sum() + state.p_all_busy < _WILD:
                    break
                yield state, attempt.tallies
                left -= length
                if left <= 0:
                    return
                before = needed
                needed = frames.needed(state)
                state = frames.with_range(state, needed, is_growing=needed > before)
                slope = attempt.slope
            # A step that was cut short says nothing against the one that was planned.
            length = max(
                length * step_factor(excess, ERROR_ORDER), planned if excess <= 1 and length < planned else 0.0
            )
        raise OutOfReachError("the day's equations are unstable")
