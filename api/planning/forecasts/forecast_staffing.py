"""The arguments of `staff_forecast`, and the choice between steady states and a whole day."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from impatient.discretize.day.volume import LEAST_VOLUME_CV, MAX_VOLUME_CV
from impatient.files.selection import checked_where
from impatient.files.tables import Hints
from impatient.model import InputError, Law, Queue, Rows, as_law
from impatient.model.classes import CustomerClass, CustomerClasses, checked_classes
from impatient.model.day import STARTS
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind, joined, of_kind, warn_of
from impatient.model.numerics.supervision import time_limited
from impatient.model.quantities import positive, share, whole
from impatient.model.queue import FIELDS
from impatient.model.retries import retries_endlessly, unused_retry_notes
from impatient.planning.assumptions import Assumptions, file_name, queue_assumptions, target_assumptions
from impatient.planning.forecasts.carry_over import CarryOver, Simulation, carried_over
from impatient.planning.forecasts.intervals import Reading, read_forecast
from impatient.planning.forecasts.plan import ForecastPlan
from impatient.planning.forecasts.steady import Job, steady_rows
from impatient.planning.resolution import resolving_tol
from impatient.planning.targets import Targets
from impatient.time_limit import seconds_allowed, time_notes

_DEFAULT_TOL = 1e-6
# A day, or a mixture over volumes, takes many solves, so it has a looser default.
_DAY_TOL = 1e-4
# A small target tightens that, but no further than this, where a day reaches its finest mesh.
_TIGHTEST_DAY_TOL = 1e-7
_MAX_DAYS = 1_000_000


def _in_seconds(classes: CustomerClasses | None) -> dict[str, CustomerClass] | None:
    """Return classes whose services may be mere shapes."""
    if classes is None:
        return None
    return {name: replace(each, service=each.service and each.service.in_seconds()) for name, each in classes.items()}


def _service_shape(service: Any, classes: CustomerClasses | None) -> Law | None:
    """Return the common service. Where classes have their own, the means count too, so there is no default."""
    own = [each.service for each in (classes or {}).values() if each.service]
    if not own:
        return as_law(service or "exp(mean=1s)", "service")
    common = as_law(service, "service") if service else None
    if len({bool(law.has_units) for law in [*own, common] if law}) > 1:
        raise InputError("the classes' services mix laws with and without units; give all of them a unit, or none")
    return common


def _default_aht(template: Queue, service: Law | None, classes: CustomerClasses | None) -> float | None:
    """Return the mean service for a forecast with no handle times, if every service was given with its unit."""
    services = [each.service or service for each in classes.values()] if classes else [service]
    return template.service.mean if all(law and law.has_units for law in services) else None


def _volume_cv(value: float | str, template: Queue) -> float:
    cv = share("volume_cv", value) if str(value).strip().endswith("%") else positive("volume_cv", value, zero=True)
    if cv > MAX_VOLUME_CV:
        raise InputError(f"volume_cv={value} is past the limit of {MAX_VOLUME_CV:g}; write 10% as 0.1")
    if cv <= LEAST_VOLUME_CV:
        return 0.0
    if template.classes:
        raise InputError("volume_cv does not support classes")
    if retries_endlessly(template):
        raise InputError(
            "volume_cv does not support retry_probability=1 with unlimited attempts, as those never end on a busy "
            "enough day; set max_attempts"
        )
    return cv


def _carry_over(is_wanted: bool, start: str, simulate: bool | int, seed: int) -> CarryOver | None:
    """Return how the rows are solved as one day, or None if they are not."""
    require_choice("start", start, STARTS)
    simulation = None
    if simulate is not False:
        days = None if simulate is True else whole("simulate", simulate, 1, _MAX_DAYS)
        simulation = Simulation(days, whole("seed", seed, 0))
    if is_wanted:
        return CarryOver(start, simulation)
    if simulation or start != "empty":
        raise InputError(f"{'simulate' if simulation else 'start'} needs carry_over=True (--carry-over)")
    return None


def _day_tol(job: Job) -> float:
    """Return the default tolerance of a day, or of a mixture over volumes."""
    longest = max(job.first_cells(row)["aht"] or 0.0 for row in job.forecast.intervals)
    wanted = resolving_tol(job.targets, job.template, longest) if longest else math.inf
    return min(max(wanted, _TIGHTEST_DAY_TOL), _DAY_TOL)


def forecast_job(given: Mapping[str, Any]) -> tuple[Job, CarryOver | None]:
    """Check all the arguments of `staff_forecast`, and read the forecast. Also return how it is solved as one day."""
    gap_shape = as_law(given["arrival"] or "exp(mean=1s)", "arrival")
    if gap_shape.dependence and not gap_shape.has_units:
        raise InputError("bursty arrivals keep their switching in every row, so give its rates a unit, as in 6/h")
    members = checked_classes(given["classes"])
    service_shape = _service_shape(given["service"], members)
    fields = {name: given[name] for name in FIELDS if name != "servers"}
    fields["arrival"] = gap_shape.in_seconds()
    fields["service"] = service_shape and service_shape.in_seconds()
    fields["classes"] = _in_seconds(members)
    template = Queue(**fields)
    goals = Targets.of(template, **given["targets"])
    cv = _volume_cv(given["volume_cv"], template)
    day = _carry_over(given["carry_over"], given["start"], given["simulate"], given["seed"])
    if goals.max_response_time is not None and (day or cv):
        raise InputError(f"{'carry_over' if day else 'volume_cv'} does not support the target max_response_time")
    tol = _DEFAULT_TOL if given["tol"] is None else positive("tol", given["tol"])
    named = {role: given[role] for role in ("calls", "aht", "time", "date")} | {"length": None}
    if given["agents"] or not goals.any:
        named["agents"] = given["agents"]
    default_aht = _default_aht(template, service_shape if given["service"] else None, members)
    reading = Reading(forecast_hints(given), named, given["interval"], given["unit"], default_aht)

    job = Job(read_forecast(given["forecast"], reading), template, goals, tol, cv)
    if given["tol"] is None and (day or cv):
        job = replace(job, tol=_day_tol(job))
    return job, day


def forecast_hints(given: Mapping[str, Any]) -> Hints:
    """Return those arguments of `staff_forecast` that settle what its file leaves open."""
    return Hints(given["encoding"], given["decimal"], sheet=given["sheet"], where=checked_where(given["where"]))


def forecast_assumptions(source: Any, job: Job, day: CarryOver | None) -> Assumptions:
    """Return what a plan rests on, for its workbook."""
    found: Assumptions = {"forecast": file_name(source), "interval": job.forecast.length}
    found |= queue_assumptions(job.template, without=["servers"])
    found["arrival"] = f"the shape of {found['arrival']}, with each interval's calls"
    if job.forecast.intervals[0].aht is not None:
        for name in [name for name, law in found.items() if name.endswith("service") and law]:
            found[name] = f"the shape of {found[name]}, rescaled with each interval's handle time"
    found |= target_assumptions(job.targets)
    found |= {"carry_over": day is not None, "start": day and day.start, "volume_cv": job.volume_cv or None}
    if day and day.simulation:
        found |= {"days simulated": day.simulation.days, "seed": day.simulation.seed}
    return found | {"tol": job.tol}


def _solved(
    job: Job, day: CarryOver | None, seconds: float | None, progress: bool | None
) -> tuple[ForecastPlan, list[Note]]:
    """Return the rows, and the notes of which to warn."""
    with time_limited(seconds) as deadline:
        rows, warnings = carried_over(job, day, progress) if day else steady_rows(job, progress)
    for row, interval in zip(rows, job.forecast.intervals):
        if interval.remark:
            row["note"] = joined(filter(None, [interval.remark, row["note"]]))
    rows.notes += time_notes(deadline)
    return rows, [*unused_retry_notes(job.template), *warnings, *time_notes(deadline)]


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
    tol: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
    unit: str | None = None,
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
    time_limit: float | str | None = None,
    classes: Any = None,
    order: str = "fifo",
    lifo_above: int | None = None,
    retry_backoff: float = 1.0,
    max_retry_delay: float | str | None = None,
    retry_budget: float | None = None,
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
        The shape of the gaps, rescaled to each row's calls; Poisson by default. Bursts keep their switching.
    rule, ties : str
        As for `Queue`.
    interval : float or str, optional
        The length of an interval; by default the spacing of the times in the rows.
    calls, aht, time : str, optional
        The columns of calls, mean handle times and labels, if they have unusual names.
    agents : str, optional
        The column of agents on duty; looked for by default if there is no target. A fraction
        interpolates between the whole numbers on either side.
    tol : float, optional
        As for `solve`, and 1e-6 by default. With `carry_over` or `volume_cv` it is 1e-4, or less for a tiny target.
    decimal, encoding : str, optional
        As for `fit`.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal.
    unit : str, optional
        The unit of handle times that are plain numbers, where the header names none; seconds are assumed by default.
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
    time_limit : float or str, optional
        As for `staff`, for all the rows together. A simulation of days is not cut short.
    classes : mapping, optional
        As for `Queue`. Every row has their shares, and their services are rescaled together to its handle time. Neither
        `carry_over` nor `volume_cv` takes them.
    order, lifo_above, retry_backoff, max_retry_delay, retry_budget
        As for `Queue`. `carry_over` takes none of them.
    **targets
        The targets, ``within`` and ``shrinkage`` of `staff`.

    Returns
    -------
    Rows
        With both targets and agents, the measures for the agents on duty begin with ``on_duty_``.
        With `carry_over` it is a `DayPlan`, which also has the errors and the day's totals.
        Either has ``to_excel(path)``, which writes the intervals, the totals and the assumptions.
    """
    job, day = forecast_job(locals())
    seconds = seconds_allowed(time_limit)
    if not job.targets.any and job.forecast.intervals[0].agents is None:
        raise InputError("give a target, such as --max-loss 0.03, or the column of agents on duty (--agents)")
    warn_of(of_kind(job.forecast.notes, NoteKind.DATA_IN_DOUBT))
    rows, warnings = _solved(job, day, seconds, progress)
    rows._assumptions = forecast_assumptions(forecast, job, day)
    warn_of(warnings)
    return rows
