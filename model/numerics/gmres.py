"""One cycle of GMRES (Saad and Schultz): Arnoldi's process, with Givens rotations for the least squares.

scipy's spends two more products per call and goes through threaded BLAS, which together
cost a third of the time at the sizes of a lattice.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.model.numerics.floats import HUGE, Array, Function

# The longest cycle. The lattice's preconditioner usually needs under ten iterations.
RESTART = 30
# Vectors whose squares overflow are divided by this, the square root of the range.
_RESCALE = math.sqrt(HUGE)


class Cycle(NamedTuple):
    """The outcome of a cycle."""

    solution: Array
    residual: float  # its Euclidean norm
    iterations: int


def dot(first: Array, second: Array) -> float:
    """Return the inner product, without waking the threads of BLAS."""
    return np.einsum("i,i", first, second)


def norm(vector: Array) -> float:
    """Return the Euclidean norm, also where its square overflows."""
    square = dot(vector, vector)
    if square < np.inf:
        return math.sqrt(square)
    smaller = vector / _RESCALE
    return _RESCALE * math.sqrt(dot(smaller, smaller))


def _orthogonalise(vector: Array, basis: list[Array]) -> list[float]:
    """Remove the components along a basis in place, by modified Gram-Schmidt, and return them."""
    components = []
    for direction in basis:
        components.append(float(dot(direction, vector)))
        vector -= components[-1] * direction
    return components


def gmres_cycle(apply: Function, right: Array, target: float) -> Cycle:
    """Solve apply(x) = right from x = 0, until the residual's norm is within `target` or the cycle ends."""
    residual = norm(right)
    basis = [right / residual]
    triangle = np.zeros((RESTART, RESTART))
    rotations: list[tuple[float, float]] = []
    rotated_right = []
    while abs(residual) > target and len(rotations) < RESTART:
        vector = apply(basis[-1])
        column = _orthogonalise(vector, basis)
        length = norm(vector)
        for k, (cos, sin) in enumerate(rotations):
            upper, lower = column[k : k + 2]
            column[k] = cos * upper + sin * lower
            column[k + 1] = cos * lower - sin * upper
        pivot = math.hypot(column[-1], length)
        if not pivot > 0:
            break
        cos = column[-1] / pivot
        sin = length / pivot
        rotations.append((cos, sin))
        triangle[: len(column), len(column) - 1] = [*column[:-1], pivot]
        rotated_right.append(cos * residual)
        residual = -sin * residual
        basis.append(vector / (length or 1.0))
    count = len(rotations)
    weights = np.linalg.solve(triangle[:count, :count], rotated_right)
    solution = sum((weight * vector for weight, vector in zip(weights, basis)), 0 * right)
    return Cycle(solution, abs(residual), count)
