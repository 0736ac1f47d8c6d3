"""The commands solve, simulate, check, verify and table."""

import argparse
from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import (
    DISAGREEMENT,
    EXAMPLE_QUEUE,
    Options,
    Report,
    add_queue,
    add_service_level,
    command,
    given,
    queue_from,
)
from impatient.methods import METHOD_CHOICES
from impatient.model.errors import brief
from impatient.model.measures import shown_measures
from impatient.model.result import service_level_error

_WAITS = ("offered_wait", "wait_served", "wait_lost")


def _percents(text: str) -> list[float]:
    """Read a list such as 50,99,99.9."""
    try:
        percents = [float(piece.strip().lower().removeprefix("p").removesuffix("%")) for piece in text.split(",")]
    except ValueError:
        percents = []
    if not percents or not all(0 < percent < 100 for percent in percents):
        raise argparse.ArgumentTypeError(f"give numbers between 0 and 100, such as 50,99,99.9, not {brief(text)}")
    return percents


def _add_percentiles(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--percentiles", metavar="P,P", type=_percents, help="add these of the waits, as in 50,99,99.9")


def _percentiles(result: ip.Result, percents: list[float] | None) -> dict[str, dict[str, float]]:
    """Return each percentile of each wait that somebody has."""
    return {
        f"{percent:.12g}": {name: law.quantile(percent / 100) for name in _WAITS if (law := getattr(result, name))}
        for percent in percents or []
    }


def _result_report(result: ip.Result, options: Options) -> Report:
    rows = ip.Rows(
        {"measure": name, "value": getattr(result, name), "error": result.error[name], "method": result.method}
        for name in shown_measures(result.queue)
    )
    rows.notes = ["Times are in seconds.", *result.notes] if result.queue.has_units else list(result.notes)
    data = result.to_dict()
    text = repr(result)
    if options.within is not None:
        level = result.service_level(options.within, **given(options, "kind", "short"))
        error = service_level_error(result)
        data["service_level"] = level
        rows.append({"measure": "service_level", "value": level, "error": error, "method": result.method})
        text += f"\nservice level within {options.within}: {level:.6g}"
    elif given(options, "kind", "short"):
        raise ip.InputError("--kind and --short need --within")
    for percent, waits in _percentiles(result, options.percentiles).items():
        data.setdefault("percentiles", {})[percent] = waits
        for name, wait in waits.items():
            rows.append({"measure": f"{name}_p{percent}", "value": wait, "error": None, "method": result.method})
        text += f"\np{percent}: " + ", ".join(f"{name} {wait:.4g}" for name, wait in waits.items())
    return Report([rows], data, text, lambda ax: ip.plots.wait_laws(result, ax))


def _solve(options: Options) -> Report:
    return _result_report(ip.solve(queue_from(options), **given(options, "tol", "method", "max_nodes")), options)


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
    parser.add_argument("--method", choices=METHOD_CHOICES, help="auto by default")
    parser.add_argument("--max-nodes", metavar="N", help="the largest lattice")
    _add_percentiles(parser)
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
    _add_percentiles(parser)
    add_service_level(parser)


def _check(options: Options) -> Report:
    report = ip.check(queue_from(options))
    rows = ip.Rows({"topic": topic, "finding": finding} for topic, finding in report.findings())

    def draw(ax: Any) -> Any:
        return ip.plots.equilibria(report.equilibria or ip.equilibria(report.queue), ax)

    return Report([rows], report.to_dict(), repr(report), draw)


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
    report = ip.verify(queue_from(options), simulate=options.simulate, **given(options, "tol", "customers", "seed"))
    data = {"ok": report.ok, "method": report.result.method, "rows": list(report), "notes": report.notes}
    return Report(
        [report], data, draw=partial(ip.plots.approximation_error, report), status=0 if report.ok else DISAGREEMENT
    )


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
    parser.add_argument("--simulate", action="store_true", help="add a simulation")
    parser.add_argument("--customers", metavar="N")
    parser.add_argument("--seed", type=int)


def _table(options: Options) -> Report:
    return Report([ip.tables.list_tables() if options.name is None else ip.tables.table(options.name.lower())])


def add_table(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "table", "recompute a published table", _table, ["", "cosmetatos-prastacos-1"])
    parser.add_argument("name", nargs="?", help="leave out to list the tables")
