"""Taking a published matrix out of its margins: titles, remarks, totals and empty columns. Labels move to the front."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from impatient.files.delimited import Cells, filled
from impatient.files.headers import key
from impatient.files.totals import is_total
from impatient.files.values.numerals import EITHER, cell_number, is_empty
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# The cells on a margin are looked at several times, so this many verdicts are kept.
_REMEMBERED_CELLS = 50_000
# A column holds the totals of the others if it is within this share of them.
_SUM_SLACK = 0.02


@lru_cache(_REMEMBERED_CELLS)
def is_text(cell: str) -> bool:
    """Return whether a cell is neither a number nor empty."""
    return bool(cell) and math.isnan(cell_number(cell, EITHER)) and not _is_dash(cell)


def _is_dash(cell: str) -> bool:
    return is_empty(cell) and not any(map(str.isalnum, cell)) and "?" not in cell


class CellBlock(NamedTuple):
    """A rectangle of cells, with the numbers that its rows and columns have in the file."""

    cells: Array
    rows: Array
    columns: Array

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "CellBlock":
        """Return some rows and columns."""
        return CellBlock(self.cells[rows][:, columns], self.rows[rows], self.columns[columns])


def _is_prose(cells: Cells) -> bool:
    return all(is_text(cell) for cell in filled(cells))


def _table_rows(rows: list[Cells]) -> dict[int, Cells]:
    """Return the rows by their numbers. Of the rows of text, only one stays: just above the numbers, or just below."""
    header_width = max(max(len(filled(row)) for row in rows if not _is_prose(row)) - 2, 2)
    kept = {
        number: ["" if _is_dash(cell) else cell for cell in row] if any(map(_is_dash, set(row))) else row
        for number, row in enumerate(([cell.strip() for cell in row] for row in rows), 1)
        if filled(row)
        and not filled(row)[0].startswith("#")
        and not (_is_prose(row) and len(filled(row)) < header_width)
    }
    numeric = [number for number, row in kept.items() if not _is_prose(row)]
    above = [number for number in kept if number < numeric[0]][-1:]
    below = [number for number in kept if number > numeric[-1]][:1]
    # A remark with commas in it is no row of labels.
    below = [number for number in below if len(filled(kept[number])) == len(numeric) and not kept[number][0].count(":")]
    inside = [number for number in kept if numeric[0] <= number <= numeric[-1]]
    return {number: kept[number] for number in [*(above or below), *inside]}


def _rectangle(rows: dict[int, Cells]) -> CellBlock:
    """Return rows of one width. Empty cells are zeros, so an empty column goes only where the table is too wide."""
    width = max(map(len, rows.values()))
    cells = np.array([row + [""] * (width - len(row)) for row in rows.values()], dtype=object)
    grid = CellBlock(cells, np.array(list(rows)), np.arange(1, width + 1))
    empty = np.flatnonzero(~(cells != "").any(axis=0))
    has_side_labels = any(map(is_text, cells[-1])) and not _is_prose(list(cells[0]))
    has_header_alone = _is_prose(list(cells[0])) and not any(map(is_text, cells[-1]))
    needed = len(rows) + (1 if has_side_labels else 0) - (1 if has_header_alone else 0)
    spare = max(width - needed, 0)
    # Those at the far right go first, then those at the far left.
    order = sorted(empty.tolist(), key=lambda column: (bool((cells[:, column:] != "").any()), column))
    return grid.take(columns=np.delete(np.arange(width), order[:spare]))


def _sums_the_others(cells: Array, column: int) -> bool:
    values = np.nan_to_num([[cell_number(cell, EITHER) for cell in row] for row in cells[-2:]])
    return bool(np.allclose(np.delete(values, column, axis=1).sum(axis=1), values[:, column], rtol=_SUM_SLACK))


def _without_totals(grid: CellBlock) -> tuple[CellBlock, list[Note]]:
    """Drop what is labelled as a total, and a last column that is one too many and sums the rest."""
    has_header = any(map(is_text, grid.cells[0][1:]))
    first = 1 if has_header else 0
    labels = [[cell for cell in row[[0, -1]] if is_total(cell)] for row in grid.cells[first:]]
    rows = [first + row for row, found in enumerate(labels) if found]
    columns = [column for column, cell in enumerate(grid.cells[0]) if has_header and is_total(cell)]
    height, width = grid.cells.shape
    is_bare = not has_header and not any(map(is_text, grid.cells[0]))
    if is_bare and width == height - len(rows) + 1 and _sums_the_others(np.delete(grid.cells, rows, 0), -1):
        columns = [width - 1]
    kept = grid.take(np.delete(np.arange(height), rows), np.delete(np.arange(width), columns))
    places = [*(f"row {grid.rows[row]}" for row in rows), *(f"column {grid.columns[column]}" for column in columns)]
    return kept, [Note(NoteKind.DATA, f"{place} holds totals, and was left out") for place in places]


def _with_labels_first(grid: CellBlock) -> tuple[CellBlock, list[Note]]:
    """Move the column of labels to the front, and drop the other columns of text."""
    has_header = _is_prose(list(grid.cells[0])) or not grid.cells[0, 0]
    body = grid.cells[1 if has_header and len(grid.cells) > 1 else 0 :]
    width = body.shape[1]
    texts = [column for column in range(width) if _is_prose(list(body[:, column])) and any(body[:, column])]
    headings = {key(cell) for cell in grid.cells[0]}
    mirrored = [column for column in (0, *texts) if has_header and {key(cell) for cell in body[:, column]} <= headings]
    complete = [column for column in texts if len(set(filled(list(body[:, column])))) == len(body)]
    labels = (mirrored or complete)[:1]
    remarks = [column for column in texts if column not in labels]
    if labels and mirrored and width - len(remarks) > len(body) + 1:
        states = {key(cell) for cell in body[:, labels[0]]}
        remarks += [
            column for column in range(width) if not any(body[:, column]) and key(grid.cells[0, column]) not in states
        ]
    # A column of a square that holds only text is a fault, not a remark.
    if width - len(remarks) - len(labels) < len(body):
        return grid, []
    order = labels + [column for column in range(width) if column not in (*labels, *remarks)]
    notes = [
        Note(NoteKind.DATA, f"column {grid.columns[column]} holds remarks, and was left out") for column in remarks
    ]
    return grid.take(columns=order), notes


def inside_margins(rows: list[Cells]) -> tuple[CellBlock, list[Note]] | None:
    """Return the entries with any labels above and to the left of them, or None if there are no numbers."""
    if all(map(_is_prose, rows)):
        return None
    grid, total_notes = _without_totals(_rectangle(_table_rows(rows)))
    if not grid.cells.size:
        return None
    grid, remark_notes = _with_labels_first(grid)
    return grid, total_notes + remark_notes
