"""A square matrix in delimited text, with or without labels.

1. The margins are dropped, which leaves a rectangle of cells.
2. Its shape shows the labels. One row too many is a header, and one column too many labels the rows. A square
   has both or neither, and its first row decides. Absorbing states may have a column and no row.
3. The other cells are read as numbers, and the columns are put in the order of the rows.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.matrices import row_sums
from impatient.files.delimited import Cells, filled
from impatient.files.headers import key
from impatient.files.matrices.frequencies import PERCENT, are_counts, with_absorbing
from impatient.files.matrices.margins import CellBlock, inside_margins, is_text
from impatient.files.matrices.rounding import as_meant, half_units
from impatient.files.tables import MAX_TITLE_ROWS, FileTables
from impatient.files.totals import is_total
from impatient.files.values.numerals import cell_number, decimal_mark
from impatient.files.workbook import UNSAVED, unsaved_error
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.output.atomic_files import FilePath
from impatient.model.quantities import SUM_TOLERANCE

# Nine million cells take about ten seconds to read.
MAX_DENSE_STATES = 3000
# Empty rows between the filled ones may make a file this many times longer.
_MAX_SPACING = 4
# Labels, totals and remarks.
_MARGIN_COLUMNS = 3
# Rounding may move a sum by this share.
_SUM_SLACK = 0.02


def require_states(path: FilePath, states: int, most: int) -> None:
    """Refuse a matrix with too many states for its format."""
    if states > most:
        raise OutOfReachError(f"{path} has {states:,} states, past the limit of {most:,} for its format")


class _Labelled(NamedTuple):
    """The cells of a matrix, apart from the labels above and beside it."""

    cells: list[Cells]
    above: Cells | None = None
    beside: Cells | None = None


def _lacks_corner(rows: list[Cells]) -> bool:
    """Return whether the header starts over the row labels, as R writes it, and so ends one cell early."""
    return not rows[0][-1] and all(is_text(row[0]) for row in rows)


def _has_both_labels(rows: list[Cells]) -> bool:
    """Return whether a square table's first row is a header: all text, or the same numbers as its first column."""
    corner, *above = rows[0]
    beside = [row[0] for row in rows[1:]]
    is_mirrored = above == beside and len(set(rows[0])) == len(rows[0]) and (not corner or is_text(corner))
    return bool(above) and (all(map(is_text, above)) or is_mirrored)


def _require_labels(path: FilePath, labels: Cells, shape: str) -> None:
    """Refuse an extra row or column that holds values: labels are text or whole numbers."""
    if not all(is_text(label) or label.isdigit() for label in labels):
        raise InputError(f"{path} has {shape} of numbers; a chain needs a square matrix")


def _lacks_rows(rows: list[Cells]) -> bool:
    """Return whether the states above the columns are those beside the rows, and more."""
    corner, *above = rows[0]
    beside = {key(row[0]) for row in rows[1:]}
    are_labels = (not corner or is_text(corner)) and all(is_text(cell) or cell.isdigit() for cell in above)
    return are_labels and len(beside) == len(rows) - 1 > 0 and beside < set(map(key, above))


def _find_labels(path: FilePath, rows: list[Cells]) -> _Labelled:
    height = len(rows)
    width = len(rows[0])
    shape = f"{height} rows and {width} columns"
    header, *body = rows
    if _lacks_rows(rows):
        return _Labelled([row[1:] for row in body], header[1:], [row[0] for row in body])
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


def _values(
    path: FilePath, table: _Labelled, grid: CellBlock, separator: str, decimal: str | None
) -> tuple[Array, Array]:
    """Return the entries, and how far the sum of each row may be off through their rounding."""
    distinct = dict.fromkeys(cell for row in table.cells for cell in row)
    mark = decimal_mark(distinct, (), separator, decimal, lambda cell: f"{path}: {cell!r}")
    values = {cell: cell_number(cell, mark) if cell else 0.0 for cell in distinct}
    matrix = np.array([[values[cell] for cell in row] for row in table.cells])
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        row = grid.rows[i + 1 if table.above else i]
        column = grid.columns[j + 1 if table.beside else j]
        raise InputError(f"{path}, row {row}, column {column}: {brief(table.cells[i][j])} is not a number")
    if np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=SUM_TOLERANCE):
        return matrix, np.zeros(len(matrix))
    slacks = half_units(distinct, mark)
    return matrix, np.array([sum(map(slacks.__getitem__, row)) for row in table.cells])


