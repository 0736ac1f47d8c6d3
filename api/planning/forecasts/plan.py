"""The rows of a forecast's staffing, in steady states or as a whole day, and how they read."""

from collections.abc import Callable, Mapping
from typing import Any

from impatient.model import Rows
from impatient.model.output.digits import as_given, rounded
from impatient.model.output.sheet_labels import SheetLabel
from impatient.model.output.summary import (
    PLANNED_DIGITS,
    Field,
    Readable,
    Summary,
    Wording,
    counted,
    listed,
    listing_fields,
    phrase,
    row_notes,
    text_field,
)
from impatient.model.quantities import SECONDS
from impatient.planning.answer_text import main_measures, wording_for
from impatient.planning.assumptions import assumptions_sheet, listing
from impatient.planning.targets import Targets

Row = dict[str, Any]

_ON_DUTY = "on_duty_"
_SIMULATED = "simulated_"
# The columns that repeat the forecast, and so settle a row's measures.
_INPUTS = ("calls", "aht", "agents")
# How readily these columns make room. Those of the measures count up from 1.
_SPARE = {"aht": 20, "steady_servers": 10}
_HOURS = {
    "server_hours": "agent hours needed",
    "overtime_hours": "overtime hours",
    "steady_server_hours": "agent hours by steady-state staffing",
    "steady_overtime_hours": "overtime hours by steady-state staffing",
    "agent_hours": "agent hours on duty",
    "on_duty_overtime_hours": "overtime hours (on duty)",
}
_SHEET_LABELS = {"change": SheetLabel("change from steady state", "given")}
# Hours and calls are sums of a user's figures, which are seldom given more closely than this.
_SUM_DECIMALS = 2


def _sum_of(total: float, noun: str) -> str:
    return counted(round(total, _SUM_DECIMALS) or total, noun)


def interval_labels(rows: Rows) -> list[str]:
    """Return the time of each row, after its date if there are several."""
    has_days = len({row.get("date") for row in rows}) > 1
    return [f"{row['date']} {row['time']}" if has_days else row["time"] for row in rows]


def date_first(rows: Rows) -> Rows:
    """Return the rows for a reader, with the date first. Programs get it last, where it moves no other column."""
    first = ["date"] if "date" in rows.columns else []
    return Rows((dict.fromkeys(first) | row for row in rows), rows.title, rows.notes)


def totals_rows(totals: Mapping[str, Any], title: str) -> Rows:
    """Return a row for each total, with its error if it has one."""
    names = [name for name in totals if not name.endswith("_error")]
    return Rows(
        ({"quantity": name, "value": totals[name], "error": totals.get(f"{name}_error")} for name in names), title
    )


