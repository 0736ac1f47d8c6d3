"""The laws fitted to each class of a log, and the tables that show them."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from impatient.fitting.sampling import half_width, longer_side
from impatient.model import Law, Rows
from impatient.model.classes import CLASS_LAWS
from impatient.model.output.summary import Field, Wording, text_field

_FIGURES = (
    "priority",
    "share",
    "served",
    "abandoned",
    "censored",
    "arrival_rate",
    "mean_wait",
    "mean_service",
    "mean_patience",
    "longest_wait",
)


@dataclass(frozen=True, eq=False)
class ClassFit:
    """The laws fitted to one class. Its figures are its own, as in `Fit`, even where it borrows a law.

    Attributes
    ----------
    share : float
        Of the customers who count.
    priority, served, abandoned, censored : int
    arrival_rate : float or None
    mean_wait : float
        Of all its customers; NaN if the log lacks their waits.
    mean_service, mean_patience, longest_wait : float
    service, patience : Law or None
        The laws that the class has in the model.
    kaplan_meier : Law or None
    borrowed : tuple of str
        Which of ``service`` and ``patience`` are those of all customers, as the class has too few for its own.
    rankings : mapping
        For each law of its own, the families by AIC, best first.
    """

    share: float
    priority: int
    served: int
    abandoned: int
    censored: int
    arrival_rate: float | None
    mean_wait: float
    mean_service: float
    mean_patience: float
    longest_wait: float
    service: Law | None
    patience: Law | None
    kaplan_meier: Law | None
    borrowed: tuple[str, ...]
    rankings: Mapping[str, Rows]
    _services: Law | None

    def __repr__(self) -> str:
        laws = "".join(f", {role}={law.summary}" for role, law in self._laws.items() if law)
        return f"<ClassFit: share={self.share:.4g}, priority={self.priority}{laws}>"

    @property
    def _laws(self) -> dict[str, Law | None]:
        return {role: getattr(self, role) for role in CLASS_LAWS}

    def _arguments(self, replaced: Container[str]) -> dict[str, Any]:
        """Return the class as `Queue` takes it. A law that is borrowed or replaced is left to the queue."""
        own = {role: law for role, law in self._laws.items() if role not in self.borrowed and role not in replaced}
        return {"share": self.share, "priority": self.priority} | {role: law for role, law in own.items() if law}

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in _FIGURES}
        return {name: None if value is None or math.isnan(value) else value for name, value in figures.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, with the laws as text and the rankings."""
        found = self._figures() | {role: law and str(law) for role, law in self._laws.items()}
        rankings = {role: list(rows) for role, rows in self.rankings.items()}
        return found | {"borrowed": list(self.borrowed), "rankings": rankings}


def class_table(classes: Mapping[str, ClassFit]) -> Rows:
    """Return a row for each class, with every figure."""
    rows = Rows(title="Classes. Times are in seconds.")
    for name, each in classes.items():
        laws = {role: law and law.summary for role, law in each._laws.items()}
        rows.append({"class": name} | each._figures() | laws | {"borrowed": " and ".join(each.borrowed) or None})
    return rows


def class_rankings(classes: Mapping[str, ClassFit]) -> list[Rows]:
    """Return a table of the families for each law that some class has of its own."""
    tables = []
    for role in CLASS_LAWS:
        rows = [{"class": name} | row for name, each in classes.items() for row in each.rankings.get(role, ())]
        tables += [Rows(rows, f"Families for the {role} of each class, best first")] if rows else []
    return tables


def _mean_with_error(each: ClassFit, role: str) -> tuple[float | None, float | None]:
    """Return a class's own mean service or patience with its half-width, if it has one."""
    if role in each.borrowed:
        return None, None
    if role == "service" and (sample := each._services) is not None:
        return each.mean_service, half_width(each.mean_service, each.served, sample.var / sample.mean**2)
    if role == "patience" and math.isfinite(each.mean_patience):
        return each.mean_patience, each.mean_patience * longer_side(each.abandoned)
    return None, None


def _mean_field(members: Sequence[ClassFit], role: str, pace: float) -> Field:
    means, errors = zip(*(_mean_with_error(each, role) for each in members), strict=True)
    cells = Wording(pace, shows_errors=True).figures("time", means, errors)
    marked = ["pooled" if role in each.borrowed else cell for each, cell in zip(members, cells, strict=True)]
    return Field(f"mean {role}", marked)


def _family_cell(each: ClassFit) -> str:
    if "patience" in each.borrowed:
        return "pooled"
    return "-" if each.patience is None else each.patience.summary.partition("(")[0]


def class_fields(classes: Mapping[str, ClassFit], pace: float) -> list[Field]:
    """Return the table for people, with a row for each class and no column that the log leaves empty."""
    plain = Wording(pace)
    members = list(classes.values())
    counts = [each.served + each.abandoned + each.censored for each in members]
    lost = [each.abandoned / count for each, count in zip(members, counts, strict=True)]
    exact = [None] * len(members)
    fields = [
        Field("priority", [str(each.priority) for each in members]),
        Field("customers", [f"{count:,}" for count in counts], spare=2),
        Field("share", plain.figures("percentage", [each.share for each in members], exact)),
        Field("gave up", plain.figures("percentage", lost, exact)),
        Field("mean wait", plain.figures("time", [each.mean_wait for each in members], exact), spare=1),
        *(_mean_field(members, role, pace) for role in CLASS_LAWS),
        text_field("patience law", map(_family_cell, members), spare=3),
    ]
    return [text_field("class", classes), *(each for each in fields if set(each.cells) != {"-"})]
