"""Numbers and durations as people write them in cells.

A column is first searched for its decimal mark. Its plain numbers are then converted quickly, and each distinct
cell that is left goes through the full rules: thousands separators, fractions, percentages, units and clocks.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from impatient.files.columns import Columns
from impatient.model import InputError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS, quantity

# The decimal mark of cells that show none, or both. Each cell's last mark is then its own.
EITHER = "either"
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_WITH_MARKS = re.compile(r"[-+]?(?:\d+:){0,2}(?P<digits>\d*[.,][\d.,]*)(?:e[-+]?\d+)?\s*[a-z%]*")
_IN_THOUSANDS = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in _OTHER_MARK}
_CLOCK = re.compile(r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>[0-5]\d(?:\.\d+)?)")
# This many cells with a mark are enough to show which it is.
_EVIDENCE_CELLS = 5000
# With more distinct cells than this, it pays to try them all as clocks at once.
_MANY_CLOCKS = 20_000


def _tidy(cell: Any) -> str:
    """Return a cell without its padding, spreadsheet quoting and spaces between thousands."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("\u2212", "-")
    return _THOUSANDS_SPACE.sub("", text.removeprefix("=").strip("\"'"))


def _has_mark(cell: Any) -> bool:
    return isinstance(cell, str) and ("," in cell or "." in cell)


class _Evidence(NamedTuple):
    """The decimal marks that some cell proves, and the first cell that looks like thousands."""

    marks: set[str]
    doubtful: str | None


def _evidence(cells: Iterable[Any]) -> _Evidence:
    marks = set()
    doubtful = None
    for cell in filter(_has_mark, cells):
        if match := _WITH_MARKS.fullmatch(_tidy(cell)):
            digits = match["digits"]
            last = max(_OTHER_MARK, key=digits.rfind)
            if _IN_THOUSANDS[last].fullmatch(digits) and ":" not in cell and "e" not in cell.lower():
                doubtful = doubtful or cell
                if digits.count(last) > 1:
                    marks.add(_OTHER_MARK[last])
            elif digits.count(last) == 1:
                marks.add(last)
    return _Evidence(marks, doubtful)


def decimal_mark(
    cells: Iterable[Any], sample: Iterable[str], separator: str, given: str | None, where: Callable[[str], str]
) -> str:
    """Return the decimal mark of some cells: as given, as they show it, or as a sample of the whole file does."""
    if given is not None:
        if given not in (".", ","):
            raise InputError(f"decimal must be '.' or ',', not {given!r}")
        return given
    marks, doubtful = _evidence(cells)
    if len(marks) == 1:
        return marks.pop()
    if doubtful is None:
        return EITHER
    if not marks:
        elsewhere = _evidence(sample).marks
        if len(elsewhere) == 1:
            return elsewhere.pop()
        # Only files with decimal commas, which use semicolons, put points between thousands.
        if "," not in doubtful and separator != ";":
            return "."
    raise InputError(
        f"{where(doubtful)} could have a decimal mark or a thousands separator; "
        "settle it with --decimal . or --decimal ,"
    )


def _with_point(cell: Any, mark: str) -> str:
    """Return a cell with a decimal point and no thousands separators; empty if its marks make no number."""
    text = _tidy(cell)
    if mark == EITHER:
        mark = max(_OTHER_MARK, key=text.rfind)
    thousands = _OTHER_MARK[mark]
    before, found, after = text.partition(mark)
    if _IN_THOUSANDS[thousands].fullmatch(before.lstrip("+-")):
        before = before.replace(thousands, "")
    if thousands in before + after:
        return ""
    return f"{before}.{after}" if found else before


def cell_number(cell: Any, mark: str) -> float:
    """Return the value of a cell, which may be a fraction or a percentage, or NaN."""
    text = _with_point(cell, mark)
    try:
        value = quantity("cell", text.removesuffix("%")).number
    except InputError:
        return math.nan
    return value / 100 if text.endswith("%") else value


