"""From a forecast or a call log to the staffing of a day, and its shifts."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import impatient as ip
from impatient.files.tables import FileTables
from impatient.fitting.asterisk import queue_log_layout
from impatient.model.notes import NoteKind
from impatient.model.result import SIMULATED
from impatient.planning.forecasts.headings import USUAL_NAMES
from impatient.web.answers import FileLists, Section, Task, UserFile, command_line, seconds, section_of, those_given
from impatient.web.charts import chart, draw_schedule
from impatient.web.forms import Control, ControlError, Group
from impatient.web.tasks.agents import (
    PATIENCE,
    SHAPES,
    TARGETS,
    patience_law,
    require_patience,
    target_options,
    time_law,
)
from impatient.web.tasks.file_controls import (
    ARRIVAL_NAMES,
    FORMAT,
    OF_A_LOG,
    OUTCOMES,
    chosen,
    file_input,
    format_options,
    offered_lists,
    opened,
    option_choice,
    option_list,
    outcome_options,
)

_FORECAST_ROLES = ("time", "date", "calls", "aht")
_LOG_NAMES = {
    "arrival": ARRIVAL_NAMES,
    "wait": ["wait", "waiting time", "wait time", "queue time"],
    "service": ["service", "service time", "talk time", "handle time", "duration"],
    "outcome": ["outcome", "status", "result"],
    "answered": ["answered", "answer time"],
    "ended": ["ended", "end time"],
}
_LOG_INTERVAL = 1800
_NO_HANDLE_TIME = "no handle times were found in the file; give one here, or choose their column"
# Handle times with no unit that are all below this many seconds may be minutes.
_SHORTEST_USUAL = 20
_MAY_BE_MINUTES = "the handle times were read as seconds, but are very short; settle it with --unit min or --unit s"
_OWN_PATIENCE = "the plan uses the average patience in the form; clear that field to use the patience of this log"
_EXAMPLE_CALLS = (22, 35, 58, 79, 96, 108, 112, 106, 95, 84, 80, 86, 94, 99, 97, 89, 78, 66, 55, 46, 38, 31, 25, 19)
_EXAMPLE_SHIFTS = """\
name,start,end,breaks
Early,8:00,16:00,12:30-13:00
Day,9:30,17:30,13:00-13:30
Morning,9:00,13:00,
Afternoon,13:00,17:00,
Evening,16:00,20:00,"""

_LAYOUT = option_choice("layout", "The file is", {"forecast": "a forecast", "log": "a call log"})
# These may be sums of columns, and have lists for the further parts.
_PARTS = {"calls": ["calls_2"], "aht": ["aht_2", "aht_3"], "wait": ["wait_2"], "service": ["service_2", "service_3"]}
_FURTHER_PARTS = [name for names in _PARTS.values() for name in names]
# A file with one of these columns, and none of calls, has a row for each call.
_SIGNS_OF_A_LOG = {"wait", "service", "outcome", "answered"}


def _with_parts(role: str, label: str) -> list[Control]:
    labels = (f"{label}: plus", f"{label}: and plus")
    parts = (Control(name, text, "list", choices={"": "Nothing"}) for name, text in zip(_PARTS[role], labels))
    return [option_list(role, label), *parts]


_GROUPS = (
    Group(
        "The calls",
        [
            *file_input("A forecast or a call log", "CSV or Excel, with a row for each interval or for each call"),
            replace(PATIENCE, hint="blank takes it from a call log, or means that nobody hangs up"),
            Control(
                "carry_over",
                "Carry the queue over",
                "check",
                hint="from each interval into the next; more exact, and slower",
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
                hint="may also have max_people, days, and a cost in place of the hours",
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
            option_list("time", "Time"),
            option_list("date", "Date"),
            *_with_parts("calls", "Calls"),
            *_with_parts("aht", "Handle time"),
            Control("fixed_aht", "Handle time, if the file has none", "time", "", "s"),
            Control("interval", "Length of an interval", "time", "", "min", options=("interval",)),
        ],
        is_folded=True,
        is_for_one_file=True,
    ),
    Group(
        "Columns of a call log",
        [
            option_list("arrival", "Arrival time"),
            option_list("outcome", "Outcome"),
            *_with_parts("wait", "Time in the queue"),
            *_with_parts("service", "Service time"),
            *OUTCOMES.values(),
            option_list("answered", "Time of answer", "in place of the time in the queue"),
            option_list("ended", "Time of ending", "in place of the service time"),
            Control("hours", "Keep only the hours", "text", hint="such as 9-17", options=("hours",)),
            Control("weekdays", "Keep only the weekdays", "text", hint="such as mon-fri", options=("weekdays",)),
            *OF_A_LOG,
            Control("balking", "Count those who hung up at once", "check", options=("balking",)),
        ],
        is_folded=True,
        is_for_one_file=True,
    ),
    Group("Units and format", [_LAYOUT, *FORMAT], is_folded=True, is_for_one_file=True),
    Group("Shape of the times", SHAPES, is_folded=True),
)


def _example_file() -> tuple[str, bytes]:
    rows = (f"{8 + place // 2}:{30 * (place % 2):02},{calls},240" for place, calls in enumerate(_EXAMPLE_CALLS))
    return "example-day.csv", "\n".join(["time,calls,handle time (s)", *rows, ""]).encode()


def _is_log(tables: FileTables, values: Mapping[str, Any], lists: FileLists) -> bool:
    if values["layout"]:
        return bool(values["layout"] == "log")
    named = lists.automatic.keys() | chosen(values, lists, [*_FORECAST_ROLES, *_LOG_NAMES]).keys()
    has_own_arrivals = lists.automatic.get("arrival") != lists.automatic.get("time")
    is_like_a_log = "calls" not in named and "aht" not in named and (bool(named & _SIGNS_OF_A_LOG) or has_own_arrivals)
    return is_like_a_log or queue_log_layout(tables) is not None


def _with_sums(
    options: dict[str, Any], roles: Sequence[str], values: Mapping[str, Any], lists: FileLists
) -> dict[str, Any]:
    """Return the arguments, with the further parts added to the columns of some roles."""
    sums = {}
    for role in roles:
        if parts := list(chosen(values, lists, _PARTS[role]).values()):
            if not (first := options.get(role) or lists.automatic.get(role)):
                raise ControlError(role, "choose the first part of this sum")
            sums[role] = "+".join([first, *parts])
    return options | sums


def _forecast_options(values: Mapping[str, Any], lists: FileLists) -> dict[str, Any]:
    options = _with_sums(chosen(values, lists, _FORECAST_ROLES), ("calls", "aht"), values, lists)
    return options | those_given(interval=seconds(values["interval"])) | format_options(values, lists)


def _log_options(values: Mapping[str, Any], lists: FileLists) -> dict[str, Any]:
    options = chosen(values, lists, [*_LOG_NAMES, "date", "arrival_unit", "date_order", "hours", "weekdays", "balking"])
    # A duration and the stamp of its end are two ways to say one thing. What the user chose goes first.
    for roles in (("arrival",), ("outcome",), ("wait", "answered"), ("service", "ended")):
        found = [role for role in roles if role in lists.automatic]
        if found and options.keys().isdisjoint(roles):
            options[found[0]] = lists.automatic[found[0]]
    options = _with_sums(options, ("wait", "service"), values, lists)
    return options | outcome_options(values) | format_options(values, lists)


def _laws(values: Mapping[str, Any], fitted: ip.Fit | None) -> dict[str, Any]:
    require_patience(values)
    patience = patience_law(values["patience"], values["patience_spread"])
    if patience is None and fitted and fitted.patience:
        patience = str(fitted.patience)
    spread = values["service_spread"]
    # A law with no unit is only a shape, which each interval's handle time scales.
    shape = None if spread is None else str(time_law(1, spread)).replace("1s", "1", 1)
    return those_given(service=time_law(values["fixed_aht"], spread) or shape, patience=patience)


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
    forecast = UserFile(str(Path(file.path).with_name("forecast.csv")), "forecast.csv")
    fitted.forecast(str(interval)).to_csv(forecast.path)
    command = command_line("fit", file.name, options | {"forecast": forecast.name, "interval": interval})
    section = section_of("The call log", fitted._summary(), commands=[command], corrected_at="arrival")
    # The day is planned by interval, so a rate that varies is no fault.
    notes = [note for note in section.notes if getattr(note, "kind", None) is not NoteKind.VARYING_RATE]
    notes = [note.replace("volume_cv", "the variation of the daily volume") for note in notes]
    notes += [_OWN_PATIENCE] if values["patience"] and fitted.patience else []
    sentence = f"{section.sentence} The plan is for the average day of this log."
    return fitted, forecast, replace(section, sentence=sentence, notes=notes)


def _staffing(forecast: UserFile, options: Mapping[str, Any]) -> Section:
    try:
        plan: Any = ip.staff_forecast(forecast.path, **options)
    except ip.InputError as error:
        if "as in --service" not in str(error):
            raise
        raise ControlError("fixed_aht", _NO_HANDLE_TIME) from None
    draw = partial(ip.plots.day, plan, None) if isinstance(plan, ip.DayPlan) else partial(ip.plots.staffing, plan)
    section = section_of(
        "Agents by interval",
        plan._summary(),
        any(row.get("method") == SIMULATED for row in plan),
        chart=chart(draw, "The agents needed in each interval. The table below has the figures."),
        commands=[command_line("staff", forecast.name, options)],
        workbook=_workbook(plan, forecast=forecast.name),
        corrected_at="time",
    )
    is_short = "(assumed)" in section.reading and max(row["aht"] or 0 for row in plan) < _SHORTEST_USUAL
    return replace(section, notes=[_MAY_BE_MINUTES, *section.notes]) if is_short else section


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
    tables, sheets = opened(file, values)
    wanted = {role: USUAL_NAMES[role] for role in _FORECAST_ROLES}
    lists = offered_lists(tables, sheets, values, {**wanted, **_LOG_NAMES, **dict.fromkeys(_FURTHER_PARTS, ())})
    yield lists
    targets = target_options(values) | those_given(carry_over=values["carry_over"])
    if _is_log(tables, values, lists):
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
