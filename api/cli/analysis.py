"""The commands solve, simulate, check, verify and table."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import (
    DISAGREEMENT,
    EXAMPLE_QUEUE,
    Options,
    Report,
    add_method,
    add_percentiles,
    add_queue,
    add_service_level,
    add_time_limit,
    command,
    given,
    queue_from,
)
from impatient.model.measures import class_key, shown_measures
from impatient.model.numerics.supervision import time_limited
from impatient.model.output.summary import Field, Summary, Wording, text_field
from impatient.model.queue import duration
from impatient.model.result import result_summary, service_level_error, wording_of
from impatient.model.waits import percentile
from impatient.time_limit import seconds_allowed

_WAITS = {
    "offered_wait": "offered wait",
    "wait_served": "wait of the served",
    "wait_lost": "wait of the lost",
    "response_time": "response time",
}


def _percentiles(result: ip.Result, percents: list[float] | None) -> dict[str, dict[str, float]]:
    """Return each percentile of each wait that somebody has."""
    return {
        f"{percent:.12g}": {name: law.quantile(percent / 100) for name in _WAITS if (law := getattr(result, name))}
        for percent in percents or []
    }


def _level(result: ip.Result, options: Options) -> float:
    return float(result.service_level(options.within, **given(options, "kind", "short")))


def _class_columns(result: ip.Result, options: Options, wording: Wording) -> list[Field]:
    """Return the service level and the percentiles of each class, and of all arrivals."""
    rows = [*result.classes.values(), result]
    columns = []
    if options.within is not None:
        levels = [_level(each, options) for each in rows]
        columns.append(wording.column("service_level", levels, list(map(service_level_error, rows))))
    for name, heading in (("wait_served", "wait"), ("response_time", "response")):
        for percent in options.percentiles or []:
            times, widths = zip(*(percentile(getattr(each, name), percent) for each in rows))
            columns.append(Field(f"{heading} p{percent:.12g}", wording.figures("time", times, widths), spare=1))
    return columns


def _result_summary(result: ip.Result, options: Options, data: dict[str, Any]) -> Summary:
    """Return the text of a result, with the service level and the percentiles among its data."""
    wording = wording_of(result)
    figures = {}
    lines = []
    if "service_level" in data:
        wording.within = duration("within", options.within, result.queue)
        wording.level_kind = options.kind or "all"
        error = service_level_error(result)
        figures = wording.listing({"service_level": data["service_level"]}, {"service_level": error})
        lines.append(f"service level within {options.within}: {data['service_level']:.6g} (error {error:.1e})")
    for percent, waits in data.get("percentiles", {}).items():
        lines.append(f"p{percent}: " + ", ".join(f"{name} {wait:.4g}" for name, wait in waits.items()))
        for name, wait in waits.items():
            _, width = percentile(getattr(result, name), float(percent))
            figures[f"{_WAITS[name]}, percentile {percent}"] = wording.figure("time", wait, width)
    columns = _class_columns(result, options, wording) if result.classes else []
    return result_summary(result, wording, figures, lines, columns)


def _add_figures(rows: ip.Rows, data: dict[str, Any], result: ip.Result, options: Options, member: str | None) -> None:
    """Add the figures of all arrivals, or of one class, to the rows and the data of a report."""

    def add_row(name: str, value: float | None, error: float | None) -> None:
        key = name if member is None else class_key(member, name)
        rows.append({"measure": key, "value": value, "error": error, "method": result.method})

    for name in shown_measures(result.queue):
        add_row(name, getattr(result, name), result.error[name])
    if options.within is not None:
        data["service_level"] = _level(result, options)
        add_row("service_level", data["service_level"], service_level_error(result))
    for percent, waits in _percentiles(result, options.percentiles).items():
        data.setdefault("percentiles", {})[percent] = waits
        for name, wait in waits.items():
            add_row(f"{name}_p{percent}", wait, None)


def _result_report(result: ip.Result, options: Options) -> Report:
    if options.within is None and given(options, "kind", "short"):
        raise ip.InputError("--kind and --short need --within")
    rows = ip.Rows()
    rows.notes = ["Times are in seconds.", *result.notes] if result.queue.has_units else list(result.notes)
    data = result.to_dict()
    _add_figures(rows, data, result, options, None)
    for member, each in result.classes.items():
        _add_figures(rows, data["classes"][member], each, options, member)
    return Report(
        [rows], data, partial(_result_summary, result, options, data), lambda ax: ip.plots.wait_laws(result, ax)
    )


def _solve(options: Options) -> Report:
    settings = given(options, "tol", "method", "max_nodes", "time_limit")
    # The laws of the waits are computed for the report, and count against the limit too.
    with time_limited(seconds_allowed(options.time_limit)):
        return _result_report(ip.solve(queue_from(options), **settings), options)


def add_solve(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands,
        "solve",
        "compute the steady state, with error estimates",
        _solve,
        [f"{EXAMPLE_QUEUE} --within 20s"],
        "the laws of the waits",
    )
    add_queue(parser)
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default")
    add_method(parser)
    add_time_limit(parser)
    parser.add_argument("--max-nodes", metavar="N", help="the largest lattice")
    add_percentiles(parser)
    add_service_level(parser)


def _simulate(options: Options) -> Report:
    return _result_report(ip.simulate(queue_from(options), **given(options, "customers", "seed", "warmup")), options)


def add_simulate(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands,
        "simulate",
        "estimate the steady state by simulation, with confidence intervals",
        _simulate,
        [f"{EXAMPLE_QUEUE} --seed 1"],
        "the laws of the waits",
    )
    add_queue(parser)
    parser.add_argument("--customers", metavar="N", help="1e6 by default")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--warmup", metavar="N", help="customers to discard per replication; automatic by default")
    add_percentiles(parser)
    add_service_level(parser)


def _check(options: Options) -> Report:
    report = ip.check(queue_from(options))
    rows = ip.Rows({"topic": topic, "finding": finding} for topic, finding in report.findings())

    def draw(ax: Any) -> Any:
        return ip.plots.equilibria(report.equilibria or ip.equilibria(report.queue), ax)

    return Report([rows], report.to_dict(), report._summary, draw)


def add_check(commands: Any) -> None:
    """Add the command."""
    summary = "report stability, the rate of convergence and the equilibria of retries"
    storm = (
        "--arrival 'poisson(rate=6/s)' --service 'exp(mean=100ms)' --patience 'det(1s)' --rule unaware "
        "--retry-probability 1 --retry-delay 'exp(mean=5s)' --max-attempts 3"
    )
    plot = "the useful throughput against the offered load"
    add_queue(command(commands, "check", summary, _check, [EXAMPLE_QUEUE, storm], plot))


def _verify(options: Options) -> Report:
    settings = given(options, "tol", "customers", "seed", "time_limit")
    report = ip.verify(queue_from(options), simulate=options.simulate, **settings)
    data = {"ok": report.ok, "method": report.result.method, "rows": list(report), "notes": report.notes}
    draw = partial(ip.plots.approximation_error, report)
    return Report([report], data, report._summary, draw, 0 if report.ok else DISAGREEMENT)


def add_verify(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands,
        "verify",
        "set every formula that applies beside the chain",
        _verify,
        [f"{EXAMPLE_QUEUE} --simulate"],
        "the relative errors",
    )
    add_queue(parser)
    parser.add_argument("--tol", help="the tolerance of the chain; 1e-7 by default")
    add_time_limit(parser, " for the chain")
    parser.add_argument("--simulate", action="store_true", help="add a simulation")
    parser.add_argument("--customers", metavar="N")
    parser.add_argument("--seed", type=int)


def _table(options: Options) -> Report:
    if options.name is not None:
        table = ip.tables.table(options.name.lower())
        return Report([table], summary=table._summary)
    names = ip.tables.list_tables()
    answer = f"There are {len(names)} published tables to recompute, as in: impatient table {names[0]['name']}"
    fields = [text_field(column, (row[column] for row in names)) for column in names.columns]
    return Report([names], summary=partial(Summary, answer, fields, "", [], names.format))


def add_table(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "table", "recompute a published table", _table, ["", "cosmetatos-prastacos-1"])
    parser.add_argument("name", nargs="?", help="leave out to list the tables")
