"""Numbers and durations as people write them in cells."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from impatient.files.delimited import Columns
from impatient.model import InputError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SECONDS, quantity

_SPACES = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_MARKED = re.compile(r"[-+]?(?:\d+:){0,2}(\d*[.,][\d.,]*)(?:e[-+]?\d+)?\s*[a-z%]*")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?)")
_OTHER = {".": ",", ",": "."}


def tidy(cell: Any) -> str:
    """Return a cell without its padding, spreadsheet quoting and spaces between thousands."""
    text = (
        unicodedata.normalize("NFKC", str(cell)).strip().lower().replace("\u2212", "-").removeprefix("=").strip("\"'")
    )
    return _SPACES.sub("", text)


def _evidence(cells: Iterable[Any]) -> tuple[set[str], str | None]:
    """Return the decimal marks that some cell proves, and a cell that could be read either way."""
    marks, doubtful = set(), None
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell) and (match := _MARKED.fullmatch(tidy(cell))):
            digits = match[1]
            last = digits[max(digits.rfind("."), digits.rfind(","))]
            if _GROUPED[last].fullmatch(digits) and ":" not in cell and "e" not in cell.lower():
                marks |= {_OTHER[last]} if digits.count(last) > 1 else set()
                doubtful = doubtful or cell
            elif digits.count(last) == 1:
                marks.add(last)
    return marks, doubtful


def decimal_mark(
    cells: Iterable[Any], sample: Iterable[str], separator: str, given: str | None, where: Callable[[str], str]
) -> str:
    """Return the decimal mark of some cells: as given, as they show it, or as the rest of the file does."""
    if given not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {given!r}")
    marks, doubtful = _evidence(cells)
    if given or len(marks) == 1 or doubtful is None:
        return given or ("".join(marks) if len(marks) == 1 else "either")
    if not marks and len(elsewhere := _evidence(sample)[0]) == 1:
        return elsewhere.pop()
    if not marks and "," not in doubtful and separator != ";":
        return "."
    raise InputError(
        f"{where(doubtful)} could have a decimal mark or a thousands separator; "
        "settle it with --decimal . or --decimal ,"
    )


def _pointed(cell: Any, mark: str) -> str:
    """Return a cell with a decimal point and no thousands separators."""
    text = tidy(cell)
    mark = ("," if text.rfind(",") > text.rfind(".") else ".") if mark == "either" else mark
    whole, found, rest = text.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole.lstrip("+-")):
        whole = whole.replace(_OTHER[mark], "")
    return "?" if _OTHER[mark] in whole + rest else whole + "." * len(found) + rest


def number(cell: Any, mark: str) -> float:
    """Return the value of a cell, which may be a fraction or a percentage, or NaN."""
    text = _pointed(cell, mark)
    with suppress(InputError):
        return quantity("cell", text.removesuffix("%"))[0] / (100 if text.endswith("%") else 1)
    return math.nan


def _seconds(cell: Any, mark: str, unit: float) -> float:
    text = _pointed(cell, mark)
    if match := _CLOCK.fullmatch(text):
        return (
            math.nan
            if match[1] and int(match[2]) > 59
            else 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3])
        )
    with suppress(InputError):
        value, has_unit = quantity("cell", text, "time")
        return value if has_unit else value * unit
    return math.nan


def by_distinct(cells: Any, convert: Callable[[Any], Any], dtype: type = float) -> Array:
    """Convert each distinct cell once."""
    items = cells.tolist() if isinstance(cells, np.ndarray) else cells
    known = {cell: convert(cell) for cell in dict.fromkeys(items)}
    return np.fromiter(map(known.__getitem__, items), dtype, len(items))


def _plain_floats(cells: Any, mark: str) -> Array:
    """Return the cells that are plain numbers, quickly, and NaN for the rest."""
    if mark != ".":
        joined = "\0".join(map(str, cells))
        cells = joined.replace(".", "?" if mark == "," else ".").replace(",", ".").split("\0")
    values = []
    for cell in cells:
        try:
            values.append(float(cell))
        except (TypeError, ValueError):
            values.append(math.nan)
    return np.array(values)


def _clocks(cells: list[Any], mark: str) -> Array | None:
    """Return cells that are all mm:ss or all h:mm:ss, quickly, or None."""
    joined, colons = ("\n".join(map(str, cells)).replace("," if mark != "." else ".", "."), str(cells[0]).count(":"))
    pattern = r"(?:\d+(?::[0-5]\d){%d}(?:\.\d+)?\n)*+" % colons  # noqa: UP031
    if colons not in (1, 2) or not re.fullmatch(pattern, joined + "\n"):
        return None
    return (
        np.array(joined.replace("\n", ":").split(":"), dtype=float).reshape(len(cells), -1)
        @ [3600, 60, 1][2 - colons :]
    )


def read_numbers(columns: Columns, role: str, decimal: str | None, unit: str | None = None) -> Array:
    """Return a column as finite numbers, with NaN for bad cells. With a `unit` they are durations, in seconds."""
    cells, factor = columns.cells[role], SECONDS[unit] if unit else 1.0
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fium":
        values = cells / np.timedelta64(1, "s") if cells.dtype.kind == "m" else cells * factor
        return np.where(np.isfinite(values), values, np.nan)
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    joined = "".join(map(str, cells))
    marked = (
        (cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
        if "," in joined or "." in joined
        else ()
    )
    evidence = list(islice(marked, 5000))
    mark = decimal_mark(
        evidence,
        columns.sample,
        columns.separator,
        decimal,
        lambda cell: f"{columns.name}, {columns.where(role, cells.index(cell))}",
    )
    values = (
        np.full(len(cells), np.nan)
        if ":" in str(cells[0])
        else _plain_floats(cells, mark if evidence else ".") * factor
    )
    rest = np.flatnonzero(np.isnan(values))
    others = [cells[index] for index in rest.tolist()]
    if others:
        distinct = list(dict.fromkeys(others))
        clocks = _clocks(distinct, mark) if unit and len(distinct) > 20_000 else None
        convert = (lambda cell: _seconds(cell, mark, factor)) if unit else (lambda cell: number(cell, mark))
        values[rest] = by_distinct(others, convert if clocks is None else dict(zip(distinct, clocks)).__getitem__)
    return np.where(np.isfinite(values), values, np.nan)
