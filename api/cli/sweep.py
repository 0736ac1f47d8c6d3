"""The command sweep."""

from functools import partial
from typing import Any

import numpy as np

import impatient as ip
from impatient.cli.shared import (
    EXAMPLE_QUEUE,
    INTERRUPTED,
    Options,
    Report,
    add_method,
    add_queue,
    add_time_limit,
    command,
    given,
    queue_from,
)
from impatient.model.errors import brief, require_choice
from impatient.model.laws.text import split_outside_brackets
from impatient.model.measures import ALL_MEASURES, split_key
from impatient.model.output.summary import Summary
from impatient.model.quantities import quantity, whole
from impatient.planning.parameter_grid import MAX_POINTS, grid_kind


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def _count(name: str, value: Any) -> int:
    return whole(f"the count of {name}", value, 1, MAX_POINTS)


def _whole_numbers(name: str, text: str) -> list[int]:
    """Read FIRST..LAST."""
    first, last = (whole(name, end, 0) for end in text.split("..", 1))
    return list(range(first, first + _count(name, last - first + 1)))


def _even_points(name: str, text: str) -> list[Any]:
    """Read FIRST:LAST:COUNT."""
    first, last, count = text.split(":")
    kind = grid_kind(name)
    start = quantity(name, first, kind)
    stop = quantity(name, last, kind)
    # Rounding to twelve digits gives 0.3 where the spacing would give 0.30000000000000004.
    points = [float(f"{point:.12g}") for point in np.linspace(start.number, stop.number, _count(name, count))]
    unit = "/s" if kind == "rate" else "s"
    return [f"{point}{unit}" for point in points] if start.has_unit else points


def _axis(text: str) -> tuple[str, list[Any]]:
    name, found, values = (piece.strip() for piece in text.partition("="))
    if not found or values.count(":") not in (0, 2):
        raise ip.InputError(f"--vary {brief(text)} must be NAME=A,B,C or NAME=FIRST:LAST:COUNT or NAME=FIRST..LAST")
    if ".." in values:
        return name, _whole_numbers(name, values)
    if ":" in values:
        return name, _even_points(name, values)
    return name, [_value(piece) for piece in split_outside_brackets(values)]


def _summary(rows: ip.Sweep, options: Options) -> Summary:
    if not options.output:
        return rows._summary(options.measure)
    answer = f"{len(rows):,} rows are in {options.output}{'' if rows.complete else '.partial'}"
    return Summary(answer, [], "", [], rows.format)


def _sweep(options: Options) -> Report:
    grid = dict(map(_axis, options.vary))
    if len(grid) < len(options.vary):
        raise ip.InputError("a parameter is given to --vary twice; list all its values once")
    queue = queue_from(options)
    member, measure = split_key(options.measure)
    require_choice("--measure", measure, [*ALL_MEASURES, "service_level"])
    if member is not None:
        require_choice("class", member, queue.classes or ())
    if measure == "service_level" and options.within is None:
        raise ip.InputError("--measure service_level needs --within")
    settings = given(options, "tol", "method", "within", "jobs", "scheduler", "output", "time_limit")
    rows = ip.sweep(queue, grid, **settings)
    return Report(
        [rows],
        summary=partial(_summary, rows, options),
        draw=partial(ip.plots.sweep, rows, options.measure, options.plot_kind) if rows else None,
        status=0 if rows.complete else INTERRUPTED,
    )


def add_sweep(commands: Any) -> None:
    """Add the command."""
    examples = [f"{EXAMPLE_QUEUE} --vary servers=1..3 --vary load=0.8,1.2"]
    parser = command(commands, "sweep", "solve a grid of queues", _sweep, examples, "a measure as lines or a heat map")
    add_queue(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="such as load=0.5:1.5:11 (first:last:count), servers=10..20, patience.mean=1min,5min or "
        "classes.gold.share=0.1,0.2; may be repeated",
    )
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default")
    add_method(parser)
    add_time_limit(parser, " for each point")
    parser.add_argument("--within", metavar="TIME", help="add the service level for this time")
    parser.add_argument("--jobs", metavar="N", type=int, help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    parser.add_argument(
        "--output", metavar="FILE", help="write CSV; finished rows are kept in FILE.partial until the end"
    )
    parser.add_argument(
        "--measure",
        default="loss_probability",
        metavar="NAME",
        help="what to show first and to plot, such as mean_wait or classes.gold.mean_wait",
    )
    parser.add_argument("--plot-kind", choices=["auto", "lines", "heatmap"], default="auto")
