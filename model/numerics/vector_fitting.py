"""Rational approximation by vector fitting (Gustavsen and Semlyen).

The approximant is alpha (s - T)^-1 1, where T is real and block diagonal, with a block of order 2 for each pair of
complex poles. With the poles fixed, the best alpha is a linear least-squares problem. So is the best rational weight
w with those poles for which w f is again of that form, and the zeros of w are better poles.

Several functions may share one weight, and so their poles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.model.numerics.floats import ROUNDING, TINY, Array

# The poles settle within a few rounds. The best round is kept.
_ROUNDS = 8
# A pole decays at least at this share of its frequency. The samples lie too far off to see one that rings for long.
_LEAST_DAMPING = 0.1
# Common poles are chosen for this many combinations of the functions, which span most of them all.
_LEADING = 8


class Samples(NamedTuple):
    """A function at complex points, and the weight of its error at each."""

    points: Array
    values: Array
    weights: Array


class Rational(NamedTuple):
    """An approximant, and the norm of its weighted errors."""

    alpha: Array
    T: Array
    residual: float


def _block_matrix(poles: Array) -> Array:
    """Return T for poles that are real or in conjugate pairs, reflected into the left half-plane."""
    matrix = np.zeros((len(poles), len(poles)))
    index = 0
    for pole in poles[poles.imag >= 0]:
        decay = -max(abs(pole.real), _LEAST_DAMPING * pole.imag, ROUNDING)
        block = [[decay, pole.imag], [-pole.imag, decay]] if pole.imag else [[decay]]
        matrix[index : index + len(block), index : index + len(block)] = block
        index += len(block)
    return matrix


def _turning_rates(matrix: Array) -> Array:
    """Return the entry beside the diagonal in each row of T, which is 0 for a real pole."""
    return (matrix - np.diag(matrix.diagonal())).sum(axis=1)


def _resolvent(matrix: Array, s: Array) -> Array:
    """Return (s - T)^-1 1, with a row for each s."""
    shifted = s[:, None] - matrix.diagonal()
    turning = _turning_rates(matrix)
    return (shifted + turning) / (shifted**2 + turning**2)


def block_exponential(matrix: Array, x: Array) -> Array:
    """Return exp(T x) 1, with a row for each x."""
    angles = np.outer(x, _turning_rates(matrix))
    return np.exp(np.outer(x, matrix.diagonal())) * (np.cos(angles) + np.sin(angles))


def _stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def _least_squares(matrix: Array, right: Array) -> Array:
    """Return the real solution of a complex system, with its columns scaled to one size."""
    columns = _stacked(matrix)
    sizes = np.linalg.norm(columns, axis=0) + TINY
    return (np.linalg.lstsq(columns / sizes, _stacked(right), rcond=ROUNDING)[0].T / sizes).T


def _best_alpha(matrix: Array, basis: Array, target: Array, moments: Sequence[float] | Array, origin: float) -> Array:
    """Return the alpha with the given moments that fits best, by the null-space method."""
    sizes = np.linalg.norm(basis, axis=0) + TINY
    constraints: list[Array] = [np.ones(len(matrix))]
    for _ in moments[1:]:
        constraints.append(np.linalg.solve(origin * np.eye(len(matrix)) - matrix, constraints[-1]))
    count = len(moments)
    directions, triangle = np.linalg.qr((np.array(constraints) / sizes).T, mode="complete")
    directions /= sizes[:, None]
    particular = directions[:, :count] @ np.linalg.solve(triangle[:count].T, moments)
    free = directions[:, count:]
    return particular + free @ _least_squares(basis @ free, target - basis @ particular)


def vector_fit(samples: Samples, moments: Sequence[float], poles: Array, origin: float = 0.0) -> Rational:
    """Return the approximant with as many poles as the first guess, and with alpha (origin - T)^-j 1 = moments[j]."""
    matrix = _block_matrix(poles)
    target = samples.weights * samples.values
    rounds = []
    for _ in range(_ROUNDS):
        basis = samples.weights[:, None] * _resolvent(matrix, samples.points)
        alpha = _best_alpha(matrix, basis, target, moments, origin)
        rounds.append(Rational(alpha, matrix, float(np.linalg.norm(basis @ alpha - target))))
        both = _least_squares(np.hstack([basis, -samples.values[:, None] * basis]), target)
        zeros = np.linalg.eigvals(matrix - both[len(poles) :])
        matrix = _block_matrix(zeros)
    return min(rounds, key=lambda fitted: fitted.residual)


def _better_common_poles(matrix: Array, basis: Array, values: Array, weights: Array) -> Array:
    """Return T with the zeros of the best common weight. Each function's own alpha is projected out."""
    own, _ = np.linalg.qr(_stacked(basis))
    columns = np.concatenate([basis, weights[:, None]], axis=1)
    products = np.concatenate([_stacked(function[:, None] * columns) for function in values.T], axis=1)
    unexplained = np.vstack(np.hsplit(products - own @ (own.T @ products), values.shape[1]))
    return _block_matrix(np.linalg.eigvals(matrix - _least_squares(unexplained[:, :-1], -unexplained[:, -1])))


def fit_with_common_poles(samples: Samples, sums: Array, poles: Array) -> Rational:
    """Return approximants of the columns of some samples, with a column of alpha for each, which has a given sum.

    The residual is the largest weighted error.
    """
    weights = samples.weights[:, None]
    target = weights * samples.values
    _, _, directions = np.linalg.svd(_stacked(target), full_matrices=False)
    leading = directions[:_LEADING].T
    matrix = _block_matrix(poles)
    rounds = []
    for _ in range(_ROUNDS):
        basis = weights * _resolvent(matrix, samples.points)
        alpha = _best_alpha(matrix, basis, target @ leading, sums[None] @ leading, 0.0)
        rounds.append((float(np.abs(basis @ alpha - target @ leading).max()), matrix, basis))
        matrix = _better_common_poles(matrix, basis, samples.values @ leading, samples.weights)
    _, matrix, basis = min(rounds, key=lambda each: each[0])
    alpha = _best_alpha(matrix, basis, target, sums[None], 0.0)
    return Rational(alpha, matrix, float(np.abs(basis @ alpha - target).max()))
