"""Staffing by interval, each solved in its own steady state."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from impatient.files.tables import Hints, open_tables
from impatient.files.values.durations import ASSUMED_SECONDS
from impatient.model import InputError, Queue, Rows, as_law
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind, joined, of_kind, warn_of
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import SECONDS, positive
from impatient.planning.intervals import Interval, forecast_columns, read_intervals
from impatient.planning.staffing import fewest_servers, solve_with
from impatient.planning.targets import Targets


class _Answer(NamedTuple):
    """Some columns of a row, with the method behind them and their notes."""

    cells: dict[str, Any]
    method: str | None = None
    notes: Sequence[Note] = ()
    fractional: float = 0.0  # the need for servers


def _needed(queue: Queue | None, targets: Targets, tol: float) -> _Answer:
    """Return the fewest servers for an interval, and the measures with that many."""
    if queue is None:
        return _Answer({"servers": 0, "scheduled": 0} | targets.measures(None))
    staffing = fewest_servers(queue, targets, tol)
    counts = {"servers": staffing.servers, "scheduled": staffing.scheduled}
    return _Answer(
        counts | targets.measures(staffing.result), staffing.result.method, staffing.notes, staffing.fractional_servers
    )


def _predicted(queue: Queue | None, agents: float, targets: Targets, tol: float) -> _Answer:
    """Return the measures with a number of agents, interpolated if that is fractional."""
    if queue is None:
        return _Answer(targets.measures(None))
    fewer = math.floor(agents)
    result = solve_with(queue, fewer, tol)
    if result is None:
        note = Note(NoteKind.UNSTABLE, f"with {fewer} agents there is no steady state")
        return _Answer(targets.measures(None), None, [note])
    cells = targets.measures(result)
    if fraction := agents - fewer:
        above = targets.measures(solve_with(queue, fewer + 1, tol))
        cells = {name: None if low is None else low + fraction * (above[name] - low) for name, low in cells.items()}
    return _Answer(cells, result.method, result.notes)


def _answer(template: Queue, interval: Interval, length: float, targets: Targets, tol: float) -> _Answer:
    """Return the whole row of an interval."""
    queue = None
    aht = None
    notes = []
    if interval.calls:
        aht = interval.aht or template.service.mean
        queue = template.replace(**{"arrival.mean": length / interval.calls, "service.mean": aht})
    else:
        notes.append(Note(NoteKind.DATA, "no calls"))
    cells = {"time": interval.label, "calls": interval.calls, "aht": aht}
    method = None
    last_cells: dict[str, Any] = {}
    if targets.any:
        needed = _needed(queue, targets, tol)
        cells |= needed.cells
        method = needed.method
        notes += needed.notes
        last_cells |= targets.fractions(needed.fractional)
    if interval.agents is not None:
        predicted = _predicted(queue, interval.agents, targets, tol)
        prefix = "on_duty_" if targets.any else ""
        cells |= {"agents": interval.agents} | {prefix + name: value for name, value in predicted.cells.items()}
        method = method or predicted.method
        notes += predicted.notes
    if interval.day is not None:
        last_cells["date"] = interval.day
    return _Answer(cells | {"method": method, "note": joined(notes)} | last_cells, method, notes)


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
    unit: str = ASSUMED_SECONDS,
    date: str | None = None,
    sheet: str | int | None = None,
    **targets: Any,
) -> Rows:
    """Return the servers needed in each interval of a forecast, or the measures with the agents on duty, or both.

    Parameters
    ----------
    forecast : path, data frame or mapping of columns
        One row per interval, at most 100,000, or a grid of calls by day and time.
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
    unit : str
        The unit of handle times that are plain numbers, where the header names none.
    date : str, optional
        The column of dates or weekdays, if it has an unusual name.
    sheet : str or int, optional
        As for `fit`.
    **targets
        The targets, ``within`` and ``shrinkage`` of `staff`.

    Returns
    -------
    Rows
        With both targets and agents, the measures for the agents on duty begin with ``on_duty_``.
    """
    gap_shape = as_law(arrival or "exp(mean=1s)", "arrival")
    service_shape = as_law(service or "exp(mean=1s)", "service")
    template = Queue(gap_shape.in_seconds(), service_shape.in_seconds(), patience, 1, rule, ties)
    goals = Targets.of(template, **targets)

    tol = positive("tol", tol)
    require_choice("unit", unit, SECONDS)
    named = {"calls": calls, "aht": aht, "time": time, "date": date, "length": None}
    if agents or not goals.any:
        named["agents"] = agents
    default_aht = service_shape.mean if service and service_shape.has_units else None
    columns = forecast_columns(open_tables(forecast, Hints(encoding, decimal, sheet=sheet)), named, default_aht is None)
    if not goals.any and "agents" not in columns:
        raise InputError("give a target, such as --max-loss 0.03, or the column of agents on duty (--agents)")
    intervals, length, notes, _ = read_intervals(columns, interval, unit, default_aht)
    warn_of(of_kind(notes, NoteKind.DATA_IN_DOUBT))

    rows = Rows([], f"Intervals of {length:g} s, each in its own steady state. Times are in seconds.", notes)
    counts: Counter[NoteKind] = Counter()
    with progress_bar(len(intervals), " intervals", progress) as advance:
        for row in intervals:
            answer = _answer(template, row, length, goals, tol)
            rows.append(answer.cells)
            counts.update({note.kind for note in answer.notes})
            advance(1)
    caveats = {
        NoteKind.TOLERANCE_MISSED: f"tol={tol:g} was not met",
        NoteKind.TARGET_IN_DOUBT: "the staffing is in doubt",
    }
    warn_of(
        Note(kind, f"{caveat} in {counts[kind]} of {len(rows)} intervals; see their notes")
        for kind, caveat in caveats.items()
        if counts[kind]
    )
    return rows
