"""The graph of a chain: classes, reachability and period."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from impatient.model.quantities import Array


def classes(rates: sparse.csr_array) -> tuple[Array, Array]:
    """Return each state's communicating class, numbered by first state, and which classes are closed."""
    count, labels = connected_components(rates, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        labels = np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]
        entries = rates.tocoo()
        closed[labels[entries.row[labels[entries.row] != labels[entries.col]]]] = False
    return labels, closed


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
    depth, entries = distances(matrix, roots), matrix.tocoo()
    inside = np.isfinite(depth[entries.row])
    rows, columns = entries.row[inside], entries.col[inside]
    labels = connected_components(matrix, connection="strong")[1]
    periods = np.zeros(labels.max() + 1, dtype=np.int64)
    np.gcd.at(periods, labels[rows], (depth[rows] + 1 - depth[columns]).astype(np.int64))
    return int(np.lcm.reduce(periods[periods > 0]))
