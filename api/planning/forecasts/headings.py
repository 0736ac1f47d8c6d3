"""The usual headers of forecasts and reports, and the sums of columns that stand in for a missing one."""

import re
import shlex
from collections.abc import Collection

from impatient.files.columns import Wanted, best_header, missing_column
from impatient.files.headers import heading
from impatient.files.tables import Header, Tables
from impatient.model import InputError

USUAL_NAMES = {
    "calls": [
        "calls", "offered", "calls offered", "volume", "arrivals", "contacts", "offered calls", "call volume",
        "incoming calls", "calls received", "total calls", "calls presented", "contacts offered",
        "contacts queued", "inbound calls", "number of calls", "call count", "forecast calls", "requests",
    ],
    "aht": [
        "aht", "aht_s", "aht_sec", "aht_seconds", "handle time", "average handle time", "mean_service",
        "avg handle time", "average handling time", "handling time", "avg handling time", "avg handle",
    ],
    "time": [
        "time", "interval", "start", "start time", "period", "interval start", "timestamp", "datetime", "hour",
        "interval start time", "start interval", "period start", "interval time", "time interval", "time of day",
        "time slot", "half hour",
    ],
    "date": ["date", "day", "weekday", "day of week"],
    "length": ["interval length"],
    "agents": ["agents", "staff", "servers"],
    "abandoned": [
        "abandoned", "abandons", "abandon", "abandoned calls", "calls abandoned", "aban", "abn", "abn calls",
        "aban calls", "lost", "contacts abandoned",
    ],
    "answered": [
        "answered", "calls answered", "answered calls", "handled", "calls handled", "acd calls", "served",
        "handled calls", "contacts handled",
    ],
}  # fmt: skip
# The parts of a handle time, of which the first must be there. Totals over an interval are no parts of a mean.
_HANDLING = [
    re.compile(rf"(?:avg|average|mean)?(?:{words})(?:time|duration)?")
    for words in ("talk|acdtime|att", "hold|held", "acw|wrap|wrapup|work|aftercallwork|aftercontactwork")
]


def _sum_of_counts(tables: Tables) -> list[str]:
    header, found = best_header(tables, {role: USUAL_NAMES[role] for role in ("answered", "abandoned")})
    return [str(header.cells[terms[0][0]]).strip() for terms in found.values()] if "answered" in found else []


def _sum_of_handling(header: Header) -> list[str]:
    names = {heading(cell).name: str(cell).strip() for cell in header.cells}
    talk, *others = ([cell for name, cell in names.items() if part.fullmatch(name)][:1] for part in _HANDLING)
    return talk + [cell for other in others for cell in other] if talk else []


def require_sums(tables: Tables, wanted: Wanted, required: Collection[str], handling_role: str) -> None:
    """Refuse a table that has the calls or the handle time only in parts, with the options that add them up."""
    parts = {role: USUAL_NAMES[role] for role in ("answered", "abandoned")}
    header, found = best_header(tables, {**parts, **wanted})
    sums = {"calls": _sum_of_counts(tables), handling_role: _sum_of_handling(header)}
    missing = [role for role in sums if role in required and role not in found]
    if options := [f"--{role} {shlex.quote('+'.join(sums[role]))}" for role in missing if sums[role]]:
        error = missing_column(tables, header, missing[0], wanted[missing[0]][0])
        raise InputError(f"{error}. Try {' '.join(options)}")
