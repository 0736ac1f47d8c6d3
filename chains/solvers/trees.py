"""Chains whose graph is a tree, such as birth-death chains. They are reversible: a product solves them."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from impatient.chains.solvers.reduction import normalised
from impatient.model.numerics.floats import Array

# Mantissas lie within a factor 2 of 1, so eight squarings take them no further than 2^256.
_ROUNDS_IN_RANGE = 8
# Multiplying by this splits a double into two halves, whose products are exact (Dekker).
_SPLITTER = 2.0**27 + 1


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high


def _exact_product(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the rounded products, and what rounding took from them."""
    a, small_a = _halves(first)
    b, small_b = _halves(second)
    product = first * second
    return product, a * b - product + a * small_b + small_a * b + small_a * small_b


def _ancestors(parent: Array) -> Iterator[Array]:
    """Yield each state's ancestor 1, 2, 4, ... steps up, until the last state's is the root."""
    while parent[-1]:
        yield parent
        parent = parent[parent]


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
    mantissas = numerators / denominators
    powers = (powers_above - powers_below).astype(np.int64)
    exponents = powers.copy()
    # Pointer jumping: each round doubles the length of path that a state's product covers.
    parent = np.append(0, position[parents[order[1:]]])
    for rounds, ancestors in enumerate(_ancestors(parent), 1):
        mantissas *= mantissas[ancestors]
        exponents += exponents[ancestors]
        if rounds % _ROUNDS_IN_RANGE == 0:
            mantissas, more = np.frexp(mantissas)
            exponents += more

    # A million equal ratios round the same way. So each edge's imbalance is found exactly, and given back.
    shifts = (exponents[parent] + powers - exponents).astype(np.intc)
    inflow, inflow_rest = _exact_product(np.ldexp(mantissas[parent], shifts), numerators)
    outflow, outflow_rest = _exact_product(mantissas, denominators)
    shortfalls = (inflow - outflow + (inflow_rest - outflow_rest)) / outflow
    for ancestors in _ancestors(parent):
        shortfalls += shortfalls[ancestors]
    return normalised(mantissas + mantissas * shortfalls, exponents)[position]
