"""The command sweep."""

import re
from functools import partial
from typing import Any

import numpy as np

import impatient as ip
from impatient.cli.shared import Options, Report, add_queue, command, given, queue_from
from impatient.model.errors import brief
from impatient.model.measures import MEASURES
from impatient.model.quantities import quantity, whole
from impatient.planning.sweeping import MAX_POINTS
from impatient.solving import METHODS


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    pieces, depth = [""], 0
    for piece in re.split(r"([,()\[\]])", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if piece == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += piece
    return [piece.strip() for piece in pieces if piece.strip()]


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def _axis(text: str) -> tuple[str, list[Any]]:
    name, found, values = (piece.strip() for piece in text.partition("="))
    if not found or values.count(":") not in (0, 2):
        raise ip.InputError(f"--vary {brief(text)} must be NAME=A,B,C or NAME=FIRST:LAST:COUNT or NAME=FIRST..LAST")
    if ".." in values:
        first, last = (whole(name, end, 0) for end in values.split("..", 1))
        return name, list(range(first, first + whole(f"the count of {name}", last - first + 1, 1, MAX_POINTS)))
    if ":" not in values:
        return name, [_value(piece) for piece in _split(values)]
    kind = "rate" if name.endswith("rate") else "time"
    *ends, count = values.split(":")
    (start, has_unit), (stop, _) = (quantity(name, end, kind) for end in ends)  # type: ignore[arg-type]
    points = [
        float(f"{point:.12g}")
        for point in np.linspace(start, stop, whole(f"the count of {name}", count, 1, MAX_POINTS))
    ]
    return name, [f"{point}{'/s' if kind == 'rate' else 's'}" for point in points] if has_unit else points


def _sweep(options: Options) -> Report:
    grid = dict(map(_axis, options.vary))
    if len(grid) < len(options.vary):
        raise ip.InputError("a parameter is given to --vary twice; list all its values once")
    if options.measure == "service_level" and options.within is None:
        raise ip.InputError("--measure service_level needs --within")
    rows = ip.sweep(
        queue_from(options), grid, **given(options, "tol", "method", "within", "jobs", "scheduler", "output")
    )
    names = dict.fromkeys(
        [
            *grid,
            options.measure,
            "loss_probability",
            "p_no_wait",
            "mean_wait",
            "utilization",
            "service_level",
            "method",
            "failure",
        ]
    )
    used = [name for name in names if any(row.get(name) is not None for row in rows)]
    brief_rows = ip.Rows(
        ({name: row[name] for name in used} for row in rows), notes=["--format csv gives every measure."]
    )
    text = (
        f"{len(rows):,} rows are in {options.output}{'' if rows.complete else '.partial'}" if options.output else None
    )
    draw = partial(ip.plots.sweep, rows, options.measure, options.plot_kind) if rows else None
    return Report(
        [brief_rows if options.format == "text" else rows], text=text, draw=draw, status=0 if rows.complete else 130
    )


def add_sweep(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "sweep", "solve a grid of queues", _sweep, "a measure as lines or a heat map")
    add_queue(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="such as load=0.5:1.5:11 (first:last:count), servers=10..20 or patience.mean=1min,5min; may be repeated",
    )
    parser.add_argument("--tol")
    parser.add_argument("--method", choices=["auto", *METHODS])
    parser.add_argument("--within", metavar="TIME", help="add the service level for this time")
    parser.add_argument("--jobs", metavar="N", type=int, help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    parser.add_argument(
        "--output", metavar="FILE", help="write CSV; finished rows are kept in FILE.partial until the end"
    )
    parser.add_argument(
        "--measure",
        choices=[*MEASURES, "service_level"],
        default="loss_probability",
        metavar="NAME",
        help="what to plot",
    )
    parser.add_argument("--plot-kind", choices=["auto", "lines", "heatmap"], default="auto")
