"""Staffing by interval, each solved in its own steady state."""

import math
import re
import warnings
from typing import Any

import numpy as np

from impatient.files.delimited import Columns, key, read_columns
from impatient.files.numerals import read_numbers
from impatient.files.timestamps import DAY, time_of_day
from impatient.model import AccuracyWarning, InputError, Queue, Rows, as_law
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import positive
from impatient.planning.staffing import fewest_servers, solve_with
from impatient.planning.targets import Targets

MAX_INTERVALS = 100_000
_USUAL_NAMES = {
    "calls": ["calls", "offered", "calls offered", "volume", "arrivals", "contacts"],
    "aht": ["aht", "aht_s", "aht_sec", "aht_seconds", "handle time", "average handle time", "mean_service"],
    "time": ["time", "interval", "start", "start time", "period"],
    "agents": ["agents", "staff", "servers"],
}


def _amounts(columns: Columns, role: str, decimal: str | None, needed: Array, unit: str | None = None) -> Array:
    values = read_numbers(columns, role, decimal, unit)
    bad = needed & ~(values > 0 if unit else values >= 0)
    if bad.any():
        wanted = "a duration above 0" if unit else "a number of at least 0"
        raise InputError(f"{columns.name}, {columns.where(role, int(np.argmax(bad)))} is not {wanted}")
    return values


def _interval(labels: list[str]) -> float:
    """Return the spacing of the times that label the rows. Breaks, such as nights, may be longer."""
    found = [re.search(r"(?<!\d)\d{1,2}:\d\d(:\d\d)?(\s*[ap]\.?m)?", label, re.IGNORECASE) for label in labels]
    steps = np.diff([time_of_day(match[0]) if match else math.nan for match in found]) % DAY
    steps = np.minimum(steps, DAY - steps)
    if not steps.size or not steps.min() > 0 or np.mean(steps == steps.min()) <= 0.5:
        raise InputError(
            "the rows are not labelled by evenly spaced times, so give their length, as in --interval 30min"
        )
    return float(steps.min())


def _predicted(
    queue: Queue | None, agents: float, targets: Targets, tol: float
) -> tuple[dict[str, Any], str | None, list[str]]:
    """Return the measures with a number of agents that may be fractional, the method, and notes."""
    if queue is None:
        return targets.measures(None), None, []
    fewer, weight = math.floor(agents), agents % 1
    low, high = solve_with(queue, fewer, tol), solve_with(queue, math.ceil(agents), tol) if weight else None
    if low is None:
        return targets.measures(None), None, [f"with {fewer} agents there is no steady state"]
    below, above = targets.measures(low), targets.measures(high or low)
    found = {name: None if value is None else value + weight * (above[name] - value) for name, value in below.items()}
    return found, low.method, list(low.notes)


def _row(queue: Queue | None, agents: float | None, targets: Targets, tol: float) -> dict[str, Any]:
    row, method, notes = dict[str, Any](), None, [] if queue else ["no calls"]
    if targets.any:
        staffing = queue and fewest_servers(queue, targets, tol)
        row |= {"servers": staffing.servers if staffing else 0, "scheduled": staffing.scheduled if staffing else 0}
        row |= targets.measures(staffing.result if staffing else None)
        method, notes = (staffing.result.method, list(staffing.notes)) if staffing else (None, notes)
    if agents is not None:
        found, used, more = _predicted(queue, agents, targets, tol)
        row |= {"agents": agents} | {("on_duty_" if targets.any else "") + name: value for name, value in found.items()}
        method, notes = method or used, notes + more
    return row | {"method": method, "note": "; ".join(dict.fromkeys(notes)) or None}


