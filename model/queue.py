"""The description of a queue."""

import math
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from impatient.model.errors import InputError, UnstableQueueError, brief, unknown
from impatient.model.laws.base import Law
from impatient.model.laws.discrete import Deterministic
from impatient.model.laws.text import as_law
from impatient.model.quantities import TIE, positive, whole
from impatient.model.rules import RULES

__all__ = ["Queue"]

MAX_SERVERS = 10_000_000
_FOREVER = Deterministic(math.inf)
_LAWS = ("arrival", "service", "patience")


@dataclass(frozen=True, init=False)
class Queue:
    """A first-come-first-served queue whose customers may give up.

    Parameters
    ----------
    arrival : Law, scipy law or str
        The law of the time between arrivals, with a finite, positive mean.
    service : Law, scipy law or str
        The law of the service time, with a finite, positive mean.
    patience : Law, scipy law, str or None
        The law of the patience. None means that nobody gives up.
    servers : int
        The number of servers.
    rule : {"wait", "sojourn", "admission"}
        With w the offered wait, s the service time and g the patience, a customer is served in
        full if w <= g (``wait``) or if w + s <= g (the others). Under ``sojourn`` a lost
        customer's service is cut short; under ``admission`` they leave on arrival.
    ties : {"stay", "leave"}
        ``leave`` makes those inequalities strict.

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
    patience: Law | None
    servers: int
    rule: str
    ties: str

    def __init__(
        self, arrival: Any, service: Any, patience: Any = None, servers: int = 1, rule: str = "wait", ties: str = "stay"
    ) -> None:
        if isinstance(patience, str) and patience.strip().lower() == "none":
            patience = None
        vars(self).update(
            arrival=as_law(arrival, "arrival"),
            service=as_law(service, "service"),
            patience=None if patience is None else as_law(patience, "patience"),
            servers=whole("servers", servers, 1, MAX_SERVERS),
            rule=rule,
            ties=ties,
        )
        for name, choices in (("rule", tuple(RULES)), ("ties", ("stay", "leave"))):
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), choices)
        for name, law in (("arrival", self.arrival), ("service", self.service)):
            if not 1e-60 < law.mean < 1e60:
                raise InputError(
                    f"{name}={law!r} has mean {law.mean:g}; it must be positive and finite (1e-60 to 1e60)"
                )
        flags = {name: law.has_units for name, law in zip(_LAWS, (self.arrival, self.service, self.limit))}
        if {True, False} <= set(flags.values()):
            bare = " and ".join(name for name, flag in flags.items() if flag is False)
            raise InputError(f"the queue mixes laws with and without units: give {bare} a unit too (ms s min h d)")

    @property
    def limit(self) -> Law:
        """The patience law, which is ``det(inf)`` if nobody gives up."""
        return _FOREVER if self.patience is None else self.patience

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
        return self.load * self.limit.p_infinite

    @property
    def has_units(self) -> bool:
        """Whether times are in seconds."""
        return bool(self.arrival.has_units)

    def in_own_unit(self, law: Law) -> Law:
        """Return a law of plain numbers, marked as seconds if the queue has units."""
        return law.in_seconds() if self.has_units else law

    def stays(self, time: ArrayLike) -> Any:
        """Return the probability that a patience covers this time, under the tie rule."""
        return self.limit.sf(time, inclusive=self.ties == "stay")

    def leaves(self, time: ArrayLike) -> Any:
        """Return 1 - `stays`, without cancellation."""
        return self.limit.cdf(time, inclusive=self.ties == "leave")

    def require_parameter(self, name: str, replaced: Container[str] = ()) -> None:
        """Refuse a name that `replace` does not know. The laws in `replaced` may have any parameters."""
        known = [*vars(self), "load"]
        for role in _LAWS:
            if (law := getattr(self, role)) is not None:
                scalars = [key for key, value in law.parameters.items() if isinstance(value, float)]
                known += [f"{role}.{key}" for key in dict.fromkeys([*scalars, "mean", "rate"])]
        role = str(name).partition(".")[0]
        if name not in known and not (role in _LAWS and role in replaced):
            raise unknown("parameter", name, known)

    def replace(self, **changes: Any) -> "Queue":
        """Return the queue with changes.

        Parameters
        ----------
        **changes
            Arguments of `Queue`; parameters of a law, as ``**{"patience.mean": 3}``; or ``load``,
            which rescales the arrivals.
        """
        fields = {name: getattr(self, name) for name in (*_LAWS, "servers", "rule", "ties")}
        fields |= {key: value for key, value in changes.items() if key in fields}
        for key in changes:
            self.require_parameter(key, changes)
        for name in _LAWS:
            own = {key.partition(".")[2]: value for key, value in changes.items() if key.startswith(name + ".")}
            if own and fields[name] is None:
                raise InputError(f"cannot change {name}.{next(iter(own))}: the queue has no patience law")
            if own:
                fields[name] = as_law(fields[name], name).replace(**own)
        queue = Queue(**fields)
        if "load" in changes:
            return queue.replace(arrival=queue.arrival.scaled(queue.load / positive("load", changes["load"])))
        return queue

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild the queue, with the laws as text."""
        return {name: str(value) if isinstance(value, Law) else value for name, value in vars(self).items()}

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}".replace("'", "") for name, value in vars(self).items())


def require_queue(queue: object) -> None:
    """Refuse an argument that is not a queue."""
    if not isinstance(queue, Queue):
        raise InputError(f"queue must be a Queue, such as Queue('exp(mean=1)', 'det(0.8)'), not {brief(queue)}")


def ends_at_service(queue: Queue) -> bool:
    """Return whether every customer who reaches a server is served in full, as under the wait rule."""
    return queue.rule == "wait" or queue.limit.p_infinite == 1


def is_clockwork(queue: Queue) -> bool:
    """Return whether arrivals and services are constants that balance exactly."""
    return queue.arrival.is_constant and queue.service.is_constant and abs(queue.load - 1) <= TIE


def keeps_its_start(queue: Queue) -> bool:
    """Return whether every small workload is stationary, the exception in Daley's Theorem 1."""
    needed = queue.service.mean * RULES[queue.rule].covers_service
    return is_clockwork(queue) and queue.limit.support[0] > needed * (1 + TIE)


def several_steady_states(queue: Queue) -> list[str]:
    """Return a note if the steady state depends on the starting workload, and otherwise nothing."""
    if not keeps_its_start(queue):
        return []
    return [
        "the queue has no unique steady state: services and gaps are the same constant, so it keeps the "
        "workload that it starts with (Daley, Theorem 1); these figures are for a start from empty"
    ]


def is_stable(queue: Queue) -> bool:
    """Return whether the workload stays finite (Baccelli et al., Lemmas 2 and 3)."""
    return queue.patient_load < 1 - 1e-14 or is_clockwork(queue)


def require_stable(queue: Queue) -> None:
    """Refuse a queue whose workload grows without limit."""
    require_queue(queue)
    if not is_stable(queue):
        raise UnstableQueueError(
            f"the queue is unstable: customers who never give up bring a load of rho * G(inf) = "
            f"{queue.patient_load:.6g} per server (rho = {queue.load:.6g}), which must be below 1; "
            "add servers, lower the load or give more customers a finite patience",
            queue.patient_load,
        )


def require_one_server(queue: Queue, what: str) -> None:
    """Refuse a queue with several servers."""
    require_queue(queue)
    if queue.servers != 1:
        raise InputError(f"{what} is for one server, not servers={queue.servers}")
