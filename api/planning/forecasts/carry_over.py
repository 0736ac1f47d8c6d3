"""A forecast solved as one day, with the queue carried over from each interval to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from impatient.approximations.simulation.days import simulate_days
from impatient.discretize.day.counts import is_countable
from impatient.discretize.day.refinement import ByMeasure, DaySolution, DaySolver, difference
from impatient.discretize.day.starts import overload
from impatient.model import InputError, Rows
from impatient.model.day import DAY_SCOPE, Day, Period, Tally, tally_measures
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind, joined
from impatient.model.numerics.floats import TINY, Array
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import SECONDS
from impatient.planning.forecasts.plan import DayPlan
from impatient.planning.forecasts.search import fewest_by_row
from impatient.planning.forecasts.steady import NO_CALLS, Job, between, needed, predicted
from impatient.planning.staffing import IN_DOUBT
from impatient.planning.targets import KINDS_OF_THE_ADMITTED
from impatient.reductions import LOSS_SYSTEM

# A month of quarter-hours, which takes about ten minutes.
MAX_ROWS = 3000
# The most servers, or erlangs of load, in a row: with exponential service, and with any other.
MAX_DAY_SERVERS = 10_000
MAX_FITTED_SERVERS = 1000
# The longest queue that the fluid model may foresee.
MAX_BACKLOG = 100_000
# A simulation follows about this many customers, in a number of days within this range.
_SIMULATED_CALLS = 4e6
_SIMULATED_DAYS = (200, 20_000)
_SIMULATED = ("loss_probability", "p_no_wait", "mean_wait", "service_level", "blocking_probability")
# The steady-state staffing is only a start and a contrast, and is decided no more closely than this.
_STEADY_TOL = 1e-4


Columns = dict[str, list[Any]]


class Simulation(NamedTuple):
    """What is asked of a simulation."""

    days: int | None
    seed: int


def _as_loss_system(job: Job) -> Job:
    """Return a job with no place to wait as one in which all give up at once, and none of those count as short."""
    targets = job.targets
    bounds = [bound for bound in (targets.max_loss, targets.max_blocking) if bound is not None]
    kind = "served" if targets.kind in KINDS_OF_THE_ADMITTED else "all"
    targets = replace(
        targets, max_loss=min(bounds, default=None), max_blocking=None, kind=kind, short=None, shows_attempts=False
    )
    return replace(job, template=LOSS_SYSTEM.simpler(job.template), targets=targets)


def _day_of(job: Job, start: str) -> Day:
    if objection := DAY_SCOPE.objection(job.template):
        raise InputError(f"carry_over {objection}; leave carry_over out to solve each interval in steady state")
    if job.template.room is not None and not is_countable(job.template):
        raise InputError(
            f"carry_over supports room={job.template.room} only with an exponential service, and an exponential "
            "patience or none; leave carry_over out to solve each interval in steady state"
        )
    if not job.template.arrival.is_exponential:
        raise InputError(
            f"carry_over needs Poisson arrivals, not arrival={job.template.arrival.summary}; leave the law out"
        )
    intervals, length, _, runs_backward = job.forecast
    if runs_backward:
        raise InputError("carry_over needs the rows in order of time, but they run backward; sort them")
    if len(intervals) > MAX_ROWS:
        raise OutOfReachError(
            f"the day has {len(intervals):,} rows, past the limit of {MAX_ROWS:,} for carry_over; split it"
        )
    # A row with no handle time keeps the speed of the one before it.
    known = [interval.aht for interval in intervals if interval.aht and interval.aht > 0]
    aht = known[0] if known else job.template.service.mean
    periods = []
    for interval in intervals:
        aht = interval.aht if interval.aht and interval.aht > 0 else aht
        periods.append(Period(length, interval.calls / length, aht, interval.follows_break))
    return Day(periods, job.template, start, job.targets.level)


def _require_size(day: Day, staffing: Sequence[float]) -> None:
    most = MAX_DAY_SERVERS if day.queue.service.is_exponential else MAX_FITTED_SERVERS
    if (largest := max(*staffing, *(period.load for period in day.periods))) > most:
        raise OutOfReachError(
            f"a row has {largest:,.0f} servers or erlangs, past the limit of {most:,} for carry_over with this service"
        )
    if day.queue.room is not None:
        return
    backlog = 0.0
    for period, servers in zip(day.periods, staffing):
        backlog = max(
            (0.0 if period.follows_break else backlog) + period.calls - servers * period.length / period.aht, 0
        )
        if period.rate:
            backlog = min(backlog, period.rate * day.queue.patience_law.mean)
        if backlog > MAX_BACKLOG:
            raise OutOfReachError(
                f"the queue would pass the limit of {MAX_BACKLOG:,} callers for carry_over; add agents"
            )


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
        totals[name] = _cell(value[0])
        totals[f"{name}_error"] = float(weights.get(name, by_calls) @ solution.errors[name])
    return totals


def _cell(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(value)


def _cells(values: Array) -> list[Any]:
    return list(map(_cell, values))


def _between_days(low: ByMeasure, high: ByMeasure, agents: Array) -> ByMeasure:
    """Return each row's figures between those of the days with all agents rounded down and all rounded up."""
    return {
        name: np.array(
            [between(_cell(a), _cell(b), part) for a, b, part in zip(low[name], high[name], agents % 1)], dtype=float
        )
        for name in low
    }


