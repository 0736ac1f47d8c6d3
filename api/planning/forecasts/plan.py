"""The table of a day that is solved as a whole."""

from collections.abc import Callable, Mapping
from typing import Any

from impatient.model import Rows


class DayPlan(Rows):
    """One row per interval of a day whose queue is carried over. Each measure has its error in a column ``*_error``.

    Attributes
    ----------
    totals : dict
        The day's calls, server hours, measures and ``overtime_hours``, with their errors. Each call counts once.
    targets : dict
        The target for each measure that has one.
    """

    has_units = True
    totals: dict[str, Any]
    targets: Mapping[str, float]
    _steady: Callable[[], Rows]

    def steady_state(self) -> Rows:
        """Return the measures that the same staffing would have if each interval were in its own steady state."""
        return self._steady()

    def totals_table(self) -> Rows:
        """Return the totals as a table."""
        names = [name for name in self.totals if not name.endswith("_error")]
        rows = (
            {"quantity": name, "value": self.totals[name], "error": self.totals.get(f"{name}_error")} for name in names
        )
        return Rows(rows, "The whole day, weighted by calls")

    def __repr__(self) -> str:
        return f"{self.format()}\n\n{self.totals_table().format()}"

    def _repr_html_(self) -> str:
        return self.format("html") + self.totals_table().format("html")
