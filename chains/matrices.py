"""Checks that turn a user's matrix into a sparse transition matrix or generator."""

from typing import Any

import numpy as np
from scipy import sparse

from impatient.model.errors import InputError, brief
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SUM_TOLERANCE


def as_sparse(matrix: Any, name: str = "matrix") -> sparse.csr_array:
    """Return a copy of a matrix of finite real numbers in compressed rows."""
    try:
        source = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if source.dtype.kind == "c" or source.ndim != 2:
            raise ValueError
        result = sparse.csr_array(source.astype(float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table of real numbers with equal rows, not {brief(matrix)}") from None
    result.sum_duplicates()
    result.eliminate_zeros()
    if not np.isfinite(result.data).all():
        entries = result.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        raise InputError(f"{name} has {entries.data[k]} in row {entries.row[k]}, column {entries.col[k]}")
    return result


def row_sums(matrix: Any) -> Array:
    """Return the row sums of a dense or sparse matrix."""
    return np.asarray(matrix @ np.ones(matrix.shape[1]))


def off_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the rates between different states, which are all that a solver needs."""
    rates = matrix.copy()
    rates.data[rates.indices == np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))] = 0
    rates.eliminate_zeros()
    return rates


def generator_of(rates: Any) -> sparse.csr_array:
    """Return the generator with these rates off the diagonal."""
    moves = off_diagonal(sparse.csr_array(rates))
    return sparse.csr_array(moves - sparse.diags_array(row_sums(moves)))


def jump_chain(rates: sparse.csr_array, totals: Array) -> sparse.csr_array:
    """Return the rates divided by each state's total."""
    data = rates.data / np.repeat(totals, np.diff(rates.indptr))
    return sparse.csr_array((data, rates.indices, rates.indptr), shape=rates.shape)


def kron(first: Any, second: Any) -> sparse.csr_array:
    """Return the Kronecker product in compressed rows."""
    return sparse.kron(first, second, format="csr")


def _row_name(index: Any, states: Array | None) -> str:
    if states is None:
        return f"row {index}"
    return f"row {index} (state {brief(states[index : index + 1].tolist()[0])})"


def _wrong_sums(matrix: Any, continuous: bool) -> Array:
    """Return the rows that do not sum to 1, or in continuous time to 0 relative to their diagonal."""
    sums = row_sums(matrix)
    if continuous:
        return np.flatnonzero(np.abs(sums) > SUM_TOLERANCE * np.abs(matrix.diagonal()))
    return np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE)


def check_chain(matrix: sparse.csr_array, states: Array | None, continuous: bool) -> None:
    """Refuse a matrix that is not stochastic, or not a generator, naming the row at fault."""
    kind = "generator" if continuous else "transition matrix"
    entries = matrix.tocoo()
    is_negative = entries.data < 0
    if continuous:
        is_negative &= entries.row != entries.col
    if is_negative.any():
        k = np.argmax(is_negative)
        row = _row_name(entries.row[k], states)
        message = f"{row}, column {entries.col[k]} of the {kind} is negative: {entries.data[k]:g}"
        if not continuous and not _wrong_sums(matrix, continuous=True).size:
            message += "; its rows sum to 0, so use MarkovChain.from_generator"
        raise InputError(message)
    wrong = _wrong_sums(matrix, continuous)
    if wrong.size:
        target = 0 if continuous else 1
        message = f"{_row_name(wrong[0], states)} of the {kind} sums to {row_sums(matrix)[wrong[0]]:.12g}, not {target}"
        if wrong.size > 1:
            message += f" ({wrong.size} rows are off)"
        if not _wrong_sums(matrix.T, continuous).size:
            message += f"; the columns sum to {target}, so transpose it"
        raise InputError(message)
