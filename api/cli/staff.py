"""The command staff."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import (
    EXAMPLE_QUEUE,
    Options,
    Report,
    add_columns,
    add_queue,
    add_reading,
    add_service_level,
    command,
    given,
    queue_fields,
    queue_from,
)
from impatient.model.quantities import SECONDS

_SERVER_TARGETS = ("min_service_level", "within", "kind", "short", "max_mean_wait", "max_occupancy", "shrinkage")
_TARGETS = ("max_loss", *_SERVER_TARGETS)
_FORECAST = ("interval", "calls", "aht", "time", "agents", "decimal", "encoding", "unit", "date", "sheet")
_COSTS = ("wait_cost", "loss_cost")


def _refuse(options: Options, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise ip.InputError(f"--{name.replace('_', '-')} {reason}")


def _staff(options: Options) -> Report:
    if options.find == "limit" or given(options, *_COSTS):
        _refuse(options, ("forecast", *_FORECAST, *_SERVER_TARGETS), "does not apply when finding a patience limit")
        limit = ip.patience_limit(queue_from(options), **given(options, "max_loss", *_COSTS, "tol"))
        return Report([limit.table()], limit.to_dict(), draw=partial(ip.plots.wait_laws, limit.result))
    _refuse(options, ("servers",), "is what this command finds; leave it out, or add --find limit")
    if options.forecast is None:
        _refuse(options, _FORECAST, "needs a forecast file")
        staffing = ip.staff(queue_from(options), **given(options, *_TARGETS, "tol"))
        return Report([staffing.table()], staffing.to_dict(), draw=partial(ip.plots.wait_laws, staffing.result))
    laws = {name: value for name, value in queue_fields(options).items() if name != "servers"}
    rows = ip.staff_forecast(options.forecast, **laws, **given(options, *_FORECAST, *_TARGETS, "tol"))
    return Report([rows], draw=partial(ip.plots.staffing, rows))


def add_staff(commands: Any) -> None:
    """Add the command."""
    summary = "find the fewest servers, or the patience limit, that meets targets"
    examples = [
        f"{EXAMPLE_QUEUE} --min-service-level 0.8 --within 20s",
        "forecast.csv --patience 'exp(mean=3min)' --max-loss 0.03",
        "--arrival 'poisson(rate=18/s)' --service 'exp(mean=50ms)' --find limit --max-loss 0.01",
    ]
    parser = command(
        commands, "staff", summary, _staff, examples, "the staffing by interval, or the waits of one queue"
    )
    parser.add_argument("forecast", nargs="?", help="a file with one row per interval; leave out for one queue")
    add_queue(parser)
    parser.add_argument("--max-loss", metavar="SHARE", help="such as 0.02")
    parser.add_argument("--min-service-level", metavar="SHARE", help="such as 0.8, with --within")
    add_service_level(parser)
    parser.add_argument("--max-mean-wait", metavar="TIME")
    parser.add_argument("--max-occupancy", metavar="SHARE")
    parser.add_argument(
        "--shrinkage", metavar="SHARE", help="the share of scheduled time not spent on duty, such as 30%%"
    )
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default")
    group = parser.add_argument_group("a patience limit (timeout, shelf life)")
    group.add_argument("--find", choices=["servers", "limit"], help="servers by default")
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
    add_reading(group)
