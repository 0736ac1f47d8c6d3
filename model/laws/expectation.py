"""Panel edges on which Gauss-Legendre quadrature integrates a law's distribution function to rounding."""

import math

import numpy as np

from impatient.model.laws.base import Law
from impatient.model.numerics.quadrature import panels
from impatient.model.quantities import Array

_NEAR_END = 4.0 ** np.arange(-22, 0)
_BULK = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6])


def law_edges(law: Law, low: float, high: float) -> Array:
    """Return edges from `low` to `high` at the law's atoms, across its bulk, and closing in on its ends."""
    pieces = [np.array([low, high]), law.atoms[0]]
    for _, part in law.parts:
        (start, end), middle = part.support, part.deciles[1]
        pieces += [np.array([start, end, middle]), middle + part.width * _BULK, middle - part.width * _BULK]
        pieces.append(
            start + (middle - start) * 2.0 ** np.arange(-3, math.log2(max(high, middle) / (middle - start)) + 1)
        )
        if not (part.onset < 9 and part.onset.is_integer()):
            pieces.append(start + (middle - start) * _NEAR_END)
        pieces.append(part.kinks)
    edges = np.unique(np.concatenate(pieces))
    return edges[(edges >= low) & (edges <= high)]


def squared_deficit(law: Law, x: Array) -> Array:
    """Return E(x^2 - X^2)+, the integral of 2 u P(X <= u) up to each x."""
    edges = np.union1d(law_edges(law, 0.0, float(x.max())), x)
    nodes, weights = panels(edges[:-1], edges[1:])
    return np.append(0, np.cumsum((2 * nodes * law.cdf(nodes) * weights).sum(axis=1)))[np.searchsorted(edges, x)]
