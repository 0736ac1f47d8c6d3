"""Matrices as other libraries hold them: in data frames, in graphs, and in single precision."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains.matrices import jump_chain, row_sums
from impatient.model import InputError
from impatient.model.errors import brief

# A row that was normalised in low precision misses its sum by up to this many roundings.
_ROUNDINGS = 16


def _is_unlabelled(labels: list[Any]) -> bool:
    return labels in (list(range(len(labels))), [f"column_{index}" for index in range(len(labels))])


def from_frame(matrix: Any) -> tuple[Any, list[Any] | None]:
    """Return a data frame's entries, with the columns in the order of the rows, and its labels if it has any."""
    if not hasattr(matrix, "columns"):
        return matrix, None
    entries = np.asarray(matrix)
    columns = list(matrix.columns)
    rows = list(getattr(matrix, "index", range(len(entries))))
    if len(rows) != len(columns):
        return entries, None
    # Headers that were read from a file are text, even where the row labels are numbers.
    places = {str(label): place for place, label in enumerate(columns)}
    if len(places) == len(rows) and set(places) == set(map(str, rows)):
        return entries[:, [places[str(label)] for label in rows]], rows
    if _is_unlabelled(columns):
        return entries, rows
    if _is_unlabelled(rows):
        return entries, columns
    raise InputError(f"the frame's rows {brief(rows)} and columns {brief(columns)} must name the same states")


def require_weights(graph: Any, weight: str) -> None:
    """Refuse a graph in which some edges lack the weight, unless no edge has any number, so that all count as 1."""
    edges = list(graph.edges(data=True))
    numeric = sorted({str(key) for *_, data in edges for key, value in data.items() if isinstance(value, Real)})
    lacking = [(source, target) for source, target, data in edges if weight not in data]
    if lacking and numeric and weight is not None:
        raise InputError(
            f"the edge {brief(lacking[0])} has no attribute {weight!r}; the edges carry {brief(numeric)}, "
            "so give it one, or name the right one with weight="
        )


def precision_of(*matrices: Any) -> float:
    """Return the rounding of the shortest float that some matrices are held in; 0 if none is shorter than a double."""
    dtypes = [(matrix if sparse.issparse(matrix) else np.asarray(matrix)).dtype for matrix in matrices]
    return max((float(np.finfo(dtype).eps) for dtype in dtypes if dtype in (np.float16, np.float32)), default=0.0)


def with_mended_sums(matrix: sparse.csr_array, precision: float, continuous: bool) -> sparse.csr_array:
    """Return a matrix with its row sums mended, where only a shorter float has spoilt them."""
    if not precision or matrix.shape[0] != matrix.shape[1]:
        return matrix
    slack = _ROUNDINGS * precision
    sums = row_sums(matrix)
    if continuous:
        is_near = np.abs(sums) <= slack * np.abs(matrix.diagonal())
        return sparse.csr_array(matrix - sparse.diags_array(np.where(is_near, sums, 0.0)))
    return jump_chain(matrix, np.where(np.abs(sums - 1) <= slack, sums, 1.0))
