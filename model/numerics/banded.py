"""Linear systems x M = b, where M has square blocks on a few diagonals, by LAPACK's banded LU."""

import copy
from collections.abc import Mapping
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from impatient.model.numerics.floats import Array


@lru_cache(64)
def _places(size: int, offset: int, band: int) -> tuple[Array, Array]:
    """Return where the entries of a block go in LAPACK's storage of the transpose."""
    rows, columns = np.indices((size, size))
    return rows, 2 * band + offset * size + columns - rows


class BlockBanded:
    """The factors of a matrix. `diagonals[k][i]` is the block in block row i and block column i + k, or is ignored."""

    def __init__(self, diagonals: Mapping[int, Array]) -> None:
        count, size, _ = diagonals[0].shape
        self._band = (max(map(abs, diagonals)) + 1) * size - 1
        storage = np.zeros((count, size, 3 * self._band + 1))
        for offset, blocks in diagonals.items():
            rows, places = _places(size, offset, self._band)
            storage[:, rows, places] = blocks
        self._factors, self._pivots, zero_pivot = dgbtrf(
            storage.reshape(count * size, -1).T, self._band, self._band, overwrite_ab=True
        )
        if zero_pivot:
            raise np.linalg.LinAlgError("a banded matrix is singular")

    def split(self, count: int) -> list[Self]:
        """Return the factors of some equal parts along the diagonal, between which the matrix has only zeros."""
        size = len(self._pivots) // count
        parts = [copy.copy(self) for _ in range(count)]
        for start, part in zip(range(0, len(self._pivots), size), parts):
            part._factors = self._factors[:, start : start + size]
            part._pivots = self._pivots[start : start + size] - start
        return parts

    def solve(self, right: Array) -> Array:
        """Return x for each b. The last two axes of `right` are the blocks and their entries."""
        columns = right.reshape(-1, len(self._pivots)).T
        solution, _ = dgbtrs(self._factors, self._band, self._band, columns, self._pivots)
        return solution.T.reshape(right.shape)