class ForecastPlan(Readable, Rows):
    """One row per interval of a forecast."""

    has_units = True
    _assumptions: Mapping[str, Any] = {}
    _goals: Targets
    _length: float
    _volume_cv: float

    def _set_question(self, goals: Targets, length: float, volume_cv: float) -> None:
        self._goals = goals
        self._length = length
        self._volume_cv = volume_cv

    def _errors(self, row: Row) -> Mapping[str, float | None]:
        """Return the errors of a row's measures."""
        raise NotImplementedError

    def _wording(self) -> Wording:
        return wording_for(self._goals, max((row["aht"] or 1.0 for row in self), default=1.0))

    def _staffing_sentence(self) -> str:
        """Return the hours and the peak, of the agents that are needed and of those on duty."""
        calls = _sum_of(sum(row["calls"] for row in self), "call")
        labels = interval_labels(self)

        def hours(name: str) -> str:
            return _sum_of(sum(row[name] for row in self) * self._length / SECONDS["h"], "agent hour")

        def peak(name: str) -> str:
            counts = [row[name] for row in self]
            return f"a peak of {_sum_of(max(counts), 'agent')} at {labels[counts.index(max(counts))]}"

        if "servers" not in self.columns:
            return f"The {calls} have {hours('agents')} on duty, with {peak('agents')}."
        scheduled = f" ({hours('scheduled')} to schedule)" if self._goals.shrinkage else ""
        on_duty = f" There are {hours('agents')} on duty." if "agents" in self.columns else ""
        return f"The {calls} need {hours('servers')}{scheduled}, with {peak('servers')}.{on_duty}"

    def _fields(self, wording: Wording) -> list[Field]:
        columns = self.columns
        errors = [self._errors(row) for row in self]
        names = main_measures(self._goals, columns)
        names += ["p_never_served"] if any((row.get("attempts_per_customer") or 1) > 1 for row in self) else []

        def counts(*shown: str) -> list[Field]:
            return [
                wording.column(name, [row[name] for row in self], [None] * len(self), _SPARE.get(name, 0))
                for name in shown
                if name in columns
            ]

        def measures(prefix: str, ending: str, writer: Wording) -> list[Field]:
            fields = []
            for spare, name in enumerate(names, 1):
                if (key := prefix + name) in columns:
                    field = writer.column(name, [row[key] for row in self], [each.get(key) for each in errors], spare)
                    fields.append(field._replace(heading=field.heading + ending))
            return fields

        sampled = self._wording()
        sampled.shows_errors = True
        fields = [text_field(name, (row[name] for row in self)) for name in ("date", "time") if name in columns]
        fields += counts("calls", "aht", "servers", *(["scheduled"] if self._goals.shrinkage else []), "steady_servers")
        fields += [] if self._goals.any else counts("agents")
        fields += measures("", "", wording) + measures(_SIMULATED, " (simulated)", sampled)
        fields += [*counts("agents"), *measures(_ON_DUTY, " (on duty)", wording)] if self._goals.any else []
        return fields

    def _page(self, wording: Wording, findings: str, fields: list[Field], details: Callable[[], str]) -> Summary:
        """Return the text, given the sentences that follow the first."""
        if not self:
            return Summary("There are no intervals.", [], "", self.notes, self.format)
        sentences = [self._staffing_sentence(), findings, wording.goals() if self._goals.any else ""]
        if self._volume_cv:
            sentences.append(f"The volume is uncertain by {wording.given('percentage', self._volume_cv)}.")
        if not self._goals.any and self._goals.kind != "all" and self._goals.within is not None:
            sentences.append(f"The service level is of the kind {self._goals.kind}.")
        notes = [*self.notes, *row_notes(interval_labels(self), [row["note"] for row in self])]
        return Summary(" ".join(filter(None, sentences)), fields, wording.accuracy(), notes, details)

    def _totals_sheet(self) -> Rows:
        """Return the sums of the calls and of the hours."""
        hours = {"servers": "server_hours", "scheduled": "scheduled_hours", "agents": "agent_hours"}
        sums = {name: sum(row[name] or 0 for row in self) for name in ("calls", *hours) if name in self.columns}
        in_hours = ((hours[name], total * self._length / SECONDS["h"]) for name, total in sums.items() if name in hours)
        return listing([("calls", sums.get("calls")), *in_hours], has_units=True)

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``intervals``, ``totals`` and ``assumptions`` of the workbook that `to_excel` writes."""
        methods = (row["method"] for row in self)
        return {
            "intervals": date_first(self).as_sheet(has_units=True, labels=_SHEET_LABELS),
            "totals": self._totals_sheet(),
            "assumptions": assumptions_sheet(self._summary(), self._assumptions, methods, has_units=True),
        }


class SteadyPlan(ForecastPlan):
    """One row per interval, each in its own steady state."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # These are found by a row's inputs, so that they stay right if a user sorts the rows.
        self._row_errors: dict[tuple[Any, ...], Mapping[str, float]] = {}

    def _add(self, row: Row, errors: Mapping[str, float]) -> None:
        self.append(row)
        self._row_errors[tuple(map(row.get, _INPUTS))] = errors

    def _errors(self, row: Row) -> Mapping[str, float]:
        return self._row_errors.get(tuple(map(row.get, _INPUTS)), {})

    def _details(self) -> str:
        rows = date_first(self)
        for row in rows:
            row |= {f"{name}_error": error for name, error in self._errors(row).items() if name in row}
        return rows.format()

    def _summary(self) -> Summary:
        wording = self._wording()
        findings = f"Each interval of {wording.given('time', self._length)} is in its own steady state."
        return self._page(wording, findings, self._fields(wording), self._details)


