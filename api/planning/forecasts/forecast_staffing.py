"""The arguments of `staff_forecast`, and the choice between steady states and a whole day."""

from collections.abc import Mapping
from typing import Any

from impatient.discretize.day.volume import LEAST_VOLUME_CV, MAX_VOLUME_CV
from impatient.files.selection import checked_where
from impatient.files.tables import Hints, open_tables
from impatient.files.values.durations import ASSUMED_SECONDS
from impatient.model import InputError, Queue, Rows, as_law
from impatient.model.day import STARTS
from impatient.model.errors import require_choice
from impatient.model.notes import NoteKind, joined, of_kind, warn_of
from impatient.model.quantities import SECONDS, positive, share, whole
from impatient.model.retries import retries_endlessly, unused_retry_notes
from impatient.planning.forecasts.carry_over import Simulation, carried_over
from impatient.planning.forecasts.intervals import forecast_columns, read_intervals
from impatient.planning.forecasts.steady import Job, steady_rows
from impatient.planning.resolution import resolving_tol
from impatient.planning.targets import Targets

# A day, or a mixture over volumes, takes many solves, so it has a looser default.
_DAY_TOL = 1e-4
# A small target tightens that, but no further than this, where a day reaches its finest mesh.
_TIGHTEST_DAY_TOL = 1e-7
_MAX_DAYS = 1_000_000


class _Default(float):
    """A tolerance that the user did not give."""


_DEFAULT_TOL: float = _Default(1e-6)


def _volume_cv(value: float | str) -> float:
    cv = share("volume_cv", value) if str(value).strip().endswith("%") else positive("volume_cv", value, zero=True)
    if cv > MAX_VOLUME_CV:
        raise InputError(f"volume_cv={value} is past the limit of {MAX_VOLUME_CV:g}; write 10% as 0.1")
    return cv if cv > LEAST_VOLUME_CV else 0.0


def _simulation(simulate: bool | int, seed: int) -> Simulation | None:
    if isinstance(simulate, bool):
        return Simulation(None, whole("seed", seed, 0)) if simulate else None
    return Simulation(whole("simulate", simulate, 1, _MAX_DAYS), whole("seed", seed, 0))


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
    tol: float = _DEFAULT_TOL,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
    unit: str = ASSUMED_SECONDS,
    date: str | None = None,
    sheet: str | int | None = None,
    carry_over: bool = False,
    start: str = "empty",
    volume_cv: float | str = 0.0,
    simulate: bool | int = False,
    seed: int = 0,
    room: int | None = None,
    retry_probability: float = 0.0,
    retry_delay: Any = None,
    max_attempts: int | None = None,
    where: Mapping[str, Any] | None = None,
    **targets: Any,
) -> Rows:
    """Return the servers needed in each interval of a forecast, or the measures with the agents on duty, or both.

    Parameters
    ----------
    forecast : path, data frame or mapping of columns
        One row per interval, at most 100,000, or a grid of calls by day and time. Rows that repeat an interval,
        as those of several queues do, are pooled.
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
        As for `solve`. With `carry_over` or `volume_cv` the default is 1e-4, or less if a target is tiny.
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
    carry_over : bool
        Whether to solve the rows as one day, with the queue carried over, in place of a steady state for each.
        It needs Poisson arrivals and the wait rule, and takes at most 3,000 rows.
    start : {"empty", "steady", "periodic"}
        How that day begins: empty, in the first row's steady state, or as if the rows repeated for ever.
    volume_cv : float
        The coefficient of variation of a gamma factor on all the calls. Measures are then shares of all days' calls.
    simulate : bool or int
        With `carry_over`: whether to add a simulation, or of how many days.
    seed : int
        For that simulation.
    room, retry_probability, retry_delay, max_attempts
        As for `Queue`; the calls are then first attempts. `carry_over` takes no retries, and a room other than 0 only
        if the service is exponential, and the patience too or none.
    where : mapping, optional
        The rows to keep, as for `fit`.
    **targets
        The targets, ``within`` and ``shrinkage`` of `staff`.

    Returns
    -------
    Rows
        With both targets and agents, the measures for the agents on duty begin with ``on_duty_``.
        With `carry_over` it is a `DayPlan`, which also has the errors and the day's totals.
    """
    gap_shape = as_law(arrival or "exp(mean=1s)", "arrival")
    service_shape = as_law(service or "exp(mean=1s)", "service")
    template = Queue(
        gap_shape.in_seconds(),
        service_shape.in_seconds(),
        patience,
        1,
        rule,
        ties,
        room=room,
        retry_probability=retry_probability,
        retry_delay=retry_delay,
        max_attempts=max_attempts,
    )
    goals = Targets.of(template, **targets)

    cv = _volume_cv(volume_cv)
    if cv and retries_endlessly(template):
        raise InputError(
            "volume_cv does not support retry_probability=1 with unlimited attempts, as those never end on a busy "
            "enough day; set max_attempts"
        )
    is_day_default = tol is _DEFAULT_TOL and (carry_over or cv)
    tol = positive("tol", tol)
    require_choice("start", start, STARTS)
    simulation = _simulation(simulate, seed)
    if not carry_over and (simulation or start != "empty"):
        raise InputError(f"{'simulate' if simulation else 'start'} needs carry_over=True (--carry-over)")
    require_choice("unit", unit, SECONDS)
    named = {"calls": calls, "aht": aht, "time": time, "date": date, "length": None}
    if agents or not goals.any:
        named["agents"] = agents
    default_aht = service_shape.mean if service and service_shape.has_units else None
    tables = open_tables(forecast, Hints(encoding, decimal, sheet=sheet, where=checked_where(where)))
    columns = forecast_columns(tables, named, default_aht is None)
    if not goals.any and "agents" not in columns:
        raise InputError("give a target, such as --max-loss 0.03, or the column of agents on duty (--agents)")
    read = read_intervals(columns, interval, unit, default_aht)
    if is_day_default:
        longest = max(row.aht if row.calls and row.aht else template.service.mean for row in read.intervals)
        tol = min(max(resolving_tol(goals, template, longest), _TIGHTEST_DAY_TOL), _DAY_TOL)
    job = Job(read, template, goals, tol, cv)
    warn_of(of_kind(job.forecast.notes, NoteKind.DATA_IN_DOUBT))
    rows, warnings = carried_over(job, start, simulation, progress) if carry_over else steady_rows(job, progress)
    for row, as_read in zip(rows, read.intervals):
        row["note"] = joined(filter(None, [as_read.remark, row["note"]]))
    warn_of([*unused_retry_notes(template), *warnings])
    return rows
