"""The columns of a report by interval, and what tells such a report from a log of customers."""

from shlex import quote

import numpy as np

from impatient.files.columns import Columns, best_header, read_columns
from impatient.files.headers import key
from impatient.files.tables import Column, Tables
from impatient.files.values.numerals import EITHER, by_distinct, cell_number
from impatient.fitting.customers import LogOptions
from impatient.model import InputError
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


def _spacing_of(times: Column) -> tuple[bool, bool]:
    """Return whether some times are round, and whether they are evenly spaced. Those of customers are neither."""
    clocks = by_distinct(times.texts, clock_of)
    clocks = clocks[~np.isnan(clocks)]
    values = np.unique(clocks if clocks.size else _numbers(times))
    return bool(clocks.size and not (clocks % _ROUND_TIME).any()), len(values) > 2 and not np.ptp(np.diff(values))


def _counts_customers(name: str, top: dict[str, Column]) -> bool:
    """Return whether a table with counts and no sign of outcomes is a report, given its first rows by role."""
    header = top["calls"].header
    is_vague = key(header) in map(key, _VAGUE_COUNTS)
    has_services = "service" in top and key(top["service"].heading.name) == "service"
    if "time" in top:
        is_round, is_even = _spacing_of(top["time"])
        if not (is_round or is_even):
            return False
        if not has_services or (is_round and not is_vague):
            return True
    elif has_services and is_vague:
        return False
    raise InputError(
        f"{name} has the column {header!r}, so its rows could be intervals or customers; "
        f"settle it with --calls {quote(header)} or --outcome none"
    )


def is_interval_report(tables: Tables, options: LogOptions, calls: str | None) -> bool:
    """Return whether a table counts calls in each row, and gives no outcome for it."""
    if calls is not None:
        return True
    wanted = _wanted(options, calls) | {"outcome": [options.outcome or "outcome"]}
    header, found = best_header(tables, wanted)
    if "outcome" in found or options.ended or found.get("calls", []) == found.get("time"):
        return False
    columns = tables.top(header)
    top = {role: columns[terms[0][0]] for role, terms in found.items()}
    if (
        "calls" in top
        and key(top["calls"].header) not in map(key, _VAGUE_COUNTS)
        and not found.keys().isdisjoint(LOSSES)
    ):
        return True
    if options.outcome != "outcome" or options.answered:
        return False
    if "calls" in top:
        return _holds_counts(top["calls"]) and _counts_customers(tables.name, top)
    if "abandoned" in top and "answered" in top and _holds_counts(top["answered"]):
        require_sums(tables, wanted, ("calls", "service"), "service")
    return False


def report_columns(tables: Tables, options: LogOptions, calls: str | None) -> Columns:
    """Return the columns of a report. The calls must be there, and so must any duration or loss that was named."""
    wanted = _wanted(options, calls)
    named = [role for role in ("wait", "service") if getattr(options, role) not in (role, None)]
    losses = [role for role in ("abandoned", "answered") if wanted[role] != _NAMES[role]]
    require_sums(tables, wanted, {"calls", "service"} & wanted.keys(), "service")
    return read_columns(tables, wanted, set(wanted) - {"calls", *named, *losses}, lambda _: True)
