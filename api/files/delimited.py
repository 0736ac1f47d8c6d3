"""The one reader of delimited text: it settles the encoding, the separator and the header row."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import Array
from impatient.model.output.writing import FilePath

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
_HEAD = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: FilePath, limit: int = MAX_BYTES) -> bytes:
    """Return a file's contents, refusing one past a size."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise OutOfReachError(f"{path} is larger than the limit of {limit / 1e6:,.0f} MB; split it")
    return data


def encoding_of(data: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Return the encoding that a file marks, or else UTF-8 if it fits and Windows-1252 if not."""
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") or data[:2] == b"\x1f\x8b":
        raise InputError(f"{path} is a workbook or an archive, not text; save or unpack it as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if marked is None and even + odd > len(data[:2000]) / 5:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    for name in [marked] if marked else ["utf-8", "cp1252", "latin-1"]:
        try:
            if "\0" not in data.decode(name):
                return name
        except LookupError:
            raise InputError(f"unknown encoding {brief(encoding)}; try utf-8, cp1252 or utf-16") from None
        except UnicodeError:
            continue
    raise InputError(
        f"{path} is not {marked or 'readable'} text; save it as UTF-8, or name its encoding with --encoding"
    )


def read_lines(path: FilePath, limit: int = MAX_BYTES, encoding: str | None = None) -> list[str]:
    """Return the lines of a text file, with non-breaking spaces made plain."""
    data = read_bytes(path, limit)
    return data.decode(encoding_of(data, path, encoding)).replace("\xa0", " ").splitlines()


def key(name: Any) -> str:
    """Return a header or a label without its letter case, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"[\W_]+", "", text) or text


class Source:
    """A delimited text file."""

    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path, self._data = path, read_bytes(path)
        self.encoding = encoding_of(self._data, path, encoding)

    def rows(self, separator: str) -> Iterator[list[str]]:
        """Return an iterator over the rows; a separator of " " splits at any white space."""
        text = io.TextIOWrapper(io.BytesIO(self._data), self.encoding, newline="")
        return (
            (line.split() for line in text)
            if separator == " "
            else csv.reader(text, delimiter=separator, skipinitialspace=separator != "\t")
        )

    def take(self, rows: Iterator[list[str]], count: int) -> list[list[str]]:
        """Return the next rows."""
        try:
            return list(islice(rows, count))
        except csv.Error as error:
            raise InputError(
                f"{self.path}, near line {getattr(rows, 'line_num', '?')}: {error}; is a quotation mark left open?"
            ) from None

    def heads(self, separators: str = "\t;,|") -> dict[str, list[list[str]]]:
        """Return the first rows under each separator, the one that splits them most evenly first."""
        heads, failure = {}, None
        for separator in separators:
            try:
                heads[separator] = self.take(self.rows(separator), _HEAD)
            except InputError as error:
                failure = error
        if not any(cell.strip() for rows in heads.values() for row in rows for cell in row):
            raise failure or InputError(f"{self.path} is empty")

        def evenness(separator: str) -> float:
            widths = Counter(len(row) for row in heads[separator] if len(row) > 1 and row[0].strip().lower() != "sep=")
            # Decimal commas split rows evenly too, so the other separators win a near tie.
            return max(widths.values(), default=0) * {",": 0.7, " ": 0.3}.get(separator, 1)

        return {separator: heads[separator] for separator in sorted(heads, key=evenness, reverse=True)}


@dataclass
class Columns:
    """Cells by role, with what is needed to point at one and to read its numbers."""

    name: str
    cells: dict[str, Any]
    headers: dict[str, str]
    numbers: Array  # the row number of each row, as a spreadsheet shows it
    ragged: dict[int, str] = field(default_factory=dict)  # rows whose cells do not line up with the header
    sample: list[str] = field(default_factory=list)  # cells of any column, as evidence of the decimal mark
    separator: str = ","

    def where(self, role: str, index: int) -> str:
        """Return the place and the contents of a cell."""
        cell = self.cells[role][index]
        shown = brief(cell.item() if isinstance(cell, np.generic) else cell)
        return f"row {self.numbers[index]}, column {self.headers[role]!r}: {shown}"


