"""Choosing the header that names most roles, and the columns that play them. A role may be a sum of columns."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from impatient.files.headers import heading, key
from impatient.files.tables import Column, Header, Origin, Tables
from impatient.model import InputError
from impatient.model.errors import brief

# A message lists at most this many columns.
_LISTED_COLUMNS = 60
# A longer cell is no header.
_LONGEST_HEADER = 300
# The first rows are searched for several kinds of table, so the forms of this many cells are kept.
_REMEMBERED_CELLS = 20_000

# The headers that each role may have, the preferred one first.
Wanted = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Columns:
    """Columns by role. Most roles have one, which indexing gives."""

    terms: Mapping[str, Sequence[Column]]
    header: Header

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

    def select(self, rows: Any) -> "Columns":
        """Return the columns with only the rows at some positions."""
        return Columns({role: [each.select(rows) for each in terms] for role, terms in self.terms.items()}, self.header)


@lru_cache(_REMEMBERED_CELLS)
def _forms(text: str) -> tuple[str, str, str]:
    """Return a header as it is spelt, as a key, and as a key without its unit."""
    return text.strip(), key(text), heading(text).name


class _Index:
    """The positions of a header's cells under each of their forms."""

    def __init__(self, cells: Sequence[Any]) -> None:
        self._places: dict[tuple[int, str], list[int]] = {}
        for position, cell in enumerate(cells):
            if 0 < len(text := str(cell)) < _LONGEST_HEADER:
                for rank_and_form in enumerate(_forms(text)):
                    self._places.setdefault(rank_and_form, []).append(position)

    def places(self, name: str) -> list[int]:
        """Return where a name stands. An exact spelling wins, and one that needs its unit dropped comes last."""
        forms = enumerate((name, key(name), key(name)))
        return next((self._places[form] for form in forms if form in self._places), [])

    def terms(self, names: Sequence[str]) -> list[list[int]]:
        """Return the places of the first name that is there, or of each term of a sum; nothing if none is."""
        for name in map(str, names):
            for parts in ([name], name.split("+")):
                if all(places := [self.places(part.strip()) for part in parts]):
                    return places
        return []


def roles_in(header: Header, wanted: Wanted) -> dict[str, list[list[int]]]:
    """Return the roles that a header names, with the places of their terms."""
    index = _Index(header.cells)
    return {role: places for role, names in wanted.items() if (places := index.terms(names))}


def named_roles(tables: Tables, wanted: Wanted) -> set[str]:
    """Return the most roles that one header names."""
    named = [set(roles_in(header, wanted)) for header in tables.headers()]
    return max(named, key=len)


def _missing(tables: Tables, header: Header, role: str, name: str) -> InputError:
    index = _Index(header.cells)
    absent = next((part.strip() for part in str(name).split("+") if not index.places(part.strip())), name)
    listed = ", ".join(brief(text, 40) for cell in header.cells[:_LISTED_COLUMNS] if (text := str(cell).strip()))
    return InputError(f"{tables.name} has no column {absent!r} for --{role}; its columns are: {listed}")


def read_columns(tables: Tables, wanted: Wanted, optional: Container[str] = ()) -> Columns:
    """Return the columns of the table whose header names most roles, refusing one that is missing or repeated."""
    candidates = [(header, roles_in(header, wanted)) for header in tables.headers()]
    header, found = max(candidates, key=lambda candidate: len(candidate[1]))
    for role, names in wanted.items():
        if role not in found and role not in optional:
            raise _missing(tables, header, role, names[0])
    for places in (places for terms in found.values() for places in terms if len(places) > 1):
        names = " and ".join(brief(header.cells[place]) for place in places)
        raise InputError(
            f"{tables.name} has {len(places)} columns named {names}; name one exactly, or rename the others"
        )
    tables.require_one_sheet([other.layout for other, roles in candidates if len(roles) == len(found)])
    columns = tables.read(header, sorted({places[0] for terms in found.values() for places in terms}))
    return Columns({role: [columns[places[0]] for places in terms] for role, terms in found.items()}, header)


def described(columns: Sequence[Column], forms: Sequence[str] = ()) -> str:
    """Return the headers of a role's columns, each with how it was read."""
    suffixes = [f" {form}" for form in forms] or [""] * len(columns)
    return " + ".join(f"{column.header!r}{suffix}" for column, suffix in zip(columns, suffixes))


def columns_note(used: Mapping[str, str]) -> str:
    """Return the sentence that says which columns and units were used."""
    return "columns used: " + "; ".join(f"{role} is {description}" for role, description in used.items())
