"""The sheet of a workbook that says what was asked, of which queue, and how far the answer can be trusted."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from impatient.model import Queue, Rows
from impatient.model.measures import class_key
from impatient.model.output.sheet_labels import SheetLabel
from impatient.model.output.summary import Summary
from impatient.planning.targets import TARGET_NAMES, Targets

Assumptions = dict[str, Any]

# Here the servers are given, and not found.
GIVEN_SERVERS = {"servers": SheetLabel("servers", "given")}
INTERRUPTED = "the run was interrupted, so some rows are missing"


def file_name(source: Any) -> str | None:
    """Return the name of a table's file, without its folders, or None if the table was in memory."""
    return os.path.basename(source) if isinstance(source, str | os.PathLike) else None


def queue_assumptions(queue: Queue, *, without: Iterable[str] = ()) -> Assumptions:
    """Return the arguments of a queue, with its laws as text, but for those that were sought or varied."""
    found = queue.to_dict()
    no_patience = "none, unless a class has its own" if queue.classes else "none: nobody gives up"
    found["patience"] = found["patience"] or no_patience
    for member, arguments in found.pop("classes", {}).items():
        found |= {class_key(member, name): value for name, value in arguments.items()}
    left_out = set(without)
    return {name: value for name, value in found.items() if name not in left_out}


def grid_assumptions(queue: Queue, varied: Collection[str]) -> Assumptions:
    """Return the arguments of a queue, and which of them the rows of a table change."""
    return queue_assumptions(queue, without=varied) | {"varied in the table": ", ".join(varied) or None}


def target_assumptions(targets: Targets) -> Assumptions:
    """Return the targets, with the times and the kinds that say what they mean."""
    found = {name: getattr(targets, name) for name in TARGET_NAMES}
    found["kind"] = None if targets.within is None else targets.kind
    found["percentile"] = None if targets.max_response_time is None else targets.percentile
    found["shrinkage"] = targets.shrinkage or None
    for member, own in targets.classes.items():
        found |= {class_key(member, name): value for name, value in target_assumptions(own).items()}
    return found


def listing(pairs: Iterable[tuple[str, Any]], has_units: bool) -> Rows:
    """Return a row of name and value for each pair that has a value."""
    rows = Rows({"name": name, "value": value} for name, value in pairs if value is not None)
    return rows.as_sheet(has_units, GIVEN_SERVERS)


def assumptions_sheet(
    summary: Summary, given: Mapping[str, Any], methods: Iterable[str | None], has_units: bool
) -> Rows:
    """Return the answer in words, what was given, the methods, the largest errors and the notes."""
    pairs = [("answer", summary.answer), *given.items()]
    pairs += [("method", method) for method in dict.fromkeys(methods)]
    pairs += [("accuracy", summary.accuracy or None)]
    pairs += [("note", str(note)) for note in dict.fromkeys(summary.notes)]
    return listing(pairs, has_units)
