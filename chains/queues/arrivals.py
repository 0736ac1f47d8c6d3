"""The arrivals as blocks of a chain.

The arrival phase moves at the rates D0 with no arrival, and at the rates D1 with one. D1 is kept as a product,

    D1 = exits restarts,

whose inner dimension counts what an arrival remembers of the past. Independent gaps remember nothing: `exits` is the
column of rates at which a gap ends, and `restarts` the row that starts the next. So one solver serves both kinds, and
pays for dependence only where there is some.
"""

from typing import NamedTuple

import numpy as np

from impatient.chains.queues.servers import Phases, require_phases
from impatient.model import MAP, Law
from impatient.model.numerics.floats import Array


class ArrivalBlocks(NamedTuple):
    """The blocks. They act on row vectors."""

    hidden: Array  # D0, shape (phases, phases)
    exits: Array  # shape (phases, memories)
    restarts: Array  # shape (memories, phases)
    mass: Array  # the probability that each phase holds: all ones, unless the basis has been changed

    @classmethod
    def of_gaps(cls, gap: Phases, mass: Array) -> "ArrivalBlocks":
        """Return the blocks of independent gaps."""
        return cls(gap.T, gap.exits[:, None], gap.alpha[None], mass)

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self.hidden)

    @property
    def memories(self) -> int:
        """The number of things that an arrival can remember."""
        return len(self.restarts)

    @property
    def arrivals(self) -> Array:
        """D1."""
        return self.exits @ self.restarts

    @property
    def rates(self) -> Array:
        """The rate of arrivals in each phase."""
        return self.exits.sum(axis=1)

    def without_joining(self, joins: float) -> Array:
        """Return the moves of the phase while nobody joins, if an arrival joins with some probability."""
        return self.hidden + (1 - joins) * self.arrivals


def arrival_blocks(arrival: Law) -> ArrivalBlocks:
    """Return the blocks of a Markovian process, or of phase-type gaps. Other laws are refused."""
    if not isinstance(arrival, MAP):
        gap = require_phases("arrival", arrival)
        return ArrivalBlocks.of_gaps(gap, np.ones(len(gap.alpha)))
    follows_arrival = arrival.D1.any(axis=0)
    identity = np.eye(len(arrival.D0))
    return ArrivalBlocks(arrival.D0, arrival.D1[:, follows_arrival], identity[follows_arrival], identity.sum(axis=1))
