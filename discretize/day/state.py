"""The law of the queue at one moment of a day."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.ages import AgeMesh
from impatient.model.numerics.floats import Array


class Cohort(NamedTuple):
    """The arrivals of one period. Those of a warm-up, or of a later cycle, belong to no row."""

    row: int | None
    rate: float
    calls: float
    age: float  # of the period's start


@dataclass(frozen=True)
class State:
    """The last axis of each array is the servers' joint state, whose first entry is probability.

    Attributes
    ----------
    free : ndarray, shape (levels, states)
        For each number busy that leaves a server free, from the lowest that matters.
    density : ndarray, shape (elements, polynomials, states)
        Of the age, on the first elements of the mesh.
    atoms : ndarray, shape (cohorts, states)
        The mass at the age of each cohort's start. It arises where a fall in staffing leaves all busy and none waiting.
    cohorts : tuple of Cohort
        The latest first, back to the highest age.
    shift : float
        The time that has passed with no server. The density has moved up by this since it was put on its mesh.
    """

    servers: int
    free: Array
    mesh: AgeMesh
    density: Array
    atoms: Array
    cohorts: tuple[Cohort, ...]
    shift: float = 0.0

    @property
    def masses(self) -> Array:
        """The probability of each element."""
        return self.mesh.widths[: len(self.density)] * self.density[:, 0, 0]

    @property
    def ages(self) -> Array:
        """The age of each cohort's start."""
        return np.array([cohort.age for cohort in self.cohorts])

    @property
    def open_rows(self) -> set[int]:
        """The rows that may still have somebody waiting."""
        return {cohort.row for cohort in self.cohorts if cohort.row is not None}

    @property
    def top(self) -> float:
        """The highest age that has any mass."""
        return float(self.mesh.edges[len(self.density)]) + self.shift

    @property
    def oldest_atom(self) -> float:
        """The highest age of an atom."""
        return float(self.ages[self.atoms[:, 0] != 0].max(initial=0))

    @property
    def mean_idle(self) -> float:
        """The mean number of free servers."""
        return float(np.arange(len(self.free), 0, -1) @ self.free[:, 0])

    def older(self, time: float) -> "State":
        """Return the state with its cohorts and atoms moved on by a time."""
        return replace(self, cohorts=tuple(cohort._replace(age=cohort.age + time) for cohort in self.cohorts))

    @property
    def p_all_busy(self) -> float:
        """The probability that no server is free, with the ripples of the density counted as mass."""
        return float(np.abs(self.masses).sum() + np.abs(self.atoms[:, 0]).sum())

    def summary(self, aht: float) -> Array:
        """Return a few figures that change by about as much as the measures do: for telling when it has settled."""
        count = len(self.density)
        middles = self.mesh.edges[:count] + self.mesh.widths[:count] / 2 + self.shift
        tilts = self.mesh.widths[:count] ** 2 * self.density[:, 1, 0] / np.sqrt(12)
        mean_age = middles @ self.masses + tilts.sum() + self.ages @ self.atoms[:, 0]
        if not self.servers:
            # The age then grows for ever, but it stops mattering.
            mean_age = min(mean_age, self.mesh.horizon)
        return np.array(
            [self.free[:, 0].sum(), self.mean_idle / np.sqrt(self.servers + 1), np.log1p(abs(mean_age) / aht)]
        )
