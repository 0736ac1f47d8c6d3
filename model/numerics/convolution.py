"""Convolution by FFT that keeps the digits of small entries.

An FFT has an absolute error of about 1e-16 times the largest entries. Multiplying both
sequences by exp(-slope * j) first moves that floor along a line in the logarithm. With a few
slopes, each output is taken from the product whose floor is lowest there.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from impatient.model.numerics.fourier import Transform
from impatient.model.quantities import Array


def _tilt(values: Array, lines: Array) -> tuple[Array, Array]:
    """Return the values times exp(-line), scaled to a largest entry of 1, and the logarithms of the scales."""
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(np.abs(values)), -1e4) - lines[:, : len(values)]
    peaks = logs.max(axis=1, keepdims=True)
    return np.exp(np.maximum(logs - peaks, -80)) * np.sign(values), peaks


class Convolution:
    """The map from x to the first `size` entries of x * weights."""

    def __init__(self, weights: Array, size: int, slopes: Sequence[float] = ()) -> None:
        weights = weights[:size]
        used = np.flatnonzero(weights if slopes else np.abs(weights) > 1e-22 * np.abs(weights).max())
        self.size, self.weights = size, weights[: used[-1] + 1 if used.size else 1]
        self.head: Convolution | None = None
        if slopes and (half := len(self.weights) // 2) > 32:
            # A heavy tail outgrows any tilt and would drown the short jumps, so those go separately.
            tilted = _tilt(self.weights, np.outer(slopes, np.arange(len(self.weights))))[0]
            if (np.abs(tilted[:, :half]).max(axis=1) < 0.1).any() and self.weights[
                :half
            ].sum() > 0.999 * self.weights.sum():
                self.head = Convolution(self.weights[:half], size, slopes)
                self.weights, used = self.weights * (np.arange(len(self.weights)) >= half), used[used >= half]
        self.spikes = used if len(used) <= 12 else None
        self.direct = size * len(self.weights) <= (1_000_000 if slopes else 100_000)
        self.lines = np.outer([0.0, *slopes], np.arange(size)) if slopes else None

    def __call__(self, x: Array) -> Array:
        """Return the convolution; `x` is padded with zeros or cut to `size`."""
        return self._own(x[: self.size]) + self.head(x) if self.head else self._own(x[: self.size])

    def _own(self, x: Array) -> Array:
        if self.spikes is None and not self.direct and len(x) > 1:
            return self._by_fft(x)
        result = np.zeros(self.size)
        if self.spikes is None:
            full = np.convolve(x, self.weights)[: self.size]
            result[: len(full)] = full
        else:
            for shift in self.spikes:
                result[shift : shift + len(x)] += self.weights[shift] * x[: self.size - shift]
        return result

    @cached_property
    def _prepared(self) -> tuple[Transform, Array, Array | float]:
        transform = Transform(self.size + len(self.weights) - 1)
        weights, peaks = (self.weights, 0.0) if self.lines is None else _tilt(self.weights, self.lines)
        return transform, transform.forward(weights), peaks

    def _by_fft(self, x: Array) -> Array:
        transform, spectrum, own_peaks = self._prepared
        tilted, peaks = (x, 0.0) if self.lines is None else _tilt(x, self.lines)
        product = transform.forward(tilted)
        product *= spectrum
        products = transform.backward(product)[..., : self.size]
        if self.lines is None:
            return products
        floors = peaks + own_peaks + self.lines
        best, floor = products[0], floors[0]
        for product, other in zip(products[1:], floors[1:]):
            best, floor = np.where(other < floor, product, best), np.minimum(other, floor)
        return best * np.exp(floor)


def look_ahead(weights: Array, values: Array, slopes: Sequence[float] = ()) -> Array:
    """Return the sums over k of weights[k] * values[i + k], for non-negative terms."""
    if not (weights.any() and values.any()):
        return np.zeros(len(values))
    return np.maximum(Convolution(weights, len(values), slopes)(values[::-1])[::-1], 0)
