"""A chain from the counts of observed moves, in which some states may never have been left."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains.matrices import jump_chain, row_sums
from impatient.files.plausibility import doubt
from impatient.model.errors import brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array

PERCENT = 100
# Whole numbers are percentages, perhaps mistyped, if all rows are within the first of 100, and half within the second.
_TYPING_SLACK = 10
_ROUNDING_SLACK = 1


def are_counts(matrix: sparse.csr_array) -> bool:
    """Return whether the entries are whole numbers that can be neither probabilities, percentages nor rates.

    With an empty diagonal they may be rates, which give another chain.
    """
    entries = matrix.data
    if not (entries > 1).any() or not np.isfinite(entries).all() or (entries < 0).any() or (entries % 1).any():
        return False
    sums = row_sums(matrix)
    misses = np.abs(sums[sums > 0] - PERCENT)
    are_percentages = misses.max() <= _TYPING_SLACK and np.mean(misses <= _ROUNDING_SLACK) >= 1 / 2
    return bool(matrix.diagonal().any() and not are_percentages)


def shares_of(counts: sparse.csr_array) -> tuple[sparse.csr_array, list[Note]]:
    """Return each count as a share of its row, and a note of that."""
    note = Note(NoteKind.DATA, "the counts were divided by each state's total, which turns them into shares")
    return jump_chain(counts, np.maximum(row_sums(counts), TINY)), [note]


def with_absorbing(
    matrix: sparse.csr_array, is_end: Array, states: Sequence[Any]
) -> tuple[sparse.csr_array, list[Note]]:
    """Return a matrix in which the marked states, whose rows are empty, are absorbing."""
    if not is_end.any():
        return matrix, []
    names = [state for state, is_marked in zip(states, is_end) if is_marked]
    notes = [doubt(f"no move leaves {brief(names)}, so these states were taken as absorbing")]
    is_generator = (matrix.diagonal() < 0).any()
    return (matrix if is_generator else sparse.csr_array(matrix + sparse.diags_array(is_end.astype(float)))), notes