def _in_row_order(path: FilePath, matrix: Array, above: Cells, beside: Cells) -> Array:
    places = {key(label): index for index, label in enumerate(above)}
    if sorted(places) != sorted(map(key, beside)):
        raise InputError(
            f"{path} labels its rows {brief(beside)} but its columns {brief(above)}; they must be the same states"
        )
    return matrix[:, [places[key(label)] for label in beside]]


def _are_whole(sums: Array) -> bool:
    return any(np.allclose(sums, whole, rtol=_SUM_SLACK) for whole in (1, PERCENT))


def _without_totals(matrix: Array, above: Cells, beside: Cells) -> tuple[Array, Cells, list[Note]]:
    """Drop a column that has no row and holds each row's total, as the "n" of a survey does beside counts or shares."""
    sums = matrix.sum(axis=1)
    if _are_whole(sums) or matrix.min() < 0:
        return matrix, above, []
    states = set(map(key, beside))
    for place, label in enumerate(above):
        rest = sums - matrix[:, place]
        is_sum = np.allclose(2 * matrix[:, place], sums, rtol=_SUM_SLACK)
        is_size = _are_whole(rest) and (matrix[:, place] >= 1).all()
        if key(label) not in states and (is_sum or is_size):
            note = Note(NoteKind.DATA, f"the column {brief(label)} holds totals, and was left out")
            return np.delete(matrix, place, axis=1), above[:place] + above[place + 1 :], [note]
    return matrix, above, []


def _with_missing_rows(above: Cells, beside: Cells) -> Cells:
    """Return the states of the rows, and then those that have only a column."""
    states = set(map(key, beside))
    return beside + [label for label in above if len(above) > len(beside) and key(label) not in states]


def _require_saved(path: FilePath, rows: list[Cells]) -> None:
    """Refuse a formula with no saved value, unless it is among the totals."""
    totals = {place for row in rows for place, cell in enumerate(row) if place and is_total(cell)}
    for number, row in enumerate(rows, 1):
        for place, cell in enumerate(row):
            if cell == UNSAVED and place not in totals and not any(map(is_total, row)):
                raise unsaved_error(f"{path}, row {number}, column {place + 1}")


def read_square(tables: FileTables) -> tuple[sparse.csr_array, Cells | None, list[Note]]:
    """Return the matrix in a file, its labels if it has any, and notes on how it was read."""
    path = tables.name
    tables.require_one_sheet(list(tables.heads))
    layout, head = next(iter(tables.heads.items()))
    require_states(path, max(len(filled(row)) for row in head) - _MARGIN_COLUMNS, MAX_DENSE_STATES)
    require_states(path, max(map(len, head)) // _MAX_SPACING, MAX_DENSE_STATES)
    rows = list(islice(tables.rows(layout), _MAX_SPACING * MAX_DENSE_STATES))
    require_states(path, len(list(filter(any, rows))) - MAX_TITLE_ROWS, MAX_DENSE_STATES)
    if tables.has_sheets and any(UNSAVED in row for row in rows):
        _require_saved(path, rows)
    found = inside_margins(rows)
    if found is None:
        raise InputError(f"{path} holds no numbers")
    grid, notes = found
    table = _find_labels(path, grid.cells.tolist())
    matrix, slacks = _values(path, table, grid, layout, tables.hints.decimal)
    states = table.beside or table.above
    written = len(matrix)
    if table.above and table.beside and table.above != table.beside:
        matrix, above, total_notes = _without_totals(matrix, table.above, table.beside)
        notes += total_notes
        states = _with_missing_rows(above, table.beside)
        matrix = _in_row_order(path, np.pad(matrix, [(0, len(states) - written), (0, 0)]), above, states)
    entries = sparse.csr_array(matrix)
    mended, rounding_notes = as_meant(entries, np.pad(slacks, (0, len(matrix) - written)))
    is_end = row_sums(entries) == 0 if are_counts(entries) else np.arange(len(matrix)) >= written
    mended, ending_notes = with_absorbing(mended, is_end, states or range(len(matrix)))
    return mended, states, notes + rounding_notes + ending_notes
