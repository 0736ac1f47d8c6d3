"""The convolution of piecewise polynomials, tested against the polynomials of their last element.

Let s lie in element a, and u in an element b <= a. The weight of their polynomials q and r in polynomial p of the last
element is the integral of phi_p(s + u) phi_q(s) phi_r(u) over the part of that rectangle in which s + u lies in the
last element. That part is cut into trapezia, on which Gauss rules are exact.
"""

from typing import NamedTuple

import numpy as np

from impatient.discretize.servers.expansion.elements import basis_values
from impatient.model.numerics.floats import Array
from impatient.model.numerics.quadrature import gauss_points


class Overlap(NamedTuple):
    """The weights of one element a with the elements b that it meets. Those for b = a are halved: they count twice."""

    later: int
    earlier: slice
    weights: Array  # shape (p and q, b and r)


def _values(edges: Array, elements: Array, x: Array, size: int) -> Array:
    """Return the polynomials of an element at some points, with one element for each row of those."""
    shape = (-1,) + (1,) * (x.ndim - 1)
    places = (x - edges[elements].reshape(shape)) / np.diff(edges)[elements].reshape(shape)
    return basis_values(places, size)


def _pair_weights(edges: Array, later: Array, earlier: Array, size: int) -> Array:
    """Return the weights of some pairs of elements, shape (pairs, p, q, r)."""
    low, high = edges[-2:]
    starts = edges[later]
    ends = edges[later + 1]
    # The bounds on s have corners at these values of u.
    corners = np.sort([low - ends, low - starts, high - ends, high - starts], axis=0)
    corners = np.clip(corners, edges[earlier], edges[earlier + 1]).T
    pair, piece = np.nonzero(np.diff(corners) > 0)
    u, u_weights = gauss_points(corners[pair, piece], corners[pair, piece + 1], 3 * size // 2)
    lower = np.maximum(starts[pair, None], low - u)
    upper = np.minimum(ends[pair, None], high - u)
    s, s_weights = (each.reshape(*u.shape, size) for each in gauss_points(lower.ravel(), upper.ravel(), size))

    tests = _values(edges, np.full(len(pair), len(edges) - 2), s + u[..., None], size) * s_weights[..., None]
    inner = (tests.swapaxes(2, 3) @ _values(edges, later[pair], s, size)).reshape(*u.shape, -1)
    by_piece = inner.swapaxes(1, 2) @ (_values(edges, earlier[pair], u, size) * u_weights[..., None])
    weights = np.zeros((len(later), size, size, size))
    np.add.at(weights, pair, by_piece.reshape(-1, size, size, size))
    return weights


def overlaps(edges: Array, size: int) -> list[Overlap]:
    """Return all that reaches the last element. That element's own `Overlap` comes last."""
    low, high = edges[-2:]
    later, earlier = np.tril_indices(len(edges) - 1)
    meets = (edges[later] + edges[earlier] < high) & (edges[earlier + 1] > low - edges[later + 1])
    later = later[meets]
    earlier = earlier[meets]
    weights = _pair_weights(edges, later, earlier, size)
    weights[later == earlier] /= 2
    found = []
    for element in np.unique(later).tolist():
        pairs = np.flatnonzero(later == element)
        span = slice(earlier[pairs[0]], earlier[pairs[-1]] + 1)
        found.append(Overlap(element, span, weights[pairs].transpose(1, 2, 0, 3).reshape(size * size, -1)))
    return found
