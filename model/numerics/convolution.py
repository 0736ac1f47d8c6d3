"""Convolution by FFT that keeps the digits of small entries.

An FFT has an absolute error of about 1e-16 times the largest entries. Exponential tilting, which multiplies
both sequences by exp(-slope * j) first, moves that floor along a line in the logarithm. With a few
slopes, each output is taken from the product whose floor is lowest there.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from impatient.model.numerics.floats import Array
from impatient.model.numerics.fourier import Transform

# Stands in for the logarithm of 0; it is far below that of any double.
_LOG_ZERO = -1e4
# Tilted values are raised to exp of this. That is far below the FFT's rounding, and avoids slow subnormal numbers.
_LOG_FLOOR = -80
# Without tilting, weights below this share of the largest are lost in rounding anyway.
_NEGLIGIBLE = 1e-22
# The next three were set by trial; the median of benchmarks/single_server.py shows a change.
# Up to this many non-zero weights, adding shifted copies is quickest.
_MAX_SHIFTS = 12
# Up to this many products, the direct sum beats one FFT, or the several of a tilted convolution.
_MAX_DIRECT = 100_000
_MAX_DIRECT_TILTED = 1_000_000
# The first half of the weights is convolved apart if it is longer than this,
_MIN_HEAD = 32
# holds this share of the mass,
_HEAD_MASS = 0.999
# and yet falls below this share of the largest tilted weight.
_DROWNED = 0.1


def _tilt(values: Array, lines: Array) -> tuple[Array, Array]:
    """Return the values times exp(-line), scaled to a largest entry of 1, and the logarithms of the scales."""
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(np.abs(values)), _LOG_ZERO) - lines[:, : len(values)]
    peaks = logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs - peaks, _LOG_FLOOR)) * np.sign(values), peaks


def _tail_drowns_head(weights: Array, slopes: Sequence[float]) -> bool:
    """Return whether a tilt makes a heavy tail so large that the short jumps would be lost in its rounding."""
    half = len(weights) // 2
    if not slopes or half <= _MIN_HEAD:
        return False
    tilted, _ = _tilt(weights, np.outer(slopes, np.arange(len(weights))))
    is_drowned = (np.abs(tilted[:, :half]).max(axis=1) < _DROWNED).any()
    return bool(is_drowned and weights[:half].sum() > _HEAD_MASS * weights.sum())


class Convolution:
    """The map from x to the first `size` entries of x * weights."""

    def __init__(self, weights: Array, size: int, slopes: Sequence[float] = ()) -> None:
        weights = weights[:size]
        used = np.flatnonzero(weights if slopes else np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max())
        weights = weights[: used[-1] + 1 if used.size else 1]
        self._head: Convolution | None = None
        if _tail_drowns_head(weights, slopes):
            half = len(weights) // 2
            self._head = Convolution(weights[:half], size, slopes)
            weights = np.where(np.arange(len(weights)) >= half, weights, 0.0)
            used = used[used >= half]
        self._size = size
        self._weights = weights
        self._shifts = used if len(used) <= _MAX_SHIFTS else None
        self._is_direct = size * len(weights) <= (_MAX_DIRECT_TILTED if slopes else _MAX_DIRECT)
        self._lines = np.outer([0.0, *slopes], np.arange(size)) if slopes else None

    def __call__(self, x: Array) -> Array:
        """Return the convolution; `x` is padded with zeros or cut to `size`."""
        x = x[: self._size]
        if self._shifts is not None:
            result = self._by_shifts(x, self._shifts)
        elif self._is_direct or len(x) <= 1:
            result = self._by_sums(x)
        else:
            result = self._by_fft(x)
        return result if self._head is None else result + self._head(x)

    def _by_shifts(self, x: Array, shifts: Array) -> Array:
        result = np.zeros(self._size)
        for shift in shifts:
            result[shift : shift + len(x)] += self._weights[shift] * x[: self._size - shift]
        return result

    def _by_sums(self, x: Array) -> Array:
        result = np.zeros(self._size)
        sums = np.convolve(x, self._weights)[: self._size]
        result[: len(sums)] = sums
        return result

    def _tilted(self, values: Array) -> tuple[Array, Array | float]:
        return (values, 0.0) if self._lines is None else _tilt(values, self._lines)

    @cached_property
    def _prepared(self) -> tuple[Transform, Array, Array | float]:
        """The transform, the spectrum of the tilted weights, and the logarithms of their scales."""
        transform = Transform(self._size + len(self._weights) - 1)
        weights, peaks = self._tilted(self._weights)
        return transform, transform.forward(weights), peaks

    def _by_fft(self, x: Array) -> Array:
        transform, weight_spectrum, weight_peaks = self._prepared
        tilted, peaks = self._tilted(x)
        spectrum = transform.forward(tilted)
        spectrum *= weight_spectrum
        results = transform.backward(spectrum)[..., : self._size]
        if self._lines is None:
            return results
        floors = peaks + weight_peaks + self._lines
        best = results[0]
        lowest = floors[0]
        for result, floor in zip(results[1:], floors[1:]):
            best = np.where(floor < lowest, result, best)
            lowest = np.minimum(floor, lowest)
        return best * np.exp(lowest)


def correlate(weights: Array, values: Array, slopes: Sequence[float] = ()) -> Array:
    """Return the sums over k of weights[k] * values[i + k], for non-negative terms."""
    if not (weights.any() and values.any()):
        return np.zeros(len(values))
    convolve = Convolution(weights, len(values), slopes)
    return np.maximum(convolve(values[::-1])[::-1], 0)