class DayPlan(ForecastPlan):
    """One row per interval of a day whose queue is carried over. Each measure has its error in a column ``*_error``.

    Attributes
    ----------
    totals : dict
        The day's calls, server hours, measures and ``overtime_hours``, with their errors. Each call counts once.
    targets : dict
        The target for each measure that has one.
    """

    totals: dict[str, Any]
    targets: Mapping[str, float]
    _steady: Callable[[], Rows]

    def steady_state(self) -> Rows:
        """Return the measures that the same staffing would have if each interval were in its own steady state."""
        return self._steady()

    def totals_table(self) -> Rows:
        """Return the totals as a table."""
        return totals_rows(self.totals, "The whole day, weighted by calls")

    def _totals_sheet(self) -> Rows:
        sums = {row["name"]: row for row in super()._totals_sheet()}
        totals = {row["quantity"]: {"name": row.pop("quantity")} | row for row in self.totals_table()}
        return Rows((sums | totals).values()).as_sheet(has_units=True)

    def _errors(self, row: Row) -> Mapping[str, float | None]:
        return {name: row.get(f"{name}_error") for name in row}

    def _total_measures(self, wording: Wording, prefix: str, most: int | None = None) -> dict[str, str]:
        """Return the day's main measures, by what they are called."""
        names = [name for name in main_measures(self._goals, self.columns) if prefix + name in self.totals][:most]
        errors = self._errors(self.totals)
        values = {name: self.totals[prefix + name] for name in names}
        return wording.listing(values, {name: errors[prefix + name] for name in names})

    def _hours(self, name: str) -> str:
        """Return one of the totals in hours. Those with no error are sums of the staffing."""
        if (error := self.totals.get(f"{name}_error")) is None:
            return as_given(round(self.totals[name], _SUM_DECIMALS))
        return rounded(self.totals[name], error, PLANNED_DIGITS)

    def _saving(self) -> str:
        """Return the saving against steady-state staffing, with the overtime on both sides."""
        totals = self.totals
        overtime = self._hours("overtime_hours")
        if "server_hours" not in totals:
            return f"Overtime adds {overtime} hours."
        worked = totals["server_hours"] + totals["overtime_hours"]
        saved = totals["steady_server_hours"] + totals["steady_overtime_hours"] - worked
        error = totals["overtime_hours_error"] + totals["steady_overtime_hours_error"]
        change = f"{'saves' if saved > 0 else 'adds'} {rounded(abs(saved), error, PLANNED_DIGITS)} agent hours"
        change = change if abs(saved) > error else "saves nothing"
        return f"Overtime adds {overtime} hours. Against steady-state staffing this {change}, overtime included."

    def _findings(self, wording: Wording) -> str:
        sentences = [self._saving()]
        # The occupancy comes last, and is left to the table unless it has a target.
        most = None if "utilization" in self.targets else -1
        for prefix, lead in (("", "Over the whole day"), (_ON_DUTY, "With those on duty")):
            if figures := self._total_measures(wording, prefix, most):
                sentences.append(f"{lead}: {listed(phrase(words, figure) for words, figure in figures.items())}.")
        return " ".join(sentences)

    def _details(self) -> str:
        return f"{date_first(self).format()}\n\n{self.totals_table().format()}"

    def _summary(self) -> Summary:
        wording = self._wording()
        return self._page(wording, self._findings(wording), self._fields(wording), self._details)

    def _totals_summary(self) -> Summary:
        """Return the text with the totals in place of the rows."""
        wording = self._wording()
        figures = {words: self._hours(name) for name, words in _HOURS.items() if name in self.totals}
        figures |= self._total_measures(wording, "")
        figures |= {f"{words} (on duty)": text for words, text in self._total_measures(wording, _ON_DUTY).items()}
        page = self._page(wording, self._saving(), listing_fields(figures, "whole day"), self.totals_table().format)
        return page._replace(details=Rows(self.totals_table(), self.title, page.notes).format)

    def _repr_html_(self) -> str:
        return self.format("html") + self.totals_table().format("html")
