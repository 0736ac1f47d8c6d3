"""The description of a queue."""

import copy
import math
from collections.abc import Callable, Container, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from impatient.model.classes import (
    CLASS_FIELDS,
    CLASS_LAWS,
    CustomerClasses,
    checked_classes,
    pooled_law,
    reach_notes,
    with_shares,
)
from impatient.model.errors import InputError, brief, require_choice, unknown
from impatient.model.laws.base import Law
from impatient.model.laws.discrete import Deterministic
from impatient.model.laws.families import Exponential
from impatient.model.laws.parameters import changeable_parameters
from impatient.model.laws.text import as_law, independent_law
from impatient.model.quantities import TIE, Kind, is_none, positive, quantity, share, whole
from impatient.model.rules import RULES, TIES, WAIT, Rule

MAX_SERVERS = 10_000_000
MAX_ROOM = 10_000_000
MAX_ATTEMPTS = 1_000_000
LAWS = ("arrival", "service", "patience")
RETRIES = ("retry_probability", "retry_delay", "max_attempts")
RETRY_POLICIES = ("retry_backoff", "max_retry_delay", "retry_budget")
SERVICE_ORDERS = ("order", "lifo_above")
ORDERS = ("fifo", "lifo")
# The simulation keeps a few times this many of a backlog that grows for ever.
MAX_LIFO_ABOVE = 10_000
# The bucket of a retry budget holds this many tokens.
BUCKET_SIZE = 10
LAW_FIELDS = (*LAWS, "retry_delay")
# These are left out of a queue's text, dict and file unless they are set.
_SHOWN_IF_SET = ("room", *RETRIES, "classes", *SERVICE_ORDERS, *RETRY_POLICIES)
_FOREVER = Deterministic(math.inf)
# Fourth moments of times in this range stay inside the range of a double.
_LEAST_MEAN = 1e-60
_GREATEST_MEAN = 1e60


def _optional_count(name: str, value: object, least: int, most: int) -> int | None:
    """Return a whole number, or None for no limit."""
    if is_none(value) or quantity(name, value).number == math.inf:
        return None
    return whole(name, value, least, most)


def _optional_amount(name: str, value: object, kind: Kind) -> float | None:
    """Return a number of at least 0, which may be in percent, or None for no limit."""
    if is_none(value):
        return None
    if kind == "number" and isinstance(value, str) and value.strip().endswith("%"):
        value = quantity(name, value.strip().removesuffix("%")).number / 100
    number = positive(name, value, kind, zero=True, inf=True)
    return None if number == math.inf else number


