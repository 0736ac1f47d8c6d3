"""Which queues a method, formula, builder or check may be given.

A *feature* is a field of `Queue` that differs from its default, or a kind of input other than independent times from
one law. A `Scope` lists the features and the rules that its owner handles, and refuses all others. So a new field,
rule or kind of arrivals is refused everywhere until it is declared, and a forgotten guard cannot solve the wrong queue.
"""

from dataclasses import MISSING, dataclass, fields

from impatient.model.errors import InputError, brief
from impatient.model.laws.base import Law
from impatient.model.laws.markovian import MARKOVIAN
from impatient.model.queue import (
    LAW_FIELDS,
    RETRIES,
    RETRY_POLICIES,
    SERVICE_ORDERS,
    Queue,
    has_retries,
    may_give_up,
    may_take_newest,
    require_queue,
    rule_of,
)
from impatient.model.rules import Rule

# Add a new feature to the scopes that handle it, one by one, and never to these.
ONE_SERVER = ("patience", "ties")
MANY_SERVERS = (*ONE_SERVER, "servers")
WITH_ROOM = (*MANY_SERVERS, "room")
WITH_RETRIES = (*WITH_ROOM, *RETRIES)
WITH_POLICIES = (*WITH_RETRIES, *SERVICE_ORDERS, *RETRY_POLICIES)

BURSTS = f"{MARKOVIAN} arrival"

# For code that takes all behaviour from the `Rule` itself, and so serves new rules too.
ANY_RULE = None


def features(queue: Queue) -> list[str]:
    """Return the fields, other than the rule, that differ from their defaults and have an effect."""
    ignored = ["rule"]
    ignored += [] if has_retries(queue) else [*RETRIES, *RETRY_POLICIES]
    ignored += [] if may_take_newest(queue) else SERVICE_ORDERS
    optional = (item for item in fields(queue) if item.default is not MISSING and item.name not in ignored)
    return [item.name for item in optional if getattr(queue, item.name) != item.default]


def processes(queue: Queue) -> dict[str, str]:
    """Return the kind of each input that is anything but independent times from one law, by its field."""
    inputs = {name: getattr(queue, name) for name in LAW_FIELDS}
    kinds = {name: each.dependence if isinstance(each, Law) else type(each).__name__ for name, each in inputs.items()}
    return {name: kind for name, kind in kinds.items() if kind and inputs[name] is not None}


@dataclass(frozen=True)
class Scope:
    """The features and the rules that something handles. If nobody gives up, all rules are the same.

    A kind of process is listed with its field, as in ``"Markovian arrival"``.
    """

    features: tuple[str, ...]
    rules: tuple[Rule, ...] | None

    def objection(self, queue: Queue) -> str | None:
        """Return the end of a sentence that says why the queue is refused, or None if it is not."""
        for name, kind in processes(queue).items():
            if f"{kind} {name}" not in self.features:
                return f"does not support {name}={brief(getattr(queue, name))}, as it assumes independent times"
        for name in features(queue):
            if name == "servers" and name not in self.features:
                return f"is for one server, not servers={queue.servers}"
            if name == "classes" and name not in self.features:
                return f"does not support classes (here {brief(', '.join(queue.classes or ()))})"
            if name not in self.features:
                return f"does not support {name}={brief(getattr(queue, name))}"
        if self.rules is not ANY_RULE and may_give_up(queue) and rule_of(queue) not in self.rules:
            handled = " or ".join(f"rule={rule.name!r}" for rule in self.rules)
            return f"needs {handled}, not rule={queue.rule!r}"
        return None

    def covers(self, queue: Queue) -> bool:
        """Return whether the queue uses nothing else."""
        return self.objection(queue) is None

    def require(self, queue: Queue, what: str) -> None:
        """Refuse, in the name of `what`, anything but a queue in this scope."""
        require_queue(queue)
        if objection := self.objection(queue):
            raise InputError(f"{what} {objection}")
