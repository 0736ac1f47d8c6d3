"""The time stamps of servers and databases, rewritten as a date, a space and a time of day."""

import re

_CLOCK = r"\d\d?:\d\d:\d\d"
# Each form, with what takes its place. They are applied in this order.
_FORMS = [
    # The brackets of web servers.
    (r"^\[(.*)\]$", r"\1"),
    # The compact form of ISO 8601: 20250303T090000Z.
    (r"^(\d{4})-?(\d\d)-?(\d\d)[T_ -](\d\d)(\d\d)(\d\d)(?!\d)", r"\1-\2-\3 \4:\5:\6"),
    # A mark in place of the space: 03/Mar/2025:09:00:00.
    (r"^(\d{1,4}([-/.])\w{1,9}\2\d{1,4})[:_/-](?=\d\d?[:.]\d\d)", r"\1 "),
    # Points in the time, as Oracle and Db2 write it: 03-MAR-25 09.00.00.125 AM.
    (r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)", r"\1:\2:\3"),
    # A colon before the milliseconds: 09:00:00:125.
    (rf"({_CLOCK}):(?=\d{{3}})", r"\1."),
    # The year last, as C writes it: Mon Mar  3 09:00:00 UTC 2025.
    (rf"^(.*[A-Za-z] +\d\d?) ({_CLOCK}.*) (\d{{4}})$", r"\1 \3 \2"),
]
_REWRITES = [(re.compile(pattern), replacement) for pattern, replacement in _FORMS]
# No time stamp needs more characters.
_MAX_LENGTH = 100


def in_usual_form(cells: list[str], probes: list[str]) -> list[str]:
    """Return the cells without the odd forms that some of them, the probes, show; the same list if there are none."""
    probes = [probe.strip() for probe in probes if len(probe) < _MAX_LENGTH]
    for form, replacement in _REWRITES:
        if any(map(form.search, probes)):
            probes = [form.sub(replacement, probe) for probe in probes]
            cells = [form.sub(replacement, cell.strip()) if len(cell) < _MAX_LENGTH else cell for cell in cells]
    return cells
