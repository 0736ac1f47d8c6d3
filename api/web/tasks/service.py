"""How many servers a service needs, with and without its bursts, and what would cure an overload."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import impatient as ip
from impatient.model.output.summary import Field, Wording, counted, text_field
from impatient.model.result import SIMULATED
from impatient.planning.what_ifs import described_change
from impatient.replays.models import POISSON
from impatient.web.answers import (
    Chart,
    FileLists,
    Section,
    Task,
    UserFile,
    accuracy_in_words,
    command_line,
    number,
    seconds,
    section_of,
)
from impatient.web.charts import chart, draw_servers
from impatient.web.forms import Control, ControlError, Group
from impatient.web.tasks.agents import time_law
from impatient.web.tasks.file_controls import (
    ARRIVAL_NAMES,
    FORMAT,
    OF_A_LOG,
    OUTCOMES,
    chosen,
    file_input,
    format_options,
    offered_lists,
    opened,
    option_list,
    outcome_options,
)

_TRACE_NAMES = {
    "arrival": ARRIVAL_NAMES,
    "service": ["service", "service time", "duration", "latency", "processing time", "elapsed"],
    "date": ["date"],
    "outcome": ["outcome"],
}
# The cures are compared at these loads. A load of exactly 1 settles too slowly to simulate.
_LOADS = (0.7, 0.9, 1.1, 1.4)
# That is close enough to rank the cures.
_CURES_TOL = 1e-3
# The table has no room for these, and the notes explain any state but the steady one.
_CURES_LEFT_OUT = ("mean wait", "occupancy", "state")
# The bounded queue has this many places for each server, and the budget is this share of the first attempts.
_PLACES = 2
_BUDGET = 0.1
_EXAMPLE_NAME = "example-trace.csv"
_EXAMPLE_REQUESTS = 2000
_UNUSED_TRACE = "this is for the rate, and not for your trace; clear the fields of the rate to use the trace"
_BURST_CONTROLS = ("burst_rate", "burst_length", "burst_gap")

_GROUPS = (
    Group("A trace", file_input("A trace of requests", "CSV or Excel, with each request's time and its service time")),
    Group(
        "Or a rate",
        [
            Control("rate", "Requests", "number", "", "/s", "in place of a trace"),
            Control("service_mean", "Average service time", "time", "", "ms"),
            Control(
                "service_spread",
                "Spread of service times",
                "ratio",
                "",
                "%",
                "standard deviation over average",
                may_be_zero=True,
            ),
            Control("burst_rate", "Requests in a burst", "number", "", "/s", "optional"),
            Control("burst_length", "A burst lasts", "time", "", "s"),
            Control("burst_gap", "Time between bursts", "time", "", "s"),
        ],
        is_folded=True,
        is_for_one_file=True,
    ),
    Group(
        "The target",
        [
            Control(
                "timeout",
                "Queue timeout",
                "time",
                "1000",
                "ms",
                "a request that waits longer is dropped",
                True,
                options=("patience",),
            ),
            Control(
                "response",
                "Response time",
                "time",
                "2000",
                "ms",
                "the wait and the service",
                True,
                options=("max_response_time",),
            ),
            Control(
                "percentile",
                "Percentile",
                "percent",
                "99",
                "%",
                "the share that must be that quick",
                is_required=True,
                is_seldom_small=True,
                options=("percentile",),
            ),
        ],
    ),
    Group(
        "Retries in an overload",
        [
            Control(
                "attempts",
                "Most attempts of a request",
                "count",
                hint="blank if none is retried; with retries, the comparison takes a minute or two",
                options=("max_attempts",),
            )
        ],
        is_folded=True,
    ),
    Group(
        "Columns of the trace",
        [
            option_list("arrival", "Arrival time"),
            option_list("service", "Service time"),
            option_list("date", "Date"),
            option_list("outcome", "Outcome"),
            OUTCOMES["served"],
            *OF_A_LOG,
        ],
        is_folded=True,
        is_for_one_file=True,
    ),
    Group("Units and format", FORMAT, is_folded=True, is_for_one_file=True),
)


@cache
def _example_file() -> tuple[str, bytes]:
    """Return a made-up trace: four requests a second, with a burst of thirty a second about twice a minute."""
    times = np.cumsum(ip.MMPP([4, 30], [[0, 1 / 30], [1 / 4, 0]]).sample(_EXAMPLE_REQUESTS, seed=1))
    services = ip.Gamma(shape=2, mean=300).sample(_EXAMPLE_REQUESTS, seed=2)
    stamps = np.datetime64("2025-03-03T12:00") + (1000 * times).astype("timedelta64[ms]")
    rows = (f"{stamp},{service:.0f}" for stamp, service in zip(stamps, services))
    return _EXAMPLE_NAME, "\n".join(["timestamp,service_ms", *rows, ""]).encode()


def _goal(values: Mapping[str, Any]) -> dict[str, Any]:
    return {"max_response_time": seconds(values["response"]), "percentile": float(number(100 * values["percentile"]))}


def _servers_chart(servers: Mapping[str, int]) -> Chart:
    return chart(
        partial(draw_servers, servers), "The servers that each model asks for. The table below has the figures."
    )


def _replayed(file: UserFile, values: Mapping[str, Any], lists: FileLists) -> tuple[Section, ip.Queue]:
    named = {role: lists.automatic[role] for role in ("arrival", "service") if role in lists.automatic}
    options: dict[str, Any] = named | chosen(values, lists, [*_TRACE_NAMES, "arrival_unit", "date_order"])
    options |= format_options(values, lists)
    for role in ("arrival", "service"):
        if role not in options:
            raise ControlError(role, "choose this column")
    options |= outcome_options(values)
    options |= {"patience": time_law(values["timeout"], 0)} | _goal(values)
    found = ip.replay(file.path, **options)
    rows = found.table()
    section = section_of(
        "Servers needed",
        found._summary(),
        any(row["method"] == SIMULATED for row in rows),
        chart=_servers_chart({row["source"]: row["servers"] for row in rows if row["servers"]}),
        commands=[command_line("replay", file.name, options)],
        marked_row=0,
        corrected_at="arrival",
    )
    if even := next((row["servers"] for row in rows if row["source"] == POISSON), None):
        contrast = f"If it had no bursts, as the Poisson model assumes, it would need {even}."
        section = replace(section, sentence=f"{section.sentence} {contrast}")
    return replace(section, sentence=section.sentence.replace("customers", "requests")), found.queue


def _arrivals(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the arrivals with any bursts, and as an even stream of the same mean rate."""
    if not any(map(values.get, _BURST_CONTROLS)):
        return {"Even traffic": f"poisson(rate={number(values['rate'])}/s)"}
    for name in _BURST_CONTROLS:
        if not values[name]:
            raise ControlError(name, "bursts need this too")
    rates = f"[{number(values['rate'])}/s, {number(values['burst_rate'])}/s]"
    switches = f"[[0, 1/{seconds(values['burst_gap'])}], [1/{seconds(values['burst_length'])}, 0]]"
    bursty = f"mmpp(rates={rates}, switches={switches})"
    return {"With bursts": bursty, "Even traffic": f"poisson(rate={number(1 / ip.as_law(bursty).mean)}/s)"}


