"""Chains whose graph is a tree, such as birth-death chains. They are reversible: a product solves them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from impatient.chains.solvers.reduction import normalised
from impatient.model.numerics.floats import Array

# Mantissas lie within a factor 2 of 1, so eight squarings take them no further than 2^256.
_ROUNDS_IN_RANGE = 8


def is_tree(rates: sparse.csr_array) -> bool:
    """Return whether an irreducible chain's moves are the two directions of a tree's edges."""
    if rates.nnz != 2 * (rates.shape[0] - 1):
        return False
    back = rates.T.tocsr()
    rates.sort_indices()
    return np.array_equal(rates.indptr, back.indptr) and np.array_equal(rates.indices, back.indices)


def tree_stationary(rates: sparse.csr_array) -> Array:
    """Return the stationary vector from the ratios of rates along the paths to a root."""
    n = rates.shape[0]
    order, parents = breadth_first_order(rates, 0, directed=True)
    position = np.empty(n, dtype=np.int64)
    position[order] = np.arange(n)
    entries = rates.tocoo()
    outward = parents[entries.col] == entries.row
    from_parent = np.ones(n)
    to_parent = np.ones(n)
    from_parent[position[entries.col[outward]]] = entries.data[outward]
    to_parent[position[entries.row[~outward]]] = entries.data[~outward]
    numerators, powers_above = np.frexp(from_parent)
    denominators, powers_below = np.frexp(to_parent)
    # A million equal ratios round the same way, so they are held in extended precision where it exists.
    mantissas = numerators.astype(np.longdouble) / denominators
    exponents = (powers_above - powers_below).astype(np.int64)
    # Pointer jumping: each round doubles the length of path that a state's product covers.
    ancestors = np.append(0, position[parents[order[1:]]])
    rounds = 0
    while ancestors[-1]:
        mantissas *= mantissas[ancestors]
        exponents += exponents[ancestors]
        ancestors = ancestors[ancestors]
        rounds += 1
        if rounds % _ROUNDS_IN_RANGE == 0:
            mantissas, more = np.frexp(mantissas)
            exponents += more
    return normalised(mantissas.astype(float), exponents)[position]
