"""The earliest of many times, in each of many replications at once."""

import math

import numpy as np

from impatient.model.numerics.floats import Array, ceil_divide

# More times than this form groups, so that finding the earliest takes about their square root in steps.
# It was set by trial; the simulation rows of the benchmarks show a change.
_MAX_UNGROUPED = 128


class Soonest:
    """Times of shape (replications, slots). A slot is named by its place in a row."""

    def __init__(self, times: Array) -> None:
        count, self.size = times.shape
        groups = 1 if self.size <= _MAX_UNGROUPED else math.isqrt(self.size)
        self._width = ceil_divide(self.size, groups)
        self._rows = np.full((count, groups * self._width), np.inf)
        self._rows[:, : self.size] = times
        self._flat = self._rows.reshape(-1)
        self._groups = self._rows.reshape(-1, self._width)
        self._row_starts = np.arange(count) * self._rows.shape[1]
        self._first_groups = np.arange(count) * groups
        self._minima = self._groups.min(axis=1).reshape(count, groups) if groups > 1 else None
        self._zeros = np.zeros(count, dtype=np.intp)

    @property
    def times(self) -> Array:
        """All the times."""
        return self._rows[:, : self.size]

    def first(self) -> tuple[Array, Array]:
        """Return the slot of each replication's earliest time, and that time."""
        if self._minima is not None:
            groups = self._minima.argmin(axis=1)
            slots = groups * self._width + self._groups.take(self._first_groups + groups, axis=0).argmin(axis=1)
        else:
            slots = self._rows.argmin(axis=1) if self.size > 1 else self._zeros
        return slots, self._flat.take(self._row_starts + slots)

    def put(self, slots: Array, times: Array) -> None:
        """Set one time in each replication."""
        self._flat[self._row_starts + slots] = times
        if self._minima is not None:
            groups = self._first_groups + slots // self._width
            earliest = groups * self._width + self._groups.take(groups, axis=0).argmin(axis=1)
            self._minima.reshape(-1)[groups] = self._flat.take(earliest)
