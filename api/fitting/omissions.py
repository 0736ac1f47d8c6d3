"""What a log does not record, and the columns that may hold it under another name."""

import re
from collections.abc import Collection
from contextlib import suppress
from shlex import quote

import numpy as np

from impatient.files.columns import Columns
from impatient.files.headers import key
from impatient.files.plausibility import doubt
from impatient.files.tables import Column, Tables
from impatient.files.values.durations import read_durations
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_LIKELY_HEADERS = {
    "wait": re.compile(r"wait|queue(?:d|ing|time|dur|sec|ms|delay)|inqueue|^qtime|delay|speedofans|timetoans|^ring"),
    "service": re.compile(r"servicet|^sertime|talk|handl|duration|elapsed|latency|processing|(?:response|request)time"),
}
_LEAVING_HEADER = re.compile(r"aban|abn|hang|reneg|patience|giveup|gaveup")
NO_WAITS = Note(
    NoteKind.DATA,
    "there are no waits, so no patience can be fitted; if customers give up or time out, the model still needs one, "
    "as in --patience 'det(30s)'",
)
NO_SERVICES = Note(
    NoteKind.DATA, "there are no service times, so the model still needs a law, as in --service 'exp(mean=3min)'"
)


def unused_headers(columns: Columns) -> list[str]:
    """Return the headers of the columns that have no role."""
    used = {column.header for terms in columns.terms.values() for column in terms}
    return [text for cell in columns.header.cells if (text := str(cell).strip()) and text not in used]


def omission_notes(columns: Columns, missing: Collection[str], denied: Collection[str] = ()) -> list[Note]:
    """Return what the model still needs for want of waits or services, and a doubt where a column may hold them."""
    notes = []
    for role, note in (("wait", NO_WAITS), ("service", NO_SERVICES)):
        if role in missing:
            notes.append(note)
            likely = [name for name in unused_headers(columns) if _LIKELY_HEADERS[role].search(key(name))]
            if likely and role not in denied:
                text = (
                    f"the column {brief(likely[0])} was not used; if it is the {role}, say --{role} {quote(likely[0])}"
                )
                notes.append(doubt(f"{text}, and if not, --{role} none"))
    return notes


def _holds_waits_of(column: Column, leavers: Array) -> bool:
    """Return whether the first rows of a column have durations for those who left, and none for the others."""
    with suppress(InputError):
        is_positive = read_durations(column, None).seconds > 0
        has_left = np.isin(column.origin.numbers, leavers)
        if _LEAVING_HEADER.search(key(column.header)):
            # A column of flags is no column of waits.
            is_flag = set(column.texts) <= {"0", "1", "", "0.0", "1.0"}
            return not has_left.any() or bool(is_positive[has_left].any() and not is_flag)
        return bool(len(set(np.array(column.texts)[has_left & is_positive])) > 1 and not is_positive[~has_left].any())
    return False


def leavers_wait_notes(tables: Tables, columns: Columns, leavers: Array) -> list[Note]:
    """Return a doubt that names a column with the waits of those who left, given the numbers of their rows."""
    waits = columns.terms.get("wait", [])
    unused = unused_headers(columns)
    for column in tables.top(columns.header) if waits else []:
        if column.header in unused and len(column.cells) and _holds_waits_of(column, leavers):
            terms = [*(each.header for each in waits), column.header]
            text = f"the waits of those who gave up may be in the column {brief(column.header)}"
            return [doubt(f"{text}; to use it, say --wait {quote('+'.join(terms))}")]
    return []