def _staffed(values: Mapping[str, Any]) -> tuple[Section, ip.Queue]:
    if values["service_mean"] is None:
        raise ControlError("service_mean", "a rate needs this too")
    laws = {
        "service": time_law(values["service_mean"], values["service_spread"]),
        "patience": time_law(values["timeout"], 0),
    }
    options: dict[str, Any] = {name: laws | {"arrival": arrival} for name, arrival in _arrivals(values).items()}
    found = {name: ip.staff(ip.Queue(**each), **_goal(values)) for name, each in options.items()}
    first, *even = found.values()
    wording = Wording(first.result.queue.service.mean, targets=first._targets.bounds, response_time=values["response"])
    table = [text_field("Traffic", found), Field("Servers", [str(each.servers) for each in found.values()])]
    measures = [each._targets.measures(each.result) for each in found.values()]
    errors = [each._targets.errors(each.result) for each in found.values()]
    for name in ("served_in_time", "loss_probability", "mean_wait", "utilization"):
        table.append(wording.column(name, [row[name] for row in measures], [row[name] for row in errors]))
    sentence = f"The service needs {counted(first.servers, 'server')}"
    sentence += f". Without its bursts, it would need {even[0].servers}." if even else ", if the requests come evenly."
    advice = "real traffic often comes in bursts, and then needs several times as many; give a trace to replay it"
    section = Section(
        "Servers needed",
        sentence,
        table,
        _servers_chart({name: each.servers for name, each in found.items()}),
        accuracy_in_words(wording.accuracy(), any(each.result.method == SIMULATED for each in found.values())),
        [*(note for each in found.values() for note in each.notes), *([] if even else [advice])],
        [command_line("staff", None, each | _goal(values)) for each in options.values()],
        marked_row=0,
    )
    return section, first.result.queue


