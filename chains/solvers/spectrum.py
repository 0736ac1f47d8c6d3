"""The spectral gap: the rate at which a chain forgets its start.

The eigenvalues of a reducible chain are those of its classes' blocks. Of a transient class only the Perron root
counts, and row sums bracket it (Collatz and Wielandt). Of the recurrent class the second eigenvalue counts. It is found
twice, with different rounding, and is taken as resolved only if the two agree.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, eigs, spsolve

from impatient.chains.matrices import row_sums
from impatient.chains.solvers.balancing import balanced, similar
from impatient.chains.structure import Classes
from impatient.model.numerics.floats import HUGE, ROUNDING, Array

# Up to this many states all the eigenvalues are found, in about a second.
_MAX_DENSE = 1000
# Two values of a gap agree if they are within this share of it, or within the second share of the largest rate.
_AGREEMENT = 1e-4
_NOISE = 1e-13
# A bracket of the Perron root is narrowed to this share of the gap, in at most this many steps.
_BRACKET = 1e-10
_MAX_NODA_STEPS = 200
# A short effort at the leading eigenvalue, a complex pair and one more; and a rough look at the whole rim.
_ARNOLDI = {"k": 4, "ncv": 40, "maxiter": 60}
_RIM = {"k": 16, "ncv": 80, "maxiter": 60, "tol": 1e-2}
# Inverse iteration finds this many eigenvalues near a point, which lies this share of the largest rate outside the rim.
_NEAREST = {"k": 6, "ncv": 40, "maxiter": 30}
_SHIFT = 1e-10
# It starts once in each stretch of this length, and moves outward in doubling strides, at most this often.
# A stride that finds nothing is cut by the last figure.
_STRETCH = 0.02
_MAX_MOVES = 40
_RETREAT = 8


class _ClassBlock(NamedTuple):
    """The balanced block of a class."""

    matrix: sparse.csr_array
    continuous: bool

    @property
    def leading(self) -> float:
        return 0.0 if self.continuous else 1.0

    @property
    def scale(self) -> float:
        return float(abs(self.matrix).max()) if self.continuous else 1.0

    def decays(self, values: Array) -> Array:
        return -values.real if self.continuous else 1 - np.abs(values)

    def outward(self, value: complex, distance: float) -> complex:
        return value + distance * (1 if self.continuous else np.exp(1j * np.angle(value)))

    def others(self, values: Array) -> Array:
        return np.delete(values, np.argmin(np.abs(values - self.leading)))

    def apart_from_leading(self, values: Array) -> Array:
        """Unlike `others`, this does not assume that the leading eigenvalue is among the values."""
        return values[np.abs(values - self.leading) > _NOISE * self.scale]

    def agree(self, first: float, second: float) -> bool:
        return abs(first - second) <= _AGREEMENT * abs(first) + _NOISE * self.scale


def _resolvent_sums(matrix: sparse.csr_array, shift: float) -> Array:
    """Return the solution of (shift - matrix) x = 1, which is positive just if the shift is above the Perron root."""
    ones = np.ones(matrix.shape[0])
    return spsolve(sparse.csc_array(sparse.diags_array(shift * ones) - matrix), ones)


def _transient_gap(block: _ClassBlock) -> float:
    """Return the distance of the Perron root from the leading eigenvalue, by Noda's inverse iteration."""
    matrix = block.matrix
    noise = _NOISE * block.scale
    for _ in range(_MAX_NODA_STEPS):
        gaps = block.leading - row_sums(matrix)
        least = float(gaps.min())
        if np.ptp(gaps) <= _BRACKET * least + noise:
            return least
        vector = _resolvent_sums(matrix, block.leading - least + noise)
        if not (vector > 0).all():
            break
        matrix = similar(matrix, -np.log(np.minimum(vector, HUGE)))
    # The least row sum lags where the Perron vector is tiny, so the lower end of the bracket is tested directly.
    lower_end = block.leading - least * (1 + _AGREEMENT) - noise
    return least if (_resolvent_sums(matrix, lower_end) < 0).any() else math.nan


