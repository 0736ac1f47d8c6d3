"""State reduction on many unlinked states at once, for sparse chains that have no narrow front."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from impatient.chains.matrices import off_diagonal, row_sums
from impatient.chains.solvers.reduction import jump_chain
from impatient.model.quantities import Array


def _unlinked(rates: sparse.csr_array) -> Array:
    """Return a mask of states with few links and none between them."""
    n, entries = rates.shape[0], rates.tocoo()
    fill = np.diff(rates.indptr) * np.bincount(rates.indices, minlength=n).astype(float)
    rank = np.argsort(np.argsort(fill))
    rows, columns = entries.row, entries.col
    chosen, free = np.zeros(n, dtype=bool), rank < 0.6 * n
    for _ in range(3):
        live = free[rows] & free[columns]
        best = free.copy()
        best[np.where(rank[rows[live]] > rank[columns[live]], rows[live], columns[live])] = False
        chosen |= best
        free &= ~best
        free[rows[best[columns]]] = free[columns[best[rows]]] = False
    return chosen


def thin(rates: sparse.csr_array) -> tuple[sparse.csr_array, Callable[[Array], Array]]:
    """Return the chain watched on fewer states, and the map from its stationary vector to the full one."""
    rounds = []
    while rates.nnz < min(0.04 * rates.shape[0] ** 2, 3e6):
        chosen = _unlinked(rates)
        if chosen.mean() < 0.03:
            break
        gone, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        leaving, staying = rates[gone], rates[kept]
        totals, inflow = row_sums(leaving), staying[:, gone]
        rounds.append((chosen, inflow, totals))
        rates = off_diagonal(staying[:, kept] + inflow @ jump_chain(leaving[:, kept], totals))

    def restore(vector: Array) -> Array:
        for chosen, inflow, totals in reversed(rounds):
            full = np.empty(len(chosen))
            full[~chosen], full[chosen] = vector, vector @ inflow / totals
            vector = full / full.sum()
        return vector

    return rates, restore
