"""A forecast as a grid of calls, with the days across and the times down, or the other way about."""

import math
from collections.abc import Callable

import numpy as np

from impatient.files.columns import Columns, columns_at
from impatient.files.headers import key
from impatient.files.selection import names_queue
from impatient.files.tables import Column, Header, Tables
from impatient.files.values.dates import is_day
from impatient.files.values.numerals import EITHER, cell_number, is_empty
from impatient.planning.forecasts.timeline import clock_of


def _is_time(cell: str) -> bool:
    return not math.isnan(clock_of(cell)) and not is_day(cell)


def _headings(header: Header, is_heading: Callable[[str], bool]) -> list[int]:
    """Return the places of the days or times in a header, if they make up most of it and leave room for labels."""
    places = [place for place, cell in enumerate(header.cells) if is_heading(str(cell))]
    others = {
        place: text for place, cell in enumerate(header.cells) if place not in places and (text := str(cell).strip())
    }
    if not 0 < len(places) < len(header.cells):
        return []
    # A row with numbers after its times is a row of data.
    has_numbers = any(place > places[0] and not math.isnan(cell_number(text, EITHER)) for place, text in others.items())
    labels = [text for text in others.values() if not names_queue(text)]
    return places if len(places) >= len(labels) and not has_numbers else []


def _side(tables: Tables, header: Header, places: list[int]) -> int:
    """Return the place of the days or times that run down the grid: the nearest to its left that names no queue."""
    asked_of = set(map(key, tables.hints.where))
    rest = [*range(places[0] - 1, -1, -1), *sorted(set(range(places[0], len(header.cells))) - set(places))]
    return min(rest, key=lambda place: (names_queue(header.cells[place]), key(header.cells[place]) in asked_of))


def _as_rows(tables: Tables, header: Header, places: list[int], has_days_across: bool) -> Columns:
    """Return the grid as one row for each interval, day after day. An empty cell has no calls."""
    grid = columns_at(tables, header, {"side": [_side(tables, header, places)], "cells": places}, lambda _: True)
    columns = grid.terms["cells"]
    pairs = [(column, row) for column in columns for row in range(len(grid.origin.numbers))]
    if not has_days_across:
        pairs.sort(key=lambda pair: pair[1])
    rest = Columns({"side": [grid["side"]]}, header, grid.others, grid.conditions)
    rest = rest.select(np.array([row for _, row in pairs]))
    cells = [column.texts[row] for column, row in pairs]
    across = Column("the top row", [column.header for column, _ in pairs], rest.origin)
    calls = Column("the grid", ["0" if is_empty(cell) else cell for cell in cells], rest.origin)
    days, times = (across, rest["side"]) if has_days_across else (rest["side"], across)
    return Columns({"calls": [calls], "time": [times], "date": [days]}, header, rest.others, rest.conditions)


def grid_columns(tables: Tables) -> Columns | None:
    """Return the calls, times and days of a grid, or None if the table is not one."""
    found = [
        (header, places, is_heading is is_day)
        for header in tables.headers()
        for is_heading in (is_day, _is_time)
        if (places := _headings(header, is_heading))
    ]
    if not found:
        return None
    most = max(len(places) for _, places, _ in found)
    widest = [each for each in found if len(each[1]) == most]
    tables.require_one_sheet([header.layout for header, _, _ in widest])
    return _as_rows(tables, *widest[0])
