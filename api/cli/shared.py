"""Options and output that the commands share."""

import argparse
import os
import re
import shlex
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from impatient.files.models import queue_of, read_model
from impatient.model import InputError, Queue, Rows
from impatient.model.classes import checked_classes, reach_notes
from impatient.model.errors import brief
from impatient.model.notes import warn_of
from impatient.model.output.atomic_files import require_writable
from impatient.model.output.cells import to_json
from impatient.model.output.rows import FORMATS
from impatient.model.output.spreadsheet import HasSheets, is_workbook_name, require_workbook
from impatient.model.output.summary import Summary
from impatient.model.output.terminal import WIDTH
from impatient.model.queue import FIELDS, ORDERS, REQUIRED_FIELDS
from impatient.model.result import SERVICE_LEVELS
from impatient.model.rules import RULES, TIES

Options = argparse.Namespace

# Exit statuses. The last is the shell's own for Ctrl-C.
DISAGREEMENT = 1
BAD_INPUT = 2
INTERRUPTED = 130

TARGETS = (
    "max_loss", "min_service_level", "within", "kind", "short", "max_mean_wait", "max_occupancy", "max_blocking",
    "max_response_time", "percentile",
)  # fmt: skip

# The queue in the commands' examples.
EXAMPLE_QUEUE = "--arrival 'poisson(rate=50/h)' --service 'exp(mean=1min)' --patience 'det(3min)'"


@dataclass(frozen=True)
class Report:
    """What a command found. CSV holds only the first table."""

    tables: Sequence[Rows]
    data: Any = None  # for JSON, if not the first table
    summary: Callable[[], Summary] | None = None  # for a terminal, if not the tables
    draw: Callable[[Any], Any] | None = None
    status: int = 0

    @property
    def notes(self) -> list[str]:
        """The notes of all the tables."""
        return [note for table in self.tables for note in table.notes]

    def render(self, style: str, details: bool) -> str:
        """Return the report in a format."""
        if style == "json":
            return to_json(self.tables[0] if self.data is None else self.data)
        if style == "text" and self.summary is not None:
            return self.summary().text(details)
        return "\n\n".join(table.format(style) for table in self.tables[: 1 if style == "csv" else None])


def _example(name: str, arguments: str) -> str:
    """Return a call that can be pasted into a shell, continued before an option wherever it would be too wide."""
    lines = [f"  impatient {name}"]
    for option in filter(None, re.split(r" (?=--)", arguments)):
        if len(f"{lines[-1]} {option} \\") > WIDTH:
            lines.append(" " * 3)
        lines[-1] += f" {option}"
    return " \\\n".join(lines)


def command(
    commands: Any,
    name: str,
    summary: str,
    run: Callable[[Options], Report],
    examples: Sequence[str],
    plot: str | None = None,
) -> argparse.ArgumentParser:
    """Add a command with the options for output. Each example is the arguments of one call."""
    epilog = "examples:\n" + "\n".join(_example(name, arguments) for arguments in examples)
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".", epilog=epilog)
    parser.set_defaults(run=run)
    parser.add_argument("--format", choices=FORMATS, default="text", type=str.lower)
    parser.add_argument("--details", action="store_true", help="in text, show every measure, its error and the method")
    if plot:
        parser.add_argument("--plot", metavar="FILE", help=f"draw {plot} (.png, .pdf or .svg)")
    return parser


def add_line(group: Any) -> None:
    """Add the options that say who may wait, and for how long."""
    group.add_argument("--rule", choices=list(RULES), type=str.lower, help="what the patience limits; wait by default")
    group.add_argument(
        "--ties", choices=TIES, type=str.lower, help="if the patience is exactly enough; stay by default"
    )
    group.add_argument("--room", metavar="N", help="waiting places, not counting the servers; unlimited by default")


