"""The points of a grid of parameters, and their values as cells of a table."""

import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError, brief
from impatient.model.laws.parameters import parameter_kind
from impatient.model.output.cells import plain
from impatient.model.output.sheet_labels import SheetLabel, with_unit
from impatient.model.quantities import Kind, is_duration, quantity

MAX_POINTS = 1_000_000
Point = dict[str, Any]


def grid_kind(name: str) -> Kind:
    """Return what a parameter is if its values have units."""
    return "rate" if name.endswith("rate") else "time"


def parameter_labels(names: Iterable[str], has_units: bool) -> dict[str, SheetLabel]:
    """Return the labels of some parameters in a workbook: their own names, with their units."""
    kinds = {name: "time" if name == "max_retry_delay" else parameter_kind(name.rpartition(".")[2]) for name in names}
    return {name: SheetLabel(with_unit(name, kind, has_units), "given") for name, kind in kinds.items()}


def _axis(name: str, values: Any) -> list[Any]:
    is_single = isinstance(values, str) or not isinstance(values, Iterable)
    items = [values] if is_single else list(islice(values, MAX_POINTS + 1))
    if not items:
        raise InputError(f"the grid has no values for {name}")
    return [item.item() if isinstance(item, np.generic) and not is_duration(item) else item for item in items]


def grid_axes(queue: Queue, grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return the values of each parameter, refusing a bad grid."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid must map parameters to values, such as {{'load': [0.8, 0.9]}}, not {brief(grid)}")
    for name in grid:
        queue.require_parameter(name, replaced=grid)
    axes = [_axis(name, values) for name, values in grid.items()]
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise OutOfReachError(f"the grid has more points than the limit of {MAX_POINTS:,}; split it")
    return dict(zip(grid, axes))


def grid_points(queue: Queue, grid: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Return every combination of the grid's values; the last parameter varies fastest."""
    axes = grid_axes(queue, grid)
    return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]


def as_cells(point: Point) -> dict[str, Any]:
    """Return a point's values for a row: times and rates with units as numbers in seconds, and laws as text."""
    cells = {}
    for name, value in point.items():
        cells[name] = value if isinstance(value, float) else plain(value)
        if isinstance(value, str) or is_duration(value):
            with suppress(InputError):
                cells[name] = quantity(name, value, grid_kind(name)).number
    return cells