@dataclass(frozen=True, init=False, repr=False)
class Queue:
    """A queue whose customers may give up.

    Parameters
    ----------
    arrival : Law, scipy law or str
        The law of the time between arrivals, with a finite, positive mean; or an `MMPP` or `MAP`, for bursts.
    service : Law, scipy law or str
        The law of the service time, with a finite, positive mean. It may be left out if every class has its own.
    patience : Law, scipy law, str or None
        The law of the patience. None means that nobody gives up.
    servers : int
        The number of servers.
    rule : {"wait", "sojourn", "admission", "unaware"}
        With w the offered wait, s the service time and g the patience, a customer is served in
        full if w <= g (``wait``) or if w + s <= g (the others). Under ``sojourn`` a lost
        customer's service is cut short; under ``admission`` they leave on arrival; under
        ``unaware`` their work keeps its place and is done in full.
    ties : {"stay", "leave"}
        ``leave`` makes those inequalities strict.
    room : int, optional
        The number of waiting places; unlimited by default. An arrival that finds no free server and no place is
        blocked, which is a loss after a wait of 0.
    retry_probability : float
        The chance that a lost attempt returns, with a fresh service and patience. `arrival` is then the law of the
        first attempts.
    retry_delay : Law, scipy law or str, optional
        The time from leaving until that return.
    max_attempts : int, optional
        The most attempts of one customer, the first included; unlimited by default.
    classes : mapping, optional
        Up to 20 kinds of customer by name, such as ``{"gold": dict(share=0.2, patience=...), ...}``. Each has
        a ``share`` of the arrivals, and perhaps a ``priority``, a ``service`` and a ``patience`` of its own. A free
        server takes the lowest priority number, by default 1, and equal numbers share one line. Service is never
        interrupted. The queue's attributes `service` and `patience` are then the laws of a random arrival.
    order : {"fifo", "lifo"}
        Whether a free server takes the oldest customer of a line, or the newest.
    lifo_above : int, optional
        A free server takes the newest while more than this many wait, and otherwise the oldest.
    retry_backoff : float
        The k-th retry waits for `retry_delay` times this to the power k - 1.
    max_retry_delay : float or str, optional
        No retry waits for longer.
    retry_budget : float, optional
        Each first attempt adds this many tokens to a bucket, which holds ten and starts full. A lost attempt that
        would return takes a token as it leaves, and is gone for good if there is less than one.

    Raises
    ------
    InputError
        For a bad law or option, or if some laws have units and others do not.

    Examples
    --------
    >>> Queue("poisson(rate=0.8)", "det(1)", "exp(mean=2)").load
    0.8
    """

    arrival: Law
    service: Law
    # A field that differs from its default is a feature, which every `Scope` refuses until it is declared there.
    patience: Law | None = None
    servers: int = 1
    rule: str = "wait"
    ties: str = "stay"
    room: int | None = None
    retry_probability: float = 0.0
    retry_delay: Law | None = None
    max_attempts: int | None = None
    classes: CustomerClasses | None = None
    order: str = "fifo"
    lifo_above: int | None = None
    retry_backoff: float = 1.0
    max_retry_delay: float | None = None
    retry_budget: float | None = None

    def __init__(
        self,
        arrival: Any,
        service: Any = None,
        patience: Any = None,
        servers: int = 1,
        rule: str = "wait",
        ties: str = "stay",
        *,
        room: int | None = None,
        retry_probability: float = 0.0,
        retry_delay: Any = None,
        max_attempts: int | None = None,
        classes: Any = None,
        order: str = "fifo",
        lifo_above: int | None = None,
        retry_backoff: float = 1.0,
        max_retry_delay: float | str | None = None,
        retry_budget: float | None = None,
    ) -> None:
        given = locals()
        vars(self).update({name: given[name] for name in FIELDS})
        self._check()

    def _check(self) -> None:
        """Convert the fields from the forms that users give, refusing bad ones."""
        classes = checked_classes(self.classes)
        if self.service is None and classes is None:
            raise InputError("the queue needs a service law, such as 'exp(mean=3min)'")
        vars(self).update(
            arrival=as_law(self.arrival, "arrival"),
            service=None if self.service is None else independent_law(self.service, "service"),
            classes=classes,
            patience=None if is_none(self.patience) else independent_law(self.patience, "patience"),
            servers=whole("servers", self.servers, 1, MAX_SERVERS),
            room=_optional_count("room", self.room, 0, MAX_ROOM),
            retry_probability=share("retry_probability", self.retry_probability),
            retry_delay=None if is_none(self.retry_delay) else independent_law(self.retry_delay, "retry_delay"),
            max_attempts=_optional_count("max_attempts", self.max_attempts, 1, MAX_ATTEMPTS),
        )
        require_choice("rule", self.rule, RULES)
        require_choice("ties", self.ties, TIES)
        if self.retry_probability and self.retry_delay is None:
            raise InputError(
                f"retry_probability={self.retry_probability:g} needs the time until a retry: "
                "give retry_delay (--retry-delay), such as 'exp(mean=3min)'"
            )
        for name, law in self._laws().items():
            is_free = name.endswith("patience") or (name == "retry_delay" and law.mean == 0)
            if not is_free and not _LEAST_MEAN < law.mean < _GREATEST_MEAN:
                raise InputError(
                    f"{name}={law!r} has mean {law.mean:g}; it must be positive and finite (1e-60 to 1e60)"
                )
        units = {name: law.has_units for name, law in self._laws().items()}
        if {True, False} <= set(units.values()):
            bare = " and ".join(name for name, has_units in units.items() if has_units is False)
            raise InputError(f"the queue mixes laws with and without units: give {bare} a unit too (ms s min h d)")
        self._check_order()
        self._check_retry_policy()
        if classes is not None:
            self._pool(classes)

    def _check_order(self) -> None:
        order = self.order.strip().lower() if isinstance(self.order, str) else self.order
        require_choice("order", order, ORDERS)
        vars(self).update(order=order, lifo_above=_optional_count("lifo_above", self.lifo_above, 0, MAX_LIFO_ABOVE))
        if order == "lifo" and self.lifo_above is not None:
            raise InputError(
                "order='lifo' always takes the newest, and lifo_above does so only when the line is long; "
                "give one of them, with order='fifo' or lifo_above=None to undo the other"
            )

    def _check_retry_policy(self) -> None:
        if not is_none(self.max_retry_delay):
            duration("max_retry_delay", self.max_retry_delay, self)
        vars(self).update(
            retry_backoff=positive("retry_backoff", self.retry_backoff),
            max_retry_delay=_optional_amount("max_retry_delay", self.max_retry_delay, "time"),
            retry_budget=_optional_amount("retry_budget", self.retry_budget, "number"),
        )
        if self.retry_backoff < 1:
            raise InputError(
                f"retry_backoff multiplies each further delay, and must be at least 1, not {self.retry_backoff:g}"
            )
        for name in RETRY_POLICIES:
            if not self.retry_probability and getattr(self, name) != getattr(Queue, name):
                raise InputError(
                    f"{name} has no effect, as nobody retries: give retry_probability (--retry-probability) and "
                    "retry_delay (--retry-delay). To switch retries off and keep it, give max_attempts=1"
                )

    def _pool(self, classes: CustomerClasses) -> None:
        """Keep the laws that were given for all classes apart, and put those of a random arrival in their place."""
        vars(self)["_common"] = {name: getattr(self, name) for name in CLASS_LAWS}
        for name, each in classes.items():
            if each.service is None and self.service is None:
                raise InputError(
                    f"class {name!r} has no service law, and nor has the queue; give one of them a service"
                )
        shares = [each.share for each in classes.values()]
        services = [each.service or self.service for each in classes.values()]
        patience = pooled_law([each.patience or self.patience_law for each in classes.values()], shares)
        vars(self).update(service=pooled_law(services, shares), patience=None if patience == _FOREVER else patience)

    def _given(self) -> dict[str, Any]:
        """Return the fields as they were given."""
        values = dict(vars(self))
        common = values.pop("_common", {})
        return values | common

    def _rebuilt(self, values: Mapping[str, Any]) -> "Queue":
        queue = copy.copy(self)
        vars(queue).clear()
        vars(queue).update(values)
        queue._check()
        return queue

    def _laws(self) -> dict[str, Law]:
        """Return the laws that were given, by the names under which they can be changed."""
        fields = self._given()
        for name, each in (self.classes or {}).items():
            fields |= {f"classes.{name}.{key}": value for key, value in vars(each).items()}
        return {name: value for name, value in fields.items() if isinstance(value, Law)}

    @property
    def patience_law(self) -> Law:
        """The law of the patience, which is ``det(inf)`` if nobody gives up."""
        return _FOREVER if self.patience is None else self.patience

    @property
    def limit(self) -> Law:
        """Another name for `patience_law`."""
        return self.patience_law

    @property
    def arrival_rate(self) -> float:
        """Arrivals per unit of time, lambda."""
        return 1 / self.arrival.mean

    @property
    def load(self) -> float:
        """The work offered to each server per unit of time, rho."""
        return self.service.mean / (self.arrival.mean * self.servers)

    @property
    def patient_load(self) -> float:
        """The load of the customers who never give up, rho G(inf)."""
        if self.classes:
            return sum(each.patient_load for each in class_queues(self).values())
        return self.load * self.patience_law.p_infinite

    @property
    def has_units(self) -> bool:
        """Whether times are in seconds."""
        return bool(self.arrival.has_units)

    def in_own_unit(self, law: Law) -> Law:
        """Return a law of plain numbers, marked as seconds if the queue has units."""
        return law.in_seconds() if self.has_units else law

    def stays(self, time: ArrayLike) -> Any:
        """Return the probability that a patience covers this time, under the tie rule."""
        return self.patience_law.sf(time, inclusive=self.ties == "stay")

    def leaves(self, time: ArrayLike) -> Any:
        """Return 1 - `stays`, without cancellation."""
        return self.patience_law.cdf(time, inclusive=self.ties == "leave")

    def require_parameter(self, name: str, replaced: Container[str] = ()) -> None:
        """Refuse a name that `replace` does not know. The laws in `replaced` may have any parameters."""
        known = [*FIELDS, "load"]
        laws = self._laws()
        for member in self.classes or ():
            known += [f"classes.{member}.{key}" for key in CLASS_FIELDS]
            laws |= {f"classes.{member}.{role}": law for role, law in class_laws(self, member).items()}
        for role, law in laws.items():
            known += [f"{role}.{key}" for key in changeable_parameters(law)]
        role = str(name).rpartition(".")[0]
        is_replaced = role in replaced and role.rpartition(".")[2] in LAW_FIELDS
        if name not in known and not is_replaced:
            reach_notes(self.classes, [str(name)])
            raise unknown("parameter", name, known)

    def replace(self, **changes: Any) -> "Queue":
        """Return the queue with changes.

        Parameters
        ----------
        **changes
            Arguments of `Queue`; parameters of a law, as ``**{"patience.mean": 3}``; those of a class, such as
            ``classes.gold.share``, which keeps the other shares in proportion; or ``load``,
            which rescales the rate of arrivals, and leaves the switching of bursts as it is.
        """
        for key in changes:
            if key not in FIELDS:
                self.require_parameter(key, changes)
        values = self._given() | {key: value for key, value in changes.items() if key in FIELDS}
        for name in LAW_FIELDS:
            values[name] = _with_parameters(values[name], name, changes)
        queue = self._rebuilt(values)
        if any(key.startswith("classes.") for key in changes):
            queue = self._rebuilt(values | {"classes": _changed_classes(queue, changes)})
        if "load" in changes:
            factor = queue.load / positive("load", changes["load"])
            return queue.replace(arrival=queue.arrival._with_longer_gaps(factor))
        return queue

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild the queue, with the laws as text."""
        found = {name: str(value) if isinstance(value, Law) else value for name, value in arguments_of(self).items()}
        return found | ({"classes": self.classes.to_dict()} if self.classes else {})

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}".replace("'", "") for name, value in arguments_of(self).items())

    def __repr__(self) -> str:
        return f"Queue({', '.join(f'{name}={value!r}' for name, value in arguments_of(self).items())})"


# Model files, the command line and sweeps all take the names from here.
FIELDS = tuple(item.name for item in fields(Queue))
REQUIRED_FIELDS = tuple(item.name for item in fields(Queue) if item.default is MISSING)


def arguments_of(queue: Queue) -> dict[str, Any]:
    """Return the arguments that rebuild a queue."""
    unset = [name for name in _SHOWN_IF_SET if getattr(queue, name) == getattr(Queue, name)]
    return {name: value for name, value in queue._given().items() if name not in unset}


def _with_parameters(law: Any, name: str, changes: Mapping[str, Any]) -> Any:
    """Return a law with those of some changes that begin with its name."""
    parameters = {key.rpartition(".")[2]: value for key, value in changes.items() if key.rpartition(".")[0] == name}
    if not parameters:
        return law
    if law is None:
        raise InputError(f"cannot change {name}.{next(iter(parameters))}: the queue has no {name} law")
    return as_law(law, name).replace(**parameters)


def _changed_classes(queue: Queue, changes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    classes = queue.classes
    if classes is None:
        raise InputError("cannot change a class: the queue has none")
    keys = {name: f"classes.{name}.share" for name in classes}
    shares = with_shares(classes, {name: changes[key] for name, key in keys.items() if key in changes})
    changed = {}
    for name, each in classes.items():
        prefix = f"classes.{name}."
        own = each.arguments() | {key: changes[prefix + key] for key in CLASS_FIELDS if prefix + key in changes}
        for role, law in class_laws(queue, name).items():
            if any(key.rpartition(".")[0] == prefix + role for key in changes):
                own[role] = _with_parameters(own.get(role, law), prefix + role, changes)
        changed[name] = own | {"share": shares[name]}
    return changed


def class_laws(queue: Queue, name: str) -> dict[str, Law]:
    """Return the service and the patience of a class, whether they are its own or the queue's."""
    assert queue.classes is not None
    own = queue.classes[name]
    common = queue._given()
    return {"service": own.service or common["service"], "patience": own.patience or common["patience"] or _FOREVER}


