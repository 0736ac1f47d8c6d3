"""Linear maps of masses, written as sums of diagonal-Toeplitz-diagonal and rank-one terms.

One description serves three uses: a fast product by FFT, dense blocks, and a sparse matrix.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array


class Shift(NamedTuple):
    """Mass at source + i goes to target + j with probability left[i] * weights[|j - i|] * right[j]."""

    source: int
    left: Array
    weights: Array
    target: int
    right: Array
    downward: bool = False


class Transfer(NamedTuple):
    """Mass at source + i goes to target + j with probability left[i] * right[j]."""

    source: int
    left: Array
    target: int
    right: Array


Term = Shift | Transfer


def _overlap(start: int, length: int, low: int, high: int) -> tuple[slice, slice]:
    """Return the common part of a term's range and a block's, as an index into each."""
    begin = max(start, low)
    end = max(min(start + length, high), begin)
    return slice(begin - start, end - start), slice(begin - low, end - low)


def _toeplitz(term: Shift, rows: slice, columns: slice) -> Array:
    lags = np.arange(columns.start - rows.stop + 1, columns.stop - rows.start) * (-1 if term.downward else 1)
    line = np.where((lags >= 0) & (lags < len(term.weights)), term.weights.take(lags, mode="clip"), 0.0)
    shape = (rows.stop - rows.start, columns.stop - columns.start)
    return as_strided(line[shape[0] - 1 :], shape, (-line.itemsize, line.itemsize))


def _anchors(term: Term) -> tuple[Array, Array, bool]:
    """Return two index sets whose product covers the term's entries, and whether the first is of sources."""
    sources, targets = np.flatnonzero(term.left), np.flatnonzero(term.right)
    if isinstance(term, Transfer):
        return sources, targets, True
    lags = np.flatnonzero(term.weights) * (-1 if term.downward else 1)
    return (sources, lags, True) if len(sources) <= len(targets) else (targets, -lags, False)


def _product(term: Term, slopes: Sequence[float]) -> Callable[[Array], Array]:
    left, right = term.left, term.right
    if isinstance(term, Transfer):
        return lambda x: np.einsum("i,i", x, left) * right
    if len(term.weights) == 1 and len(left) == len(right):
        diagonal = left * term.weights[0] * right
        return lambda x: x * diagonal
    convolve = Convolution(term.weights, len(right), [-slope if term.downward else slope for slope in slopes])
    return (
        (lambda x: convolve((x * left)[::-1])[::-1] * right) if term.downward else lambda x: convolve(x * left) * right
    )


@dataclass(frozen=True, eq=False)
class Step:
    """A matrix of shape (size, size) that acts on row vectors."""

    terms: Sequence[Term]
    size: int

    def operator(self, slopes: Sequence[float] = ()) -> Callable[[Array], Array]:
        """Return the product as a function, accurate for vectors whose logarithms have these slopes."""
        pieces = [
            (
                slice(term.source, term.source + len(term.left)),
                slice(term.target, term.target + len(term.right)),
                _product(term, slopes),
            )
            for term in self.terms
        ]

        def apply(masses: Array) -> Array:
            result = np.zeros(self.size)
            for source, target, product in pieces:
                result[target] += product(masses[source])
            return result

        return apply

    def block(self, rows: tuple[int, int], columns: tuple[int, int]) -> Array:
        """Return a dense block."""
        result = np.zeros((rows[1] - rows[0], columns[1] - columns[0]))
        for term in self.terms:
            (i, at_rows), (j, at_columns) = (
                _overlap(term.source, len(term.left), *rows),
                _overlap(term.target, len(term.right), *columns),
            )
            if i.start == i.stop or j.start == j.stop:
                continue
            if isinstance(term, Shift) and len(term.weights) == 1:
                k = np.arange(max(i.start, j.start), min(i.stop, j.stop))
                result[k + term.source - rows[0], k + term.target - columns[0]] += (
                    term.left[k] * term.weights[0] * term.right[k]
                )
                continue
            piece = term.left[i, None] * term.right[j]
            if isinstance(term, Shift):
                piece *= _toeplitz(term, i, j)
            result[at_rows, at_columns] += piece
        return result

    @property
    def entries(self) -> int:
        """An upper bound on the number of non-zero entries."""
        return sum(len(first) * len(second) for first, second, _ in map(_anchors, self.terms))

    def matrix(self) -> sparse.csr_array:
        """Return the sparse matrix."""
        result = sparse.csr_array((self.size, self.size))
        for term in self.terms:
            anchors, others, from_source = _anchors(term)
            i, j = np.repeat(anchors, len(others)), np.tile(others, len(anchors))
            if isinstance(term, Shift):
                i, j = (i, i + j) if from_source else (i + j, i)
                inside = (i >= 0) & (i < len(term.left)) & (j >= 0) & (j < len(term.right))
                i, j = i[inside], j[inside]
            data = term.left[i] * term.right[j] * (term.weights[np.abs(j - i)] if isinstance(term, Shift) else 1)
            result = result + sparse.csr_array((data, (i + term.source, j + term.target)), shape=result.shape)
        return result
