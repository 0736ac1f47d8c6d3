"""Sums over the atoms of a law: the single values that have a positive probability.

Values are increasing. No sum here subtracts, so small results keep their digits.
"""

import math

import numpy as np

from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums

Atoms = tuple[Array, Array]


def merged_atoms(values: Array, weights: Array) -> tuple[Atoms, float]:
    """Return the distinct finite values with their weights, and the weight of infinity."""
    keep = (weights > 0) & np.isfinite(values)
    distinct, index = np.unique(values[keep], return_inverse=True)
    summed = np.bincount(index, weights[keep]).astype(float)
    return (distinct, summed), min(float(weights[np.isinf(values)].sum()), 1.0)


def atom_excess(atoms: Atoms, x: Array, order: int) -> Array:
    """Return E[(X - x)^order; X > x], by the binomial theorem about the next atom above x."""
    values, weights = atoms
    spacings = np.diff(values)
    # about[k][i] is E[(X - values[i])^k; X >= values[i]], built from the top down.
    about = [tail_sums(weights)]
    for k in range(1, order + 1):
        increments = sum(math.comb(k, j) * about[j][1:] * spacings ** (k - j) for j in range(k))
        about.append(np.append(tail_sums(np.asarray(increments)), 0.0))
    index = np.minimum(np.searchsorted(values, x), len(values) - 1)
    distance = np.maximum(values[index] - x, 0)
    return np.asarray(sum(math.comb(order, j) * about[j][index] * distance ** (order - j) for j in range(order + 1)))


def atom_deficit(atoms: Atoms, x: Array) -> Array:
    """Return E(x - X)+, which is linear between the atoms."""
    values, weights = atoms
    cdf = np.cumsum(weights)
    at_atoms = np.append(0.0, np.cumsum(cdf[:-1] * np.diff(values)))
    return np.interp(x, values, at_atoms) + cdf[-1] * np.maximum(x - values[-1], 0)