def pooled_classes(queue: Queue, names: list[str] | None = None) -> Queue:
    """Return the queue with one class in place of some, by default of all. The others do not come.

    For one class, that gives its laws and its rate of arrival, from which its measures follow.
    """
    if queue.classes is None:
        return queue
    names = list(queue.classes) if names is None else names
    shares = [queue.classes[name].share for name in names]
    laws = {role: pooled_law([class_laws(queue, name)[role] for name in names], shares) for role in CLASS_LAWS}
    is_all = len(names) == len(queue.classes)
    arrival = queue.arrival if is_all else queue.arrival._with_longer_gaps(1 / math.fsum(shares))
    patience = None if laws["patience"] == _FOREVER else laws["patience"]
    return queue.replace(classes=None, arrival=arrival, service=laws["service"], patience=patience)


def pooled_by_work(queue: Queue, names: list[str] | None = None) -> Queue:
    """Return `pooled_classes` with the patience of a random piece of work, so that each wait sheds the right load."""
    pooled = pooled_classes(queue, names)
    parts = [each for name, each in class_queues(queue).items() if names is None or name in names]
    if not (parts and may_give_up(pooled)):
        return pooled
    return pooled.replace(patience=pooled_law([each.patience_law for each in parts], [each.load for each in parts]))


def class_queues(queue: Queue) -> dict[str, Queue]:
    """Return each class alone, as a queue with its own laws and rate of arrival."""
    return {name: pooled_classes(queue, [name]) for name in queue.classes or ()}


