"""The picture of a schedule."""

from typing import Any

import numpy as np

from impatient.model import InputError
from impatient.model.errors import require_choice
from impatient.model.numerics.floats import Array
from impatient.planning.answer_text import main_measures
from impatient.planning.schedules.roster import Schedule
from impatient.plots.drawing import (
    axis_label,
    draw_steps,
    finish,
    given_axes,
    label_intervals,
    name_curves,
    require_matplotlib,
    shortened,
)

# Two panels and a legend beside them need this many inches.
_SIZE = (9, 6.5)
# More shifts than this cannot be told apart by colour. They are shaded by their start instead, and not named.
_MAX_NAMED = 12
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


def _layers(found: Schedule) -> dict[str, Array]:
    """Return the servers that each shift puts on duty in each row, on all its days, with the earliest shift first."""
    coverage = found._coverage
    on_duty = 1 - found._question.job.targets.shrinkage
    layers: dict[str, Array] = {}
    for place in sorted(np.flatnonzero(found._people).tolist(), key=lambda each: coverage.placements[each].shift.start):
        layer = layers.setdefault(coverage.placements[place].shift.name, np.zeros(len(found.intervals)))
        layer[coverage.rows_of(place)] += on_duty * found._people[place]
    return layers


def _stack(found: Schedule, ax: Any) -> None:
    layers = _layers(found)
    are_named = len(layers) <= _MAX_NAMED
    maps = require_matplotlib().colormaps
    colours = maps["Set3"].colors if are_named else maps["summer"](np.linspace(0, 1, len(layers)))
    edges = np.arange(len(found.intervals) + 1)
    below = np.zeros(len(found.intervals))
    patches = []
    for layer, colour in zip(layers.values(), colours):
        patches.append(ax.stairs(below + layer, edges, baseline=below, fill=True, color=colour))
        below = below + layer
    need = ax.stairs([row["needed"] for row in found.intervals], edges, baseline=None, color="black", linewidth=1.6)
    # The legend runs in the order of the stack, from the top.
    handles = patches[::-1] if are_named else [patches[-1], patches[0]]
    names = list(map(shortened, reversed(layers))) if are_named else ["latest start", "earliest start"]
    name_curves(ax, [need, *handles], ["needed", *names], **_BESIDE)
    ax.set(xlim=(0, edges[-1]), ylim=(0, None))
    ax.locator_params(axis="y", integer=True)


def schedule(found: Schedule, measure: str | None = None, ax: Any = None) -> Any:
    """Draw the shifts stacked under the need, and below them one measure against its target.

    Parameters
    ----------
    found : Schedule
    measure : str, optional
        By default the first that has a target. If the forecast has no calls, only the shifts are drawn.
    ax : matplotlib axes, optional
        It gets the measure, and gives up its upper part to the shifts.
    """
    if not isinstance(found, Schedule):
        raise InputError("this plot needs the result of impatient.schedule")
    rows = found.intervals
    columns = rows.columns
    measures = [name for name in columns if f"{name}_error" in columns]
    if measure is not None:
        require_choice("measure", measure, measures)
    usual = main_measures(found._question.job.targets, measures)
    measure = measure or next((name for name in usual if name in found.targets or any(row[name] for row in rows)), None)
    ax = given_axes(ax)
    label_intervals(ax, rows)
    if measure is None:
        _stack(found, ax)
        return finish(ax, "start of the interval", "agents on duty")
    figure = ax.figure
    figure.set_size_inches(np.maximum(figure.get_size_inches(), _SIZE))
    panels = ax.get_subplotspec().subgridspec(2, 1, height_ratios=[3, 2])
    ax.set_subplotspec(panels[1])
    upper = figure.add_subplot(panels[0], sharex=ax)
    _stack(found, upper)
    finish(upper, "", "agents on duty").tick_params(labelbottom=False)
    draw_steps(ax, rows, measure, linewidth=1.8, label="achieved")
    if measure in found.targets:
        ax.axhline(found.targets[measure], color="tab:red", linestyle=":", label="target")
    finish(ax, "start of the interval", axis_label(measure, has_units=True))
    ax.legend(frameon=False, fontsize="small", **_BESIDE)
    return ax
