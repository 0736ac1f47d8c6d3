"""The columns, totals and notes of a day's plan."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from impatient.discretize.day.refinement import DaySolution
from impatient.model.day import Day, Tally, tally_measures
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.steady import NO_CALLS, Job
from impatient.planning.staffing import IN_DOUBT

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
    by_time = np.array(staffing) / max(sum(staffing), 1)
    means = Tally(*(by_calls[calls > 0] @ solution.means[calls > 0]))._replace(busy=by_time @ solution.means[:, -1])
    rates = np.array([np.mean([period.rate for period in day.periods])])
    weights = {"utilization": by_time, "mean_queue_length": np.full(len(calls), 1 / len(calls))}
    totals = {}
    for name, value in tally_measures(np.array([means]), rates, day.level, day.queue.room is not None).items():
        totals[name] = cell_of(value[0])
        totals[f"{name}_error"] = float(weights.get(name, by_calls) @ solution.errors[name])
    return totals


class DayTable:
    """Collects the columns, the totals and the notes of a plan."""

    def __init__(self, job: Job, day: Day) -> None:
        self._day = day
        self.hours = job.forecast.length / SECONDS["h"]
        self.main: Columns = {}
        self.last: Columns = {}
        self.totals: dict[str, Any] = {"calls": sum(interval.calls for interval in job.forecast.intervals)}
        self.row_notes = [[] if interval.calls else [NO_CALLS] for interval in job.forecast.intervals]
        self.tol_met = 0.0

    def add_measures(self, prefix: str, staffing: Sequence[float], solution: DaySolution) -> None:
        """Add a solution's columns and totals, with a prefix to their names."""
        for name, values in solution.values.items():
            (self.last if name == "blocking_probability" else self.main)[prefix + name] = cells_of(values)
            self.last[f"{prefix}{name}_error"] = cells_of(np.where(np.isnan(values), np.nan, solution.errors[name]))
        self.totals |= {prefix + name: value for name, value in _whole_day(self._day, staffing, solution).items()}
        self.tol_met = max(self.tol_met, solution.tol_met)
        for row in np.flatnonzero(np.isinf(solution.values["mean_wait"])):
            text = "the day closes with no server, so some wait for ever; they count as lost"
            self.row_notes[row].append(Note(NoteKind.UNSTABLE, text))


def day_title(job: Job, day: Day, totals: dict[str, Any]) -> str:
    """Return the title, with the hours saved against steady-state staffing."""
    mixing = f", mixed over a volume with cv {job.volume_cv:g}" if job.volume_cv else ""
    title = f"Intervals of {job.forecast.length:g} s, with the queue carried over (start: {day.start}){mixing}."
    if "server_hours" in totals:
        change = totals["server_hours"] - totals["steady_server_hours"]
        title += (
            f" Against steady-state staffing, this {'adds' if change > 0 else 'saves'} {abs(change):g} server hours."
        )
    return title + " Times are in seconds."


def day_warnings(table: DayTable, tol: float) -> list[Note]:
    """Return the notes of which to warn."""
    notes = []
    if table.tol_met > tol:
        text = f"tol={tol:g} was not met (the day is within {table.tol_met:.1e}): a resolution reached its limit"
        notes.append(Note(NoteKind.TOLERANCE_MISSED, text))
    if doubts := sum(1 for row in table.row_notes if IN_DOUBT in row):
        text = f"the staffing is in doubt in {doubts} of {len(table.row_notes)} intervals; see their notes"
        notes.append(Note(NoteKind.TARGET_IN_DOUBT, text))
    return notes
