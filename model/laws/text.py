"""The text form of laws. It is parsed by the grammar below and never evaluated.

law   = name "(" [argument {"," argument}] ")"
argument = [name "="] value
value = law | "[" [value {"," value}] "]" | number [unit]
"""

import inspect
import re
from numbers import Real
from typing import Any

from impatient.model.errors import InputError, brief, unknown
from impatient.model.laws.base import Law
from impatient.model.laws.parameters import FAMILIES
from impatient.model.laws.scipy_laws import from_scipy, is_scipy_law, named_scipy_law

MAX_LENGTH = 500_000
MAX_DEPTH = 16
_PUNCTUATION = frozenset("()[],=")
_NESTING = {"(": 1, "[": 1, ")": -1, "]": -1}
_MATRICES = ("T", "D0", "D1")
_LONG_NAMES = {"exponential": "exp", "deterministic": "det", "constant": "det", "hyperexponential": "hyperexp"}


def as_law(law: Any, name: str = "law") -> Law:
    """Return a law given as an object, a frozen scipy law or text.

    Parameters
    ----------
    law : Law, scipy law or str
        Text has at most 500,000 characters and 16 levels of brackets.
    name : str
        What to call the argument in error messages.

    Raises
    ------
    InputError
        If it is not the law of a non-negative time.
    """
    if isinstance(law, Law):
        return law
    try:
        if isinstance(law, str):
            return _LawParser(law).whole()
        if is_scipy_law(law):
            return from_scipy(law)
        if isinstance(law, Real) and not isinstance(law, bool):
            raise _bare(str(law))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    raise InputError(f"{name} must be a law such as 'exp(mean=2)' or Empirical(samples), not {brief(law)}")


def independent_law(law: Any, name: str = "law") -> Law:
    """Return what `as_law` does, refusing times that depend on each other."""
    found = as_law(law, name)
    if found.dependence:
        raise InputError(f"{name} must be a law of independent times, and {found!r} is a process of arrivals")
    return found


def split_outside_brackets(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    pieces = [""]
    depth = 0
    for piece in re.split(r"([,()\[\]])", text):
        depth += _NESTING.get(piece, 0)
        if piece == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += piece
    return [piece.strip() for piece in pieces if piece.strip()]


def _bare(number: str) -> InputError:
    return InputError(
        f"the bare number {number} could mean det({number}), exp(mean={number}) or exp(rate={number}); write one"
    )


class _LawParser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"law text has {len(text):,} characters, too long: the limit is {MAX_LENGTH:,}")
        self.text = text
        self.position = 0
        self.tokens = [token for piece in re.split(r"([()\[\],=])", text) if (token := piece.strip())]

    def whole(self) -> Law:
        value = self.value(0)
        if self.peek():
            raise self.expected("the end")
        if isinstance(value, Law):
            return value
        if isinstance(value, str) and re.match(r"[-+]?[\d.]|inf$", value):
            raise _bare(value[:30])
        if isinstance(value, str) and value.lower() not in FAMILIES:
            raise unknown("law", value, FAMILIES)
        raise InputError(f"{brief(self.text)} is not a law; write a name and its parameters, as in exp(mean=2)")

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index] if index < len(self.tokens) else ""

    def take(self, token: str) -> bool:
        if self.peek() != token:
            return False
        self.position += 1
        return True

    def expected(self, what: str) -> InputError:
        found = brief(self.peek()) if self.peek() else "the end"
        return InputError(f"cannot read {brief(self.text)}: expected {what} but found {found}")

    def value(self, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(f"law text is nested too deeply: the limit is {MAX_DEPTH} levels of brackets")
        if self.take("["):
            return self.items("]", depth)[0]
        word = self.peek()
        if not word or word in _PUNCTUATION:
            raise self.expected("a law or a number")
        self.position += 1
        if not self.take("("):
            return word
        name = _LONG_NAMES.get(word.lower(), word.lower())
        if name not in FAMILIES and not name.startswith("scipy."):
            raise unknown("law", word, FAMILIES)
        return _call(name, *self.items(")", depth))

    def items(self, closing: str, depth: int) -> tuple[list[Any], dict[str, Any]]:
        args = []
        keywords = {}
        while not self.take(closing):
            if closing == ")" and self.peek(1) == "=":
                key = self.peek().upper() if self.peek().upper() in _MATRICES else self.peek().lower()
                if key in keywords:
                    raise InputError(f"{brief(key)} is given twice in {brief(self.text)}")
                self.position += 2
                keywords[key] = self.value(depth + 1)
            else:
                args.append(self.value(depth + 1))
            if not self.take(",") and self.peek() != closing:
                raise self.expected(f"',' or '{closing}'")
        return args, keywords


def _call(name: str, args: list[Any], keywords: dict[str, Any]) -> Law:
    if name.startswith("scipy."):
        return named_scipy_law(name.removeprefix("scipy."), *args, **keywords)
    signature = inspect.signature(FAMILIES[name])
    for key in keywords:
        if key not in signature.parameters:
            raise unknown(f"parameter of {name}", key, signature.parameters)
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        form = ", ".join(f"{key}=..." for key in signature.parameters)
        raise InputError(f"{name}: {error}; its parameters go by name, with decimal points: {name}({form})") from None
    return FAMILIES[name](*args, **keywords)
