"""How many agents one interval needs, with Erlang C beside the answer."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import impatient as ip
from impatient.model.notes import NoteKind
from impatient.model.output.summary import Field, Wording, counted
from impatient.model.result import SIMULATED, errors_of
from impatient.web.answers import Section, Task, UserFile, accuracy_in_words, command_line, number, seconds, those_given
from impatient.web.charts import chart, draw_levels
from impatient.web.forms import Control, ControlError, Group

# The table has this many rows on either side of the answer, and they need no more digits than the second figure gives.
_NEIGHBOURS = 3
_TOL = 1e-4
_GOLD = "priority"
_REST = "others"
_ABOUT_ERLANG_C = "Erlang C is the usual calculator, in which nobody hangs up"
_ABOUT_DASHES = "; a dash means that the queue would grow without end"

_share = partial(Control, kind="percent", unit="%", is_seldom_small=True)
TARGETS = (
    _share(
        "level", "Service level", example="80", hint="of all calls", is_required=True, options=("min_service_level",)
    ),
    Control("within", "Answered within", "time", "20", "s", is_required=True, may_be_zero=True, options=("within",)),
    _share(
        "shrinkage",
        "Shrinkage",
        example="30",
        hint="paid time off the phones",
        may_be_zero=True,
        options=("shrinkage",),
    ),
    _share("occupancy", "Highest occupancy", hint="optional", options=("max_occupancy",)),
    Control("loss", "Most calls lost", "percent", "", "%", "optional", options=("max_loss",)),
)
PATIENCE = Control(
    "patience", "Average patience", "time", "180", "s", "blank if nobody hangs up", options=("patience",)
)
_SPREAD_HINT = "standard deviation over average; blank is as in Erlang's formulas"
SHAPES = (
    Control("service_spread", "Spread of handle times", "ratio", "", "%", _SPREAD_HINT, may_be_zero=True),
    Control("patience_spread", "Spread of patience", "ratio", "", "%", "0 is a fixed limit", may_be_zero=True),
)
_GROUPS = (
    Group(
        "The calls",
        [
            Control("calls", "Calls", "number", "300", is_required=True),
            Control("interval", "In an interval of", "time", "30", "min", is_required=True),
            Control("aht", "Average handle time", "time", "240", "s", "talk and wrap-up", True),
            PATIENCE,
        ],
    ),
    Group("The targets", TARGETS),
    Group("Shape of the times", SHAPES, is_folded=True),
    Group(
        "Lines",
        [
            Control(
                "room",
                "Waiting places",
                "count",
                hint="lines beyond the agents; further calls get a busy tone",
                may_be_zero=True,
                options=("room",),
            )
        ],
        is_folded=True,
    ),
    Group(
        "Redials",
        [
            Control(
                "redial",
                "Lost callers who try again",
                "percent",
                "",
                "%",
                may_be_zero=True,
                options=("retry_probability",),
            ),
            Control("redial_delay", "After, on average", "time", "", "min", options=("retry_delay",)),
        ],
        is_folded=True,
        hint="With redials, count only first calls above.",
    ),
    Group(
        "Priority callers",
        [
            Control("gold_share", "Their share of the calls", "percent", "", "%"),
            Control("gold_level", "Their service level", "percent", "", "%", "optional"),
            Control("gold_patience", "Their average patience", "time", "", "s", "blank if the same"),
            Control("gold_aht", "Their handle time", "time", "", "s", "blank if the same"),
        ],
        is_folded=True,
        hint="They are answered before all others.",
    ),
)


def time_law(mean: float | None, spread: float | None = None) -> str | None:
    """Return a time as a law. With no spread it is exponential, with a spread of 0 constant, and else lognormal."""
    if mean is None:
        return None
    if spread is None:
        return f"exp(mean={seconds(mean)})"
    return f"lognormal(mean={seconds(mean)}, scv={number(spread**2)})" if spread else f"det({seconds(mean)})"


def patience_law(mean: float | None, spread: float | None) -> str | None:
    """Return the same, but with a gamma law for the lognormal: its spread of 1 is the exponential's."""
    return f"gamma(shape={number(spread**-2)}, mean={seconds(mean)})" if mean and spread else time_law(mean, spread)


def require_patience(values: Mapping[str, Any]) -> None:
    """Refuse a spread of the patience that has no average to go with."""
    if values["patience_spread"] is not None and not (values["patience"] or values.get("gold_patience")):
        raise ControlError("patience", "its spread is given, so give the average too")


