"""Uniformization: exp(M x) is a Poisson mixture of the powers of I + M / rate.

If M has no negative entry off its diagonal, no term is negative, and small entries keep their digits.
"""

import math

import numpy as np
from scipy import special

from impatient.model.numerics.floats import Array

# Whole units of time are applied by squaring, and their number must fit a 64-bit integer.
_MAX_UNITS = 2.0**60
# The Poisson series of one unit of time falls below rounding by this term: 1 / 25! is 6e-26.
_TERMS = 25
# A state k jumps away is first reached by term k, so larger matrices get up to this many more.
_MAX_EXTRA_TERMS = 30


def poisson_weights(mean: float | Array, counts: Array) -> Array:
    """Return P(Z = k) for a Poisson variable Z."""
    return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))


def poisson_reach(mean: float) -> int:
    """Return ten standard deviations and 30 counts past the mean, which Z reaches with a probability below 1e-20."""
    return int(mean + 10 * math.sqrt(mean) + 30)


def poisson_series(mean: float) -> Array:
    """Return P(Z = k) up to the `poisson_reach`."""
    return poisson_weights(mean, np.arange(poisson_reach(mean)))


def poisson_at_least(count: Array | int, mean: Array | float) -> Array:
    """Return P(Z >= count), for a whole count of any sign."""
    return np.where(count > 0, special.gammainc(np.maximum(count, 1), mean), 1.0)


def poisson_excess(count: Array | int, mean: Array | float) -> Array:
    """Return E(Z - count)+."""
    return np.maximum(mean * poisson_at_least(count, mean) - count * poisson_at_least(count + 1, mean), 0)


def evolve(start: Array, matrix: Array, x: Array) -> Array:
    """Return the rows start exp(matrix x), for a matrix with no negative entry off its diagonal."""
    size = len(start)
    rate = np.abs(matrix).sum(axis=1).max()
    jump = np.eye(size) + matrix / rate
    units, fraction = np.divmod(np.minimum(x * rate, _MAX_UNITS), 1.0)

    # One series gives both the rows after the fraction of a unit, and the matrix for a whole unit.
    row_terms = [start]
    term = np.eye(size)
    power = np.eye(size)
    for n in range(1, _TERMS + min(size, _MAX_EXTRA_TERMS)):
        row_terms.append(row_terms[-1] @ jump / n)
        term = term @ jump / n
        power = power + term
    rows = np.exp(-fraction)[:, None] * (np.vander(fraction, len(row_terms), increasing=True) @ np.array(row_terms))
    power /= math.e
    # A state that is never left must keep its weight exactly through sixty squarings.
    absorbing = np.flatnonzero(matrix.diagonal() == 0)
    power[absorbing, absorbing] = 1.0

    bits = units.astype(np.int64)
    while bits.any():
        rows = np.where((bits & 1)[:, None], rows @ power, rows)
        bits = bits >> 1
        power = power @ power
    return rows
