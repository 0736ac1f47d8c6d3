"""The steady state of a queue, as every method returns it."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, require_choice
from impatient.model.measures import (
    ALL_MEASURES,
    ATTEMPT_MEASURES,
    MEASURES,
    Measures,
    class_key,
    scales,
    shown_measures,
)
from impatient.model.notes import Note, as_text
from impatient.model.numerics.adaptive import Approximate
from impatient.model.output.summary import (
    HALF_WIDTHS,
    SOLVED_DIGITS,
    Field,
    Readable,
    Summary,
    Wording,
    listed,
    listing_fields,
    note_lines,
    text_field,
)
from impatient.model.quantities import floats, holds_durations
from impatient.model.queue import Queue, duration, has_retries, may_waste_work
from impatient.model.response import covered_response, wait_plus_service
from impatient.model.waits import WaitLaw, WaitLaws

SERVICE_LEVELS = ("all", "served", "without_short", "offered", "with_short")
# The kinds that treat apart those who gave up within a short time.
_KINDS_WITH_SHORT = ("without_short", "with_short")
# The `method` of a result that was simulated, and of one whose density is known in closed form.
SIMULATED = "simulation"
CLOSED_FORM = "closed form with quadrature"
# The relative error of turning totals into measures, which every method has.
_LEAST_ERROR = 2e-14
# The measures that a reader gets without asking for details.
_MAIN_MEASURES = (
    "loss_probability",
    "p_no_wait",
    "mean_wait",
    "mean_wait_served",
    "mean_wait_lost",
    "mean_queue_length",
    "throughput",
    "utilization",
)
# How readily a column of the classes' table makes room.
_SPARE = {
    "loss_probability": 0,
    "mean_wait": 0,
    "mean_wait_lost": 6,
    "mean_queue_length": 5,
    "throughput": 4,
    "mean_wait_served": 3,
}
_SPARE_SHARE = 2


@dataclass(frozen=True, repr=False, eq=False)
class Result(Readable):
    """The steady state of a queue. A measure that does not apply is None; an infinite one is inf.

    With retries, every attempt counts as an arrival.

    Attributes
    ----------
    loss_probability : float
        The share of arrivals not served in full.
    p_no_wait : float
        The share of arrivals that find a free server.
    mean_offered_wait : float
        The mean wait of an arrival that is let in, and would never give up.
    mean_wait, mean_wait_served, mean_wait_lost : float or None
        The mean time really spent waiting: by all arrivals, by the served, by the lost.
    mean_queue_length, mean_number_in_system, throughput : float
        Time averages; throughput counts full services. Under ``unaware`` the first two count the work of those
        who have left.
    utilization, useful_utilization : float
        The share of server time that is busy, and busy on services that finish.
    mean_busy_period, mean_customers_per_busy_period : float or None
        For one server. The count includes lost arrivals.
    blocking_probability : float
        The share of arrivals that find no free server and no place. They count in the loss.
    attempts_per_customer, p_never_served : float
        The mean attempts of a customer, and the share of customers none of whose attempts is served.
    error : mapping
        The estimated absolute error of each measure; 95% half-widths for a simulation.
    method : str
        How the result was computed.
    queue : Queue
        The queue that was solved.
    notes : tuple of str
        What a reader of the figures should know.
    details : mapping
        Sizes and counts from the method, for diagnosis. Its keys may change.
    classes : mapping
        A result for each class of the queue, by name. Its shares are of that class's arrivals, its `utilization` is
        that class's part of the servers' time, and its `queue` holds only that class's laws and rate.
    """

    loss_probability: float
    p_no_wait: float
    mean_offered_wait: float
    mean_wait: float
    mean_wait_served: float | None
    mean_wait_lost: float | None
    mean_queue_length: float
    mean_number_in_system: float
    throughput: float
    utilization: float
    useful_utilization: float
    mean_busy_period: float | None
    mean_customers_per_busy_period: float | None
    error: Mapping[str, Any]
    method: str
    queue: Queue
    _make_laws: Callable[[], WaitLaws]
    notes: tuple[Note, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    blocking_probability: float = 0.0
    attempts_per_customer: float = 1.0
    p_never_served: float = math.nan
    classes: Mapping[str, "Result"] = field(default_factory=dict)
    # The response time follows from the waits, unless the method has its own.
    _make_response_time: Callable[[], WaitLaw | None] | None = None

    @cached_property
    def _laws(self) -> WaitLaws:
        return self._make_laws()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_laws", "response_time")}

    @property
    def offered_wait(self) -> WaitLaw:
        """The law of the wait offered to an arrival."""
        return self._laws.offered

    @property
    def wait_served(self) -> WaitLaw | None:
        """The law of the wait of a customer who is served in full."""
        return self._laws.served

    @property
    def wait_lost(self) -> WaitLaw | None:
        """The law of the time that a lost customer waits."""
        return self._laws.lost

    @property
    def virtual_wait(self) -> WaitLaw:
        """The time-average law of the offered wait: with one server, of the workload (Baccelli et al., 3.13)."""
        return self._laws.virtual

    @cached_property
    def response_time(self) -> WaitLaw | None:
        """The law of the wait plus the service, of a customer who is served in full."""
        if self._make_response_time is not None:
            return self._make_response_time()
        queue = self.queue
        if self.wait_served is None or not self.throughput:
            return None
        if not may_waste_work(queue):
            return wait_plus_service(self.wait_served, queue.service)
        of_admitted = min(served_share(self) / (1 - self.blocking_probability), 1.0)
        service = self.useful_utilization * queue.servers / self.throughput
        return covered_response(queue, self.offered_wait, of_admitted, self.wait_served.mean + service)

    def service_level(self, t: ArrayLike, kind: str = "all", *, short: float | str | None = None) -> Any:
        """Return the share of customers who are served after a wait of at most `t`.

        Parameters
        ----------
        t : array_like or str
            Times, or one time with a unit, such as ``"20s"``.
        kind : {"all", "served", "without_short", "offered", "with_short"}
            Whose share: of all arrivals; of the served only; of all but those who gave up within
            `short`; the share of those let in whose offered wait is at most `t`; or of all arrivals,
            counting those who gave up within `short` as served in time. The blocked did not give up.
        short : float or str, optional
            For ``without_short`` and ``with_short``. The default is `t` itself.
        """
        require_service_level(kind, short)
        times = duration("t", t, self.queue) if isinstance(t, str) else floats("t", t)
        if holds_durations(t) and not self.queue.has_units:
            raise InputError("t is a duration but the queue's laws have no units; give a number, or give them units")
        if kind == "offered":
            return self.offered_wait.cdf(times)
        level = 0.0 * self.offered_wait.cdf(times) if self.wait_served is None else self.wait_served.cdf(times)
        if kind == "served":
            return level
        served = served_share(self)
        if kind == "all" or self.wait_lost is None:
            return served * level
        patient = self.wait_lost.tail(times if short is None else duration("short", short, self.queue))
        if kind == "with_short":
            return served * level + self.loss_probability * (1 - patient) - self.blocking_probability
        counted_losses = self.loss_probability * patient + self.blocking_probability
        return level / (1 + counted_losses / served) if served else level

    def to_dict(self) -> dict[str, Any]:
        """Return the measures, with `error`, `method`, `notes` and `queue` beside them."""
        described = {"error": dict(self.error), "method": self.method, "notes": as_text(self.notes)}
        last = {"queue": self.queue.to_dict()} | {name: getattr(self, name) for name in ATTEMPT_MEASURES}
        if self.classes:
            last["classes"] = {name: each._class_dict() for name, each in self.classes.items()}
        return {name: getattr(self, name) for name in MEASURES} | described | last

    def _class_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ALL_MEASURES} | {"error": dict(self.error)}

    def _rows(self) -> list[tuple[str, str, str, str]]:
        units = {1: "s", -1: "1/s"} if self.queue.has_units else {}
        rows = [("measure", "value", "error", "unit" if units else "")]
        for name, power in shown_measures(self.queue).items():
            value = getattr(self, name)
            error = self.error[name]
            shown = ("-", "-") if value is None else (_with_digits(value, error), f"{error:.1e}")
            rows.append((name, *shown, units.get(power, "")))
        return rows

    def _summary(self) -> Summary:
        return result_summary(self, wording_of(self))

    def __repr__(self) -> str:
        # At a prompt, the names of the attributes are what a reader needs next.
        return self.text(details=True)

    def _repr_html_(self) -> str:
        head, *body = self._rows()
        for name, each in self.classes.items():
            body += [(html.escape(class_key(name, row[0])), *row[1:]) for row in each._rows()[1:]]
        rows = ["".join(f"<th>{cell}</th>" for cell in head)]
        rows += ["".join(f"<td>{cell}</td>" for cell in row) for row in body]
        caption = "<br>".join(html.escape(line) for line in (str(self.queue), f"method: {self.method}", *self.notes))
        return f"<table><caption>{caption}</caption>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def served_share(result: Result) -> float:
    """Return 1 less the loss, with its own digits if it is small."""
    return min(result.throughput / result.queue.arrival_rate / result.attempts_per_customer, 1.0)


def served_in_time(result: Result, time: float) -> Approximate:
    """Return the share of all arrivals whose response time is at most a time."""
    law = result.response_time
    served = served_share(result)
    if law is None:
        return Approximate(0.0, served + result.error["loss_probability"])
    return Approximate(served * law.cdf(time), served * law.error + result.error["loss_probability"])


def pace_of(queue: Queue) -> float | None:
    """Return the mean service in seconds, by which units are chosen, or None if the queue has no units."""
    return queue.service.mean if queue.has_units else None


def wording_of(result: Result) -> Wording:
    """Return the wording of a result's own figures."""
    return Wording(pace_of(result.queue), SOLVED_DIGITS, shows_errors=result.method == SIMULATED)


