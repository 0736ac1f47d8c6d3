"""The command line. Each command is a module's `add_*` function and the function that it registers."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from impatient import __version__
from impatient.cli import analysis, chain, fit, staff, sweep
from impatient.cli.shared import Report
from impatient.model import InputError, UnstableQueueError

__all__ = ["main"]

_COMMANDS = (
    analysis.add_solve, analysis.add_check, analysis.add_verify, analysis.add_simulate, analysis.add_table,
    chain.add_chain, fit.add_fit, staff.add_staff, sweep.add_sweep,
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: str, **options: str) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(*args, allow_abbrev=False, **options)  # type: ignore[arg-type]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="impatient", description="Solve queues whose customers give up.")
    parser.add_argument("--version", action="version", version=f"impatient {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in _COMMANDS:
        add(commands)
    return parser


def _run(arguments: Sequence[str] | None) -> int:
    options = _parser().parse_args(arguments)
    axes = None
    if getattr(options, "plot", None):
        from impatient.plots import file_axes, save

        axes = file_axes(options.plot)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        report: Report = options.run(options)
        text = report.render(options.format)
    print(text, flush=True)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not (sys.stdout.isatty() and message in text):
            print(f"impatient: warning: {message}", file=sys.stderr)
    if axes is not None and report.draw is not None:
        save(report.draw(axes), options.plot)
    return report.status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 1 if `verify` finds a disagreement, or 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, UnstableQueueError, OSError) as error:
        print(f"impatient: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("impatient: interrupted", file=sys.stderr)
        return 130
