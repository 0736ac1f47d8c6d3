"""Finding the header of a table, and picking from it the columns that play given roles."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np

from impatient.files.delimited import Cells, DelimitedFile, filled
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import Array

MAX_ROWS = 5_000_000
# The header is sought among this many rows, which leaves room for a report's title block.
MAX_TITLE_ROWS = 50
# Rows are read this many at a time. A chunk with nothing odd in it needs no look at each row.
_CHUNK = 500
# A cell this long in a short row has swallowed other rows, through an open quotation mark.
_SWALLOWING_CELL = 200
# A message lists at most this many columns.
_LISTED_COLUMNS = 60
# What an empty row may hold: the end-of-file mark of DOS, and white space.
_BLANKS = "\x1a \t\xa0"

# The headers that each role may have, the preferred one first.
Wanted = Mapping[str, Sequence[str]]


def key(name: Any) -> str:
    """Return a header or a label without its letter case, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"[\W_]+", "", text) or text


@dataclass
class Columns:
    """Cells by role, with what is needed to point at one and to read its numbers."""

    name: str
    cells: dict[str, Any]
    headers: dict[str, str]
    numbers: Array  # the row number of each row, as a spreadsheet shows it
    ragged: list[str] = field(default_factory=list)  # about the rows whose cells do not line up with the header
    sample: list[str] = field(default_factory=list)  # cells of any column, as evidence of the decimal mark
    separator: str = ","

    def where(self, role: str, index: int) -> str:
        """Return the place and the contents of a cell."""
        cell = self.cells[role][index]
        shown = brief(cell.item() if isinstance(cell, np.generic) else cell)
        return f"row {self.numbers[index]}, column {self.headers[role]!r}: {shown}"


def _matches(header: Sequence[Any], wanted: Wanted) -> dict[str, list[int]]:
    """Return the positions of each role's first name that is in a header. An exact spelling wins."""
    texts = [str(cell).strip() for cell in header]
    keys = [key(cell) for cell in header]
    found = {}
    for role, names in wanted.items():
        for name in names:
            exact = [index for index, text in enumerate(texts) if text == name]
            alike = [index for index, other in enumerate(keys) if other == key(name)]
            if exact or alike:
                found[role] = exact or alike
                break
    return found


def _positions(name: str, header: Sequence[Any], wanted: Wanted, optional: Sequence[str]) -> dict[str, int]:
    """Return the one position of each role, refusing a column that is missing or repeated."""
    found = _matches(header, wanted)
    for role, names in wanted.items():
        places = found.get(role, [])
        if not places and role not in optional:
            listed = ", ".join(brief(text, 40) for cell in header[:_LISTED_COLUMNS] if (text := str(cell).strip()))
            raise InputError(f"{name} has no column {names[0]!r} for --{role}; its columns are: {listed}")
        if len(places) > 1:
            raise InputError(f"{name} has {len(places)} columns named {brief(header[places[0]])}; rename all but one")
    return {role: places[0] for role, places in found.items()}


def _find_header(heads: Mapping[str, list[Cells]], wanted: Wanted) -> tuple[str, int]:
    """Return the separator and the row that name most roles. Of equals, the first that is wider than a title wins."""
    likeliest = next(iter(heads.values()))
    widest = max(len(filled(row)) for row in likeliest)
    scores = {
        (separator, index): (len(_matches(row, wanted)), len(filled(row)) > widest / 2)
        for separator, rows in heads.items()
        for index, row in enumerate(rows[:MAX_TITLE_ROWS])
    }
    return max(scores, key=scores.__getitem__)


