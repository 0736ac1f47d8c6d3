"""Finding a table in a file, a data frame or a mapping, and collecting some of its columns."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from impatient.files.body import Body
from impatient.files.delimited import HEAD_ROWS, SEPARATORS, Cells, DelimitedFile, filled
from impatient.files.encodings import read_bytes
from impatient.files.headers import Heading, heading, is_row_of_units
from impatient.files.totals import summary_labels
from impatient.files.workbook import UNSAVED, Workbook, is_workbook, unsaved_error
from impatient.model import InputError, Rows
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import Array

MAX_ROWS = 5_000_000
# The header is sought among this many rows, which leaves room for a report's title block.
MAX_TITLE_ROWS = 50
# Rows are read this many at a time. A chunk with nothing odd in it needs no look at each row.
_CHUNK = 500


class Hints(NamedTuple):
    """The options that settle what a file leaves open, and the values that its chosen rows have, by column."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | None = None
    where: Mapping[Any, Sequence[Any]] = {}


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

    def top(self, header: Header) -> list[Column]:
        """Return every column of the first rows below a header, to judge what it holds."""
        header = self._with_units(header)
        below = enumerate(self.heads[header.layout][header.number :], header.number + 1)
        rows = {number: row + [""] * len(header.cells) for number, row in below if filled(row)}
        origin = Origin(self.name, np.array(list(rows), dtype=int), self.hints, header.layout, self.sample(header))
        names = enumerate(header.cells)
        return [Column(name.strip(), [row[place] for row in rows.values()], origin) for place, name in names]

    def require_one_sheet(self, layouts: Sequence[str]) -> None:
        """Refuse a choice between sheets that would do equally well."""
        sheets = list(dict.fromkeys(layouts))
        if self.has_sheets and len(sheets) > 1:
            raise InputError(
                f"{self.name} has such a table on the sheets {brief(sheets, 200)}; choose one with --sheet"
            )

    def read(self, header: Header, positions: Sequence[int], extras: Sequence[int] = ()) -> dict[int, Column]:
        """Return the columns at some positions, and any extra ones, which may be unfit for use."""
        header = self._with_units(header)
        rows = islice(self.rows(header.layout), header.number, None)
        body = Body(list(header.cells), positions, extras, self.has_sheets)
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
        columns = {place: Column(header.cells[place].strip(), cells, origin) for place, cells in body.cells.items()}
        for position in positions if self.has_sheets else ():
            _require_saved(columns[position])
        return columns


def _require_saved(column: Column) -> None:
    """Refuse a formula with no saved value, unless it is in a row of totals."""
    origin = column.origin
    for cell, number in zip(column.cells, origin.numbers.tolist()):
        if cell == UNSAVED and number not in origin.summaries:
            raise unsaved_error(f"{origin.name}, row {number}, column {column.header!r}")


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
            cells = np.ravel(np.asarray(column, dtype=object if isinstance(column, list) else None))
            if cells.dtype.kind in "OU":
                yield [cell if isinstance(cell, str) else "" for cell in cells.tolist()]

    def sample(self, header: Header) -> list[str]:
        """Return the text cells of the first rows."""
        return [cell for column in self._text_columns() for cell in column[:_CHUNK]]

    def top(self, header: Header) -> list[Column]:
        """Return every column of the first rows, to judge what it holds."""
        columns = []
        for name in self._names:
            cells = self._extra_cells(name, HEAD_ROWS)
            columns.append(Column(str(name), cells, Origin(self.name, np.arange(len(cells)), self.hints)))
        return columns

    def _extra_cells(self, name: Any, count: int | None = None) -> Array:
        """Return a column that may be of no use, or its first cells; nothing if it is not a plain one."""
        column = self._data[name]
        try:
            cells = _cells_of(column.head(count) if count and hasattr(column, "head") else column)
        except (TypeError, ValueError):
            return np.empty(0)
        return cells[:count] if cells.ndim == 1 else np.empty(0)

    def require_one_sheet(self, layouts: Sequence[str]) -> None:
        """Accept any choice, as there is only one table."""

    def read(self, header: Header, positions: Sequence[int], extras: Sequence[int] = ()) -> dict[int, Column]:
        """Return the columns at some positions, and those extra ones that are as long."""
        cells = {position: _cells_of(self._data[self._names[position]]) for position in positions}
        lengths = {len(column) for column in cells.values()}
        if len(lengths) > 1:
            raise InputError(f"the columns must have one length, not {sorted(lengths)}")
        summaries = {row: label for column in self._text_columns() for row, label in summary_labels(column).items()}
        origin = Origin(self.name, np.arange(lengths.pop()), self.hints, summaries=summaries)
        _require_rows(origin)
        for position in extras:
            if len(extra := self._extra_cells(self._names[position])) == len(origin.numbers):
                cells[position] = extra
        return {position: Column(str(self._names[position]), column, origin) for position, column in cells.items()}


Tables = FileTables | FrameTable


def open_tables(data: Any, hints: Hints) -> Tables:
    """Return the tables of a file, a data frame, a mapping of columns, or the `Rows` of another result."""
    if isinstance(data, str | os.PathLike):
        return FileTables(data, hints)
    if isinstance(data, Rows):
        return FrameTable({name: [row.get(name) for row in data] for name in data.columns}, hints)
    if hasattr(data, "keys") or hasattr(data, "columns"):
        return FrameTable(data, hints)
    raise InputError(f"the data must be a path, a data frame or a mapping of columns, not {brief(data)}")
