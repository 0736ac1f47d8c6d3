"""Richardson extrapolation over halved steps, with an error estimate.

The error of a lattice is a series in the step: even powers for smooth laws, and others that
depend on how the laws start at 0. Several series are tried, to several depths. The one whose last two
values agree best is taken, and their difference, which measures the error of the earlier, is
the basis of the error reported for the later.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.kernel.grid import Grid, is_resonant, marks, on_lattice
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of

MAX_DEPTH = 8


class Series(NamedTuple):
    """Candidate lists of powers of the step, and what makes them less certain."""

    powers: list[tuple[float, ...]]
    erratic: bool  # a jump or kink lies between nodes
    fractional: bool  # a cdf starts with a fractional power
    resonant: bool  # the workload is a few atoms that no lattice fits


class Candidate(NamedTuple):
    """The rows left after removing some powers, and the index of the candidate one depth before."""

    removed: tuple[float, ...]
    next_power: float
    rows: Array
    parent: int


class Estimate(NamedTuple):
    """An extrapolated row, and the errors of what is derived from it."""

    row: Array
    errors: Array


def _fractional_powers(queue: Queue, gap: float, service: float, patience: float) -> list[tuple[float, ...]]:
    """Return series for cdfs that start with these powers: short times compared in one cell add theirs up."""
    onsets = [onset for onset in (gap, service, patience) if onset < 4]
    pairs = [gap + service, *([service + patience] if rule_of(queue).covers_service else [])]
    alone = [2 + onset + k for onset in onsets if not onset.is_integer() for k in (0, 1)]
    lists = []
    for most, extras in ((1, [1]), (2, [1, *onsets])):
        sums = [
            pair + sum(more)
            for pair in pairs
            for n in range(most + 1)
            for more in combinations_with_replacement(extras, n)
        ]
        lists.append(sorted({round(power, 7) for power in [2, 4, 6, 8, *alone, *sums] if power < 9}))
    # Equal onsets of gap and service cancel their first term and bring a logarithm, which a repeated power removes.
    if gap == service < 1:
        lists.append(sorted([2, *(power for power in lists[1] if power != round(pairs[0], 7))]))
    return [tuple(powers[:MAX_DEPTH]) for powers in lists]


def error_series(queue: Queue, grid: Grid) -> Series:
    """Return the powers of the step that may appear in the error."""
    laws = (queue.arrival, queue.service, queue.patience_law)
    onsets = [min((part.onset for _, part in law.parts), default=math.inf) for law in laws]
    powers: list[tuple[float, ...]] = [(2, 4, 6, 8, 10), (2, 3, 4, 5, 6, 7), (2, 4, 5, 6, 7)]
    if fractional := any(onset < 4 and not onset.is_integer() for onset in onsets):
        powers += _fractional_powers(queue, *onsets)
    marked = [law for law in laws if law.atoms[0].size or marks(law).any()]
    if queue.arrival.atoms[0].size or (len(marked) > 1 and any(law.atoms[0].size for law in marked)):
        # A jump of the density, a law's own or one carried by a fixed time, can fall exactly on 0 or a patience.
        powers += [(1, 2, 3, 4, 5, 6, 7), (1, 2, 4, 5, 6)]
    erratic = not all(on_lattice(marks(law), grid.unit).all() for law in laws)
    erratic |= any(part.kinks.size and part.support[1] < math.inf for law in laws for _, part in law.parts)
    # A lognormal that spans decades acts like a fractional power on any step in reach.
    fractional |= any(
        part.onset == math.inf and part.deciles[2] > 20 * part.deciles[0] for law in laws for _, part in law.parts
    )
    return Series(powers, erratic, fractional, is_resonant(queue))


def candidates(rows: Array, series: Series) -> list[Candidate]:
    """Return every extrapolation that leaves at least two rows to compare."""
    found, index = [Candidate((), 2, rows, 0)], {tuple[float, ...](): 0}
    for powers in series.powers:
        regular = sum(power <= 2 for power in powers) if series.erratic and not series.fractional else MAX_DEPTH
        deepest = min(len(rows) - 2, len(powers) - 1, regular)
        for depth in range(1, deepest + 1):
            if powers[:depth] not in index:
                parent, index[powers[:depth]] = index[powers[: depth - 1]], len(found)
                before = found[parent].rows
                after = before[1:] + (before[1:] - before[:-1]) / (2 ** powers[depth - 1] - 1)
                found.append(Candidate(powers[:depth], powers[depth], after, parent))
    return found


def _distances(first: Array, second: Array) -> Array:
    with np.errstate(invalid="ignore"):
        gaps = np.abs(first - second)
    return np.where(first == second, 0.0, np.where(gaps < 1e290, gaps, 1e290))


def shared(errors: Array, values: Array, scales: Array) -> Array:
    """Return errors none of which is far below the worst: a small one may be luck."""
    worst = (errors / scales).max()
    return np.maximum(errors, min(worst / 4, 1.0) * np.minimum(scales, np.abs(values)))


def extrapolate(rows: Array, series: Series, derive: Callable[[Array], Array], scales: Array) -> Estimate:
    """Return the best estimate from three or more rows of non-negative values, coarsest first.

    `derive` maps rows to the quantities whose errors are wanted, and `scales` are their sizes.
    Positive values are extrapolated as logarithms, which suits rare events and keeps them positive.
    """
    regular = ((rows > 0) & (rows < np.inf)).all(axis=0)
    found = candidates(np.log(np.where(regular, rows, 1.0)), series)
    logs = np.array([candidate.rows[[max(len(candidate.rows) - 3, 0), -2, -1]] for candidate in found])
    restored = np.where(regular, np.exp(np.minimum(logs, 700)), rows[-3:])
    values = derive(restored.reshape(-1, rows.shape[1])).reshape(len(found), 3, -1)
    earlier, last = (_distances(values[:, 0], values[:, 1]) / scales, _distances(values[:, 1], values[:, 2]) / scales)
    sizes, parents = last.max(axis=1, keepdims=True), [candidate.parent for candidate in found]
    # A slow fall leaves more to come.
    ratios = np.where(
        (sizes > 1e-13) & earlier.any(axis=1, keepdims=True),
        sizes / (earlier.max(axis=1, keepdims=True) + sizes / 4 + 1e-300),
        0,
    )
    errors = last * np.maximum(1, 2 * ratios)
    # One small difference may be luck: it can fall no faster than the next power, nor than the other measures.
    falls = np.array([[4.0 if series.erratic else 2 ** (candidate.next_power + 1)] for candidate in found])
    errors = np.maximum(
        np.maximum(errors, earlier / falls), last[parents] * np.minimum(sizes / (sizes[parents] + 1e-300), 1) / 4
    )
    if series.resonant:
        # Near a rational ratio the values can rest for a while at a wrong level.
        plain = derive(rows[-5:])
        errors = np.maximum(errors, _distances(plain[1:], plain[:-1]).max(axis=0) / scales / 2)
    usable = [index for index, candidate in enumerate(found) if len(candidate.rows) > 2 or not series.erratic]
    best, *others = sorted(usable, key=errors.max(axis=1).__getitem__)
    # A wrong series can agree with itself by chance, but then not with the runner-up.
    rivals = (
        other
        for other in others
        if len(found[other].removed) == len(found[best].removed) and found[other].removed[:1] == found[best].removed[:1]
    )
    spread = np.maximum(errors[best] * scales, _distances(values[best, 2], values[next(rivals, best), 2]))
    safety = 3 if series.fractional else 2 if series.erratic else 0.75
    return Estimate(restored[best, 2], safety * shared(spread, values[best, 2], scales))