def with_services(queue: Queue, changed: Callable[[Law], Law]) -> Queue:
    """Return the queue with a change made to every service law that it has."""
    return queue.replace(**{name: changed(law) for name, law in queue._laws().items() if name.endswith("service")})


def has_priorities(queue: Queue) -> bool:
    """Return whether some classes go before others."""
    return queue.classes is not None and len(queue.classes.lines) > 1


def require_queue(queue: object) -> None:
    """Refuse an argument that is not a queue."""
    if not isinstance(queue, Queue):
        raise InputError(f"queue must be a Queue, such as Queue('exp(mean=1)', 'det(0.8)'), not {brief(queue)}")


def with_poisson_arrivals(queue: Queue, rate: float | None = None) -> Queue:
    """Return the queue with Poisson arrivals, at its own mean rate unless another is given."""
    return queue.replace(arrival=queue.in_own_unit(Exponential(rate=rate or queue.arrival_rate)))


def rule_of(queue: Queue) -> Rule:
    """Return the rule that a queue names. If nobody gives up, no work is done in vain."""
    rule = RULES[queue.rule]
    return WAIT if rule.works_in_vain and not may_give_up(queue) else rule


def may_give_up(queue: Queue) -> bool:
    """Return whether anybody has a finite patience."""
    return queue.patience_law.p_infinite < 1


