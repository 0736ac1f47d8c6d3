"""From a forecast or a call log to the staffing of a day, and its shifts."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import impatient as ip
from impatient.model.notes import NoteKind
from impatient.model.result import SIMULATED
from impatient.planning.forecasts.headings import USUAL_NAMES
from impatient.web.answers import FileLists, Section, Task, UserFile, command_line, seconds, section_of, those_given
from impatient.web.charts import chart, draw_schedule
from impatient.web.forms import Control, ControlError, Group
from impatient.web.tasks.agents import PATIENCE, SHAPES, TARGETS, law_text, target_options
from impatient.web.tasks.file_controls import (
    ARRIVAL_NAMES,
    FORMAT,
    OF_A_LOG,
    chosen,
    file_input,
    format_options,
    offered_lists,
    option_choice,
    option_list,
)

_FORECAST_ROLES = ("time", "date", "calls", "aht")
_LOG_NAMES = {
    "arrival": ARRIVAL_NAMES,
    "wait": ["wait", "waiting time", "wait time", "queue time"],
    "service": ["service", "service time", "talk time", "handle time", "duration"],
    "outcome": ["outcome", "status", "result"],
    "answered": [],
    "ended": [],
}
_LOG_INTERVAL = 1800
_OWN_PATIENCE = "the plan uses the average patience in the form; clear that field to use the patience of this log"
_EXAMPLE_CALLS = (22, 35, 58, 79, 96, 108, 112, 106, 95, 84, 80, 86, 94, 99, 97, 89, 78, 66, 55, 46, 38, 31, 25, 19)
_EXAMPLE_SHIFTS = """\
name,start,end,breaks
Early,8:00,16:00,12:30-13:00
Day,9:30,17:30,13:00-13:30
Morning,9:00,13:00,
Afternoon,13:00,17:00,
Evening,16:00,20:00,"""

_GROUPS = (
    Group(
        "The calls",
        [
            *file_input("A forecast or a call log", "CSV or Excel, with a row for each interval or for each call"),
            replace(PATIENCE, hint="blank takes it from a call log, or means that nobody hangs up"),
            Control(
                "carry_over",
                "Carry the queue from each interval into the next",
                "check",
                hint="more exact, and slower",
                options=("carry_over",),
            ),
        ],
    ),
    Group("The targets", TARGETS),
    Group(
        "The shifts",
        [
            Control(
                "shifts",
                "Shifts that are allowed",
                "lines",
                _EXAMPLE_SHIFTS,
                hint="may also have cost, max_people and days",
                options=("shifts",),
            ),
            Control(
                "shift_length", "Or any shift of", "time", "", "h", "in place of that list", options=("shift_length",)
            ),
        ],
    ),
    Group(
        "Columns of a forecast",
        [
            option_choice("layout", "The file is", {"forecast": "a forecast", "log": "a call log"}),
            option_list("time", "Time"),
            option_list("date", "Date"),
            option_list("calls", "Calls"),
            option_list("aht", "Handle time"),
            Control("more_aht", "Plus", "list", choices={"": "Nothing"}, hint="such as wrap-up"),
            Control("fixed_aht", "Handle time, if the file has none", "time", "", "s"),
            Control("interval", "Length of an interval", "time", "", "min", options=("interval",)),
        ],
        is_folded=True,
    ),
    Group(
        "Columns of a call log",
        [
            option_list("arrival", "Arrival time"),
            option_list("wait", "Time in the queue"),
            option_list("service", "Service time"),
            option_list("answered", "Time of answer", "in place of the time in the queue"),
            option_list("ended", "Time of ending", "in place of the service time"),
            option_list("outcome", "Outcome"),
            Control("served", "Outcomes that mean served", "text", hint="with commas between", options=("served",)),
            Control("abandoned", "Outcomes that mean hung up", "text", options=("abandoned",)),
            *OF_A_LOG,
        ],
        is_folded=True,
    ),
    Group("Units and format", FORMAT, is_folded=True),
    Group("Shape of the times", SHAPES, is_folded=True),
)


def _example_file() -> tuple[str, bytes]:
    rows = (f"{8 + place // 2}:{30 * (place % 2):02},{calls},240" for place, calls in enumerate(_EXAMPLE_CALLS))
    return "example-day.csv", "\n".join(["time,calls,handle time (s)", *rows, ""]).encode()


def _lists(file: UserFile, values: Mapping[str, Any]) -> FileLists:
    of_a_forecast = {role: USUAL_NAMES[role] for role in _FORECAST_ROLES}
    return offered_lists(file, values, {**of_a_forecast, **_LOG_NAMES, "more_aht": ()})


def _is_log(values: Mapping[str, Any], lists: FileLists) -> bool:
    if values["layout"]:
        return bool(values["layout"] == "log")
    named = lists.automatic.keys() | chosen(values, lists, [*_FORECAST_ROLES, *_LOG_NAMES]).keys()
    return "calls" not in named and bool(named & {"wait", "service", "outcome", "answered"})


def _forecast_options(values: Mapping[str, Any], lists: FileLists) -> dict[str, Any]:
    options = chosen(values, lists, [*_FORECAST_ROLES, "more_aht"]) | those_given(interval=seconds(values["interval"]))
    if more := options.pop("more_aht", None):
        if not (first := options.get("aht") or lists.automatic.get("aht")):
            raise ControlError("aht", "choose the first part of the handle time")
        options["aht"] = f"{first}+{more}"
    return options | format_options(values, lists)


def _log_options(values: Mapping[str, Any], lists: FileLists) -> dict[str, Any]:
    options = chosen(values, lists, [*_LOG_NAMES, "date", "arrival_unit", "date_order"])
    replaced = {"wait": "answered", "service": "ended"}
    for role in ("arrival", "wait", "service", "outcome"):
        if role in lists.automatic and replaced.get(role) not in options:
            options.setdefault(role, lists.automatic[role])
    for meaning in filter(values.get, ("served", "abandoned")):
        options[meaning] = [each.strip() for each in values[meaning].split(",")]
    return options | format_options(values, lists)


def _laws(values: Mapping[str, Any], fitted: ip.Fit | None) -> dict[str, Any]:
    patience = law_text(values["patience"], values["patience_spread"], "gamma")
    if patience is None and fitted and fitted.patience:
        patience = str(fitted.patience)
    spread = values["service_spread"]
    # A law with no unit is only a shape, which each interval's handle time scales.
    shape = None if spread is None else str(law_text(1, spread, "lognormal")).replace("1s", "1", 1)
    return those_given(service=law_text(values["fixed_aht"], spread, "lognormal") or shape, patience=patience)


def _workbook(result: Any, **files: str | None) -> bytes:
    """Return a result's workbook, with its files under the names that the user knows."""
    result._assumptions = {**result._assumptions, **files}
    stream = io.BytesIO()
    result.to_excel(stream)
    return stream.getvalue()


