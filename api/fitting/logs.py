"""The usable rows of a log with one row per customer, and a count of the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from impatient.files.plausibility import doubt, false_midnights, first_of, over_midnight, stray_times
from impatient.files.values.dates import DAY
from impatient.files.values.numbered_times import Timestamps
from impatient.files.values.twelve_hours import past_noon
from impatient.fitting.class_labels import class_members
from impatient.fitting.customers import LogRows
from impatient.fitting.opening_hours import open_clock
from impatient.fitting.outcome_labels import Outcome
from impatient.fitting.volumes import Calls
from impatient.model import InputError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# A message names at most this many bad rows.
_EXAMPLES = 3


class LoggedVisits(NamedTuple):
    """The customers to replay, in order of arrival. They include those whose wait or service is missing."""

    times: Array  # on the clock of the chosen hours
    calendar_times: Array
    services: Array  # NaN where the log has none
    incomplete: int  # those of them whom a fit leaves out as malformed


class Arrivals(NamedTuple):
    """When the customers who count came."""

    times: Array  # sorted, on the clock of the chosen hours
    untimed: int  # the further customers, whose times are placeholders
    calls: Calls | None  # if the times are on a real clock
    visits: LoggedVisits

    @property
    def gaps(self) -> Array:
        """The times between arrivals, shortened so as to leave room for the untimed."""
        count = len(self.times) - 1
        return np.diff(self.times) * (count / (count + self.untimed))


@dataclass(frozen=True)
class Log:
    """Durations in seconds of the customers who count."""

    censored_waits: Array  # of the served, and of those sent away
    abandoned_waits: Array  # empty if the log does not record them
    services: Array | None
    served: int
    abandoned: int
    balked: int  # those of them who count as leaving because they would have had to wait
    arrivals: Arrivals | None
    left_out: dict[str, int]
    notes: list[Note]
    has_waits: bool
    served_waits: Array
    classes: Mapping[str, "Log"] = field(default_factory=dict)  # the durations of each, if the rows have classes

    @cached_property
    def _waits(self) -> Array:
        return np.concatenate([self.abandoned_waits, self.censored_waits])

    @property
    def longest_wait(self) -> float:
        """The longest wait of anybody, or NaN."""
        return float(self._waits.max()) if self.has_waits else math.nan

    @property
    def hides_patience(self) -> bool:
        """Whether some gave up, and the log does not say when."""
        return self.abandoned > self.balked and not self.abandoned_waits.size

    @property
    def mean_patience(self) -> float:
        """The estimate for an exponential patience: all waiting over the number who gave up in the queue."""
        return float(self._waits.sum() / len(self.abandoned_waits)) if len(self.abandoned_waits) else math.inf

    @property
    def balking_share(self) -> float:
        """The share who left at once, among those who found no free server."""
        return self.balked and self.balked / (self.balked + int(np.count_nonzero(self._waits)))


def _malformed(rows: LogRows, bad_cells: dict[str, Array]) -> tuple[Array, int, list[Note]]:
    """Return which rows lack a value that they need, how many rows are malformed in all, and a note of the first."""
    is_malformed = np.any(list(bad_cells.values()), axis=0)
    examples = list(rows.unusable[:_EXAMPLES])
    for index in np.flatnonzero(is_malformed)[:_EXAMPLES]:
        role = next(role for role, is_bad in bad_cells.items() if is_bad[index])
        examples.append(rows.blamed[role].place(index))
    count = int(np.count_nonzero(is_malformed)) + len(rows.unusable)
    if count > (len(is_malformed) + len(rows.unusable)) / 2:
        # In a log of requests, a column "service" often holds a name.
        advice = "; if the log has no service times, say --service none" if bad_cells["service"].all() else ""
        raise InputError(f"most rows of {rows.name} are malformed, such as {examples[0]}{advice}")
    text = f"{count:,} malformed rows were left out, such as {'; '.join(examples[:_EXAMPLES])}"
    return is_malformed, count, [Note(NoteKind.DATA, text)] if count else []


def _with_afternoons(stamps: Timestamps) -> tuple[Timestamps, list[Note]]:
    """Return the times with their afternoons, if they are on a 12-hour clock with no AM or PM."""
    if not stamps.has_clock:
        return stamps, []
    days, clocks = np.divmod(stamps.seconds, DAY)
    clocks, notes = past_noon(clocks, days)
    return (stamps._replace(seconds=DAY * days + clocks) if notes else stamps), notes


def _spread(stamps: Timestamps) -> tuple[Timestamps, list[Note]]:
    """Return times that only name their period, spread evenly through it."""
    if not stamps.resolution:
        return stamps, []
    rows = np.argsort(stamps.seconds, kind="stable")
    _, starts, counts = np.unique(stamps.seconds[rows], return_index=True, return_counts=True)
    seconds = stamps.seconds.copy()
    seconds[rows] += (
        stamps.resolution * (np.arange(len(rows)) - np.repeat(starts, counts) + 0.5) / np.repeat(counts, counts)
    )
    text = "the arrivals have only their hour and were spread evenly through it, so the gaps show a rate and no shape"
    return stamps._replace(seconds=seconds), [Note(NoteKind.DATA, text)]


def _sensible_arrivals(
    rows: LogRows, is_relevant: Array, has_chosen_hours: bool
) -> tuple[Timestamps, Array, list[Note]]:
    """Return the arrival times with NaN for absurd ones and placeholders, which the placeholders are, and notes."""
    assert rows.arrivals is not None
    column = rows.blamed["arrival"]
    stamps = rows.arrivals._replace(seconds=np.where(is_relevant, rows.arrivals.seconds, np.nan))
    notes = []
    if (is_stray := stray_times(stamps)).any():
        notes.append(doubt(f"arrival times far from all the others were left out: {first_of(column, is_stray)}"))
        stamps.seconds[is_stray] = np.nan
    if (is_untimed := false_midnights(stamps)).any():
        effect = (
            "they fall outside the chosen hours, so the rate may be too low"
            if has_chosen_hours
            else "they count in the rate"
        )
        notes.append(
            doubt(f"arrival times of 0:00:00 look like placeholders: {first_of(column, is_untimed)}; {effect}")
        )
        stamps.seconds[is_untimed] = np.nan
    for mend in (_with_afternoons, over_midnight, _spread):
        stamps, mending_notes = mend(stamps)
        notes += mending_notes
    return stamps, is_untimed, notes


def _wait_notes(abandoned: int, without_wait: int, is_unrecorded: bool) -> list[Note]:
    if is_unrecorded and abandoned:
        return [
            doubt(
                f"{abandoned:,} gave up with no recorded wait, so the patience cannot be estimated; "
                "they count as arrivals. If they left because they would have had to wait, say --balking"
            )
        ]
    if without_wait > abandoned:
        text = f"{without_wait:,} gave up with no recorded wait and were left out, and only {abandoned:,} have one"
        return [doubt(f"{text}, so the arrival rate may be too low and the patience too long; see --balking")]
    return []


def sort_out(rows: LogRows, hours: Any, weekdays: Any, balking: bool) -> Log:
    """Return the customers who count. Every other row is counted under one reason."""
    is_served = rows.outcomes == Outcome.SERVED
    is_abandoned = rows.outcomes == Outcome.ABANDONED
    is_relevant = is_served | is_abandoned | (rows.outcomes == Outcome.CENSORED)
    if balking and rows.waits is None:
        raise InputError("balking needs the waits, to tell who found no free server (--wait)")
    waits = np.zeros(len(is_served)) if rows.waits is None else rows.waits
    durations = np.zeros(len(is_served)) if rows.services is None else rows.services
    is_unrecorded = not (waits[is_abandoned] > 0).any()
    waits = np.where(is_abandoned & is_unrecorded, 0.0, waits)
    bad_cells = {
        "outcome": rows.outcomes == Outcome.BLANK,
        "wait": is_relevant & ~(waits >= 0),
        "service": is_served & ~(durations >= 0),
    }
    is_chosen = np.ones(len(waits), dtype=bool)
    has_choice = hours is not None or weekdays is not None
    time_notes: list[Note] = []
    if rows.arrivals is not None:
        stamps, is_untimed, time_notes = _sensible_arrivals(rows, is_relevant, has_choice)
        bad_cells["arrival"] = is_relevant & np.isnan(stamps.seconds) & ~is_untimed
        is_chosen, clock = open_clock(stamps, hours, weekdays)
        is_chosen &= ~(is_untimed & has_choice)
    is_malformed, malformed, notes = _malformed(rows, bad_cells)

    is_usable = is_relevant & ~is_malformed
    left_at_once = is_usable & is_chosen & is_abandoned & (waits == 0)
    is_dropped = left_at_once & (not (balking or is_unrecorded))
    is_kept = is_usable & is_chosen & ~is_dropped
    left_out = {
        "other_outcome": sum(rows.others.values()),
        "zero_wait": int(np.count_nonzero(is_dropped)),
        "malformed": malformed,
    }
    if has_choice:
        left_out["outside_chosen_times"] = int(np.count_nonzero(is_usable & ~is_chosen))
    services = None if rows.services is None else rows.services[is_kept & is_served]
    if services is not None and not services.any():
        raise InputError(f"no served customer with a service time is left in {rows.name}; rows left out: {left_out}")
    if not is_kept.any():
        raise InputError(f"no customer is left in {rows.name}; rows left out: {left_out}")

    arrivals = None
    if rows.arrivals is not None:
        is_timed = is_kept & ~is_untimed
        times = np.sort(clock[is_timed])
        if not times.size or times[0] == times[-1]:
            raise InputError("all the arrival times that are left are the same, so they give no rate")
        handled = np.where(is_served & (services is not None) & (durations >= 0), durations, np.nan)
        calls = Calls(stamps.seconds[is_timed], handled[is_timed], stamps.has_dates) if stamps.has_clock else None
        is_incomplete = is_relevant & is_malformed & is_chosen & ~np.isnan(stamps.seconds)
        rows_in_order = np.flatnonzero(is_timed | is_incomplete)
        rows_in_order = rows_in_order[np.argsort(clock[rows_in_order], kind="stable")]
        visits = LoggedVisits(
            clock[rows_in_order],
            stamps.seconds[rows_in_order],
            handled[rows_in_order],
            int(np.count_nonzero(is_incomplete)),
        )
        arrivals = Arrivals(times, int(np.count_nonzero(is_kept & is_untimed)), calls, visits)
    abandoned = int(np.count_nonzero(is_kept & is_abandoned))
    without_wait = int(np.count_nonzero(is_dropped | (is_abandoned & bad_cells["wait"])))
    notes += [*rows.notes, *time_notes, *_wait_notes(abandoned, without_wait, is_unrecorded and not balking)]

    def durations_of(is_member: Array) -> Log:
        return Log(
            censored_waits=waits[is_member & ~is_abandoned],
            abandoned_waits=waits[is_member & is_abandoned & ~left_at_once],
            services=None if services is None else durations[is_member & is_served],
            served=int(np.count_nonzero(is_member & is_served)),
            abandoned=int(np.count_nonzero(is_member & is_abandoned)),
            balked=int(np.count_nonzero(is_member & left_at_once)) if balking else 0,
            arrivals=None,
            left_out={},
            notes=[],
            has_waits=rows.waits is not None,
            served_waits=waits[is_member & is_served],
        )

    members, class_notes = ({}, []) if rows.classes is None else class_members(rows.classes, is_kept)
    classes = {name: durations_of(is_member) for name, is_member in members.items()}
    everybody = durations_of(is_kept)
    return replace(everybody, arrivals=arrivals, left_out=left_out, notes=[*class_notes, *notes], classes=classes)
