"""Richardson extrapolation over halved steps, with an error estimate.

A term in h^p is removed from two rows by R = fine + (fine - coarse) / (2^p - 1). Several series are tried, each
to several depths. The one whose last two values agree best is taken, and their difference, which measures the
error of the earlier, is the basis of the error reported for the later.

The safety factors were set by trial on random queues. benchmarks/accuracy.py measures their coverage on others.
"""

from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.extrapolation.error_terms import Powers, Series
from impatient.model.numerics.floats import MAX_EXPONENT, TINY, UNDERFLOW, Array, Function

_SAFETY_SMOOTH = 0.75
_SAFETY_OFF_GRID = 2
_SAFETY_FRACTIONAL = 3
# The same for the values of a function, whose change is already the largest over many points.
_FUNCTION_SAFETY_SMOOTH = 2
_FUNCTION_SAFETY_ROUGH = 4
# A halving divides the leading h^2 term by this. It is also how far one error may lie below a related one.
_SECOND_ORDER_FALL = 4
# Relative changes below this are rounding.
_NOISE = 1e-13
# Near a rational ratio the values can rest at a wrong level for a few halvings, so this many rows are watched.
_RESTING_ROWS = 5
# Stands in for an infinite change, so that candidates can still be compared.
_INFINITE = 1 / UNDERFLOW


class Candidate(NamedTuple):
    """The rows left after removing some powers, and the index of the candidate that removes one fewer."""

    removed: Powers
    next_power: float
    rows: Array
    parent: int


class Extrapolation(NamedTuple):
    """An extrapolated row, and the errors of what is derived from it."""

    row: Array
    errors: Array


def candidates(rows: Array, series: Series) -> list[Candidate]:
    """Return every extrapolation that leaves at least two rows to compare."""
    found = [Candidate((), 2, rows, 0)]
    index: dict[Powers, int] = {(): 0}
    for powers in series.powers:
        regular = [power for power in powers if power <= 2] if series.off_grid and not series.fractional else powers
        for depth in range(1, min(len(rows) - 2, len(powers) - 1, len(regular)) + 1):
            removed = powers[:depth]
            if removed not in index:
                index[removed] = len(found)
                parent = index[removed[:-1]]
                before = found[parent].rows
                after = before[1:] + (before[1:] - before[:-1]) / (2 ** removed[-1] - 1)
                found.append(Candidate(removed, powers[depth], after, parent))
    return found


def best_combination(rows: Array, series: Series) -> tuple[Array, float]:
    """Return the weights of the rows in the extrapolation whose largest last change is least, and its error."""
    options = [candidate.rows for candidate in candidates(np.eye(len(rows)), series)]
    changes = [float(np.abs((weights[-1] - weights[-2]) @ rows).max(initial=0)) for weights in options]
    safety = _FUNCTION_SAFETY_ROUGH if series.off_grid or series.fractional else _FUNCTION_SAFETY_SMOOTH
    return options[int(np.argmin(changes))][-1], safety * min(changes) + _NOISE


def _change(first: Array, second: Array) -> Array:
    with np.errstate(invalid="ignore"):
        distances = np.abs(first - second)
    return np.where(first == second, 0.0, np.where(distances < _INFINITE, distances, _INFINITE))


def levelled(errors: Array, values: Array, sizes: Array) -> Array:
    """Return errors none of which is far below the worst: a small one may be luck."""
    worst = (errors / sizes).max()
    return np.maximum(errors, min(worst / _SECOND_ORDER_FALL, 1.0) * np.minimum(sizes, np.abs(values)))


def _candidate_errors(found: list[Candidate], earlier: Array, last: Array, series: Series) -> Array:
    """Return the relative error of each quantity under each candidate, from its last two changes."""
    largest = last.max(axis=1, keepdims=True)
    largest_earlier = earlier.max(axis=1, keepdims=True)

    # A slow fall leaves more to come.
    is_measurable = (largest > _NOISE) & (largest_earlier > 0)
    fall = np.where(is_measurable, largest / (largest_earlier + largest / _SECOND_ORDER_FALL + TINY), 0)
    errors = last * np.maximum(1, 2 * fall)

    # One small change may be luck: it can fall no faster than one power past the next.
    fastest = [_SECOND_ORDER_FALL if series.off_grid else 2 ** (candidate.next_power + 1) for candidate in found]
    errors = np.maximum(errors, earlier / np.array(fastest)[:, None])

    # Nor can one quantity gain much more than the others from the last power that was removed.
    parents = [candidate.parent for candidate in found]
    gain = np.minimum(largest / (largest[parents] + TINY), 1)
    return np.maximum(errors, last[parents] * gain / _SECOND_ORDER_FALL)


def _best_and_rival(found: list[Candidate], errors: Array, series: Series) -> tuple[int, int]:
    """Return the candidate with the least error, and the next best of the same depth and first power, or itself."""
    usable = [index for index, candidate in enumerate(found) if len(candidate.rows) > 2 or not series.off_grid]
    best, *others = sorted(usable, key=errors.max(axis=1).__getitem__)
    removed = found[best].removed
    for other in others:
        if len(found[other].removed) == len(removed) and found[other].removed[:1] == removed[:1]:
            return best, other
    return best, best


def _safety(series: Series) -> float:
    if series.fractional:
        return _SAFETY_FRACTIONAL
    return _SAFETY_OFF_GRID if series.off_grid else _SAFETY_SMOOTH


def extrapolate(rows: Array, series: Series, derive: Function, sizes: Array) -> Extrapolation:
    """Return the best estimate from three or more rows of non-negative values, coarsest first.

    `derive` maps rows to the quantities whose errors are wanted, and `sizes` are their scales.
    Positive values are extrapolated as logarithms, which suits rare events and keeps them positive.
    """
    is_positive = ((rows > 0) & (rows < np.inf)).all(axis=0)
    found = candidates(np.log(np.where(is_positive, rows, 1.0)), series)
    # The last three rows of each candidate. One that has only two repeats its first.
    logs = np.array([candidate.rows[[max(len(candidate.rows) - 3, 0), -2, -1]] for candidate in found])
    restored = np.where(is_positive, np.exp(np.minimum(logs, MAX_EXPONENT)), rows[-3:])
    values = derive(restored.reshape(-1, rows.shape[1])).reshape(len(found), 3, -1)
    earlier = _change(values[:, 0], values[:, 1]) / sizes
    last = _change(values[:, 1], values[:, 2]) / sizes
    errors = _candidate_errors(found, earlier, last, series)
    if series.few_jumps:
        raw = derive(rows[-_RESTING_ROWS:])
        errors = np.maximum(errors, _change(raw[1:], raw[:-1]).max(axis=0) / sizes / 2)
    best, rival = _best_and_rival(found, errors, series)
    # A wrong series can agree with itself by chance, but then not with its rival.
    spread = np.maximum(errors[best] * sizes, _change(values[best, -1], values[rival, -1]))
    return Extrapolation(restored[best, -1], _safety(series) * levelled(spread, values[best, -1], sizes))
