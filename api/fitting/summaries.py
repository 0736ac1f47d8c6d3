"""Laws from a report with one row per interval.

With an exponential patience of mean g, the share who give up is the mean wait of all callers over g. A report gives
only the speed of answer, which is the mean wait of the served, so that is taken for the wait of all.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, described
from impatient.files.plausibility import checked_durations, doubt
from impatient.files.tables import Tables
from impatient.files.values.numerals import read_numbers
from impatient.fitting.customers import LogOptions
from impatient.fitting.estimators import presentable
from impatient.fitting.omissions import omission_notes
from impatient.fitting.opening_hours import open_clock
from impatient.fitting.rate_changes import variation_notes
from impatient.fitting.report import Fit
from impatient.fitting.report_columns import LOSSES, report_columns
from impatient.model import Exponential, InputError, Law
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.interval_rows import interval_rows
from impatient.planning.forecasts.intervals import counts_of, empty_count_notes, handle_times, require_cells

# The ratio of the waits of the lost and the served is near 1 while fewer than this share give up.
_SMALL_LOSS = 0.15


class _Mean(NamedTuple):
    """The mean of some columns of durations, with how they were read."""

    seconds: float
    description: str
    notes: list[Note]


def _abandoned(columns: Columns, calls: Array, length: float | None) -> tuple[Array, str | None]:
    """Return how many gave up in each row, and the role of any column that says so."""
    role = next((role for role in LOSSES if role in columns), None)
    if role is None:
        return np.zeros(len(calls)), None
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


def _patience_notes(share: float, mean_wait: float, has_losses: bool) -> list[Note]:
    if not has_losses:
        text = (
            "this is a report by interval, with no column of abandoned or answered calls (--abandoned), so all are "
            "taken as served; if customers give up, the model still needs a patience"
        )
        return [Note(NoteKind.DATA, text)]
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


def _mean_wait(columns: Columns, calls: Array, served: Array, unit: str | None) -> _Mean:
    """Return the mean wait of the rows in which some were served."""
    waits = checked_durations(columns.terms["wait"], unit)
    require_cells(columns.terms["wait"][0], (served > 0) & ~(waits.seconds >= 0), "a duration")
    mean = np.average(waits.seconds[served > 0], weights=calls[served > 0])
    return _Mean(float(mean), waits.description, waits.notes)


def _mean_service(columns: Columns, served: Array, unit: str | None) -> _Mean:
    handling = handle_times(columns.terms["service"], served > 0, unit)
    is_handled = (served > 0) & (handling.seconds > 0)
    if not is_handled.any():
        raise InputError(f"no answered call with a handle time is left in {columns.origin.name}")
    mean = np.average(handling.seconds[is_handled], weights=served[is_handled])
    return _Mean(float(mean), handling.description, handling.notes)


def _exponential(mean: float | None) -> Law | None:
    return presentable(Exponential(mean=mean)) if mean and math.isfinite(mean) else None


def fit_report(
    tables: Tables, options: LogOptions, calls_name: str | None, interval: Any, hours: Any, weekdays: Any
) -> Fit:
    """Return exponential laws for the chosen rows of a report."""
    rows = interval_rows(report_columns(tables, options, calls_name), interval)
    columns, of_row, timeline, notes = rows
    calls = counts_of(columns, "calls", timeline.length)
    require_cells(columns.terms["calls"][0], ~(calls >= 0), "a number of at least 0")
    notes += empty_count_notes(columns.terms["calls"], calls)
    lost, loss_role = _abandoned(columns, calls, timeline.length)
    is_open, _ = open_clock(timeline.starts(columns.select(rows.first_rows), weekdays is not None), hours, weekdays)
    is_chosen = is_open[of_row]
    served = (calls - lost) * is_chosen
    if not served.any():
        raise InputError(f"no answered call is left in {columns.origin.name}")
    means = {}
    if columns.terms.get("wait"):
        means["wait"] = _mean_wait(columns, calls, served, options.unit)
    if columns.terms.get("service"):
        means["service"] = _mean_service(columns, served, options.unit)

    seconds = {role: mean.seconds for role, mean in means.items()}
    mean_wait = seconds.get("wait", 0.0)
    mean_service = seconds.get("service", math.nan)
    share = float(lost[is_chosen].sum() / calls[is_chosen].sum())
    mean_patience = (mean_wait or math.nan) / share if share else math.inf
    volumes = rows.added(calls)[is_open]
    rate = timeline.length and float(volumes.mean() / timeline.length)
    if rate is None and not means:
        raise InputError("the rows are not labelled by evenly spaced times, so give their length with --interval")
    variation = math.sqrt(max(volumes.var() - volumes.mean(), 0)) / volumes.mean()
    denied = [role for role in ("wait", "service") if getattr(options, role) is None]
    notes += [note for mean in means.values() for note in mean.notes]
    notes += omission_notes(columns, {"wait", "service"} - means.keys(), denied)
    used = {role: described(columns.terms[role]) for role in ("calls", loss_role) if role}
    return Fit(
        served=round(served.sum()),
        abandoned=round(lost[is_chosen].sum()),
        left_out={"outside_chosen_times": int(np.count_nonzero(~is_chosen))} if hours or weekdays else {},
        mean_service=mean_service,
        mean_patience=mean_patience,
        mean_wait_abandoned=None,
        longest_wait=math.nan,
        arrival_rate=rate,
        arrival=_exponential(rate and 1 / rate),
        service=_exponential(mean_service),
        patience=_exponential(mean_patience),
        kaplan_meier=None,
        rankings={},
        notes=(*notes, *_patience_notes(share, mean_wait, loss_role is not None), *variation_notes(variation)),
        columns=used | {role: mean.description for role, mean in means.items()},
    )
