"""What happened to each customer of a log."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import IntEnum, auto
from typing import Any

import numpy as np

from impatient.files.headers import key
from impatient.files.tables import Column
from impatient.files.values.numerals import by_distinct
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# A message or a report names at most this many outcomes.
_LISTED_OUTCOMES = 12
# A header, or a cell, that shows a log to have outcomes under another name.
_OUTCOME_HEADER = re.compile(r"outcome|status|result|disposition|abandon|answered|finished|served|reneg|lwbs|missed")
_OUTCOME_CELL = re.compile(r"aband|hang|hung|missed|unanswered|noanswer|reneg|lwbs|leftwithout|timeout|timedout")


class Outcome(IntEnum):
    """What a cell of the outcome column means."""

    SERVED = auto()
    ABANDONED = auto()
    CENSORED = auto()  # sent away, so the patience was longer than the wait
    OTHER = auto()
    BLANK = auto()


def _label(value: Any) -> str:
    """Return an outcome in the form in which it is compared. Whole numbers keep their sign."""
    text = str(value).strip().removesuffix(".0")
    if value is None or text in ("nan", "<NA>", "None"):
        return ""
    return text if text.lstrip("-").isdigit() else key(text)


def _labels(given: Any) -> set[str]:
    if given is None:
        return set()
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return set(map(_label, given if is_list else [given]))


def _not_found(column: Column, name: str, given: Any) -> InputError:
    distinct = list(dict.fromkeys(column.texts))[:_LISTED_OUTCOMES]
    found = ", ".join(brief(cell.strip(), 30) for cell in distinct)
    return InputError(
        f"{column.origin.name} has no row with the {name} outcome {brief(given)}; its outcomes are: {found}"
        f"; name the right ones with --{name}"
    )


def read_outcomes(column: Column, served: Any, abandoned: Any, censored: Any) -> Array:
    """Return the `Outcome` of each row, given the values that mean each."""
    meanings: dict[str, Outcome] = {}
    for outcome, given in ((Outcome.SERVED, served), (Outcome.ABANDONED, abandoned), (Outcome.CENSORED, censored)):
        for label in _labels(given):
            if meanings.setdefault(label, outcome) is not outcome:
                both = f"{meanings[label].name} and {outcome.name}".lower()
                raise InputError(f"the outcome {label!r} is given as both {both}")
    meanings.setdefault("", Outcome.BLANK)
    outcomes = by_distinct(column.cells, lambda cell: int(meanings.get(_label(cell), Outcome.OTHER)), int)
    if Outcome.SERVED not in outcomes:
        raise _not_found(column, "served", served)
    # A log may lack an outcome, but not beside one that could be a misspelling of it.
    is_other = (outcomes == Outcome.OTHER) & ~np.isin(column.origin.numbers, list(column.origin.summaries))
    for outcome, given in ((Outcome.ABANDONED, abandoned), (Outcome.CENSORED, censored)):
        if _labels(given) and outcome not in outcomes and is_other.any():
            raise _not_found(column, outcome.name.lower(), given)
    return outcomes


def other_outcomes(column: Column, is_other: Array) -> dict[str, int]:
    """Return how often each outcome of no given meaning occurs, the commonest first."""
    counts: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for text, count in Counter(column.select(np.flatnonzero(is_other)).texts).items():
        counts[spellings.setdefault(_label(text), text.strip())] += count
    found = dict(counts.most_common(_LISTED_OUTCOMES))
    if rest := counts.total() - sum(found.values()):
        found["(all others)"] = rest
    return found


def unread_outcome_notes(name: str, headers: Sequence[str], sample: Iterable[str], has_waits: bool) -> list[Note]:
    """Refuse to take everybody as served if the other columns of a log say otherwise.

    A log with no waits is most often one of requests, whose status is no outcome of a queue. That gets only a note.
    """
    columns = [cell for cell in headers if _OUTCOME_HEADER.search(key(cell))]
    cells = [cell for cell in set(sample) if _OUTCOME_CELL.match(key(cell))]
    if cells or (columns and has_waits):
        listed = ", ".join(brief(cell, 40) for cell in headers)
        raise InputError(
            f"{name} has no column 'outcome' for --outcome, yet it has {brief([*columns, *cells][0])}; name the "
            f"column, or say --outcome none if all were served. Its other columns are: {listed}"
        )
    advice = "to leave out the rows that failed, name it with --outcome and its good values with --served"
    return [Note(NoteKind.DATA, f"the column {brief(cell)} was not used; {advice}") for cell in columns[:1]]
