"""Markov chains from CSV, Matrix Market and .npz files."""

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.matrices import as_sparse
from impatient.files.delimited import Source, key, read_bytes, read_lines
from impatient.files.numerals import decimal_mark, number
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.output.writing import FilePath

MAX_STATES = 10_000_000
MAX_DENSE_STATES = 3000
MAX_UNPACKED = 2_000_000_000


def _require_size(path: FilePath, states: int, limit: int) -> None:
    if states > limit:
        raise OutOfReachError(f"{path} has {states:,} states, past the limit of {limit:,} for its format")


def _npz(path: FilePath) -> Any:
    data = io.BytesIO(read_bytes(path))
    if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > MAX_UNPACKED:
        raise OutOfReachError(f"{path} unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB")
    data.seek(0)
    with np.load(data, allow_pickle=False) as arrays:
        if "format" not in arrays:
            tables = [array for array in arrays.values() if array.ndim == 2]
            if len(tables) != 1:
                raise InputError(f"{path} must hold one matrix, but has the arrays {list(arrays)}")
            return tables[0]
        _require_size(path, int(arrays["shape"].max()), MAX_STATES)
    data.seek(0)
    matrix = sparse.load_npz(data)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _market(path: FilePath, encoding: str | None) -> Any:
    from scipy.io import mminfo, mmread

    lines = read_lines(path, encoding=encoding)
    data = "".join(line.strip().replace(",", ".") + "\n" for line in lines if line.strip()).encode()
    rows, columns, entries, layout, *_ = mminfo(io.BytesIO(data))
    _require_size(path, max(rows, columns), MAX_STATES if layout == "coordinate" else MAX_DENSE_STATES)
    if layout == "coordinate" and entries > len(lines):
        raise InputError(f"{path} declares {entries:,} entries but has only {len(lines):,} lines")
    return mmread(io.BytesIO(data))


def _grid(source: Source) -> tuple[list[int], list[list[str]], str]:
    """Return the row numbers and cells of the table, without titles, notes and empty rows and columns."""
    separator, head = next(iter(source.heads("\t;,| ").items()))
    _require_size(source.path, max(map(len, head)) - 1, MAX_DENSE_STATES)
    rows = source.take(source.rows(separator), 4 * MAX_DENSE_STATES)
    _require_size(source.path, sum(map(any, rows)) - 50, MAX_DENSE_STATES)
    widest = max(sum(bool(cell.strip()) for cell in row) for row in rows)
    kept = {}
    for line, row in enumerate(rows, 1):
        filled = [cell for cell in row if cell.strip()]
        is_prose = all(math.isnan(number(cell, "either")) for cell in filled) and len(filled) < max(widest - 1, 2)
        if not is_prose and not filled[0].lstrip().startswith("#"):
            kept[line] = [cell.strip() for cell in row]
    if not kept:
        raise InputError(f"{source.path} holds no numbers")
    width = max(map(len, kept.values()))
    padded = [row + [""] * (width - len(row)) for row in kept.values()]
    used = [column for column in range(width) if any(row[column] for row in padded)]
    # Empty cells are zeros, so only empty columns that would make the table too wide are dropped.
    start = used[0] if width - used[0] >= len(padded) else 0
    return (list(kept), [row[start : max(used[-1] + 1, min(start + len(padded), width))] for row in padded], separator)


def _csv(path: FilePath, encoding: str | None, decimal: str | None) -> tuple[Any, list[str] | None]:
    lines, rows, separator = _grid(Source(path, encoding))

    def is_text(cell: str) -> bool:
        return bool(cell) and math.isnan(number(cell, "either"))

    height, width = len(rows), len(rows[0])
    mirrored = height == width and rows[0][1:] == [row[0] for row in rows[1:]] and len(set(rows[0])) == width
    both = height == width > 1 and (
        all(map(is_text, rows[0][1:])) or (mirrored and (not rows[0][0] or is_text(rows[0][0])))
    )
    top, side = int(both or height == width + 1), int(both or width == height + 1)
    if height == width and not rows[0][-1] and all(is_text(row[0]) for row in rows):
        rows[0], top, side = ["", *rows[0][:-1]], 1, 1  # a header with no corner cell
    if height - top != width - side:
        raise InputError(
            f"{path} has {height} rows and {width} columns; a chain needs a square matrix, with or without labels"
        )
    across, down = rows[0][side:] if top else None, [row[0] for row in rows[top:]] if side else None
    for labels in filter(None, (across, down)):
        if not both and not all(is_text(label) or label.isdigit() for label in labels):
            raise InputError(f"{path} has {height} rows and {width} columns of numbers; a chain needs a square matrix")
    distinct = dict.fromkeys(cell for row in rows[top:] for cell in row[side:])
    mark = decimal_mark(distinct, (), separator, decimal, lambda cell: f"{path}: {cell!r}")
    values = {cell: number(cell, mark) if cell else 0.0 for cell in distinct}
    matrix = np.array([[values[cell] for cell in row[side:]] for row in rows[top:]])
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{path}, row {lines[i + top]}, column {j + side + 1}: {brief(rows[i + top][j + side])} is not a number"
        )
    if across and down and across != down:
        places = {key(label): index for index, label in enumerate(across)}
        if sorted(places) != sorted(map(key, down)):
            raise InputError(
                f"{path} labels its rows {brief(down)} but its columns {brief(across)}; they must be the same states"
            )
        matrix = matrix[:, [places[key(label)] for label in down]]
    return matrix, down or across


def read_chain(path: FilePath, *, encoding: str | None = None, decimal: str | None = None) -> MarkovChain:
    """Return the chain in a file. A matrix with a negative diagonal entry is taken as a generator.

    Parameters
    ----------
    path : path
        ``.mtx`` or ``.mm`` for Matrix Market; ``.npz`` from scipy.sparse or with one dense matrix; anything
        else is delimited text, with or without labels, of at most 3,000 states. Empty cells are zeros.
    encoding : str, optional
        Needed only for a code page other than Windows-1252.
    decimal : {".", ","}, optional
        Needed only where the file leaves it open.
    """
    suffix, labels = Path(path).suffix.lower(), None
    if suffix in (".npz", ".mtx", ".mm"):
        try:
            matrix = _npz(path) if suffix == ".npz" else _market(path, encoding)
        except InputError:
            raise
        except Exception as error:  # the loaders raise many kinds for a damaged file
            raise InputError(f"{path} is not a valid {suffix} matrix: {error}") from None
    else:
        matrix, labels = _csv(path, encoding, decimal)
    try:
        matrix = as_sparse(matrix)
        return MarkovChain(matrix, labels, continuous=bool((matrix.diagonal() < 0).any()))
    except InputError as error:
        raise InputError(f"{path}: {error}; rows of the matrix count from 0") from None
