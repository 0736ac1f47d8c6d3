"""The commands sweep and compare."""

import re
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
    add_output,
    add_percentiles,
    add_queue,
    add_time_limit,
    command,
    given,
    queue_from,
    require_other_file,
    require_output,
    write_output,
)
from impatient.model.classes import CLASS_FIELDS
from impatient.model.errors import brief, require_choice
from impatient.model.laws.text import split_outside_brackets
from impatient.model.measures import ALL_MEASURES, split_key
from impatient.model.output.summary import Summary
from impatient.model.quantities import quantity, whole
from impatient.planning.parameter_grid import MAX_POINTS, grid_kind
from impatient.planning.sweeps import percentile_key
from impatient.planning.what_ifs import MEASURES_COMPARED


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
    # The name of a class may hold the sign too.
    of_class = re.match(rf"\s*classes\..*?\.({'|'.join(CLASS_FIELDS)})(\.\w+)?(?=\s*=)", text)
    start = of_class.end() if of_class else 0
    rest, found, values = (piece.strip() for piece in text[start:].partition("="))
    name = (text[:start] + rest).strip()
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


def _grid(options: Options) -> dict[str, list[Any]]:
    texts = options.vary or []
    grid = dict(map(_axis, texts))
    if len(grid) < len(texts):
        raise ip.InputError("a parameter is given to --vary twice; list all its values once")
    return grid


def _sweep(options: Options) -> Report:
    if options.output is not None:
        require_other_file("--output", options.output, model=options.model)
    grid = _grid(options)
    queue = queue_from(options)
    member, measure = split_key(options.measure)
    require_choice(
        "--measure", measure, [*ALL_MEASURES, "service_level", *map(percentile_key, options.percentiles or ())]
    )
    if member is not None:
        require_choice("class", member, queue.classes or ())
    if measure == "service_level" and options.within is None:
        raise ip.InputError("--measure service_level needs --within")
    settings = given(options, "tol", "method", "within", "jobs", "scheduler", "output", "time_limit", "percentiles")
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
    add_percentiles(parser, "the response time")
    parser.add_argument("--jobs", metavar="N", type=int, help="local processes")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    parser.add_argument(
        "--output",
        metavar="FILE",
        help="write CSV, or a workbook if FILE ends in .xlsx; finished rows are kept in FILE.partial until the end",
    )
    parser.add_argument(
        "--measure",
        default="loss_probability",
        metavar="NAME",
        help="what to show first and to plot, such as mean_wait or classes.gold.mean_wait",
    )
    parser.add_argument("--plot-kind", choices=["auto", "lines", "heatmap"], default="auto")


def _change(text: str) -> tuple[str, dict[str, Any]]:
    """Read NAME: ARGUMENTS, or NAME(ARGUMENTS) as for a class, or arguments that are their own name."""
    name = arguments = text.strip()
    if found := re.fullmatch(r"(.*):(.*)", name, re.DOTALL) or re.fullmatch(r"([^=]*)\((.*=.*|)\)", name, re.DOTALL):
        name, arguments = found.groups()
    pairs = [piece.partition("=") for piece in split_outside_brackets(arguments)]
    change = {key.strip().replace("-", "_"): _value(value.strip()) for key, sign, value in pairs if sign}
    if len(change) < len(pairs):
        raise ip.InputError(
            f"cannot read the change {brief(text)}; name each argument once, as in 'bounded: room=20, order=lifo'"
        )
    return name.strip(), change


def _compare(options: Options) -> Report:
    require_output(options.output, model=options.model)
    changes = dict(map(_change, options.change))
    if len(changes) < len(options.change):
        raise ip.InputError("two changes have the same name")
    require_choice("--measure", options.measure, MEASURES_COMPARED)
    if options.plot and len(options.vary or []) > 1:
        raise ip.InputError("--plot follows one varied parameter; give --vary once")
    settings = given(options, "tol", "jobs", "time_limit")
    rows = ip.compare(queue_from(options), changes, vary=_grid(options), **settings)
    if rows.complete:
        write_output(options.output, rows, rows)
    return Report(
        [rows],
        summary=rows._summary,
        draw=partial(ip.plots.comparison, rows, options.measure) if rows else None,
        status=0 if rows.complete else INTERRUPTED,
    )


def add_compare(commands: Any) -> None:
    """Add the command."""
    examples = [f"{EXAMPLE_QUEUE} --change 'newest first: order=lifo' --change 'bounded: room=2' --vary load=0.8,1.2"]
    summary = "solve one queue under several named changes, side by side"
    parser = command(commands, "compare", summary, _compare, examples, "a measure for each change")
    add_output(parser)
    add_queue(parser)
    parser.add_argument(
        "--change",
        action="append",
        required=True,
        metavar="CHANGE",
        help="a name and arguments of the queue, such as 'short timeout: patience=det(1s), room=20'; give one for each",
    )
    parser.add_argument("--vary", action="append", metavar="NAME=VALUES", help="as for sweep, such as load=0.5:2:7")
    parser.add_argument("--tol", help="the error allowed; 1e-4 by default")
    add_time_limit(parser, " for each point")
    parser.add_argument("--jobs", metavar="N", type=int, help="local processes")
    parser.add_argument("--measure", default="throughput", metavar="NAME", help="what to plot; throughput by default")
