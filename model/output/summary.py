"""Text for people: the answer in a sentence, one table, the largest errors, and the notes."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from impatient.model.measures import AT_LEAST, split_key
from impatient.model.output.cells import displayed
from impatient.model.output.digits import as_given, rounded, rounded_up
from impatient.model.output.labels import FigureKind, label_of, unit_of
from impatient.model.output.terminal import fits, terminal_table, wrapped

# The most significant digits: those that `solve` promises, and those that a planner can use.
SOLVED_DIGITS = 6
PLANNED_DIGITS = 3
HALF_WIDTHS = "Largest 95% half-width"
_ERRORS_IN: dict[FigureKind, str] = {
    "percentage": " percentage points",
    "time": " in times",
    "rate": " in rates",
    "number": " in other figures",
}
# The spaces inside a figure, at which a sentence is not folded.
_INNER_SPACE = re.compile(r" (?=\+/-)|(?<=\+/-) |(?<=\d) (?=(?:ms|s|min|h|d)\b)")


class Field(NamedTuple):
    """A column of the table. If that is too wide, the columns with the highest `spare` are left out; 0 never is."""

    heading: str
    cells: Sequence[str]
    is_numeric: bool = True
    spare: int = 0


def text_field(heading: str, cells: Iterable[Any], spare: int = 0) -> Field:
    """Return a column of labels."""
    return Field(heading, [displayed(cell, "text") for cell in cells], is_numeric=False, spare=spare)


def counted(number: float, noun: str) -> str:
    """Return a number with its noun, as in "1 server" and "2 servers"."""
    return f"{as_given(number)} {noun}{'' if number == 1 else 's'}"


def listed(phrases: Iterable[str]) -> str:
    """Return phrases as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last


def phrase(words: str, figure: str) -> str:
    """Return a figure with its name, for a sentence: "3% lost", but "mean wait 5 s"."""
    return f"{figure} {words.removeprefix('share ')}" if words.startswith("share ") else f"{words} {figure}"


def row_notes(labels: Sequence[str], notes: Sequence[str | None]) -> list[str]:
    """Return each distinct note of some rows once, after the stretches of rows that have it."""
    places: dict[str, list[str]] = {}
    for note, stretch in itertools.groupby(zip(labels, notes), key=lambda pair: pair[1]):
        first, *others = (label for label, _ in stretch)
        if note:
            places.setdefault(note, []).append(f"{first} to {others[-1]}" if others else first)
    return [f"at {'; '.join(stretches)}: {note}" for note, stretches in places.items()]


