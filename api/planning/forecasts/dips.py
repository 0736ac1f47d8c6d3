"""Dips in a day's staffing that the calls do not call for.

A dip is a run of rows with fewer servers than the rows on both sides. A closing counts as a higher side, so a fall at
the end of the day is a dip too. A needless dip meets the targets only by leaning on the next row, or on servers who
finish off duty. It is told from a real one by the rows' need in steady state:

- Each fall of the need from a peak allows one dip. It may come at any time before the next fall, as a queue lags.
- The staffing may rise again from that dip only if the need does too.
- A dip of a single row may be one server deeper than the need falls into it, and is needless where the need is level.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from impatient.model.day import Day


class Plateau(NamedTuple):
    """A longest run of rows at one level, with the levels beside it: -inf at an opening, and inf at a closing."""

    level: float
    rows: list[int]
    before: float
    after: float

    @property
    def rim(self) -> float:
        """The lower of the two sides."""
        return min(self.before, self.after)


def _plateaus(day: Day, levels: Sequence[float]) -> list[Plateau]:
    runs: list[list[int]] = []
    for row, level in enumerate(levels):
        if row and day.next_row(row - 1) == row and levels[row - 1] == level:
            runs[-1].append(row)
        else:
            runs.append([row])
    if len(runs) > 1 and day.next_row(len(levels) - 1) == 0 and levels[-1] == levels[0]:
        runs[0] = runs.pop() + runs[0]
    plateaus = []
    for rows in runs:
        previous = (rows[0] - 1) % len(levels)
        following = day.next_row(rows[-1])
        before = levels[previous] if day.next_row(previous) == rows[0] else -math.inf
        after = math.inf if following is None else levels[following]
        plateaus.append(Plateau(levels[rows[0]], rows, before, after))
    return plateaus


class DipRule:
    """Tells which dips of a staffing are needless, given the need of each row in steady state."""

    def __init__(self, day: Day, need: Sequence[float]) -> None:
        self._day = day
        self._need = need
        plateaus = _plateaus(day, need)
        peaks = {each.rows[-1] for each in plateaus if each.level > max(each.before, each.after)}
        # For each row, the last peak before it. The second pass carries that around a day that repeats.
        self._last_peak: dict[int, int] = {}
        for row in [*range(len(need))] * 2:
            following = day.next_row(row)
            if following is not None and (row in peaks or row in self._last_peak):
                self._last_peak[following] = row if row in peaks else self._last_peak[row]
        troughs = [each for each in plateaus if each.level < each.rim and each.after < math.inf]
        self._peaks_before_a_rise = {self._last_peak[each.rows[0]] for each in troughs}

    def _deepest_notch(self, row: int) -> float:
        before, own, after = (self._need[each % len(self._need)] for each in (row - 1, row, row + 1))
        return 0 if before == own == after else 1 + max(math.ceil(before - own), 0)

    def _peaks_allowing(self, dip: Plateau) -> list[int]:
        peaks = [self._last_peak[row] for row in dip.rows if row in self._last_peak]
        if dip.after == math.inf:
            return peaks
        if len(dip.rows) == 1 and dip.rim - dip.level > self._deepest_notch(dip.rows[0]):
            return []
        return [peak for peak in peaks if peak in self._peaks_before_a_rise]

    def needless(self, staffing: Sequence[int]) -> list[Plateau]:
        """Return the needless dips. Of several after one peak, the lowest is the one allowed."""
        used: set[int] = set()
        found = []
        for dip in sorted(each for each in _plateaus(self._day, staffing) if each.level < each.rim):
            unused = [peak for peak in self._peaks_allowing(dip) if peak not in used]
            used.update(unused[:1])
            if not unused:
                found.append(dip)
        return found

    def filled(self, staffing: Sequence[int]) -> list[int]:
        """Return a staffing with servers added to its needless dips, until it has none."""
        staffing = list(staffing)
        while dips := self.needless(staffing):
            for row in dips[0].rows:
                staffing[row] += 1
        return staffing
