"""Tables for a terminal, at most 120 columns wide.

A table that is too wide first has its headers folded at underscores and its long text folded at spaces.
If that is not enough it is printed in blocks, each of which repeats the first column. Nothing is dropped.
"""

import itertools
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 120
_GUTTER = 2
# Text is not folded narrower than this, which still holds a few words a line.
_MIN_TEXT_WIDTH = 24
# No column is wider than this in a folded table, so that any two fit side by side.
_MAX_TEXT_WIDTH = (WIDTH - _GUTTER) // 2


def wrapped(text: str, indent: int = 0, width: int = WIDTH) -> str:
    """Return text folded at spaces, with the later lines indented."""
    return textwrap.fill(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)


class _TextColumn(NamedTuple):
    """A header and its cells, as text that may have several lines."""

    header: str
    cells: Sequence[str]
    is_numeric: bool

    @property
    def width(self) -> int:
        """The length of the longest line."""
        return max(map(len, "\n".join([self.header, *self.cells]).split("\n")))

    def folded(self, most: int) -> "_TextColumn":
        """Return the column with cells of at most this width, and a header no wider than it needs to be."""
        cells = [cell if len(cell) <= most else wrapped(cell, width=most) for cell in self.cells]
        words = re.findall(r"[^_]*_|[^_]+", self.header)
        width = min(max([1, *map(len, words), *map(len, cells)]), most)
        lines = [""]
        for word in words:
            if lines[-1] and len(lines[-1] + word) > width:
                lines.append("")
            lines[-1] += word
        return self._replace(header="\n".join(wrapped(line, width=width) for line in lines), cells=cells)


def _total_width(columns: Sequence[_TextColumn]) -> int:
    return sum(column.width for column in columns) + _GUTTER * (len(columns) - 1)


def fits(columns: Sequence[Sequence[str]]) -> bool:
    """Return whether columns of text fit side by side as they are."""
    return _total_width([_TextColumn("", cells, False) for cells in columns]) <= WIDTH


def _fitted(columns: list[_TextColumn]) -> list[_TextColumn]:
    """Return the columns folded no more than they must be to fit, or as far as they can be."""
    if _total_width(columns) <= WIDTH:
        return columns
    lengths = [column.folded(_MAX_TEXT_WIDTH).width for column in columns]
    room = WIDTH - _GUTTER * (len(columns) - 1)
    for most in range(_MAX_TEXT_WIDTH, _MIN_TEXT_WIDTH - 1, -1):
        if sum(min(length, most) for length in lengths) <= room:
            return [column.folded(most) for column in columns]
    return [column.folded(_MAX_TEXT_WIDTH) for column in columns]


def _blocks(columns: list[_TextColumn]) -> list[list[_TextColumn]]:
    first, *others = columns
    blocks = [[first]]
    for column in others:
        if _total_width([*blocks[-1], column]) > WIDTH:
            blocks.append([first])
        blocks[-1].append(column)
    return blocks


def _lay_out(columns: Sequence[_TextColumn]) -> str:
    widths = [column.width for column in columns]
    header = [column.header for column in columns]
    rule = ["-" * width for width in widths]
    slots = (f"{{:{'>' if column.is_numeric else '<'}{width}}}" for width, column in zip(widths, columns))
    layout = (" " * _GUTTER).join(slots)
    lines = []
    for row in (header, rule, *zip(*(column.cells for column in columns))):
        is_folded = "\n" in "".join(row)
        for pieces in itertools.zip_longest(*(cell.split("\n") for cell in row), fillvalue="") if is_folded else [row]:
            lines.append(layout.format(*pieces).rstrip())
    return "\n".join(lines)


def terminal_table(headers: Sequence[str], body: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    """Return rows of text under their headers, with the numeric columns aligned right."""
    columns = [_TextColumn(*column) for column in zip(headers, zip(*body), numeric)]
    if not columns:
        return ""
    return "\n\n".join(_lay_out(block) for block in _blocks(_fitted(columns)))
