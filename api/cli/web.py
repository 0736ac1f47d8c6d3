"""The command web."""

from importlib.util import find_spec
from typing import Any

from impatient.cli.shared import Options, Report
from impatient.model import InputError
from impatient.model.output.summary import Summary
from impatient.model.quantities import whole

_EXTRA = ("flask", "waitress", "matplotlib")
_LAST_PORT = 65_535


def _web(options: Options) -> Report:
    port = None if options.port is None else whole("--port", options.port, 0, _LAST_PORT)
    if not all(map(find_spec, _EXTRA)):
        raise InputError("the page needs the web extra: pip install '.[web]' in the source folder, or run 'make web'")
    from impatient.web.server import serve

    serve(port, opens_browser=not options.no_browser)
    return Report([], summary=lambda: Summary("The page has stopped.", [], "", [], str))


def add_web(commands: Any) -> None:
    """Add the command."""
    summary = "open a page in the browser, for staffing without a terminal"
    epilog = "examples:\n  impatient web\n  impatient web --port 9000 --no-browser"
    parser = commands.add_parser("web", help=summary, description=f"{summary.capitalize()}.", epilog=epilog)
    parser.set_defaults(run=_web, format="text", details=False)
    parser.add_argument(
        "--port", metavar="N", help="8765 by default, or another if that is taken; 0 takes any that is free"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