def room_of(queue: Queue, room: int | None) -> int | None:
    """Return a room that is given beside a queue, or else the queue's own. Refuse two that differ."""
    if room is None:
        return queue.room
    room = whole("room", room, 0)
    if queue.room not in (None, room):
        raise InputError(f"room={room} differs from the queue's own room={queue.room}; leave one of them out")
    return room


def has_memoryless_patience(queue: Queue) -> bool:
    """Return whether the patience is exponential or none, so that only the number waiting matters."""
    return queue.patience_law.is_exponential or not may_give_up(queue)


def has_retries(queue: Queue) -> bool:
    """Return whether anybody can be lost and then return."""
    may_be_lost = may_give_up(queue) or queue.room is not None
    return may_be_lost and queue.retry_probability > 0 and queue.max_attempts != 1 and queue.retry_budget != 0


def may_take_newest(queue: Queue) -> bool:
    """Return whether the order of service can ever differ from that of arrival, within a line."""
    longest_in_order = 1 if queue.order == "lifo" else queue.lifo_above
    return longest_in_order is not None and (queue.room is None or queue.room > max(longest_in_order, 1))


def may_waste_work(queue: Queue) -> bool:
    """Return whether being served in full depends on the service time, so that more load can mean less throughput."""
    return rule_of(queue).covers_service and may_give_up(queue)


def counts_attempts(queue: Queue) -> bool:
    """Return whether the measures of blocking and of retries say anything."""
    return queue.room is not None or has_retries(queue)


def patience_caps_work(queue: Queue) -> bool:
    """Return whether nobody brings more work than a finite patience, so that the service's tail does not matter."""
    return rule_of(queue).limits_work and not queue.patience_law.p_infinite


def somebody_waits(queue: Queue) -> bool:
    """Return whether some wait whatever the staffing: gaps have no least length, or services no greatest."""
    return queue.arrival.support[0] == 0 or queue.service.support[1] == math.inf


def path_slack(queue: Queue) -> float:
    """Return how near two times on a sample path must be to tie. Sums of many terms drift further than single ones."""
    return 100 * TIE * min(queue.service.mean, queue.arrival.mean)


def duration(name: str, value: object, queue: Queue) -> float:
    """Return a time in the queue's unit, refusing a unit if the queue has none."""
    if quantity(name, value, "time").has_unit and not queue.has_units:
        raise InputError(f"{name}={value} has a unit but the queue's laws have none; drop it or give them units")
    return positive(name, value, "time", zero=True, inf=True)