def _dense_gaps(block: _ClassBlock) -> list[float]:
    matrix = block.matrix.toarray()
    noise = ROUNDING * block.scale * np.random.default_rng(0).standard_normal(matrix.shape) / math.sqrt(len(matrix))
    return [block.decays(block.others(np.linalg.eigvals(each))).min() for each in (matrix, matrix + noise)]


def _arpack(matrix: Any, **settings: Any) -> Array:
    return eigs(matrix, v0=np.cos(np.arange(matrix.shape[0])), return_eigenvectors=False, **settings)


def _converged(matrix: Any, **settings: Any) -> Array:
    """Return as many of the wanted eigenvalues as converge."""
    try:
        return _arpack(matrix, **settings)
    except ArpackNoConvergence as error:
        return error.eigenvalues


def _nearest(block: _ClassBlock, point: complex) -> Array:
    """Return the eigenvalues near a point that converge soon, without the leading one."""
    return block.apart_from_leading(_converged(sparse.csc_array(block.matrix, dtype=complex), sigma=point, **_NEAREST))


def _climb(block: _ClassBlock, start: complex) -> float:
    """Return the least decay that is reached by moving along the rim from a point; inf if nothing is found there."""
    least = math.inf
    best = start
    stride = 0.0
    for _ in range(_MAX_MOVES):
        values = _nearest(block, block.outward(best, stride + _SHIFT * block.scale))
        if not values.size and stride:
            # The point was too far out to tell the eigenvalues apart.
            stride /= _RETREAT
            continue
        if not values.size or block.decays(values).min() > least - _NOISE * block.scale:
            return least
        best = values[block.decays(values).argmin()]
        least = float(block.decays(best))
        stride = min(max(2 * stride, np.abs(values - best).max()), least / 2)
    return math.nan


def _outermost_by_place(block: _ClassBlock, rough: Array) -> Array:
    """Return the outermost of the rough eigenvalues in each stretch of the upper half of the rim."""
    upper = rough[rough.imag >= 0]
    upper = upper[np.argsort(block.decays(upper))]
    places = upper.imag / block.scale if block.continuous else np.angle(upper)
    return upper[np.unique(np.round(np.abs(places) / _STRETCH), return_index=True)[1]]


def _sparse_gap(block: _ClassBlock) -> float:
    which = "LR" if block.continuous else "LM"
    with suppress(ArpackNoConvergence):
        return block.decays(block.others(_arpack(block.matrix, which=which, **_ARNOLDI))).min()
    # The eigenvalues crowd the rim of the spectrum. Find roughly where, and look closely at each place.
    rough = _converged(block.matrix, which=which, **_RIM)
    if not (rough.size or block.continuous):
        return math.nan
    gaps = [_climb(block, start) for start in _outermost_by_place(block, block.apart_from_leading(rough))]
    if not np.isfinite(gaps).all():
        return math.nan
    return float(np.min([*gaps, _climb(block, block.leading)]))


def _recurrent_gap(block: _ClassBlock) -> float:
    if block.matrix.shape[0] <= _MAX_DENSE:
        first, second = _dense_gaps(block)
    else:
        try:
            first = _sparse_gap(block)
            second = _sparse_gap(block._replace(matrix=block.matrix.T.tocsr())) if first < math.inf else math.nan
        except (ArpackError, RuntimeError):
            return math.nan
    return first if block.agree(first, second) else math.nan


def spectral_gap(matrix: sparse.csr_array, classes: Classes, continuous: bool) -> float:
    """Return the gap of an aperiodic chain with one recurrent class, or NaN if it is not resolved."""
    is_alone = np.bincount(classes.of_state) == 1
    stays = matrix.diagonal()[(is_alone & ~classes.is_closed)[classes.of_state]]
    gaps = [math.inf, *-stays] if continuous else [1.0, *(1 - stays)]
    for is_closed, gap_of in ((classes.is_closed, _recurrent_gap), (~classes.is_closed, _transient_gap)):
        for members in classes.members(is_closed & ~is_alone):
            gaps.append(gap_of(_ClassBlock(balanced(matrix[members][:, members]), continuous)))
    return float(np.maximum(np.min(gaps), 0.0))
