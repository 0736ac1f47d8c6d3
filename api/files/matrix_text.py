"""A square matrix in delimited text, with or without labels.

1. Titles, comments and empty margins are dropped, which leaves a rectangle of cells.
2. Its shape shows the labels. One row too many is a header, and one column too many labels the rows. A square
   has both or neither, and its first row decides.
3. The other cells are read as numbers, and the columns are put in the order of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.files.columns import MAX_TITLE_ROWS, key
from impatient.files.delimited import SEPARATORS, SPACES, Cells, DelimitedFile, filled
from impatient.files.numerals import EITHER, cell_number, decimal_mark
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.numerics.floats import Array
from impatient.model.output.writing import FilePath

# Nine million cells take about ten seconds to read.
MAX_DENSE_STATES = 3000
# Empty rows between the filled ones may make a file this many times longer.
_MAX_SPACING = 4


def require_states(path: FilePath, states: int, most: int) -> None:
    """Refuse a matrix with too many states for its format."""
    if states > most:
        raise OutOfReachError(f"{path} has {states:,} states, past the limit of {most:,} for its format")


def _is_text(cell: str) -> bool:
    return bool(cell) and math.isnan(cell_number(cell, EITHER))


def _table_rows(rows: list[Cells]) -> dict[int, Cells]:
    """Return the rows by their numbers, without empty ones, comments, and text too narrow to be a header."""
    header_width = max(max(len(filled(row)) for row in rows) - 1, 2)
    kept = {}
    for number, row in enumerate(rows, 1):
        cells = filled(row)
        is_prose = len(cells) < header_width and all(map(_is_text, cells))
        if not is_prose and not cells[0].lstrip().startswith("#"):
            kept[number] = [cell.strip() for cell in row]
    return kept


def _rectangle(rows: list[Cells]) -> list[Cells]:
    """Return rows of one width. Empty cells are zeros, so an empty margin goes only where the table is too wide."""
    height = len(rows)
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    used = [column for column in range(width) if any(row[column] for row in padded)]
    start = used[0] if width - used[0] >= height else 0
    stop = max(used[-1] + 1, min(start + height, width))
    return [row[start:stop] for row in padded]


class _Labelled(NamedTuple):
    """The cells of a matrix, apart from the labels above and beside it."""

    cells: list[Cells]
    above: Cells | None = None
    beside: Cells | None = None


def _lacks_corner(rows: list[Cells]) -> bool:
    """Return whether the header starts over the row labels, as R writes it, and so ends one cell early."""
    return not rows[0][-1] and all(_is_text(row[0]) for row in rows)


def _has_both_labels(rows: list[Cells]) -> bool:
    """Return whether a square table's first row is a header: all text, or the same numbers as its first column."""
    corner, *above = rows[0]
    beside = [row[0] for row in rows[1:]]
    is_mirrored = above == beside and len(set(rows[0])) == len(rows[0]) and (not corner or _is_text(corner))
    return bool(above) and (all(map(_is_text, above)) or is_mirrored)


def _require_labels(path: FilePath, labels: Cells, shape: str) -> None:
    """Refuse an extra row or column that holds values: labels are text or whole numbers."""
    if not all(_is_text(label) or label.isdigit() for label in labels):
        raise InputError(f"{path} has {shape} of numbers; a chain needs a square matrix")


def _find_labels(path: FilePath, rows: list[Cells]) -> _Labelled:
    height = len(rows)
    width = len(rows[0])
    shape = f"{height} rows and {width} columns"
    header, *body = rows
    if height == width + 1:
        _require_labels(path, header, shape)
        return _Labelled(body, above=header)
    if width == height + 1:
        beside = [row[0] for row in rows]
        _require_labels(path, beside, shape)
        return _Labelled([row[1:] for row in rows], beside=beside)
    if height != width:
        raise InputError(f"{path} has {shape}; a chain needs a square matrix, with or without labels")
    if _lacks_corner(rows):
        above = header[:-1]
        _require_labels(path, above, shape)
    elif _has_both_labels(rows):
        above = header[1:]
    else:
        return _Labelled(rows)
    return _Labelled([row[1:] for row in body], above, [row[0] for row in body])


def _values(path: FilePath, table: _Labelled, row_numbers: list[int], separator: str, decimal: str | None) -> Array:
    distinct = dict.fromkeys(cell for row in table.cells for cell in row)
    mark = decimal_mark(distinct, (), separator, decimal, lambda cell: f"{path}: {cell!r}")
    values = {cell: cell_number(cell, mark) if cell else 0.0 for cell in distinct}
    matrix = np.array([[values[cell] for cell in row] for row in table.cells])
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        row = row_numbers[i + 1 if table.above else i]
        column = j + 2 if table.beside else j + 1
        raise InputError(f"{path}, row {row}, column {column}: {brief(table.cells[i][j])} is not a number")
    return matrix


def _in_row_order(path: FilePath, matrix: Array, above: Cells, beside: Cells) -> Array:
    places = {key(label): index for index, label in enumerate(above)}
    if sorted(places) != sorted(map(key, beside)):
        raise InputError(
            f"{path} labels its rows {brief(beside)} but its columns {brief(above)}; they must be the same states"
        )
    return matrix[:, [places[key(label)] for label in beside]]


def read_matrix_text(path: FilePath, encoding: str | None, decimal: str | None) -> tuple[Array, Cells | None]:
    """Return the matrix in a file, and its labels if it has any."""
    file = DelimitedFile(path, encoding)
    separator, head = next(iter(file.heads(SEPARATORS + SPACES).items()))
    require_states(path, max(map(len, head)) - 1, MAX_DENSE_STATES)
    rows = file.take(file.rows(separator), _MAX_SPACING * MAX_DENSE_STATES)
    require_states(path, len(list(filter(any, rows))) - MAX_TITLE_ROWS, MAX_DENSE_STATES)
    numbered = _table_rows(rows)
    if not numbered:
        raise InputError(f"{path} holds no numbers")
    table = _find_labels(path, _rectangle(list(numbered.values())))
    matrix = _values(path, table, list(numbered), separator, decimal)
    if table.above and table.beside and table.above != table.beside:
        matrix = _in_row_order(path, matrix, table.above, table.beside)
    return matrix, table.beside or table.above
