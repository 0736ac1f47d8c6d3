"""What each figure is called in plain words, what kind of quantity it is, and the unit in which it reads best."""

from typing import Literal, NamedTuple

from impatient.model.quantities import SECONDS

# A "given" figure is a user's own, or a count, and is never rounded to its known digits.
FigureKind = Literal["percentage", "time", "rate", "number", "given"]

# A time moves to one of these units once it is this many seconds. Planners count seconds well past a minute.
_LONG_TIMES = {"d": 2 * SECONDS["d"], "h": 2 * SECONDS["h"], "min": 10 * SECONDS["min"]}
# Rates are per one of these units if a service takes at least this many seconds, and otherwise per second.
_SLOW_RATES = {"d": 2 * SECONDS["h"], "h": 10.0}
# The columns of the percentiles of the response time begin with this.
PERCENTILE_PREFIX = "response_time_p"


class Label(NamedTuple):
    """A figure's kind, its name at the head of a column, and its name in a line of its own."""

    kind: FigureKind
    heading: str
    words: str = ""


LABELS = {
    "loss_probability": Label("percentage", "lost", "share lost"),
    "blocking_probability": Label("percentage", "blocked", "share blocked"),
    "p_never_served": Label("percentage", "never served", "share never served"),
    "p_no_wait": Label("percentage", "no wait", "share with no wait"),
    "service_level": Label("percentage", "service level"),
    "served_in_time": Label("percentage", "done in time", "share done in time"),
    "utilization": Label("percentage", "occupancy"),
    "useful_utilization": Label("percentage", "useful occupancy"),
    "mean_wait": Label("time", "mean wait"),
    "mean_wait_served": Label("time", "wait if served", "mean wait of the served"),
    "mean_wait_lost": Label("time", "wait if lost", "mean wait of the lost"),
    "mean_offered_wait": Label("time", "offered wait", "mean offered wait"),
    "mean_busy_period": Label("time", "busy period", "mean busy period"),
    "mean_queue_length": Label("number", "waiting", "mean number waiting"),
    "mean_number_in_system": Label("number", "present", "mean number present"),
    "mean_customers_per_busy_period": Label("number", "per busy period", "arrivals per busy period"),
    "attempts_per_customer": Label("number", "attempts", "attempts per customer"),
    "throughput": Label("rate", "throughput"),
    "attempt_rate": Label("rate", "attempt rate"),
    "aht": Label("time", "handle time"),
    "servers": Label("given", "needed"),
    "steady_servers": Label("given", "steady state"),
    "agents": Label("given", "on duty"),
    "cost": Label("number", "cost per arrival"),
}


def label_of(name: str) -> Label:
    """Return the label of a figure. One that is not listed is shown as it is given, under its own name."""
    if name.startswith(PERCENTILE_PREFIX):
        percent = name.removeprefix(PERCENTILE_PREFIX)
        return Label("time", f"response p{percent}", f"percentile {percent} of the response time")
    label = LABELS.get(name, Label("given", name.replace("_", " ")))
    return label._replace(words=label.words or label.heading)


class Unit(NamedTuple):
    """What a number is multiplied by, and what is written after it."""

    factor: float = 1.0
    symbol: str = ""


def unit_of(kind: FigureKind, size: float, pace: float | None) -> Unit:
    """Return the unit for figures up to a size. The `pace` is a mean service in seconds, or None with no units."""
    if kind == "percentage":
        return Unit(100.0, "%")
    if pace is None or kind not in ("time", "rate"):
        return Unit()
    if kind == "rate":
        name = next((name for name, least in _SLOW_RATES.items() if pace >= least), "s")
        return Unit(SECONDS[name], f"/{name}")
    shortest = "ms" if max(size, pace) < 1 else "s"
    name = next((name for name, least in _LONG_TIMES.items() if size >= least), shortest)
    return Unit(1 / SECONDS[name], f" {name}")