def _roundings(agents: Array) -> list[list[int]]:
    """Return the whole staffings that some agents lie between: one if they are whole themselves."""
    roundings = (np.floor, np.ceil) if (agents % 1).any() else (np.floor,)
    return [rounded(agents).astype(int).tolist() for rounded in roundings]


def _with_agents(solver: DaySolver, agents: Array) -> DaySolution:
    low, *others = map(solver.solve, _roundings(agents))
    if not others:
        return low
    (high,) = others
    return DaySolution(
        low.means + (agents % 1)[:, None] * difference(high.means, low.means),
        _between_days(low.values, high.values, agents),
        _between_days(low.errors, high.errors, agents),
        max(low.tol_met, high.tol_met),
    )


def _first_guess(day: Day, steady: Sequence[int]) -> list[int]:
    """Return the steady-state staffing, with servers in the rows that have no calls but may inherit a queue."""
    guess = list(steady)
    for row in range(1, len(guess)):
        guess[row] = guess[row] or guess[row - 1]
    while overload(day, guess) >= 1:
        guess = [servers + 1 for servers in guess]
    return guess


def _simulated(solver: DaySolver, agents: Array, job: Job, asked: Simulation, progress: bool | None) -> Columns:
    calls = max(sum(period.calls for period in solver.day.periods), 1)
    days = asked.days or int(np.clip(_SIMULATED_CALLS / calls, *_SIMULATED_DAYS))
    with progress_bar(None, " customers", progress) as advance:
        runs = [
            simulate_days(solver.day, staffing, job.volume_cv, solver.warm_up, days, asked.seed, advance)
            for staffing in _roundings(agents)
        ]
    values, errors = (_between_days(low, high, agents) for low, high in zip(runs[0], runs[-1]))
    columns: Columns = {}
    for name in filter(values.__contains__, _SIMULATED):
        columns |= {f"simulated_{name}": _cells(values[name]), f"simulated_{name}_error": _cells(errors[name])}
    return columns


def _steady_contrast(job: Job, agents: Sequence[float]) -> Rows:
    pairs = zip(job.forecast.intervals, agents)
    rows = (job.first_cells(row) | predicted(job, job.queue_of(row), count).cells for row, count in pairs)
    return Rows(rows, "The same staffing, with each interval in its own steady state")


class _Table:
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
        for name, values in solution.values.items():
            (self.last if name == "blocking_probability" else self.main)[prefix + name] = _cells(values)
            self.last[f"{prefix}{name}_error"] = _cells(np.where(np.isnan(values), np.nan, solution.errors[name]))
        self.totals |= {prefix + name: value for name, value in _whole_day(self._day, staffing, solution).items()}
        self.tol_met = max(self.tol_met, solution.tol_met)
        for row in np.flatnonzero(np.isinf(solution.values["mean_wait"])):
            text = "the day closes with no server, so some wait for ever; they count as lost"
            self.row_notes[row].append(Note(NoteKind.UNSTABLE, text))


