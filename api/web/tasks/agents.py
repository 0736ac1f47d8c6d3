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

TARGETS = (
    Control("level", "Service level", "percent", "80", "%", "of all calls", True, options=("min_service_level",)),
    Control("within", "Answered within", "time", "20", "s", is_required=True, may_be_zero=True, options=("within",)),
    Control(
        "shrinkage",
        "Shrinkage",
        "percent",
        "30",
        "%",
        "paid time off the phones",
        may_be_zero=True,
        options=("shrinkage",),
    ),
    Control("occupancy", "Highest occupancy", "percent", "", "%", "optional", options=("max_occupancy",)),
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


def law_text(mean: float | None, spread: float | None, family: str) -> str | None:
    """Return a time as a law. With no spread it is exponential, and with a spread of 0 constant."""
    if mean is None:
        return None
    if spread is None:
        return f"exp(mean={seconds(mean)})"
    return f"{family}(mean={seconds(mean)}, scv={number(spread**2)})" if spread else f"det({seconds(mean)})"


def target_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments for the `TARGETS`."""
    if values["shrinkage"] == 1:
        raise ControlError("shrinkage", "this must be below 100")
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
        patience=law_text(values["gold_patience"], values["patience_spread"], "gamma"),
        service=law_text(values["gold_aht"], values["service_spread"], "lognormal"),
    )
    own = "".join(f", {name}={law}" for name, law in laws.items())
    return [f"{_GOLD}(share={number(share)}, priority=1{own})", f"{_REST}(share={number(1 - share)}, priority=2)"]


def _queue_options(values: Mapping[str, Any]) -> dict[str, Any]:
    if values["redial"] and not values["redial_delay"]:
        raise ControlError("redial_delay", "say how soon they try again")
    if values["redial_delay"] and values["redial"] is None:
        raise ControlError("redial", "say how many try again")
    if values["patience_spread"] is not None and not (values["patience"] or values["gold_patience"]):
        raise ControlError("patience", "its spread is given, so give the average too")
    return those_given(
        arrival=f"poisson(rate={number(values['calls'])}/{seconds(values['interval'])})",
        service=law_text(values["aht"], values["service_spread"], "lognormal"),
        patience=law_text(values["patience"], values["patience_spread"], "gamma"),
        room=values["room"],
        retry_probability=values["redial"] or None,
        retry_delay=law_text(values["redial_delay"], None, "") if values["redial"] else None,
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


def _sentence(staffing: ip.Staffing, erlang_c: int) -> str:
    sentence = f"You need {counted(staffing.servers, 'agent')} on duty"
    if staffing.scheduled > staffing.servers:
        sentence += f", which is {staffing.scheduled} on the schedule after shrinkage"
    contrast = "the same" if erlang_c == staffing.servers else erlang_c
    return f"{sentence}. Erlang C, in which nobody hangs up, asks for {contrast}."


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

    counts = list(range(max(staffing.servers - _NEIGHBOURS, 1), staffing.servers + _NEIGHBOURS + 1))
    results = _results(queue, counts, [staffing.result, staffing.one_fewer])
    compared = {"All callers" if queue.classes else "Your queue": results, "Erlang C": _results(erlang_c, counts)}
    if queue.classes:
        compared["Priority callers"] = [each and each.classes[_GOLD] for each in results]
    bounds = those_given(
        service_level=values["level"], loss_probability=values["loss"], utilization=values["occupancy"]
    )
    wording = Wording(queue.service.mean, targets=bounds, within=values["within"])
    table = [Field("Agents", list(map(str, counts))), _column(wording, "service_level", "Service level", results)]
    table += [_column(wording, "service_level", name, compared[name]) for name in list(compared)[1:]]
    headings = {"loss_probability": "Lost", "mean_wait": "Average wait", "utilization": "Occupancy"}
    table += [_column(wording, name, heading, results) for name, heading in headings.items()]

    curves = {name: _levels(each, values["within"]) for name, each in compared.items()}
    draw = partial(draw_levels, curves, counts, staffing.servers, values["level"])
    notes = [note for note in staffing.notes if note.kind is not NoteKind.METHOD_REFUSED]
    has_gaps = any(None in each for each in compared.values())
    yield Section(
        "Agents needed",
        _sentence(staffing, erlang_c_agents),
        table,
        chart(draw, "The service level against the number of agents. The table below has the figures."),
        accuracy_in_words(wording.accuracy(), any(each and each.method == SIMULATED for each in results)),
        [*notes, *(["a dash means that the queue would grow without end"] if has_gaps else [])],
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
