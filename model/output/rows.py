"""Rows as text, JSON, CSV, Markdown, LaTeX, HTML or a workbook."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from impatient.model.errors import unknown
from impatient.model.output.atomic_files import FilePath, write_text
from impatient.model.output.cells import csv_line, displayed, is_numeric, to_json
from impatient.model.output.sheet_labels import SheetLabel
from impatient.model.output.spreadsheet import HasSheets
from impatient.model.output.terminal import terminal_table, wrapped

FORMATS = ("text", "json", "csv", "markdown", "latex")
# The layouts of tabulate that leave the escaping to us.
_MARKUP = {"markdown": "pipe", "latex": "latex_raw", "html": "unsafehtml"}
_CAPTIONS = {"markdown": "{}", "latex": "% {}", "html": "<p>{}</p>"}


def _caption(text: str, style: str) -> str:
    if not text:
        return ""
    shown = displayed(text, style)
    return wrapped(shown) if style == "text" else _CAPTIONS[style].format(shown)


def _table(columns: list[str], cells: list[list[Any]], style: str) -> str:
    headers = [displayed(column, style) for column in columns]
    body = [[displayed(cell, style) for cell in line] for line in cells]
    numeric = [all(map(is_numeric, column)) for column in zip(*cells)]
    if style == "text":
        return terminal_table(headers, body, numeric)
    from tabulate import tabulate

    alignments = ["right" if flag else "left" for flag in numeric]
    return tabulate(body, headers, _MARKUP[style], disable_numparse=True, colalign=alignments or None)


class Rows(HasSheets, list[dict[str, Any]]):
    """A list of dicts with the same keys, ready for ``pandas.DataFrame``, that prints as a table.

    Attributes
    ----------
    title : str
    notes : list of str
    has_units : bool
        Whether times are known to be in seconds.
    labels : mapping
        The heading and the kind of any figures that a workbook should not label by their names alone.
    """

    has_units = False
    labels: Mapping[str, SheetLabel] = {}

    def __init__(self, rows: Iterable[dict[str, Any]] = (), title: str = "", notes: Sequence[str] = ()) -> None:
        super().__init__(rows)
        self.title = title
        self.notes = list(notes)

    @property
    def columns(self) -> list[str]:
        """The keys, in order of first appearance."""
        return list(dict.fromkeys(chain.from_iterable(self)))

    def format(self, style: str = "text") -> str:
        """Return the rows as ``text``, ``json``, ``csv``, ``markdown``, ``latex`` or ``html``.

        CSV and JSON keep every digit and hold only the rows. Text is folded to 120 columns.
        """
        if style not in (*FORMATS, "html"):
            raise unknown("format", style, (*FORMATS, "html"))
        if style == "json":
            return to_json(self)
        columns = self.columns
        cells = [[row.get(column) for column in columns] for row in self]
        if style == "csv":
            return (csv_line(columns) + "".join(map(csv_line, cells))).removesuffix("\n")
        between_notes = "\n\n" if style == "markdown" else "\n"
        notes = between_notes.join(_caption(note, style) for note in self.notes)
        return "\n\n".join(filter(None, [_caption(self.title, style), _table(columns, cells, style), notes]))

    def to_csv(self, path: FilePath) -> None:
        """Write the rows as CSV. An existing file is replaced only when the new one is complete."""
        write_text(path, self.format("csv") + "\n")

    def as_sheet(self, has_units: bool, labels: Mapping[str, SheetLabel] | None = None) -> "Rows":
        """Return the rows alone, with what a workbook needs to label them."""
        sheet = Rows(self)
        sheet.has_units = has_units
        sheet.labels = labels or {}
        return sheet

    def sheets(self) -> dict[str, "Rows"]:
        """Return the tables of the workbook that `to_excel` writes, by the names of their sheets."""
        notes = Rows({"note": note} for note in (self.title, *self.notes) if note)
        return {"table": self} | ({"notes": notes} if notes else {})

    def __repr__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        return self.format("html")
