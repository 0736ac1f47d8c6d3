"""Linear maps of masses, written as sums of diagonal-Toeplitz-diagonal and rank-one terms.

One description serves three uses: a fast product by FFT, dense blocks, and a sparse matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import Array, Function
from impatient.model.numerics.gmres import dot


class Toeplitz(NamedTuple):
    """Mass at source + i goes to target + j with probability left[i] * weights[|j - i|] * right[j]."""

    source: int
    left: Array
    weights: Array
    target: int
    right: Array
    direction: int = 1  # the sign of j - i

    def product(self, slopes: Sequence[float]) -> Function:
        """Return the map from the source's masses to the target's."""
        left = self.left
        right = self.right
        if len(self.weights) == 1 and len(left) == len(right):
            diagonal = left * self.weights[0] * right
            return lambda x: x * diagonal
        convolve = Convolution(self.weights, len(right), [self.direction * slope for slope in slopes])
        if self.direction < 0:
            return lambda x: convolve((x * left)[::-1])[::-1] * right
        return lambda x: convolve(x * left) * right

    def add_to(self, block: Array, rows: slice, columns: slice) -> None:
        """Add some rows and columns of the term to a block of that shape."""
        if len(self.weights) == 1:
            k = np.arange(max(rows.start, columns.start), min(rows.stop, columns.stop))
            block[k - rows.start, k - columns.start] += self.left[k] * self.weights[0] * self.right[k]
            return
        lags = self.direction * np.arange(columns.start - rows.stop + 1, columns.stop - rows.start)
        line = np.where((lags >= 0) & (lags < len(self.weights)), self.weights.take(lags, mode="clip"), 0.0)
        piece = self.left[rows, None] * self.right[columns]
        piece *= as_strided(line[len(block) - 1 :], block.shape, (-line.itemsize, line.itemsize))
        block += piece

    @property
    def entries(self) -> int:
        """An upper bound on the number of non-zero entries."""
        return int(min(np.count_nonzero(self.left), np.count_nonzero(self.right)) * np.count_nonzero(self.weights))

    def triplets(self) -> tuple[Array, Array, Array]:
        """Return the values, rows and columns of the entries, counted from whichever side has fewer states."""
        sources = np.flatnonzero(self.left)
        targets = np.flatnonzero(self.right)
        lags = self.direction * np.flatnonzero(self.weights)
        if len(sources) <= len(targets):
            rows = np.repeat(sources, len(lags))
            columns = rows + np.tile(lags, len(sources))
        else:
            columns = np.repeat(targets, len(lags))
            rows = columns - np.tile(lags, len(targets))
        inside = (rows >= 0) & (rows < len(self.left)) & (columns >= 0) & (columns < len(self.right))
        rows = rows[inside]
        columns = columns[inside]
        return self.left[rows] * self.right[columns] * self.weights[np.abs(columns - rows)], rows, columns


class RankOne(NamedTuple):
    """Mass at source + i goes to target + j with probability left[i] * right[j]."""

    source: int
    left: Array
    target: int
    right: Array

    def product(self, slopes: Sequence[float]) -> Function:
        """Return the map from the source's masses to the target's."""
        return lambda x: dot(x, self.left) * self.right

    def add_to(self, block: Array, rows: slice, columns: slice) -> None:
        """Add some rows and columns of the term to a block of that shape."""
        block += self.left[rows, None] * self.right[columns]

    @property
    def entries(self) -> int:
        """The number of non-zero entries."""
        return int(np.count_nonzero(self.left) * np.count_nonzero(self.right))

    def triplets(self) -> tuple[Array, Array, Array]:
        """Return the values, rows and columns of the entries."""
        sources = np.flatnonzero(self.left)
        targets = np.flatnonzero(self.right)
        rows = np.repeat(sources, len(targets))
        columns = np.tile(targets, len(sources))
        return self.left[rows] * self.right[columns], rows, columns


Term = Toeplitz | RankOne


def _overlap(start: int, length: int, wanted: range) -> tuple[slice, slice]:
    """Return the common part of a term's range and a block's, as an index into each."""
    begin = max(start, wanted.start)
    end = max(min(start + length, wanted.stop), begin)
    return slice(begin - start, end - start), slice(begin - wanted.start, end - wanted.start)


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix of shape (size, size) that acts on row vectors."""

    terms: Sequence[Term]
    size: int

    def product(self, slopes: Sequence[float] = ()) -> Function:
        """Return the product as a function, accurate for vectors whose logarithms have these slopes."""
        pieces = []
        for term in self.terms:
            source = slice(term.source, term.source + len(term.left))
            target = slice(term.target, term.target + len(term.right))
            pieces.append((source, target, term.product(slopes)))

        def apply(masses: Array) -> Array:
            result = np.zeros(self.size)
            for source, target, multiply in pieces:
                result[target] += multiply(masses[source])
            return result

        return apply

    def block(self, rows: range, columns: range) -> Array:
        """Return a dense block."""
        result = np.zeros((len(rows), len(columns)))
        for term in self.terms:
            term_rows, block_rows = _overlap(term.source, len(term.left), rows)
            term_columns, block_columns = _overlap(term.target, len(term.right), columns)
            part = result[block_rows, block_columns]
            if part.size:
                term.add_to(part, term_rows, term_columns)
        return result

    def dense(self) -> Array:
        """Return the dense matrix."""
        return self.block(range(self.size), range(self.size))

    @property
    def entries(self) -> int:
        """An upper bound on the number of non-zero entries."""
        return sum(term.entries for term in self.terms)

    def matrix(self) -> sparse.csr_array:
        """Return the sparse matrix."""
        result = sparse.csr_array((self.size, self.size))
        for term in self.terms:
            values, rows, columns = term.triplets()
            result = result + sparse.csr_array(
                (values, (rows + term.source, columns + term.target)), shape=result.shape
            )
        return result