def add_queue(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe a queue."""
    group = parser.add_argument_group("the queue", "A LAW is the distribution of a time.")
    group.add_argument(
        "--arrival", metavar="LAW", help="time between arrivals, such as 'poisson(rate=100/h)', or mmpp(...)"
    )
    group.add_argument("--service", metavar="LAW", help="service time, such as 'lognormal(mean=3min, scv=2)'")
    group.add_argument(
        "--patience", metavar="LAW", help="patience, such as 'exp(mean=2min)'; by default nobody gives up"
    )
    group.add_argument("--servers", metavar="N", help="1 by default")
    add_line(group)
    group.add_argument("--retry-probability", metavar="SHARE", help="that a lost attempt returns; 0 by default")
    group.add_argument("--retry-delay", metavar="LAW", help="time from leaving to returning, such as 'exp(mean=3min)'")
    group.add_argument("--max-attempts", metavar="N", help="of one customer, the first included; unlimited by default")
    group.add_argument("--retry-backoff", metavar="FACTOR", help="by which each further delay grows; 1 by default")
    group.add_argument("--max-retry-delay", metavar="TIME", help="the longest delay; unlimited by default")
    group.add_argument("--retry-budget", metavar="SHARE", help="the most retries for each first attempt, such as 0.2")
    group.add_argument("--order", choices=ORDERS, type=str.lower, help="lifo serves the newest first; fifo by default")
    group.add_argument("--lifo-above", metavar="N", help="serve the newest first only while more than N wait")
    group.add_argument(
        "--class",
        dest="classes",
        action="append",
        metavar="CLASS",
        help="a class of customers, such as 'gold(share=20%%, priority=1, patience=exp(mean=2min))'; give one for each",
    )
    group.add_argument("--model", metavar="FILE", help="a model saved by fit; the options above override it")


def add_service_level(parser: argparse.ArgumentParser, action: Any = "store") -> None:
    """Add the options that define a service level."""
    parser.add_argument("--within", metavar="TIME", action=action, help="the time of the service level, such as 20s")
    parser.add_argument("--kind", choices=SERVICE_LEVELS, help="whose service level; all arrivals by default")
    parser.add_argument(
        "--short", metavar="TIME", help="with --kind without_short or with_short: the longest abandonment that is short"
    )


class _ByClass(argparse.Action):
    """Collects a value for all arrivals, or values that are written CLASS=VALUE."""

    def __call__(self, parser: Any, namespace: Options, values: Any, option_string: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        found = dict(earlier) if isinstance(earlier, dict) else {} if earlier is None else {None: earlier}
        pieces = values.split(",")
        for piece in pieces if all("=" in piece for piece in pieces) else [values]:
            name, sign, value = piece.rpartition("=")
            if sign and name.strip() in found:
                raise InputError(f"{option_string} is given twice for the class {name.strip()!r}")
            found[name.strip() if sign else None] = value
        setattr(namespace, self.dest, found[None] if list(found) == [None] else found)


def add_targets(parser: argparse.ArgumentParser) -> None:
    """Add the `TARGETS`."""
    text = "such as 0.02, or gold=0.01 for one class; all targets but the occupancy take classes, as do their times"
    parser.add_argument("--max-loss", metavar="SHARE", action=_ByClass, help=text)
    parser.add_argument("--min-service-level", metavar="SHARE", action=_ByClass, help="such as 0.8, with --within")
    add_service_level(parser, _ByClass)
    parser.add_argument("--max-mean-wait", metavar="TIME", action=_ByClass)
    parser.add_argument("--max-occupancy", metavar="SHARE", action=_ByClass)
    parser.add_argument("--max-blocking", metavar="SHARE", action=_ByClass, help="of those who find the room full")
    parser.add_argument(
        "--max-response-time",
        metavar="TIME",
        action=_ByClass,
        help="of the wait and the service; the lost count as late",
    )
    parser.add_argument(
        "--percentile", metavar="P", action=_ByClass, help="the per cent who must be done by then; 99 by default"
    )


def _percents(text: str) -> list[float]:
    """Read a list such as 50,99,99.9."""
    try:
        percents = [float(piece.strip().lower().removeprefix("p").removesuffix("%")) for piece in text.split(",")]
    except ValueError:
        percents = []
    if not percents or not all(0 < percent < 100 for percent in percents):
        raise argparse.ArgumentTypeError(f"give numbers between 0 and 100, such as 50,99,99.9, not {brief(text)}")
    return percents


def add_percentiles(parser: argparse.ArgumentParser, of: str = "the waits and the response time") -> None:
    """Add the option that asks for percentiles."""
    parser.add_argument(
        "--percentiles",
        metavar="P,P",
        type=_percents,
        help=f"add these of {of}, as in 50,99,99.9",
    )


def add_time_limit(parser: argparse.ArgumentParser, scope: str = "") -> None:
    """Add the option that limits the time of a computation, or of each of its parts."""
    text = f"such as 30s{scope}: then give the best result so far, with its larger error and a warning"
    parser.add_argument("--time-limit", metavar="TIME", help=text)


def add_method(parser: argparse.ArgumentParser) -> None:
    """Add the option that chooses the method."""
    # The methods are slow to import, and most commands need none.
    from impatient.methods import METHOD_CHOICES

    text = f"{', '.join(METHOD_CHOICES)}, or the method that a result names; auto by default"
    parser.add_argument("--method", metavar="NAME", help=text)


def add_reading(parser: Any) -> None:
    """Add the options that settle an ambiguous file."""
    parser.add_argument("--decimal", metavar="MARK", help="'.' or ',', if the file leaves it open")
    parser.add_argument("--encoding", help="if not Unicode or Windows-1252")
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook, if several would do")


class _WhereAction(argparse.Action):
    """Collects the values that are given for each column."""

    def __call__(self, parser: Any, namespace: Options, values: Any, option_string: str | None = None) -> None:
        name, sign, value = values.partition("=")
        if not (sign and name.strip()):
            raise InputError(f"{option_string} takes COLUMN=VALUE, such as queue=sales, not {values!r}")
        where = getattr(namespace, self.dest) or {}
        where.setdefault(name.strip(), []).append(value)
        setattr(namespace, self.dest, where)


def add_where(parser: Any) -> None:
    """Add the option that chooses the rows of a table."""
    text = "keep the rows with this value; repeat it for more values or more columns"
    parser.add_argument("--where", metavar="COLUMN=VALUE", action=_WhereAction, help=text)


class _OneColumn(argparse.Action):
    """Keeps the last of a repeated option, as argparse does, but not in silence."""

    def __call__(self, parser: Any, namespace: Options, values: Any, option_string: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier not in (None, values):
            text = f"{option_string} was given twice, and only {values!r} is used; to add columns, write"
            warnings.warn(f"{text} {option_string} {shlex.quote(f'{earlier}+{values}')}", stacklevel=1)
        setattr(namespace, self.dest, values)


def add_columns(parser: Any, **helps: str) -> None:
    """Add options that each name a column."""
    for name, text in helps.items():
        parser.add_argument(f"--{name}", metavar="COLUMN", action=_OneColumn, help=text)


def _is_same_file(first: str, second: str) -> bool:
    # Where letter case does not matter, only the files themselves can tell.
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def require_other_file(option: str, output: str, **others: str | None) -> None:
    """Refuse an output file that cannot be written, or that would take the place of another file of the command."""
    require_writable(output)
    for name, other in others.items():
        if other and _is_same_file(output, other):
            raise InputError(f"{option} {output} would overwrite the {name}; choose another name")


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add the option that writes the result to a file."""
    text = "also write a workbook (.xlsx) with the table and the assumptions, or the table alone (.csv)"
    parser.add_argument("--output", metavar="FILE", help=text)


def require_output(output: str | None, **inputs: str | None) -> None:
    """Refuse a file for that option before the work starts, given the command's other files."""
    if output is None:
        return
    require_other_file("--output", output, **inputs)
    if is_workbook_name(output):
        require_workbook(output)
    elif not output.lower().endswith(".csv"):
        raise InputError(f"--output {output} must end in .xlsx, for a workbook, or in .csv")


def write_output(output: str | None, found: HasSheets, table: Rows) -> None:
    """Write the file of that option, if there is one: a result's workbook, or its main table as CSV."""
    if output is None:
        return
    write = found.to_excel if is_workbook_name(output) else table.to_csv
    write(output)


def given(options: Options, *names: str) -> dict[str, Any]:
    """Return the options that were set."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def refuse(options: Options, names: tuple[str, ...], reason: str) -> None:
    """Refuse any of some options that was set."""
    for name in given(options, *names):
        raise InputError(f"--{name.replace('_', '-')} {reason}")


def queue_fields(options: Options) -> dict[str, Any]:
    """Return the arguments of a queue from the model file and the options."""
    changes = given(options, *FIELDS)
    if not options.model:
        return changes
    fields = read_model(options.model) | changes
    warn_of(reach_notes(checked_classes(fields.get("classes")), changes))
    return fields


def queue_from(options: Options) -> Queue:
    """Return the queue that the options describe."""
    fields = given(options, *FIELDS)
    if options.model:
        return queue_of(queue_fields(options), options.model)
    required = ["arrival"] if options.classes else REQUIRED_FIELDS
    if missing := [f"--{name}" for name in required if name not in fields]:
        raise InputError(
            f"the queue needs {' and '.join(missing)}, "
            "as in --arrival 'poisson(rate=0.8)' --service 'exp(mean=1)', or --model"
        )
    return Queue(**fields)
