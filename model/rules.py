"""What a customer does, given the offered wait w, the service time s and the patience g."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from impatient.model.quantities import Array


@dataclass(frozen=True)
class Rule:
    """A rule of impatience.

    Attributes
    ----------
    covers_service : bool
        Whether the patience is compared with w + s, and not with w alone.
    lost_wait : bool
        Whether a lost customer waits min(w, g), and does not leave on arrival.
    wasted : callable or None
        The work that a lost customer adds, from (w, g); None if there is none.
    """

    covers_service: bool
    lost_wait: bool
    wasted: Callable[[Array, Array], Array] | None = None


RULES = {
    "wait": Rule(covers_service=False, lost_wait=True),
    "sojourn": Rule(covers_service=True, lost_wait=True, wasted=lambda w, g: np.maximum(g - w, 0)),
    "admission": Rule(covers_service=True, lost_wait=False),
}


def outcome(rule: str, ties: str, w: Array, s: Array, g: Array, slack: float) -> tuple[Array, Array]:
    """Return who is served in full and the work that each adds. Times within `slack` tie."""
    spec = RULES[rule]
    needed = w + s if spec.covers_service else w
    served = needed - slack <= g if ties == "stay" else needed + slack < g
    return served, s * served if spec.wasted is None else np.where(served, s, spec.wasted(w, g))
