"""What a published result claims about a queue, and which queues it speaks of."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from impatient.model import Queue, Result
from impatient.model.numerics.adaptive import Approximate
from impatient.model.scope import Scope

EXACT = "exact"
APPROXIMATION = "approximation"
LOWER = "lower bound"
UPPER = "upper bound"

# The relative error of a formula that has no estimate of its own.
FORMULA_ERROR = 1e-9


class Claim(NamedTuple):
    """A value for a measure of the result, or for another quantity whose `reference` is given."""

    quantity: str
    value: float
    error: float = 0.0
    reference: Approximate | None = None
    kind: str | None = None


Claims = Callable[[Queue, Result], Iterable[Claim]]
Condition = Callable[[Queue], bool]


class Formula(NamedTuple):
    """A published result. It speaks of the queues in its scope whose laws meet its conditions."""

    source: str
    kind: str
    scope: Scope
    conditions: Sequence[Condition]
    claims: Claims

    def applies(self, queue: Queue) -> bool:
        """Return whether the result speaks of a queue."""
        return self.scope.covers(queue) and all(condition(queue) for condition in self.conditions)


def claims_from(found: Any, names: Iterable[str], error: float = 0.0) -> list[Claim]:
    """Return a claim for each of some attributes that are named like measures. The error scales with those above 1."""
    values = {name: getattr(found, name) for name in names}
    return [Claim(name, value, error * max(value, 1)) for name, value in values.items()]
