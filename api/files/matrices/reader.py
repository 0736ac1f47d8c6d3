"""Markov chains from CSV, workbooks, Matrix Market and .npz files."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains import MarkovChain
from impatient.chains.matrices import row_sums
from impatient.files.delimited import SEPARATORS, SPACES
from impatient.files.encodings import read_bytes, read_lines
from impatient.files.matrices.edges import edge_columns, read_edges
from impatient.files.matrices.frequencies import are_counts, shares_of, with_absorbing
from impatient.files.matrices.square import MAX_DENSE_STATES, read_square, require_states
from impatient.files.tables import FileTables, Hints
from impatient.model import InputError
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind, of_kind, warn_of
from impatient.model.output.atomic_files import FilePath

# A sparse chain of this size, or an archive of this many bytes, needs several GB.
MAX_STATES = 10_000_000
MAX_UNPACKED = 2_000_000_000
# Fortran writes 1.0D-02, and drops the letter before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dDqQ](?=[-+]?\d)|(?=[-+]\d{3}\b))")
_LEADING_PLUS = re.compile(r"(?<!\S)\+")
_NUMBERS = re.compile(r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:\s+|$))++")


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
        require_states(path, int(arrays["shape"].max()), MAX_STATES)
    data.seek(0)
    matrix = sparse.load_npz(data)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _market_line(line: str, number: int) -> str:
    """Return a line with plain numbers. scipy would read a number up to its first odd character, in silence."""
    if line.startswith("%"):
        return line
    plain = _FORTRAN_EXPONENT.sub("e", line.replace(",", "."))
    if not _NUMBERS.fullmatch(plain):
        raise ValueError(f"line {number} must hold only numbers, not {brief(line)}")
    return _LEADING_PLUS.sub("", plain)


def _market(path: FilePath, encoding: str | None) -> Any:
    from scipy.io import mminfo, mmread

    lines = read_lines(path, encoding=encoding)
    kept = (_market_line(line.strip(), number) for number, line in enumerate(lines, 1) if line.strip())
    data = "".join(line + "\n" for line in kept).encode()
    rows, columns, entries, layout, *_ = mminfo(io.BytesIO(data))
    require_states(path, max(rows, columns), MAX_STATES if layout == "coordinate" else MAX_DENSE_STATES)
    if layout == "coordinate" and entries > len(lines):
        raise InputError(f"{path} declares {entries:,} entries but has only {len(lines):,} lines")
    return mmread(io.BytesIO(data))


def _as_shares(matrix: Any) -> tuple[Any, list[Note]]:
    """Return a loaded matrix as it is, unless it holds counts."""
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not (is_square and matrix.dtype.kind in "fiu" and matrix.size):
        return matrix, []
    table = sparse.csr_array(matrix, dtype=float)
    if not are_counts(table):
        return matrix, []
    shares, notes = shares_of(table)
    shares, ending_notes = with_absorbing(shares, row_sums(shares) == 0, range(matrix.shape[0]))
    return shares, notes + ending_notes


def chain_with_notes(path: FilePath, hints: Hints) -> tuple[MarkovChain, list[Note]]:
    """Return what `read_chain` does, and notes on how the file was read."""
    suffix = Path(path).suffix.lower()
    labels = None
    notes: list[Note] = []
    if suffix in (".npz", ".mtx", ".mm"):
        try:
            matrix = _npz(path) if suffix == ".npz" else _market(path, hints.encoding)
        except InputError:
            raise
        except Exception as error:  # the loaders raise many kinds for a damaged file
            raise InputError(f"{path} is not a valid {suffix} matrix: {error}") from None
        matrix, notes = _as_shares(matrix)
    else:
        tables = FileTables(path, hints, SEPARATORS + SPACES)
        edges = edge_columns(tables)
        matrix, labels, notes = read_edges(edges) if edges else read_square(tables)
    try:
        is_generator = matrix.dtype.kind in "fi" and matrix.ndim == 2 and bool((matrix.diagonal() < 0).any())
        chain = MarkovChain(matrix, labels, continuous=is_generator)
    except InputError as error:
        raise InputError(f"{path}: {error}; rows of the matrix count from 0") from None
    return chain, notes


def read_chain(
    path: FilePath, *, encoding: str | None = None, decimal: str | None = None, sheet: str | int | None = None
) -> MarkovChain:
    """Return the chain in a file. A matrix with a negative diagonal entry is taken as a generator.

    Parameters
    ----------
    path : path
        ``.mtx`` or ``.mm`` for Matrix Market; ``.npz`` from scipy.sparse or with one dense matrix; anything
        else is delimited text or a workbook. That holds a list of moves, or a matrix of at most 3,000 states,
        with or without labels, totals and remarks. Empty cells are zeros, and counts are turned into shares.
    encoding : str, optional
        Needed only for a code page other than Windows-1252.
    decimal : {".", ","}, optional
        Needed only where the file leaves it open.
    sheet : str or int, optional
        The name of a workbook's sheet, or its number from 1.

    Warns
    -----
    AccuracyWarning
        If rows were rescaled because their entries are rounded, or a state with no moves was taken as absorbing.
    """
    chain, notes = chain_with_notes(path, Hints(encoding, decimal, sheet=sheet))
    warn_of(of_kind(notes, NoteKind.DATA_IN_DOUBT))
    return chain
