"""What is known of one interval in its steady state."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from impatient.model.notes import Note, NoteKind
from impatient.planning.targets import Targets


class RowCells(NamedTuple):
    """Some columns of a row, with the method behind them and their notes."""

    cells: dict[str, Any]
    method: str | None = None
    notes: Sequence[Note] = ()
    fractional: float = 0.0  # the need for servers
    errors: Mapping[str, float] = {}


def without_steady_state(targets: Targets, agents: int) -> RowCells:
    """Return the empty measures of an interval whose agents are too few."""
    note = Note(NoteKind.UNSTABLE, f"with {agents} agents there is no steady state")
    return RowCells(targets.measures(None), None, [note])
