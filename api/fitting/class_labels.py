"""The class of each customer in a log, from one of its columns, and the priority of each class."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from impatient.files.selection import listed, spelling, spellings
from impatient.files.tables import Column
from impatient.files.values.numerals import by_distinct
from impatient.model import InputError
from impatient.model.classes import MAX_CLASSES, CustomerClass, checked_classes
from impatient.model.errors import OutOfReachError, brief
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

BLANK = "(blank)"


def _checked(name: str, priority: Any = CustomerClass.priority) -> CustomerClass:
    """Return a class as a queue would take it, refusing a name or a priority that it would not."""
    classes = checked_classes({name: {"share": 1, "priority": priority}})
    assert classes is not None
    return classes[name]


def _name_of(value: Any) -> str:
    return spelling(value) or BLANK


def class_members(column: Column, is_kept: Array) -> tuple[dict[str, Array], list[Note]]:
    """Return which rows are in each class, the largest first. A class is named by its commonest spelling."""
    cells = spellings(column)
    counts = Counter(cells[is_kept])
    variants: dict[str, list[str]] = {}
    for cell, _ in counts.most_common():
        variants.setdefault(_name_of(cell).casefold(), []).append(cell)
    if len(variants) > MAX_CLASSES:
        raise OutOfReachError(
            f"the column {column.header!r} has {len(variants):,} values, past the limit of {MAX_CLASSES} classes: "
            f"{listed(cells[is_kept])}; pool some, or choose some with --where"
        )
    members = {}
    notes = []
    for spelt in sorted(variants.values(), key=lambda spelt: (-sum(map(counts.__getitem__, spelt)), spelt)):
        name = _name_of(spelt[0])
        members[name] = is_kept & by_distinct(cells, spelt.__contains__, bool)
        try:
            _checked(name)
        except InputError as error:
            raise column.error(int(np.argmax(members[name])), f"cannot name a class: {error}") from None
        if len(spelt) > 1:
            notes.append(Note(NoteKind.DATA, f"the spellings {listed(spelt)} were taken as one class, {name!r}"))
    if counts[""]:
        text = f"the customers with no value in the column {column.header!r} are the class {BLANK!r}"
        notes.append(Note(NoteKind.DATA, text))
    return members, notes


def checked_priority(priority: Any, by: Any) -> dict[str, int]:
    """Return the argument `priority`, with the names as a log's cells are spelt."""
    if priority is None:
        return {}
    if not isinstance(priority, Mapping):
        raise InputError(f"priority must map classes to numbers, such as {{'gold': 1}}, not {brief(priority)}")
    if priority and by is None:
        raise InputError("priority orders the classes, so name the column that holds them (--by)")
    numbers: dict[str, int] = {}
    for given, number in priority.items():
        name = _name_of(given)
        if name.casefold() in map(str.casefold, numbers):
            raise InputError(f"the priority of {name!r} is given twice")
        numbers[name] = _checked(name, number).priority
    return numbers


def class_priorities(names: Sequence[str], given: Mapping[str, int]) -> tuple[dict[str, int], list[Note]]:
    """Return the priority of each class, from the first to the last.

    Those that are not named keep a queue's default, unless a named class has that or less. They then come last.
    """
    by_key = {name.casefold(): name for name in names}
    for name in given:
        if name.casefold() not in by_key:
            raise InputError(
                f"priority names {name!r}, but no customer who counts has that class; the classes are: {listed(names)}"
            )
    named = {by_key[name.casefold()]: number for name, number in given.items()}
    rest = CustomerClass.priority
    place = "before"
    if named and min(named.values()) <= rest:
        rest = max(named.values()) + 1
        place = "after"
    notes = []
    if named and (others := [name for name in names if name not in named]):
        text = f"the classes with no priority given get {rest}, {place} those that have one: {listed(others)}"
        notes.append(Note(NoteKind.DATA, text))
    numbers = {name: named.get(name, rest) for name in names}
    return dict(sorted(numbers.items(), key=lambda item: item[1])), notes
