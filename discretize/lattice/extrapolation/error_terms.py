"""The powers of the step in a lattice's error.

They are even for smooth laws (Euler and Maclaurin). A jump or a kink on a node adds odd ones, and a cdf that
starts like a fractional power adds fractional ones (Navot). Which of them vanish is hard to
foresee, so several series are offered and the data choose.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.steps import breakpoints, has_few_jumps, on_lattice
from impatient.model import Law, Queue
from impatient.model.queue import rule_of
from impatient.model.rules import Rule

# No run has enough grids to remove more powers than this.
MAX_POWERS = 8
_SMOOTH = [(2, 4, 6, 8, 10), (2, 3, 4, 5, 6, 7), (2, 4, 5, 6, 7)]
_WITH_FIRST_ORDER = [(1, 2, 3, 4, 5, 6, 7), (1, 2, 4, 5, 6)]
# A cdf that starts flatter than this power adds only terms past the sixth, which never show.
_FLAT_ONSET = 4
# Onsets are measured to about nine decimals, so powers that agree to this many are one.
_DECIMALS = 7
# A law whose deciles are this factor apart is unresolved near 0 on any step in reach.
_SPANS_DECADES = 20

Powers = tuple[float, ...]


class Series(NamedTuple):
    """Candidate lists of powers of the step, and what makes them less certain."""

    powers: list[Powers]
    off_grid: bool  # a jump or kink lies between nodes, so the terms past the second are irregular
    fractional: bool  # a cdf starts with a fractional power, or acts like one
    few_jumps: bool  # the workload moves by a few values that no lattice fits


def _onset(law: Law) -> float:
    return min((part.onset for _, part in law.parts), default=math.inf)


def _is_fractional(onset: float) -> bool:
    return onset < _FLAT_ONSET and not onset.is_integer()


def _fractional_powers(rule: Rule, gap: float, service: float, patience: float) -> list[Powers]:
    """Return series for cdfs that start with these powers: short times compared in one cell add theirs up."""
    onsets = [onset for onset in (gap, service, patience) if onset < _FLAT_ONSET]
    pairs = [gap + service, service + patience] if rule.covers_service else [gap + service]
    alone = [2 + onset + k for onset in onsets if _is_fractional(onset) for k in (0, 1)]

    def series(extras: list[float], most: int) -> list[float]:
        additions = [sum(chosen) for n in range(most + 1) for chosen in combinations_with_replacement(extras, n)]
        powers = [2, 4, 6, 8, *alone, *(pair + addition for pair in pairs for addition in additions)]
        return sorted({round(power, _DECIMALS) for power in powers if power < MAX_POWERS + 1})

    full = series([1, *onsets], 2)
    lists = [series([1], 1), full]
    if gap == service < 1:
        # Equal onsets cancel their first term and bring a logarithm, which a repeated power removes.
        lists.append(sorted([2, *(power for power in full if power != round(pairs[0], _DECIMALS))]))
    return [tuple(powers[:MAX_POWERS]) for powers in lists]


def _may_be_first_order(queue: Queue, laws: Sequence[Law]) -> bool:
    """Return whether a jump of a density, its own or one carried by a fixed time, can fall on 0 or on a patience."""
    broken = [law for law in laws if law.atoms[0].size or breakpoints(law).any()]
    return bool(queue.arrival.atoms[0].size) or (len(broken) > 1 and any(law.atoms[0].size for law in broken))


def error_series(queue: Queue, grid: Grid) -> Series:
    """Return the powers of the step that may appear in the error."""
    laws = (queue.arrival, queue.service, queue.patience_law)
    parts = [part for law in laws for _, part in law.parts]
    onsets = [_onset(law) for law in laws]
    powers: list[Powers] = [*_SMOOTH]
    has_fractional_onset = any(map(_is_fractional, onsets))
    if has_fractional_onset:
        powers += _fractional_powers(rule_of(queue), *onsets)
    if _may_be_first_order(queue, laws):
        powers += _WITH_FIRST_ORDER
    aligned = all(on_lattice(breakpoints(law), grid.unit).all() for law in laws)
    has_kinks = any(part.kinks.size and part.support[1] < math.inf for part in parts)
    spans_decades = any(part.onset == math.inf and part.deciles[2] > _SPANS_DECADES * part.deciles[0] for part in parts)
    return Series(powers, has_kinks or not aligned, has_fractional_onset or spans_decades, has_few_jumps(queue))
