"""Fractions of agents, as a staffing that is rounded at random.

A row with n + f agents has n + 1 servers with probability f, and otherwise n. The roundings form a Markov chain in
which neighbouring rows agree as often as they can: both round up with probability min(f, f'). So equal agents mean no
change of staffing, and every measure is continuous in every row's agents.

The day's equations are linear. The state given a row's rounding is therefore a mixture of the states given the last
row's, and a row takes two solutions however many rows have fractions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.day.marcher import Marching, Sources, Tallies, added, weighted
from impatient.model.day import Period, Rounding, Tally, roundings
from impatient.model.numerics.floats import Array


class Branches(NamedTuple):
    """The state of the queue, given each way in which the agents were last rounded."""

    states: dict[Rounding, Any]

    @property
    def open_rows(self) -> set[int]:
        """The rows that may still have somebody waiting."""
        return {row for state in self.states.values() for row in state.open_rows}

    def summary(self, aht: float) -> Array:
        """Return the mean of the states' summaries."""
        return np.sum([rounding.probability * state.summary(aht) for rounding, state in self.states.items()], axis=0)

    def leading_to(self, rounding: Rounding) -> Sources:
        """Return the states that may come before a rounding, with their probabilities given that rounding."""
        shares = (rounding.overlap(last) / rounding.probability for last in self.states)
        return [(share, state) for share, state in zip(shares, self.states.values()) if share > 0]


class FractionalMarcher:
    """Moves `Branches` through the periods of a day, by a marcher for whole servers."""

    def __init__(self, marcher: Marching) -> None:
        self._marcher = marcher
        self.day = marcher.day
        self.tolerance = marcher.tolerance

    def empty(self) -> Branches:
        """Return the state with no server and no customer."""
        return Branches(dict.fromkeys(roundings(0), self._marcher.empty()))

    def _unclear(self, branches: Branches) -> Branches:
        """Return the branches in which somebody may still be waiting."""
        states = branches.states.items()
        return Branches({rounding: state for rounding, state in states if not self._marcher.is_clear(state)})

    def is_clear(self, branches: Branches) -> bool:
        """Return whether all who have arrived are accounted for."""
        return not self._unclear(branches).states

    def _moved(
        self, branches: Branches, agents: float, move: Callable[[Sources, int], tuple[Any, Tallies]]
    ) -> tuple[Branches, Tallies]:
        states = {}
        tallies: Tallies = {}
        for rounding in roundings(agents):
            if sources := branches.leading_to(rounding):
                states[rounding], more = move(sources, rounding.servers)
                tallies = added(tallies, weighted(rounding.probability, more))
        return Branches(states), tallies

    def through(self, branches: Branches, period: Period, agents: float, row: int | None) -> tuple[Branches, Tallies]:
        """Return the state at the end of a period, and what was added to the tallies meanwhile."""
        return self._moved(
            branches, agents, lambda sources, servers: self._marcher.through(sources, period, servers, row)
        )

    def clearing(self, branches: Branches, period: Period, agents: float) -> tuple[Branches, Tallies]:
        """Do the same for those who have already arrived."""
        return self._moved(
            self._unclear(branches), agents, lambda sources, servers: self._marcher.clearing(sources, period, servers)
        )

    def closing(self, branches: Branches, period: Period, row: int | None) -> Tallies:
        """Return what is added to the tallies if the day closes after a period. A row is charged its overtime."""
        tallies: Tallies = {}
        for rounding, state in branches.states.items():
            more, overtime = self._marcher.closing(state, period)
            if row is not None:
                more = added(more, {row: np.array(Tally(overtime=overtime))})
            tallies = added(tallies, weighted(rounding.probability, more))
        return tallies
