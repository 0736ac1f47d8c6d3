"""The usable rows of a log with one row per customer, and a count of the others."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from impatient.files.delimited import Columns, key
from impatient.files.numerals import by_distinct
from impatient.files.timestamps import Timestamps
from impatient.fitting.schedule import open_clock
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.numerics.floats import Array

_SERVED, _ABANDONED, _OTHER, _BLANK = range(4)


class Log(NamedTuple):
    """Durations in seconds of the customers who count."""

    served_waits: Array
    abandoned_waits: Array
    services: Array
    arrivals: Array | None  # sorted, on the clock of the chosen hours
    left_out: dict[str, int]
    notes: list[str]


def _label(value: Any) -> str:
    text = str(value).strip().removesuffix(".0")
    return "" if value is None or text in ("nan", "<NA>") else text if text.lstrip("-").isdigit() else key(text)


def _outcomes(columns: Columns, served: Any, abandoned: Any) -> Array:
    groups = [
        {_label(item) for item in (group if isinstance(group, Iterable) and not isinstance(group, str) else [group])}
        for group in (served, abandoned)
    ]
    if both := groups[0] & groups[1]:
        raise InputError(f"the outcome {both.pop()!r} is given as both served and abandoned")
    codes = {"": _BLANK} | dict.fromkeys(groups[0], _SERVED) | dict.fromkeys(groups[1], _ABANDONED)
    outcomes = by_distinct(columns.cells["outcome"], lambda cell: codes.get(_label(cell), _OTHER), int)
    for name, given, code in (("served", served, _SERVED), ("abandoned", abandoned, _ABANDONED)):
        # A log may have no abandonments, but not beside an outcome that could be a misspelling of them.
        if not (outcomes == code).any() and (code == _SERVED or ((outcomes == _OTHER).any() and groups[1])):
            found = ", ".join(
                brief(str(cell).strip(), 30) for cell in list(dict.fromkeys(columns.cells["outcome"]))[:12]
            )
            raise InputError(
                f"{columns.name} has no row with the {name} outcome {brief(given)}; its outcomes are: {found}"
            )
    return outcomes


def sort_out(
    columns: Columns,
    waits: Array,
    services: Array,
    moments: Timestamps | None,
    *,
    served: Any,
    abandoned: Any,
    hours: Any,
    weekdays: Any,
) -> Log:
    """Return the served and those who gave up in the queue. Every other row is counted under one reason."""
    outcomes = _outcomes(columns, served, abandoned)
    relevant = outcomes <= _ABANDONED
    bad = {
        "outcome": outcomes == _BLANK,
        "wait": relevant & ~(waits >= 0),
        "service": (outcomes == _SERVED) & ~(services >= 0),
    }
    if moments is not None:
        bad["arrival"] = relevant & np.isnan(moments.seconds)
    malformed = np.any(list(bad.values()), axis=0)
    examples = [*list(columns.ragged.values())[:3]]
    examples += [
        columns.where(next(role for role in bad if bad[role][index]), index) for index in np.flatnonzero(malformed)[:3]
    ]
    count = int(malformed.sum()) + len(columns.ragged)
    if count > (len(outcomes) + len(columns.ragged)) / 2:
        raise InputError(f"most rows of {columns.name} are malformed, such as {examples[0]}")
    chosen, clock = (
        open_clock(moments, hours, weekdays) if moments is not None else (np.ones(len(waits), dtype=bool), None)
    )
    usable = relevant & ~malformed
    balked = usable & chosen & (outcomes == _ABANDONED) & (waits == 0)
    kept = usable & chosen & ~balked
    left_out = {"other_outcome": int((outcomes == _OTHER).sum()), "zero_wait": int(balked.sum()), "malformed": count}
    if hours is not None or weekdays is not None:
        left_out["outside_chosen_times"] = int((usable & ~chosen).sum())
    if not (finished := kept & (outcomes == _SERVED)).any() or not services[finished].any():
        raise InputError(f"no served customer with a service time is left in {columns.name}; rows left out: {left_out}")
    notes = [f"{count:,} malformed rows were left out, such as " + "; ".join(examples[:3])] if count else []
    arrivals = None if clock is None else np.sort(clock[kept])
    return Log(waits[finished], waits[kept & ~finished], services[finished], arrivals, left_out, notes)
