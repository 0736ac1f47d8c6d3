"""The controls that say how a file is read, and the lists that a file offers to them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from impatient.files.columns import Wanted, best_header
from impatient.files.tables import FileTables, Hints
from impatient.web.answers import FileLists, UserFile, those_given
from impatient.web.forms import Control, ControlError

# A list offers at most this many columns, or values of one.
_MOST_OFFERED = 200
_UNITS = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_ENCODINGS = {
    "utf-8": "UTF-8",
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp932": "Japanese",
    "gb18030": "Chinese, simplified",
    "big5": "Chinese, traditional",
    "cp949": "Korean",
}
_DATE_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
ARRIVAL_NAMES = (
    "arrival",
    "arrival time",
    "arrived",
    "queued",
    "timestamp",
    "time",
    "start",
    "start time",
    "call start",
    "datetime",
)


def option_list(name: str, label: str, hint: str = "") -> Control:
    """Return the list for the argument of a name."""
    return Control(name, label, "list", hint=hint, options=(name,))


def option_choice(name: str, label: str, choices: Mapping[str, str]) -> Control:
    """Return the fixed choices for the argument of a name."""
    return Control(name, label, "choice", choices={"": "Automatic", **choices}, options=(name,))


def file_input(label: str, hint: str) -> tuple[Control, Control]:
    """Return the two ways to give a file."""
    return Control("file", label, "file", hint=hint), Control(
        "pasted", "Or paste the rows, with their headings", "lines"
    )


OUTCOMES = {
    "served": Control("served", "Outcomes that mean served", "text", hint="with commas between", options=("served",)),
    "abandoned": Control("abandoned", "Outcomes that mean hung up", "text", options=("abandoned",)),
    "censored": Control("censored", "Outcomes that mean sent away", "text", options=("censored",)),
}
FORMAT = (
    option_choice("unit", "Unit of durations", _UNITS),
    option_choice("decimal", "Decimal mark", {".": "point", ",": "comma"}),
    option_list("sheet", "Sheet"),
    option_choice("encoding", "Alphabet", _ENCODINGS),
    Control(
        "where_column", "Keep only rows where", "list", choices={"": "Keep all rows"}, options=("where", "queue_name")
    ),
    Control("where_value", "Has the value", "text"),
)
OF_A_LOG = (
    option_choice("arrival_unit", "Unit of arrival times", _UNITS),
    option_choice("date_order", "Order of dates", _DATE_ORDERS),
)


def opened(file: UserFile, values: Mapping[str, Any]) -> tuple[FileTables, list[str]]:
    """Return the file's tables, on any sheet that was chosen, and the names of all its sheets."""
    tables = FileTables(file.path, Hints(values["encoding"]))
    sheets = list(tables.heads) if tables.has_sheets else []
    if values["sheet"] in sheets:
        tables = FileTables(file.path, Hints(values["encoding"], sheet=values["sheet"]))
    return tables, sheets


def _distinct(cells: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(filter(None, (str(cell).strip() for cell in cells))))[:_MOST_OFFERED]


def offered_lists(tables: FileTables, sheets: list[str], values: Mapping[str, Any], wanted: Wanted) -> FileLists:
    """Return the file's columns for each role, the one that has a usual name, and the values in its first rows."""
    header, found = best_header(tables, wanted)
    automatic = {role: str(header.cells[terms[0][0]]).strip() for role, terms in found.items()}
    cells = {str(name).strip(): column.texts for name, column in zip(header.cells, tables.top(header))}
    outcomes = _distinct(cells.get(values["outcome"] or automatic.get("outcome", ""), []))
    suggested = dict.fromkeys(OUTCOMES, outcomes) | {"where_value": _distinct(cells.get(values["where_column"], []))}
    offered = dict.fromkeys([*wanted, "where_column"], _distinct(header.cells)) | {"sheet": sheets}
    return FileLists(offered, automatic, suggested)


def outcome_options(values: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the arguments for those of the `OUTCOMES` that are filled in."""
    return {name: [each.strip() for each in values[name].split(",")] for name in OUTCOMES if values.get(name)}


def chosen(values: Mapping[str, Any], lists: FileLists, names: Sequence[str]) -> dict[str, Any]:
    """Return the values of some controls. A choice that the file does not offer was made for an earlier file."""
    kept = (name for name in names if name not in lists.offered or values[name] in lists.offered[name])
    return those_given(**{name: values[name] for name in kept})


def format_options(values: Mapping[str, Any], lists: FileLists) -> dict[str, Any]:
    """Return the arguments for the `FORMAT`."""
    options = chosen(values, lists, ["unit", "decimal", "sheet", "encoding", "where_column"])
    if column := options.pop("where_column", None):
        if values["where_value"] is None:
            raise ControlError("where_value", "say which value the rows must have")
        options["where"] = {column: values["where_value"]}
    return options
