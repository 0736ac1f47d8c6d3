"""Checks that turn a user's matrix into a sparse transition matrix or generator."""

from typing import Any

import numpy as np
from scipy import sparse

from impatient.model.errors import InputError, brief
from impatient.model.quantities import Array

ROW_TOLERANCE = 1e-9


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


def check_chain(matrix: sparse.csr_array, states: Array | None, continuous: bool) -> None:
    """Refuse a matrix that is not stochastic, or not a generator, naming the row at fault."""

    def row(index: Any) -> str:
        return f"row {index}" + ("" if states is None else f" (state {brief(states[index : index + 1].tolist()[0])})")

    sizes = np.abs(matrix.diagonal()) if continuous else 1.0
    target, kind = (0, "generator") if continuous else (1, "transition matrix")
    sums = row_sums(matrix)
    entries = matrix.tocoo()
    negative = np.flatnonzero((entries.data < 0) & ((entries.row != entries.col) | (not continuous)))
    if negative.size:
        k, hint = negative[0], ""
        if not continuous and (np.abs(sums) <= ROW_TOLERANCE * np.abs(matrix.diagonal())).all():
            hint = "; its rows sum to 0, so use MarkovChain.from_generator"
        raise InputError(
            f"{row(entries.row[k])}, column {entries.col[k]} of the {kind} is negative: {entries.data[k]:g}{hint}"
        )
    wrong = np.flatnonzero(np.abs(sums - target) > ROW_TOLERANCE * sizes)
    if wrong.size:
        message = f"{row(wrong[0])} of the {kind} sums to {sums[wrong[0]]:.12g}, not {target}"
        if wrong.size > 1:
            message += f" ({wrong.size} rows are off)"
        if (np.abs(row_sums(matrix.T) - target) <= ROW_TOLERANCE * sizes).all():
            message += f"; the columns sum to {target}, so transpose it"
        raise InputError(message)
