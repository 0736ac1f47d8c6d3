"""Laws from a report with one row per interval.

With an exponential patience of mean g, the share who give up is the mean wait of all callers over g. A report gives
only the speed of answer, which is the mean wait of the served, so that is taken for the wait of all.
"""

import math
from typing import Any

import numpy as np

from impatient.files.columns import Columns, described, named_roles, read_columns
from impatient.files.sense import checked_durations, doubt
from impatient.files.tables import Tables
from impatient.files.values.numerals import read_numbers
from impatient.fitting.customers import LogOptions
from impatient.fitting.estimators import presentable
from impatient.fitting.report import Fit
from impatient.fitting.schedule import open_clock, variation_notes
from impatient.model import Exponential, InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.intervals import USUAL_NAMES, counts_of, handle_times, interval_rows, require_cells
from impatient.planning.forecasts.timeline import read_timeline

_ABANDONED = [
    "abandoned",
    "abandons",
    "abandon",
    "abandoned calls",
    "calls abandoned",
    "aban",
    "abn",
    "abn calls",
    "aban calls",
    "lost",
]
_SHARE_WORDS = ("pct", "rate", "percent", "percentage", "share")
_NAMES = {
    "abandoned": _ABANDONED,
    "answered": ["answered", "calls answered", "answered calls", "handled", "calls handled", "acd calls", "served"],
    "share": [f"{name} {word}" for name in (*_ABANDONED, "abandonment") for word in _SHARE_WORDS]
    + [f"pct {name}" for name in _ABANDONED],
    "wait": [
        "asa",
        "average speed of answer",
        "avg speed of answer",
        "speed of answer",
        "avg speed ans",
        "average wait",
        "avg wait",
        "mean wait",
        "wait",
    ],
}
_LOSSES = ("abandoned", "answered", "share")
# The ratio of the waits of the lost and the served is near 1 while fewer than this share give up.
_SMALL_LOSS = 0.15


def _wanted(options: LogOptions, calls: str | None) -> dict[str, list[str]]:
    wanted = {role: USUAL_NAMES[role] for role in ("calls", "time", "date", "length")} | _NAMES
    wanted["service"] = [*USUAL_NAMES["aht"], "service"]
    given = {
        "calls": calls,
        "wait": options.wait,
        "service": options.service,
        "time": options.arrival,
        "date": options.date,
    }
    given |= {"answered": options.answered, "abandoned": next(iter(np.atleast_1d(options.abandoned).tolist()), None)}
    defaults = (None, "wait", "service", "abandoned")
    return wanted | {role: [name] for role, name in given.items() if name not in defaults}


def is_interval_report(tables: Tables, options: LogOptions, calls: str | None) -> bool:
    """Return whether a table counts calls and those who gave up, and gives no outcome for each row."""
    roles = named_roles(tables, _wanted(options, calls) | {"outcome": [options.outcome or "outcome"]})
    return calls is not None or ("calls" in roles and not roles.isdisjoint(_LOSSES) and "outcome" not in roles)


def _abandoned(columns: Columns, calls: Array, length: float | None) -> tuple[Array, str]:
    """Return how many gave up in each row, and the role of the column that says so."""
    role = next((role for role in _LOSSES if role in columns), None)
    if role is None:
        raise InputError(
            f"{columns.origin.name} has no column of abandoned or answered calls; name one with --abandoned"
        )
    column = columns.terms[role][0]
    has_signs = any("%" in cell for cell in column.texts)
    in_percent = any(word in column.heading.name for word in ("pct", "percent"))
    if not (has_signs or in_percent or role == "share"):
        counts = counts_of(columns, role, length)
        lost = calls - counts if role == "answered" else counts
    else:
        values = read_numbers(column)
        is_above_one = bool((values > 1).any())
        if in_percent and not (has_signs or is_above_one) and (values > 0).any():
            raise column.error(int(np.argmax(values > 0)), "could be a percentage or a share; write it with its % sign")
        shares = values / 100 if is_above_one and not has_signs else values
        lost = calls * (1 - shares if role == "answered" else shares)
    require_cells(column, (calls > 0) & ~((lost >= 0) & (lost <= calls)), "from none to all of that row's calls")
    return np.where(calls > 0, lost, 0.0), role


