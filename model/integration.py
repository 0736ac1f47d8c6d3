"""Adaptive integration against length or against a law, for integrands with kinks and jumps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from impatient.model.laws.base import Law
from impatient.model.laws.expectation import law_edges
from impatient.model.quantities import Array

Function = Callable[[Array], Array]


class Approximate(NamedTuple):
    """A value and an estimate of its absolute error."""

    value: float
    error: float


def _rule(size: int) -> tuple[Array, Array, Array]:
    """Return Chebyshev points on [0, 1], their weights, and the matrix M with f M F = integral of f dF."""
    nodes = -np.cos(np.linspace(0, np.pi, size))
    basis = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
    points, weights = np.polynomial.legendre.leggauss(size)
    values, slopes = chebyshev.chebval(points, basis), chebyshev.chebval(points, chebyshev.chebder(basis))
    return (nodes + 1) / 2, values @ weights / 2, (values * weights) @ slopes.T


_FINE, _ROUGH = _rule(17), _rule(9)


def integrate(
    function: Function,
    edges: ArrayLike,
    survival: Function | None = None,
    *,
    accuracy: float = 1e-11,
    budget: int = 2000,
) -> Approximate:
    """Return the integral of a function between the first edge and the last, against -d survival if given."""
    edges = np.unique(edges)
    left, right, total, error = edges[:-1], edges[1:], 0.0, 0.0
    for rounds_left in reversed(range(24)):
        if not left.size:
            break
        x = left[:, None] + np.outer(right - left, _FINE[0])
        # Moving the ends inward takes the integrand's limits, should it jump on an edge.
        inner = x.copy()
        inner[:, [0, -1]] += np.outer(np.minimum(3e-11 * right, (right - left) / 1e3), [1, -1])
        values = function(inner.ravel()).reshape(x.shape)
        if survival is None:
            fine, rough = values @ _FINE[1] * (right - left), values[:, ::2] @ _ROUGH[1] * (right - left)
        else:
            fallen = survival(left)[:, None] - survival(x.ravel()).reshape(x.shape)
            fine, rough = (
                ((values @ _FINE[2]) * fallen).sum(axis=1),
                ((values[:, ::2] @ _ROUGH[2]) * fallen[:, ::2]).sum(axis=1),
            )
        misses = np.abs(fine - rough)
        limit = accuracy * (abs(total) + np.abs(fine).sum())
        split = np.argsort(-misses)[: min(np.count_nonzero(misses > limit), budget // 8 if rounds_left else 0)]
        total, error, budget = (
            total + np.delete(fine, split).sum(),
            error + np.delete(misses, split).sum(),
            budget - 4 * len(split),
        )
        pieces = left[split, None] + np.outer((right - left)[split], np.linspace(0, 1, 5))
        left, right = pieces[:, :-1].ravel(), pieces[:, 1:].ravel()
    return Approximate(float(total), float(error))


def expect(
    law: Law, function: Function, *, upto: float = math.inf, accuracy: float = 1e-11, budget: int = 2000
) -> Approximate:
    """Return E[function(X); X finite] for a bounded function that is 0 above `upto`."""
    values, masses = law.atoms
    total, error = float(masses @ function(values)) if values.size else 0.0, 0.0
    for weight, part in law.parts:
        edges = law_edges(part, part.support[0], max(min(part.reach(1e-14), upto), part.support[0]))
        found = integrate(function, edges, part.sf, accuracy=accuracy, budget=budget)
        total, error = total + weight * found.value, error + weight * found.error
    return Approximate(total, error)


def pointwise(function: Callable[[float], Approximate]) -> Function:
    """Return a function of arrays, from one that integrates for a single point."""
    return lambda x: np.array([function(point).value for point in x.tolist()])
