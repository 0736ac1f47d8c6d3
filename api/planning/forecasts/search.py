"""A staffing that meets the targets in every row of a day, and from which no single server can be taken.

A row's servers change its own measures, those of the rows before it whose callers are still waiting, and those of all
later rows. The rows are swept in order, and each gets the fewest with which it and the earlier ones meet the targets.
The sweeps end when one changes nothing: taking a server from any row then fails that row or an earlier one.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from impatient.discretize.day.refinement import DaySolution, DaySolver
from impatient.discretize.day.starts import overload
from impatient.model.numerics.floats import Array
from impatient.planning.staffing import least_meeting
from impatient.planning.targets import Targets

# The base resolution decides if every margin is this many times its error.
_DECISIVE = 2
# After this many sweeps, which only a periodic day needs, rows may only gain servers.
_FREE_SWEEPS = 6


class Found(NamedTuple):
    """A staffing, its solution, and the rows in which a target lies within the error of its measure."""

    staffing: list[int]
    solution: DaySolution
    in_doubt: set[int]


class _Search:
    def __init__(self, solver: DaySolver, targets: Targets, staffing: Sequence[int]) -> None:
        self._solver = solver
        self._targets = targets

        self.staffing = list(staffing)
        self.least = [0] * len(staffing)
        self._earlier = list(staffing)
        self._errors = solver.solve(staffing).errors
        self.in_doubt: set[int] = set()

    def margins(self, values: dict[str, Array]) -> Array:
        """Return the least margin of each row, in units of its error; inf where nothing is known or nobody calls."""
        ratios = [margin / error for margin, error in self._targets.margins_of(values, self._errors)]
        return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf, neginf=-np.inf).min(axis=0)

    def _trial(self, row: int, servers: int) -> Array:
        """Return the margins if one row had a number of servers."""
        staffing = [*self.staffing[:row], servers, *self.staffing[row + 1 :]]
        if overload(self._solver.day, staffing) >= 1:
            return np.full(len(staffing), -np.inf)
        earlier = self._earlier if self._solver.day.start == "periodic" else staffing
        for closely in (False, True):
            means = self._solver.up_to(row, staffing, earlier, closely)
            margins = self.margins(self._solver.day.measures(means))
            # The earlier rows have been decided. Only a change in their margins needs a close look.
            is_near = np.abs(margins) < _DECISIVE
            is_near[:row] &= servers != self.staffing[row]
            if margins.min() < -_DECISIVE or not is_near.any():
                break
        return margins

    def _fewest(self, row: int) -> int:
        trial = cache(partial(self._trial, row))
        # The other servers of a row are not there to make up for the noise in an earlier one.
        floors = np.where(np.arange(len(self.staffing)) < row, np.minimum(trial(self.staffing[row]), 0), 0)
        servers = least_meeting(lambda count: bool((trial(count) >= floors).all()), self.staffing[row], 1)
        self.in_doubt.discard(row)
        if servers and trial(servers - 1).min() > -1:
            self.in_doubt.add(row)
        return servers

    def sweep(self, may_lower: bool) -> bool:
        """Give each row its fewest servers in turn, and return whether any changed."""
        self._earlier = list(self.staffing)
        for row in range(len(self.staffing)):
            self.staffing[row] = max(self._fewest(row), self.least[row], 0 if may_lower else self.staffing[row])
        return self.staffing != self._earlier


def fewest_by_row(solver: DaySolver, targets: Targets, guess: Sequence[int]) -> Found:
    """Return the staffing that the sweeps reach from a guess."""
    search = _Search(solver, targets, guess)
    sweeps = 0
    while True:
        sweeps += 1
        if search.sweep(may_lower=sweeps <= _FREE_SWEEPS):
            continue
        solution = solver.solve(search.staffing)
        margins = search.margins(solution.values)
        if (margins >= 0).all():
            return Found(search.staffing, solution, search.in_doubt | set(np.flatnonzero(margins < 1).tolist()))
        # The error of the search has left a row just short. From here on it keeps what it is given.
        short = int(np.argmax(margins < 0))
        search.least[short] = search.staffing[short] + 1