def _cell_seconds(cell: Any, mark: str, unit: float) -> float:
    """Return the duration in a cell, or NaN."""
    text = _with_point(cell, mark)
    if clock := _CLOCK.fullmatch(text):
        minutes = int(clock["minutes"])
        if clock["hours"] and minutes >= 60:
            return math.nan
        return 3600 * int(clock["hours"] or 0) + 60 * minutes + float(clock["seconds"])
    try:
        value, has_unit = quantity("cell", text, "time")
    except InputError:
        return math.nan
    return value if has_unit else value * unit


def by_distinct(cells: Any, convert: Callable[[Any], Any], dtype: type = float) -> Array:
    """Convert each distinct cell once."""
    items = cells.tolist() if isinstance(cells, np.ndarray) else cells
    known = {cell: convert(cell) for cell in dict.fromkeys(items)}
    return np.fromiter(map(known.__getitem__, items), dtype, len(items))


def _plain_numbers(cells: list[Any], mark: str) -> Array:
    """Return the cells that are plain numbers, quickly, and NaN for the rest."""
    if mark != ".":
        # One pass over the joined text is far quicker than one for each cell.
        text = "\0".join(map(str, cells))
        if mark == ",":
            text = text.replace(".", "?")  # leaves cells with thousands to the full rules
        cells = text.replace(",", ".").split("\0")
    values = []
    for cell in cells:
        try:
            values.append(float(cell))
        except (TypeError, ValueError):
            values.append(math.nan)
    return np.array(values)


def _plain_clocks(cells: list[Any], mark: str) -> Array | None:
    """Return cells that are all mm:ss or all h:mm:ss, quickly, or None."""
    text = "\n".join(map(str, cells))
    if mark != ".":
        text = text.replace(",", ".")
    colons = str(cells[0]).count(":")
    if colons not in (1, 2) or not re.fullmatch(rf"(?:\d+(?::[0-5]\d){{{colons}}}(?:\.\d+)?\n)*+", text + "\n"):
        return None
    parts = np.array(text.replace("\n", ":").split(":"), dtype=float).reshape(len(cells), -1)
    return parts @ [3600, 60, 1][2 - colons :]


def _durations(cells: list[Any], mark: str, unit: float) -> Array:
    distinct = list(dict.fromkeys(cells))
    clocks = _plain_clocks(distinct, mark) if len(distinct) > _MANY_CLOCKS else None
    if clocks is None:
        return by_distinct(cells, partial(_cell_seconds, mark=mark, unit=unit))
    return by_distinct(cells, dict(zip(distinct, clocks)).__getitem__)


def _read_text(columns: Columns, role: str, cells: list[Any], decimal: str | None, unit: str | None) -> Array:
    def where(cell: str) -> str:
        return f"{columns.name}, {columns.where(role, cells.index(cell))}"

    any_mark = _has_mark("".join(map(str, cells)))
    marked = list(islice(filter(_has_mark, cells), _EVIDENCE_CELLS)) if any_mark else []
    mark = decimal_mark(marked, columns.sample, columns.separator, decimal, where)
    factor = SECONDS[unit] if unit else 1.0
    looks_like_clocks = ":" in str(cells[0])
    values = (
        np.full(len(cells), np.nan) if looks_like_clocks else _plain_numbers(cells, mark if marked else ".") * factor
    )
    unread = np.flatnonzero(np.isnan(values))
    others = [cells[index] for index in unread.tolist()]
    values[unread] = _durations(others, mark, factor) if unit else by_distinct(others, partial(cell_number, mark=mark))
    return values


def read_numbers(columns: Columns, role: str, decimal: str | None, unit: str | None = None) -> Array:
    """Return a column as finite numbers, with NaN for bad cells. With a `unit` they are durations, in seconds."""
    cells = columns.cells[role]
    if not isinstance(cells, np.ndarray):
        values = _read_text(columns, role, cells, decimal, unit)
    elif cells.dtype.kind == "m":
        values = cells / np.timedelta64(1, "s")
    elif cells.dtype.kind in "fiu":
        values = cells * (SECONDS[unit] if unit else 1.0)
    else:
        values = _read_text(columns, role, cells.tolist(), decimal, unit)
    return np.where(np.isfinite(values), values, np.nan)