def _from_log(file: UserFile, values: Mapping[str, Any], lists: FileLists) -> tuple[ip.Fit, UserFile, Section]:
    """Return the fit, the forecast of its average day, and what to say of them."""
    options = _log_options(values, lists)
    fitted = ip.fit(file.path, **options)
    interval = seconds(values["interval"] or _LOG_INTERVAL)
    forecast = UserFile(str(Path(file.path).with_name("forecast")), "forecast.csv")
    fitted.forecast(str(interval)).to_csv(forecast.path)
    command = command_line("fit", file.name, options | {"forecast": forecast.name, "interval": interval})
    section = section_of("The call log", fitted._summary(), commands=[command], corrected_at="arrival")
    # The day is planned by interval, so a rate that varies is no fault.
    notes = [note for note in section.notes if getattr(note, "kind", None) is not NoteKind.VARYING_RATE]
    notes += [_OWN_PATIENCE] if values["patience"] and fitted.patience else []
    sentence = f"{section.sentence} The plan is for the average day of this log."
    return fitted, forecast, replace(section, sentence=sentence, notes=notes)


def _staffing(forecast: UserFile, options: Mapping[str, Any]) -> Section:
    plan: Any = ip.staff_forecast(forecast.path, **options)
    draw = partial(ip.plots.day, plan, None) if isinstance(plan, ip.DayPlan) else partial(ip.plots.staffing, plan)
    return section_of(
        "Agents by interval",
        plan._summary(),
        any(row.get("method") == SIMULATED for row in plan),
        chart=chart(draw, "The agents needed in each interval. The table below has the figures."),
        commands=[command_line("staff", forecast.name, options)],
        workbook=_workbook(plan, forecast=forecast.name),
        corrected_at="time",
    )


def _shifts(forecast: UserFile, options: Mapping[str, Any], values: Mapping[str, Any]) -> Section:
    path = Path(forecast.path).with_name("shifts")
    name = "shift_length" if values["shift_length"] else "shifts"
    if name == "shifts":
        path.write_text(values["shifts"], encoding=options.get("encoding", "utf-8"), errors="replace")
    allowed: dict[str, Any] = {name: seconds(values["shift_length"]) or path}
    try:
        found = ip.schedule(forecast.path, **options, **allowed)
    except ip.InputError as error:
        raise ControlError(name, str(error).replace(str(path), "the list")) from None
    shown = {name: seconds(values["shift_length"]) or "shifts.csv", "output": "plan.xlsx"}
    summary = found._summary()
    section = section_of(
        "Shifts",
        summary,
        any(row.get("method") == SIMULATED for row in found.intervals),
        chart=chart(
            partial(draw_schedule, found),
            "The people on each shift, under the need. The tables below have the figures.",
        ),
        commands=[command_line("schedule", forecast.name, {**options, **shown})],
        workbook=_workbook(found, forecast=forecast.name, shifts=None),
        more_tables={"The intervals with these shifts": summary.more_fields},
    )
    return replace(section, notes=[note.replace(str(path), "the list of shifts") for note in section.notes])


def _answer(values: Mapping[str, Any], file: UserFile | None) -> Iterator[Section | FileLists]:
    if file is None:
        raise ControlError("file", "choose a file, or paste its rows")
    lists = _lists(file, values)
    yield lists
    targets = target_options(values) | those_given(carry_over=values["carry_over"])
    if _is_log(values, lists):
        fitted, forecast, section = _from_log(file, values, lists)
        yield section
        options = {"interval": seconds(values["interval"] or _LOG_INTERVAL)} | _laws(values, fitted) | targets
    else:
        forecast = file
        options = _forecast_options(values, lists) | _laws(values, None) | targets
    has_shifts = bool(values["shifts"] or values["shift_length"])
    staffing = _staffing(forecast, options)
    # A forecast made from a log has our own columns.
    reading = staffing.reading.replace("; aht is", "; handle time is") if forecast is file else ""
    yield replace(staffing, reading=reading)
    if has_shifts:
        shifts = _shifts(forecast, options, values)
        yield replace(shifts, notes=[note for note in shifts.notes if note not in staffing.notes])


TASK = Task(
    "day",
    "Plan a day",
    "From a forecast or a call log to the agents in each interval, and the cheapest shifts that cover them.",
    _GROUPS,
    _answer,
    "Plan the day",
    _example_file,
)
