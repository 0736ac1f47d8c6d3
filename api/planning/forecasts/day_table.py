"""The columns, totals and notes of a day's plan."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from impatient.discretize.day.refinement import DaySolution, difference
from impatient.model.day import NOBODY, Day, Tally, counted_shares, tally_measures
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.steady import NO_CALLS, Job, caveats_of

Columns = dict[str, list[Any]]


def cell_of(value: float | None) -> float | None:
    """Return a number as a table holds it, with None for a missing one."""
    return None if value is None or math.isnan(value) else float(value)


def cells_of(values: Array) -> list[Any]:
    """Return a column of numbers as a table holds it."""
    return list(map(cell_of, values))


def _whole_day(day: Day, staffing: Sequence[float], solution: DaySolution) -> dict[str, Any]:
    """Return the measures of all the day's calls together, and their errors."""
    calls = np.array([period.calls for period in day.periods])
    by_calls = calls / max(calls.sum(), TINY)
    by_duty = np.array(staffing) / max(sum(staffing), TINY)
    means = Tally(*(by_calls[calls > 0] @ solution.means[calls > 0]))
    means = means._replace(busy=by_duty @ Tally(*solution.means.T).busy)
    values = tally_measures(np.array([means]), day.rates.mean(keepdims=True), day.level, day.queue.room is not None)
    weights = {"utilization": by_duty, "mean_queue_length": np.full(len(calls), 1 / len(calls))}
    errors = {name: weights.get(name, by_calls) @ solution.errors[name] for name in values}
    for name, shares in counted_shares(solution.means, day.level).items():
        # A row weighs by those of its calls that count, and that share has an error too.
        spread = np.abs(difference(solution.values[name], values[name]))
        by_row = shares * solution.errors[name] + spread * solution.errors["loss_probability"]
        errors[name] = by_calls @ by_row / max(by_calls @ shares, NOBODY)
    totals = {}
    for name, (value,) in values.items():
        totals[name] = cell_of(value) if calls.any() else None
        totals[f"{name}_error"] = float(errors[name])
    return totals


class DayTable:
    """Collects the columns, the totals and the notes of a plan."""

    def __init__(self, job: Job, day: Day) -> None:
        self._day = day
        self.hours = job.forecast.length / SECONDS["h"]
        self.main: Columns = {}
        self.last: Columns = {}
        self.totals: dict[str, Any] = {"calls": sum(interval.calls for interval in job.forecast.intervals)}
        self.overtime: dict[str, float] = {}
        self.is_cut_short = False
        self.row_notes = [[] if interval.calls else [NO_CALLS] for interval in job.forecast.intervals]
        self.tol_met = 0.0

    def add_overtime(self, prefix: str, solution: DaySolution) -> None:
        """Add the hours worked off duty, with a prefix to their name."""
        self.overtime[f"{prefix}overtime_hours"] = float(solution.values["overtime"].sum()) / SECONDS["h"]
        self.overtime[f"{prefix}overtime_hours_error"] = float(solution.errors["overtime"].sum()) / SECONDS["h"]

    def add_measures(self, prefix: str, staffing: Sequence[float], solution: DaySolution) -> None:
        """Add a solution's columns and totals, with a prefix to their names."""
        self.add_overtime(prefix, solution)
        for name in (name for name in solution.values if name != "overtime"):
            values = np.where(self._day.rates > 0, solution.values[name], np.nan)
            (self.last if name == "blocking_probability" else self.main)[prefix + name] = cells_of(values)
            self.last[f"{prefix}{name}_error"] = cells_of(np.where(np.isnan(values), np.nan, solution.errors[name]))
        self.totals |= {prefix + name: value for name, value in _whole_day(self._day, staffing, solution).items()}
        self.tol_met = max(self.tol_met, solution.tol_met)
        for row in np.flatnonzero(np.isinf(solution.values["mean_wait"])):
            text = "the day closes with no server, so some wait for ever; they count as lost"
            self.row_notes[row].append(Note(NoteKind.UNSTABLE, text))


def day_title(job: Job, day: Day, table: DayTable) -> str:
    """Return the title, with the hours saved against steady-state staffing."""
    mixing = f", mixed over a volume with cv {job.volume_cv:g}" if job.volume_cv else ""
    title = f"Intervals of {job.forecast.length:g} s, with the queue carried over (start: {day.start}){mixing}."
    if "server_hours" in table.totals:
        worked = table.totals["server_hours"] + table.overtime["overtime_hours"]
        change = worked - table.totals["steady_server_hours"] - table.overtime["steady_overtime_hours"]
        verb = "adds" if change > 0 else "saves"
        title += f" Against steady-state staffing, this {verb} {abs(change):.2f} server hours, overtime included."
    return title + " Times are in seconds."


def day_warnings(table: DayTable, tol: float) -> list[Note]:
    """Return the notes of which to warn."""
    notes = []
    if table.tol_met > tol:
        text = f"tol={tol:g} was not met (the day is within {table.tol_met:.1e}): its work or time ran out"
        notes.append(Note(NoteKind.TOLERANCE_MISSED, text))
    return notes + caveats_of(table.row_notes, tol)
