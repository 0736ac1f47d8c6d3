"""The order in which to eliminate states, and what it will cost."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from impatient.model.quantities import Array


class Ordering(NamedTuple):
    """An elimination order that keeps few states in play at a time."""

    order: Array  # the states, first eliminated first
    ends: Array  # per position, one past the last non-hub position linked to it or an earlier one
    hubs: int  # states with very many neighbours, which come last and are always in play

    @property
    def fronts(self) -> Array:
        """The number of states in play at each step."""
        return np.maximum(self.ends - np.arange(len(self.ends)), 0) + float(self.hubs)

    @property
    def work(self) -> float:
        """The number of multiplications that the elimination takes."""
        return float(self.fronts @ self.fronts)


def _measure(entries: sparse.coo_array, order: Array, hubs: int) -> Ordering:
    n = len(order)
    position = np.empty(n, dtype=np.int64)
    position[order] = np.arange(n)
    rows, columns = position[entries.row], position[entries.col]
    first, last = np.minimum(rows, columns), np.maximum(rows, columns)
    ends = np.arange(1, n + 1)
    np.maximum.at(ends, first, np.where(last < n - hubs, last + 1, 0))
    ends[n - hubs :] = n
    return Ordering(order, np.maximum.accumulate(ends), hubs)


def choose_ordering(rates: sparse.csr_array) -> Ordering:
    """Return the cheaper of the given order and reverse Cuthill-McKee, with hubs last."""
    n, entries = rates.shape[0], rates.tocoo()
    degree = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=n)
    is_hub = degree > 64 + 10 * degree.mean()
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    given = _measure(entries, np.concatenate([others, hubs]), len(hubs))
    if given.work <= n * max(40.0, degree.mean()) ** 2 or degree.mean() > 0.08 * n:
        return given
    inner = rates[others][:, others] if len(hubs) else rates
    banded = others[reverse_cuthill_mckee(sparse.csr_matrix(inner + inner.T), symmetric_mode=True)]
    return min(given, _measure(entries, np.concatenate([banded, hubs]), len(hubs)), key=lambda plan: plan.work)
