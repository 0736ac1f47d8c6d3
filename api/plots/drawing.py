"""What the plots share: axes, files, labels and legends."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from impatient.model import InputError, Rows
from impatient.model.laws.parameters import parameter_kind
from impatient.model.measures import ALL_MEASURES, split_key
from impatient.model.numerics.floats import ceil_divide
from impatient.model.output.atomic_files import FilePath, replacing, require_writable
from impatient.model.output.labels import PERCENTILE_PREFIX
from impatient.planning.forecasts.plan import interval_labels

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_COUNTS = ("mean_queue_length", "mean_number_in_system", "mean_customers_per_busy_period")
_POWER_OF_KIND = {"time": 1, "rate": -1, "number": 0}
# Beyond these counts a picture is too crowded: entries in a legend, and ticks.
MAX_LEGEND = 15
_MAX_TICKS = 11
# Tick labels longer than a time of day are slanted.
_MAX_LEVEL_LABEL = 6
# A longer name in a legend would cover the curves.
_MAX_CLASS_LABEL = 24


def require_matplotlib() -> Any:
    """Return matplotlib, or say how to install it."""
    try:
        import matplotlib.figure
    except ImportError:
        raise InputError("plots need the plot extra: pip install '.[plot]' in the source folder") from None
    return matplotlib


def given_axes(ax: Any) -> Any:
    """Return the axes, or those of a new figure if there are none."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    return ax


def file_axes(path: FilePath) -> Any:
    """Return axes that need no screen, refusing now a file that could not be saved later."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot plot to {path}: its name must end in one of {', '.join(_SUFFIXES)}")
    require_writable(path)
    return require_matplotlib().figure.Figure(figsize=(7.5, 4.5), layout="constrained").subplots()


def save(ax: Any, path: FilePath) -> None:
    """Write the figure, replacing an existing file only when the new one is complete."""
    with replacing(path) as draft:
        ax.figure.savefig(draft, dpi=130)


def plain_text(value: Any) -> str:
    """Return a label in which nothing is taken for mathematics."""
    return (f"{value:.4g}" if isinstance(value, float) else str(value)).replace("$", r"\$")


def axis_unit(name: str, has_units: bool) -> str:
    """Return the unit of a measure or a parameter, in words."""
    power = ALL_MEASURES.get(name, _POWER_OF_KIND[parameter_kind(name.rpartition(".")[2])])
    if power == 1 or name.startswith(PERCENTILE_PREFIX):
        return "s" if has_units else "time units"
    if power == -1:
        return "per s" if has_units else "per time unit"
    if name in _COUNTS:
        return "customers"
    if name == "attempts_per_customer":
        return ""
    return "share" if name in (*ALL_MEASURES, "service_level") else ""


def axis_label(name: str, has_units: bool) -> str:
    """Return the name of a measure or a parameter, with its unit."""
    member, name = split_key(name)
    words = name.replace("_", " ").replace(".", " ") + ("" if member is None else f" of {plain_text(member)}")
    unit = axis_unit(name, has_units)
    return f"{words} ({unit})" if unit else words


def set_ticks(axis: Any, labels: Sequence[Any], places: Sequence[int] = (), **style: Any) -> None:
    """Label some of the places, which are by default 0, 1, 2 and so on."""
    places = places or range(len(labels))
    ticks = places[:: ceil_divide(len(places), _MAX_TICKS)]
    axis.set_ticks(ticks, [plain_text(labels[tick]) for tick in ticks], **style)


def finish(ax: Any, x: str, y: str, legend: str | None = None) -> Any:
    """Add the labels, a grid and any legend, and return the axes."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=legend, frameon=False, fontsize="small")
    return ax


def name_curves(ax: Any, handles: Sequence[Any], names: Sequence[str], title: str | None = None, **place: Any) -> None:
    """Add a legend of users' names."""
    style = place | {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    legend = ax.legend(handles, ["class"] * len(names), title=title, ncols=ceil_divide(len(names), MAX_LEGEND), **style)
    # Set afterwards, a name is neither dropped for a leading underscore nor read as mathematics.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def shortened(name: str) -> str:
    """Return a name that fits in a legend."""
    return name if len(name) <= _MAX_CLASS_LABEL else f"{name[:_MAX_CLASS_LABEL]}..."


def label_intervals(ax: Any, rows: Rows) -> None:
    """Mark the horizontal axis with the times of some rows."""
    labels = interval_labels(rows)
    dates = [row.get("date") for row in rows]
    day_starts = [row for row, date in enumerate(dates) if not row or date != dates[row - 1]]
    is_long = max(map(len, labels)) > _MAX_LEVEL_LABEL
    set_ticks(
        ax.xaxis,
        labels,
        day_starts if len(day_starts) > 2 else (),
        **({"rotation": 30, "ha": "right"} if is_long else {}),
    )


def draw_steps(ax: Any, rows: Rows, name: str, **style: Any) -> None:
    """Draw a column with a step for each row."""
    values = np.array([row[name] for row in rows], dtype=float)
    ax.stairs(np.where(np.isfinite(values), values, np.nan), np.arange(len(rows) + 1), **{"baseline": None} | style)