def _add_staffing(table: _Table, job: Job, solver: DaySolver) -> list[int]:
    """Find the servers that meet the targets, and add them beside the steady state's."""
    _require_size(solver.day, [period.load for period in solver.day.periods])
    rough = replace(job, tol=max(job.tol, _STEADY_TOL))
    # With an uncertain volume, a mean wait may be finite only because the day ends.
    if job.targets.max_mean_wait is not None and job.template.patience_law.p_infinite:
        rough = replace(rough, volume_cv=0.0)
    steady = [needed(rough, job.queue_of(interval)).cells["servers"] for interval in job.forecast.intervals]
    staffing, solution, in_doubt = fewest_by_row(solver, job.targets, _first_guess(solver.day, steady))
    table.main |= {"servers": list(staffing), "scheduled": list(map(job.targets.scheduled, staffing))}
    table.last |= {"steady_servers": steady, "change": [new - old for new, old in zip(staffing, steady)]}
    table.totals |= {"server_hours": sum(staffing) * table.hours, "steady_server_hours": sum(steady) * table.hours}
    table.add_measures("", staffing, solution)
    for row in in_doubt:
        table.row_notes[row].append(IN_DOUBT)
    return staffing


def _title(job: Job, day: Day, totals: dict[str, Any]) -> str:
    mixing = f", mixed over a volume with cv {job.volume_cv:g}" if job.volume_cv else ""
    title = f"Intervals of {job.forecast.length:g} s, with the queue carried over (start: {day.start}){mixing}."
    if "server_hours" in totals:
        change = totals["server_hours"] - totals["steady_server_hours"]
        title += (
            f" Against steady-state staffing, this {'adds' if change > 0 else 'saves'} {abs(change):g} server hours."
        )
    return title + " Times are in seconds."


def _warnings(table: _Table, tol: float) -> list[Note]:
    notes = []
    if table.tol_met > tol:
        text = f"tol={tol:g} was not met (the day is within {table.tol_met:.1e}): a resolution reached its limit"
        notes.append(Note(NoteKind.TOLERANCE_MISSED, text))
    if doubts := sum(1 for row in table.row_notes if IN_DOUBT in row):
        text = f"the staffing is in doubt in {doubts} of {len(table.row_notes)} intervals; see their notes"
        notes.append(Note(NoteKind.TARGET_IN_DOUBT, text))
    return notes


def carried_over(
    job: Job, start: str, simulation: Simulation | None, progress: bool | None
) -> tuple[DayPlan, list[Note]]:
    """Return the table, and the notes of which to warn."""
    is_loss_system = LOSS_SYSTEM.applies(job.template)
    job = _as_loss_system(job) if is_loss_system else job
    day = _day_of(job, start)
    intervals = job.forecast.intervals
    table = _Table(job, day)
    has_agents = intervals[0].agents is not None
    agents = np.nan_to_num(np.array([interval.agents for interval in intervals], dtype=float)).clip(0)
    if has_agents:
        _require_size(day, agents.tolist())
    with progress_bar(None, " intervals solved", progress) as advance:
        solver = DaySolver(day, job.tol, job.volume_cv, remembers=job.targets.any, report=partial(advance, 1))
        shown = np.array(_add_staffing(table, job, solver), dtype=float) if job.targets.any else agents
        if has_agents:
            table.main["agents"] = agents.tolist()
            table.totals["agent_hours"] = float(agents.sum()) * table.hours
            table.add_measures("on_duty_" if job.targets.any else "", agents.tolist(), _with_agents(solver, agents))
    if simulation:
        table.last |= _simulated(solver, shown, job, simulation, progress)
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
    warnings = _warnings(table, job.tol)
    plan = DayPlan(rows, _title(job, day, table.totals), [*job.forecast.notes, *warnings])
    plan.totals = table.totals
    plan.targets = job.targets.bounds
    plan._steady = partial(_steady_contrast, replace(job, tol=max(job.tol, _STEADY_TOL)), shown.tolist())
    return plan, warnings
