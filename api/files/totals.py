"""The labels of rows and columns that sum up the others."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest

_QUALIFIER = r"(?:grand|sub|row|column|col|day|daily|week|weekly)[\W_]*"
_TOTAL = rf"(?:{_QUALIFIER})?(?:total[es]?s?|totaux|totaal|sum|sums|summe|suma|gesamt\w*)"
_BARE_TOTAL = re.compile(rf"\W*(?:{_TOTAL})\W*", re.IGNORECASE)
_SUMMARY = re.compile(
    rf"\W*(?:{_TOTAL}|summary|averages?|avg|mean|overall)(?![a-z]).*|.*\b(?:{_TOTAL}|average)\W*",
    re.IGNORECASE | re.DOTALL,
)
# Every such label holds one of these, and a search for them is far quicker than a look at each cell.
_STEMS = ("tota", "sum", "gesamt", "average", "avg", "mean", "overall")


def is_total(cell: str) -> bool:
    """Return whether a cell is nothing but a word for a total."""
    return _BARE_TOTAL.fullmatch(cell) is not None


def _has_stem(cells: Iterable[str]) -> bool:
    text = "".join(cells).lower()
    return any(stem in text for stem in _STEMS)


def summary_labels(cells: Sequence[str]) -> dict[int, str]:
    """Return, by position, the cells of a column that may label a total or an average, as "Monday total" does."""
    if not _has_stem(cells):
        return {}
    labels = {cell for cell in set(cells) if _SUMMARY.fullmatch(cell)}
    return {index: cell.strip() for index, cell in enumerate(cells) if cell in labels}


def summary_rows(rows: Sequence[Sequence[str]]) -> dict[int, str]:
    """Return, by position, the rows that have such a label in any column."""
    found: dict[int, str] = {}
    if _has_stem(map("".join, rows)):
        for column in zip_longest(*rows, fillvalue=""):
            found |= summary_labels(column)
    return found