def _match(header: Sequence[Any], wanted: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Return the positions of each role's first name that is in a header."""
    keys, found = [key(cell) for cell in header], {}
    for role, names in wanted.items():
        for name in names:
            exact = [index for index, cell in enumerate(header) if str(cell).strip() == name]
            if role not in found and (
                places := exact or [index for index, cell in enumerate(keys) if cell == key(name)]
            ):
                found[role] = places
    return found


def _positions(
    name: str, header: Sequence[Any], wanted: Mapping[str, Sequence[str]], optional: Sequence[str]
) -> dict[str, int]:
    found = _match(header, wanted)
    for role, names in wanted.items():
        if role not in found and role not in optional:
            columns = ", ".join(brief(str(cell).strip(), 40) for cell in header[:60] if str(cell).strip())
            raise InputError(f"{name} has no column {names[0]!r} for --{role}; its columns are: {columns}")
        if len(found.get(role, ())) > 1:
            raise InputError(
                f"{name} has {len(found[role])} columns named {brief(header[found[role][0]])}; rename all but one"
            )
    return {role: places[0] for role, places in found.items()}


def _from_file(source: Source, wanted: Mapping[str, Sequence[str]], optional: Sequence[str]) -> Columns:
    heads = source.heads()
    places = [(separator, index) for separator, rows in heads.items() for index in range(min(len(rows), 50))]
    widest = max(sum(bool(cell.strip()) for cell in row) for row in next(iter(heads.values())))

    def fitness(place: tuple[str, int]) -> tuple[int, bool]:
        row = heads[place[0]][place[1]]
        return len(_match(row, wanted)), sum(bool(cell.strip()) for cell in row) > widest / 2

    separator, start = max(places, key=fitness)
    rows = source.rows(separator)
    header = source.take(rows, start + 1)[-1]
    positions = _positions(str(source.path), header, wanted, optional)
    width = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    cells, numbers, ragged, line = ({role: list[str]() for role in positions}, [np.empty(0, dtype=int)], {}, start + 2)
    while chunk := source.take(rows, 500):
        lines, line = np.arange(line, line + len(chunk)), line + len(chunk)
        if line > MAX_ROWS + start + 2:
            raise OutOfReachError(f"{source.path} has more rows than the limit of {MAX_ROWS:,}; split it")
        if not all(len(row) == width and row[0].strip() and row[0] != header[0] for row in chunk):
            kept = []
            for index, row in enumerate(chunk):
                if not "".join(row).strip("\x1a \t\xa0") or row == header or row[0].startswith("```"):
                    continue
                if "".join(row[width:]).strip() or (
                    len(row) <= max(positions.values()) and any(len(cell) > 200 for cell in row)
                ):
                    ragged[int(lines[index])] = f"row {lines[index]} has {len(row)} cells, but the header has {width}"
                else:
                    kept.append(index)
            chunk, lines = [chunk[index] + [""] * (width - len(chunk[index])) for index in kept], lines[kept]
        numbers.append(lines)
        for role, position in positions.items():
            cells[role] += [row[position] for row in chunk]
    headers = {role: header[position].strip() for role, position in positions.items()}
    sample = [cell for row in heads[separator][start + 1 :] for cell in row]
    return Columns(str(source.path), cells, headers, np.concatenate(numbers), ragged, sample, separator)


def read_columns(
    data: Any, wanted: Mapping[str, Sequence[str]], optional: Sequence[str] = (), encoding: str | None = None
) -> Columns:
    """Return the columns of a file, a data frame or a mapping. Each role lists the headers that it may have."""
    if isinstance(data, str | os.PathLike):
        columns = _from_file(Source(data, encoding), wanted, optional)
    elif hasattr(data, "keys") or hasattr(data, "columns"):
        header = list(
            data.keys() if isinstance(data, Mapping) else data.columns if hasattr(data, "columns") else data.keys()
        )
        positions = _positions("the data", header, wanted, optional)
        cells = {role: np.atleast_1d(np.asarray(data[header[position]])) for role, position in positions.items()}
        if len(lengths := {len(column) for column in cells.values()}) > 1:
            raise InputError(f"the columns must have one length, not {sorted(lengths)}")
        columns = Columns(
            "the data", cells, {role: str(header[at]) for role, at in positions.items()}, np.arange(lengths.pop())
        )
    else:
        raise InputError(f"the data must be a path, a data frame or a mapping of columns, not {brief(data)}")
    if not len(columns.numbers):
        raise InputError(
            f"{columns.name} has no usable rows below its header"
            + "".join(f": {why}" for why in list(columns.ragged.values())[:1])
        )
    return columns
