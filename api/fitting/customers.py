"""The arrival, wait, service and outcome of each row of a log, from its durations or from its time stamps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns, best_header, described, missing_column, read_columns
from impatient.files.headers import key
from impatient.files.plausibility import (
    CheckedDurations,
    checked_durations,
    doubt,
    dummy_dates,
    false_midnights,
    first_of,
)
from impatient.files.selection import mixed_queue_notes, names_queue
from impatient.files.tables import Column, Tables
from impatient.files.values.dates import DAY, is_dummy_time
from impatient.files.values.numbered_times import HOURS_IN_DAY, Timestamps, are_hours_of_day
from impatient.files.values.numerals import by_distinct, is_empty
from impatient.files.values.timestamps import elapsed, not_below_zero, on_dates, read_timestamps
from impatient.files.values.twelve_hours import ORDERED_SHARE
from impatient.fitting.omissions import leavers_wait_notes, omission_notes, unused_headers
from impatient.fitting.outcome_labels import Outcome, other_outcomes, read_outcomes, unread_outcome_notes
from impatient.model import InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_DURATIONS = ("wait", "service")
_STAMPS = ("arrival", "answered", "ended")
# The stamps that give each duration for every customer.
_GIVEN_BY = {"wait": _STAMPS, "service": ("answered", "ended")}
# "Durations" of over an hour that exceed the arrival's time of day, or the wait, by under this share are clock times.
_HOUR = 3600.0
_CLOCK_EXCESS = 0.25
# Fewer rows than this may be in order by chance.
_ORDERED_ROWS = 8
# With nothing else to tell them from customers, totals are sought in this many rows at each end.
_END_ROWS = 3


class LogOptions(NamedTuple):
    """The arguments of `fit` that say how a log is laid out."""

    wait: str | None
    service: str | None
    outcome: str | None
    served: Any
    abandoned: Any
    censored: Any
    arrival: str | None
    answered: str | None
    ended: str | None
    date: str | None
    unit: str | None
    arrival_unit: str | None
    by: str | None = None


@dataclass(frozen=True)
class LogRows:
    """The values of every row in seconds, with NaN for bad cells.

    Attributes
    ----------
    waits, services : array or None
        None if the log does not record them.
    blamed : dict
        The column to point at for a bad value, by role.
    used : dict
        The columns and units, in words, by role.
    unusable : sequence of str
        About each row that has no values at all.
    classes : Column or None
        The cells that name each row's class.
    """

    outcomes: Array
    waits: Array | None
    services: Array | None
    arrivals: Timestamps | None
    blamed: dict[str, Column]
    used: dict[str, str]
    unusable: Sequence[str]
    others: dict[str, int] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    is_unit_assumed: bool = False
    classes: Column | None = None

    @property
    def name(self) -> str:
        """The name of the log."""
        return next(iter(self.blamed.values())).origin.name


def _wanted(options: LogOptions) -> tuple[dict[str, list[str]], list[str]]:
    """Return the columns to look for, and the roles that may be absent. Stamps take the place of default names."""
    named = {role: getattr(options, role) for role in (*_DURATIONS, "outcome", *_STAMPS)}
    unnamed = [role for role in _DURATIONS if named[role] == role]
    optional = list(unnamed)
    for role in unnamed:
        if all(named[stamp] for stamp in _GIVEN_BY[role]):
            named[role] = None
    if (options.outcome, options.served, options.abandoned, options.censored) == (
        "outcome",
        "served",
        "abandoned",
        None,
    ):
        optional.append("outcome")
    if options.arrival:
        named["date"] = options.date or "date"
        optional += [] if options.date else ["date"]
    named["by"] = options.by
    return {role: [name] for role, name in named.items() if name is not None}, optional


def _require_something_to_fit(tables: Tables, options: LogOptions) -> None:
    """Refuse a log with neither services nor times."""
    header, found = best_header(tables, _wanted(options)[0])
    has_times = any(getattr(options, role) for role in _STAMPS)
    if options.service in ("service", None) and "service" not in found and not has_times:
        error = missing_column(tables, header, "service", "service")
        raise InputError(f"{error}. Name the service times with --service, or the arrival times with --arrival")


def _abandoned(columns: Columns, options: LogOptions) -> Any:
    """Return the outcomes of those who gave up. A log with no waits need not have the usual one."""
    has_waits = any(role in columns for role in ("wait", "answered", "ended"))
    is_usual = options.abandoned == "abandoned" if isinstance(options.abandoned, str) else False
    if has_waits or not is_usual or any(key(cell).startswith("aban") for cell in set(columns["outcome"].texts)):
        return options.abandoned
    return None


def _without_totals(columns: Columns, outcomes: Array | None, arrivals: Timestamps | None) -> tuple[Array, list[Note]]:
    """Return which rows are no totals. A label alone is not enough, as a customer may be rated "Average"."""
    numbers = columns.origin.numbers
    is_total = np.isin(numbers, list(columns.origin.summaries))
    if outcomes is not None:
        is_total &= np.isin(outcomes, (Outcome.OTHER, Outcome.BLANK))
    elif arrivals is not None:
        is_total &= np.isnan(arrivals.seconds)
    elif is_total[_END_ROWS:-_END_ROWS].any() or is_total.all():
        is_total[:] = False
    if not is_total.any():
        return ~is_total, []
    first = int(numbers[is_total][0])
    example = f"row {first}, {columns.origin.summaries[first]!r}"
    text = f"{np.count_nonzero(is_total):,} rows of totals were left out, such as {example}"
    return ~is_total, [Note(NoteKind.DATA, text)]


def _mostly_just_above(values: Array, below: Array) -> bool:
    is_known = (values > 0) & (below > 0)
    excess = (values - below)[is_known] / values[is_known]
    is_near = (excess >= 0) & (excess < _CLOCK_EXCESS)
    return bool(is_known.any() and np.median(values[is_known]) > _HOUR and is_near.mean() >= ORDERED_SHARE)


def _require_no_clock_times(
    columns: Columns, durations: dict[str, CheckedDurations], arrivals: Timestamps | None
) -> None:
    """Refuse times of day, or time stamps, that were given as durations."""
    for role, found in durations.items():
        column = columns.terms[role][0]
        positive = found.seconds[found.seconds > 0]
        is_stamps = not positive.size and any(
            ":" in cell and cell.strip("0:") for cell in map(str, column.cells[:_ORDERED_ROWS])
        )
        is_clock = False
        if found.is_clock and positive.size and positive.max() <= DAY:
            if arrivals is not None and arrivals.has_clock:
                is_clock = _mostly_just_above(found.seconds, arrivals.seconds % DAY)
            elif len(positive) >= _ORDERED_ROWS:
                is_clock = bool(np.median(positive) > _HOUR and np.mean(np.diff(positive) > 0) >= ORDERED_SHARE)
        if is_stamps or is_clock:
            example = next(index for index, cell in enumerate(column.cells) if ":" in str(cell))
            advice = "give such columns as --arrival, --answered and --ended"
            raise column.error(example, f"is a time of day, not the duration that --{role} needs; {advice}")


def _is_absent(column: Column, role: str, stamps: dict[str, Timestamps]) -> Array:
    """Return which cells say that the event never happened: empty ones, zeros and dummy dates."""
    own = stamps[role]
    is_absent = np.isnan(own.seconds)
    unread = column.select(np.flatnonzero(is_absent)).texts
    is_absent[is_absent] = by_distinct(unread, lambda cell: is_empty(cell) or is_dummy_time(cell), bool)
    is_absent |= false_midnights(own) | dummy_dates(own) | (own.seconds < 0)
    if "arrival" in stamps:
        # Times of 0 are real only if each falls within its customer's stay.
        since_arrival = elapsed(stamps["arrival"], own)
        stay = elapsed(stamps["arrival"], stamps.get("ended", own))
        is_zero = own.seconds == 0
        is_absent |= is_zero & ((since_arrival < 0) | (since_arrival > stay))[is_zero].any()
    return is_absent


def _from_stamps(
    stamps: dict[str, Timestamps], given: dict[str, Array], is_served: Array
) -> tuple[Array | None, Array | None]:
    """Return the waits and the services. Those that the log does not give follow from its stamps, or are None."""

    def between(start: str, end: str) -> Array | None:
        return elapsed(stamps[start], stamps[end]) if {start, end} <= stamps.keys() else None

    stay = between("arrival", "ended")
    wait = given.get("wait")
    service = given.get("service", between("answered", "ended"))
    if (until_answer := between("arrival", "answered")) is not None:
        wait = until_answer if wait is None else np.where(np.isnan(wait), until_answer, wait)
    if stay is not None and wait is None and service is not None:
        wait = not_below_zero(stay - service, 0.0)
    if stay is not None and service is None and wait is not None:
        service = not_below_zero(stay - wait, 0.0)
    if wait is None and service is None:
        service = stay
    if service is None and "arrival" not in stamps:
        raise InputError("these time stamps do not give the service; add --service, or both --answered and --ended")
    if stay is not None and wait is not None:
        # Those who were not served waited until the end, unless a column says how long.
        has_wait = np.greater(given.get("wait", 0), 0)
        wait = np.where(is_served | has_wait, wait, stay)
    return wait, service


def _implied_outcomes(tables: Tables, columns: Columns, options: LogOptions, has_waits: bool) -> list[Note]:
    """Return the notes for a log with no outcomes and no answer times, or refuse it if it seems to have some."""
    notes = [Note(NoteKind.DATA, "the log has no outcomes, so everybody is taken as served")]
    if options.outcome is None:
        return notes
    return notes + unread_outcome_notes(tables.name, unused_headers(columns), tables.sample(columns.header), has_waits)


def _require_no_hours(columns: Columns, arrivals: Timestamps, services: Array | None, options: LogOptions) -> None:
    """Refuse arrival times in assumed seconds that are likelier to be the hours of a day."""
    is_assumed = options.unit is None and options.arrival_unit is None and not columns["arrival"].heading.unit
    if not is_assumed or arrivals.has_clock or not are_hours_of_day(arrivals.seconds):
        return
    known = arrivals.seconds[~np.isnan(arrivals.seconds)]
    outlasts_the_log = services is not None and np.nan_to_num(services).mean() > HOURS_IN_DAY
    if "date" in columns or (outlasts_the_log and len(np.unique(known)) < len(known)):
        advice = "settle it with --arrival-unit h or --arrival-unit s"
        raise columns["arrival"].error(int(np.nanargmax(arrivals.seconds)), f"could be an hour of the day; {advice}")


def _omissions(
    tables: Tables, columns: Columns, options: LogOptions, outcomes: Array, waits: Array | None, services: Array | None
) -> list[Note]:
    """Return notes on what the log does not record."""
    missing = {"wait": waits, "service": services}
    denied = [role for role in _DURATIONS if getattr(options, role) is None]
    notes = omission_notes(columns, [role for role, values in missing.items() if values is None], denied)
    if waits is None and services is not None:
        text = "the durations are taken as service alone; if they include time in a queue, the load is overstated"
        notes.append(Note(NoteKind.DATA, text))
    if waits is None and services is None:
        notes.append(
            Note(NoteKind.DATA, "each row counts as one arrival; if a column counts them, name it with --calls")
        )
    has_left = outcomes == Outcome.ABANDONED
    if waits is not None and has_left.any() and np.mean(waits[has_left] > 0) < 1 / 2:
        notes += leavers_wait_notes(tables, columns, columns.origin.numbers[has_left])
    return notes


def _class_column(columns: Columns) -> Column | None:
    """Return the column of classes, refusing one that tells what happened to a customer, or when."""
    if "by" not in columns:
        return None
    column = columns["by"]
    for role, terms in columns.terms.items():
        if role != "by" and any(each.header == column.header for each in terms):
            raise InputError(f"the column {column.header!r} is the {role}, so it cannot also give the classes (--by)")
    return column


def read_customers(tables: Tables, options: LogOptions) -> LogRows:
    """Return the rows of a log with one row per customer."""
    _require_something_to_fit(tables, options)
    columns, choice_notes = read_columns(tables, *_wanted(options), is_other=names_queue).chosen()
    stamps = {
        role: read_timestamps(columns[role], options.unit, options.arrival_unit) for role in _STAMPS if role in columns
    }
    outcomes = None
    if "outcome" in columns:
        outcomes = read_outcomes(columns["outcome"], options.served, _abandoned(columns, options), options.censored)
    is_kept, notes = _without_totals(columns, outcomes, stamps.get("arrival"))
    if not is_kept.all():
        columns = columns.select(np.flatnonzero(is_kept))
        stamps = {role: each.select(is_kept) for role, each in stamps.items()}
        outcomes = None if outcomes is None else outcomes[is_kept]

    classes = _class_column(columns)
    notes += [*choice_notes, *mixed_queue_notes(columns.others)]
    durations = {role: checked_durations(columns.terms[role], options.unit) for role in _DURATIONS if role in columns}
    if options.unit is None:
        _require_no_clock_times(columns, durations, stamps.get("arrival"))
    notes += [note for found in durations.values() for note in found.notes]
    absent = {role: _is_absent(columns[role], role, stamps) for role in stamps if role != "arrival"}
    for role, is_absent in absent.items():
        stamps[role].seconds[is_absent] = np.nan
    is_all_served = outcomes is None and "answered" not in stamps
    if outcomes is None:
        is_unanswered = absent.get("answered", np.zeros(len(columns.origin.numbers), dtype=bool))
        outcomes = np.where(is_unanswered, Outcome.ABANDONED, Outcome.SERVED)
    waits, services = _from_stamps(
        stamps, {role: found.seconds for role, found in durations.items()}, outcomes == Outcome.SERVED
    )
    if is_all_served:
        notes += _implied_outcomes(tables, columns, options, has_waits=waits is not None)
    notes += _omissions(tables, columns, options, outcomes, waits, services)

    blamed = {role: terms[0] for role, terms in columns.terms.items()}
    for role, stand_ins in (("wait", ("answered", "ended")), ("service", ("ended",))):
        blamed[role] = next(
            (blamed[name] for name in (role, *stand_ins) if name in blamed), next(iter(blamed.values()))
        )
    if is_all_served and waits is not None and services is not None and (is_unserved := ~(services > 0)).any():
        notes.append(
            doubt(f"rows with no service may have given up: {first_of(blamed['service'], is_unserved)}; see --outcome")
        )
    used = {role: described([columns[role]], [each.form]) for role, each in stamps.items()}
    arrivals = stamps.get("arrival")
    if arrivals is not None:
        _require_no_hours(columns, arrivals, services, options)
    if arrivals is not None and "date" in columns and (dated := on_dates(arrivals, columns["date"])) is not arrivals:
        arrivals = dated
        used["date"] = described([columns["date"]])
    used |= {role: found.description for role, found in durations.items()}
    others = {}
    if "outcome" in columns:
        used["outcome"] = described([columns["outcome"]])
        others = other_outcomes(columns["outcome"], outcomes == Outcome.OTHER)
    if classes is not None:
        used["class"] = described([classes])
    is_assumed = "service" in durations and durations["service"].is_assumed
    if is_assumed and waits is None and arrivals is not None and "Unix time in ms" in arrivals.form:
        # Load testers write both in milliseconds, and name no unit.
        text = "the arrival times are in ms, and the durations were read as seconds"
        notes.append(doubt(f"{text}; settle it with --unit ms or --unit s"))
    ragged = columns.origin.ragged
    return LogRows(outcomes, waits, services, arrivals, blamed, used, ragged, others, notes, is_assumed, classes)
