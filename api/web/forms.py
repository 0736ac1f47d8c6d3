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
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")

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
    is_seldom_small : bool
        Whether a percentage under 1 was probably meant as a share.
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
    is_seldom_small: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)
    options: tuple[str, ...] = ()

    def _clock_time(self, clock: re.Match[str]) -> float:
        """Return the seconds in a time such as 3:20, which is minutes and seconds unless the unit is longer."""
        hours, first, second = (int(part or 0) for part in clock.groups())
        if clock[1] is None and self.unit == "min":
            raise ValueError(f"Write {60 * first + second} s or {60 * first + second} min, whichever you mean.")
        return (60 if clock[1] is None and self.unit == "h" else 1) * (3600 * hours + 60 * first + second)

    def _amount(self, text: str) -> float:
        if _GROUPED.fullmatch(text) and self.unit != "%":
            whole, *groups = re.split("[.,]", text)
            raise ValueError(f"Write {whole}{''.join(groups)} or {whole}.{groups[0]}0, whichever you mean.")
        text = text.replace(",", ".").removesuffix("%" if self.unit == "%" else "")
        if self.kind == "time" and (clock := _CLOCK.fullmatch(text)):
            return self._clock_time(clock)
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
        if self.is_seldom_small and 0 < amount <= 1 and not text.endswith("%"):
            raise ValueError(f"This is in per cent. Write {100 * amount:g}, or {text}% if you mean that.")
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
    is_for_one_file: bool = False  # if so, what it holds does not pass on to a new file
    hint: str = ""


def controls_of(groups: Sequence[Group]) -> dict[str, Control]:
    """Return the controls of a form, by name."""
    return {control.name: control for group in groups for control in group.controls}


def examples_of(groups: Sequence[Group]) -> dict[str, str]:
    """Return what the controls of a form hold when it opens."""
    return {name: control.example for name, control in controls_of(groups).items()}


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
