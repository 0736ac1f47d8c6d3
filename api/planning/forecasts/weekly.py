"""A forecast as a grid of calls, with the days across and the times down, or the other way about."""

import math
from collections.abc import Callable
from dataclasses import replace

from impatient.files.columns import Columns
from impatient.files.tables import Column, Header, Tables
from impatient.files.values.dates import DATE_ORDERS, day_number, split_date_and_time, weekday_number
from impatient.files.values.numerals import is_empty
from impatient.planning.forecasts.timeline import clock_of


def _is_day(cell: str) -> bool:
    date, time = split_date_and_time(cell.strip())
    first_word = date.replace(",", " ").partition(" ")[0]
    is_date = not date.isdecimal() and any(not math.isnan(day_number(date, order)) for order in DATE_ORDERS)
    return not time.strip("0:.") and (weekday_number(first_word) is not None or is_date)


def _is_time(cell: str) -> bool:
    return not math.isnan(clock_of(cell)) and not _is_day(cell)


def _headings(header: Header, is_heading: Callable[[str], bool]) -> list[int]:
    """Return the places of the days or times in a header, if they make up most of it and leave room for labels."""
    places = [place for place, cell in enumerate(header.cells) if is_heading(str(cell))]
    others = sum(1 for cell in header.cells if str(cell).strip()) - len(places)
    return places if 0 < len(places) < len(header.cells) and len(places) >= others else []


def _as_rows(tables: Tables, header: Header, places: list[int], has_days_across: bool) -> Columns:
    """Return the grid as one row for each interval, day after day. An empty cell has no calls."""
    beside = places[0] - 1 if places[0] else min(set(range(len(header.cells))) - set(places))
    grid = tables.read(header, [beside, *places])
    side = grid[beside]
    pairs = [(place, row) for place in places for row in range(len(side.cells))]
    if not has_days_across:
        pairs.sort(key=lambda pair: pair[1])
    origin = replace(side.origin, numbers=side.origin.numbers[[row for _, row in pairs]])
    cells = [grid[place].texts[row] for place, row in pairs]
    across = Column("the top row", [grid[place].header for place, _ in pairs], origin)
    down = Column(side.header, [side.texts[row] for _, row in pairs], origin)
    calls = Column("the grid", ["0" if is_empty(cell) else cell for cell in cells], origin)
    days, times = (across, down) if has_days_across else (down, across)
    return Columns({"calls": [calls], "time": [times], "date": [days]}, header)


def grid_columns(tables: Tables) -> Columns | None:
    """Return the calls, times and days of a grid, or None if the table is not one."""
    found = [
        (header, places, is_heading is _is_day)
        for header in tables.headers()
        for is_heading in (_is_day, _is_time)
        if (places := _headings(header, is_heading))
    ]
    if not found:
        return None
    most = max(len(places) for _, places, _ in found)
    widest = [each for each in found if len(each[1]) == most]
    tables.require_one_sheet([header.layout for header, _, _ in widest])
    return _as_rows(tables, *widest[0])
