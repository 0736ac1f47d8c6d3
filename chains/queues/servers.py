"""The phases of identical servers, as counts of the busy servers in each phase.

The partial sums of the counts are a non-decreasing sequence, and the combinatorial number system ranks those.
That numbers the states in order of the number busy, with no table to search.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.model import InputError, Law
from impatient.model.numerics.floats import Array


class Phases(NamedTuple):
    """A phase-type law."""

    alpha: Array  # the law of the first phase
    T: Array  # the rates between phases
    exits: Array  # the rates of ending


class ServerStates(NamedTuple):
    """Matrices over all the counts with 0 to c busy servers, sorted by the number busy."""

    busy: Array  # the number of busy servers in each state
    moves: sparse.csr_array  # phase changes; the diagonal is minus the total rate, completions included
    completions: sparse.csr_array  # rates, to one busy server fewer
    admissions: sparse.csr_array  # probabilities, to one more; no entries from c busy

    def with_busy(self, least: int, most: int) -> slice:
        """Return the states with from `least` to `most` busy servers."""
        return slice(int(self.busy.searchsorted(least)), int(self.busy.searchsorted(most, "right")))


def require_phases(name: str, law: Law) -> Phases:
    """Return the phases of a law, refusing one that is not of phase type."""
    form = law.phases()
    if form is None:
        raise InputError(f"{name}={law!r} is not of phase type; fit_phase_type gives a stand-in with its moments")
    alpha, rates = form
    return Phases(alpha, rates, np.maximum(-rates.sum(axis=1), 0))


def count_states(phases: int, busy: int) -> int:
    """Return the number of ways in which `busy` servers can be spread over the phases."""
    return math.comb(busy + phases - 1, busy)


class CountVectors:
    """All the vectors of `length` counts whose total is at most `most`, in order of their total."""

    def __init__(self, length: int, most: int) -> None:
        self._ranks = np.array([[math.comb(total + j, j + 1) for total in range(most + 1)] for j in range(length)])
        self.size = count_states(length + 1, most)
        self._sums = np.empty((self.size, length), dtype=np.int64)
        rank = np.arange(self.size)
        for j in reversed(range(length)):
            self._sums[:, j] = np.searchsorted(self._ranks[j], rank, "right") - 1
            rank = rank - self._ranks[j, self._sums[:, j]]
        self.counts = np.diff(self._sums, prepend=0, axis=1)
        self.totals = self.counts.sum(axis=1)

    def transfer(self, source: int | None, target: int | None, weights: Array) -> sparse.csr_array:
        """Return the matrix that moves one unit between two counts, with a weight for each state. None is outside."""
        rows = np.flatnonzero(weights)
        sums = self._sums[rows]
        if source is not None:
            sums[:, source:] -= 1
        if target is not None:
            sums[:, target:] += 1
        columns = self._ranks[np.arange(len(self._ranks)), sums].sum(axis=1)
        return sparse.csr_array((weights[rows], (rows, columns)), shape=(self.size, self.size))


def server_states(service: Law, servers: int) -> ServerStates:
    """Return the matrices for servers with this phase-type service law."""
    alpha, rates, exits = require_phases("service", service)
    states = CountVectors(len(alpha), servers)
    has_room = states.totals < servers
    moves = (states.transfer(i, j, states.counts[:, i] * rates[i, j]) for i, j in np.argwhere(rates).tolist())
    completions = (states.transfer(i, None, states.counts[:, i] * exits[i]) for i in np.flatnonzero(exits).tolist())
    admissions = (states.transfer(None, j, np.where(has_room, alpha[j], 0.0)) for j in np.flatnonzero(alpha).tolist())
    return ServerStates(states.totals, sum(moves), sum(completions), sum(admissions))
