"""What a customer does, given the offered wait w, the service time s and the patience g.

Other modules ask a rule for its behaviour, and never for its name.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from impatient.model.numerics.floats import Array

TIES = ("stay", "leave")


@dataclass(frozen=True)
class Rule:
    """A rule of impatience.

    Attributes
    ----------
    name : str
        The value of `Queue.rule`.
    covers_service : bool
        Whether the patience is compared with w + s, and not with w alone.
    waits_in_vain : bool
        Whether a lost customer waits min(w, g), and does not leave on arrival.
    cuts_service : bool
        Whether a lost customer is served until the patience ends, and so adds the work (g - w)+.
    works_in_vain : bool
        Whether a lost customer's work keeps its place, and is done in full.
    """

    name: str
    covers_service: bool
    waits_in_vain: bool
    cuts_service: bool
    works_in_vain: bool = False

    @property
    def limits_work(self) -> bool:
        """Whether no customer brings more work than their patience."""
        return self.covers_service and not self.works_in_vain

    def service_covered(self, service: Any) -> Any:
        """Return the part of a service time that the patience must cover."""
        return service if self.covers_service else 0.0

    def longest_stay(self, patience: Any, service: Any) -> Any:
        """Return the longest that a customer can be present, if the work of the lost is not done."""
        return patience if self.covers_service else patience + service

    def outcome(self, w: Array, s: Array, g: Array, ties: str, slack: float) -> tuple[Array, Array]:
        """Return who is served in full and the work that each adds. Times within `slack` tie."""
        needed = w + s if self.covers_service else w
        served = needed - slack <= g if ties == "stay" else needed + slack < g
        if self.cuts_service:
            return served, np.where(served, s, np.maximum(g - w, 0))
        return served, s if self.works_in_vain else s * served

    def time_waited(self, w: Array, g: Array, served: Array) -> Array:
        """Return the time that each customer really spends waiting."""
        return np.minimum(w, g) if self.waits_in_vain else w * served

    def time_in_line(self, w: Array, g: Array, served: Array) -> Array:
        """Return the time for which each customer's work holds a waiting place."""
        return w if self.works_in_vain else self.time_waited(w, g, served)

    def time_until_lost(self, g: Array) -> Array | float:
        """Return how long after arriving a lost customer leaves."""
        return g if self.waits_in_vain else 0.0


WAIT = Rule("wait", covers_service=False, waits_in_vain=True, cuts_service=False)
SOJOURN = Rule("sojourn", covers_service=True, waits_in_vain=True, cuts_service=True)
ADMISSION = Rule("admission", covers_service=True, waits_in_vain=False, cuts_service=False)
UNAWARE = Rule("unaware", covers_service=True, waits_in_vain=True, cuts_service=False, works_in_vain=True)

RULES = {rule.name: rule for rule in (WAIT, SOJOURN, ADMISSION, UNAWARE)}
