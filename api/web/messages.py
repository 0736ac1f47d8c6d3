"""The package's messages, which name flags and arguments, in the words of a form."""

import re
from collections.abc import Mapping, Sequence

from impatient.web.forms import Control, Group, controls_of

# What may follow a flag or an argument as its value. A plain word is one only if no other follows it.
_BEFORE_VALUE = r"=| (?=['\d.,]|\w+[=+]|\w+\b(?![ -]\w)|\w+ or --)"
_VALUE = rf"(?:{_BEFORE_VALUE})('[^']*'|[\w=.+]*\w(?: s\b)?|[.,](?= |$))"
_LABEL = "\u201c[^\u201d]*\u201d"
# A clause with a flag or a command is of no use without a terminal.
_FOR_A_TERMINAL = re.compile(r"(?<![\w'])--[a-z]|'impatient ")


def _spellings(groups: Sequence[Group]) -> dict[str, Control]:
    """Return the control behind each flag, and behind each argument that could not be a plain word."""
    found = {}
    for control in controls_of(groups).values():
        for option in control.options:
            found[f"--{option.replace('_', '-')}"] = control
            found |= {option: control} if "_" in option else {}
    return found


def _mentions(spellings: Mapping[str, Control]) -> str:
    return rf"(?<![\w'\"+-])({'|'.join(sorted(spellings, key=len, reverse=True))})(?![\w-])"


def control_named_in(message: str, groups: Sequence[Group]) -> str | None:
    """Return the control that a message asks for, if it names one."""
    spellings = _spellings(groups)
    found = re.search(_mentions(spellings), message)
    return spellings[found[0]].name if found else None


def _labelled(control: Control, value: str | None) -> str:
    """Return a control's label, with a value only if that can be chosen there. The form has other units."""
    if value and value in control.choices:
        return f"\u201c{control.label}: {control.choices[value]}\u201d"
    label = f"\u201c{control.label}\u201d"
    if not value or control.kind != "list" or re.search("[(=]", value):
        return label
    columns = " plus ".join(f"'{name}'" for name in value.strip("'").split("+"))
    return f"nothing under {label}" if value == "none" else f"{columns} under {label}"


def in_plain_words(message: str, groups: Sequence[Group]) -> str:
    """Return a message as a sentence, with the labels of the controls in place of flags."""
    spellings = _spellings(groups)
    # An argument's example gives way to the flag after it.
    text = re.sub(r"\b\w+=(?:'[^']*'|\w+) \((--[\w-]+)[^)]*\)", r"\1", message)
    text = re.sub(f"{_mentions(spellings)}(?:{_VALUE})?", lambda found: _labelled(spellings[found[1]], found[2]), text)
    text = re.sub(rf"({_LABEL})(?: \(\1\)| or \1)", r"\1", text)
    text = re.sub(rf"(?<=') for {_LABEL}", "", text).replace("\u201d '", "\u201d and '")
    text = re.sub(rf",? as in (?={_LABEL})", " under ", re.sub(r" \(--[\w-]+\)", "", text))
    first, *others = text.split("; ")
    text = "; ".join([first, *(clause for clause in others if not _FOR_A_TERMINAL.search(clause))])
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
