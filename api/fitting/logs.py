"""The usable rows of a log with one row per customer, and a count of the others."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, key
from impatient.files.numerals import by_distinct
from impatient.files.timestamps import Timestamps
from impatient.fitting.schedule import open_clock
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# A message names at most this many bad rows, and this many outcomes.
_EXAMPLES = 3
_LISTED_OUTCOMES = 12


class Outcome(IntEnum):
    """What a cell of the outcome column means."""

    SERVED = auto()
    ABANDONED = auto()
    OTHER = auto()
    BLANK = auto()


class LogValues(NamedTuple):
    """The values of every row, with NaN for bad cells."""

    outcomes: Array
    waits: Array
    services: Array
    arrivals: Timestamps | None


@dataclass(frozen=True)
class Log:
    """Durations in seconds of the customers who count."""

    served_waits: Array
    abandoned_waits: Array
    services: Array
    arrivals: Array | None  # sorted, on the clock of the chosen hours
    left_out: dict[str, int]
    notes: list[Note]

    @cached_property
    def _waits(self) -> Array:
        return np.concatenate([self.abandoned_waits, self.served_waits])

    @property
    def longest_wait(self) -> float:
        """The longest wait of anybody."""
        return float(self._waits.max())

    @property
    def mean_patience(self) -> float:
        """The estimate for an exponential patience: all waiting over the number who gave up."""
        return float(self._waits.sum() / len(self.abandoned_waits)) if len(self.abandoned_waits) else math.inf


def _label(value: Any) -> str:
    """Return an outcome in the form in which it is compared. Whole numbers keep their sign."""
    text = str(value).strip().removesuffix(".0")
    if value is None or text in ("nan", "<NA>"):
        return ""
    return text if text.lstrip("-").isdigit() else key(text)


def _labels(given: Any) -> set[str]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return set(map(_label, given if is_list else [given]))


def _not_found(columns: Columns, name: str, given: Any) -> InputError:
    distinct = list(dict.fromkeys(columns.cells["outcome"]))[:_LISTED_OUTCOMES]
    found = ", ".join(brief(str(cell).strip(), 30) for cell in distinct)
    return InputError(f"{columns.name} has no row with the {name} outcome {brief(given)}; its outcomes are: {found}")


def read_outcomes(columns: Columns, served: Any, abandoned: Any) -> Array:
    """Return the `Outcome` of each row, given the values that mean served and abandoned."""
    served_labels = _labels(served)
    abandoned_labels = _labels(abandoned)
    if both := served_labels & abandoned_labels:
        raise InputError(f"the outcome {both.pop()!r} is given as both served and abandoned")
    meanings = {"": Outcome.BLANK}
    meanings |= dict.fromkeys(served_labels, Outcome.SERVED)
    meanings |= dict.fromkeys(abandoned_labels, Outcome.ABANDONED)
    outcomes = by_distinct(columns.cells["outcome"], lambda cell: int(meanings.get(_label(cell), Outcome.OTHER)), int)
    if Outcome.SERVED not in outcomes:
        raise _not_found(columns, "served", served)
    # A log may have no abandonments, but not beside an outcome that could be a misspelling of them.
    if abandoned_labels and Outcome.ABANDONED not in outcomes and Outcome.OTHER in outcomes:
        raise _not_found(columns, "abandoned", abandoned)
    return outcomes


def _malformed(columns: Columns, values: LogValues, is_relevant: Array) -> tuple[Array, list[str]]:
    """Return which rows lack a value that they need, and where the first few bad cells and rows are."""
    bad_cells = {
        "outcome": values.outcomes == Outcome.BLANK,
        "wait": is_relevant & ~(values.waits >= 0),
        "service": (values.outcomes == Outcome.SERVED) & ~(values.services >= 0),
    }
    if values.arrivals is not None:
        bad_cells["arrival"] = is_relevant & np.isnan(values.arrivals.seconds)
    is_malformed = np.any(list(bad_cells.values()), axis=0)
    examples = columns.ragged[:_EXAMPLES]
    for index in np.flatnonzero(is_malformed)[:_EXAMPLES]:
        role = next(role for role, is_bad in bad_cells.items() if is_bad[index])
        examples.append(columns.where(role, index))
    return is_malformed, examples[:_EXAMPLES]


def sort_out(columns: Columns, values: LogValues, hours: Any, weekdays: Any) -> Log:
    """Return the served and those who gave up in the queue. Every other row is counted under one reason."""
    outcomes, waits, services, timestamps = values
    is_served = outcomes == Outcome.SERVED
    is_abandoned = outcomes == Outcome.ABANDONED
    is_malformed, examples = _malformed(columns, values, is_served | is_abandoned)
    malformed = int(np.count_nonzero(is_malformed)) + len(columns.ragged)
    if malformed > (len(outcomes) + len(columns.ragged)) / 2:
        raise InputError(f"most rows of {columns.name} are malformed, such as {examples[0]}")

    is_usable = (is_served | is_abandoned) & ~is_malformed
    is_chosen = np.ones(len(outcomes), dtype=bool)
    clock = None
    if timestamps is not None:
        is_chosen, clock = open_clock(timestamps, hours, weekdays)
    has_balked = is_usable & is_chosen & is_abandoned & (waits == 0)
    is_kept = is_usable & is_chosen & ~has_balked
    left_out = {
        "other_outcome": int(np.count_nonzero(outcomes == Outcome.OTHER)),
        "zero_wait": int(np.count_nonzero(has_balked)),
        "malformed": malformed,
    }
    if hours is not None or weekdays is not None:
        left_out["outside_chosen_times"] = int(np.count_nonzero(is_usable & ~is_chosen))
    if not services[is_kept & is_served].any():
        raise InputError(f"no served customer with a service time is left in {columns.name}; rows left out: {left_out}")

    arrivals = None if clock is None else np.sort(clock[is_kept])
    if arrivals is not None and arrivals[0] == arrivals[-1]:
        raise InputError("all the arrival times that are left are the same, so they give no rate")
    notes = []
    if malformed:
        notes.append(Note(NoteKind.DATA, f"{malformed:,} malformed rows were left out, such as {'; '.join(examples)}"))
    if timestamps is not None and timestamps.has_clock and not timestamps.has_dates:
        notes.append(Note(NoteKind.DATA, "the arrival times have no dates, so they are taken to be from one day"))
    kept_served = is_kept & is_served
    return Log(waits[kept_served], waits[is_kept & is_abandoned], services[kept_served], arrivals, left_out, notes)
