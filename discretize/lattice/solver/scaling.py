"""A scale for each node that follows the stationary law into its tails.

The busy period is 1 / P(empty), and the wait of the lost is a ratio to the loss, so both small
probabilities need relative accuracy. Dividing the unknowns by this scale makes an error that is
small in the norm also small beside them. Its logarithm is the lowest of a few lines, and
their slopes are the tilts of the FFT.
"""

from typing import NamedTuple

import numpy as np

from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import tail_sums

SMALLEST = 1e-285


class Envelope(NamedTuple):
    """The logarithm of the scale at each node, its slopes, and its greatest height above the law."""

    logs: Array
    slopes: list[float]
    gap: float


def profile(masses: Array, empty: float, empties: bool, loss: float) -> tuple[Array, Array]:
    """Return the logarithm of the lesser tail at each node, and a mask of where it must be resolved.

    `masses` leave out the probability `empty` of the empty state, which matters only if the queue `empties`.
    """
    left, right = np.cumsum(masses) + empty, tail_sums(masses)
    left[0] = empty if empties else left[0]
    logs = np.log(np.maximum(np.minimum(left, right), SMALLEST) / left[-1])
    return logs, np.where(left < right, empties, right >= min(loss * left[-1], right[0]))


def fit(logs: Array, needed: Array, allowed: float) -> Envelope:
    """Return an envelope that stays within `allowed` of the profile where it is needed, if a few lines can."""
    lowest, slopes = np.zeros(len(logs)), list[float]()
    wanted = np.flatnonzero(needed)
    if wanted.size and logs[wanted].min() < -allowed and logs.max() > np.log(SMALLEST) + 1:
        sample = np.unique(np.linspace(wanted[0], wanted[-1], 120).astype(np.int64))
        everywhere = np.union1d(sample, np.append(np.linspace(0, len(logs) - 1, 120).astype(np.int64), logs.argmax()))
        everywhere = everywhere[logs[everywhere] > np.log(SMALLEST) + 1]
        spans = [(sample[:-lag], sample[lag:]) for lag in (1, 8, 40) if lag < len(sample)]
        candidates = np.concatenate([[0.0], *((logs[b] - logs[a]) / (b - a) for a, b in spans)])
        heights = (logs[everywhere] - np.outer(candidates, everywhere)).max(axis=1)
        gaps = heights[:, None] + np.outer(candidates, sample) - logs[sample]
        current, targets = -logs[sample], np.maximum(gaps.min(axis=0) + 2, allowed)
        while len(slopes) < 16 and (current > targets).any():
            # Of the lines that serve the worst point, take the one that serves most others.
            worst = np.argmax(current - targets)
            serves = (gaps <= targets) & (current > targets)
            best = np.argmax(serves[:, worst] * (serves.sum(axis=1) - 0.1 * gaps[:, worst] / targets[worst]))
            slopes.append(float(candidates[best]))
            current = np.minimum(current, gaps[best])
            lowest = np.minimum(lowest, heights[best] + candidates[best] * np.arange(len(logs)))
    lowest = np.maximum(lowest, np.log(SMALLEST))
    return Envelope(lowest, slopes, float((lowest - logs)[wanted].max(initial=0.0)))


def mismatch(coarse: Array, fine: Array, needed: Array, heavy: bool) -> Array:
    """Return the ratio of a coarse lattice's profile to a fine one's, or ones if they are alike.

    Their tails fall at slightly different rates, which adds up to many orders of magnitude. Carrying
    this ratio between them makes a coarse correction right in relative terms. A `heavy` tail is
    made of single jumps, which the coarse lattice lacks, so there its shortfall is not carried.
    """
    known = np.flatnonzero(needed & (np.minimum(coarse, fine) > np.log(SMALLEST) + 1))
    if not known.size or np.abs(coarse - fine)[known].max() < 3:
        return np.ones(len(fine))
    return np.exp(np.clip(np.interp(np.arange(len(fine)), known, (coarse - fine)[known]), -6 if heavy else -200, 200))
