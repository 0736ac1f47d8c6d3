"""The command line.

Each command is an `add_*` function, which declares its options, and the function that it registers, which returns a
`Report`. `analysis` has solve, simulate, check, verify and table; `sweep` has sweep and compare; `chain`, `fit`,
`replay`, `schedule`, `staff` and `web` have one each. `shared` and `forecast_options` hold the common options, and this
module prints the report and sets the exit status.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any, NoReturn

from impatient import __version__
from impatient.cli.shared import BAD_INPUT, INTERRUPTED, Report
from impatient.model import InputError, UnstableQueueError
from impatient.model.output.progress import progress_bar

__all__ = ["main"]

# The module of each command. Only the one that is run is imported.
_COMMANDS = dict.fromkeys(["solve", "check", "verify", "simulate", "table"], "analysis")
_COMMANDS |= {name: name for name in ("chain", "fit", "replay", "schedule", "staff", "sweep", "web")}
_COMMANDS["compare"] = "sweep"
# These show their progress themselves.
_WITH_OWN_PROGRESS = ("compare", "schedule", "simulate", "staff", "sweep", "web")

_EXAMPLES = """\
To begin:
  impatient solve --arrival 'poisson(rate=50/h)' --service 'exp(mean=1min)' --patience 'exp(mean=3min)'

'impatient web' opens a page in the browser.
'impatient COMMAND --help' shows the options of a command, with examples."""


class _ArgumentParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser(command: str) -> argparse.ArgumentParser:
    parser = _ArgumentParser(prog="impatient", description="Solve queues whose customers give up.", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"impatient {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in [command] if command in _COMMANDS else _COMMANDS:
        getattr(import_module(f"impatient.cli.{_COMMANDS[name]}"), f"add_{name}")(commands)
    return parser


def _print_report(text: str, style: str) -> None:
    """Print text in the terminal's encoding, and the formats of files in UTF-8, which holds every label."""
    stream = sys.stdout
    if style == "text" or not isinstance(stream, io.TextIOWrapper):
        print(text, flush=True)
        return
    encoding = stream.encoding
    stream.reconfigure(encoding="utf-8", errors=stream.errors)
    print(text, flush=True)
    stream.reconfigure(encoding=encoding, errors=stream.errors)


def _run(arguments: Sequence[str]) -> int:
    parser = _parser(arguments[0] if arguments else "")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        options = parser.parse_args(arguments)
        axes = None
        if getattr(options, "plot", None):
            from impatient.plots import file_axes, save

            axes = file_axes(options.plot)
        with nullcontext() if options.command in _WITH_OWN_PROGRESS else progress_bar(None, "", None):
            report: Report = options.run(options)
            text = report.render(options.format, options.details)
    _print_report(text, options.format)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        # On a terminal, a warning that the report has just shown as a note is not repeated.
        if not (sys.stdout.isatty() and message in report.notes and options.format != "csv"):
            print(f"impatient: warning: {message}", file=sys.stderr)
    if axes is not None and report.draw is not None:
        save(report.draw(axes), options.plot)
    return report.status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 if `verify` finds a disagreement, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, UnstableQueueError, OSError) as error:
        print(f"impatient: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("impatient: interrupted", file=sys.stderr)
        return INTERRUPTED
