"""A table that gives the servers needed in each interval, and no calls."""

from impatient.files.columns import best_header, columns_note, described, missing_column, read_columns
from impatient.files.tables import Tables
from impatient.files.values.numerals import read_numbers, summed
from impatient.model.notes import Note, NoteKind
from impatient.planning.forecasts.headings import USUAL_NAMES
from impatient.planning.forecasts.interval_rows import interval_rows
from impatient.planning.forecasts.intervals import (
    Forecast,
    Interval,
    require_cells,
    required_length,
    row_times,
    runs_backward,
)


def has_workload(tables: Tables, needs: str) -> bool:
    """Return whether a table has calls and handle times beside its needs. Refuse one that lacks the needs."""
    header, found = best_header(
        tables, {"needs": [needs]} | {role: USUAL_NAMES[role] for role in ("calls", "aht", "time")}
    )
    if "needs" not in found:
        raise missing_column(tables, header, "needs", needs)
    return "calls" in found and "aht" in found


def read_needs(
    tables: Tables, needs: str, time: str | None, date: str | None, interval: float | str | None
) -> Forecast:
    """Return the intervals, with their needs as their agents. Totals and repeated rows are treated as in a forecast."""
    named = {"calls": needs, "time": time, "date": date, "length": None}
    wanted = {role: [name] if name else USUAL_NAMES[role] for role, name in named.items()}
    rows = interval_rows(
        read_columns(tables, wanted, [role for role in named if not named[role]], lambda _: True), interval
    )
    columns, _, timeline, notes = rows
    terms = columns.terms["calls"]
    servers = summed(terms, list(map(read_numbers, terms)))
    require_cells(terms[0], ~(servers >= 0), "a number of at least 0")
    length = required_length(rows)
    used = {role: described(columns.terms[role]) for role in ("date", "time") if role in columns}
    notes.append(Note(NoteKind.DATA, columns_note(used | {"needs": described(terms)})))
    cells = zip(timeline.labels, rows.added(servers).tolist(), timeline.breaks(), row_times(rows))
    intervals = [
        Interval(label, 0.0, None, need, when.day if "date" in columns else None, follows_break, time=when)
        for label, need, follows_break, when in cells
    ]
    return Forecast(intervals, length, notes, runs_backward(rows))
