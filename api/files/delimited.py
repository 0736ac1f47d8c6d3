"""Splitting delimited text into rows of cells, and judging which separator it has."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from impatient.files.encodings import encoding_of
from impatient.model import InputError
from impatient.model.output.atomic_files import FilePath

SEPARATORS = "\t;,|"
# Stands for any run of white space.
SPACES = " "
# The separator is judged on this many rows.
HEAD_ROWS = 200
# A quoted cell that is not closed within this many lines was never meant to be open.
_LONGEST_CELL_LINES = 100
# Decimal commas and words split rows evenly too, so these separators count for less and lose a near tie.
_WEIGHTS = {",": 0.7, SPACES: 0.3}

Cells = list[str]


def filled(row: Cells) -> Cells:
    """Return the cells that are not blank."""
    return [cell for cell in row if cell.strip()]


def _evenness(separator: str, rows: list[Cells]) -> float:
    """Return how many rows a separator splits to the same width, apart from a spreadsheet's "sep=" line."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and row[0].strip().lower() != "sep=")
    return max(widths.values(), default=0) * _WEIGHTS.get(separator, 1)


class _QuoteMender:
    """Takes out each quotation mark that opens a cell by mistake, and would swallow the rows below."""

    def __init__(self, separator: str, usual_count: int) -> None:
        self._separator = separator
        self._usual_count = usual_count
        mark = re.escape(separator)
        inside = r'(?:[^"]|"")*+'
        whole_cell = rf'(?: *"{inside}"|(?! *"))[^{mark}]*+{mark}'
        self._opening = re.compile(rf'(?:{whole_cell})*+ *(?P<quote>"){inside}')
        self._closing = re.compile(rf'{inside}" *(?:{mark}|\s*$)')

    def _is_whole_row(self, line: str) -> bool:
        return line.count(self._separator) >= self._usual_count

    def _lines_of_cell(self, line: str, ahead: deque[str]) -> int:
        """Return how many further lines the cell that a line opens really takes; 0 if the mark is a stray one."""
        for count, later in enumerate(ahead, 1):
            if self._is_whole_row(line) and self._is_whole_row(later):
                return 0
            if '"' in later.replace('""', ""):
                return count if self._closing.match(later) else 0
        return 0

    def mended(self, lines: Iterator[str]) -> Iterator[str]:
        """Yield the lines, with those of one cell joined."""
        ahead: deque[str] = deque()
        while line := ahead.popleft() if ahead else next(lines, ""):
            while line.count('"') % 2 and (opening := self._opening.fullmatch(line)):
                ahead.extend(islice(lines, _LONGEST_CELL_LINES - len(ahead)))
                if count := self._lines_of_cell(line, ahead):
                    line += "".join(ahead.popleft() for _ in range(count))
                else:
                    line = line[: opening.start("quote")] + line[opening.end("quote") :]
            yield line


class DelimitedFile:
    """A delimited text file. Each separator that it may have gives one layout of its cells."""

    def __init__(self, path: FilePath, data: bytes, encoding: str | None, separators: str) -> None:
        self._path = path
        self._data = data
        self._encoding = encoding_of(data, path, encoding)
        self._separators = separators

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self._data), self._encoding, newline="")

    def _mended_lines(self, separator: str) -> Iterator[str]:
        if b'"' not in self._data:
            return self._lines()
        counts = Counter(line.count(separator) for line in islice(self._lines(), HEAD_ROWS) if separator in line)
        return _QuoteMender(separator, max(counts, key=counts.__getitem__, default=1)).mended(self._lines())

    def rows(self, separator: str) -> Iterator[Cells]:
        """Yield the rows."""
        if separator == SPACES:
            yield from (line.split() for line in self._lines())
            return
        reader = csv.reader(self._mended_lines(separator), delimiter=separator, skipinitialspace=separator != "\t")
        try:
            yield from reader
        except csv.Error as error:
            raise InputError(f"{self._path}, near row {reader.line_num}: {error}") from None

    def heads(self) -> dict[str, list[Cells]]:
        """Return the first rows under each separator, the one that splits them most evenly first."""
        heads = {}
        failure = InputError(f"{self._path} is empty")
        for separator in self._separators:
            try:
                heads[separator] = list(islice(self.rows(separator), HEAD_ROWS))
            except InputError as error:
                failure = error
        if not any(filled(row) for rows in heads.values() for row in rows):
            raise failure
        return dict(sorted(heads.items(), key=lambda item: _evenness(*item), reverse=True))
