"""A chain as a list of moves: a row for each, with its two states and its probability, rate or count."""

import numpy as np
from scipy import sparse

from impatient.chains.matrices import generator_of, row_sums
from impatient.files.columns import Columns, named_roles, read_columns
from impatient.files.delimited import filled
from impatient.files.matrices.frequencies import shares_of, with_absorbing
from impatient.files.matrices.margins import is_text
from impatient.files.matrices.rounding import as_meant, half_units
from impatient.files.tables import FileTables, Header
from impatient.files.totals import is_total
from impatient.files.values.numerals import column_mark, read_numbers
from impatient.model import InputError
from impatient.model.notes import Note, NoteKind

_WANTED = {
    "from": ["from", "source", "origin", "from state", "state from", "src", "current", "current state", "start", "i"],
    "to": ["to", "target", "destination", "to state", "state to", "dst", "next", "next state", "end", "j"],
    "probability": [
        "probability",
        "prob",
        "p",
        "transition probability",
        "weight",
        "value",
        "percent",
        "pct",
        "probability pct",
    ],
    "rate": ["rate", "transition rate", "intensity", "q"],
    "count": ["count", "n", "frequency", "transitions"],
}
_AMOUNTS = ("probability", "rate", "count")
_BARE_ROLES = ("from", "to", "probability")
# With fewer rows, three columns of numbers could be a matrix and its header.
_LEAST_NUMBERED_EDGES = 5


def _bare_header(tables: FileTables) -> Header | None:
    """Return a header for a table whose every row is two states and a number."""
    layout, head = next(iter(tables.heads.items()))
    rows = [[cell.strip() for cell in filled(row)] for row in head if filled(row)]
    if any(len(row) != len(_BARE_ROLES) or is_text(row[-1]) for row in rows):
        return None
    states = [cell for row in rows for cell in row[:-1]]
    is_numbered = len(rows) >= _LEAST_NUMBERED_EDGES and all(map(str.isdecimal, states))
    return Header(layout, 0, _BARE_ROLES) if is_numbered or all(map(is_text, states)) else None


def edge_columns(tables: FileTables) -> Columns | None:
    """Return the columns of a list of moves, or None if the table is not one."""
    roles = named_roles(tables, _WANTED)
    if {"from", "to"} <= roles and not roles.isdisjoint(_AMOUNTS):
        columns = read_columns(tables, _WANTED, _AMOUNTS)
        # The states of a matrix may have just such names.
        return (
            columns
            if not set(columns["from"].texts).isdisjoint(columns["to"].texts) and not _is_entries(columns)
            else None
        )
    if (header := _bare_header(tables)) is None:
        return None
    tables.require_one_sheet(list(tables.heads))
    found = tables.read(header, range(len(_BARE_ROLES)))
    return Columns({role: [found[place]] for place, role in enumerate(_BARE_ROLES)}, header)


def _is_entries(columns: Columns) -> bool:
    return any("." in cell and not is_text(cell) for cell in columns["to"].texts)


def read_edges(columns: Columns) -> tuple[sparse.csr_array, list[str], list[Note]]:
    """Return the matrix, the states in order of first mention, and notes. A state with no moves is absorbing."""
    if columns.origin.ragged:
        raise InputError(f"{columns.origin.name}: {columns.origin.ragged[0]}")
    ends = zip(columns["from"].texts, columns["to"].texts)
    columns = columns.select(np.flatnonzero([not any(map(is_total, pair)) for pair in ends]))
    role = next(role for role in _AMOUNTS if role in columns)
    column = columns[role]
    amounts = read_numbers(column)
    if np.isnan(amounts).any():
        raise column.error(int(np.argmax(np.isnan(amounts))), "is not a number")
    states: dict[str, int] = {}
    moves: dict[tuple[int, ...], None] = {}
    for row, pair in enumerate(zip(columns["from"].texts, columns["to"].texts)):
        move = tuple(states.setdefault(state.strip(), len(states)) for state in pair)
        if move in moves or "" in states:
            raise columns["to"].error(
                row, "repeats an earlier move" if move in moves else "is a move that lacks a state"
            )
        moves[move] = None
    sources, targets = np.array(list(moves)).T
    matrix = sparse.csr_array((amounts, (sources, targets)), shape=(len(states),) * 2)
    is_stochastic = np.allclose(row_sums(matrix), 1) and (matrix.diagonal() > 0).any()
    if (role == "rate" and not is_stochastic) or (amounts < 0).any():
        return (
            generator_of(matrix),
            list(states),
            [Note(NoteKind.DATA, "the moves were read as rates, in continuous time")],
        )
    if role == "count":
        matrix, notes = shares_of(matrix)
    else:
        slacks = half_units(set(column.texts), column_mark(column))
        matrix, notes = as_meant(matrix, np.bincount(sources, [slacks[cell] for cell in column.texts], len(states)))
    is_end = row_sums(matrix) == 0 if role == "count" else ~np.isin(np.arange(len(states)), sources)
    matrix, ending_notes = with_absorbing(matrix, is_end, list(states))
    return matrix, list(states), notes + ending_notes
