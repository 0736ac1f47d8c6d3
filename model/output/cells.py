"""Single values in each output format. A user's text stays text in all of them."""

import csv
import html
import io
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# An underscore inside a word is not emphasis, so it stays readable.
_MARKDOWN = re.compile(r"([\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_]))")
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def plain(value: Any) -> Any:
    """Return a value that strict JSON can hold: infinity becomes the string "inf", and NaN null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float) else str(value)


def to_json(value: Any) -> str:
    """Return strict JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def _defused(cell: Any) -> Any:
    """Return a cell with a leading apostrophe if a spreadsheet would run it as a formula."""
    is_formula = (
        isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    )
    return "'" + cell if is_formula else cell


def csv_line(cells: Iterable[Any]) -> str:
    """Return one line of CSV."""
    buffer = io.StringIO()
    csv.writer(buffer).writerow([_defused(plain(cell)) for cell in cells])
    return buffer.getvalue().removesuffix("\r\n") + "\n"


def is_numeric(cell: Any) -> bool:
    """Return whether a cell belongs in a right-aligned column. A star may mark a printed number."""
    return not isinstance(cell, str) or _NUMBER.fullmatch(cell.rstrip("*")) is not None


def displayed(cell: Any, style: str) -> str:
    """Return a cell for a reader: six digits, on one line, and escaped for the style."""
    if cell is None:
        return "-"
    text = _CONTROL.sub(" ", f"{cell:.6g}" if isinstance(cell, float) else str(cell))
    if style == "latex":
        return "".join(_LATEX.get(char, char) for char in text)
    if style == "markdown":
        return _MARKDOWN.sub(r"\\\1", html.escape(text, quote=False))
    return html.escape(text) if style == "html" else text
