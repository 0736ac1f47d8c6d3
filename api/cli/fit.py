"""The command fit."""

from typing import Any

import impatient as ip
from impatient.cli.shared import (
    Options,
    Report,
    add_columns,
    add_reading,
    add_where,
    command,
    given,
    require_other_file,
)
from impatient.files.values.dates import DATE_ORDERS
from impatient.fitting.law_choice import ARRIVAL_CHOICES, LAW_CHOICES
from impatient.model.quantities import SECONDS

LAYOUT = (
    "wait", "service", "outcome", "served", "abandoned", "censored", "balking", "arrival", "answered", "ended", "date",
    "hours", "weekdays", "unit", "arrival_unit", "date_order", "decimal", "encoding", "sheet", "queue_name", "where",
)  # fmt: skip
_PASSED = (*LAYOUT, "arrival_law", "service_law", "patience_law", "calls", "interval", "by")


def _priorities(texts: list[str] | None) -> dict[str, Any]:
    """Return the numbers of the options NAME=N by name. A name may hold the sign too."""
    numbers = {}
    for text in texts or ():
        name, sign, number = text.rpartition("=")
        if not sign:
            raise ip.InputError(f"--priority takes NAME=N, such as gold=1, not {text!r}")
        if name in numbers:
            raise ip.InputError(f"the priority of {name!r} is given twice")
        numbers[name] = number
    return numbers


def _fit(options: Options) -> Report:
    if options.output:
        require_other_file("--output", options.output, log=options.log)
    elif options.patience:
        raise ip.InputError("--patience is the law to save, so it needs --output")
    if options.forecast:
        require_other_file("--forecast", options.forecast, log=options.log, model=options.output)
    elif options.by_weekday:
        raise ip.InputError("--by-weekday needs --forecast")
    fitted = ip.fit(options.log, priority=_priorities(options.priority), **given(options, *_PASSED))
    if options.forecast:
        fitted.forecast(**given(options, "interval", "by_weekday")).to_csv(options.forecast)
    if options.output:
        fitted.save(options.output, patience=options.patience)
    as_written = {"other_outcomes": fitted.other_outcomes, "columns": fitted.columns}

    def draw(ax: Any) -> Any:
        return ip.plots.bursts(fitted, ax) if fitted.states else ip.plots.fitted_law(fitted, ax)

    return Report(fitted.tables(), fitted.to_dict() | as_written, fitted._summary, draw)


def add_layout(parser: Any) -> Any:
    """Add the options that say how a log is read, and return their group."""
    group = parser.add_argument_group("the log", "A duration may be a sum of columns, as in --service talk+wrap.")
    add_columns(
        group,
        wait="the time in the queue; 'wait' by default, or none",
        service="the service time; 'service' by default, or none",
        outcome="what happened; 'outcome' by default, or none",
        arrival="time stamps or times of day, to fit the arrivals too",
        answered="when the service began, in place of --wait; no answer means abandoned",
        ended="when the customer left, in place of --service",
        date="the dates of the arrivals; 'date' by default",
    )
    for name, meaning in (("served", "served"), ("abandoned", "abandoned"), ("censored", "sent away by the system")):
        group.add_argument(
            f"--{name}", action="append", metavar="VALUE", help=f"an outcome that means {meaning}; may be repeated"
        )
    group.add_argument("--balking", action="store_true", help="count those who gave up after no wait, with patience 0")
    group.add_argument("--hours", help="keep these hours, such as 10-16 or 8:30-12,13-17")
    group.add_argument("--weekdays", help="keep these days, such as mon-fri")
    add_where(group)
    group.add_argument("--queue-name", metavar="NAME", help="keep this queue of Asterisk's queue_log")
    group.add_argument("--unit", choices=list(SECONDS), help="of plain durations, if the header has none; s by default")
    group.add_argument("--arrival-unit", choices=list(SECONDS), help="of times that are plain numbers, if it differs")
    group.add_argument("--date-order", choices=DATE_ORDERS, help="if the dates leave it open")
    add_reading(group)
    return group


def add_fit(commands: Any) -> None:
    """Add the command."""
    examples = [
        "calls.csv --arrival arrival --hours 9-15 --output model.toml",
        "calls.csv --arrival arrival --hours 9-15 --forecast week.csv --interval 30min --by-weekday",
        "tiers.csv --arrival arrival --by tier --priority gold=1 --output model.toml",
        "requests.csv --arrival timestamp --service service_ms --arrival-law mmpp --output model.toml",
    ]
    summary = "fit laws to a log of customers, or to a report by interval"
    parser = command(commands, "fit", summary, _fit, examples, "the fitted patience, service or gaps, and any bursts")
    parser.add_argument("log", help="a CSV, TSV or .xlsx file, or Asterisk's queue_log")
    add_columns(add_layout(parser), calls="the calls of a report by interval, if they have an unusual name")
    group = parser.add_argument_group("classes of customers")
    group.add_argument("--by", metavar="COLUMN", help="fit a class for each value of this column")
    text = "such as gold=1, which goes before the classes not named; may be repeated"
    group.add_argument("--priority", action="append", metavar="NAME=N", help=text)
    group = parser.add_argument_group("what to write")
    group.add_argument("--output", metavar="FILE", help="save the model as TOML, for --model")
    group.add_argument("--arrival-law", choices=ARRIVAL_CHOICES, help="exp by default; mmpp fits bursts")
    for name, default in (("service", "empirical"), ("patience", "best")):
        group.add_argument(f"--{name}-law", choices=LAW_CHOICES, help=f"the law for the model; {default} by default")
    group.add_argument("--patience", metavar="LAW", help="save this patience, as where the log cannot show one")
    group.add_argument("--forecast", metavar="FILE", help="save the calls and handle time by interval, for staff")
    group.add_argument("--interval", metavar="TIME", help="the length of its rows (30min by default), or a report's")
    group.add_argument("--by-weekday", action="store_true", help="give each weekday its own rows")
