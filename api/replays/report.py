"""A replayed log, with the models beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from impatient.model import Result, Rows
from impatient.model.notes import Note, NoteKind, as_text, of_kind, warn_of
from impatient.model.output.summary import Field, Summary, counted, text_field
from impatient.model.result import SIMULATED, all_measures, pace_of
from impatient.model.waits import percentile
from impatient.planning.answer_text import main_measures, wording_for
from impatient.planning.targets import Targets
from impatient.replays.models import Prediction


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Replay(Result):
    """A `Result` for the customers of one log. It is exact for them, so its errors are only rounding.

    Attributes
    ----------
    servers : int
        Those that were given, or the fewest that meet the targets.
    customers, lost : int
        How many were replayed, and how many of them were not served in full.
    one_fewer : Result or None
        With targets, the replay with one server fewer, if that leaves any.
    """

    servers: int
    customers: int
    lost: int
    one_fewer: Result | None
    _targets: Targets
    _predict: Callable[[], dict[str, Prediction]]
    _percents: Sequence[float] = ()  # the percentiles of the response time that are shown

    @cached_property
    def _predictions(self) -> dict[str, Prediction]:
        found = self._predict()
        warn_of(of_kind([note for each in found.values() for note in each.notes], NoteKind.MODEL_IN_DOUBT))
        return found

    @property
    def _all_notes(self) -> list[Note]:
        return list(dict.fromkeys([*(note for each in self._predictions.values() for note in each.notes), *self.notes]))

    @property
    def _sources(self) -> dict[str, Prediction]:
        return {"replay": Prediction(self.servers, self)} | self._predictions

    def without_models(self) -> "Replay":
        """Return the same replay with nothing beside it, so that showing it fits and solves nothing."""
        return replace(self, _predict=dict)

    def table(self) -> Rows:
        """Return a row for the replay, the fitted bursts and the Poisson model.

        With targets, each has the servers that it asks for. The models are fitted and solved on first use.

        Warns
        -----
        AccuracyWarning
            If the fitted bursts disagree with the replay. The table's notes give the likely cause.
        """
        rows = Rows(title="Times are in seconds.", notes=self._all_notes)
        for source, (servers, result, _) in self._sources.items():
            measures = self._targets.measures(result) | {"method": result and result.method}
            law = result and result.response_time if self._percents else None
            slowest = {f"response_time_p{each:.12g}": law and law.quantile(each / 100) for each in self._percents}
            rows.append({"source": source, "servers": servers} | measures | slowest)
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return the servers, the counts and the measures, with the rows of `table` under ``comparison``."""
        counts = {"servers": self.servers, "customers": self.customers, "lost": self.lost}
        return counts | super().to_dict() | {"notes": as_text(self._all_notes), "comparison": list(self.table())}

    def _summary(self) -> Summary:
        targets = self._targets
        wording = wording_for(targets, pace_of(self.queue))
        table = self.table()
        results = [each.result for each in self._sources.values()]
        errors = [targets.errors(result) if result and result is not self else {} for result in results]
        fields = [text_field("source", self._sources)]
        if targets.any:
            fields.append(Field("servers needed", [str(row["servers"] or "-") for row in table]))
        for spare, name in enumerate(main_measures(targets, table.columns)):
            values = [row[name] for row in table]
            fields.append(wording.column(name, values, [each.get(name) for each in errors], spare))
        for percent in self._percents:
            times, widths = zip(*(percentile(each.response_time if each else None, percent) for each in results))
            fields.append(Field(f"response p{percent:.12g}", wording.figures("time", times, widths)))

        servers = counted(self.servers, "server")
        losses = f"{self.lost:,} of its {self.customers:,} customers are lost"
        answer = f"Replayed with {servers}, {losses}."
        if targets.any:
            answer = f"Replayed, the log needs {servers}, with which {losses}. {wording.goals()}"
        is_simulated = any(result and result.method == SIMULATED for result in results)
        accuracy = wording.accuracy(f"Largest error of the {'simulated ' if is_simulated else ''}models")

        def details() -> str:
            return f"{table.format()}\n\n{all_measures(self)}"

        return Summary(answer, fields, accuracy, table.notes, details)

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.table().format("html")