def all_measures(result: Result) -> str:
    """Return every measure under its own name, with its error and the method."""
    lines = [f"{name:<32}{value:<14}{error:<9}{unit}".rstrip() for name, value, error, unit in result._rows()]
    for name, each in result.classes.items():
        lines += ["", f"class {name}", *all_measures(each).splitlines()[:-1]]
    return "\n".join([*lines, f"method: {result.method}"])


def _in_full(result: Result, more: Sequence[str]) -> str:
    return "\n".join([all_measures(result), *note_lines(result.notes), *more])


def _class_fields(result: Result, wording: Wording, names: Sequence[str]) -> list[Field]:
    """Return a table with a row for each class, and a last one for all arrivals."""
    assert result.queue.classes is not None
    members = result.queue.classes.values()
    rows = [*result.classes.values(), result]
    fields = [
        text_field("class", [*result.classes, "(all)"]),
        Field("share", [*(f"{100 * each.share:.4g}%" for each in members), "100%"], spare=_SPARE_SHARE),
        Field("priority", [*(str(each.priority) for each in members), "-"], spare=_SPARE_SHARE),
    ]
    for name in names:
        errors = [each.error[name] for each in rows]
        fields.append(wording.column(name, [getattr(each, name) for each in rows], errors, _SPARE.get(name, 1)))
    return fields


