"""The command replay."""

from dataclasses import replace
from functools import partial
from typing import Any

import impatient as ip
from impatient.cli.fit import LAYOUT, add_layout
from impatient.cli.shared import TARGETS, Options, Report, add_line, add_percentiles, add_targets, command, given


def _replay(options: Options) -> Report:
    settings = given(options, *LAYOUT, *TARGETS, "patience", "servers", "rule", "ties", "room", "seed", "tol")
    replayed = ip.replay(options.log, **settings)
    draw = partial(ip.plots.wait_laws, replayed)
    if options.no_models:
        replayed = replayed.without_models()
    if options.percentiles:
        replayed = replace(replayed, _percents=options.percentiles)
    return Report([replayed.table()], replayed.to_dict(), replayed._summary, draw)


def add_replay(commands: Any) -> None:
    """Add the command."""
    columns = "requests.csv --arrival timestamp --service service_ms --patience 'det(2s)'"
    summary = "send a log's own customers through the servers, beside what the models predict"
    examples = [f"{columns} --servers 10", f"{columns} --max-loss 0.01"]
    parser = command(commands, "replay", summary, _replay, examples, "the laws of the replayed waits")
    parser.add_argument("log", help="one row per customer, as for fit")
    group = parser.add_argument_group("the queue")
    group.add_argument("--patience", metavar="LAW", help="such as 'det(2s)', or none; by default fitted to the waits")
    group.add_argument("--servers", metavar="N", help="leave out to find the fewest that meet the targets")
    add_line(group)
    add_targets(parser)
    add_percentiles(parser, "the response time")
    parser.add_argument("--seed", help="for what the log lacks and has to be drawn; 0 by default")
    parser.add_argument("--tol", help="the error allowed in the models; 1e-6 by default")
    parser.add_argument("--no-models", action="store_true", help="only replay, which is quicker")
    add_layout(parser)