def target_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments for the `TARGETS`."""
    for name in ("level", "shrinkage"):
        if values[name] == 1:
            raise ControlError(name, "this must be below 100")
    return those_given(
        min_service_level=values["level"],
        within=seconds(values["within"]),
        max_loss=values["loss"],
        max_occupancy=values["occupancy"],
        shrinkage=values["shrinkage"] or None,
    )


def _classes(values: Mapping[str, Any]) -> list[str] | None:
    share = values["gold_share"]
    if share is None:
        if any(values[name] for name in ("gold_level", "gold_patience", "gold_aht")):
            raise ControlError("gold_share", "give their share too")
        return None
    if share == 1:
        raise ControlError("gold_share", "this must be below 100, or nobody comes after them")
    laws = those_given(
        patience=patience_law(values["gold_patience"], values["patience_spread"]),
        service=time_law(values["gold_aht"], values["service_spread"]),
    )
    own = "".join(f", {name}={law}" for name, law in laws.items())
    return [f"{_GOLD}(share={number(share)}, priority=1{own})", f"{_REST}(share={number(1 - share)}, priority=2)"]


def _queue_options(values: Mapping[str, Any]) -> dict[str, Any]:
    if values["redial"] and not values["redial_delay"]:
        raise ControlError("redial_delay", "say how soon they try again")
    if values["redial_delay"] and values["redial"] is None:
        raise ControlError("redial", "say how many try again")
    require_patience(values)
    return those_given(
        arrival=f"poisson(rate={number(values['calls'])}/{seconds(values['interval'])})",
        service=time_law(values["aht"], values["service_spread"]),
        patience=patience_law(values["patience"], values["patience_spread"]),
        room=values["room"],
        retry_probability=values["redial"] or None,
        retry_delay=time_law(values["redial_delay"]) if values["redial"] else None,
        classes=_classes(values),
    )


def _results(queue: ip.Queue, counts: Sequence[int], known: Sequence[ip.Result | None] = ()) -> list[ip.Result | None]:
    """Return the steady state with each number of agents, or None where there is none."""
    found = {result.queue.servers: result for result in known if result}
    for count in set(counts) - found.keys():
        with suppress(ip.UnstableQueueError):
            found[count] = ip.solve(queue.replace(servers=count), _TOL, warn=False)
    return [found.get(count) for count in counts]


def _levels(results: Sequence[ip.Result | None], within: float) -> list[float | None]:
    return [float(result.service_level(within)) if result else None for result in results]


def _column(wording: Wording, name: str, heading: str, results: Sequence[ip.Result | None]) -> Field:
    within = wording.within or 0.0
    values = _levels(results, within) if name == "service_level" else [each and getattr(each, name) for each in results]
    errors = [errors_of(each, within)[name] if each else None for each in results]
    return wording.column(name, values, errors)._replace(heading=heading)


def _sentence(values: Mapping[str, Any], staffing: ip.Staffing, erlang_c: int) -> str:
    goal = f"to answer {number(100 * values['level'])}% within {number(values['within'])} s"
    goal += " and meet your other targets" if any(map(values.get, ("loss", "occupancy", "gold_level"))) else ""
    scheduled = f" With shrinkage, that is {staffing.scheduled:,} to schedule." if values["shrinkage"] else ""
    contrast = "agrees" if erlang_c == staffing.servers else f"asks for {erlang_c:,} on duty"
    return f"You need {counted(staffing.servers, 'agent')} on duty {goal}.{scheduled} Erlang C {contrast}."


def _answer(values: Mapping[str, Any], file: UserFile | None) -> Iterator[Section]:
    options = _queue_options(values)
    queue = ip.Queue(**options)
    for_all = target_options(values)
    targets = dict(for_all)
    if values["gold_level"]:
        targets["min_service_level"] = {None: values["level"], _GOLD: values["gold_level"]}
    staffing = ip.staff(queue, **targets)
    erlang_c = ip.Queue(options["arrival"], ip.Exponential(mean=seconds(queue.service.mean)))
    erlang_c_agents = ip.staff(erlang_c, **those_given(**for_all | {"max_loss": None})).servers

    near = range(max(staffing.servers - _NEIGHBOURS, 1), staffing.servers + _NEIGHBOURS + 1)
    counts = sorted({*near, erlang_c_agents})
    results = _results(queue, counts, [staffing.result, staffing.one_fewer])
    compared = {"All callers" if queue.classes else "Your queue": results, "Erlang C": _results(erlang_c, counts)}
    if queue.classes:
        compared["Priority callers"] = [each and each.classes[_GOLD] for each in results]
    bounds = those_given(
        service_level=values["level"], loss_probability=values["loss"], utilization=values["occupancy"]
    )
    wording = Wording(queue.service.mean, targets=bounds, within=values["within"])
    table = [
        Field("Agents", [f"{count:,}" for count in counts]),
        _column(wording, "service_level", "Service level", results),
    ]
    table += [_column(wording, "service_level", name, compared[name]) for name in list(compared)[1:]]
    headings = {"loss_probability": "Lost", "mean_wait": "Average wait", "utilization": "Occupancy"}
    table += [_column(wording, name, heading, results) for name, heading in headings.items()]

    curves = {name: _levels(each, values["within"]) for name, each in compared.items()}
    draw = partial(draw_levels, curves, counts, staffing.servers, values["level"])
    notes: list[str] = [note for note in staffing.notes if note.kind is not NoteKind.METHOD_REFUSED]
    notes += [_ABOUT_ERLANG_C + (_ABOUT_DASHES if any(None in each for each in compared.values()) else "")]
    yield Section(
        "Agents needed",
        _sentence(values, staffing, erlang_c_agents),
        table,
        chart(draw, "The service level against the number of agents. The table below has the figures."),
        accuracy_in_words(wording.accuracy(), any(each and each.method == SIMULATED for each in results)),
        notes,
        [command_line("staff", None, options | targets)],
        marked_row=counts.index(staffing.servers),
    )


TASK = Task(
    "agents",
    "How many agents?",
    "The fewest agents who meet your service level, allowing for the callers who hang up.",
    _GROUPS,
    _answer,
    "Calculate",
)
