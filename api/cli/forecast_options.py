"""The options of the commands that take a forecast."""

from typing import Any

from impatient.cli.shared import TARGETS, Options, add_columns, add_reading, add_where, given, queue_fields, refuse
from impatient.model.day import STARTS
from impatient.model.quantities import SECONDS

FORECAST_OPTIONS = ("interval", "calls", "aht", "time", "decimal", "encoding", "unit", "date", "sheet", "where")
DAY_OPTIONS = ("carry_over", "start", "volume_cv", "simulate", "seed")


def add_shrinkage_and_tol(parser: Any) -> None:
    """Add the shrinkage and the tolerance."""
    parser.add_argument(
        "--shrinkage", metavar="SHARE", help="the share of scheduled time not spent on duty, such as 30%%"
    )
    parser.add_argument("--tol", help="the error allowed; 1e-6 by default, or 1e-4 with --carry-over or --volume-cv")


def add_forecast(parser: Any, **more_columns: str) -> None:
    """Add the options that say how to read a forecast."""
    group = parser.add_argument_group("a forecast")
    group.add_argument("--interval", metavar="TIME", help="the length of a row; by default the spacing of the times")
    add_columns(
        group,
        calls="the arrivals",
        aht="the mean handle times, or a sum such as talk+wrap",
        time="the labels",
        date="the dates or weekdays",
        **more_columns,
    )
    group.add_argument("--unit", choices=list(SECONDS), help="of plain handle times, if the header has none")
    add_where(group)
    add_reading(group)


def add_day(parser: Any) -> Any:
    """Add the options of a whole day, and return their group."""
    group = parser.add_argument_group("a whole day")
    flag = {"action": "store_const", "const": True}
    group.add_argument("--carry-over", **flag, help="solve the forecast as one day, with the queue carried over")
    group.add_argument("--start", choices=STARTS, type=str.lower, help="how that day begins; empty by default")
    group.add_argument("--volume-cv", metavar="CV", help="mix over a gamma factor on the day's calls, such as 0.1")
    group.add_argument("--simulate", **flag, help="set a simulation of many such days beside the solution")
    group.add_argument("--days", metavar="N", help="simulate this many days")
    group.add_argument("--seed", help="for the simulation; 0 by default")
    return group


def forecast_arguments(options: Options) -> dict[str, Any]:
    """Return the arguments that `staff_forecast` and `schedule` share."""
    if not options.carry_over:
        refuse(options, ("days", "seed"), "needs --carry-over")
    laws = {name: value for name, value in queue_fields(options).items() if name != "servers"}
    arguments = given(options, *FORECAST_OPTIONS, *DAY_OPTIONS, *TARGETS, "shrinkage", "tol", "time_limit")
    if options.days is not None:
        arguments["simulate"] = options.days
    return laws | arguments
