"""The people on each shift, with the intervals that result, and how they read."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from impatient.files.values.dates import clock_text
from impatient.model import Rows
from impatient.model.notes import joined
from impatient.model.numerics.floats import Array
from impatient.model.output.digits import as_given, rounded, rounded_up
from impatient.model.output.sheet_labels import SheetLabel
from impatient.model.output.summary import (
    PLANNED_DIGITS,
    Field,
    Readable,
    Summary,
    Wording,
    counted,
    listed,
    phrase,
    row_notes,
    text_field,
)
from impatient.model.quantities import SECONDS
from impatient.planning.answer_text import main_measures, wording_for
from impatient.planning.assumptions import Assumptions, assumptions_sheet
from impatient.planning.forecasts.carry_over import CarryOver
from impatient.planning.forecasts.plan import Row, date_first, totals_rows
from impatient.planning.forecasts.steady import Job
from impatient.planning.schedules.calendar import day_name
from impatient.planning.schedules.covering import Cover, is_cheaper
from impatient.planning.schedules.on_duty import Predictions, servers_on_duty
from impatient.planning.schedules.placements import Coverage, Placement
from impatient.planning.schedules.shifts import span_text

# Costs, hours and servers are shown to this many decimals, as a user's figures are seldom given more closely.
_SHOWN_DECIMALS = 2
_SHEET_LABELS = {
    "needed": SheetLabel("agents needed", "given"),
    "scheduled": SheetLabel("people on shift", "given"),
    "servers": SheetLabel("agents on duty", "given"),
    "people": SheetLabel("people", "given"),
    "hours": SheetLabel("hours of the shift", "given"),
    "max_people": SheetLabel("most people allowed", "given"),
    "lower_bound": SheetLabel("no schedule costs less than", "number"),
    "gap": SheetLabel("share of the cost above that bound", "percentage"),
    "is_optimal": SheetLabel("proven cheapest", "given"),
    "shift_hours": SheetLabel("hours on shift", "number"),
    "server_hours": SheetLabel("agent hours on duty", "number"),
    "needed_hours": SheetLabel("agent hours needed", "number"),
    "hours_over_need": SheetLabel("agent hours over the need", "number"),
    "hours_under_need": SheetLabel("agent hours under the need", "number"),
}


class ScheduleQuestion(NamedTuple):
    """The forecast with its queue and targets, and how it is solved as one day, if it is."""

    job: Job
    day: CarryOver | None
    has_calls: bool  # if not, the rows have only needs, and the queue means nothing


def _shown(number: float) -> str:
    return as_given(round(number, _SHOWN_DECIMALS) or number)


def _shift_row(placement: Placement, people: float, has_days: bool) -> Row:
    shift, day = placement
    row = {
        "shift": shift.name,
        "people": int(people),
        "start": clock_text(shift.start),
        "end": clock_text(shift.start + shift.length),
        "breaks": "; ".join(span_text(shift.start + begins, ends - begins) for begins, ends in shift.breaks) or None,
        "hours": shift.length / SECONDS["h"],
        "max_people": None if shift.max_people == math.inf else int(shift.max_people),
        "cost_per_person": shift.cost,
        "cost": shift.cost * int(people),
    }
    return row | ({"date": day and day_name(day)} if has_days else {})


def _interval_rows(
    question: ScheduleQuestion, needs: Sequence[float], present: Array, servers: Sequence[float], measures: list[Row]
) -> Iterator[Row]:
    job = question.job
    for interval, need, people, on_duty, found in zip(job.forecast.intervals, needs, present, servers, measures):
        row = job.first_cells(interval) if question.has_calls else {"time": interval.label}
        row |= {"needed": need, "scheduled": int(people), "servers": on_duty} | found
        row["note"] = joined(filter(None, [interval.remark, found.get("note")]))
        yield row if interval.day is None else row | {"date": interval.day}


class Schedule(Readable, Rows):
    """One row for each shift on each day, with its ``people`` and their ``cost``.

    Attributes
    ----------
    cost : float
    lower_bound : float
        No schedule that covers the needs costs less. With `carry_over`, none that meets the targets does.
    is_optimal : bool
        Whether this one is proven cheapest.
    gap : float
        The share of the cost that lies above `lower_bound`.
    servers : list
        The servers on duty in each interval. With shrinkage they are means, and may be fractions.
    intervals : Rows
        Each interval's servers ``needed``, people ``scheduled`` and ``servers`` on duty. If the forecast has calls,
        also the measures with those on duty, and their errors.
    totals : dict
        The cost and its bound, the people, and the hours. With `carry_over`, also the day's measures and overtime.
    targets : dict
        The target for each measure that has one.
    """

    has_units = True
    cost: float
    lower_bound: float
    is_optimal: bool
    gap: float
    servers: list[float]
    intervals: Rows
    totals: dict[str, Any]
    targets: dict[str, float]
    _question: ScheduleQuestion
    _coverage: Coverage
    _people: Array
    _assumptions: Assumptions

    @classmethod
    def _of(
        cls,
        question: ScheduleQuestion,
        coverage: Coverage,
        needs: Sequence[float],
        cover: Cover,
        predictions: Predictions,
    ) -> Self:
        job = question.job
        has_days = not coverage.calendar.is_one_day
        self = cls(_shift_row(each, people, has_days) for each, people in zip(coverage.placements, cover.people))
        self.title = "The people on each shift"
        self._question = question
        self._coverage = coverage
        self._people = cover.people
        self.targets = job.targets.bounds
        self.cost = math.fsum(row["cost"] for row in self)
        self.is_optimal = not is_cheaper(cover.lower_bound, self.cost)
        self.lower_bound = self.cost if self.is_optimal else cover.lower_bound
        self.gap = 0.0 if self.is_optimal else 1 - self.lower_bound / self.cost
        present = coverage.matrix @ cover.people
        shrinkage = job.targets.shrinkage
        self.servers = (servers_on_duty(present, shrinkage) if shrinkage else present.astype(int)).tolist()
        rows = _interval_rows(question, needs, present, self.servers, predictions.rows)
        self.intervals = Rows(rows, f"Intervals of {job.forecast.length:g} s. Times are in seconds.")
        hours = job.forecast.length / SECONDS["h"]
        self.totals = {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "is_optimal": self.is_optimal,
            "people": sum(row["people"] for row in self),
            "shift_hours": math.fsum(row["people"] * row["hours"] for row in self),
            "server_hours": math.fsum(self.servers) * hours,
            "needed_hours": math.fsum(needs) * hours,
            "hours_over_need": math.fsum(max(have - need, 0) for have, need in zip(self.servers, needs)) * hours,
            "hours_under_need": math.fsum(max(need - have, 0) for have, need in zip(self.servers, needs)) * hours,
        } | predictions.totals
        return self

    def totals_table(self) -> Rows:
        """Return the totals as a table."""
        return totals_rows(self.totals, "The whole schedule")

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``shifts``, ``intervals``, ``totals`` and ``assumptions`` that `to_excel` writes."""
        totals = Rows({"name": row.pop("quantity")} | row for row in self.totals_table())
        tables = {"shifts": date_first(self), "intervals": date_first(self.intervals), "totals": totals}
        methods = (row.get("method") for row in self.intervals)
        sheets = {name: table.as_sheet(has_units=True, labels=_SHEET_LABELS) for name, table in tables.items()}
        return sheets | {"assumptions": assumptions_sheet(self._summary(), self._assumptions, methods, has_units=True)}

    def _wording(self) -> Wording:
        return wording_for(self._question.job.targets, max(row.get("aht") or 1.0 for row in self.intervals))

    def _cost_sentences(self) -> str:
        people = self.totals["people"]
        who = f"{people:,} {'person' if people == 1 else 'people'}"
        who = who if self._coverage.calendar.is_one_day else f"{counted(people, 'shift')} to work"
        opening = f"The schedule has {who} and costs {_shown(self.cost)}"
        if self.is_optimal:
            # With shrinkage, a fraction of an agent under a need may also meet the targets.
            job, day, _ = self._question
            is_rounded = job.targets.any and job.targets.shrinkage and not day
            return f"{opening}, which is proven cheapest{' for needs in whole agents' if is_rounded else ''}."
        gap = f"{rounded_up(100 * self.gap, 2)}%"
        bound = math.floor(self.lower_bound * 10**_SHOWN_DECIMALS) / 10**_SHOWN_DECIMALS
        return f"{opening}. It is not proven cheapest, but none costs less than {_shown(bound)}, a gap of {gap}."

    def _hours_sentence(self) -> str:
        on_duty, needed, over, under = (
            _shown(self.totals[name])
            for name in ("server_hours", "needed_hours", "hours_over_need", "hours_under_need")
        )
        below = f", and {under} under it where other intervals make up" if self.totals["hours_under_need"] else ""
        return f"It puts {on_duty} agent hours on duty for a need of {needed}, with {over} over the need{below}."

    def _queue_sentences(self, wording: Wording) -> Iterator[str]:
        job, day, has_calls = self._question
        if job.targets.shrinkage:
            yield f"Shrinkage is {wording.given('percentage', job.targets.shrinkage)}."
        if day:
            totals = self.totals
            overtime = rounded(totals["overtime_hours"], totals["overtime_hours_error"], PLANNED_DIGITS)
            yield f"Overtime adds {overtime} hours."
            names = [name for name in main_measures(job.targets, list(totals)) if name != "utilization"]
            errors = {name: totals[f"{name}_error"] for name in names}
            if figures := wording.listing({name: totals[name] for name in names}, errors):
                yield f"Over the whole day: {listed(phrase(words, figure) for words, figure in figures.items())}."
        elif has_calls:
            yield f"Each interval of {wording.given('time', job.forecast.length)} is in its own steady state."
        if job.targets.any:
            yield wording.goals()
        if job.volume_cv:
            yield f"The volume is uncertain by {wording.given('percentage', job.volume_cv)}."

    def _shift_fields(self) -> list[Field]:
        """Return the table of the shifts that have people."""
        used = [row for row in self if row["people"]]
        has_names = any(row["shift"] != f"{row['start']}-{row['end']}" for row in used)
        names = ["date", "shift", *(["start", "end"] if has_names else []), "breaks"]
        fields = [text_field(name, (row[name] for row in used)) for name in names if any(row.get(name) for row in used)]
        return fields + [Field(name, [_shown(row[name]) for row in used]) for name in ("people", "cost")]

    def _interval_fields(self, wording: Wording) -> list[Field]:
        rows = self.intervals
        columns = rows.columns
        targets = self._question.job.targets
        headings = {"calls": "calls", "needed": "needed", "scheduled": "on shift", "servers": "on duty"}
        fields = [text_field(name, (row[name] for row in rows)) for name in ("date", "time") if name in columns]
        for name, heading in headings.items():
            if name in columns and (name != "scheduled" or targets.shrinkage):
                fields.append(Field(heading, [_shown(row[name]) for row in rows]))
        sampled = self._wording()
        sampled.shows_errors = True
        for prefix, ending, writer in (("", "", wording), ("simulated_", " (simulated)", sampled)):
            for spare, name in enumerate(main_measures(targets, columns)):
                if prefix + name in columns:
                    values, errors = ([row.get(prefix + name + end) for row in rows] for end in ("", "_error"))
                    field = writer.column(name, values, errors, spare)
                    fields.append(field._replace(heading=field.heading + ending))
        return fields

    def _details(self) -> str:
        tables = [date_first(self), date_first(self.intervals), self.totals_table()]
        return "\n\n".join(table.format() for table in tables)

    def _summary(self) -> Summary:
        wording = self._wording()
        answer = " ".join([self._cost_sentences(), self._hours_sentence(), *self._queue_sentences(wording)])
        intervals = self._interval_fields(wording)
        notes = [*self.notes, *row_notes(self._coverage.calendar.labels, [row["note"] for row in self.intervals])]
        return Summary(answer, self._shift_fields(), wording.accuracy(), notes, self._details, intervals)
