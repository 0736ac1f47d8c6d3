"""The phases of identical servers, as counts of the busy servers in each phase."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.model.errors import InputError
from impatient.model.laws.base import Law
from impatient.model.quantities import Array


class ServerStates(NamedTuple):
    """Matrices over all the counts with 0 to c busy servers, sorted by the number busy."""

    busy: Array  # the number of busy servers in each state
    moves: sparse.csr_array  # phase changes; the diagonal is minus the total rate, completions included
    completions: sparse.csr_array  # rates, to one busy server fewer
    admissions: sparse.csr_array  # probabilities, to one more; no entries from c busy


def require_phases(name: str, law: Law) -> tuple[Array, Array, Array]:
    """Return alpha, T and the exit rates of a phase-type law, refusing any other."""
    form = law.phases()
    if form is None:
        raise InputError(f"{name}={law!r} is not of phase type; fit_phase_type gives a stand-in with its moments")
    return *form, np.maximum(-form[1].sum(axis=1), 0)


def count_states(phases: int, busy: int) -> int:
    """Return the number of ways in which `busy` servers can be spread over the phases."""
    return math.comb(busy + phases - 1, busy)


def server_states(service: Law, servers: int) -> ServerStates:
    """Return the matrices for servers with this phase-type service law."""
    alpha, rates, exits = require_phases("service", service)
    k = len(alpha)
    # The partial sums of the counts are a non-decreasing sequence, ranked by the combinatorial number system.
    ranks = np.array([[math.comb(total + j, j + 1) for total in range(servers + 1)] for j in range(k)])
    size = count_states(k + 1, servers)
    sums, left = np.empty((size, k), dtype=np.int64), np.arange(size)
    for j in reversed(range(k)):
        sums[:, j] = np.searchsorted(ranks[j], left, "right") - 1
        left = left - ranks[j, sums[:, j]]
    counts, busy = np.diff(sums, prepend=0, axis=1), sums[:, -1]

    def moves(triples: list[tuple[int, int, Array]]) -> sparse.csr_array:
        """Sum the matrices that move a server from phase i to j at given rates; phase k is idle."""
        total = sparse.csr_array((size, size))
        for i, j, weights in triples:
            rows = np.flatnonzero(weights)
            moved = sums[rows] - (np.arange(k) >= i) + (np.arange(k) >= j)
            total += sparse.csr_array(
                (weights[rows], (rows, ranks[np.arange(k), moved].sum(axis=1))), shape=(size, size)
            )
        return total

    return ServerStates(
        busy,
        moves([(i, j, counts[:, i] * rates[i, j]) for i, j in zip(*np.nonzero(rates))]),
        moves([(int(i), k, counts[:, i] * exits[i]) for i in np.flatnonzero(exits)]),
        moves([(k, int(j), (busy < servers) * alpha[j]) for j in np.flatnonzero(alpha)]),
    )
