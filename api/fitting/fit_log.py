"""From a log to the laws of a queue."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from impatient.files.delimited import read_columns
from impatient.files.models import write_model
from impatient.files.numerals import read_numbers
from impatient.files.timestamps import read_timestamps
from impatient.fitting.estimators import FAMILIES, empirical, kaplan_meier, presentable, rank_families
from impatient.fitting.logs import Log, sort_out
from impatient.fitting.schedule import rate_variation
from impatient.model import AccuracyWarning, InputError, Law, Queue, Rows
from impatient.model.errors import unknown
from impatient.model.numerics.floats import Array
from impatient.model.output.writing import FilePath
from impatient.model.quantities import SECONDS

CHOICES = ("best", "empirical", "exp", *FAMILIES)
MAX_VARIATION = 0.2
_NONE = np.empty(0)


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """Laws fitted to a log. Times are in seconds.

    Attributes
    ----------
    served, abandoned : int
        The customers who were served, and who gave up in the queue.
    left_out : mapping
        The number of other rows, by reason.
    mean_service, mean_wait_abandoned : float
    mean_patience : float
        The exponential estimate: all time spent waiting over the number who gave up.
    longest_wait : float
        The log says nothing of patience beyond it.
    arrival_rate : float or None
        Per second, if the log has arrival times.
    arrival, service, patience : Law or None
        The chosen laws.
    kaplan_meier : Law or None
        The Kaplan-Meier estimate of the patience; ``kaplan_meier.sf(60)`` is the survival at 60 s.
    rankings : mapping
        For each of the laws, the families by AIC, best first.
    notes : tuple of str
    """

    served: int
    abandoned: int
    left_out: Mapping[str, int]
    mean_service: float
    mean_patience: float
    mean_wait_abandoned: float | None
    longest_wait: float
    arrival_rate: float | None
    arrival: Law | None
    service: Law
    patience: Law | None
    kaplan_meier: Law | None
    rankings: Mapping[str, Rows]
    notes: tuple[str, ...]

    @property
    def _laws(self) -> dict[str, Law | None]:
        return {"arrival": self.arrival, "service": self.service, "patience": self.patience}

    def queue(self, **changes: Any) -> Queue:
        """Return the fitted queue, with any arguments of `Queue`, such as ``servers=8``."""
        fields: dict[str, Any] = self._laws | changes
        if fields["arrival"] is None:
            raise InputError(
                "the log has no arrival times, so give the arrivals here, as in queue(arrival='poisson(rate=100/h)')"
            )
        return Queue(**fields)

    def save(self, path: FilePath) -> None:
        """Write the chosen laws as a model file for `load_model` and ``--model``."""
        write_model(self._laws, path)

    def _survival(self) -> list[dict[str, float]]:
        times = [time for time in (1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600) if time <= self.longest_wait]
        return [{"time": time, "survival": self.kaplan_meier.sf(time)} for time in times] if self.kaplan_meier else []

    def _figures(self) -> dict[str, Any]:
        names = (
            "served",
            "abandoned",
            "mean_service",
            "mean_patience",
            "mean_wait_abandoned",
            "longest_wait",
            "arrival_rate",
        )
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> dict[str, Any]:
        """Return the figures at the top level, with the laws as text, the rankings and the notes."""
        return (
            self._figures()
            | {"left_out": dict(self.left_out), "kaplan_meier": self._survival()}
            | {name: law and str(law) for name, law in self._laws.items()}
            | {"rankings": {name: list(rows) for name, rows in self.rankings.items()}, "notes": list(self.notes)}
        )

    def tables(self) -> list[Rows]:
        """Return the report: the figures and chosen laws, then each ranking."""
        figures = self._figures() | {
            f"left out: {reason.replace('_', ' ')}": count for reason, count in self.left_out.items()
        }
        figures |= {f"Kaplan-Meier survival at {row['time']} s": row["survival"] for row in self._survival()}
        figures |= {name: law and law.summary for name, law in self._laws.items()}
        summary = Rows(
            ({"quantity": name, "value": value} for name, value in figures.items()), "Times are in seconds.", self.notes
        )
        return [summary, *(Rows(rows, f"Families for the {name}, best first") for name, rows in self.rankings.items())]

    def __repr__(self) -> str:
        return "\n\n".join(table.format() for table in self.tables())

    def _repr_html_(self) -> str:
        return "".join(table.format("html") for table in self.tables())


def _choose(role: str, choice: str, events: Array, censored: Array, sample: Law, rankings: dict[str, Rows]) -> Law:
    rankings[role], laws = rank_families(events, censored)
    if choice == "empirical":
        return sample
    usable = [row["family"] for row in rankings[role] if role == "patience" or row["mean"] < math.inf]
    if choice != "best" and choice not in usable:
        raise InputError(
            f"the log gives no {choice} law for the {role}; choose from: {', '.join(['empirical', *usable])}"
        )
    law = laws[usable[0] if choice == "best" else choice]
    # The load matters more than the shape, so gaps and services keep the mean that was observed.
    return law if role == "patience" else presentable(law.replace(mean=sample.mean))


def _patience(log: Log, mean: float, longest: float, notes: list[str]) -> Law | None:
    if not log.abandoned_waits.size:
        notes.append("nobody gave up, so the log shows no patience, and the model has none")
        return None
    times, survival = kaplan_meier(log.abandoned_waits, log.served_waits)
    notes.append(
        f"the tail of the patience beyond the longest wait, {longest:g} s, is not observed: "
        "a fitted family extrapolates it, "
        f"and the Kaplan-Meier law puts the {survival[-1]:.1%} that is left "
        f"one exponential mean later, at {longest + mean:.0f} s"
    )
    return empirical(np.append(times, longest + mean), -np.diff(survival, prepend=1, append=0))


def _gaps(log: Log, alerts: list[str]) -> Array | None:
    if log.arrivals is None:
        return None
    if log.arrivals[-1] == log.arrivals[0]:
        raise InputError("all the arrival times that are left are the same, so they give no rate")
    if (variation := rate_variation(log.arrivals)) > MAX_VARIATION:
        alerts.append(
            f"the arrival rate is far from constant: it varies by {variation:.0%} of its mean, so one steady state "
            "fits poorly; choose hours and weekdays, or staff a forecast by interval"
        )
    return np.diff(log.arrivals)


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
    for name, choice, known in (
        ("unit", unit, SECONDS),
        ("unit", arrival_unit or unit, SECONDS),
        *(("law", law, CHOICES) for law in (arrival_law, service_law, patience_law)),
    ):
        if choice not in known:
            raise unknown(name, choice, known)
    if arrival is None and (hours is not None or weekdays is not None or date is not None):
        raise InputError("hours, weekdays and date need the column of arrival times (--arrival)")
    wanted = {"wait": [wait], "service": [service], "outcome": [outcome]} | (
        {"arrival": [arrival], "date": [date or "date"]} if arrival else {}
    )
    columns = read_columns(log, wanted, [] if date else ["date"], encoding)
    moments = read_timestamps(columns, "arrival", date_order, decimal, unit, arrival_unit) if arrival else None
    waits, services = (read_numbers(columns, role, decimal, unit) for role in ("wait", "service"))
    kept = sort_out(
        columns, waits, services, moments, served=served, abandoned=abandoned, hours=hours, weekdays=weekdays
    )
    notes, alerts, rankings = list(kept.notes), list[str](), dict[str, Rows]()
    if moments is not None and moments.has_clock and not moments.has_dates:
        notes.append("the arrival times have no dates, so they are taken to be from one day")
    lost, every = kept.abandoned_waits, np.concatenate([kept.abandoned_waits, kept.served_waits])
    mean_patience, longest = float(every.sum() / len(lost)) if len(lost) else math.inf, float(every.max())
    estimate, gaps = _patience(kept, mean_patience, longest, notes), _gaps(kept, alerts)
    patience = estimate and _choose("patience", patience_law, lost, kept.served_waits, estimate, rankings)
    service_time = _choose("service", service_law, kept.services, _NONE, empirical(kept.services), rankings)
    between = None if gaps is None else _choose("arrival", arrival_law, gaps, _NONE, empirical(gaps), rankings)
    for alert in alerts:
        warnings.warn(alert, AccuracyWarning, stacklevel=2)
    return Fit(
        served=len(kept.services),
        abandoned=len(lost),
        left_out=kept.left_out,
        mean_service=float(kept.services.mean()),
        mean_patience=mean_patience,
        mean_wait_abandoned=float(lost.mean()) if len(lost) else None,
        longest_wait=longest,
        arrival_rate=None if gaps is None else float(1 / gaps.mean()),
        arrival=between,
        service=service_time,
        patience=patience,
        kaplan_meier=estimate,
        rankings=rankings,
        notes=(*notes, *alerts),
    )