@dataclass
class Wording:
    """Writes figures with their units and known digits, and remembers the largest error of each kind."""

    pace: float | None  # a mean service in seconds, or None if there are no units
    digits: int = PLANNED_DIGITS
    targets: Mapping[str, float] = field(default_factory=dict)
    within: float | None = None  # the time of the service level
    level_kind: str = "all"
    response_time: float | None = None  # the time of `served_in_time`
    shows_errors: bool = False
    largest: dict[FigureKind, float] = field(default_factory=dict)
    class_times: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # their own `within` and `response_time`

    def _of_class(self, name: str) -> "Wording":
        """Return the wording of a class's figures, whose errors count among these."""
        pairs = ((split_key(key), bound) for key, bound in self.targets.items())
        targets = {measure: bound for (owner, measure), bound in pairs if owner == name}
        return replace(self, targets=targets, **self.class_times.get(name, {}))

    def given(self, kind: FigureKind, value: float) -> str:
        """Return a figure that the user chose, in full. It takes another unit only if it is round in that."""
        unit = unit_of(kind, value, self.pace)
        if kind == "time" and unit.factor < 1 and len(as_given(value * unit.factor)) > SOLVED_DIGITS:
            unit = unit_of(kind, 1.0, self.pace)
        return as_given(value * unit.factor) + unit.symbol

    def at_least(self, kind: FigureKind, value: float, digits: int = 1) -> str:
        """Return a figure rounded up."""
        unit = unit_of(kind, value, self.pace)
        return rounded_up(value * unit.factor, digits) + unit.symbol

    def figures(
        self, kind: FigureKind, values: Sequence[Any], errors: Sequence[float | None], target: float | None = None
    ) -> list[str]:
        """Return figures in one unit, with a dash for each that is missing."""
        if kind == "given":
            return [displayed(value, "text") for value in values]
        finite = [row for row, value in enumerate(values) if value is not None and math.isfinite(value)]
        if finite:
            self.largest[kind] = max(self.largest.get(kind, 0.0), *(errors[row] or 0.0 for row in finite))
        factor, symbol = unit_of(kind, max((values[row] for row in finite), default=0.0), self.pace)
        goal = None if target is None else target * factor
        whole = factor if kind == "percentage" else None

        def written(value: float | None, error: float) -> str:
            if value is None or math.isnan(value):
                return "-"
            text = rounded(
                value * factor, error * factor, self.digits, target=goal, whole=whole, shows_error=self.shows_errors
            )
            return text + symbol if text[-1].isdigit() else text

        return [written(value, error or 0.0) for value, error in zip(values, errors, strict=True)]

    def figure(self, kind: FigureKind, value: float | None, error: float | None = None) -> str:
        """Return one figure."""
        return self.figures(kind, [value], [error])[0]

    def measure(self, name: str, value: float | None, error: float | None) -> str:
        """Return one value of a measure."""
        return self.column(name, [value], [error]).cells[0]

    def column(self, name: str, values: Sequence[Any], errors: Sequence[float | None], spare: int = 0) -> Field:
        """Return the values of a measure under its heading."""
        owner, name = split_key(name)
        if owner is not None:
            found = self._of_class(owner).column(name, values, errors, spare)
            return found._replace(heading=f"{displayed(owner, 'text')}: {found.heading}")
        label = label_of(name)
        heading = label.heading
        if name == "service_level" and self.within is not None:
            heading = f"within {self.given('time', self.within)}"
        if name == "served_in_time":
            heading = self.words(name).removeprefix("share ")
        return Field(heading, self.figures(label.kind, values, errors, self.targets.get(name)), spare=spare)

    def words(self, name: str) -> str:
        """Return what a measure is called in a line of its own."""
        owner, name = split_key(name)
        if owner is not None:
            return f"{self._of_class(owner).words(name)} in class {displayed(owner, 'text')}"
        if name == "served_in_time" and self.response_time is not None:
            return f"share done within {self.given('time', self.response_time)}"
        if name != "service_level" or self.within is None:
            return label_of(name).words
        within = f"within {self.given('time', self.within)}"
        return f"share served {within}" if self.level_kind == "all" else f"service level {within} ({self.level_kind})"

    def listing(self, values: Mapping[str, Any], errors: Mapping[str, Any]) -> dict[str, str]:
        """Return the measures that have a value, by what they are called."""
        known = {name: value for name, value in values.items() if value is not None}
        return {self.words(name): self.measure(name, value, errors[name]) for name, value in known.items()}

    def goals(self) -> str:
        """Return the targets in words."""
        phrases = []
        for name, bound in self.targets.items():
            _, measure = split_key(name)
            side = "at least" if measure in AT_LEAST else "at most"
            phrases.append(phrase(self.words(name), f"{side} {self.given(label_of(measure).kind, bound)}"))
        return f"Target{'s' if len(phrases) > 1 else ''}: {listed(phrases)}."

    def accuracy(self, lead: str = "Largest error") -> str:
        """Return one line with the largest errors of the figures written so far, or nothing if they have none."""
        phrases = [
            self.at_least(kind, error).removesuffix("%") + where
            for kind, where in _ERRORS_IN.items()
            if (error := self.largest.get(kind))
        ]
        return f"{lead}: {', '.join(phrases)}." if phrases else ""


def listing_fields(figures: Mapping[str, str], heading: str = "measure") -> list[Field]:
    """Return a table with a line for each figure."""
    return [text_field(heading, figures), Field("value", list(figures.values()))]


def _table(fields: Sequence[Field]) -> str:
    kept = list(fields)
    while any(each.spare for each in kept) and not fits([[each.heading, *each.cells] for each in kept]):
        kept.remove(max(reversed(kept), key=lambda each: each.spare))
    body = list(zip(*(each.cells for each in kept)))
    return terminal_table([each.heading for each in kept], body, [each.is_numeric for each in kept])


def note_lines(notes: Iterable[str]) -> list[str]:
    """Return each distinct note, marked and folded."""
    return [wrapped(f"note: {displayed(note, 'text')}", indent=len("note: ")) for note in dict.fromkeys(notes) if note]


class Summary(NamedTuple):
    """The parts of a text, and the function that writes out everything."""

    answer: str
    fields: Sequence[Field]
    accuracy: str
    notes: Sequence[str]
    details: Callable[[], str]
    more_fields: Sequence[Field] = ()  # of a second table

    def text(self, details: bool = False) -> str:
        """Return the answer, and after it either the table and the notes, or everything."""
        answer = wrapped(_INNER_SPACE.sub("\0", displayed(self.answer, "text"))).replace("\0", " ")
        if details:
            return f"{answer}\n\n{self.details()}"
        ending = "\n".join(filter(None, [wrapped(self.accuracy), *note_lines(self.notes)]))
        tables = [_table(self.fields), _table(self.more_fields) if self.more_fields else ""]
        return "\n\n".join(filter(None, [answer, *tables, ending]))


class Readable:
    """Something that prints as its `Summary`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def text(self, *, details: bool = False) -> str:
        """Return the answer in a sentence, with one table, the largest errors and the notes.

        Parameters
        ----------
        details : bool
            Whether to give every measure and column instead, under the names that programs use, with the errors and
            the method.
        """
        return self._summary().text(details)

    def __repr__(self) -> str:
        return self.text()
