"""The command staff."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import (
    EXAMPLE_QUEUE,
    TARGETS,
    Options,
    Report,
    add_columns,
    add_output,
    add_queue,
    add_reading,
    add_targets,
    add_time_limit,
    add_where,
    command,
    given,
    queue_fields,
    queue_from,
    require_output,
    write_output,
)
from impatient.model.day import STARTS
from impatient.model.quantities import SECONDS

_TARGETS = (*TARGETS, "shrinkage")
_SERVER_TARGETS = tuple(name for name in _TARGETS if name != "max_loss")
_FORECAST = ("interval", "calls", "aht", "time", "agents", "decimal", "encoding", "unit", "date", "sheet", "where")
_DAY = ("carry_over", "start", "volume_cv", "simulate", "days", "seed", "totals")
_EFFORT = ("tol", "time_limit")
_COSTS = ("wait_cost", "loss_cost")


def _refuse(options: Options, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise ip.InputError(f"--{name.replace('_', '-')} {reason}")


def _staff_forecast(options: Options) -> Report:
    # Only a forecast needs the planning modules at once, and they are slow to import.
    from impatient.planning.forecasts.plan import ForecastPlan

    if not options.carry_over:
        _refuse(options, ("days", "seed", "totals"), "needs --carry-over")
    if options.totals:
        _refuse(options, ("simulate", "days"), "adds to the rows, which --totals leaves out; drop one of them")
    laws = {name: value for name, value in queue_fields(options).items() if name != "servers"}
    arguments = given(options, *_FORECAST, *_TARGETS, *_EFFORT, "carry_over", "start", "volume_cv", "simulate", "seed")
    if options.days is not None:
        arguments["simulate"] = options.days
    rows = ip.staff_forecast(options.forecast, **laws, **arguments)
    assert isinstance(rows, ForecastPlan)
    shown = rows if options.format in ("csv", "json") else rows._for_reader()
    if not isinstance(rows, ip.DayPlan):
        write_output(options.output, rows, rows)
        return Report([shown], summary=rows._summary, draw=partial(ip.plots.staffing, rows))
    write_output(options.output, rows, rows.totals_table() if options.totals else rows)
    draw = partial(ip.plots.day, rows, None)
    if options.totals:
        return Report([rows.totals_table()], rows.totals, rows._totals_summary, draw)
    return Report([shown, rows.totals_table()], summary=rows._summary, draw=draw)


def _add_day(parser: Any) -> None:
    group = parser.add_argument_group("a whole day")
    flag = {"action": "store_const", "const": True}
    group.add_argument("--carry-over", **flag, help="solve the forecast as one day, with the queue carried over")
    group.add_argument("--start", choices=STARTS, type=str.lower, help="how that day begins; empty by default")
    group.add_argument("--volume-cv", metavar="CV", help="mix over a gamma factor on the day's calls, such as 0.1")
    group.add_argument("--simulate", **flag, help="set a simulation of many such days beside the solution")
    group.add_argument("--days", metavar="N", help="simulate this many days")
    group.add_argument("--seed", help="for the simulation; 0 by default")
    group.add_argument("--totals", **flag, help="print only the day's totals, which csv and json otherwise leave out")


def _one_queue(options: Options, found: "ip.Staffing | ip.RoomSize | ip.PatienceLimit") -> Report:
    table = found.table()
    write_output(options.output, found, table)
    return Report([table], found.to_dict(), found._summary, partial(ip.plots.wait_laws, found.result))


def _find_room(options: Options) -> Report:
    _refuse(options, ("room",), "is what --find room finds; leave it out")
    if options.forecast is not None:
        raise ip.InputError("--find room is for one queue; give the arrivals of the busiest interval with --arrival")
    _refuse(options, (*_FORECAST, *_DAY, *_COSTS, "shrinkage"), "does not apply when finding a room")
    found = ip.fewest_places(queue_from(options), **given(options, *_TARGETS, *_EFFORT))
    return _one_queue(options, found)


def _staff(options: Options) -> Report:
    require_output(options.output, forecast=options.forecast, model=options.model)
    if options.find == "room":
        return _find_room(options)
    if options.find == "limit" or given(options, *_COSTS):
        _refuse(
            options, ("forecast", *_FORECAST, *_DAY, *_SERVER_TARGETS), "does not apply when finding a patience limit"
        )
        limit = ip.patience_limit(queue_from(options), **given(options, "max_loss", *_COSTS, *_EFFORT))
        return _one_queue(options, limit)
    _refuse(options, ("servers",), "is what this command finds; leave it out, or add --find limit or --find room")
    if options.forecast is None:
        _refuse(options, (*_FORECAST, *_DAY), "needs a forecast file")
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
    parser.add_argument(
        "--shrinkage", metavar="SHARE", help="the share of scheduled time not spent on duty, such as 30%%"
    )
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default, or 1e-4 with --carry-over or --volume-cv")
    add_time_limit(parser, " in all")
    parser.add_argument("--find", choices=["servers", "limit", "room"], help="servers by default")
    group = parser.add_argument_group("a patience limit (timeout, shelf life)")
    group.add_argument(
        "--wait-cost", metavar="COST", help="per unit of waiting: with --loss-cost, find the cheapest limit"
    )
    group.add_argument("--loss-cost", metavar="COST", help="per customer lost")
    group = parser.add_argument_group("a forecast")
    group.add_argument("--interval", metavar="TIME", help="the length of a row; by default the spacing of the times")
    add_columns(
        group,
        calls="the arrivals",
        aht="the mean handle times, or a sum such as talk+wrap",
        time="the labels",
        date="the dates or weekdays",
        agents="the agents on duty, to predict the measures",
    )
    group.add_argument("--unit", choices=list(SECONDS), help="of plain handle times, if the header has none")
    add_where(group)
    add_reading(group)
    _add_day(parser)
