"""The order in which to eliminate states, and what it will cost."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from impatient.model.numerics.floats import Array

# These were set by trial; benchmarks/bare_chains.py shows a change.
# A hub has this many links, plus this many times the mean.
_HUB_LINKS = 64
_HUB_RATIO = 10
# Reordering does not repay its time if the front is already this narrow, or the matrix this full.
_NARROW_FRONT = 40.0
_FULL = 0.08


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
    rows = position[entries.row]
    columns = position[entries.col]
    first = np.minimum(rows, columns)
    last = np.maximum(rows, columns)
    ends = np.arange(1, n + 1)
    np.maximum.at(ends, first, np.where(last < n - hubs, last + 1, 0))
    ends[n - hubs :] = n
    return Ordering(order, np.maximum.accumulate(ends), hubs)


def choose_ordering(rates: sparse.csr_array) -> Ordering:
    """Return the cheaper of the given order and reverse Cuthill-McKee, with hubs last."""
    n = rates.shape[0]
    entries = rates.tocoo()
    degree = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=n)
    is_hub = degree > _HUB_LINKS + _HUB_RATIO * degree.mean()
    hubs = np.flatnonzero(is_hub)
    others = np.flatnonzero(~is_hub)
    given = _measure(entries, np.concatenate([others, hubs]), len(hubs))
    if given.work <= n * max(_NARROW_FRONT, degree.mean()) ** 2 or degree.mean() > _FULL * n:
        return given
    inner = rates[others][:, others] if len(hubs) else rates
    order = others[reverse_cuthill_mckee(sparse.csr_matrix(inner + inner.T), symmetric_mode=True)]
    banded = _measure(entries, np.concatenate([order, hubs]), len(hubs))
    return banded if banded.work < given.work else given
