"""The steady states of all the intervals at once, where each is one of Erlang's queues.

The searches of all the rows advance in step, so that each round is one evaluation on arrays. A row is answered here
only if the answer is plain. One that lies so near a target, or so near full load, that the errors could matter is left
as None. So is one that is out of range. The caller solves those one by one, which gives their warnings and refusals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from impatient.approximations.many_servers.erlang import ErlangQueues, is_erlang_queue
from impatient.model import Queue
from impatient.model.measures import AT_LEAST
from impatient.model.notes import Note
from impatient.model.numerics.floats import ROUNDING, UNDERFLOW, Array
from impatient.model.queue import MAX_SERVERS, may_give_up
from impatient.model.result import CLOSED_FORM
from impatient.model.retries import unused_retry_notes
from impatient.planning.forecasts.row_cells import RowCells, without_steady_state
from impatient.planning.staffing import least_meeting_each, square_root_guess, unstable_with
from impatient.planning.targets import Targets, share_needed

# A margin within this share of its target, or of 1 for a service level, is a close call. The laws of the waits that
# `solve` gives are good to about 1e-10.
_CLOSE = 1e-8
# The errors that `solve` states are within this many times those of the arrays; test_erlang_rows.py compares the notes.
_ERROR_ROOM = 100
# Gaps and services in this range of seconds keep every rate, and every product of two, far inside that of a double.
_TIME_RANGE = (1e-30, 1e30)


class _RowFigures(NamedTuple):
    """The measures of some rows and their errors, which are NaN in a row with no steady state."""

    values: dict[str, Array]
    errors: dict[str, Array]
    is_stable: Array
    is_plain: Array  # whether the row is surely unstable, or has all its figures well within the tolerance


def _by_row(columns: dict[str, Array]) -> list[dict[str, float]]:
    return [dict(zip(columns, cells)) for cells in zip(*(column.tolist() for column in columns.values()))]


def has_erlang_rows(template: Queue, targets: Targets) -> bool:
    """Return whether the arrays give all that is asked of a queue, and all that there is to say of it."""
    needs_quadrature = targets.max_response_time is not None and may_give_up(template) and template.room != 0
    return is_erlang_queue(template) and not needs_quadrature and not unused_retry_notes(template)


@dataclass(frozen=True, eq=False)
class ErlangRows:
    """The mean gaps and services of the intervals, which are NaN where there are no calls, and what is asked."""

    template: Queue
    targets: Targets
    tol: float
    gaps: Array
    services: Array

    def _rows_in_range(self) -> Array:
        least, most = _TIME_RANGE
        times = np.array([self.gaps, self.services])
        return np.flatnonzero(((least < times) & (times < most)).all(axis=0))

    def _measures(self, queues: ErlangQueues) -> tuple[dict[str, Array], dict[str, Array]]:
        values = queues.measures()
        errors = {name: queues.relative_error * value for name, value in values.items()}
        if level := self.targets.level:
            values["service_level"], errors["service_level"] = queues.service_level(level)
        if (time := self.targets.max_response_time) is not None:
            values["served_in_time"], errors["served_in_time"] = queues.served_in_time(time)
        return values, errors

    def _figures(self, rows: Array, servers: Array) -> _RowFigures:
        has_limit = self.template.room is None and not may_give_up(self.template)
        lasting_load = self.services[rows] / self.gaps[rows] * has_limit
        # A load that is whole on paper may come out a rounding below.
        is_stable = lasting_load < servers * (1 - ROUNDING)
        stable = rows[is_stable]
        queues = ErlangQueues(self.template, 1 / self.gaps[stable], self.services[stable], servers[is_stable])
        with np.errstate(over="ignore", invalid="ignore"):
            values, errors = self._measures(queues)
        is_plain = ~is_stable
        is_accurate = _ERROR_ROOM * queues.relative_error < min(self.tol, 1 / _ERROR_ROOM)
        is_plain[is_stable] = is_accurate & np.isfinite(list(values.values())).all(axis=0)

        def in_all_rows(columns: dict[str, Array]) -> dict[str, Array]:
            names = self.targets.measures(None)
            table = np.full((len(names), len(rows)), np.nan)
            table[:, is_stable] = [columns[name] for name in names]
            return dict(zip(names, table))

        return _RowFigures(in_all_rows(values), in_all_rows(errors), is_stable, is_plain)

    def _verdicts(self, rows: Array, servers: Array) -> list[bool | None]:
        """Return whether each row meets the targets, or None where that is not plain."""
        values, errors, is_met, is_plain = self._figures(rows, servers)
        for (name, bound), (margin, error) in zip(self.targets.bounds.items(), self.targets.margins_of(values, errors)):
            size = 1.0 if name in AT_LEAST else bound
            # Equality up to rounding will do, as when a round load gives just the occupancy that is allowed.
            is_tie = (name not in AT_LEAST) & (np.abs(margin) <= ROUNDING * bound)
            is_close = np.abs(margin) < _CLOSE * size + _ERROR_ROOM * (error + UNDERFLOW)
            is_met &= is_tie | (margin > 0)
            is_plain &= is_tie | ~is_close
        return np.where(is_plain, is_met, np.array(None)).tolist()

    def _fewest_servers(self) -> tuple[Array, Array]:
        """Return the rows whose search had a plain end, and their servers."""
        rows = self._rows_in_range()
        guesses = list(map(square_root_guess, (self.services[rows] / self.gaps[rows]).tolist()))
        found = least_meeting_each(lambda places, counts: self._verdicts(rows[places], np.array(counts)), guesses)
        return rows[list(found)], np.array(list(found.values()), dtype=int)

    def needed(self) -> list[RowCells | None]:
        """Return the fewest servers of each interval, and the measures with that many. The targets must be possible."""
        targets = self.targets
        rows, servers = self._fewest_servers()
        enough = self._figures(rows, servers)
        fewer = self._figures(rows, servers - 1)
        shares = share_needed(*(targets.margins_of(each.values, each.errors) for each in (fewer, enough)))
        found: list[RowCells | None] = [None] * len(self.gaps)
        by_row = (_by_row(enough.values), _by_row(enough.errors), shares, fewer.is_stable.tolist())
        for row, count, values, errors, share, is_fewer_stable in zip(rows.tolist(), servers.tolist(), *by_row):
            notes: list[Note] = [unstable_with(count - 1)] if count > 1 and not is_fewer_stable else []
            notes += targets.loss_notes(values)
            cells = {"servers": count, "scheduled": targets.scheduled(count)} | values
            found[row] = RowCells(cells, CLOSED_FORM, notes, count - 1 + share, errors)
        return found

    def predicted(self, agents: Array) -> list[RowCells | None]:
        """Return the measures of each interval with a whole number of agents. A row whose number is NaN is left out."""
        rows = self._rows_in_range()
        rows = rows[agents[rows] <= MAX_SERVERS]
        counts = agents[rows].astype(int)
        figures = self._figures(rows, counts)
        found: list[RowCells | None] = [None] * len(self.gaps)
        by_row = (_by_row(figures.values), _by_row(figures.errors), figures.is_stable, figures.is_plain)
        for row, count, values, errors, is_stable, is_plain in zip(rows.tolist(), counts.tolist(), *by_row):
            if not is_stable:
                found[row] = without_steady_state(self.targets, count)
            elif is_plain:
                found[row] = RowCells(values, CLOSED_FORM, errors=errors)
        return found
