"""What a header says: a name, and perhaps a unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from impatient.model.quantities import SECONDS

# The spellings of each unit, in headers and in cells.
_SPELLINGS = {
    "ns": "ns nanos nanoseconds",
    "us": "us \u03bcs usec micros microseconds",
    "ms": "ms msec msecs milli millis millisec millisecs millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes seg segundos",
    "min": "m mn min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days tage jours",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
UNIT_SECONDS = SECONDS | {"us": 1e-6, "ns": 1e-9}
# The unit of a header that shows a clock. Only the first changes how a cell such as 3:20 is read.
HOURS_MINUTES = "h:mm"
OTHER_CLOCK = "clock"

_CLOCK = re.compile(r"(?<![a-z])(?:\[?h{1,2}\]?:?mm(?P<seconds>:?ss)?|m{1,2}(?P<minutes>:ss)|h:m(?:in)?)(?![a-z:])")
_BRACKETED = re.compile(r"[(\[]\s*(?:in\s+)?(\w+)\.?\s*[)\]]")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
# A spelling this long means a unit wherever it stands. "min wait" is no number of minutes.
_PLAIN_LENGTH = 4


def key(name: Any) -> str:
    """Return a header or a label without its letter case, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"[\W_]+", "", text.replace("%", "pct")) or text


class Heading(NamedTuple):
    """A header as the key of its name, its unit of time, and whether the column counts per that unit."""

    name: str
    unit: str | None = None
    is_rate: bool = False


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Return whether a row holds only the units of the headers above it."""
    words = [word for cell in cells if (word := cell.strip("()[]-\u2013 ").lower())]
    units = [word for word in words if word in UNITS or _CLOCK.fullmatch(word)]
    return bool(units) and not any(map(str.isdigit, "".join(words))) and 2 * len(units) >= len(words)


def _unit_place(words: list[str]) -> int | None:
    """Return which word is a unit: the last, or one that is spelt out."""
    if len(words) > 1 and words[-1] in UNITS and words[-2] != "of":
        return len(words) - 1
    spelt_out = (place for place, word in enumerate(words) if word in UNITS and len(word) >= _PLAIN_LENGTH)
    return next((place for place in spelt_out if words[place].endswith(("s", "n"))), None)


def heading(header: Any) -> Heading:
    """Return what a header such as "AHT (min)", "wait_ms", "Talk hh:mm" or "calls per hour" says."""
    text = _WORD_BREAK.sub(" ", unicodedata.normalize("NFKC", str(header))).casefold().strip()
    if clock := _CLOCK.search(text):
        unit = OTHER_CLOCK if clock["seconds"] or clock["minutes"] else HOURS_MINUTES
        return Heading(key(_CLOCK.sub("", text)), unit)
    for bracket in _BRACKETED.finditer(text):
        if bracket[1] in UNITS:
            return Heading(key(text.replace(bracket[0], "")), UNITS[bracket[1]])
    words = re.findall(r"[^\W_]+", text.replace("/", " per ").replace("'s", "").replace("%", " pct "))
    place = _unit_place(words)
    if place is None:
        return Heading(key(text))
    link = words[place - 1] if place else ""
    before = words[: place - 1] if link in ("in", "per") else words[:place]
    return Heading("".join(before + words[place + 1 :]), UNITS[words[place]], link == "per")
