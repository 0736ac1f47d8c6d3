"""What a task is given, and the parts of what it gives back."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from impatient.files.columns import COLUMNS_USED
from impatient.model.output.summary import Field, Summary
from impatient.web.forms import Group

_COMPUTED = "These figures are computed, and show only the digits that are known."
_SIMULATED = "Some of these figures are simulated, so they are less exact."
# An error is written with an exponent only if it is below 0.00001.
_TINY_ERROR = re.compile(r"\de-\d+")


class UserFile(NamedTuple):
    """A file under a name of ours, and the name by which the user knows it."""

    path: str
    name: str


class Chart(NamedTuple):
    """A picture as a data URL, and what it shows in words."""

    url: str
    description: str


class FileLists(NamedTuple):
    """What a file offers to each ``list`` control, and which of that is taken if the user does not choose."""

    offered: Mapping[str, Sequence[str]]
    automatic: Mapping[str, str]
    values: Mapping[str, Sequence[str]] = {}  # that a ``text`` control suggests


@dataclass(frozen=True)
class Section:
    """One part of an answer. The table holds the figures of the chart."""

    title: str
    sentence: str
    table: Sequence[Field] = ()
    chart: Chart | None = None
    accuracy: str = ""
    notes: Sequence[str] = ()
    commands: Sequence[str] = ()
    marked_row: int | None = None
    more_tables: Mapping[str, Sequence[Field]] = field(default_factory=dict)
    workbook: bytes | None = None
    reading: str = ""  # the columns and units that were understood
    corrected_at: str = ""  # the first of the controls that choose those columns


class Task(NamedTuple):
    """A form, and the function from its values and any file to the parts of the answer."""

    name: str
    title: str
    purpose: str
    groups: Sequence[Group]
    answer: Callable[[Mapping[str, Any], UserFile | None], Iterator[Section | FileLists]]
    button: str
    example_file: Callable[[], tuple[str, bytes]] | None = None  # only a task that takes a file has one


def accuracy_in_words(largest_errors: str, is_simulated: bool = False) -> str:
    """Return how far the figures can be trusted, given the line with their largest errors."""
    errors = _TINY_ERROR.sub("under 0.00001", largest_errors)
    return f"{_SIMULATED if is_simulated else _COMPUTED} {errors}".strip()


def section_of(title: str, summary: Summary, is_simulated: bool = False, **parts: Any) -> Section:
    """Return the section that says what a command would print."""
    accuracy = accuracy_in_words(summary.accuracy, is_simulated)
    notes = [note for note in summary.notes if COLUMNS_USED not in note]
    if "corrected_at" in parts:
        reading = next((note for note in summary.notes if note.startswith(COLUMNS_USED)), "")
        parts["reading"] = reading.removeprefix(COLUMNS_USED)
    return Section(title, summary.answer, summary.fields, accuracy=accuracy, notes=notes, **parts)


def number(value: float) -> str:
    """Return a number as it was typed, without the rounding of any change of unit."""
    return f"{value:.12g}"


def seconds(value: float | None) -> str | None:
    """Return a time with its unit."""
    return None if value is None else f"{number(value)}s"


def those_given(**options: Any) -> dict[str, Any]:
    """Return the arguments that have a value."""
    return {name: value for name, value in options.items() if value is not None and value is not False}


def _flags(name: str, value: Any) -> Iterator[str]:
    flag = "--class" if name == "classes" else f"--{name.replace('_', '-')}"
    if value is True:
        yield flag
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from _flags(
                name, each if key is None else f"{key}={number(each) if isinstance(each, float) else each}"
            )
    elif isinstance(value, list):
        for each in value:
            yield from _flags(name, each)
    else:
        text = number(value) if isinstance(value, float) else str(value)
        yield f"{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def command_line(command: str, file: str | None, options: Mapping[str, Any]) -> str:
    """Return the command that takes the same arguments as a call, quoted for the shell."""
    files = [] if file is None else [shlex.quote(f"./{file}" if file.startswith("-") else file)]
    return " ".join(["impatient", command, *files, *(flag for item in options.items() for flag in _flags(*item))])
