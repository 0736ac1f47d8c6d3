"""A scale for each node that follows the stationary law into its tails.

The busy period is 1 / P(empty), and the wait of the lost is a ratio to the loss, so both small
probabilities need relative accuracy. Dividing the unknowns by this scale makes an error that is
small in the norm also small beside them. Its logarithm is the lower envelope of a few lines, and
their slopes are the tilts of the FFT.

Distances here are in natural logarithms. They were set by trial, on the rare events of
tests/discretize/lattice/test_refinement.py, which show a change.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from impatient.model.numerics.floats import UNDERFLOW, Array
from impatient.model.numerics.monotone import tail_sums

_FLOOR = math.log(UNDERFLOW)
# Anything above this is a real value, and not the floor.
_ABOVE_FLOOR = _FLOOR + 1
# Lines are drawn between this many points of a profile, at these lags. Each that is kept costs one more FFT.
_SAMPLES = 120
_LAGS = (1, 8, 40)
_MAX_LINES = 16
# A scale may lie this much further above the law than the best one would, and this far below it.
_SLACK_ABOVE = 2
_SLACK_BELOW = 5
# Of two lines that serve as many points the lower wins: its height counts for less than one point.
_TIE_BREAK = 0.1
# A solution says nothing of what lies this far below its scale, 13 digits.
_VISIBLE_RANGE = 30
# A coarse lattice whose tails are within this of the fine one's needs no ratio.
_ALIKE = 3
# The ratio is kept within these bounds, so that no product overflows. The tighter one is for a heavy tail.
_MAX_RATIO = 200
_MAX_HEAVY_SHORTFALL = 6


class Profile(NamedTuple):
    """The logarithm of the lesser tail of a law at each node, and a mask of where it must be resolved."""

    logs: Array
    needed: Array

    @property
    def lowest(self) -> float:
        """The least logarithm that is needed."""
        return float(self.logs[self.needed].min(initial=0))


def tail_profile(by_node: Array, empty: float, needs_empty: bool, loss: float) -> Profile:
    """Return the profile of masses that leave out the probability of the `empty` state.

    The lower tail is needed only if the empty state is, and the upper one down to the `loss`.
    """
    lower = np.cumsum(by_node) + empty
    upper = tail_sums(by_node)
    if needs_empty:
        lower[0] = empty
    total = lower[-1]
    logs = np.log(np.maximum(np.minimum(lower, upper), UNDERFLOW) / total)
    return Profile(logs, np.where(lower < upper, needs_empty, upper >= min(loss * total, upper[0])))


def tolerable_log_range(tol: float) -> float:
    """Return how far a scale may lie above the law.

    The iteration reaches about 1e-10 of the scale with digits to spare, so a relative `tol` allows tol / 1e-10.
    Below a range of 3 the extra lines would cost more than they give.
    """
    return max(3.0, math.log(tol * 1e10))


class Scale(NamedTuple):
    """The logarithm of the scale at each node, its slopes, and its greatest height above the law."""

    logs: Array
    slopes: list[float]
    height: float

    def visible_part(self, profile: Profile) -> Profile:
        """Return the profile of a solution, raised to the least that it could resolve under this scale."""
        return Profile(np.maximum(profile.logs, self.logs - _VISIBLE_RANGE), profile.needed)

    def fits(self, profile: Profile) -> bool:
        """Return whether the scale suits a solution about as well as the guess for which it was drawn."""
        heights = self.logs - profile.logs
        return bool(
            heights[profile.needed].max(initial=0) < self.height + _SLACK_ABOVE and -heights.min() < _SLACK_BELOW
        )


def _covering_lines(logs: Array, first: int, last: int, allowed: float) -> Iterator[tuple[float, float]]:
    """Yield the intercepts and slopes of lines above a profile that come near it between two nodes: a greedy cover."""
    sample = np.unique(np.linspace(first, last, _SAMPLES).astype(np.int64))
    everywhere = np.union1d(sample, np.append(np.linspace(0, len(logs) - 1, _SAMPLES).astype(np.int64), logs.argmax()))
    everywhere = everywhere[logs[everywhere] > _ABOVE_FLOOR]
    chords = [(sample[:-lag], sample[lag:]) for lag in _LAGS if lag < len(sample)]
    slopes = np.concatenate([[0.0], *((logs[right] - logs[left]) / (right - left) for left, right in chords)])
    intercepts = (logs[everywhere] - np.outer(slopes, everywhere)).max(axis=1)
    heights = intercepts[:, None] + np.outer(slopes, sample) - logs[sample]
    targets = np.maximum(heights.min(axis=0) + _SLACK_ABOVE, allowed)
    current = -logs[sample]
    for _ in range(_MAX_LINES):
        if not (current > targets).any():
            return
        # Of the lines that serve the worst point, take the one that serves most others, and then the lowest.
        worst = np.argmax(current - targets)
        serves = (heights <= targets) & (current > targets)
        merit = np.count_nonzero(serves, axis=1) - _TIE_BREAK * heights[:, worst] / targets[worst]
        best = np.argmax(np.where(serves[:, worst], merit, 0))
        yield intercepts[best], float(slopes[best])
        current = np.minimum(current, heights[best])


def fit_scale(profile: Profile, allowed: float) -> Scale:
    """Return a scale that stays within `allowed` of the profile where it is needed, if a few lines can."""
    logs = np.zeros(len(profile.logs))
    slopes = []
    if profile.lowest < -allowed and profile.logs.max() > _ABOVE_FLOOR:
        needed = np.flatnonzero(profile.needed)
        for intercept, slope in _covering_lines(profile.logs, needed[0], needed[-1], allowed):
            logs = np.minimum(logs, intercept + slope * np.arange(len(logs)))
            slopes.append(slope)
    logs = np.maximum(logs, _FLOOR)
    return Scale(logs, slopes, float((logs - profile.logs)[profile.needed].max(initial=0.0)))


def tail_ratio(coarse: Profile, fine: Profile, heavy: bool) -> Array:
    """Return the ratio of a coarse lattice's profile to a fine one's, or ones if they are alike.

    Their tails fall at slightly different rates, which adds up to many orders of magnitude. Carrying
    this ratio between them makes a coarse correction right in relative terms. A `heavy` tail is
    made of single jumps, which the coarse lattice lacks, so there its shortfall is not carried.
    """
    known = np.flatnonzero(fine.needed & (np.minimum(coarse.logs, fine.logs) > _ABOVE_FLOOR))
    differences = (coarse.logs - fine.logs)[known]
    if not known.size or np.abs(differences).max() < _ALIKE:
        return np.ones(len(fine.logs))
    logs = np.interp(np.arange(len(fine.logs)), known, differences)
    return np.exp(np.clip(logs, -_MAX_HEAVY_SHORTFALL if heavy else -_MAX_RATIO, _MAX_RATIO))