def result_summary(
    result: Result,
    wording: Wording,
    figures: Mapping[str, str] | None = None,
    more: Sequence[str] = (),
    columns: Sequence[Field] = (),
) -> Summary:
    """Return the text of a result, with any further `figures` for its table and `more` lines for its details.

    With classes the table has a row for each, and further `columns` in place of the figures.
    """
    queue = result.queue
    names = list(_MAIN_MEASURES)
    is_work_wasted = result.utilization > result.useful_utilization + result.error["utilization"]
    names += ["useful_utilization"] if is_work_wasted else []
    names += ["blocking_probability"] if queue.room is not None else []
    names += ["attempts_per_customer", "p_never_served"] if has_retries(queue) else []
    shown = {name: wording.measure(name, getattr(result, name), result.error[name]) for name in names}
    phrases = [
        f"{shown['loss_probability']} of the {'attempts' if has_retries(queue) else 'arrivals'} are lost",
        f"the mean wait is {shown['mean_wait']}",
        f"the occupancy is {shown['utilization']}",
    ]
    is_simulated = result.method == SIMULATED
    answer = f"{'By simulation' if is_simulated else 'In the long run'}, {listed(phrases)}."
    table = {wording.words(name): text for name, text in shown.items() if text != "-"} | dict(figures or {})
    fields = [*_class_fields(result, wording, names), *columns] if result.classes else listing_fields(table)
    accuracy = wording.accuracy(HALF_WIDTHS) if is_simulated else wording.accuracy()
    return Summary(answer, fields, accuracy, result.notes, partial(_in_full, result, more))


