"""Finding a table in a file, a data frame or a mapping, and collecting some of its columns."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from impatient.files.decoding import read_bytes
from impatient.files.delimited import SEPARATORS, Cells, DelimitedFile, filled
from impatient.files.headers import Heading, heading, is_row_of_units
from impatient.files.totals import summary_labels, summary_rows
from impatient.files.workbook import Workbook, is_workbook
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import Array

MAX_ROWS = 5_000_000
# The header is sought among this many rows, which leaves room for a report's title block.
MAX_TITLE_ROWS = 50
# Rows are read this many at a time. A chunk with nothing odd in it needs no look at each row.
_CHUNK = 500
# What an empty row may hold: the end-of-file mark of DOS, and white space.
_BLANKS = "\x1a \t\xa0"


class Hints(NamedTuple):
    """The options that settle what a file leaves open."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | None = None


class Header(NamedTuple):
    """A row that may be the header. A table that has none is given one, with the number 0."""

    layout: str  # the separator, or the sheet
    number: int
    cells: Sequence[Any]


@dataclass(frozen=True)
class Origin:
    """Where some columns came from: what is needed to point at a cell, and to read its value."""

    name: str
    numbers: Array  # of each row, as a spreadsheet shows it
    hints: Hints
    separator: str = ","
    sample: Sequence[str] = ()  # cells of any column, from the first rows
    ragged: Sequence[str] = ()  # about the rows whose cells do not line up with the header
    summaries: Mapping[int, str] = field(default_factory=dict)  # the labels of rows that may be totals, by number


@dataclass(frozen=True)
class Column:
    """The cells below one header: a list of text, or an array from a data frame."""

    header: str
    cells: Any
    origin: Origin

    @cached_property
    def heading(self) -> Heading:
        """The header's name and unit."""
        return heading(self.header)

    @cached_property
    def texts(self) -> list[str]:
        """The cells as text."""
        if not isinstance(self.cells, np.ndarray):
            return self.cells
        return list(map(str, self.cells if self.cells.dtype.kind in "Mm" else self.cells.tolist()))

    def place(self, index: int) -> str:
        """Return the row, the column and the contents of a cell."""
        cell = self.cells[index]
        shown = brief(cell.item() if isinstance(cell, np.generic) else cell)
        return f"row {self.origin.numbers[index]}, column {self.header!r}: {shown}"

    def error(self, index: int, complaint: str) -> InputError:
        """Return the error that refuses a cell."""
        return InputError(f"{self.origin.name}, {self.place(index)} {complaint}")

    def select(self, rows: Array) -> "Column":
        """Return the column with only the rows at some positions."""
        cells = self.cells[rows] if isinstance(self.cells, np.ndarray) else [self.cells[row] for row in rows.tolist()]
        return Column(self.header, cells, replace(self.origin, numbers=self.origin.numbers[rows]))


class _Body:
    """Collects the wanted cells of the rows below a header."""

    def __init__(self, header: Cells, positions: Sequence[int]) -> None:
        self._header = header
        self._width = max([*positions, *(index for index, cell in enumerate(header) if cell.strip())]) + 1
        self.cells: dict[int, Cells] = {position: [] for position in positions}
        self.numbers: list[Array] = [np.empty(0, dtype=int)]
        self.ragged: list[str] = []
        self.summaries: dict[int, str] = {}

    def _is_plain(self, chunk: list[Cells]) -> bool:
        width = self._width
        first = self._header[0]
        return all(len(row) == width and row[0].strip() and row[0] != first for row in chunk)

    def _holds_no_data(self, row: Cells) -> bool:
        return not "".join(row).strip(_BLANKS) or row == self._header or row[0].startswith("```")

    def _sifted(self, chunk: list[Cells], numbers: Array) -> tuple[list[Cells], Array]:
        kept = []
        for index, row in enumerate(chunk):
            if self._holds_no_data(row):
                continue
            if filled(row[self._width :]) and not summary_rows([row[self._width :]]):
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
        self.summaries |= {int(numbers[index]): label for index, label in summary_rows(chunk).items()}
        for position, cells in self.cells.items():
            cells += [row[position] for row in chunk]


