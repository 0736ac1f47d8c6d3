"""Rows as text, JSON, CSV, Markdown, LaTeX or HTML, and files that appear only when complete."""

import csv
import html
import io
import json
import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from impatient.model.errors import InputError, unknown

__all__ = ["Rows"]

FORMATS = ("text", "json", "csv", "markdown", "latex")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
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
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def to_json(value: Any) -> str:
    """Return strict JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def csv_line(cells: Iterable[Any]) -> str:
    """Return one line of CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guard(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(cell)
        return "'" + cell if risky else cell

    buffer = io.StringIO()
    csv.writer(buffer).writerow([guard(plain(cell)) for cell in cells])
    return buffer.getvalue()[:-2] + "\n"


def _shown(cell: Any) -> str:
    text = "-" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _escaped(text: str, style: str) -> str:
    if style == "latex":
        return "".join(_LATEX.get(char, char) for char in text)
    if style == "markdown":
        return re.sub(r"([\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", html.escape(text, quote=False))
    return html.escape(text) if style == "html" else text


class Rows(list[dict[str, Any]]):
    """A list of dicts with the same keys, ready for ``pandas.DataFrame``, that prints as a table.

    Attributes
    ----------
    title : str
    notes : list of str
    has_units : bool
        Whether times are known to be in seconds.
    """

    has_units = False

    def __init__(self, rows: Iterable[dict[str, Any]] = (), title: str = "", notes: Sequence[str] = ()) -> None:
        super().__init__(rows)
        self.title, self.notes = title, list(notes)

    @property
    def columns(self) -> list[str]:
        """The keys, in order of first appearance."""
        return list(dict.fromkeys(key for row in self for key in row))

    def format(self, style: str = "text") -> str:
        """Return the rows as ``text``, ``json``, ``csv``, ``markdown``, ``latex`` or ``html``.

        CSV and JSON keep every digit and hold only the rows.
        """
        if style not in (*FORMATS, "html"):
            raise unknown("format", style, (*FORMATS, "html"))
        columns: list[Any] = self.columns
        cells: list[list[Any]] = [[row.get(column) for column in columns] for row in self]
        if style == "json":
            return to_json(self)
        if style == "csv":
            return "".join(csv_line(line) for line in [columns, *cells])[:-1]
        from tabulate import tabulate

        head, *body = ([_escaped(_shown(cell), style) for cell in line] for line in [columns, *cells])
        numeric = [
            all(not isinstance(cell, str) or _NUMBER.fullmatch(cell.rstrip("*")) for cell in column)
            for column in zip(*cells)
        ]
        layout = {"text": "simple", "markdown": "pipe", "latex": "latex_raw", "html": "unsafehtml"}[style]
        table = tabulate(
            body,
            head,
            layout,
            disable_numparse=True,
            colalign=["right" if flag else "left" for flag in numeric] or None,
        )
        frame = {"latex": "% {}", "html": "<p>{}</p>"}.get(style, "{}")
        title, *notes = (
            frame.format(_escaped(_shown(text), style)) if text else "" for text in [self.title, *self.notes]
        )
        return "\n\n".join(filter(None, [title, table, ("\n\n" if style == "markdown" else "\n").join(notes)]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as CSV. An existing file is replaced only when the new one is complete."""
        write_text(path, self.format("csv") + "\n")

    def __repr__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        return self.format("html")


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, before any work is spent on its contents."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        reason = "it is a folder" if target.is_dir() else f"the folder {target.parent} does not exist or is read-only"
        raise InputError(f"cannot write {target}: {reason}")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block ends without an error."""
    require_writable(path)
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # a pipe or a device cannot be replaced
        return
    target = Path(path).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".impatient-") as folder:
        yield (draft := Path(folder, target.name))
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, replacing an existing file only when the new one is complete."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