def require_service_level(kind: str, short: object) -> None:
    """Refuse an unknown kind of service level, or a `short` that it has no use for."""
    require_choice("kind of service level", kind, SERVICE_LEVELS)
    if short is not None and kind not in _KINDS_WITH_SHORT:
        raise InputError(f"short={short} applies only to kind='without_short' or 'with_short', not kind={kind!r}")


def _with_digits(value: float, error: float) -> str:
    """Return a value with two to six significant digits: those that are known, and one or two more."""
    known = math.log10(abs(value) / error) if 0 < error < math.inf and 0 < abs(value) < math.inf else math.inf
    return f"{value:.{int(np.clip(known + 2, 2, 6))}g}"


def _reported_error(value: float | None, error: float) -> float | None:
    if value is None:
        return None
    return 0.0 if value == math.inf else float(error + _LEAST_ERROR * value)


def make_result(
    queue: Queue,
    values: Measures,
    errors: Mapping[str, float],
    method: str,
    laws: Callable[[], WaitLaws],
    notes: Sequence[Note] = (),
    **details: Any,
) -> Result:
    """Return a result whose errors are no smaller than rounding, and whose laws are built on first use."""
    if "p_never_served" not in values:
        one_attempt = {"blocking_probability": 0.0, "attempts_per_customer": 1.0}
        values = values | one_attempt | {"p_never_served": values["loss_probability"]}
        errors = {**errors, **dict.fromkeys(one_attempt, 0.0), "p_never_served": errors["loss_probability"]}
    shown: dict[str, Any] = {name: None if value is None else float(value) for name, value in values.items()}
    error = {name: _reported_error(value, errors[name]) for name, value in shown.items()}
    return Result(
        **shown, error=error, method=method, queue=queue, _make_laws=laws, notes=tuple(notes), details=details
    )


class Accuracy(NamedTuple):
    """The least accurate measure of a result, and the smallest `tol` that it meets."""

    measure: str
    tol: float


def accuracy_of(result: Result) -> Accuracy:
    """Return how accurate a result is."""
    sizes = scales(vars(result), result.queue)
    met = {name: (result.error[name] or 0.0) / sizes[name] for name in ALL_MEASURES}
    for name, each in result.classes.items():
        of_class = accuracy_of(each)
        met[f"{of_class.measure} of class {name!r}"] = of_class.tol
    worst = max(met, key=met.__getitem__)
    return Accuracy(worst, met[worst])


def worst_error(result: Result) -> float:
    """Return the error of the least accurate measure."""
    worst = max([result, *result.classes.values()], key=lambda each: accuracy_of(replace(each, classes={})).tol)
    return float(worst.error[accuracy_of(replace(worst, classes={})).measure])


def errors_of(result: Result, within: float | None) -> dict[str, float]:
    """Return the errors of the measures, and of the service level if it has a time."""
    errors = {name: error or 0.0 for name, error in result.error.items()}
    return errors if within is None else errors | {"service_level": service_level_error(result)}


def service_level_error(result: Result) -> float:
    """Return the error of a result's service levels."""
    of_the_lost = result.loss_probability * result.wait_lost.error if result.wait_lost else 0.0
    return result.error["loss_probability"] + (result.wait_served or result.offered_wait).error + of_the_lost
