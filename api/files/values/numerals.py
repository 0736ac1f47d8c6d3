"""Numbers as people write them in cells.

A column is first searched for its decimal mark. Its plain numbers are then converted quickly, and each distinct
cell that is left goes through the full rules: thousands separators, fractions and percentages.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from impatient.files.tables import Column
from impatient.model import InputError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import quantity

# The decimal mark of cells that show none, or both. Each cell's last mark is then its own.
EITHER = "either"
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_WITH_MARKS = re.compile(r"[-+]?(?:\d+:){0,2}(?P<digits>\d*[.,][\d.,]*)(?:e[-+]?\d+)?\s*[a-z%]*")
_IN_THOUSANDS = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in _OTHER_MARK}
# What exports put where there is no value.
_NO_VALUE = frozenset(
    (
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "?",
        "na",
        "n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "nil",
        "\\n",
        "#n/a",
        "#div/0!",
    )
)
# This many cells with a mark are enough to show which it is.
_EVIDENCE_CELLS = 5000


def _tidy(cell: Any) -> str:
    """Return a cell without its padding, spreadsheet quoting and spaces between thousands."""
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("\u2212", "-")
    return _THOUSANDS_SPACE.sub("", text.removeprefix("=").strip("\"'"))


def is_empty(cell: Any) -> bool:
    """Return whether a cell is blank, or says that it has no value."""
    return _tidy(cell) in _NO_VALUE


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


def with_point(cell: Any, mark: str) -> str:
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
    text = with_point(cell, mark)
    try:
        value = quantity("cell", text.removesuffix("%")).number
    except InputError:
        return math.nan
    return value / 100 if text.endswith("%") else value


def by_distinct(cells: Any, convert: Callable[[Any], Any], dtype: type = float) -> Array:
    """Convert each distinct cell once."""
    items = cells.tolist() if isinstance(cells, np.ndarray) else cells
    known = {cell: convert(cell) for cell in dict.fromkeys(items)}
    return np.fromiter(map(known.__getitem__, items), dtype, len(items))


def plain_numbers(cells: list[Any], mark: str) -> Array:
    """Return the cells that are plain numbers, quickly, and NaN for the rest."""
    # One pass over the joined text is far quicker than one for each cell.
    if mark != "." and _has_mark(text := "\0".join(cells)):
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


def column_mark(column: Column) -> str:
    """Return the decimal mark of a column of text."""
    cells = column.texts
    origin = column.origin
    marked = list(islice(filter(_has_mark, cells), _EVIDENCE_CELLS)) if _has_mark("".join(cells)) else []

    def where(cell: str) -> str:
        return f"{origin.name}, {column.place(cells.index(cell))}"

    return decimal_mark(marked, origin.sample, origin.separator, origin.hints.decimal, where)


def holds_numbers(column: Column) -> bool:
    """Return whether a column is an array of numbers already."""
    return isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "fiu"


def finite(values: Array) -> Array:
    """Return values with NaN in place of infinities."""
    return np.where(np.isfinite(values), values, np.nan)


def read_numbers(column: Column) -> Array:
    """Return a column as finite numbers, with NaN for bad cells."""
    if holds_numbers(column):
        return finite(column.cells.astype(float))
    mark = column_mark(column)
    values = plain_numbers(column.texts, mark)
    unread = np.flatnonzero(np.isnan(values))
    values[unread] = by_distinct([column.texts[index] for index in unread.tolist()], partial(cell_number, mark=mark))
    return finite(values)


def empty_cells(column: Column, values: Array) -> Array:
    """Return which of the cells that gave no value are empty, and not unreadable."""
    is_missing = np.isnan(values)
    if not holds_numbers(column):
        is_missing[is_missing] = by_distinct(column.select(np.flatnonzero(is_missing)).texts, is_empty, bool)
    return is_missing


def summed(columns: Sequence[Column], terms: Sequence[Array]) -> Array:
    """Return the sum of some columns' values. An empty cell adds nothing, but a row needs one that is not."""
    if len(terms) == 1:
        return terms[0]
    are_empty = np.array(list(map(empty_cells, columns, terms)))
    is_usable = ~are_empty.all(axis=0) & (are_empty | (np.array(terms) >= 0)).all(axis=0)
    return np.where(is_usable, np.nansum(terms, axis=0), np.nan)
