"""The sheets of an .xlsx workbook, as rows of text that every later stage reads without doubt.

openpyxl streams the rows, so a stray cell in a far corner costs no memory. Formulas give the values last saved.
"""

import datetime
import io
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
from impatient.model.output.writing import FilePath

# About a million rows of a log, which take a minute to read.
MAX_UNPACKED_WORKBOOK = 400_000_000
# A duration of over a day that is formatted as a time arrives as a date in the first weeks of 1900.
_DAY_ZERO = datetime.datetime(1899, 12, 31)
_FIRST_REAL_DATE = datetime.datetime(1900, 3, 1)


def is_workbook(data: bytes) -> bool:
    """Return whether a file is an .xlsx workbook, whatever its name."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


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


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(value, cell.number_format or "")
    if isinstance(value, datetime.datetime) and value < _FIRST_REAL_DATE:
        return _clock(value - _DAY_ZERO)
    return _clock(value) if isinstance(value, datetime.timedelta) else str(value)


class Workbook:
    """A workbook. Each visible sheet, or the one that is named, gives one layout of cells."""

    def __init__(self, path: FilePath, data: bytes, sheet: str | int | None) -> None:
        from openpyxl import load_workbook

        self._path = path
        with self._reading():
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > MAX_UNPACKED_WORKBOOK:
                limit = f"{MAX_UNPACKED_WORKBOOK / 1e6:.0f} MB"
                raise OutOfReachError(f"{path} unpacks to more than the limit of {limit}; save the sheet as CSV")
            # It warns of styles and extensions that it drops, none of which matter here.
            with ignoring(UserWarning):
                book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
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
        sheet = self._sheets[name]
        # Some programs declare too small a range.
        sheet.reset_dimensions()
        with self._reading():
            for row in sheet.iter_rows():
                yield list(map(_text, row))

    def heads(self) -> dict[str, list[Cells]]:
        """Return the first rows of each sheet that has any."""
        with ignoring(UserWarning):
            heads = {name: list(islice(self.rows(name), HEAD_ROWS)) for name in self._names}
        heads = {name: rows for name, rows in heads.items() if any(map(filled, rows))}
        if not heads:
            raise InputError(f"{self._path} is empty")
        return heads
