"""From a log to the laws of a queue."""

import math
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import read_columns
from impatient.files.numerals import read_numbers
from impatient.files.timestamps import read_timestamps
from impatient.fitting.estimators import SHAPED_FAMILIES, empirical, kaplan_meier, presentable, rank_families
from impatient.fitting.logs import Log, LogValues, read_outcomes, sort_out
from impatient.fitting.report import Fit
from impatient.fitting.schedule import rate_variation
from impatient.model import InputError, Law, Rows
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS

LAW_CHOICES = ("best", "empirical", "exp", *SHAPED_FAMILIES)
# A rate that varies by more than this share of its mean moves the load across most of its useful range.
MAX_VARIATION = 0.2
_UNCENSORED = np.empty(0)


class _Chosen(NamedTuple):
    """The law for the model, and the ranking of the families."""

    law: Law
    ranking: Rows


def _choose(role: str, choice: str, events: Array, censored: Array, sample: Law) -> _Chosen:
    """Return the sample's own law or a family. Only a patience may have an infinite mean."""
    ranking, laws = rank_families(events, censored)
    if choice == "empirical":
        return _Chosen(sample, ranking)
    usable = [row["family"] for row in ranking if role == "patience" or row["mean"] < math.inf]
    if choice != "best" and choice not in usable:
        choices = ", ".join(["empirical", *usable])
        raise InputError(f"the log gives no {choice} law for the {role}; choose from: {choices}")
    law = laws[usable[0] if choice == "best" else choice]
    # The load matters more than the shape, so gaps and services keep the mean that was observed.
    return _Chosen(law if role == "patience" else presentable(law.replace(mean=sample.mean)), ranking)


def _product_limit_law(log: Log) -> tuple[Law | None, Note]:
    """Return the Kaplan-Meier law of the patience, and a note on what the log cannot show."""
    if not log.abandoned_waits.size:
        return None, Note(NoteKind.DATA, "nobody gave up, so the log shows no patience, and the model has none")
    times, survival = kaplan_meier(log.abandoned_waits, log.served_waits)
    last = log.longest_wait + log.mean_patience
    text = (
        f"the tail of the patience beyond the longest wait, {log.longest_wait:g} s, is not observed: "
        f"a fitted family extrapolates it, and the Kaplan-Meier law puts the {survival[-1]:.1%} that is left "
        f"one exponential mean later, at {last:.0f} s"
    )
    return empirical(np.append(times, last), -np.diff(survival, prepend=1, append=0)), Note(NoteKind.DATA, text)


def _variation_notes(arrivals: Array) -> list[Note]:
    variation = rate_variation(arrivals)
    if variation <= MAX_VARIATION:
        return []
    text = (
        f"the arrival rate is far from constant: it varies by {variation:.0%} of its mean, so one steady state "
        "fits poorly; choose hours and weekdays, or staff a forecast by interval"
    )
    return [Note(NoteKind.VARYING_RATE, text)]


def _fit_laws(log: Log, arrival_law: str, service_law: str, patience_law: str) -> Fit:
    lost = log.abandoned_waits
    estimate, note = _product_limit_law(log)
    notes = [*log.notes, note]
    chosen = {}
    if estimate is not None:
        chosen["patience"] = _choose("patience", patience_law, lost, log.served_waits, estimate)
    chosen["service"] = _choose("service", service_law, log.services, _UNCENSORED, empirical(log.services))
    arrival_rate = None
    if log.arrivals is not None:
        gaps = np.diff(log.arrivals)
        chosen["arrival"] = _choose("arrival", arrival_law, gaps, _UNCENSORED, empirical(gaps))
        arrival_rate = float(1 / gaps.mean())
        notes += _variation_notes(log.arrivals)
    laws = {role: found.law for role, found in chosen.items()}
    return Fit(
        served=len(log.services),
        abandoned=len(lost),
        left_out=log.left_out,
        mean_service=float(log.services.mean()),
        mean_patience=log.mean_patience,
        mean_wait_abandoned=float(lost.mean()) if len(lost) else None,
        longest_wait=log.longest_wait,
        arrival_rate=arrival_rate,
        arrival=laws.get("arrival"),
        service=laws["service"],
        patience=laws.get("patience"),
        kaplan_meier=estimate,
        rankings={role: found.ranking for role, found in chosen.items()},
        notes=tuple(notes),
    )


def fit(
    log: Any,
    *,
    wait: str = "wait",
    service: str = "service",
    outcome: str = "outcome",
    served: Any = "served",
    abandoned: Any = "abandoned",
    arrival: str | None = None,
    date: str | None = None,
    hours: str | tuple[float, float] | None = None,
    weekdays: Any = None,
    arrival_law: str = "exp",
    service_law: str = "empirical",
    patience_law: str = "best",
    unit: str = "s",
    arrival_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit laws to a log with one row per customer.

    Patience is censored: a served customer shows only that it exceeded the wait.

    Parameters
    ----------
    log : path, data frame or mapping of columns
        A file has at most 500 MB and 5,000,000 rows.
    wait, service, outcome : str
        The columns with the time in the queue, the service time and what happened.
    served, abandoned : value or list of values
        The outcomes that mean each. Letter case is ignored.
    arrival : str, optional
        The column with time stamps, times of day, or times from any origin.
    date : str, optional
        The column with the dates for times of day; by default one named "date".
    hours, weekdays : str, optional
        The arrivals to keep, such as ``"10-16"`` and ``"mon-fri"``.
    arrival_law, service_law, patience_law : str
        ``empirical``, ``best`` by AIC, or one of ``exp``, ``weibull``, ``gamma``, ``lognormal`` and ``lomax``.
    unit : {"ms", "s", "min", "h", "d"}
        The unit of durations that are plain numbers.
    arrival_unit : str, optional
        The unit of arrival times that are plain numbers, if it differs; ``d`` reads a spreadsheet's dates.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
        These three are needed only where the file leaves them open.

    Warns
    -----
    AccuracyWarning
        If the arrival rate is far from constant.
    """
    require_choice("unit", unit, SECONDS)
    require_choice("unit", arrival_unit or unit, SECONDS)
    for choice in (arrival_law, service_law, patience_law):
        require_choice("law", choice, LAW_CHOICES)
    if arrival is None and (hours is not None or weekdays is not None or date is not None):
        raise InputError("hours, weekdays and date need the column of arrival times (--arrival)")

    wanted = {"wait": [wait], "service": [service], "outcome": [outcome]}
    if arrival:
        wanted |= {"arrival": [arrival], "date": [date or "date"]}
    columns = read_columns(log, wanted, [] if date else ["date"], encoding)
    arrivals = read_timestamps(columns, "arrival", date_order, decimal, unit, arrival_unit) if arrival else None
    waits = read_numbers(columns, "wait", decimal, unit)
    services = read_numbers(columns, "service", decimal, unit)
    outcomes = read_outcomes(columns, served, abandoned)
    kept = sort_out(columns, LogValues(outcomes, waits, services, arrivals), hours, weekdays)

    fitted = _fit_laws(kept, arrival_law, service_law, patience_law)
    warn_of(of_kind(fitted.notes, NoteKind.VARYING_RATE))
    return fitted
