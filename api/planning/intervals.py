"""The intervals of a forecast, from a file or a data frame."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, key, read_columns
from impatient.files.dates import DAY, time_of_day
from impatient.files.numerals import read_numbers
from impatient.model import InputError
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import positive

MAX_INTERVALS = 100_000
_USUAL_NAMES = {
    "calls": ["calls", "offered", "calls offered", "volume", "arrivals", "contacts"],
    "aht": ["aht", "aht_s", "aht_sec", "aht_seconds", "handle time", "average handle time", "mean_service"],
    "time": ["time", "interval", "start", "start time", "period"],
    "agents": ["agents", "staff", "servers"],
}
_TOTALS = ("total", "sum", "grandtotal", "average")
_TIME_IN_LABEL = re.compile(r"(?<!\d)\d{1,2}:\d\d(:\d\d)?(\s*[ap]\.?m)?", re.IGNORECASE)


class Interval(NamedTuple):
    """One row of a forecast. A column that the forecast lacks is None."""

    label: str
    calls: float
    aht: float | None
    agents: float | None


class Forecast(NamedTuple):
    """The intervals, their common length in seconds, and notes on how they were read."""

    intervals: list[Interval]
    length: float
    notes: list[Note]


def forecast_columns(
    data: Any, named: Mapping[str, str | None], optional: Sequence[str], encoding: str | None
) -> Columns:
    """Return the columns for some roles, under the names given or the usual ones. A name given must be there."""
    wanted = {role: [name] if name else _USUAL_NAMES[role] for role, name in named.items()}
    columns = read_columns(data, wanted, [role for role in optional if not named.get(role)], encoding)
    if columns.ragged:
        raise InputError(f"{columns.name}: {columns.ragged[0]}")
    if len(columns.numbers) > MAX_INTERVALS:
        raise OutOfReachError(f"{columns.name} has more intervals than the limit of {MAX_INTERVALS:,}")
    return columns


def _amounts(columns: Columns, role: str, decimal: str | None, needed: Array, unit: str | None = None) -> list[Any]:
    """Return a column of numbers, or of durations if there is a unit, refusing a bad cell where it is needed."""
    if role not in columns.cells:
        return [None] * len(needed)
    values = read_numbers(columns, role, decimal, unit)
    is_bad = needed & ~(values > 0 if unit else values >= 0)
    if is_bad.any():
        wanted = "a duration above 0" if unit else "a number of at least 0"
        raise InputError(f"{columns.name}, {columns.where(role, int(np.argmax(is_bad)))} is not {wanted}")
    return values.tolist()


def _spacing(labels: list[str]) -> float:
    """Return the spacing of the times that label the rows. Breaks, such as nights, may be longer."""
    matches = map(_TIME_IN_LABEL.search, labels)
    steps = np.diff([time_of_day(match[0]) if match else math.nan for match in matches]) % DAY
    steps = np.minimum(steps, DAY - steps)
    if not (steps.size and steps.min() > 0 and 2 * np.count_nonzero(steps == steps.min()) > len(steps)):
        raise InputError(
            "the rows are not labelled by evenly spaced times, so give their length, as in --interval 30min"
        )
    return float(steps.min())


def read_intervals(columns: Columns, interval: float | str | None, decimal: str | None) -> Forecast:
    """Return the rows of a forecast, without its totals."""
    labels = [str(label).strip() for label in columns.cells.get("time", columns.numbers)]
    is_total = np.array([key(label).startswith(_TOTALS) for label in labels])
    calls = _amounts(columns, "calls", decimal, ~is_total)
    is_busy = ~is_total & (np.array(calls) > 0)
    handle_times = _amounts(columns, "aht", decimal, is_busy, "s")
    agents = _amounts(columns, "agents", decimal, is_busy)
    intervals = list(itertools.compress(map(Interval, labels, calls, handle_times, agents), ~is_total))
    length = _spacing([row.label for row in intervals]) if interval is None else positive("interval", interval, "time")
    notes = [
        Note(NoteKind.DATA, f"row {columns.numbers[index]}, {labels[index]!r}, is a total and was left out")
        for index in np.flatnonzero(is_total)
    ]
    return Forecast(intervals, length, notes)
