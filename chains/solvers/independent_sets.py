"""Independent-set elimination, for sparse chains that have no narrow front.

States with no links between them can be eliminated all at once, since their block of the matrix is diagonal.
Each round takes such a set among the states that cause least fill, as in Luby's algorithm.
"""

import numpy as np
from scipy import sparse

from impatient.chains.matrices import jump_chain, off_diagonal, row_sums
from impatient.model.numerics.floats import Array, Function

# These were set by trial; the random chain of benchmarks/bare_chains.py shows a change.
# The share of the states, least fill first, that a round may take, and the passes in which it picks them.
_CANDIDATES = 0.6
_PASSES = 3
# The rounds end when the matrix is this full or this large, or when one would remove too small a share.
_MAX_DENSITY = 0.04
_MAX_ENTRIES = 3e6
_MIN_SHARE = 0.03


def _independent_set(rates: sparse.csr_array) -> Array:
    """Return a mask of states with few links and none between them."""
    n = rates.shape[0]
    entries = rates.tocoo()
    rows = entries.row
    columns = entries.col
    fill = np.diff(rates.indptr) * np.bincount(rates.indices, minlength=n).astype(float)
    rank = np.argsort(np.argsort(fill))
    chosen = np.zeros(n, dtype=bool)
    candidates = rank < _CANDIDATES * n
    for _ in range(_PASSES):
        # Of two linked candidates the one with more fill loses. The winners' neighbours drop out.
        contested = candidates[rows] & candidates[columns]
        first = rows[contested]
        second = columns[contested]
        winners = candidates.copy()
        winners[np.where(rank[first] > rank[second], first, second)] = False
        chosen |= winners
        candidates &= ~winners
        candidates[rows[winners[columns]]] = False
        candidates[columns[winners[rows]]] = False
    return chosen


def eliminate_independent_sets(rates: sparse.csr_array) -> tuple[sparse.csr_array, Function]:
    """Return the chain watched on fewer states, and the map from its stationary vector to the full one."""
    rounds = []
    while rates.nnz < min(_MAX_DENSITY * rates.shape[0] ** 2, _MAX_ENTRIES):
        chosen = _independent_set(rates)
        if chosen.mean() < _MIN_SHARE:
            break
        gone = np.flatnonzero(chosen)
        kept = np.flatnonzero(~chosen)
        from_gone = rates[gone]
        from_kept = rates[kept]
        totals = row_sums(from_gone)
        inflow = from_kept[:, gone]
        rounds.append((chosen, inflow, totals))
        rates = off_diagonal(from_kept[:, kept] + inflow @ jump_chain(from_gone[:, kept], totals))

    def restore(vector: Array) -> Array:
        for chosen, inflow, totals in reversed(rounds):
            full = np.empty(len(chosen))
            full[~chosen] = vector
            full[chosen] = vector @ inflow / totals
            vector = full / full.sum()
        return vector

    return rates, restore
