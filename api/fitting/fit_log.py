"""From a log to the laws of a queue."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from impatient.files.selection import checked_where
from impatient.files.tables import Hints, open_tables
from impatient.fitting.asterisk import queue_log_layout, read_queue_log
from impatient.fitting.class_fits import with_class_fits
from impatient.fitting.class_labels import checked_priority
from impatient.fitting.customers import LogOptions, read_customers
from impatient.fitting.law_choice import ARRIVAL_CHOICES, LAW_CHOICES, fit_laws
from impatient.fitting.logs import sort_out
from impatient.fitting.report import Fit
from impatient.fitting.report_columns import Verdict, report_or_log
from impatient.fitting.summaries import fit_report
from impatient.model import InputError
from impatient.model.errors import require_choice
from impatient.model.notes import NoteKind, of_kind, warn_of
from impatient.model.quantities import SECONDS


def _unless_none(column: str | None) -> str | None:
    return None if str(column).lower() == "none" else column


def fit(
    log: Any,
    *,
    wait: str = "wait",
    service: str = "service",
    outcome: str | None = "outcome",
    served: Any = "served",
    abandoned: Any = "abandoned",
    arrival: str | None = None,
    date: str | None = None,
    hours: str | tuple[float, float] | None = None,
    weekdays: Any = None,
    arrival_law: str = "exp",
    service_law: str = "empirical",
    patience_law: str = "best",
    unit: str | None = None,
    arrival_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    answered: str | None = None,
    ended: str | None = None,
    censored: Any = None,
    balking: bool = False,
    sheet: str | int | None = None,
    queue_name: str | None = None,
    calls: str | None = None,
    interval: float | str | None = None,
    where: Mapping[str, Any] | None = None,
    by: str | None = None,
    priority: Mapping[Any, int] | None = None,
) -> Fit:
    """Fit laws to a log with one row per customer, to Asterisk's queue_log, or to a report by interval.

    Patience is censored: a served customer shows only that it exceeded the wait.

    Parameters
    ----------
    log : path, data frame or mapping of columns
        Delimited text of at most 500 MB and 5,000,000 rows, or an .xlsx workbook.
    wait, service : str
        The columns with the time in the queue and the service time, or sums such as ``"talk+wrap"``, or ``"none"``.
        A log may lack either, and the notes then say what the model still needs.
    outcome : str or None
        The column that says what happened. Without one, everybody who was answered is served.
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
        The arrivals may also be ``mmpp``, for bursts; the number of its states is chosen by BIC.
    unit : {"ms", "s", "min", "h", "d"}
        The unit of durations that are plain numbers, where the header names none.
    arrival_unit : str, optional
        The unit of arrival times that are plain numbers, if it differs; ``d`` reads a spreadsheet's dates.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
        These three are needed only where the file leaves them open.
    answered, ended : str, optional
        The columns with the times at which the service began and the customer left. They take the place of
        the durations, and a customer with no answer gave up.
    censored : value or list of values, optional
        The outcomes of customers whom the system sent away. They arrived, and their patience exceeded their wait.
    balking : bool
        Whether those who gave up after no wait count, with a patience of 0. By default they are left out.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number from 1.
    queue_name : str, optional
        The queue to take from Asterisk's log.
    calls : str, optional
        The column of calls in a report by interval, if it has an unusual name. `wait`, `service`, `abandoned`,
        `answered` and `arrival` then name its speed of answer, handle time, counts and labels.
    interval : float or str, optional
        The length of a report's rows; by default the spacing of their times.
    where : mapping, optional
        The rows to keep: a value, or a list of values, for each of some columns, such as ``{"queue": "sales"}``.
    by : str, optional
        The column whose values are the classes, at most 20. Each gets its share, its service and its patience. A class
        with fewer than 30 services, or fewer than 20 who gave up, borrows that law from all customers together.
    priority : mapping, optional
        The priorities of some classes, such as ``{"gold": 1}``; the lowest number goes first. The others come after
        all of those. If every number given is above 1, they have 1 instead, so ``{"bulk": 2}`` puts that class last.

    Warns
    -----
    AccuracyWarning
        If the arrival rate changes in a way that the model leaves out, or if some values may not mean what they say.
    """
    for each in (unit, arrival_unit):
        if each is not None:
            require_choice("unit", each, SECONDS)
    require_choice("law", arrival_law, ARRIVAL_CHOICES)
    for choice in (service_law, patience_law):
        require_choice("law", choice, LAW_CHOICES)
    priorities = checked_priority(priority, by)
    options = LogOptions(
        wait=_unless_none(wait),
        service=_unless_none(service),
        outcome=_unless_none(outcome),
        served=served,
        abandoned=abandoned,
        censored=censored,
        arrival=arrival,
        answered=answered,
        ended=ended,
        date=date,
        unit=unit,
        arrival_unit=arrival_unit,
        by=by,
    )
    tables = open_tables(log, Hints(encoding, decimal, date_order, sheet, checked_where(where)))
    layout = queue_log_layout(tables)
    is_asterisk = layout is not None
    if queue_name is not None and not is_asterisk:
        raise InputError(f"queue_name is for Asterisk's queue_log, which {tables.name} is not; see --where")
    verdict = Verdict(False) if is_asterisk else report_or_log(tables, options, calls)
    if verdict.is_report and arrival_law == "mmpp":
        raise InputError(f"{tables.name} is a report by interval, which cannot show bursts; fit a log of customers")
    if verdict.is_report and by is not None:
        raise InputError(
            f"{tables.name} is a report by interval, and --by needs a log of customers; fit each class with --where"
        )
    if verdict.is_report:
        fitted = fit_report(tables, options, calls, interval, hours, weekdays)
    else:
        if not (arrival or is_asterisk) and (hours is not None or weekdays is not None or date is not None):
            raise InputError("hours, weekdays and date need the column of arrival times (--arrival)")
        if layout:
            rows = read_queue_log(tables, layout, queue_name, arrival_unit, by)
        else:
            rows = read_customers(tables, options)
        rows = replace(rows, notes=[*verdict.notes, *rows.notes])
        customers = sort_out(rows, hours, weekdays, balking)
        fitted = fit_laws(rows, customers, arrival_law, service_law, patience_law)
        if by is not None:
            fitted = with_class_fits(fitted, rows, customers, priorities, service_law, patience_law)
    warn_of(of_kind(fitted.notes, NoteKind.VARYING_RATE, NoteKind.DATA_IN_DOUBT))
    return fitted
