"""The commands solve, simulate, check, verify and table."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import Options, Report, add_queue, add_service_level, command, given, queue_from
from impatient.model.measures import MEASURES
from impatient.solving import METHODS


def _result_report(result: ip.Result, options: Options) -> Report:
    rows = ip.Rows(
        {"measure": name, "value": getattr(result, name), "error": result.error[name], "method": result.method}
        for name in MEASURES
    )
    rows.notes = [*["Times are in seconds."] * result.queue.has_units, *result.notes]
    data, text = result.to_dict(), repr(result)
    if options.within is not None:
        data["service_level"] = level = result.service_level(options.within, **given(options, "kind", "short"))
        error = result.error["loss_probability"] + (result.wait_served or result.offered_wait).error
        rows.append({"measure": "service_level", "value": level, "error": error, "method": result.method})
        text += f"\nservice level within {options.within}: {level:.6g}"
    elif given(options, "kind", "short"):
        raise ip.InputError("--kind and --short need --within")
    return Report([rows], data, text, lambda ax: ip.plots.wait_laws(result, ax))


def _solve(options: Options) -> Report:
    return _result_report(ip.solve(queue_from(options), **given(options, "tol", "method", "max_nodes")), options)


def add_solve(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands, "solve", "compute the steady state, with error estimates", _solve, "the laws of the waits"
    )
    add_queue(parser)
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default")
    parser.add_argument("--method", choices=["auto", *METHODS])
    parser.add_argument("--max-nodes", metavar="N", help="the largest lattice")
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
        "the laws of the waits",
    )
    add_queue(parser)
    parser.add_argument("--customers", metavar="N", help="1e6 by default")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--warmup", metavar="N", help="customers to discard per replication; automatic by default")
    add_service_level(parser)


def _check(options: Options) -> Report:
    report = ip.check(queue_from(options))
    return Report(
        [ip.Rows({"topic": topic, "finding": finding} for topic, finding in report.findings())],
        report.to_dict(),
        repr(report),
    )


def add_check(commands: Any) -> None:
    """Add the command."""
    add_queue(command(commands, "check", "report stability, Doeblin's condition and the rate of convergence", _check))


def _verify(options: Options) -> Report:
    report = ip.verify(queue_from(options), simulate=options.simulate, **given(options, "tol", "customers", "seed"))
    data = {"ok": report.ok, "method": report.result.method, "rows": list(report), "notes": report.notes}
    return Report([report], data, draw=partial(ip.plots.approximation_error, report), status=int(not report.ok))


def add_verify(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands, "verify", "set every formula that applies beside the chain", _verify, "the relative errors"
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
    command(commands, "table", "recompute a published table", _table).add_argument(
        "name", nargs="?", help="leave out to list the tables"
    )
