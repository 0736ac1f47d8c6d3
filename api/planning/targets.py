"""What a staffing level must achieve."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from impatient.model import InputError, Queue, Result
from impatient.model.day import ServiceLevel
from impatient.model.errors import require_choice
from impatient.model.laws.expectation import expect
from impatient.model.measures import AT_LEAST, ATTEMPT_MEASURES, class_key, split_key
from impatient.model.notes import Note, NoteKind
from impatient.model.quantities import TIE, quantity, share
from impatient.model.queue import class_queues, counts_attempts, duration, rule_of, somebody_waits
from impatient.model.result import errors_of, require_service_level, served_in_time

SHOWN = ("loss_probability", "p_no_wait", "mean_wait", "mean_wait_served", "mean_queue_length", "utilization")
# The blocked do not count in these service levels.
KINDS_OF_THE_ADMITTED = ("served", "offered")

ByClass = Mapping[str | None, float | str]
DEFAULT_PERCENTILE = 99.0
TARGET_NAMES = (
    "max_loss", "min_service_level", "within", "kind", "short", "max_mean_wait", "max_occupancy", "max_blocking",
    "max_response_time", "percentile", "shrinkage",
)  # fmt: skip
# These say what a target means, so each class takes them over.
_DEFINITIONS = ("within", "kind", "short", "percentile")
_NOT_BY_CLASS = ("kind", "max_occupancy", "shrinkage")

# A head count this near above a whole number is that number: 7 / 0.7 is not quite 10.
_COUNT_SLACK = 1e-9
# An error of this share of a target is rounding, and puts no answer in doubt.
_EXACT = 1e-9
MOST_ARE_LOST = Note(
    NoteKind.MOST_ARE_LOST,
    "the targets are met, but most of the calls are lost; add max_loss (--max-loss) to prevent that",
)


class Margin(NamedTuple):
    """By how much a target is met, negative if it is missed, and the error of that."""

    value: Any
    error: Any


def share_needed(fewer: Sequence[Margin], enough: Sequence[Margin]) -> Any:
    """Return the share of the last server at which all the margins, taken as linear, are met; a list for arrays."""
    low = np.array([margin.value for margin in fewer])
    high = np.array([margin.value for margin in enough])
    is_missed = np.isfinite(low) & (low < 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(is_missed, low / (low - np.maximum(high, 0)), 0.0)
    return np.where(is_missed.any(axis=0), shares.max(axis=0, initial=0.0), 1.0).tolist()


def _by_class(queue: Queue, name: str, values: Mapping[Any, Any]) -> dict[str | None, Any]:
    if name in _NOT_BY_CLASS:
        raise InputError(f"{name} is the same for all classes; give one value")
    if queue.classes is None:
        raise InputError(f"{name} is given by class, but the queue has no classes (--class)")
    found = {None if member is None else str(member).strip(): value for member, value in values.items()}
    for member in found.keys() - {None}:
        require_choice(f"class in {name}:", member, queue.classes)
    return found


@contextmanager
def _in_class(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"class {name!r}: {error}") from None


def _percentile(value: float | str | None, max_response_time: object) -> float:
    if value is None:
        return DEFAULT_PERCENTILE
    if max_response_time is None:
        raise InputError("percentile needs its time too, as in max_response_time='2s' (--max-response-time 2s)")
    text = value.strip().lower().removeprefix("p").removesuffix("%") if isinstance(value, str) else value
    percent = quantity("percentile", text).number
    if not 1 < percent <= 100:
        raise InputError(f"percentile is in per cent, above 1 and up to 100, such as 99 or 99.9, not {value}")
    return percent


def _least_loss(queue: Queue) -> float:
    """Return the loss if nobody waits."""
    return float(expect(queue.service, queue.leaves).value if rule_of(queue).covers_service else queue.leaves(0))


def _most_in_time(queue: Queue, time: float) -> float:
    """Return the share who are served in full within a time if nobody waits."""
    if not rule_of(queue).covers_service:
        return float(queue.service.cdf(time) * queue.stays(0))
    return expect(queue.service, lambda s: (s <= time * (1 + TIE)) * queue.stays(s), upto=time).value


def _over_classes(queue: Queue, share_of: Callable[[Queue], float]) -> float:
    """Return a share of all arrivals. A service and a patience are independent only within a class."""
    parts = class_queues(queue).values() or [queue]
    return sum(share_of(part) * (part.arrival_rate / queue.arrival_rate) for part in parts)


@dataclass(frozen=True)
class Targets:
    """The targets of `staff`, with times in the queue's unit. Any may be None."""

    max_loss: float | None
    min_service_level: float | None
    max_mean_wait: float | None
    max_occupancy: float | None
    within: float | None
    kind: str
    short: float | None
    shrinkage: float
    max_blocking: float | None
    shows_attempts: bool  # whether the measures of a room and of retries are shown
    max_response_time: float | None = None
    percentile: float = DEFAULT_PERCENTILE
    # The targets of each class of the queue, which may be none.
    classes: Mapping[str, "Targets"] = field(default_factory=dict)

    @classmethod
    def of(cls, queue: Queue, **given: Any) -> "Targets":
        """Check the arguments. Any but a few may map classes to their own values, and None to that of all arrivals."""
        for name in given:
            require_choice("argument", name, TARGET_NAMES)
        by_class = {name: _by_class(queue, name, value) for name, value in given.items() if isinstance(value, Mapping)}
        common: dict[str, Any] = given | {name: values.get(None) for name, values in by_class.items()}
        classes = {}
        for member, part in class_queues(queue).items():
            own = {name: values[member] for name, values in by_class.items() if member in values}
            shared: dict[str, Any] = {name: common[name] for name in _DEFINITIONS if common.get(name) is not None}
            if "max_response_time" not in own:
                shared.pop("percentile", None)
            with _in_class(member):
                classes[member] = cls._checked(part, **shared | own)
        if "max_response_time" in by_class and common["max_response_time"] is None:
            common["percentile"] = None
        return replace(cls._checked(queue, **common), classes=classes)

    @classmethod
    def _checked(
        cls,
        queue: Queue,
        *,
        max_loss: float | None = None,
        min_service_level: float | None = None,
        within: float | str | None = None,
        max_mean_wait: float | str | None = None,
        max_occupancy: float | None = None,
        shrinkage: float | str = 0.0,
        kind: str = "all",
        short: float | str | None = None,
        max_blocking: float | None = None,
        max_response_time: float | str | None = None,
        percentile: float | str | None = None,
    ) -> "Targets":
        if max_blocking is not None and queue.room is None:
            raise InputError("max_blocking needs a finite room: give room (--room), or find one with --find room")
        if min_service_level is not None and within is None:
            raise InputError("a service level needs its time too, as in within='20s' (--within 20s)")
        require_service_level(kind, short if within is not None else None)
        shrinkage = share("shrinkage", shrinkage)
        if shrinkage == 1:
            raise InputError("shrinkage must be below 1: it is the share of paid time that is not spent on duty")
        shares = {"max_loss": max_loss, "min_service_level": min_service_level, "max_occupancy": max_occupancy}
        shares["max_blocking"] = max_blocking
        times = {
            "max_mean_wait": max_mean_wait,
            "within": within,
            "short": short,
            "max_response_time": max_response_time,
        }
        checked: dict[str, Any] = {
            name: None if value is None else share(name, value) for name, value in shares.items()
        }
        checked |= {name: None if value is None else duration(name, value, queue) for name, value in times.items()}
        checked["percentile"] = _percentile(percentile, max_response_time)
        return cls(kind=kind, shrinkage=shrinkage, shows_attempts=counts_attempts(queue), **checked)

    @property
    def any(self) -> bool:
        """Whether there is a target at all."""
        return bool(self.bounds)

    def without_response_time(self, queue: Queue) -> "Targets":
        """Return like targets that a stand-in for the service can meet: a wait short enough for a long service."""
        parts = class_queues(queue)
        classes = {member: own.without_response_time(parts[member]) for member, own in self.classes.items()}
        if self.max_response_time is None:
            return replace(self, classes=classes)
        level = self.percentile / 100
        within = max(self.max_response_time - queue.service.quantile(level), 0.0)
        return replace(
            self,
            max_response_time=None,
            min_service_level=level,
            within=within,
            kind="all",
            short=None,
            classes=classes,
        )

    def scheduled(self, servers: float) -> int:
        """Return how many to schedule so that this many are on duty."""
        return math.ceil(servers / (1 - self.shrinkage) - _COUNT_SLACK)

    def fractions(self, servers: float) -> dict[str, float]:
        """Return a fractional need, on duty and to schedule."""
        return {"fractional_servers": servers, "fractional_scheduled": servers / (1 - self.shrinkage)}

    def measures(self, result: Result | None) -> dict[str, Any]:
        """Return the measures that a planner looks at; None throughout for an unstable queue."""
        found = {name: result and getattr(result, name) for name in SHOWN}
        if self.within is not None:
            found["service_level"] = result and result.service_level(self.within, self.kind, short=self.short)
        found |= {name: result and getattr(result, name) for name in ATTEMPT_MEASURES if self.shows_attempts}
        if self.max_response_time is not None:
            found["served_in_time"] = result and served_in_time(result, self.max_response_time).value
        for member, own in self.classes.items():
            of_class = own.measures(result and result.classes[member])
            found |= {class_key(member, name): value for name, value in of_class.items()}
        return found

    def errors(self, result: Result) -> dict[str, float]:
        """Return the errors of those measures."""
        found = errors_of(result, self.within)
        if self.max_response_time is not None:
            found["served_in_time"] = served_in_time(result, self.max_response_time).error
        for member, own in self.classes.items():
            found |= {class_key(member, name): error for name, error in own.errors(result.classes[member]).items()}
        return found

    @property
    def level(self) -> ServiceLevel | None:
        """The service level that is shown, if there is one."""
        if self.within is None:
            return None
        return ServiceLevel(self.within, self.kind, self.within if self.short is None else self.short)

    @property
    def bounds(self) -> dict[str, float]:
        """The targets by the names of their measures."""
        bounds = {
            "loss_probability": self.max_loss,
            "mean_wait": self.max_mean_wait,
            "utilization": self.max_occupancy,
            "service_level": self.min_service_level,
            "blocking_probability": self.max_blocking,
            "served_in_time": None if self.max_response_time is None else self.percentile / 100,
        }
        for member, own in self.classes.items():
            bounds |= {class_key(member, name): bound for name, bound in own.bounds.items()}
        return {name: bound for name, bound in bounds.items() if bound is not None}

    def margins_of(self, values: Mapping[str, Any], errors: Mapping[str, Any]) -> list[Margin]:
        """Return the margin of each target, given measures and their errors as numbers or as arrays."""
        return [
            Margin(values[name] - bound if split_key(name)[1] in AT_LEAST else bound - values[name], errors[name])
            for name, bound in self.bounds.items()
        ]

    def margins(self, result: Result) -> list[Margin]:
        """Return the margin of each target in a steady state."""
        if self.bounds.keys().isdisjoint(AT_LEAST) and not self.classes:
            return self.margins_of(vars(result), result.error)
        return self.margins_of(self.measures(result), self.errors(result))

    def are_met(self, result: Result | None) -> bool:
        """Return whether there is a steady state that meets every target. Equality up to rounding will do."""
        return result is not None and all(margin >= -min(error, TIE) for margin, error in self.margins(result))

    def are_in_doubt(self, result: Result | None) -> bool:
        """Return whether a target lies within the error of its measure."""
        pairs = zip(self.margins(result), self.bounds.values()) if result else ()
        return any(error > max(abs(margin), _EXACT * (bound or 1)) for (margin, error), bound in pairs)

    @property
    def _limits_loss(self) -> bool:
        return self.max_loss is not None or self.max_response_time is not None

    def loss_notes(self, measures: Mapping[str, Any]) -> list[Note]:
        """Return a note if a plan loses most of its customers, or of a class, and no target has allowed that."""

        def is_mostly_lost(key: str) -> bool:
            return bool((measures.get(key) or 0.0) > 1 / 2)

        if not self.classes:
            return [MOST_ARE_LOST] if not self._limits_loss and is_mostly_lost("loss_probability") else []
        if self._limits_loss and is_mostly_lost("loss_probability"):
            return []
        text = "the targets are met, but most of class {0!r} is lost; give it a target too, as in --max-loss {0}=0.1"
        unguarded = (member for member, own in self.classes.items() if not own._limits_loss)
        lost = (member for member in unguarded if is_mostly_lost(class_key(member, "loss_probability")))
        return [Note(NoteKind.MOST_ARE_LOST, text.format(member)) for member in lost]

    @property
    def _harmless_patience(self) -> float:
        """The longest patience with which nobody can spoil the service level."""
        within = self.within or 0.0
        short = within if self.short is None else min(self.short, within)
        return {"served": within, "with_short": short}.get(self.kind, -math.inf)

    def _refuse(self, name: str, least_loss: float = 0.0) -> NoReturn:
        reason = "it is approached but never reached"
        if least_loss:
            reason = f"{least_loss:.3g} of the customers are lost even if nobody waits"
        raise InputError(
            f"the target {name}={getattr(self, name):g} is impossible with any number of servers: {reason}"
        )

    def require_possible(self, queue: Queue) -> None:
        """Refuse targets that no number of servers meets."""
        for member, part in class_queues(queue).items():
            with _in_class(member):
                self.classes[member].require_possible(part)
        patience = queue.patience_law
        least_loss = _over_classes(queue, _least_loss)
        some_wait = somebody_waits(queue)
        some_are_blocked = some_wait and queue.room is not None
        if self.max_blocking == 0 and some_are_blocked:
            self._refuse("max_blocking")
        if self.max_loss is not None:
            waiting_loses_more = some_wait and least_loss < (1 if some_are_blocked else 1 - patience.p_infinite)
            if self.max_loss < least_loss or (self.max_loss == least_loss and waiting_loses_more):
                self._refuse("max_loss", least_loss)
        if self.min_service_level is not None:
            best = 1 - least_loss if self.kind == "all" else 1.0
            some_are_late = some_wait and patience.support[1] > self._harmless_patience
            if some_are_blocked:
                some_are_late = self.kind not in KINDS_OF_THE_ADMITTED or (some_are_late and queue.room != 0)
            if self.min_service_level > best or (self.min_service_level == best > 0 and some_are_late):
                self._refuse("min_service_level", least_loss)
        if self.max_mean_wait == 0 and some_wait and patience.support[1] > 0 and queue.room != 0:
            self._refuse("max_mean_wait")
        if self.max_occupancy == 0:
            self._refuse("max_occupancy")
        if self.max_response_time is not None:
            self._require_quick_service(queue, self.max_response_time)

    def _require_quick_service(self, queue: Queue, time: float) -> None:
        """Refuse a response time that would be missed even if nobody waited."""
        wanted = self.percentile / 100
        quick = queue.service.cdf(time)
        best = _over_classes(queue, partial(_most_in_time, time=time))
        if best > wanted + TIE or (best > wanted - TIE and not somebody_waits(queue)):
            return
        unit = " s" if queue.has_units else ""
        reason = "it is approached but never reached"
        if quick < wanted - TIE:
            own = queue.service.quantile(wanted)
            reason = f"the service time alone rules it out, as its percentile {self.percentile:g} is {own:.4g}{unit}"
        elif best < wanted - TIE:
            reason = f"only {best:.3%} are served in full within that time even if nobody waits"
        raise InputError(
            f"the target max_response_time={time:g}{unit} for {self.percentile:g}% of the arrivals is impossible "
            f"with any number of servers: {reason}"
        )
