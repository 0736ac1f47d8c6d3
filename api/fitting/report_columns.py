"""The columns of a report by interval, and what tells such a report from a log of customers."""

from collections.abc import Sequence
from shlex import quote
from typing import NamedTuple

import numpy as np

from impatient.files.columns import Columns, best_header, read_columns
from impatient.files.headers import key
from impatient.files.plausibility import doubt
from impatient.files.tables import Column, Tables
from impatient.files.values.numerals import EITHER, by_distinct, cell_number
from impatient.fitting.customers import LogOptions
from impatient.model import InputError
from impatient.model.notes import Note
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.headings import USUAL_NAMES, require_sums
from impatient.planning.forecasts.timeline import clock_of

_ABANDONED = USUAL_NAMES["abandoned"]
_SHARE_WORDS = ("pct", "rate", "percent", "percentage", "share")
_NAMES = {
    "abandoned": _ABANDONED,
    "answered": USUAL_NAMES["answered"],
    "share": [f"{name} {word}" for name in (*_ABANDONED, "abandonment") for word in _SHARE_WORDS]
    + [f"pct {name}" for name in _ABANDONED],
    "wait": [
        "asa",
        "average speed of answer",
        "avg speed of answer",
        "speed of answer",
        "avg speed ans",
        "average wait",
        "avg wait",
        "mean wait",
        "wait",
    ],
}
LOSSES = ("abandoned", "answered", "share")
# Headers that may count the customers of an interval, or something about one customer.
_VAGUE_COUNTS = ["count", "n", "hits", "visits", "tickets", "chats", "customers", "request count"]
# Times that are all multiples of this many seconds are those of intervals.
_ROUND_TIME = 300
# Counts that are mostly below this may be about one customer, such as the calls that they have made.
_FEW_CALLS = 5


class Verdict(NamedTuple):
    """Whether a table is a report, and any doubt of that."""

    is_report: bool
    notes: Sequence[Note] = ()


def _wanted(options: LogOptions, calls: str | None) -> dict[str, list[str]]:
    wanted = {role: USUAL_NAMES[role] for role in ("calls", "time", "date", "length")} | _NAMES
    wanted["service"] = [*USUAL_NAMES["aht"], "service"]
    wanted["calls"] = [*wanted["calls"], *_VAGUE_COUNTS]
    given = {
        "calls": calls,
        "wait": options.wait,
        "service": options.service,
        "time": options.arrival,
        "date": options.date,
    }
    given |= {"answered": options.answered, "abandoned": next(iter(np.atleast_1d(options.abandoned).tolist()), None)}
    defaults = (None, "wait", "service", "abandoned")
    denied = [role for role in ("wait", "service") if given[role] is None]
    wanted |= {role: [name] for role, name in given.items() if name not in defaults}
    return {role: names for role, names in wanted.items() if role not in denied}


def _numbers(column: Column) -> Array:
    values = by_distinct(column.texts, lambda cell: cell_number(cell, EITHER))
    return values[~np.isnan(values)]


def _holds_counts(column: Column) -> bool:
    """Return whether a column has numbers that are neither flags nor those of its rows."""
    values = _numbers(column)
    return bool((values > 1).any() and not (values[0] <= 1 and (np.diff(values) == 1).all()))


class _Spacing(NamedTuple):
    """The ways in which some times look like those of intervals."""

    is_round: bool
    is_even: bool  # from each row to the next
    is_on_grid: bool  # even, apart from repeats and a few gaps


def _spacing_of(times: Column) -> _Spacing:
    clocks = by_distinct(times.texts, clock_of)
    clocks = clocks[~np.isnan(clocks)]
    values = clocks if clocks.size else _numbers(times)
    steps = np.diff(np.unique(values))
    is_on_grid = len(steps) > 1 and np.mean(steps == steps.min()) > 1 / 2 and not (steps % steps.min()).any()
    is_even = is_on_grid and not np.ptp(np.diff(values))
    return _Spacing(bool(clocks.size and not (clocks % _ROUND_TIME).any()), bool(is_even), bool(is_on_grid))


def _is_named_as_in_log(role: str, top: dict[str, Column], options: LogOptions) -> bool:
    """Return whether a duration is in the column that the reader of logs would take."""
    return role in top and (getattr(options, role) != role or key(top[role].heading.name) == role)


def _verdict_on_counts(name: str, top: dict[str, Column], options: LogOptions) -> Verdict:
    """Return what a table with counts and no sign of outcomes is, given its first rows by role."""
    header = top["calls"].header
    is_vague = key(header) in map(key, _VAGUE_COUNTS)
    has_services = _is_named_as_in_log("service", top, options)
    is_whole_log = has_services and _is_named_as_in_log("wait", top, options)
    question = f"{name} has the column {header!r}, so its rows could be intervals or customers"
    advice = f"settle it with --calls {quote(header)} or --outcome none"
    doubted_log = Verdict(False, [doubt(f"{question}; they were taken as customers; {advice}")])
    if times := top.get("time") or top.get("arrival"):
        spacing = _spacing_of(times)
        if not (spacing.is_round or (spacing.is_even if is_whole_log else spacing.is_on_grid)):
            return Verdict(False)
        if is_whole_log and is_vague:
            return doubted_log
        are_many = not is_vague and np.median(_numbers(top["calls"])) >= _FEW_CALLS
        if "time" in top and (not has_services or (spacing.is_round and are_many)):
            return Verdict(True)
    elif has_services and is_vague:
        return Verdict(False)
    elif is_whole_log:
        return doubted_log
    raise InputError(f"{question}; {advice}")


def report_or_log(tables: Tables, options: LogOptions, calls: str | None) -> Verdict:
    """Return whether a table counts calls in each row, and gives no outcome for it."""
    if calls is not None:
        return Verdict(True)
    wanted = _wanted(options, calls) | {"outcome": [options.outcome or "outcome"]}
    if not options.arrival:
        wanted["arrival"] = ["arrival"]
    header, found = best_header(tables, wanted)
    if "outcome" in found or options.ended or found.get("calls", []) == found.get("time"):
        return Verdict(False)
    columns = tables.top(header)
    top = {role: columns[terms[0][0]] for role, terms in found.items()}
    has_calls = "calls" in top and key(top["calls"].header) not in map(key, _VAGUE_COUNTS)
    if has_calls and not found.keys().isdisjoint(LOSSES):
        return Verdict(True)
    if options.outcome != "outcome" or options.answered:
        return Verdict(False)
    if "calls" in top:
        return _verdict_on_counts(tables.name, top, options) if _holds_counts(top["calls"]) else Verdict(False)
    if "abandoned" in top and "answered" in top and _holds_counts(top["answered"]):
        require_sums(tables, wanted, ("calls", "service"), "service")
    return Verdict(False)


def report_columns(tables: Tables, options: LogOptions, calls: str | None) -> Columns:
    """Return the columns of a report. The calls must be there, and so must any duration or loss that was named."""
    wanted = _wanted(options, calls)
    named = [role for role in ("wait", "service") if getattr(options, role) not in (role, None)]
    losses = [role for role in ("abandoned", "answered") if wanted[role] != _NAMES[role]]
    require_sums(tables, wanted, {"calls", "service"} & wanted.keys(), "service")
    return read_columns(tables, wanted, set(wanted) - {"calls", *named, *losses}, lambda _: True)