class _Body:
    """Collects the wanted cells of the rows below a header."""

    def __init__(self, header: Cells, positions: Mapping[str, int]) -> None:
        self._header = header
        self._positions = positions
        self._width = max(index for index, cell in enumerate(header) if cell.strip()) + 1
        self.cells: dict[str, Cells] = {role: [] for role in positions}
        self.numbers: list[Array] = [np.empty(0, dtype=int)]
        self.ragged: list[str] = []

    def _is_plain(self, chunk: list[Cells]) -> bool:
        width = self._width
        first = self._header[0]
        return all(len(row) == width and row[0].strip() and row[0] != first for row in chunk)

    def _holds_no_data(self, row: Cells) -> bool:
        return not "".join(row).strip(_BLANKS) or row == self._header or row[0].startswith("```")

    def _is_ragged(self, row: Cells) -> bool:
        is_short = len(row) <= max(self._positions.values())
        return bool(filled(row[self._width :])) or (is_short and max(map(len, row)) > _SWALLOWING_CELL)

    def _sifted(self, chunk: list[Cells], numbers: Array) -> tuple[list[Cells], Array]:
        kept = []
        for index, row in enumerate(chunk):
            if self._holds_no_data(row):
                continue
            if self._is_ragged(row):
                self.ragged.append(f"row {numbers[index]} has {len(row)} cells, but the header has {self._width}")
            else:
                kept.append(index)
        return [chunk[index] + [""] * (self._width - len(chunk[index])) for index in kept], numbers[kept]

    def add(self, chunk: list[Cells], first_number: int) -> None:
        """Take in some rows."""
        numbers = np.arange(first_number, first_number + len(chunk))
        if not self._is_plain(chunk):
            chunk, numbers = self._sifted(chunk, numbers)
        self.numbers.append(numbers)
        for role, position in self._positions.items():
            self.cells[role] += [row[position] for row in chunk]


def _from_file(file: DelimitedFile, wanted: Wanted, optional: Sequence[str]) -> Columns:
    heads = file.heads()
    separator, header_index = _find_header(heads, wanted)
    rows = file.rows(separator)
    *_, header = file.take(rows, header_index + 1)
    positions = _positions(str(file.path), header, wanted, optional)
    body = _Body(header, positions)
    count = 0
    while chunk := file.take(rows, _CHUNK):
        body.add(chunk, first_number=header_index + 2 + count)
        count += len(chunk)
        if count > MAX_ROWS:
            raise OutOfReachError(f"{file.path} has more rows than the limit of {MAX_ROWS:,}; split it")
    headers = {role: header[position].strip() for role, position in positions.items()}
    sample = [cell for row in heads[separator][header_index + 1 :] for cell in row]
    return Columns(str(file.path), body.cells, headers, np.concatenate(body.numbers), body.ragged, sample, separator)


def _cells_of(column: Any) -> Array:
    """Return a column as an array, with times on their local clock and durations as numpy's own."""
    if getattr(getattr(column, "dtype", None), "time_zone", None):
        # polars would hand over UTC.
        column = column.dt.replace_time_zone(None)
    cells = np.atleast_1d(np.asarray(column))
    if cells.dtype == object and cells.size and all(isinstance(cell, timedelta | None) for cell in cells):
        return cells.astype("timedelta64[us]")
    return cells


def _from_frame(data: Any, wanted: Wanted, optional: Sequence[str]) -> Columns:
    is_frame = hasattr(data, "columns") and not isinstance(data, Mapping)
    header = list(data.columns if is_frame else data.keys())
    positions = _positions("the data", header, wanted, optional)
    names = {role: header[position] for role, position in positions.items()}
    cells = {role: _cells_of(data[name]) for role, name in names.items()}
    lengths = {len(column) for column in cells.values()}
    if len(lengths) > 1:
        raise InputError(f"the columns must have one length, not {sorted(lengths)}")
    return Columns("the data", cells, {role: str(name) for role, name in names.items()}, np.arange(lengths.pop()))


def read_columns(data: Any, wanted: Wanted, optional: Sequence[str] = (), encoding: str | None = None) -> Columns:
    """Return the columns of a file, a data frame or a mapping."""
    if isinstance(data, str | os.PathLike):
        columns = _from_file(DelimitedFile(data, encoding), wanted, optional)
    elif hasattr(data, "keys") or hasattr(data, "columns"):
        columns = _from_frame(data, wanted, optional)
    else:
        raise InputError(f"the data must be a path, a data frame or a mapping of columns, not {brief(data)}")
    if not len(columns.numbers):
        reason = f": {columns.ragged[0]}" if columns.ragged else ""
        raise InputError(f"{columns.name} has no usable rows below its header{reason}")
    return columns
