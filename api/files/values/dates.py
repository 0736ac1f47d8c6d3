"""One date or one time of day, as people write it."""

import datetime
import math
import re
from functools import lru_cache
from typing import Any

DAY = 86400.0
DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
# Time stamps count from 1970, which began on a Thursday.
FIRST_WEEKDAY = WEEKDAYS.index("thu")
# Spreadsheets count days from the end of 1899. This is 1970, and a log's dates lie in 1954-2119.
SPREADSHEET_EPOCH = 25569
SPREADSHEET_DATES = (20_000, 80_000)
_OFFSET = r"(?P<sign>[-+])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>[0-5]\d))?"
_ZONE_NAME = r"z|[a-z]{2,4}t|utc|mez|mesz|msk"
# As in "Z", "PST", "GMT+1", "+0100 (CET)" and "+01:00[Europe/Paris]".
_ZONE = rf"\s*(?P<zone>{_ZONE_NAME})?\s*(?:{_OFFSET})?\s*(?:[(\[]?(?:[a-z]+/[\w/+-]+|{_ZONE_NAME})[)\]]?)?"
_SUMMER_ZONE = re.compile(r"[a-z]+dt|[cew]est|bst|mesz", re.IGNORECASE)
_TIME = re.compile(
    r"(?P<hours>\d{1,2}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?" + _ZONE,
    re.IGNORECASE,
)
_DUMMY = re.compile(r"-?[01]|[-/.\d]*(?:000[01]|1753|1899|19[07]0|9999)[-/.\d]*[ T](?:[0:.]+Z?|23:59:59)|[-/.:0 ]+")
_EPOCH = datetime.date(1970, 1, 1)
# Two-digit years up to this are after 2000, as in POSIX. A year before the second is a misreading.
_LAST_SHORT_YEAR = 68
_FIRST_YEAR = 1900
# A long forecast repeats the times of one day, which has this many minutes.
_REMEMBERED_TIMES = 1440


def weekdays_between(first: int, last: int) -> list[int]:
    """Return the numbers of the weekdays from one to another, which may lie in the next week."""
    week = len(WEEKDAYS)
    return [(first + step) % week for step in range((last - first) % week + 1)]


def clock_text(seconds: float, hour_digits: int = 1) -> str:
    """Return a time of day as in 9:00, with its seconds only if it has any."""
    minutes, rest = divmod(round(seconds % DAY), 60)
    return f"{minutes // 60:0{hour_digits}}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def time_of_day(cell: Any) -> float:
    """Return the seconds since midnight of h:mm or h:mm:ss, on either clock, or NaN."""
    return _seconds_of_day(str(cell))


@lru_cache(_REMEMBERED_TIMES)
def _seconds_of_day(text: str) -> float:
    match = _TIME.fullmatch(" ".join(text.split()))
    if not match:
        return math.nan
    hours = int(match["hours"])
    if hours > (12 if match["half"] else 24):
        return math.nan
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    return 3600 * hours + 60 * int(match["minutes"]) + float((match["seconds"] or "0").replace(",", "."))


def is_dummy_time(cell: str) -> bool:
    """Return whether a cell holds what a database or a spreadsheet writes for "never"."""
    return _DUMMY.fullmatch(cell.strip()) is not None


def zone_offset(cell: str) -> float:
    """Return the seconds by which a time of day is ahead of UTC. Of a named zone only the summer hour is known."""
    match = _TIME.fullmatch(" ".join(cell.split()))
    if match and match["sign"]:
        return int(match["sign"] + "1") * (3600 * int(match["zone_hours"]) + 60 * int(match["zone_minutes"] or 0))
    return 3600.0 if match and _SUMMER_ZONE.fullmatch(match["zone"] or "") else 0.0


def weekday_number(text: str) -> int | None:
    """Return the place from Monday of a weekday's name, in full or cut short."""
    name = text.strip().rstrip(".").lower()
    full_names = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    return next((place for place, full in enumerate(full_names) if len(name) > 1 and full.startswith(name)), None)


def split_date_and_time(text: str) -> tuple[str, str]:
    """Return the date and the time of day in a cell; either may be empty."""
    colon = text.find(":")
    if colon < 0:
        return text.rstrip(" T,"), ""
    hour_digits = 2 if text[colon - 2 : colon].isdigit() else 1
    start = max(colon - hour_digits, 0)
    return text[:start].rstrip(" T,"), text[start:]


def _unpacked(digits: str, order: str) -> list[str]:
    """Return the three fields of a date written without separators, which may have lost a leading zero."""
    digits = digits.zfill(8) if len(digits) == 7 else digits
    if order == "ymd":
        return [digits[:-4], digits[-4:-2], digits[-2:]]
    return [digits[:2], digits[2:4], digits[4:]]


def _evident_order(parts: list[str]) -> str | None:
    """Return the order that a four-digit year or a month's name shows."""
    if len(parts[0]) == 4 and parts[0].isdigit():
        return "ymd"
    if parts[0].isalpha():
        return "mdy"
    return "dmy" if parts[1].isalpha() else None


def _date_fields(text: str, order: str) -> dict[str, str]:
    """Return the day, month and year under the letters of an order; nothing if there are not three."""
    words = re.findall(r"\d+|[a-z]{3,}", text.lower().removesuffix(".0"))
    parts = [word for word in words if word.isdigit() or word[:3] in _MONTHS]
    if len(parts) == 1 and 6 <= len(parts[0]) <= 8:
        return dict(zip(order, _unpacked(parts[0], order)))
    return dict(zip(_evident_order(parts) or order, parts)) if len(parts) == 3 else {}


def day_number(text: str, order: str) -> float:
    """Return the days since 1970, or NaN."""
    serial = text.removesuffix(".0")
    if serial.isdecimal() and len(serial) == 5 and SPREADSHEET_DATES[0] < int(serial) < SPREADSHEET_DATES[1]:
        return int(serial) - SPREADSHEET_EPOCH
    named = _date_fields(text, order)
    if not named or len(named["y"]) not in (2, 4) or len(named["d"]) > 2:
        return math.nan
    try:
        year = int(named["y"])
        if len(named["y"]) == 2:
            year += 2000 if year <= _LAST_SHORT_YEAR else 1900
        month = _MONTHS.index(named["m"][:3]) + 1 if named["m"].isalpha() else int(named["m"])
        date = datetime.date(year, month, int(named["d"]))
    except ValueError:
        return math.nan
    return (date - _EPOCH).days if year >= _FIRST_YEAR else math.nan


def is_day(cell: str) -> bool:
    """Return whether a cell is a date or a weekday, with no time of day."""
    date, time = split_date_and_time(cell.strip())
    first_word = date.replace(",", " ").partition(" ")[0]
    is_date = not date.isdecimal() and any(not math.isnan(day_number(date, order)) for order in DATE_ORDERS)
    return not time.strip("0:.") and (weekday_number(first_word) is not None or is_date)
