"""The graph of a chain: classes, reachability and period."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from impatient.model.numerics.floats import Array


class Classes(NamedTuple):
    """The communicating classes of a chain, numbered by their first states."""

    of_state: Array
    is_closed: Array

    def members(self, wanted: Array) -> list[Array]:
        """Return the states of each class in a mask."""
        chosen = np.flatnonzero(wanted[self.of_state])
        if not chosen.size:
            return []
        chosen = chosen[np.argsort(self.of_state[chosen], kind="stable")]
        return np.split(chosen, np.flatnonzero(np.diff(self.of_state[chosen])) + 1)

    @property
    def recurrent(self) -> list[Array]:
        """The states of each closed class."""
        return self.members(self.is_closed)


def classes(rates: sparse.csr_array) -> Classes:
    """Return the communicating classes."""
    count, labels = connected_components(rates, connection="strong")
    is_closed = np.ones(count, dtype=bool)
    if count > 1:
        first_states = np.unique(labels, return_index=True)[1]
        labels = np.argsort(np.argsort(first_states))[labels]
        entries = rates.tocoo()
        leaves_class = labels[entries.row] != labels[entries.col]
        is_closed[labels[entries.row[leaves_class]]] = False
    return Classes(labels, is_closed)


def distances(matrix: sparse.csr_array, sources: Array) -> Array:
    """Return the fewest moves from any source to each state; inf if there is no way."""
    if not len(sources):
        return np.full(matrix.shape[0], np.inf)
    graph = sparse.csr_matrix(
        (np.ones(matrix.nnz), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )
    return dijkstra(graph, indices=sources, unweighted=True, min_only=True)


def period(matrix: sparse.csr_array, roots: Array) -> int:
    """Return the least common multiple of the periods of the closed classes with these states."""
    depth = distances(matrix, roots)
    entries = matrix.tocoo()
    inside = np.isfinite(depth[entries.row])
    rows = entries.row[inside]
    columns = entries.col[inside]
    labels = connected_components(matrix, connection="strong")[1]
    periods = np.zeros(labels.max() + 1, dtype=np.int64)
    np.gcd.at(periods, labels[rows], (depth[rows] + 1 - depth[columns]).astype(np.int64))
    return int(np.lcm.reduce(periods[periods > 0]))
