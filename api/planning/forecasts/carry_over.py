"""A forecast solved as one day, with the queue carried over from each interval to the next."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.days import simulate_days
from impatient.discretize.day.refinement import DaySolver
from impatient.model import Rows
from impatient.model.notes import Note, NoteKind, joined
from impatient.model.output.progress import progress_bar
from impatient.planning.forecasts.day_table import Columns, DayTable, cells_of, day_title, day_warnings
from impatient.planning.forecasts.periods import as_loss_system, day_of, require_size
from impatient.planning.forecasts.plan import DayPlan
from impatient.planning.forecasts.search import fewest_by_row
from impatient.planning.forecasts.steady import Job, needed_by_row, predicted_by_row
from impatient.planning.staffing import IN_DOUBT
from impatient.reductions import LOSS_SYSTEM

# A simulation follows about this many customers, in a number of days within this range.
_SIMULATED_CALLS = 4e6
_SIMULATED_DAYS = (200, 20_000)
_SIMULATED = ("loss_probability", "p_no_wait", "mean_wait", "service_level", "blocking_probability")
# The steady-state staffing is only a start and a contrast, and is decided no more closely than this.
_STEADY_TOL = 1e-4
CUT_SHORT = Note(
    NoteKind.TIME_LIMIT, "time_limit was reached, so this is the best plan so far, and somebody may be spare"
)


class Simulation(NamedTuple):
    """What is asked of a simulation."""

    days: int | None
    seed: int


class CarryOver(NamedTuple):
    """How a day starts, and the simulation to set beside it, if any."""

    start: str
    simulation: Simulation | None


def _simulated(solver: DaySolver, agents: list[float], job: Job, asked: Simulation, progress: bool | None) -> Columns:
    calls = max(sum(period.calls for period in solver.day.periods), 1)
    days = asked.days or int(np.clip(_SIMULATED_CALLS / calls, *_SIMULATED_DAYS))
    with progress_bar(None, " customers", progress) as advance:
        values, errors = simulate_days(solver.day, agents, job.volume_cv, solver.warm_up, days, asked.seed, advance)
    columns: Columns = {}
    for name in filter(values.__contains__, _SIMULATED):
        columns |= {f"simulated_{name}": cells_of(values[name]), f"simulated_{name}_error": cells_of(errors[name])}
    return columns


def _steady_contrast(job: Job, agents: Sequence[float]) -> Rows:
    pairs = zip(job.forecast.intervals, predicted_by_row(job, agents))
    rows = (job.first_cells(row) | found.cells for row, found in pairs)
    return Rows(rows, "The same staffing, with each interval in its own steady state")


def _add_staffing(table: DayTable, job: Job, solver: DaySolver) -> list[float]:
    """Find the servers that meet the targets, and add them beside the steady state's."""
    require_size(solver.day, [period.load for period in solver.day.periods])
    rough = replace(job, tol=max(job.tol, _STEADY_TOL))
    # With an uncertain volume, a mean wait may be finite only because the day ends.
    if job.targets.max_mean_wait is not None and job.template.patience_law.p_infinite:
        rough = replace(rough, volume_cv=0.0)
    needs = list(needed_by_row(rough))
    steady = [need.cells["servers"] for need in needs]
    require_size(solver.day, steady)
    found = fewest_by_row(solver, job.targets, steady, [need.fractional for need in needs])
    staffing = found.staffing
    table.main |= {"servers": list(staffing), "scheduled": list(map(job.targets.scheduled, staffing))}
    table.last |= {"steady_servers": steady, "change": [new - old for new, old in zip(staffing, steady)]}
    table.totals |= {"server_hours": sum(staffing) * table.hours, "steady_server_hours": sum(steady) * table.hours}
    table.add_measures("", staffing, found.solution)
    table.add_overtime("steady_", found.steady_solution)
    table.is_cut_short = not found.is_finished
    for row in found.in_doubt:
        table.row_notes[row].append(IN_DOUBT)
    for notes, loss in zip(table.row_notes, table.main["loss_probability"]):
        notes += job.targets.loss_notes({"loss_probability": loss})
    return list(map(float, staffing))


def carried_over(
    job: Job, asked: CarryOver, progress: bool | None, solver: DaySolver | None = None
) -> tuple[DayPlan, list[Note]]:
    """Return the table, and the notes of which to warn. A solver of the same day may be given, to reuse its work."""
    is_loss_system = LOSS_SYSTEM.applies(job.template)
    job = as_loss_system(job) if is_loss_system else job
    day = day_of(job, asked.start)
    intervals = job.forecast.intervals
    table = DayTable(job, day)
    has_agents = intervals[0].agents is not None
    agents = np.nan_to_num(np.array([interval.agents for interval in intervals], dtype=float)).clip(0).tolist()
    if has_agents:
        require_size(day, agents)
    with progress_bar(None, " solves of an interval", progress) as advance:
        solver = solver or DaySolver(day, job.tol, job.volume_cv, remembers=job.targets.any, report=partial(advance, 1))
        shown = _add_staffing(table, job, solver) if job.targets.any else agents
        if has_agents:
            table.main["agents"] = agents
            table.totals["agent_hours"] = sum(agents) * table.hours
            table.add_measures("on_duty_" if job.targets.any else "", agents, solver.solve(agents))
    if asked.simulation:
        table.last |= _simulated(solver, shown, job, asked.simulation, progress)
    columns: Columns = table.main | {
        "method": [solver.method] * len(intervals),
        "note": list(map(joined, table.row_notes)),
    }
    if intervals[0].day is not None:
        columns["date"] = [interval.day for interval in intervals]
    columns |= table.last
    if is_loss_system:
        for figures in (columns, table.totals):
            losses = [name for name in figures if "loss_probability" in name]
            figures.update({name.replace("loss", "blocking"): figures[name] for name in losses})
    rows = (
        job.first_cells(interval) | {name: cells[row] for name, cells in columns.items()}
        for row, interval in enumerate(intervals)
    )
    warnings = day_warnings(table, job.tol) + ([CUT_SHORT] if table.is_cut_short else [])
    plan = DayPlan(rows, day_title(job, day, table), [*job.forecast.notes, *warnings])
    plan._set_question(job.targets, job.forecast.length, job.volume_cv)
    plan.totals = table.totals | table.overtime
    plan.targets = job.targets.bounds
    plan._steady = partial(_steady_contrast, replace(job, tol=max(job.tol, _STEADY_TOL)), shown)
    return plan, warnings
