"""Fixed quadrature rules on panels.

A *pair* is two rules of different orders, whose difference estimates the error of the lower.
It maps the left and right ends of panels to the integrals by the high rule and by the low, with the
panels along the last axis.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from impatient.model.numerics.floats import Array, Function

Pair = Callable[[Array, Array], tuple[Array, Array]]

# The ends of a panel are moved inward by this share of their position, to take the integrand's inner
# limit should it jump there. It is three times the distance within which two times tie.
_INWARD = 3e-11
# On a very short panel, by at most this share of its width.
_MAX_INWARD = 1e-3


@cache
def _gauss_rule(order: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_points(left: Array, right: Array, order: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights, each of shape (panels, order)."""
    nodes, weights = _gauss_rule(order)
    width = (right - left)[:, None]
    return left[:, None] + width * nodes, width * weights


def gauss_integrals(function: Function, left: Array, right: Array, order: int) -> Array:
    """Return the integral of a function over each panel."""
    nodes, weights = gauss_points(left, right, order)
    return (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)


def gauss_pair(function: Function, high: int, low: int) -> Pair:
    """Return the pair of two Gauss-Legendre orders. The function may return several rows, one per integrand."""

    def pair(left: Array, right: Array) -> tuple[Array, Array]:
        high_nodes, high_weights = gauss_points(left, right, high)
        low_nodes, low_weights = gauss_points(left, right, low)
        values = function(np.hstack([high_nodes, low_nodes]).ravel())
        values = values.reshape(*values.shape[:-1], len(left), high + low)
        return (values[..., :high] * high_weights).sum(axis=-1), (values[..., high:] * low_weights).sum(axis=-1)

    return pair


class _ClenshawCurtis(NamedTuple):
    """A rule on [0, 1] that includes both ends."""

    nodes: Array
    weights: Array
    stieltjes: Array  # the matrix M for which f M F is the integral of f dF


@cache
def _clenshaw_curtis(size: int) -> _ClenshawCurtis:
    nodes = -np.cos(np.linspace(0, np.pi, size))
    cardinal_polynomials = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
    points, weights = legendre.leggauss(size)
    values = chebyshev.chebval(points, cardinal_polynomials)
    slopes = chebyshev.chebval(points, chebyshev.chebder(cardinal_polynomials))
    return _ClenshawCurtis((nodes + 1) / 2, values @ weights / 2, (values * weights) @ slopes.T)


def stieltjes_points(left: Array, right: Array, survival: Function) -> tuple[Array, Array]:
    """Return nodes and weights against -d survival, each of shape (panels, 17)."""
    rule = _clenshaw_curtis(17)
    x = left[:, None] + np.outer(right - left, rule.nodes)
    above = survival(x.ravel()).reshape(x.shape)
    return x, (above[:, :1] - above) @ rule.stieltjes.T


def clenshaw_curtis_nodes(left: Array, right: Array) -> Array:
    """Return the points at which `clenshaw_curtis_pair` asks for the function, shape (panels, 17)."""
    width = right - left
    inner = left[:, None] + np.outer(width, _clenshaw_curtis(17).nodes)
    inner[:, [0, -1]] += np.outer(np.minimum(_INWARD * right, _MAX_INWARD * width), [1, -1])
    return inner


def clenshaw_curtis_pair(function: Function, survival: Function | None = None) -> Pair:
    """Return the nested pair of 17 and 9 points, against length or against -d survival.

    Unlike a Gauss rule it samples the ends of a panel, so no jump can hide beside them. The function may return
    several rows, one per integrand.
    """
    high = _clenshaw_curtis(17)
    low = _clenshaw_curtis(9)

    def pair(left: Array, right: Array) -> tuple[Array, Array]:
        width = right - left
        x = left[:, None] + np.outer(width, high.nodes)
        values = function(clenshaw_curtis_nodes(left, right).ravel())
        values = values.reshape(*values.shape[:-1], *x.shape)
        if survival is None:
            return values @ high.weights * width, values[..., ::2] @ low.weights * width
        fallen = survival(left)[:, None] - survival(x.ravel()).reshape(x.shape)
        by_high = ((values @ high.stieltjes) * fallen).sum(axis=-1)
        by_low = ((values[..., ::2] @ low.stieltjes) * fallen[:, ::2]).sum(axis=-1)
        return by_high, by_low

    return pair
