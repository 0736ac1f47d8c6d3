"""A published table: tidy rows for programs, and the paper's own layout for readers."""

from collections.abc import Iterable, Sequence
from typing import Any

from impatient.model import Rows
from impatient.model.output.cells import is_numeric
from impatient.model.output.digits import rounded_up
from impatient.model.output.summary import Field, Readable, Summary, Wording, text_field
from impatient.model.quantities import TIE

# The papers print at most four digits, and one more shows how a figure rounds.
_DIGITS = 5
# A reader gets these only with the details, and the first of the others to go if the table is too wide.
_DETAILS = ("method", "our_half_width")
_SPARE = {"half_width": 1}
# These are left out, and named in the first sentence, if they are the same in every row.
_LABELS = ("service", "patience", "kind")


class Table(Readable, Rows):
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

    def _summary(self) -> Summary:
        shown = self.panels[0] if self.panels else self
        wording = Wording(None, _DIGITS, shows_errors=True)
        common = [name for name in _LABELS if name in shown.columns and len({row[name] for row in shown}) == 1]
        fields = []
        for name in (name for name in shown.columns if name not in (*_DETAILS, *common)):
            cells = [row[name] for row in shown]
            if name == "agrees":
                cells = [{True: "yes", False: "NO"}.get(cell) for cell in cells]
            field = text_field(name.replace("_", " "), cells, _SPARE.get(name, 0))
            if name == "computed":
                field = Field(name, wording.figures("number", cells, [row.get("our_half_width") for row in shown]))
            fields.append(field._replace(is_numeric=all(map(is_numeric, cells))))
        # Each paper's notes count the figures that agree, which is the answer.
        counts = [note for note in self.notes if note[0].isdigit()]
        answer = " ".join([", ".join([self.title, *(f"{name} {shown[0][name]}" for name in common)]) + ".", *counts])
        notes = [note for note in self.notes if note not in counts]
        widest = wording.largest.get("number")
        accuracy = f"Largest half-width of our simulation: {rounded_up(widest)}." if widest else ""
        return Summary(answer, fields, accuracy, notes, self.format)


def rounding(printed: str) -> float:
    """Return half a unit in the last digit of a printed figure."""
    decimals = len(printed.partition(".")[2])
    return 0.5 * 10.0**-decimals * (1 + TIE)