def staff_forecast(
    forecast: Any,
    *,
    patience: Any = None,
    service: Any = None,
    arrival: Any = None,
    rule: str = "wait",
    ties: str = "stay",
    interval: float | str | None = None,
    calls: str | None = None,
    aht: str | None = None,
    time: str | None = None,
    agents: str | None = None,
    tol: float = 1e-6,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
    **targets: Any,
) -> Rows:
    """Return the servers needed in each interval of a forecast, or the measures with the agents on duty, or both.

    Parameters
    ----------
    forecast : path, data frame or mapping of columns
        One row per interval, at most 100,000. Durations are in seconds.
    patience : law, optional
        With units, such as ``"exp(mean=5min)"``.
    service : law, optional
        The shape of the service time, rescaled to each row's handle time; exponential by default.
        Without a column of handle times it is used as it is.
    arrival : law, optional
        The shape of the gaps, rescaled to each row's calls; Poisson by default.
    rule, ties : str
        As for `Queue`.
    interval : float or str, optional
        The length of an interval; by default the spacing of the times in the rows.
    calls, aht, time : str, optional
        The columns of calls, mean handle times and labels, if they have unusual names.
    agents : str, optional
        The column of agents on duty; looked for by default if there is no target. A fraction
        interpolates between the whole numbers on either side.
    tol : float
        As for `solve`.
    decimal, encoding : str, optional
        As for `fit`.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal.
    **targets
        The targets, ``within`` and ``shrinkage`` of `staff`.

    Returns
    -------
    Rows
        With both targets and agents, the measures for the agents on duty begin with ``on_duty_``.
    """
    shapes = [as_law(law or "exp(mean=1s)", name) for name, law in (("arrival", arrival), ("service", service))]
    template = Queue(shapes[0].in_seconds(), shapes[1].in_seconds(), patience, 1, rule, ties)
    goals, given = (Targets.of(template, **targets), {"calls": calls, "aht": aht, "time": time, "agents": agents})
    wanted = {
        role: [given[role]] if given[role] else names
        for role, names in _USUAL_NAMES.items()
        if role != "agents" or agents or not goals.any
    }
    optional = [
        role for role in ("time", "agents", *["aht"] * bool(service and shapes[1].has_units)) if not given[role]
    ]
    columns = read_columns(forecast, wanted, optional, encoding)  # type: ignore[arg-type]
    if not goals.any and "agents" not in columns.cells:
        raise InputError("give a target, such as --max-loss 0.03, or the column of agents on duty (--agents)")
    if columns.ragged:
        raise InputError(f"{columns.name}: {next(iter(columns.ragged.values()))}")
    if len(columns.numbers) > MAX_INTERVALS:
        raise OutOfReachError(f"{columns.name} has more intervals than the limit of {MAX_INTERVALS:,}")
    labels = [str(label).strip() for label in columns.cells.get("time", columns.numbers)]
    counted = np.array([not key(label).startswith(("total", "sum", "grandtotal", "average")) for label in labels])
    volumes = _amounts(columns, "calls", decimal, counted)
    busy = counted & (volumes > 0)
    means = (
        _amounts(columns, "aht", decimal, busy, "s")
        if "aht" in columns.cells
        else np.full(len(labels), template.service.mean)
    )
    on_duty = _amounts(columns, "agents", decimal, busy).tolist() if "agents" in columns.cells else [None] * len(labels)
    length = (
        _interval([label for label, real in zip(labels, counted) if real])
        if interval is None
        else positive("interval", interval, "time")
    )
    rows = Rows(title=f"Intervals of {length:g} s, each in its own steady state. Times are in seconds.")
    rows.notes += [
        f"row {columns.numbers[index]}, {labels[index]!r}, is a total and was left out"
        for index in np.flatnonzero(~counted)
    ]
    with progress_bar(int(counted.sum()), " intervals", progress) as advance:
        for index in np.flatnonzero(counted).tolist():
            volume, mean = float(volumes[index]), float(means[index])
            queue = template.replace(**{"arrival.mean": length / volume, "service.mean": mean}) if volume else None
            shown = {"time": labels[index], "calls": volume, "aht": mean if volume else None}
            rows.append(shown | _row(queue, on_duty[index], goals, tol))
            advance(1)
    if rough := sum("tol=" in (row["note"] or "") for row in rows):
        warnings.warn(
            f"tol={tol:g} was not met in {rough} of {len(rows)} intervals; see their notes",
            AccuracyWarning,
            stacklevel=2,
        )
    return rows
