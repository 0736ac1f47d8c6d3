"""Tables as the sheets of an Excel workbook, in which numbers are numbers and all text stays text.

A column gets its heading and its number format from its name. In a *listing*, whose first columns are ``name`` and
``value``, each row gets them from its name instead.
"""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from impatient.model.errors import InputError, OutOfReachError, brief
from impatient.model.output.atomic_files import FilePath, replacing, require_writable
from impatient.model.output.sheet_labels import CellKind, SheetLabel, number_format, sheet_label

# Excel's own limits: the rows below a header, the columns, and the UTF-16 units of a cell's text.
_MAX_ROWS = 1_048_575
_MAX_COLUMNS = 16_384
_MAX_TEXT = 32_767
_CUT = " [cut: a cell holds no more]"
# What XML cannot hold, and the controls that a spreadsheet would not show. Tabs and new lines stay.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Excel reads _x0041_ as the letter A, unless its first underscore is itself written in that way.
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_FORMULA_STARTS = ("=", "+", "-", "@", "#", "'")
# Widths in characters: a number's, with its separators; the widest text's; and the space beside either.
_NUMBER_WIDTH = 11
_MAX_WIDTH = 90
_PADDING = 2
# A heading is folded to about this many lines, each of this height in points.
_HEADING_LINES = 2
_LINE_HEIGHT = 15


class SheetRows(Protocol):
    """What is needed of a table. `Rows` has it."""

    has_units: bool
    labels: Mapping[str, SheetLabel]

    @property
    def columns(self) -> list[str]:
        """The keys of the rows."""

    def __iter__(self) -> Iterator[dict[str, Any]]: ...

    def __len__(self) -> int: ...


class _SheetCell(NamedTuple):
    """A value that a sheet can hold, and the kind of figure that it is."""

    value: str | float | None
    kind: CellKind = "given"


def is_workbook_name(path: FilePath) -> bool:
    """Return whether a file's name ends in .xlsx."""
    return Path(path).suffix.lower() == ".xlsx"


def _require_openpyxl() -> None:
    if find_spec("openpyxl") is None:
        raise InputError("writing a workbook needs openpyxl: run 'pip install openpyxl', or write a .csv file")


def require_workbook(path: FilePath) -> None:
    """Refuse a path at which no workbook can be written, before any work is spent on its contents."""
    if not is_workbook_name(path):
        raise InputError(f"cannot write {os.fspath(path)}: the name of a workbook must end in .xlsx")
    require_writable(path)
    _require_openpyxl()


def _text(value: Any) -> str:
    text = _ESCAPE.sub("_x005F_", _UNWRITABLE.sub(" ", str(value)))
    units = text.encode("utf-16-le")
    if len(units) <= 2 * _MAX_TEXT:
        return text
    return units[: 2 * (_MAX_TEXT - len(_CUT))].decode("utf-16-le", errors="ignore") + _CUT


def _storable(value: Any) -> str | float | None:
    """Return a finite number, a text, or None for an empty cell. A sheet has no infinity."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value).replace("inf", "infinite")
    return value if value is None or isinstance(value, int | float) else _text(value)


def _label(rows: SheetRows, name: str) -> SheetLabel:
    return rows.labels.get(name) or sheet_label(str(name), rows.has_units)


def _is_listing(columns: Sequence[str]) -> bool:
    return list(columns[:2]) == ["name", "value"]


def _body(rows: SheetRows, columns: Sequence[str]) -> list[list[_SheetCell]]:
    kinds = {name: "error" if name == "error" else _label(rows, name).kind for name in columns}
    body = []
    for row in rows:
        if _is_listing(columns):
            heading, kinds["value"] = _label(rows, row["name"])
            row = row | {"name": heading}
        body.append([_SheetCell(_storable(row.get(name)), kinds[name]) for name in columns])
    return body


def _width(heading: str, cells: Sequence[_SheetCell]) -> int:
    """Return the width of a column, with its heading folded."""
    of_heading = max([len(heading) // _HEADING_LINES + 1, *map(len, heading.split())])
    of_cells = (len(value) if isinstance(value, str) else _NUMBER_WIDTH for value, _ in cells if value is not None)
    return min(max([of_heading, *of_cells]), _MAX_WIDTH) + _PADDING


def _add_sheet(book: Any, name: str, rows: SheetRows) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(name)
    columns = rows.columns
    headings = [_text(_label(rows, column).heading) for column in columns]
    body = _body(rows, columns)
    for number, (heading, cells) in enumerate(zip(headings, zip(*body)), 1):
        sheet.column_dimensions[get_column_letter(number)].width = _width(heading, cells)
    sheet.row_dimensions[1].height = (_HEADING_LINES + 1) * _LINE_HEIGHT
    sheet.freeze_panes = "A2"
    folded = Alignment(horizontal="left", vertical="top", wrap_text=True) if _is_listing(columns) else None

    def written(cell: _SheetCell, alignment: Any, font: Any = None) -> Any:
        found = WriteOnlyCell(sheet, cell.value)
        if isinstance(cell.value, str):
            # Otherwise "=1+1" would be saved as a formula and "#N/A" as an error, or become one when it is edited.
            found.data_type = "s"
            if cell.value.lstrip().startswith(_FORMULA_STARTS):
                found.quotePrefix = True
        elif cell.value is not None:
            found.number_format = number_format(cell.kind, cell.value)
        if alignment:
            found.alignment = alignment
        if font:
            found.font = font
        return found

    header = []
    for heading, cells in zip(headings, zip(*body)):
        has_numbers = any(isinstance(cell.value, int | float) for cell in cells)
        alignment = Alignment(horizontal="right" if has_numbers and not folded else "left", wrap_text=True)
        header.append(written(_SheetCell(heading), alignment, Font(name="Calibri", size=11, bold=True)))
    sheet.append(header)
    for line in body:
        sheet.append([written(cell, folded) for cell in line])


def _save(sheets: Mapping[str, SheetRows], file: IO[bytes]) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    book.properties.creator = "impatient"
    for name, rows in sheets.items():
        _add_sheet(book, name, rows)
    book.save(file)


def write_workbook(sheets: Mapping[str, SheetRows], target: FilePath | IO[bytes]) -> None:
    """Write some tables as the sheets of a workbook, to a path or to a binary stream, which is left open."""
    for name, rows in sheets.items():
        if len(rows) > _MAX_ROWS or len(rows.columns) > _MAX_COLUMNS:
            limit = f"{_MAX_ROWS:,} rows and {_MAX_COLUMNS:,} columns"
            raise OutOfReachError(f"the table {name!r} is past a sheet's limit of {limit}; write a .csv file")
    if isinstance(target, str | os.PathLike):
        require_workbook(target)
        with replacing(target) as draft, draft.open("wb") as file:
            _save(sheets, file)
        return
    if not hasattr(target, "write") or hasattr(target, "encoding"):
        raise InputError(f"a workbook is written to a path or to a binary stream, not to {brief(target)}")
    _require_openpyxl()
    _save(sheets, target)


class HasSheets:
    """Something that can be written as a workbook."""

    def sheets(self) -> Mapping[str, SheetRows]:
        """Return the tables of its workbook, by the names of their sheets."""
        raise NotImplementedError

    def to_excel(self, path: FilePath | IO[bytes]) -> None:
        """Write the `sheets` as an Excel workbook.

        Parameters
        ----------
        path : path or binary stream
            A name must end in ``.xlsx``. An existing file is replaced only when the new one is complete.

        Raises
        ------
        InputError
            If the file cannot be written, or a table is too large for a sheet.
        """
        write_workbook(self.sheets(), path)
