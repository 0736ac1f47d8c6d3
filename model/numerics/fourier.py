"""Real transforms for convolution, split in two passes when they outgrow the cache."""

import math

import numpy as np
from scipy import fft

from impatient.model.numerics.floats import Array, ceil_divide

# Up to this length one pass is quicker. Set by trial; the scaling rows of benchmarks/single_server.py show a change.
_IN_CACHE = 2**16


class Transform:
    """A Fourier transform along the last axis, of at least a given length. Only products of spectra are meaningful."""

    def __init__(self, least: int) -> None:
        self._twiddles: Array | None = None
        self._length = fft.next_fast_len(least, real=True)
        if least > _IN_CACHE:
            # Bailey's four steps: transform the columns, turn each entry, transform the rows.
            rows = 2 * fft.next_fast_len(math.isqrt(least) // 4, real=True)
            columns = fft.next_fast_len(ceil_divide(least, rows), real=True)
            self._shape = (rows, columns)
            self._length = rows * columns
            turns = np.outer(np.arange(rows // 2 + 1), np.arange(columns))
            self._twiddles = np.exp(turns * (-2j * np.pi / self._length))

    def forward(self, x: Array) -> Array:
        """Return the spectrum of values padded with zeros."""
        if self._twiddles is None:
            return fft.rfft(x, self._length)
        padded = np.zeros((*x.shape[:-1], self._length))
        padded[..., : x.shape[-1]] = x
        spectrum = fft.rfft(padded.reshape(*x.shape[:-1], *self._shape), axis=-2)
        spectrum *= self._twiddles
        return fft.fft(spectrum, overwrite_x=True)

    def backward(self, spectrum: Array) -> Array:
        """Return the values of a spectrum, which is overwritten."""
        if self._twiddles is None:
            return fft.irfft(spectrum, self._length)
        turned = fft.ifft(spectrum, overwrite_x=True)
        # Conjugating twice turns each entry back without storing a second table.
        np.conjugate(turned, out=turned)
        turned *= self._twiddles
        np.conjugate(turned, out=turned)
        values = fft.irfft(turned, self._shape[0], axis=-2)
        return values.reshape(*spectrum.shape[:-2], -1)
