"""What part of the state is followed: the mesh and its range, the cohorts and atoms in it, and the numbers busy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.ages import AgeMesh, Grading, graded_edges
from impatient.discretize.day.state import Cohort, State
from impatient.model.day import Day, Period, level_thresholds
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums

# Mass below this share of a step's tolerance is negligible. What holds the second share of that is dropped.
_NEGLIGIBLE_SHARE = 3e-2
_DROPPED_SHARE = 3e-2
_LEAST_ELEMENTS = 2
# A range grows by this share of its elements at a time, and the lengths of meshes are powers of the second figure.
_GROWTH = 0.2
_HEADROOM = 4
_MAX_ELEMENTS = 8000
# The numbers busy are followed this many standard deviations, and this many levels, below their least mean.
_DEVIATIONS = 6.5
_SPARE_LEVELS = 4
# Meshes are kept for reuse, up to this many.
_KEPT_MESHES = 12


class Fineness(NamedTuple):
    """The resolution in the age and in time."""

    spread: float
    size: int
    tolerance: float  # of a step, in the cdf of the state and in the shares of a cohort


def resized(array: Array, count: int) -> Array:
    """Return an array cut, or padded with zeros, to a length."""
    if count <= len(array):
        return array[:count]
    return np.concatenate([array, np.zeros((count - len(array), *array.shape[1:]))])


def padded_sum(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    """Return the weighted sum of some arrays, with the shorter ones padded with zeros."""
    count = max(map(len, arrays))
    return np.sum([weight * resized(array, count) for weight, array in zip(weights, arrays)], axis=0)


class Frames:
    """Puts the states of a day on meshes of one fineness."""

    def __init__(self, day: Day, fineness: Fineness) -> None:
        self._day = day
        self.fineness = fineness
        self.thresholds = level_thresholds(day.level)
        self.negligible = _NEGLIGIBLE_SHARE * fineness.tolerance
        self._dropped = _DROPPED_SHARE * self.negligible
        self._built_mesh = lru_cache(_KEPT_MESHES)(self._build_mesh)

    def grading(self, rate: float, knots: tuple[float, ...] = ()) -> Grading:
        """Return the grading for a rate of events. It is rounded to a power of 2, so that periods share meshes."""
        return Grading(2.0 ** round(-math.log2(rate)), self.fineness.spread, self.fineness.size, knots)

    def _build_mesh(self, grading: Grading, reach: float) -> AgeMesh:
        edges = graded_edges(self._day.queue.patience_law, self._day.level, grading, reach)
        if len(edges) > _MAX_ELEMENTS:
            raise OutOfReachError("the queue grows too long for the day's mesh")
        return AgeMesh(self._day.queue.patience_law, self._day.level, edges, grading)

    def _mesh(self, grading: Grading, top: float, count: int) -> AgeMesh:
        """Return a mesh that passes an age, and has a number of elements. Few lengths are used, so that they recur."""
        power = math.ceil(math.log(max(top / grading.scale, 1), _HEADROOM))
        mesh = self._built_mesh(grading, grading.scale * _HEADROOM**power)
        return mesh if len(mesh.widths) >= count else self._mesh(grading, mesh.edges[-1], count)

    def empty(self, period: Period, states: int) -> State:
        """Return the state with no server and no customer."""
        mesh = self._mesh(self.grading(period.rate + 1 / period.aht), 0.0, 1)
        density = np.zeros((1, mesh.size, states))
        return State(0, np.zeros((0, states)), mesh, density, np.eye(1, states), (Cohort(None, 0.0, 0.0, 0.0),))

    def on_mesh(self, state: State, grading: Grading) -> State:
        """Return the state on the mesh of a grading, with enough elements for its atoms."""
        mesh = self._mesh(grading, max(state.top, state.oldest_atom), _LEAST_ELEMENTS)
        is_same = grading == state.mesh.grading and not state.shift
        density = state.density if is_same else mesh.projection(state.mesh, state.density, state.shift)
        count = max(int(mesh.edges.searchsorted(state.oldest_atom, "right")), _LEAST_ELEMENTS, len(density))
        return replace(state, mesh=mesh, density=resized(density, count), shift=0.0)

    def mixture(self, sources: Sequence[tuple[float, State]]) -> State:
        """Return the sum of some states times their probabilities. They have the same servers and the same past."""
        shares, states = zip(*sources)
        if shares == (1.0,):
            return states[0]
        knots = {state.shift for state in states if state.shift}
        knots.update(*(state.mesh.grading.knots for state in states if not state.shift))
        finest = min(state.mesh.grading for state in states)
        states = tuple(self.on_mesh(state, finest._replace(knots=tuple(sorted(knots)))) for state in states)
        return replace(
            max(states, key=lambda state: len(state.density)),
            free=padded_sum(shares, [state.free[::-1] for state in states])[::-1],
            density=padded_sum(shares, [state.density for state in states]),
            atoms=padded_sum(shares, [state.atoms for state in states]),
            cohorts=max((state.cohorts for state in states), key=len),
        )

    def _sizes(self, state: State) -> Array:
        return state.mesh.widths[: len(state.density)] * np.abs(state.density[:, :, 0]).max(axis=1)

    def overflows(self, state: State) -> bool:
        """Return whether the state has reached the top of its range."""
        is_stranded = (np.abs(state.atoms[state.ages >= state.top, 0]) > self._dropped).any()
        return bool(is_stranded or self._sizes(state)[-1] > self.negligible)

    def needed(self, state: State) -> int:
        """Return how many elements hold anything."""
        with_atoms = int(state.mesh.edges.searchsorted(state.oldest_atom, "right"))
        return max(int(np.count_nonzero(tail_sums(self._sizes(state)) > self._dropped)), with_atoms)

    def with_range(self, state: State, needed: int, is_growing: bool) -> State:
        """Return the state on some elements and a few to spare, without the cohorts that lie above them."""
        count = max(needed + 1 + (math.ceil(_GROWTH * needed) if is_growing else 0), _LEAST_ELEMENTS)
        mesh = state.mesh
        if len(mesh.widths) < count:
            mesh = self._mesh(mesh.grading, mesh.edges[-1], count)
        cohorts = np.searchsorted(state.ages, mesh.edges[count], "right") + 1
        density = resized(state.density, count)
        return replace(state, mesh=mesh, density=density, atoms=state.atoms[:cohorts], cohorts=state.cohorts[:cohorts])

    def without_faded_atoms(self, state: State) -> State:
        """Return the state without the atoms that no longer matter."""
        return replace(state, atoms=np.where(np.abs(state.atoms[:, :1]) > self._dropped, state.atoms, 0.0))

    def with_levels(self, state: State, period: Period) -> State:
        """Return the state with all the numbers busy that a period may reach, and no lower ones."""
        held = np.count_nonzero(np.cumsum(np.abs(state.free[:, 0])) > self._dropped)
        mean_busy = state.servers - state.mean_idle
        least_mean = max(min(period.load * self._day.queue.stays(0), mean_busy), 0)
        lowest = min(least_mean - _DEVIATIONS * math.sqrt(least_mean), state.servers - held) - _SPARE_LEVELS
        count = state.servers - max(math.floor(lowest), 0)
        return replace(state, free=resized(state.free[::-1], count)[::-1])
