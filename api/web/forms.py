"""The controls of a form, and reading what was typed into them."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from impatient.model import InputError
from impatient.model.quantities import SECONDS, quantity

# No line of a form is longer.
MAX_TYPED = 500
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d)")
# This is a thousand in one country, and one in another.
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")

ControlKind = Literal["number", "count", "percent", "ratio", "time", "text", "choice", "list", "check", "lines", "file"]


class ControlError(Exception):
    """Something is wrong with one control. Its arguments are the control's name and the message."""


@dataclass(frozen=True)
class Control:
    """One input. A ``ratio`` is a percentage that may pass 100, and a ``list`` a choice among what a file holds.

    Attributes
    ----------
    example : str
        What it holds when the task opens.
    unit : str
        What is written after it. A time without a unit of its own is in this one.
    options : tuple of str
        The arguments that it stands for. A message that names one of them is shown beside it.
    """

    name: str
    label: str
    kind: ControlKind
    example: str = ""
    unit: str = ""
    hint: str = ""
    is_required: bool = False
    may_be_zero: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    options: tuple[str, ...] = ()

    def _amount(self, text: str) -> float:
        if _GROUPED.fullmatch(text):
            raise ValueError(f"Write {text.replace(',', '')} or {text.replace(',', '.', 1)}, whichever you mean.")
        text = text.replace(",", ".").removesuffix("%" if self.unit == "%" else "")
        if self.kind == "time" and (clock := _CLOCK.fullmatch(text)):
            # Two parts are minutes and seconds in a short time, and hours and minutes in a long one.
            hours, first, second = (int(part or 0) for part in clock.groups())
            factor = 60 if clock[1] is None and SECONDS[self.unit] >= SECONDS["min"] else 1
            return factor * (3600 * hours + 60 * first + second)
        with suppress(InputError):
            found = quantity(self.name, text, "time" if self.kind == "time" else "number")
            if math.isfinite(found.number):
                return found.number * (SECONDS[self.unit] if self.kind == "time" and not found.has_unit else 1)
        raise ValueError(f"This must be a number, such as {self.example or 20}.")

    def _number(self, text: str) -> float:
        amount = self._amount(text)
        if amount < 0 or not (amount or self.may_be_zero):
            raise ValueError("This cannot be negative." if self.may_be_zero else "This must be more than 0.")
        if self.kind == "percent" and amount > 100:
            raise ValueError("This is a percentage, so it cannot be more than 100.")
        if self.kind == "count" and not float(amount).is_integer():
            raise ValueError("This must be a whole number.")
        return {"percent": amount / 100, "ratio": amount / 100, "count": int(amount)}.get(self.kind, amount)

    def read(self, typed: str) -> Any:
        """Return the value: None if it is blank, a time in seconds, and a percentage as a share.

        Raises
        ------
        ValueError
            With a message for the user.
        """
        text = typed.strip()
        if self.kind == "check":
            return bool(text)
        if not text:
            if self.is_required:
                raise ValueError("Please fill this in.")
            return None
        if len(text) > MAX_TYPED and self.kind != "lines":
            raise ValueError(f"This is longer than {MAX_TYPED} characters.")
        if self.kind == "choice" and text not in self.choices:
            raise ValueError("Please choose from the list.")
        return self._number(text) if self.kind in ("number", "count", "percent", "ratio", "time") else text


class Group(NamedTuple):
    """Some controls under a heading."""

    title: str
    controls: Sequence[Control]
    is_folded: bool = False
    hint: str = ""


def controls_of(groups: Sequence[Group]) -> dict[str, Control]:
    """Return the controls of a form, by name."""
    return {control.name: control for group in groups for control in group.controls}


def read_form(groups: Sequence[Group], typed: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values of the controls, and a message for each that cannot be read."""
    values = {}
    problems = {}
    for name, control in controls_of(groups).items():
        try:
            values[name] = control.read(typed.get(name, ""))
        except ValueError as error:
            problems[name] = str(error)
    return values, problems


def _spellings(groups: Sequence[Group]) -> dict[str, Control]:
    """Return the control behind each flag, and behind each argument that could not be a plain word."""
    found = {}
    for control in controls_of(groups).values():
        for option in control.options:
            found[f"--{option.replace('_', '-')}"] = control
            found |= {option: control} if "_" in option else {}
    return found


def _mentions(spellings: Mapping[str, Control]) -> str:
    return rf"(?<![\w'\"-])({'|'.join(sorted(spellings, key=len, reverse=True))})(?![\w-])"


def control_named_in(message: str, groups: Sequence[Group]) -> str | None:
    """Return the control that a message of the package asks for, if it names one."""
    spellings = _spellings(groups)
    found = re.search(_mentions(spellings), message)
    return spellings[found[0]].name if found else None


def in_plain_words(message: str, groups: Sequence[Group]) -> str:
    """Return a message of the package as a sentence, with the labels of the controls in place of flags."""
    spellings = _spellings(groups)

    def labelled(found: re.Match[str]) -> str:
        control = spellings[found[1]]
        value = found[2] or found[3]
        if found[3] and value not in control.choices:
            return f"\u201c{control.label}\u201d {value}"
        return f"\u201c{control.label}{f': {control.choices.get(value, value)}' if value else ''}\u201d"

    without_repeats = re.sub(
        r"(?<=\w) \(--[\w-]+\)", lambda found: found[0] if found[0][2:-1] in spellings else "", message
    )
    text = re.sub(_mentions(spellings) + r"(?:=([\w.]*\w)| ([\w.,]+))?", labelled, without_repeats)
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
