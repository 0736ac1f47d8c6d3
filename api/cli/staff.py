"""The command staff."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.forecast_options import (
    DAY_OPTIONS,
    FORECAST_OPTIONS,
    add_day,
    add_forecast,
    add_shrinkage_and_tol,
    forecast_arguments,
)
from impatient.cli.shared import (
    EXAMPLE_QUEUE,
    TARGETS,
    Options,
    Report,
    add_output,
    add_queue,
    add_targets,
    add_time_limit,
    command,
    given,
    queue_from,
    refuse,
    require_output,
    write_output,
)

_TARGETS = (*TARGETS, "shrinkage")
_SERVER_TARGETS = tuple(name for name in _TARGETS if name != "max_loss")
_FORECAST = (*FORECAST_OPTIONS, "agents")
_DAY = (*DAY_OPTIONS, "days", "totals")
_EFFORT = ("tol", "time_limit")
_COSTS = ("wait_cost", "loss_cost")


def _staff_forecast(options: Options) -> Report:
    # Only a forecast needs the planning modules at once, and they are slow to import.
    from impatient.planning.forecasts.plan import ForecastPlan, date_first

    if not options.carry_over:
        refuse(options, ("totals",), "needs --carry-over")
    if options.totals:
        refuse(options, ("simulate", "days"), "adds to the rows, which --totals leaves out; drop one of them")
    rows = ip.staff_forecast(options.forecast, **forecast_arguments(options), **given(options, "agents"))
    assert isinstance(rows, ForecastPlan)
    shown = rows if options.format in ("csv", "json") else date_first(rows)
    if not isinstance(rows, ip.DayPlan):
        write_output(options.output, rows, rows)
        return Report([shown], summary=rows._summary, draw=partial(ip.plots.staffing, rows))
    write_output(options.output, rows, rows.totals_table() if options.totals else rows)
    draw = partial(ip.plots.day, rows, None)
    if options.totals:
        return Report([rows.totals_table()], rows.totals, rows._totals_summary, draw)
    return Report([shown, rows.totals_table()], summary=rows._summary, draw=draw)


def _one_queue(options: Options, found: "ip.Staffing | ip.RoomSize | ip.PatienceLimit") -> Report:
    table = found.table()
    write_output(options.output, found, table)
    return Report([table], found.to_dict(), found._summary, partial(ip.plots.wait_laws, found.result))


def _find_room(options: Options) -> Report:
    refuse(options, ("room",), "is what --find room finds; leave it out")
    if options.forecast is not None:
        raise ip.InputError("--find room is for one queue; give the arrivals of the busiest interval with --arrival")
    refuse(options, (*_FORECAST, *_DAY, *_COSTS, "shrinkage"), "does not apply when finding a room")
    found = ip.fewest_places(queue_from(options), **given(options, *_TARGETS, *_EFFORT))
    return _one_queue(options, found)


def _staff(options: Options) -> Report:
    require_output(options.output, forecast=options.forecast, model=options.model)
    if options.find == "room":
        return _find_room(options)
    if options.find == "limit" or given(options, *_COSTS):
        refuse(
            options, ("forecast", *_FORECAST, *_DAY, *_SERVER_TARGETS), "does not apply when finding a patience limit"
        )
        limit = ip.patience_limit(queue_from(options), **given(options, "max_loss", *_COSTS, *_EFFORT))
        return _one_queue(options, limit)
    refuse(options, ("servers",), "is what this command finds; leave it out, or add --find limit or --find room")
    if options.forecast is None:
        refuse(options, (*_FORECAST, *_DAY), "needs a forecast file")
        staffing = ip.staff(queue_from(options), **given(options, *_TARGETS, *_EFFORT))
        return _one_queue(options, staffing)
    return _staff_forecast(options)


def add_staff(commands: Any) -> None:
    """Add the command."""
    summary = "find the fewest servers, the fewest places or the patience limit that meets targets"
    examples = [
        f"{EXAMPLE_QUEUE} --min-service-level 0.8 --within 20s",
        "forecast.csv --patience 'exp(mean=3min)' --max-loss 0.03 --output plan.xlsx",
        "forecast.csv --patience 'exp(mean=3min)' --carry-over --agents agents --within 20s",
        f"{EXAMPLE_QUEUE} --find room --max-blocking 0.01",
        "--arrival 'poisson(rate=18/s)' --service 'exp(mean=50ms)' --find limit --max-loss 0.01",
    ]
    parser = command(
        commands, "staff", summary, _staff, examples, "the staffing by interval, or the waits of one queue"
    )
    parser.add_argument("forecast", nargs="?", help="a file with one row per interval; leave out for one queue")
    add_output(parser)
    add_queue(parser)
    add_targets(parser)
    add_shrinkage_and_tol(parser)
    add_time_limit(parser, " in all")
    parser.add_argument("--find", choices=["servers", "limit", "room"], help="servers by default")
    group = parser.add_argument_group("a patience limit (timeout, shelf life)")
    group.add_argument(
        "--wait-cost", metavar="COST", help="per unit of waiting: with --loss-cost, find the cheapest limit"
    )
    group.add_argument("--loss-cost", metavar="COST", help="per customer lost")
    add_forecast(parser, agents="the agents on duty, to predict the measures")
    add_day(parser).add_argument(
        "--totals",
        action="store_const",
        const=True,
        help="print only the day's totals, which csv and json otherwise leave out",
    )
