"""The exceptions and warnings of the package."""

from collections.abc import Iterable
from difflib import get_close_matches

# Only the start of a long name is compared with the known ones, and a suggestion must share half of it.
_COMPARED_LENGTH = 100
_MIN_LIKENESS = 0.5


class InputError(ValueError):
    """An argument that cannot be used. The message names it, its value and the fix."""


class UnstableQueueError(ValueError):
    """The work that is never shed, such as that of customers who never give up, is too much for the servers.

    Attributes
    ----------
    load : float
        That load per server; rho G(inf) for those customers.
    """

    def __init__(self, message: str, load: float = float("nan")) -> None:
        super().__init__(message)
        self.load = load


class AccuracyWarning(UserWarning):
    """A result is less certain than was asked for. The message says why."""


class OutOfReachError(InputError):
    """A problem is too large for a method, which turned it away before allocating memory."""


def brief(value: object, width: int = 60) -> str:
    """Return the repr of a value, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    nearest = get_close_matches(str(name)[:_COMPARED_LENGTH].lower(), choices, n=1, cutoff=_MIN_LIKENESS)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {brief(name)}.{hint} Choose from: {', '.join(choices)}.")


def require_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among `known`."""
    choices = list(known)
    if name not in choices:
        raise unknown(kind, name, choices)
