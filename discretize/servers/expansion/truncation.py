"""Adding states beyond first order until those that are left out no longer matter.

With k modes and c servers there are C(k + c, c) states. They are added in the order of their cost, and the error of a
truncation is the largest of its last few changes, each with a weight. The weights were set by trial;
benchmarks/accuracy.py shows a change.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Generic, NamedTuple

from impatient.chains.queues.rational import is_rough
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.discretize.servers.expansion.comparison import (
    LEAST_RUNS,
    SAFETY,
    UNSETTLED,
    Change,
    Solved,
    tolerance_met,
)
from impatient.model import MMPP, Queue
from impatient.model.numerics.convergence import converge

# The numbers of states beyond first order that are tried. They grow by about 1.7, so that a run costs five times the
# last, and all the earlier runs together cost little.
HIGHER_STATES = (0, 2, 4, 8, 14, 24, 40, 68, 115, 190, 310, 500, 720, 1000)
# The most multiplications in one run, which take several seconds.
MAX_WORK = 1.5e11


class _Caution(NamedTuple):
    """How a sequence of truncations is judged."""

    weights: tuple[float, ...]  # of the changes, from the last backwards
    least_runs: int  # with several modes, the first few states may all be idle ones


# A step gains a factor of about 5.
_SMOOTH = _Caution((SAFETY, 0.25), least_runs=5)
# The arrival phase stirs states that rank late, so a step may gain nothing, above all among the first.
_PHASED_GAPS = _Caution((SAFETY, 1.0), least_runs=7)
# So may bursts. But they are Poisson within a state, and stir the same states first as Poisson arrivals do.
_MODULATED = _Caution((SAFETY, 1.0), least_runs=5)
# A step gains about 2, and that only on average: the ripples of the atoms cancel in some steps and not in others.
_ROUGH_SERVICE = _Caution((SAFETY, 1.0, 0.5, 0.25), least_runs=7)


class Truncations(NamedTuple, Generic[Solved]):
    """A run for each of the first few `HIGHER_STATES`, all with the same laws."""

    laws: Laws
    runs: Sequence[Solved]

    @property
    def is_complete(self) -> bool:
        """Whether the last run leaves out no state."""
        return HIGHER_STATES[len(self.runs) - 1] >= _all_higher_states(self.runs[-1].queue, self.laws)

    @property
    def states(self) -> int:
        """The number of states in the last run."""
        return state_count(self.runs[-1].queue, self.laws, HIGHER_STATES[len(self.runs) - 1])

    @property
    def changes(self) -> list[Change[Solved]]:
        """The changes that show the error of the last run."""
        weights = () if self.is_complete else _caution(self.runs[-1].queue).weights
        backwards = pairwise(reversed(self.runs))
        return [Change(coarse, fine, weight) for (fine, coarse), weight in zip(backwards, weights)]

    def met(self) -> float:
        """Return the least tolerance that the last run meets."""
        return tolerance_met(self.runs[-1], self.changes)


def _caution(queue: Queue) -> _Caution:
    if is_rough(queue.service):
        return _ROUGH_SERVICE
    if isinstance(queue.arrival, MMPP):
        return _MODULATED
    return _SMOOTH if queue.arrival.is_exponential else _PHASED_GAPS


def _all_higher_states(queue: Queue, laws: Laws) -> int:
    modes = laws.service.size
    return math.comb(modes + queue.servers, modes) - modes - 1


def state_count(queue: Queue, laws: Laws, higher: int) -> int:
    """Return the number of states, if up to this many are beyond first order."""
    return 1 + laws.service.size + min(higher, _all_higher_states(queue, laws))


def add_states(
    first: Solved,
    laws: Laws,
    solve: Callable[[int, Sequence[Solved]], Solved],
    is_affordable: Callable[[int, Sequence[Solved]], bool],
    tol: float,
    error: Callable[[Truncations[Solved]], float] = Truncations.met,
    more_runs: int = 0,
) -> Truncations[Solved]:
    """Add states to a run of first order until the error is within a tolerance.

    `solve` and `is_affordable` take the number beyond first order, and the runs so far.
    `more_runs` are made in any case, beyond those that the laws call for.
    """
    queue = first.queue
    every = _all_higher_states(queue, laws)
    least_runs = LEAST_RUNS if laws.service.size <= 1 else _caution(queue).least_runs
    found = converge(
        "adding states of the servers",
        [higher for before, higher in pairwise(HIGHER_STATES) if before < every],
        solve,
        lambda runs: error(Truncations(laws, runs)),
        tol,
        earlier=[first],
        least_runs=least_runs + more_runs,
        is_affordable=is_affordable,
        usable_error=UNSETTLED,
    )
    return Truncations(laws, found.runs)
