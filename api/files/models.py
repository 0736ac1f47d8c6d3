"""Queues stored as TOML. A file holds the arguments of `Queue`, with laws in their text form.

Version 2 adds the room, retries and the ``unaware`` rule, and version 3 bursty arrivals, classes, the order of service
and the retry policies. A model is written in the lowest version that holds it, so that as many releases as possible
read it.
"""

import json
import tomllib
from collections.abc import Mapping
from typing import Any

from impatient.files.encodings import read_lines
from impatient.model import MAP, InputError, Law, Queue, as_law
from impatient.model.classes import checked_classes
from impatient.model.errors import brief, require_choice
from impatient.model.output.atomic_files import FilePath, write_text
from impatient.model.queue import FIELDS, REQUIRED_FIELDS, arguments_of
from impatient.model.rules import ADMISSION, SOJOURN, UNAWARE, WAIT
from impatient.model.scope import BURSTS, MANY_SERVERS, WITH_POLICIES, WITH_RETRIES, Scope

VERSIONS = (1, 2, 3)
# Twenty classes fit, each with two laws of the longest text.
MAX_MODEL_BYTES = 25_000_000
# What each version can hold.
_VERSION_1_FIELDS = {*REQUIRED_FIELDS, *MANY_SERVERS, "rule"}
_VERSION_1_RULES = {rule.name for rule in (WAIT, SOJOURN, ADMISSION)}
_LATEST_SCOPE = Scope((*WITH_POLICIES, BURSTS, "classes"), (WAIT, SOJOURN, ADMISSION, UNAWARE))


def _lowest_version(fields: Mapping[str, Any]) -> int:
    if isinstance(fields.get("arrival"), MAP) or not fields.keys() <= {*_VERSION_1_FIELDS, *WITH_RETRIES}:
        return 3
    return 1 if fields.keys() <= _VERSION_1_FIELDS and fields.get("rule", WAIT.name) in _VERSION_1_RULES else 2


def _assignments(fields: Mapping[str, Any]) -> list[str]:
    """Return a line for each field that is set, checking that the laws will read back."""
    lines = []
    for name, value in fields.items():
        if isinstance(value, Law):
            try:
                value = str(value)
                as_law(value, name)
            except InputError as error:
                raise InputError(
                    f"the {name} law has no text form that reads back, so it cannot be saved ({error})"
                ) from None
        if value is not None:
            lines.append(f"{name} = {json.dumps(value)}")
    return lines


def write_model(fields: Mapping[str, Any], path: FilePath) -> None:
    """Write some or all of the arguments of a queue."""
    lines = [f"version = {_lowest_version(fields)}", "", "[queue]"]
    lines += _assignments({name: value for name, value in fields.items() if name != "classes"})
    for name, each in (checked_classes(fields.get("classes")) or {}).items():
        lines += ["", f"[queue.classes.{json.dumps(name, ensure_ascii=False)}]", *_assignments(each.arguments())]
    write_text(path, "\n".join(lines) + "\n")


def read_model(path: FilePath) -> dict[str, Any]:
    """Return the arguments of a queue that a model file holds."""
    try:
        document = tomllib.loads("\n".join(read_lines(path, MAX_MODEL_BYTES)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a model in TOML: {error}") from None
    document = {name.lower(): value for name, value in document.items()}
    if not isinstance(document.get("queue"), dict) or "version" not in document:
        raise InputError(f"{path} is not a model: it needs 'version = 1' and a [queue] table")
    if str(document["version"]) not in map(str, VERSIONS):
        raise InputError(
            f"{path} has format version {brief(document['version'])}; "
            f"this release reads up to version {VERSIONS[-1]}, so upgrade impatient"
        )
    fields = {name.lower(): value for name, value in document["queue"].items()}
    for name in document:
        require_choice(f"key in {path}:", name, ("version", "queue"))
    for name in fields:
        require_choice(f"key in {path}:", name, FIELDS)
    return fields


def save_model(queue: Queue, path: FilePath) -> None:
    """Write a queue as a TOML model that `load_model` and ``--model`` read."""
    _LATEST_SCOPE.require(queue, "a model file")
    write_model(arguments_of(queue), path)


def load_model(path: FilePath, **changes: Any) -> Queue:
    """Return the queue in a model file.

    Parameters
    ----------
    path : path
        Of at most 25 MB.
    **changes
        Arguments of `Queue` that replace the file's, or supply what it lacks, such as ``servers=12``.
    """
    for name in changes:
        require_choice("argument", name, FIELDS)
    return queue_of(read_model(path) | changes, path)


def queue_of(fields: Mapping[str, Any], path: FilePath) -> Queue:
    """Return the queue with the arguments of a model file, refusing one that lacks a law."""
    for name in REQUIRED_FIELDS:
        if name not in fields and not (name == "service" and fields.get("classes")):
            raise InputError(f"{path} has no {name} law; give one as well, as in --{name} 'exp(mean=30s)'")
    return Queue(**fields)
