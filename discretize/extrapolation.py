"""Richardson extrapolation over halved steps, with an error estimate.

The error of a lattice is a series in the step: even powers for smooth laws, and others that
depend on how the laws start at 0. Several series are tried, to several depths. The one whose last two
values agree best is taken, and their difference, which measures the error of the earlier, is
reported as the error of the later.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..model import Queue
from ..model.quantities import Array
from .grid import Grid, marks, on_lattice

MAX_DEPTH = 5


class Series(NamedTuple):
    """Candidate lists of powers, and whether something between nodes makes the higher terms erratic."""

    powers: list[tuple[float, ...]]
    erratic: bool


class Estimate(NamedTuple):
    """An extrapolated row, the errors of what was derived from it, and the largest scaled error."""

    row: Array
    errors: Array
    worst: float
    powers: tuple[float, ...]


def error_series(queue: Queue, grid: Grid) -> Series:
    """Return the powers of the step that may appear in the error."""
    laws = (queue.arrival, queue.service, queue.limit)
    onsets = [min((part.onset for _, part in law.parts), default=math.inf) for law in laws]
    powers: list[tuple[float, ...]] = [(2, 4, 6, 8, 10), (2, 3, 4, 5, 6), (2, 4, 5, 6, 7)]
    fractional = [onset for onset in onsets if onset < 4 and not onset.is_integer()]
    if fractional:
        # A short service and a short gap decide together whether the next arrival waits.
        joint = [onsets[0] + onset + k for onset in onsets[1 : 2 + (queue.rule == "sojourn")] for k in (0, 1)]
        single = [2 + onset + k for onset in fractional for k in (0, 1)]
        for extra in ([], [2 * joint[0], 3]):
            powers.append(tuple(sorted({round(p, 7) for p in [2, 4, 6, 8, 10, *joint, *single, *extra]}))[:MAX_DEPTH])
    if queue.arrival.atoms[0].size and (queue.service.atoms[0].size or queue.limit.atoms[0].size):
        powers.append((1, 2, 3, 4, 5))
    erratic = not all(on_lattice(marks(law), grid.unit).all() for law in laws)
    erratic |= any(part.kinks.size and part.support[1] < math.inf for law in laws for _, part in law.parts)
    return Series(list(dict.fromkeys(powers)), erratic)


def columns(rows: Array, series: Series) -> Iterator[tuple[tuple[float, ...], float, Array, Array | None]]:
    """Yield the powers removed, the next one, the extrapolated rows and those one depth before."""
    seen = set()
    for powers in series.powers:
        column, lower = rows, None
        for depth in range(min(len(rows) - 1, 2 if series.erratic else MAX_DEPTH)):
            if powers[:depth] not in seen:
                seen.add(powers[:depth])
                yield powers[:depth], 2 if series.erratic else powers[depth], column, lower
            column, lower = column[1:] + np.diff(column, axis=0) / (2 ** powers[depth] - 1), column


def extrapolate(rows: Array, series: Series, derive: Callable[[Array], Array], scales: Array) -> Estimate:
    """Return the best estimate from rows of non-negative values, one row per step, coarsest first.

    `derive` maps rows to the quantities whose errors are wanted, and `scales` are their sizes.
    Positive values are extrapolated as logarithms, which suits rare events and keeps them positive.
    """
    regular = (rows > 0).all(axis=0) & np.isfinite(rows).all(axis=0)
    logs = np.log(np.where(regular, rows, 1.0))

    def restore(column: Array) -> Array:
        return np.where(regular, np.exp(np.minimum(column, 700)), rows[-len(column) :])

    def changes(column: Array) -> Array:
        values = derive(restore(column[-3:]))
        with np.errstate(invalid="ignore"):
            return np.where(values[1:] == values[:-1], 0.0, np.nan_to_num(np.abs(np.diff(values, axis=0)), nan=np.inf, posinf=np.inf))

    best = Estimate(rows[-1], np.full(len(scales), np.inf), np.inf, ())
    for powers, next_power, column, lower in columns(logs, series):
        steps = changes(column)
        errors, size = steps[-1], (steps[-1] / scales).max()
        if len(steps) > 1:
            # One small difference may be luck, and a slow fall leaves more to come.
            ratio = size / max((steps[0] / scales).max(), 1e-300) if 1e-13 < size < np.inf else 0.0
            errors = np.maximum(errors * max(1, ratio / max(1 - ratio, 0.25)), steps[0] / 2 ** (next_power + 1 - series.erratic))
        elif series.erratic or lower is None:
            continue
        if lower is not None and 0 < size < np.inf:
            # A measure whose difference happens to vanish falls no faster than the others.
            before = changes(lower)[-1]
            errors = np.maximum(errors, before * min(size / max((before / scales).max(), 1e-300), 1) / 4)
        errors = errors * (2 if series.erratic else 1)
        if (worst := float((errors / scales).max())) < best.worst:
            best = Estimate(restore(column[-1:])[0], errors, worst, powers)
    return best
