"""The command fit."""

import os
from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.shared import Options, Report, add_reading, command, given
from impatient.files.dates import DATE_ORDERS
from impatient.fitting.fit_log import LAW_CHOICES
from impatient.model.output.writing import require_writable
from impatient.model.quantities import SECONDS

_PASSED = (
    "wait", "service", "outcome", "served", "abandoned", "arrival", "date", "hours", "weekdays",
    "arrival_law", "service_law", "patience_law", "unit", "arrival_unit", "date_order", "decimal", "encoding",
)  # fmt: skip


def _fit(options: Options) -> Report:
    if options.output:
        require_writable(options.output)
        if os.path.realpath(options.output) == os.path.realpath(options.log):
            raise ip.InputError(f"--output {options.output} would overwrite the log; choose another name")
    fitted = ip.fit(options.log, **given(options, *_PASSED))
    if options.output:
        fitted.save(options.output)
    return Report(fitted.tables(), fitted.to_dict(), draw=partial(ip.plots.patience, fitted))


def add_fit(commands: Any) -> None:
    """Add the command."""
    examples = ["calls.csv --arrival arrival --hours 9-15 --output model.toml"]
    summary = "fit laws to a log with one row per customer"
    parser = command(commands, "fit", summary, _fit, examples, "the fitted patience over Kaplan-Meier")
    parser.add_argument("log", help="a CSV or TSV file")
    for name, what in (
        ("wait", "the time in the queue"),
        ("service", "the service time"),
        ("outcome", "what happened"),
    ):
        parser.add_argument(f"--{name}", metavar="COLUMN", help=f"{what}; '{name}' by default")
    for name in ("served", "abandoned"):
        parser.add_argument(
            f"--{name}", action="append", metavar="VALUE", help=f"an outcome that means {name}; may be repeated"
        )
    parser.add_argument("--arrival", metavar="COLUMN", help="time stamps or times of day, to fit the arrivals too")
    parser.add_argument("--date", metavar="COLUMN", help="the dates of those times; 'date' by default")
    parser.add_argument("--hours", help="keep these hours, such as 10-16 or 8:30-12,13-17")
    parser.add_argument("--weekdays", help="keep these days, such as mon-fri")
    for name, default in (("arrival", "exp"), ("service", "empirical"), ("patience", "best")):
        parser.add_argument(f"--{name}-law", choices=LAW_CHOICES, help=f"the law for the model; {default} by default")
    parser.add_argument("--unit", choices=list(SECONDS), help="of durations that are plain numbers; s by default")
    parser.add_argument(
        "--arrival-unit", choices=list(SECONDS), help="of arrival times that are plain numbers, if it differs"
    )
    parser.add_argument("--date-order", choices=DATE_ORDERS, help="if the dates leave it open")
    add_reading(parser)
    parser.add_argument("--output", metavar="FILE", help="save the model as TOML, for --model")
