"""The laws fitted to a log, with the figures behind them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from impatient.files.columns import columns_note
from impatient.files.models import write_model
from impatient.fitting.bursts import Bursts
from impatient.fitting.class_report import ClassFit, class_fields, class_rankings, class_table
from impatient.fitting.logs import Arrivals
from impatient.fitting.sampling import half_width, longer_side
from impatient.fitting.volumes import forecast_of
from impatient.model import InputError, Law, Queue, Rows
from impatient.model.notes import Note, as_text
from impatient.model.output.atomic_files import FilePath
from impatient.model.output.summary import Readable, Summary, Wording, listed, text_field
from impatient.model.quantities import SECONDS
from impatient.model.queue import LAWS

# The Kaplan-Meier estimate is shown at those of these times, in seconds, that the log reaches.
_SHOWN_TIMES = (1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600)
# A longer list of values would fold the table.
_LAW_WIDTH = 80
_ANY_TIME = "exp(mean=1s)"
_FIGURES = (
    "served",
    "abandoned",
    "mean_service",
    "mean_patience",
    "mean_wait_abandoned",
    "longest_wait",
    "arrival_rate",
    "censored",
    "volume_cv",
)


def _in_one_line(law: Law) -> str:
    return law._outline if len(str(law)) > _LAW_WIDTH and (law.dependence or not law.parts) else law.summary


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Readable):
    """Laws fitted to a log. Times are in seconds.

    Attributes
    ----------
    served, abandoned : int
        The customers who were served, and who gave up in the queue.
    left_out : mapping
        The number of other rows, by reason.
    mean_service : float
        NaN if the log has no service times.
    mean_wait_abandoned : float or None
    mean_patience : float
        The exponential estimate: all time spent waiting over the number who gave up. NaN if
        the log does not say when they did.
    longest_wait : float
        The log says nothing of patience beyond it. NaN for a report by interval, or a log with no waits.
    arrival_rate : float or None
        Per second, if the log has arrival times.
    arrival, service, patience : Law or None
        The chosen laws.
    kaplan_meier : Law or None
        The Kaplan-Meier estimate of the patience; ``kaplan_meier.sf(60)`` is the survival at 60 s.
    rankings : mapping
        For each of the laws, the families by AIC, best first.
    notes : tuple of str
    censored : int
        The customers whom the system sent away.
    other_outcomes : mapping
        The number of rows that were left out with each other outcome.
    columns : mapping
        The columns and units that were used.
    volume_cv : float or None
        How much the days' calls vary beyond chance and the weekday pattern, if the log has three whole days.
    classes : mapping
        With `by`, each class by name, from the first priority to the last. It has a ``share``, a ``priority``, its own
        figures and laws under the names above, and in ``borrowed`` the laws that it takes from all customers.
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
    service: Law | None
    patience: Law | None
    kaplan_meier: Law | None
    rankings: Mapping[str, Rows]
    notes: tuple[Note, ...]
    censored: int = 0
    other_outcomes: Mapping[str, int] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    volume_cv: float | None = None
    _arrivals: Arrivals | None = None
    _bursts: Bursts | None = None
    _samples: Mapping[str, Law] = field(default_factory=dict)
    classes: Mapping[str, ClassFit] = field(default_factory=dict)

    @property
    def _laws(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LAWS}

    @property
    def states(self) -> Rows:
        """If bursts were fitted, a row for each state of the arrivals: its rate, share_of_time and mean_stay."""
        rows = Rows(title="States of the arrivals")
        if self._bursts is not None:
            process = self._bursts.process
            columns = (process.state_rates.tolist(), process.state_shares.tolist(), process.mean_stays.tolist())
            for state, (rate, share, stay) in enumerate(zip(*columns), 1):
                rows.append({"state": state, "rate": rate, "share_of_time": share, "mean_stay": stay})
        return rows

    def _arguments(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        if math.isnan(self.mean_patience) and "patience" not in changes:
            raise InputError(
                f"{self.abandoned:,} gave up with no recorded wait, so the patience cannot be estimated, and a model "
                "without one would be wrong; assume one, as in patience='exp(mean=2min)' (--patience)"
            )
        classes = {name: each._arguments(changes) for name, each in self.classes.items()}
        return self._laws | ({"classes": classes} if classes else {}) | dict(changes)

    def queue(self, **changes: Any) -> Queue:
        """Return the fitted queue, with any arguments of `Queue`, such as ``servers=8``.

        A `service` or a `patience` that is given holds for every class, and ``classes=None`` pools the classes.
        """
        arguments = self._arguments(changes)
        if arguments["arrival"] is None:
            raise InputError(
                "the log has no arrival times, so give the arrivals here, as in queue(arrival='poisson(rate=100/h)')"
            )
        if arguments["service"] is None:
            raise InputError("the log has no service times, so give them here, as in queue(service='exp(mean=3min)')")
        return Queue(**arguments)

    def save(self, path: FilePath, *, patience: Any = None) -> None:
        """Write the chosen laws as a model file for `load_model` and ``--model``, with any `patience` that is given."""
        # A queue checks that the patience has units, as the fitted laws do.
        changes = {} if patience is None else {"patience": Queue(_ANY_TIME, _ANY_TIME, patience).patience}
        write_model(self._arguments(changes), path)

    def forecast(self, interval: float | str = "30min", *, by_weekday: bool = False) -> Rows:
        """Return the mean calls and handle time in each interval of a day, in the form that `staff_forecast` reads.

        Parameters
        ----------
        interval : float or str
            It must divide the day.
        by_weekday : bool
            Whether each weekday gets its own rows. A mean is over the days that have any calls.
        """
        if self._arrivals is None or self._arrivals.calls is None:
            raise InputError("a forecast needs a log of customers with their arrivals' times of day (--arrival)")
        return forecast_of(self._arrivals.calls, interval, by_weekday)

    def _survival(self) -> dict[int, float]:
        if self.kaplan_meier is None:
            return {}
        return {time: self.kaplan_meier.sf(time) for time in _SHOWN_TIMES if time <= self.longest_wait}

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in _FIGURES}
        return {name: None if value is None or math.isnan(value) else value for name, value in figures.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the figures at the top level, with the laws as text, the rankings and the notes."""
        found = self._figures()
        found["left_out"] = dict(self.left_out)
        found["other_outcomes"] = {name.casefold(): count for name, count in self.other_outcomes.items()}
        found["kaplan_meier"] = [{"time": time, "survival": value} for time, value in self._survival().items()]
        found |= {name: law and str(law) for name, law in self._laws.items()}
        found["rankings"] = {name: list(rows) for name, rows in self.rankings.items()}
        found["notes"] = as_text(self.notes)
        if self._bursts is not None:
            found |= {"states": list(self.states), "numbers_of_states": list(self._bursts.ranking)}
        if self.classes:
            found["classes"] = {name: each.to_dict() for name, each in self.classes.items()}
        return found

    def _omissions(self) -> dict[str, int]:
        left_out = {f"left out: {reason.replace('_', ' ')}": count for reason, count in self.left_out.items()}
        return left_out | {f"other outcome: {name}": count for name, count in self.other_outcomes.items()}

    def tables(self) -> list[Rows]:
        """Return the report: any classes, the figures and chosen laws of all customers, then each ranking."""
        figures = self._figures() | self._omissions()
        figures |= {f"Kaplan-Meier survival at {time} s": value for time, value in self._survival().items()}
        figures |= {name: law and law.summary for name, law in self._laws.items()}
        for row in self.states:
            figures |= {f"state {row['state']}: {name}": value for name, value in row.items() if name != "state"}
        rows = ({"quantity": name, "value": value} for name, value in figures.items())
        rankings = [Rows(ranking, f"Families for the {name}, best first") for name, ranking in self.rankings.items()]
        if self._bursts is not None:
            rankings = [Rows(self._bursts.ranking, "Numbers of states that were tried"), *rankings]
        title = "All customers together." if self.classes else "Times are in seconds."
        tables = [Rows(rows, title, [*self.notes, columns_note(self.columns)]), *rankings]
        return [class_table(self.classes), *tables, *class_rankings(self.classes)] if self.classes else tables

    def _estimates(self) -> dict[str, str]:
        """Return the arrival rate and the means that the log shows, with the 95% half-widths of their sampling."""
        wording = Wording(self.mean_service if self.mean_service > 0 else 1.0, shows_errors=True)

        found = {}
        if self.arrival_rate is not None:
            hourly = self.arrival_rate * SECONDS["h"]
            count = self.served + self.abandoned + self.censored
            process = self._bursts and self._bursts.process
            error = half_width(hourly, count, process.dispersion(count / self.arrival_rate) if process else 1.0)
            found["arrival rate"] = f"{wording.figure('number', hourly, error)} per hour"
        if (service := self._samples.get("service", self.service)) and self.mean_service > 0:
            error = half_width(self.mean_service, self.served, service.var / service.mean**2)
            found["mean service"] = wording.figure("time", self.mean_service, error)
        if math.isfinite(self.mean_patience):
            error = self.mean_patience * longer_side(self.abandoned)
            found["mean patience, if exponential"] = wording.figure("time", self.mean_patience, error)
        return found

    def _summary(self) -> Summary:
        wording = Wording(self.mean_service if self.mean_service > 0 else 1.0)
        total = self.served + self.abandoned + self.censored
        share = wording.figure("percentage", self.abandoned / max(total, 1))
        outcomes = [f"{self.served:,} were served", f"{self.abandoned:,} gave up ({share})"]
        outcomes += [f"{self.censored:,} were sent away"] if self.censored else []
        figures = self._estimates()
        rate = f" They arrived at {figures['arrival rate']}." if "arrival rate" in figures else ""
        rate += f" The bursts fit {len(self.states)} states." if len(self.states) > 1 else ""
        allowance = "given the bursts" if len(self.states) > 1 else "for customers who are independent"
        accuracy = f"Errors are 95% half-widths of sampling, {allowance}." if figures else ""
        figures["mean wait of those who gave up"] = wording.figure("time", self.mean_wait_abandoned)
        figures["longest wait"] = wording.figure("time", self.longest_wait)
        figures["variation of the daily volume"] = wording.figure("percentage", self.volume_cv)
        figures |= {f"{name} law": _in_one_line(law) for name, law in self._laws.items() if law}
        for row in self.states if len(self.states) > 1 else ():
            rate_text = wording.figure("rate", row["rate"])
            stay = wording.figure("time", row["mean_stay"])
            share = wording.figure("percentage", row["share_of_time"])
            figures[f"arrivals in state {row['state']}"] = f"{rate_text} for {share} of the time, in stays of {stay}"
        figures |= {name: f"{count:,}" for name, count in self._omissions().items() if count}
        shown = {name: text for name, text in figures.items() if text != "-"}
        fields = [text_field("quantity", shown), text_field("value", shown.values())]
        notes = [*self.notes, columns_note(self.columns)]
        if self.classes:
            fields = class_fields(self.classes, wording.pace or 1.0)
            accuracy += " Mean patience is as if exponential." if math.isfinite(self.mean_patience) else ""
            notes = [*self._pooled_notes(shown), *notes]
        return Summary(f"Of {total:,} customers, {listed(outcomes)}.{rate}", fields, accuracy, notes, self._details)

    def _pooled_notes(self, figures: Mapping[str, str]) -> list[str]:
        """Return what has no place in the classes' table: the pooled laws in use, and the rows left out."""
        roles = ["arrival", *(role for each in self.classes.values() for role in each.borrowed)]
        laws = [f"the pooled {name} is {text}" for name, text in figures.items() if name.removesuffix(" law") in roles]
        reasons = [f"{count:,} ({reason.replace('_', ' ')})" for reason, count in self.left_out.items() if count]
        others = f"; the other outcomes are {listed(map(repr, self.other_outcomes))}" if self.other_outcomes else ""
        return ["; ".join(laws), f"rows left out: {listed(reasons)}{others}" if reasons else ""]

    def _details(self) -> str:
        return "\n\n".join(table.format() for table in self.tables())

    def _repr_html_(self) -> str:
        return "".join(table.format("html") for table in self.tables())
