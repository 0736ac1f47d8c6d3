"""Integrals against a law, and panels on which a Gauss rule integrates its distribution function to rounding."""

import math

import numpy as np

from impatient.model.laws.base import Continuous, Law
from impatient.model.numerics.adaptive import Approximate, integrate
from impatient.model.numerics.floats import Array, Function
from impatient.model.numerics.quadrature import gauss_integrals

# Edges either side of the median, in widths.
_BULK = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6])
# Edges that close in on a singular lower end, as shares of the way to the median. The last panel holds 6e-14 of it.
_NEAR_END = 4.0 ** np.arange(-22, 0)
_ORDER = 10
# The mass that an expectation leaves out above its last panel.
_NEGLECTED_TAIL = 1e-14


def _starts_smoothly(part: Continuous) -> bool:
    """Return whether the cdf starts like a whole power that one Gauss panel integrates exactly."""
    return part.onset < _ORDER - 1 and part.onset.is_integer()


def law_edges(law: Law, low: float, high: float) -> Array:
    """Return edges from `low` to `high` at the law's atoms, across its bulk, and closing in on its ends."""
    pieces = [np.array([low, high]), law.atoms[0]]
    for _, part in law.parts:
        start, end = part.support
        median = part.deciles[1]
        rise = median - start
        doublings = 2.0 ** np.arange(-3, math.log2(max(high, median) / rise) + 1)
        pieces += [np.array([start, end, median]), part.kinks, start + rise * doublings]
        pieces += [median + part.width * _BULK, median - part.width * _BULK]
        if not _starts_smoothly(part):
            pieces.append(start + rise * _NEAR_END)
    edges = np.unique(np.concatenate(pieces))
    return edges[(edges >= low) & (edges <= high)]


def squared_deficit(law: Law, x: Array) -> Array:
    """Return E(x^2 - X^2)+, the integral of 2 u P(X <= u) up to each x."""
    edges = np.union1d(law_edges(law, 0.0, float(x.max())), x)
    integrals = gauss_integrals(lambda u: 2 * u * law.cdf(u), edges[:-1], edges[1:], _ORDER)
    return np.append(0, np.cumsum(integrals))[np.searchsorted(edges, x)]


def expect(
    law: Law, function: Function, *, upto: float = math.inf, rtol: float = 1e-11, budget: int = 2000
) -> Approximate:
    """Return E[function(X); X finite] for a bounded function that is 0 above `upto`."""
    values, masses = law.atoms
    total = float(masses @ function(values)) if values.size else 0.0
    error = 0.0
    for weight, part in law.parts:
        start = part.support[0]
        end = max(min(part.reach(_NEGLECTED_TAIL), upto), start)
        found = integrate(function, law_edges(part, start, end), part.sf, rtol=rtol, budget=budget)
        total += weight * found.value
        error += weight * found.error
    return Approximate(total, error)


def linear_weights(law: Law, nodes: Array) -> Array:
    """Return the weights that share min(X, last node) between neighbouring nodes, given X >= the first."""
    mean_survival = np.maximum(-np.diff(law.excess(nodes)) / np.diff(nodes), 0)
    survival = np.concatenate([[law.sf(nodes[0], inclusive=True)], mean_survival, [0.0]])
    return np.maximum(-np.diff(survival), 0)
