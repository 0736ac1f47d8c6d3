"""The servers that a schedule puts on duty, and the measures that they give each interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.day.refinement import DaySolver
from impatient.model.notes import Note, joined
from impatient.model.numerics.floats import Array
from impatient.model.output.progress import progress_bar
from impatient.planning.forecasts.carry_over import CarryOver, carried_over
from impatient.planning.forecasts.plan import Row, SteadyPlan
from impatient.planning.forecasts.row_cells import RowCells
from impatient.planning.forecasts.steady import NO_CALLS, Job, caveats_of, predicted_by_row
from impatient.planning.schedules.covering import Covering
from impatient.planning.targets import Targets

# Servers are rounded to this many decimals, so that 10 people less 30% are exactly 7.
_DECIMALS = 9
# The columns of a day's plan that are not measures.
_OF_THE_FORECAST = ("time", "calls", "aht", "agents", "date")


class Predictions(NamedTuple):
    """Each row's measures with their errors, method and note; any totals of the day; and the notes of which to warn."""

    rows: list[Row]
    totals: dict[str, Any]
    warnings: list[Note]


def servers_on_duty(people: Array, shrinkage: float) -> Array:
    """Return the mean number on duty, of some people who are on shift."""
    return np.round(people * (1 - shrinkage), _DECIMALS)


def staffing_of(covering: Covering, people: Array, targets: Targets) -> list[float]:
    """Return the servers on duty in each row, given the people on each placement."""
    return servers_on_duty(covering.present(people), targets.shrinkage).tolist()


def _with_errors(found: RowCells) -> Row:
    errors = {f"{name}_error": None if value is None else found.errors.get(name) for name, value in found.cells.items()}
    return found.cells | {"method": found.method, "note": joined(found.notes)} | errors


def in_steady_states(
    job: Job, servers: Sequence[float], staffed: SteadyPlan | None, progress: bool | None
) -> Predictions:
    """Return the measures of each row on its own. One with just its need was solved for `staffed` already."""
    intervals = job.forecast.intervals
    found: dict[int, RowCells] = {}
    for row, (interval, count) in enumerate(zip(intervals, servers)):
        if not interval.calls:
            found[row] = RowCells(job.targets.measures(None), notes=[NO_CALLS])
        elif staffed and staffed[row]["servers"] == count:
            known = staffed[row]
            cells = {name: known.get(name) for name in job.targets.measures(None)}
            found[row] = RowCells(cells, known["method"], errors=staffed._errors(known))
    if others := [row for row in range(len(intervals)) if row not in found]:
        rest = replace(job, forecast=job.forecast._replace(intervals=[intervals[row] for row in others]))
        with progress_bar(len(others), " intervals", progress) as advance:
            for row, cells_of_row in zip(others, predicted_by_row(rest, [servers[row] for row in others])):
                found[row] = cells_of_row
                advance(1)
    rows = [found[row] for row in range(len(intervals))]
    return Predictions(list(map(_with_errors, rows)), {}, caveats_of([each.notes for each in rows], job.tol))


def through_the_day(
    job: Job, asked: CarryOver, servers: Sequence[float], solver: DaySolver | None, progress: bool | None
) -> Predictions:
    """Return the measures with the queue carried over."""
    intervals = [interval._replace(agents=count) for interval, count in zip(job.forecast.intervals, servers)]
    no_targets = replace(
        job.targets, max_loss=None, min_service_level=None, max_mean_wait=None, max_occupancy=None, max_blocking=None
    )
    job = replace(job, forecast=job.forecast._replace(intervals=intervals), targets=no_targets)
    plan, warnings = carried_over(job, asked, progress, solver)
    rows = [{name: cell for name, cell in row.items() if name not in _OF_THE_FORECAST} for row in plan]
    return Predictions(rows, {name: total for name, total in plan.totals.items() if name != "agent_hours"}, warnings)
