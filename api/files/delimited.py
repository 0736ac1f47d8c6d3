"""Splitting delimited text into rows of cells, and judging which separator it has."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from impatient.files.decoding import encoding_of, read_bytes
from impatient.model import InputError
from impatient.model.output.writing import FilePath

SEPARATORS = "\t;,|"
# Stands for any run of white space.
SPACES = " "
# The separator is judged on this many rows.
_HEAD_ROWS = 200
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


class DelimitedFile:
    """A delimited text file whose separator is not yet known."""

    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path = path
        self._data = read_bytes(path)
        self._encoding = encoding_of(self._data, path, encoding)

    def rows(self, separator: str) -> Iterator[Cells]:
        """Return an iterator over the rows."""
        text = io.TextIOWrapper(io.BytesIO(self._data), self._encoding, newline="")
        if separator == SPACES:
            return (line.split() for line in text)
        return csv.reader(text, delimiter=separator, skipinitialspace=separator != "\t")

    def take(self, rows: Iterator[Cells], count: int) -> list[Cells]:
        """Return the next rows."""
        try:
            return list(islice(rows, count))
        except csv.Error as error:
            line = getattr(rows, "line_num", "?")
            raise InputError(f"{self.path}, near line {line}: {error}; is a quotation mark left open?") from None

    def heads(self, separators: str = SEPARATORS) -> dict[str, list[Cells]]:
        """Return the first rows under each separator, the one that splits them most evenly first."""
        heads = {}
        failure = InputError(f"{self.path} is empty")
        for separator in separators:
            try:
                heads[separator] = self.take(self.rows(separator), _HEAD_ROWS)
            except InputError as error:
                failure = error
        if not any(filled(row) for rows in heads.values() for row in rows):
            raise failure
        return dict(sorted(heads.items(), key=lambda item: _evenness(*item), reverse=True))