def _cures(sized: ip.Queue, values: Mapping[str, Any]) -> Section:
    service = sized.service
    spread = float(f"{service.var**0.5 / service.mean:.3g}")
    options: dict[str, Any] = {
        "arrival": f"poisson(rate={sized.arrival_rate:.6g}/s)",
        "service": time_law(float(f"{service.mean:.6g}"), None if service.is_exponential else spread),
        "servers": sized.servers,
        "patience": time_law(values["response"], 0),
        "rule": "unaware",
    }
    changes: dict[str, dict[str, Any]] = {
        "drop expired work": {"rule": "sojourn"},
        "bounded queue": {"room": _PLACES * sized.servers},
        "newest first": {"order": "lifo"},
    }
    if (values["attempts"] or 1) > 1:
        options |= {
            "retry_probability": 1,
            "retry_delay": time_law(values["response"]),
            "max_attempts": values["attempts"],
        }
        changes["retry budget"] = {"retry_budget": _BUDGET}
    rows = ip.compare(ip.Queue(**options), changes, vary={"load": _LOADS}, tol=_CURES_TOL)
    texts = [described_change(name, change) for name, change in changes.items()]
    shown = options | {"change": texts, "vary": f"load={','.join(map(str, _LOADS))}", "tol": _CURES_TOL}
    section = section_of(
        "Cures for an overload",
        rows._summary(),
        any(row["method"] == SIMULATED for row in rows),
        chart=chart(
            lambda ax: ip.plots.comparison(rows, ax=ax),
            "Useful throughput against load, for each cure. The table below has the figures.",
        ),
        commands=[command_line("compare", None, shown)],
    )
    setting = (
        f"Suppose that even traffic swamps these {counted(sized.servers, 'server')}. Clients give up after the "
        "response time, and the servers do not notice. A load of 1 is all that they can do."
    )
    table = [field for field in section.table if field.heading not in _CURES_LEFT_OUT]
    return replace(section, sentence=f"{setting} {section.sentence.replace('load=', 'a load of ')}", table=table)


def _answer(values: Mapping[str, Any], file: UserFile | None) -> Iterator[Section | FileLists]:
    if values["rate"]:
        section, queue = _staffed(values)
        if file and file.name != _EXAMPLE_NAME:
            section = replace(section, notes=[_UNUSED_TRACE, *section.notes])
    elif any(map(values.get, ("service_mean", *_BURST_CONTROLS))) or file is None:
        raise ControlError("rate", "give a rate, or clear this group to use a trace")
    else:
        lists = offered_lists(*opened(file, values), values, _TRACE_NAMES)
        yield lists
        section, queue = _replayed(file, values, lists)
    yield section
    yield _cures(queue, values)


TASK = Task(
    "service",
    "Size a service",
    "The servers that keep a percentile of the response time, and what would help in an overload.",
    _GROUPS,
    _answer,
    "Size the service",
    _example_file,
)
