"""Classes of customers, each with its share of the arrivals, its priority, and perhaps its own laws."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any
from unicodedata import category

from impatient.model.errors import InputError, OutOfReachError, brief, require_choice
from impatient.model.laws.base import Law
from impatient.model.laws.discrete import Deterministic
from impatient.model.laws.mixture import Mixture
from impatient.model.laws.text import independent_law, split_outside_brackets
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import ROUNDING
from impatient.model.quantities import SUM_TOLERANCE, is_none, quantity, share

MAX_CLASSES = 20
_MAX_NAME = 100
# Controls, surrogates and line breaks, by their Unicode category.
_UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")
CLASS_LAWS = ("service", "patience")
_EXAMPLE = "gold(share=20%, priority=1, patience=exp(mean=2min))"


@dataclass(frozen=True)
class CustomerClass:
    """One class, as it was given. A law that is None is the queue's, and a patience of ``det(inf)`` is none at all."""

    share: float
    priority: int = 1
    service: Law | None = None
    patience: Law | None = None

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that rebuild the class."""
        return {name: value for name, value in vars(self).items() if value is not None}


CLASS_FIELDS = tuple(each.name for each in fields(CustomerClass))


class CustomerClasses(Mapping[str, CustomerClass]):
    """The classes of a queue by name, in the order in which they were given. They are immutable."""

    def __init__(self, members: Mapping[str, CustomerClass]) -> None:
        self._members = dict(members)

    def __getitem__(self, name: str) -> CustomerClass:
        return self._members[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __hash__(self) -> int:
        return hash(frozenset(self._members.items()))

    def __repr__(self) -> str:
        return repr({name: each.arguments() for name, each in self.items()})

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the arguments that rebuild the classes, with the laws as text."""
        return {
            name: {key: str(value) if isinstance(value, Law) else value for key, value in each.arguments().items()}
            for name, each in self.items()
        }

    @property
    def lines(self) -> list[list[str]]:
        """The names that share each line, from the first priority to the last."""
        priorities = sorted({each.priority for each in self.values()})
        return [[name for name, each in self.items() if each.priority == priority] for priority in priorities]


def _checked_name(name: object) -> str:
    text = str(name).strip() if isinstance(name, str | int) else ""
    if not 0 < len(text) <= _MAX_NAME or any(category(char) in _UNPRINTABLE for char in text):
        raise InputError(f"a class's name must be 1 to {_MAX_NAME} printable characters, not {brief(name)}")
    return text


def _from_text(text: object) -> tuple[str, dict[str, str]]:
    """Read NAME(ARGUMENTS). The name may hold brackets too, so the arguments are found from the end."""
    whole = text.strip() if isinstance(text, str) else ""
    depth = 0
    for position in reversed(range(len(whole) if whole.endswith(")") else 0)):
        depth += {")": 1, "(": -1}.get(whole[position], 0)
        if not depth:
            pairs = [piece.partition("=") for piece in split_outside_brackets(whole[position + 1 : -1])]
            arguments = {key.strip().lower(): value for key, sign, value in pairs if sign}
            if len(arguments) == len(pairs):
                return whole[:position], arguments
            break
    raise InputError(f"cannot read the class {brief(text)}; name each argument once, as in {_EXAMPLE}")


def _priority(value: object) -> int:
    number = quantity("priority", value).number
    if not number.is_integer():
        raise InputError(f"priority must be a whole number, not {value}")
    return int(number)


def _checked_class(given: object) -> CustomerClass:
    if isinstance(given, CustomerClass):
        given = given.arguments()
    if not isinstance(given, Mapping):
        raise InputError(f"it must be a mapping, such as dict(share=0.2, priority=1), not {brief(given)}")
    arguments = {str(key).lower(): value for key, value in given.items()}
    for key in arguments:
        require_choice("argument", key, CLASS_FIELDS)
    if "share" not in arguments or not share("share", arguments["share"]):
        raise InputError("it needs a share of the arrivals above 0, such as share=20%")
    if "patience" in arguments and is_none(arguments["patience"]):
        arguments["patience"] = Deterministic(math.inf)
    laws = {key: independent_law(arguments[key], key) for key in CLASS_LAWS if arguments.get(key) is not None}
    return CustomerClass(share("share", arguments["share"]), _priority(arguments.get("priority", 1)), **laws)


def checked_classes(given: object) -> CustomerClasses | None:
    """Return the classes from a mapping of names to their arguments, or from texts as on the command line."""
    if is_none(given):
        return None
    entries = [given] if isinstance(given, str) else given
    if not isinstance(entries, Mapping | list | tuple) or not entries:
        raise InputError(f"classes must map names to arguments, as in {{'gold': dict(share=0.2)}}, not {brief(given)}")
    if len(entries) > MAX_CLASSES:
        raise OutOfReachError(f"there are {len(entries):,} classes, past the limit of {MAX_CLASSES}; pool some")
    members = {}
    for key, arguments in entries.items() if isinstance(entries, Mapping) else map(_from_text, entries):
        name = _checked_name(key)
        if name in members:
            raise InputError(f"the class {name!r} is given twice")
        try:
            members[name] = _checked_class(arguments)
        except InputError as error:
            raise InputError(f"class {name!r}: {error}") from None
    total = math.fsum(each.share for each in members.values())
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"the classes' shares must sum to 1, but sum to {total:.12g}")
    if abs(total - 1) < ROUNDING:
        return CustomerClasses(members)
    return CustomerClasses({name: replace(each, share=each.share / total) for name, each in members.items()})


def pooled_law(laws: list[Law], weights: list[float]) -> Law:
    """Return the law of a random customer among some, which is one of the laws if they all agree."""
    summed: dict[Law, float] = {}
    for law, weight in zip(laws, weights, strict=True):
        summed[law] = summed.get(law, 0.0) + weight / math.fsum(weights)
    return laws[0] if len(summed) == 1 else Mixture(list(summed), list(summed.values()))


def _takers_of(classes: CustomerClasses | None, change: str) -> list[str] | None:
    """Return the classes that a change of the queue's own law reaches, or None if it is no such change, or all are.

    Refuse one that reaches none.
    """
    role = change.partition(".")[0]
    if classes is None or role not in CLASS_LAWS:
        return None
    takers = [name for name, each in classes.items() if getattr(each, role) is None]
    if not takers:
        raise InputError(
            f"a change of {change} would have no effect, as every class has its own {role}; "
            f"change those, as in classes.{next(iter(classes))}.{change}"
        )
    return takers if len(takers) < len(classes) else None


def reach_notes(classes: CustomerClasses | None, changes: Iterable[str]) -> list[Note]:
    """Return a note for each change that reaches only some classes, and refuse one that reaches none."""
    reached = {change: _takers_of(classes, change) for change in changes}
    return [
        Note(
            NoteKind.UNUSED_ARGUMENT,
            f"{change} reaches only {', '.join(map(repr, names))}; the other classes have their own",
        )
        for change, names in reached.items()
        if names
    ]


def with_shares(classes: CustomerClasses, changed: Mapping[str, object]) -> dict[str, float]:
    """Return all the shares once some are set. The others keep their proportions."""
    shares = {name: share(f"classes.{name}.share", value) for name, value in changed.items()}
    others = math.fsum(each.share for name, each in classes.items() if name not in shares)
    left = 1 - math.fsum(shares.values())
    if others and left <= 0:
        raise InputError(f"the shares of {' and '.join(map(repr, shares))} leave none for the other classes")
    return {name: shares[name] if name in shares else each.share * left / others for name, each in classes.items()}
