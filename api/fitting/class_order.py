"""Whether the waits in a log agree with the priorities of its classes.

Among those who must wait, an earlier priority reaches a server sooner, and classes in one line do so equally soon,
whatever their patience. The log-rank test compares two classes' times until service, which giving up censors. With O
the services of the first class, E their number if the two were alike and V its variance, the log of the ratio of their
rates of being served is about (O - E) / V, with a standard error of 1 / sqrt(V).
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from impatient.fitting.logs import Log
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

# There may be 190 pairs of classes, so a difference must reach this many standard errors.
_STANDARD_ERRORS = 4
# A priority should speed a class up by at least this ratio, which it does unless the servers are nearly idle.
_LEAST_GAIN = 1.1
# Classes in one line may differ by this ratio, as they seldom come at quite the same hours.
_MOST_DIFFERENCE = 1.25


class _PositiveWaits(NamedTuple):
    """The sorted waits of a class's customers who found no free server."""

    served: Array
    everybody: Array

    @classmethod
    def of(cls, log: Log) -> "_PositiveWaits":
        """Return those of a log."""
        everybody = np.append(log.censored_waits, log.abandoned_waits)
        return cls(*(np.sort(waits[waits > 0]) for waits in (log.served_waits, everybody)))

    def still_waiting(self, times: Array) -> Array:
        """Return how many waited for at least each time."""
        return len(self.everybody) - np.searchsorted(self.everybody, times)


def _log_ratio(first: _PositiveWaits, second: _PositiveWaits) -> tuple[float, float]:
    """Return the log of how many times as fast the first class is served, and its margin of error."""
    times, served = np.unique(np.append(first.served, second.served), return_counts=True)
    own = first.still_waiting(times)
    both = own + second.still_waiting(times)
    share = own / both
    variance = float(served @ (share * (1 - share) * (both - served) / np.maximum(both - 1, 1)))
    if not variance:
        return 0.0, math.inf
    return float(len(first.served) - served @ share) / variance, _STANDARD_ERRORS / math.sqrt(variance)


def _worst(excesses: Mapping[tuple[str, str], float], finding: str, advice: str) -> list[Note]:
    """Return a note on the pair of classes with the largest excess, if that is positive."""
    pairs = [pair for pair, excess in excesses.items() if excess > 0]
    if not pairs:
        return []
    text = finding.format(*max(pairs, key=excesses.__getitem__))
    others = f" (one of {len(pairs)} such pairs)" if len(pairs) > 1 else ""
    return [Note(NoteKind.MODEL_IN_DOUBT, f"the waits contradict the order: {text}{others}; {advice}")]


def order_notes(logs: Mapping[str, Log], priorities: Mapping[str, int]) -> list[Note]:
    """Return notes on classes that are served no sooner than later ones, or sooner than others of their line."""
    waits = {name: _PositiveWaits.of(log) for name, log in logs.items()}
    too_slow = {}
    too_fast = {}
    for first, second in itertools.combinations(sorted(priorities, key=priorities.__getitem__), 2):
        log_ratio, margin = _log_ratio(waits[first], waits[second])
        if priorities[first] < priorities[second]:
            too_slow[first, second] = math.log(_LEAST_GAIN) - log_ratio - margin
        else:
            pair = (first, second) if log_ratio > 0 else (second, first)
            too_fast[pair] = abs(log_ratio) - margin - math.log(_MOST_DIFFERENCE)
    slow = "{!r} goes before {!r} in the model, but was served no sooner in the log"
    fast = "{!r} and {!r} share a line in the model, but the first was served sooner in the log"
    return [
        *_worst(too_slow, slow, "check --priority, unless the order is to change"),
        *_worst(too_fast, fast, "it may have a priority (--priority), other servers or other hours"),
    ]
