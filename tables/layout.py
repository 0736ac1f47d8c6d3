"""A published table: tidy rows for programs, and the paper's own layout for readers."""

from collections.abc import Iterable, Sequence
from typing import Any

from impatient.model import Rows
from impatient.model.quantities import TIE


class Table(Rows):
    """One row per printed figure, beside the recomputed one.

    JSON and CSV give these rows. The other formats give the `panels`, if there are any.

    Attributes
    ----------
    panels : list of Rows
        The table as the paper lays it out.
    """

    def __init__(
        self, rows: Iterable[dict[str, Any]], title: str, notes: Sequence[str], panels: Sequence[Rows] = ()
    ) -> None:
        super().__init__(rows, title, notes)
        self.panels = list(panels)

    def format(self, style: str = "text") -> str:
        """Return the table as ``text``, ``json``, ``csv``, ``markdown``, ``latex`` or ``html``."""
        if style in ("json", "csv") or not self.panels:
            return super().format(style)
        parts = [Rows(panel, panel.title) for panel in self.panels]
        parts[0].title = f"{self.title}. {parts[0].title}"
        parts[-1].notes = self.notes
        return "\n\n".join(part.format(style) for part in parts)


def rounding(printed: str) -> float:
    """Return half a unit in the last digit of a printed figure."""
    decimals = len(printed.partition(".")[2])
    return 0.5 * 10.0**-decimals * (1 + TIE)