def _patience_notes(share: float, mean_wait: float) -> list[Note]:
    if not share:
        return [Note(NoteKind.DATA, "nobody gave up, so the report shows no patience, and the model has none")]
    text = (
        f"this is a report by interval, so the patience is assumed to be exponential: its mean is the mean wait, "
        f"{mean_wait:.4g} s, over the share who gave up, {share:.2%}. The speed of answer is the wait of the "
        "served only, and those who gave up are assumed to have waited as long. Service is taken as exponential too"
    )
    notes = [Note(NoteKind.DATA, text)]
    if not mean_wait:
        return [doubt("some gave up with no recorded wait, so the patience cannot be estimated")]
    if share > _SMALL_LOSS:
        notes.append(
            doubt(
                "so many gave up that their waits may differ much from those of the served, and the patience is rough"
            )
        )
    return notes


def fit_report(
    tables: Tables, options: LogOptions, calls_name: str | None, interval: Any, hours: Any, weekdays: Any
) -> Fit:
    """Return exponential laws for the chosen rows of a report."""
    wanted = _wanted(options, calls_name)
    columns, notes = interval_rows(read_columns(tables, wanted, set(wanted) - {"calls", "wait", "service"}))
    timeline = read_timeline(columns, interval)
    calls = counts_of(columns, "calls", timeline.length)
    require_cells(columns.terms["calls"][0], ~(calls >= 0), "a number of at least 0")
    lost, loss_role = _abandoned(columns, calls, timeline.length)
    is_chosen, _ = open_clock(timeline.starts(columns, weekdays is not None), hours, weekdays)
    served = (calls - lost) * is_chosen
    waits = checked_durations(columns.terms["wait"], options.unit)
    require_cells(columns.terms["wait"][0], (served > 0) & ~(waits.seconds >= 0), "a duration")
    handling = handle_times(columns.terms["service"], served > 0, options.unit)
    is_handled = (served > 0) & (handling.seconds > 0)
    if not is_handled.any():
        raise InputError(f"no answered call with a handle time is left in {columns.origin.name}")

    calls = calls[is_chosen]
    is_answered = served[is_chosen] > 0
    mean_wait = float(np.average(waits.seconds[is_chosen][is_answered], weights=calls[is_answered]))
    share = float(lost[is_chosen].sum() / calls.sum())
    mean_patience = (mean_wait or math.nan) / share if share else math.inf
    mean_service = float(np.average(handling.seconds[is_handled], weights=served[is_handled]))
    rate = timeline.length and float(calls.mean() / timeline.length)
    variation = math.sqrt(max(calls.var() - calls.mean(), 0)) / calls.mean()
    used = {role: described(columns.terms[role]) for role in ("calls", loss_role)}
    return Fit(
        served=round(served.sum()),
        abandoned=round(lost[is_chosen].sum()),
        left_out={"outside_chosen_times": int(np.count_nonzero(~is_chosen))} if hours or weekdays else {},
        mean_service=mean_service,
        mean_patience=mean_patience,
        mean_wait_abandoned=None,
        longest_wait=math.nan,
        arrival_rate=rate,
        arrival=presentable(Exponential(mean=1 / rate)) if rate else None,
        service=presentable(Exponential(mean=mean_service)),
        patience=presentable(Exponential(mean=mean_patience)) if math.isfinite(mean_patience) else None,
        kaplan_meier=None,
        rankings={},
        notes=(*notes, *waits.notes, *handling.notes, *_patience_notes(share, mean_wait), *variation_notes(variation)),
        columns=used | {"wait": waits.description, "service": handling.description},
    )
