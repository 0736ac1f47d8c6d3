"""The command schedule."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.forecast_options import add_day, add_forecast, add_shrinkage_and_tol, forecast_arguments
from impatient.cli.shared import (
    Options,
    Report,
    add_output,
    add_queue,
    add_targets,
    add_time_limit,
    command,
    given,
    refuse,
    require_output,
    write_output,
)


def _schedule(options: Options) -> Report:
    refuse(options, ("servers",), "is what this command finds; leave it out")
    require_output(options.output, forecast=options.forecast, shifts=options.shifts, model=options.model)
    arguments = forecast_arguments(options) | given(options, "shifts", "needs", "shift_length")
    found = ip.schedule(options.forecast, **arguments)
    draw = partial(ip.plots.schedule, found, None)
    table: ip.Rows = found.intervals if options.intervals else found
    if options.totals:
        table = found.totals_table()
    write_output(options.output, found, table)
    if table is not found:
        return Report([ip.Rows(table, table.title, found.notes)], found.totals if options.totals else None, draw=draw)
    return Report([found, found.intervals, found.totals_table()], summary=found._summary, draw=draw)


def add_schedule(commands: Any) -> None:
    """Add the command."""
    summary = "find how many people to put on each shift, to meet targets at least cost"
    examples = [
        "forecast.csv --shifts shifts.csv --patience 'exp(mean=3min)' --max-loss 0.03 --shrinkage 30%",
        "forecast.csv --shift-length 2h --patience 'exp(mean=3min)' --max-loss 0.03 --carry-over",
        "forecast.csv --shift-length 2h --needs agents",
    ]
    parser = command(commands, "schedule", summary, _schedule, examples, "the shifts under the need, and a measure")
    parser.add_argument("forecast", help="a file with one row per interval")
    group = parser.add_argument_group("the shifts")
    group.add_argument(
        "--shifts", metavar="FILE", help="with the columns name, start, end, and perhaps cost, max_people, breaks, days"
    )
    group.add_argument("--shift-length", metavar="TIME", help="instead, allow a shift this long from every row")
    add_output(parser)
    add_queue(parser)
    add_targets(parser)
    add_shrinkage_and_tol(parser)
    add_time_limit(parser, " in all")
    tables = parser.add_mutually_exclusive_group()
    tables.add_argument("--intervals", action="store_true", help="print only the intervals, in place of the shifts")
    tables.add_argument("--totals", action="store_true", help="print only the cost, its bound and the other totals")
    add_forecast(parser, needs="the servers to cover, in place of targets")
    add_day(parser)