class FileTables:
    """The tables that a text file or a workbook may hold.

    Attributes
    ----------
    heads : dict
        The first rows in each layout: under each separator, the likeliest first, or on each sheet.
    """

    def __init__(self, path: str | os.PathLike[str], hints: Hints, separators: str = SEPARATORS) -> None:
        self.name = str(path)
        self.hints = hints
        data = read_bytes(path)
        self.has_sheets = is_workbook(data)
        if hints.sheet is not None and not self.has_sheets:
            raise InputError(f"{path} is not a workbook, so it has no sheet {brief(hints.sheet)}")
        self._file = (
            Workbook(path, data, hints.sheet)
            if self.has_sheets
            else DelimitedFile(path, data, hints.encoding, separators)
        )
        self.heads = self._file.heads()

    def rows(self, layout: str) -> Iterator[Cells]:
        """Return all the rows in a layout."""
        return self._file.rows(layout)

    def headers(self) -> list[Header]:
        """Return the rows that may be the header. Those that are wider than a title come first."""
        widths = {layout: max(len(filled(row)) for row in rows) for layout, rows in self.heads.items()}
        if not self.has_sheets:
            widths = dict.fromkeys(widths, next(iter(widths.values())))
        found = [
            Header(layout, number, row)
            for layout, rows in self.heads.items()
            for number, row in enumerate(rows[:MAX_TITLE_ROWS], 1)
            if filled(row)
        ]
        return sorted(found, key=lambda header: len(filled(list(header.cells))) <= widths[header.layout] / 2)

    def _with_units(self, header: Header) -> Header:
        """Return a header joined to the row below it, if that holds its units."""
        below = next(iter(self.heads[header.layout][header.number :]), [])
        if not is_row_of_units(below):
            return header
        units = [cell.strip("()[]- ") for cell in below] + [""] * len(header.cells)
        cells = [f"{name} ({unit})" if unit else name for name, unit in zip(header.cells, units)]
        return Header(header.layout, header.number + 1, cells)

    def sample(self, header: Header) -> list[str]:
        """Return the cells of the first rows below a header."""
        return [cell for row in self.heads[header.layout][header.number :] for cell in row]

    def require_one_sheet(self, layouts: Sequence[str]) -> None:
        """Refuse a choice between sheets that would do equally well."""
        sheets = list(dict.fromkeys(layouts))
        if self.has_sheets and len(sheets) > 1:
            raise InputError(
                f"{self.name} has such a table on the sheets {brief(sheets, 200)}; choose one with --sheet"
            )

    def read(self, header: Header, positions: Sequence[int]) -> dict[int, Column]:
        """Return the columns at some positions."""
        header = self._with_units(header)
        rows = islice(self.rows(header.layout), header.number, None)
        body = _Body(list(header.cells), positions)
        count = 0
        while chunk := list(islice(rows, _CHUNK)):
            body.add(chunk, first_number=header.number + 1 + count)
            count += len(chunk)
            if count > MAX_ROWS:
                raise OutOfReachError(f"{self.name} has more rows than the limit of {MAX_ROWS:,}; split it")
        name = f"{self.name}, sheet {header.layout!r}" if self.has_sheets else self.name
        numbers = np.concatenate(body.numbers)
        origin = Origin(name, numbers, self.hints, header.layout, self.sample(header), body.ragged, body.summaries)
        _require_rows(origin)
        return {
            position: Column(header.cells[position].strip(), cells, origin) for position, cells in body.cells.items()
        }


def _require_rows(origin: Origin) -> None:
    if not len(origin.numbers):
        reason = f": {origin.ragged[0]}" if origin.ragged else ""
        raise InputError(f"{origin.name} has no usable rows below its header{reason}")


def _cells_of(column: Any) -> Array:
    """Return a column as an array, with times on their local clock and durations as numpy's own."""
    if getattr(getattr(column, "dtype", None), "time_zone", None):
        # polars would hand over UTC.
        column = column.dt.replace_time_zone(None)
    cells = np.atleast_1d(np.asarray(column))
    is_durations = cells.dtype == object and all(isinstance(cell, timedelta | None) for cell in cells)
    return cells.astype("timedelta64[us]") if is_durations and any(cell is not None for cell in cells) else cells


class FrameTable:
    """A data frame or a mapping of columns, with the methods of `FileTables`."""

    name = "the data"

    def __init__(self, data: Any, hints: Hints) -> None:
        self._data = data
        self.hints = hints
        self.heads: dict[str, list[Cells]] = {}
        is_frame = hasattr(data, "columns") and not isinstance(data, Mapping)
        self._names = list(data.columns if is_frame else data.keys())

    def headers(self) -> list[Header]:
        """Return the one header."""
        return [Header("", 0, self._names)]

    def _text_columns(self) -> Iterator[list[str]]:
        for column in [getattr(self._data, "index", ()), *(self._data[name] for name in self._names)]:
            cells = np.ravel(np.asarray(column))
            if cells.dtype.kind in "OU":
                yield [cell if isinstance(cell, str) else "" for cell in cells.tolist()]

    def sample(self, header: Header) -> list[str]:
        """Return the text cells of the first rows."""
        return [cell for column in self._text_columns() for cell in column[:_CHUNK]]

    def require_one_sheet(self, layouts: Sequence[str]) -> None:
        """Accept any choice, as there is only one table."""

    def read(self, header: Header, positions: Sequence[int]) -> dict[int, Column]:
        """Return the columns at some positions."""
        cells = {position: _cells_of(self._data[self._names[position]]) for position in positions}
        lengths = {len(column) for column in cells.values()}
        if len(lengths) > 1:
            raise InputError(f"the columns must have one length, not {sorted(lengths)}")
        summaries = {row: label for column in self._text_columns() for row, label in summary_labels(column).items()}
        origin = Origin(self.name, np.arange(lengths.pop()), self.hints, summaries=summaries)
        _require_rows(origin)
        return {position: Column(str(self._names[position]), cells[position], origin) for position in positions}


Tables = FileTables | FrameTable


def open_tables(data: Any, hints: Hints) -> Tables:
    """Return the tables of a file, a data frame or a mapping."""
    if isinstance(data, str | os.PathLike):
        return FileTables(data, hints)
    if hasattr(data, "keys") or hasattr(data, "columns"):
        return FrameTable(data, hints)
    raise InputError(f"the data must be a path, a data frame or a mapping of columns, not {brief(data)}")
