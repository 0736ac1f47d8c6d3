"""How a figure appears in a spreadsheet: its name in words with its unit, and its number format."""

import math
from typing import Literal, NamedTuple

from impatient.model.measures import split_key
from impatient.model.output.labels import FigureKind, Label, label_of

CellKind = FigureKind | Literal["error"]

# The figures that text has no label for, or one that holds only in its own place.
_LABELS = {
    "servers": Label("given", "servers needed"),
    "scheduled": Label("given", "servers to schedule"),
    "steady_servers": Label("given", "servers needed in steady state"),
    "agents": Label("given", "agents on duty"),
    "fractional_servers": Label("number", "servers needed, as a fraction"),
    "fractional_scheduled": Label("number", "servers to schedule, as a fraction"),
    "server_hours": Label("number", "agent hours needed"),
    "scheduled_hours": Label("number", "agent hours to schedule"),
    "agent_hours": Label("number", "agent hours on duty"),
    "steady_server_hours": Label("number", "agent hours by steady-state staffing"),
    "steady_overtime_hours": Label("number", "overtime hours by steady-state staffing"),
    "share": Label("percentage", "share"),
    "room": Label("given", "waiting places"),
    "limit": Label("time", "patience limit"),
    "cost": Label("number", "cost"),
    "tol": Label("given", "tolerance"),
    "tol_met": Label("number", "tolerance met"),
    "within": Label("time", "time of the service level"),
    "kind": Label("given", "kind of service level"),
    "short": Label("time", "longest short abandonment"),
    "shrinkage": Label("percentage", "shrinkage"),
    "max_loss": Label("percentage", "target: most lost"),
    "max_blocking": Label("percentage", "target: most blocked"),
    "max_occupancy": Label("percentage", "target: highest occupancy"),
    "min_service_level": Label("percentage", "target: lowest service level"),
    "max_mean_wait": Label("time", "target: longest mean wait"),
    "max_response_time": Label("time", "target: longest response time"),
    "percentile": Label("given", "percentile of that response time"),
    "interval": Label("time", "length of an interval"),
    "volume_cv": Label("percentage", "uncertainty of the volume"),
    "retry_probability": Label("percentage", "retry probability"),
    "max_retry_delay": Label("time", "longest retry delay"),
}
_PREFIXES = {"on_duty_": "{} with those on duty", "simulated_": "simulated {}"}
_UNITS = {"time": " (s)", "rate": " (per s)"}
# A number has at least the first many decimals, and more to show this many digits, but never more than the last.
_LEAST_DECIMALS = 2
_LEAST_DIGITS = 2
_MOST_DECIMALS = 8
_SCIENTIFIC = "0.0E+00"


class SheetLabel(NamedTuple):
    """The heading of a figure, and the kind of its cells."""

    heading: str
    kind: CellKind


def _in_words(name: str) -> Label:
    owner, measure = split_key(name)
    if owner is not None:
        label = _in_words(measure)
        return label._replace(heading=f"{owner}: {label.heading}")
    for prefix, pattern in _PREFIXES.items():
        if name.startswith(prefix):
            label = _in_words(name.removeprefix(prefix))
            return label._replace(heading=pattern.format(label.heading))
    usual = label_of(name)
    return _LABELS.get(name, Label("number" if name.endswith("_hours") else usual.kind, usual.words))


def with_unit(heading: str, kind: str, has_units: bool) -> str:
    """Return a heading with the unit of its kind, if times are known to be in seconds."""
    return heading + (_UNITS.get(kind, "") if has_units else "")


def sheet_label(name: str, has_units: bool) -> SheetLabel:
    """Return the label of a figure, from the name that programs use."""
    kind, words, _ = _in_words(name.removesuffix("_error"))
    heading = with_unit(words, kind, has_units)
    return SheetLabel(f"error of {heading}", "error") if name.endswith("_error") else SheetLabel(heading, kind)


def number_format(kind: CellKind, value: float) -> str:
    """Return a format in which a small number does not read as 0, nor a share just below 1 as 100%."""
    if kind == "given":
        return "General"
    if kind == "error":
        return _SCIENTIFIC
    is_share = kind == "percentage"
    size = 100 * min(abs(value), abs(1 - value)) if is_share else abs(value)
    needed = _LEAST_DIGITS - 1 - math.floor(math.log10(size)) if size else 0
    if needed > _MOST_DECIMALS and abs(value) < 1 / 2:
        return _SCIENTIFIC
    decimals = "0" * min(max(needed, _LEAST_DECIMALS), _MOST_DECIMALS)
    return f"0.{decimals}%" if is_share else f"#,##0.{decimals}"
