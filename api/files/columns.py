"""Choosing the header that names most roles, and the columns that play them. A role may be a sum of columns."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from impatient.files.headers import heading, key
from impatient.files.selection import Condition, rows_meeting
from impatient.files.tables import Column, Header, Origin, Tables
from impatient.model import InputError
from impatient.model.errors import brief
from impatient.model.notes import Note

# A message lists at most this many columns.
_LISTED_COLUMNS = 60
# A longer cell is no header.
_LONGEST_HEADER = 300
# The first rows are searched for several kinds of table, so the forms of this many cells are kept.
_REMEMBERED_CELLS = 20_000

COLUMNS_USED = "columns used: "

# The headers that each role may have, the preferred one first.
Wanted = Mapping[str, Sequence[str]]
# The positions of each role's terms.
Places = Mapping[str, Sequence[int]]


@dataclass(frozen=True)
class Columns:
    """Columns by role. Most roles have one, which indexing gives.

    Attributes
    ----------
    others : sequence of Column
        Columns with no role that may tell the rows apart.
    conditions : sequence of Condition
        What `chosen` has yet to ask of the rows.
    """

    terms: Mapping[str, Sequence[Column]]
    header: Header
    others: Sequence[Column] = ()
    conditions: Sequence[Condition] = ()

    def __contains__(self, role: str) -> bool:
        return role in self.terms

    def __getitem__(self, role: str) -> Column:
        first, *others = self.terms[role]
        if others:
            raise InputError(f"only durations and counts can be sums of columns, and --{role} is neither")
        return first

    @property
    def origin(self) -> Origin:
        """Where the columns came from."""
        return next(iter(self.terms.values()))[0].origin

    def changed(self, change: Callable[[Column], Column]) -> "Columns":
        """Return the columns with one change made to each."""
        return Columns(
            {role: list(map(change, terms)) for role, terms in self.terms.items()},
            self.header,
            list(map(change, self.others)),
            [Condition(change(column), values) for column, values in self.conditions],
        )

    def select(self, rows: Any) -> "Columns":
        """Return the columns with only the rows at some positions."""
        return self.changed(lambda column: column.select(rows))

    def chosen(self) -> tuple["Columns", list[Note]]:
        """Return the rows that meet the conditions, and a note of that."""
        if not self.conditions:
            return self, []
        rows, note = rows_meeting(self.conditions)
        settled = {column.header for column, values in self.conditions if len(values) == 1}
        others = [column for column in self.others if column.header not in settled]
        return Columns(self.terms, self.header, others).select(rows), [note]


@lru_cache(_REMEMBERED_CELLS)
def _forms(text: str) -> tuple[str, str, str]:
    """Return a header as it is spelt, as a key, and as a key without its unit."""
    return text.strip(), key(text), heading(text).name


def _sought_forms(name: str) -> list[tuple[int, str]]:
    """Return what a name may match, in order. An exact spelling wins, and one that needs its unit dropped is last."""
    plain = _forms(name)[1]
    return list(enumerate((name, plain, plain)))


@lru_cache
def _forms_of_any(names: tuple[str, ...]) -> frozenset[tuple[int, str]]:
    """Return what any of some names, or any term of one, may match."""
    parts = (part.strip() for name in names for part in (name, *name.split("+")))
    return frozenset(form for part in parts for form in _sought_forms(part))


class _Index:
    """The positions of a header's cells under each of their forms."""

    def __init__(self, cells: Sequence[Any]) -> None:
        self._places: dict[tuple[int, str], list[int]] = {}
        for position, cell in enumerate(cells):
            if 0 < len(text := str(cell)) < _LONGEST_HEADER:
                for rank_and_form in enumerate(_forms(text)):
                    self._places.setdefault(rank_and_form, []).append(position)

    def places(self, name: str) -> list[int]:
        """Return where a name stands."""
        return next((self._places[form] for form in _sought_forms(name) if form in self._places), [])

    def terms(self, names: Sequence[str]) -> list[list[int]]:
        """Return the places of the first name that is there, or of each term of a sum; nothing if none is."""
        spellings = tuple(map(str, names))
        # Most of the rows that are tried as a header hold none of the names.
        if _forms_of_any(spellings).isdisjoint(self._places):
            return []
        for name in spellings:
            for parts in ([name], name.split("+")):
                if all(places := [self.places(part.strip()) for part in parts]):
                    return places
        return []


