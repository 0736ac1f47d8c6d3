"""Undoing what printing did to a matrix: percentages without their sign, and rows that rounding has spoilt.

A printed entry is within half a unit of its last digit. Spreadsheets drop final zeros, so that digit is judged by the
most decimals, or the most significant digits, of any entry. A row is mended only if rounding can explain all its error.
"""

from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

import numpy as np
from scipy import sparse

from impatient.chains.matrices import jump_chain, row_sums
from impatient.files.matrices.frequencies import PERCENT, are_counts, shares_of
from impatient.files.plausibility import doubt
from impatient.files.values.numerals import with_point
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SUM_TOLERANCE


def _printed(cell: str, mark: str) -> Decimal | None:
    """Return the digits of a cell, or None if it is exact, as a fraction or a bare 0 is."""
    text = with_point(cell, mark)
    try:
        digits = Decimal(text.removesuffix("%"))
    except InvalidOperation:
        return None
    if text.removesuffix("%") == "0" or not digits.is_finite():
        return None
    return digits.scaleb(-2) if text.endswith("%") else digits


def half_units(cells: Iterable[str], mark: str) -> dict[str, float]:
    """Return how far each distinct cell may be from the number that was printed."""
    printed = {cell: _printed(cell, mark) for cell in cells}
    shapes = [number.as_tuple() for number in printed.values() if number is not None]
    last_place = min((int(shape.exponent) for shape in shapes), default=0)
    most_digits = max((len(shape.digits) for shape in shapes), default=0)

    def half_unit(number: Decimal | None) -> float:
        if number is None:
            return 0.0
        return 10.0 ** (max(last_place, number.adjusted() + 1 - most_digits) if number else last_place) / 2

    return {cell: half_unit(number) for cell, number in printed.items()}


def _are_percentages(sums: Array, row_slacks: Array) -> bool:
    rows = np.flatnonzero(sums)
    return bool(rows.size and np.median(np.abs(sums[rows] - PERCENT)) < np.median(row_slacks[rows]) + SUM_TOLERANCE)


def as_meant(matrix: sparse.csr_array, row_slacks: Array) -> tuple[sparse.csr_array, list[Note]]:
    """Return a matrix whose rows have their exact sums where rounding allows, and notes of what was changed."""
    if are_counts(matrix):
        return shares_of(matrix)
    notes = []
    is_generator = bool((matrix.diagonal() < 0).any())
    sums = row_sums(matrix)
    if not is_generator and _are_percentages(sums, row_slacks):
        matrix = matrix / PERCENT
        sums = row_sums(matrix)
        row_slacks = row_slacks / PERCENT
        notes.append(Note(NoteKind.DATA, "the rows sum to 100, so the entries were read as percentages"))
    # Whole numbers are not rounded probabilities or rates.
    has_decimals = bool((matrix.data % 1).any())
    errors = np.abs(sums if is_generator else sums - 1)
    is_off = errors > SUM_TOLERANCE * (np.abs(matrix.diagonal()) if is_generator else 1)
    is_rounded = is_off & (errors < row_slacks * (1 - SUM_TOLERANCE)) & (is_generator | (sums > 0))
    if not (has_decimals and is_rounded.any()):
        return matrix, notes
    text = f"{np.count_nonzero(is_rounded)} rows were off by up to {errors[is_rounded].max():.2g}"
    text += ", which is within their printed rounding"
    if is_generator:
        mended = sparse.csr_array(matrix - sparse.diags_array(np.where(is_rounded, sums, 0.0)))
        return mended, [*notes, doubt(f"{text}, and their diagonal was set so that they sum to 0")]
    return jump_chain(matrix, np.where(is_rounded, sums, 1.0)), [
        *notes,
        doubt(f"{text}, and were rescaled to sum to 1"),
    ]
