"""The sheets of an .xlsx workbook, as rows of text that every later stage reads without doubt.

openpyxl streams the rows, so a stray cell in a far corner costs no memory. Formulas give the values last saved.
A program that writes a workbook often saves none, and such cells are marked `UNSAVED`.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from impatient.files.delimited import HEAD_ROWS, Cells, filled
from impatient.files.headers import key
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, unknown
from impatient.model.notes import ignoring
from impatient.model.output.atomic_files import FilePath

# About a million rows of a log, which take a minute to read.
MAX_UNPACKED_WORKBOOK = 400_000_000
UNSAVED = "(a formula with no saved value)"
# A duration of over a day that is formatted as a time arrives as a date soon after the workbook's day 0.
_FIRST_REAL_DATE = datetime.datetime(1910, 1, 1)
# Spreadsheets count a 29 February 1900, so openpyxl puts the days before it one later.
_AFTER_FALSE_LEAP_DAY = datetime.datetime(1900, 3, 1)
# In the XML of a sheet: the end of a formula, and any value that follows it.
_FORMULA_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def is_workbook(data: bytes) -> bool:
    """Return whether a file is an .xlsx workbook, whatever its name."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def unsaved_error(place: str) -> InputError:
    """Return the error that refuses a formula with no saved value."""
    return InputError(
        f"{place} is a formula with no saved value; open the workbook in a spreadsheet program, "
        "recalculate it and save it"
    )


def _placeholders(archive: zipfile.ZipFile) -> tuple[int | None, ...]:
    """Return the values that stand for none in this workbook's formulas; nothing if all have been calculated."""
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")]
    values = {match[1] or None for name in sheets for match in _FORMULA_VALUE.finditer(archive.read(name))}
    # Some programs save 0 for every formula, and ask the spreadsheet to calculate on opening.
    if values == {b"0"} and _AWAITS_CALCULATION.search(archive.read("xl/workbook.xml")):
        return (0,)
    return (None,) if None in values else ()


def _clock(duration: datetime.timedelta) -> str:
    minutes, seconds = divmod(round(abs(duration.total_seconds()), 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{'-' if duration.days < 0 else ''}{hours}:{minutes:02}:{seconds:06.3f}".removesuffix(".000")


def _number(value: float, number_format: str) -> str:
    if "%" in number_format and '"%' not in number_format and "\\%" not in number_format:
        return _number(float(f"{100 * value:.15g}"), "") + "%"
    text = repr(value).removesuffix(".0")
    # An exponent keeps 1.125 from looking like thousands.
    return text + "e0" if abs(value) >= 1 and text[-4:-3] == "." and "e" not in text else text


def _text(cell: Any, day_zero: datetime.datetime) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(value, cell.number_format or "")
    if isinstance(value, datetime.datetime) and value < _FIRST_REAL_DATE:
        return _clock(value - day_zero - datetime.timedelta(days=value < _AFTER_FALSE_LEAP_DAY))
    return _clock(value) if isinstance(value, datetime.timedelta) else str(value)


def _opened(data: bytes, shows_values: bool) -> Any:
    from openpyxl import load_workbook

    # It warns of styles and extensions that it drops, none of which matter here.
    with ignoring(UserWarning):
        return load_workbook(io.BytesIO(data), read_only=True, data_only=shows_values, keep_links=False)


def _cell_rows(sheet: Any) -> Iterator[Any]:
    # Some programs declare too small a range.
    sheet.reset_dimensions()
    return sheet.iter_rows()


class Workbook:
    """A workbook. Each visible sheet, or the one that is named, gives one layout of cells."""

    def __init__(self, path: FilePath, data: bytes, sheet: str | int | None) -> None:
        self._path = path
        with self._reading():
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_WORKBOOK:
                limit = f"{MAX_UNPACKED_WORKBOOK / 1e6:.0f} MB"
                raise OutOfReachError(f"{path} unpacks to more than the limit of {limit}; save the sheet as CSV")
            book = _opened(data, shows_values=True)
            self._placeholders = _placeholders(archive)
            self._formulas = _opened(data, shows_values=False) if self._placeholders else None
        self._day_zero = book.epoch
        self._sheets = {each.title: each for each in book.worksheets}
        visible = [name for name, each in self._sheets.items() if each.sheet_state == "visible"]
        self._names = visible if sheet is None else [self._named(str(sheet))]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # a damaged file raises many kinds
            raise InputError(f"{self._path} is not a readable workbook: {error}") from None

    def _named(self, sheet: str) -> str:
        numbered = {str(number): name for number, name in enumerate(self._sheets, 1)}
        names = numbered | {key(name): name for name in self._sheets}
        if key(sheet) not in names:
            raise unknown(f"sheet of {self._path}:", sheet, self._sheets)
        return sheet if sheet in self._sheets else names[key(sheet)]

    def rows(self, name: str) -> Iterator[Cells]:
        """Yield the rows of a sheet."""
        with self._reading():
            formulas = _cell_rows(self._formulas[name]) if self._formulas else iter(())
            for row in _cell_rows(self._sheets[name]):
                cells = [_text(cell, self._day_zero) for cell in row]
                for place, written in enumerate(next(formulas, ())):
                    if written.data_type == "f" and self._lacks_value(row[place]):
                        cells[place] = UNSAVED
                yield cells

    def _lacks_value(self, cell: Any) -> bool:
        # A formula may well give empty text, which has a type of its own.
        return cell.data_type != "str" and cell.value in self._placeholders

    def heads(self) -> dict[str, list[Cells]]:
        """Return the first rows of each sheet that has any."""
        with ignoring(UserWarning):
            heads = {name: list(islice(self.rows(name), HEAD_ROWS)) for name in self._names}
        heads = {name: rows for name, rows in heads.items() if any(map(filled, rows))}
        if not heads:
            raise InputError(f"{self._path} is empty")
        return heads
