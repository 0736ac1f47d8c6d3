"""The rows below a header, without those that are empty, repeat the header, or do not line up with it.

People type sums and remarks beside a table. Such cells are no part of the rows that they share a line with.
"""

from collections.abc import Sequence

import numpy as np

from impatient.files.delimited import Cells, filled
from impatient.files.totals import summary_rows
from impatient.model.numerics.floats import Array

# What an empty row may hold: the end-of-file mark of DOS, and white space.
_BLANKS = "\x1a \t\xa0"


def _shape(cells: Cells) -> tuple[bool, ...]:
    """Return which cells begin with a letter. A row that has slipped by a column seldom keeps that pattern."""
    return tuple(cell.strip()[:1].isalpha() for cell in cells)


class Body:
    """Collects some cells of the rows below a header.

    Parameters
    ----------
    header : list of str
    positions : sequence of int
        The columns that make up the table.
    extras : sequence of int
        Further columns to collect.
    is_sheet : bool
        Whether the cells come from a workbook, where no stray separator can make a row longer.
    """

    def __init__(self, header: Cells, positions: Sequence[int], extras: Sequence[int], is_sheet: bool) -> None:
        named = [index for index, cell in enumerate(header) if cell.strip()]
        self._header = header
        self._positions = positions
        self._is_sheet = is_sheet
        self._width = max([*positions, *named]) + 1
        self._gaps = [index for index in range(1, self._width) if index not in named]
        self.cells: dict[int, Cells] = {position: [] for position in (*positions, *extras)}
        self.numbers: list[Array] = [np.empty(0, dtype=int)]
        self.ragged: list[str] = []
        self.summaries: dict[int, str] = {}

    def _is_plain(self, chunk: list[Cells]) -> bool:
        width = self._width
        first = self._header[0]
        return not self._gaps and all(len(row) == width and row[0].strip() and row[0] != first for row in chunk)

    def _own_cells(self, row: Cells) -> Cells:
        """Return the cells that no empty column parts from the table."""
        if not self._gaps:
            return row[: self._width]
        gaps = [gap for gap in self._gaps if gap >= len(row) or not row[gap].strip()]
        start = max((gap for gap in gaps if gap < min(self._positions)), default=0)
        end = min((gap for gap in gaps if gap > max(self._positions)), default=self._width)
        return row[start:end]

    def _holds_no_data(self, row: Cells) -> bool:
        return not "".join(self._own_cells(row)).strip(_BLANKS) or row == self._header or row[0].startswith("```")

    def _has_neighbour(self, row: Cells, shapes: set[tuple[bool, ...]]) -> bool:
        """Return whether the cells past the header were typed beside a row, given the shapes of ordinary rows."""
        width = self._width
        # A spreadsheet saves every row at one length, so its header is as long as any of them.
        is_saved_so = self._is_sheet or len(row) <= len(self._header)
        if any(gap > max(self._positions) and not row[gap].strip() for gap in (*self._gaps, width)):
            return is_saved_so or not shapes or _shape(row[:width]) in shapes
        # With no empty column between, it must open with a label. That may stand under a title of its own.
        starts = [start for start in (width, width - 1) if start > max(self._positions) and _shape(row)[start]]
        return is_saved_so and any(_shape(row[:start]) == shape[:start] for start in starts for shape in shapes)

    def _slipped(self, rows: list[Cells]) -> set[int]:
        """Return which rows run on past the header, apart from those that only have something typed beside them."""
        width = self._width
        long = {index for index, row in enumerate(rows) if len(row) > width and filled(row[width:])}
        shapes = {_shape(row[:width]) for index, row in enumerate(rows) if index not in long} if long else set()
        return {
            index
            for index in long
            if not (self._has_neighbour(rows[index], shapes) or summary_rows([rows[index][width:]]))
        }

    def _sifted(self, chunk: list[Cells], numbers: Array) -> tuple[list[Cells], Array]:
        with_data = [index for index, row in enumerate(chunk) if not self._holds_no_data(row)]
        rows = [chunk[index] for index in with_data]
        numbers = numbers[with_data]
        slipped = self._slipped(rows)
        for index in sorted(slipped):
            self.ragged.append(f"row {numbers[index]} has {len(rows[index])} cells, but the header has {self._width}")
        kept = [index for index in range(len(rows)) if index not in slipped]
        return [rows[index] + [""] * (self._width - len(rows[index])) for index in kept], numbers[kept]

    def _is_summary(self, row: Cells) -> bool:
        """Return whether a word for a total is about this row. Beside a complete row, it is about something else."""
        own = self._own_cells(row)
        if len(own) == len(row) or not all(row[position].strip() for position in self._positions):
            return True
        return bool(summary_rows([own]))

    def add(self, chunk: list[Cells], first_number: int) -> None:
        """Take in some rows."""
        numbers = np.arange(first_number, first_number + len(chunk))
        if not self._is_plain(chunk):
            chunk, numbers = self._sifted(chunk, numbers)
        self.numbers.append(numbers)
        for index, label in summary_rows(chunk).items():
            if self._is_summary(chunk[index]):
                self.summaries[int(numbers[index])] = label
        for position, cells in self.cells.items():
            cells += [row[position] for row in chunk]