def roles_in(header: Header, wanted: Wanted) -> dict[str, list[list[int]]]:
    """Return the roles that a header names, with the places of their terms."""
    index = _Index(header.cells)
    return {role: places for role, names in wanted.items() if (places := index.terms(names))}


def best_header(tables: Tables, wanted: Wanted) -> tuple[Header, dict[str, list[list[int]]]]:
    """Return the header that names most roles, with the places of their terms."""
    return max(((header, roles_in(header, wanted)) for header in tables.headers()), key=lambda each: len(each[1]))


def named_roles(tables: Tables, wanted: Wanted) -> set[str]:
    """Return the most roles that one header names."""
    return set(best_header(tables, wanted)[1])


def missing_column(tables: Tables, header: Header, option: str, name: str) -> InputError:
    """Return the error for a column that a header lacks."""
    listed = ", ".join(brief(text, 40) for cell in header.cells[:_LISTED_COLUMNS] if (text := str(cell).strip()))
    return InputError(f"{tables.name} has no column {name!r} for --{option}; its columns are: {listed}")


def _absent_term(header: Header, name: str) -> str:
    index = _Index(header.cells)
    return next((part.strip() for part in str(name).split("+") if not index.places(part.strip())), name)


def _only_place(tables: Tables, header: Header, places: Sequence[int]) -> int:
    if len(places) > 1:
        names = " and ".join(brief(header.cells[place]) for place in places)
        raise InputError(
            f"{tables.name} has {len(places)} columns named {names}; name one exactly, or rename the others"
        )
    return places[0]


def _condition_places(tables: Tables, header: Header, by_role: Places) -> dict[int, list[Any]]:
    """Return the values that the chosen rows have, by the position of their column. A role names a column too."""
    index = _Index(header.cells)
    found: dict[int, list[Any]] = {}
    for name, values in tables.hints.where.items():
        if not (places := index.places(str(name)) or by_role.get(key(name))):
            raise missing_column(tables, header, "where", str(name))
        found.setdefault(_only_place(tables, header, places), []).extend(values)
    return found


def columns_at(
    tables: Tables, header: Header, by_role: Places, is_other: Callable[[Any], bool] | None = None
) -> Columns:
    """Return the columns at the places of each role, with the conditions and the others that are asked for."""
    conditions = _condition_places(tables, header, by_role)
    used = {place for places in by_role.values() for place in places}
    named = [place for place, cell in enumerate(header.cells) if str(cell).strip() and place not in used]
    others = [place for place in named if is_other and is_other(header.cells[place])]
    columns = tables.read(header, sorted(used | set(conditions)), [each for each in others if each not in conditions])
    return Columns(
        {role: [columns[place] for place in places] for role, places in by_role.items()},
        header,
        [columns[place] for place in others if place in columns],
        [Condition(columns[place], values) for place, values in conditions.items()],
    )


def read_columns(
    tables: Tables, wanted: Wanted, optional: Container[str] = (), is_other: Callable[[Any], bool] | None = None
) -> Columns:
    """Return the columns of the table whose header names most roles, refusing one that is missing or repeated."""
    sought = {**wanted, **{f"where {name}": [name] for name in tables.hints.where}}
    header, found = best_header(tables, sought)
    for role, names in wanted.items():
        if role not in found and role not in optional:
            raise missing_column(tables, header, role, _absent_term(header, names[0]))
    by_role = {role: [_only_place(tables, header, term) for term in found[role]] for role in wanted if role in found}
    tables.require_one_sheet([each.layout for each in tables.headers() if len(roles_in(each, sought)) == len(found)])
    return columns_at(tables, header, by_role, is_other)


def described(columns: Sequence[Column], forms: Sequence[str] = ()) -> str:
    """Return the headers of a role's columns, each with how it was read."""
    suffixes = [f" {form}" for form in forms] or [""] * len(columns)
    return " + ".join(f"{column.header!r}{suffix}" for column, suffix in zip(columns, suffixes))


def columns_note(used: Mapping[str, str]) -> str:
    """Return the sentence that says which columns and units were used."""
    return COLUMNS_USED + "; ".join(f"{role} is {description}" for role, description in used.items())
