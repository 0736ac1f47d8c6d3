"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the ``plot`` extra.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from impatient.fitting.fit_log import Fit
from impatient.model import InputError, Result, Rows, as_law
from impatient.model.errors import unknown
from impatient.model.measures import MEASURES
from impatient.model.output.writing import FilePath, replacing, require_writable
from impatient.planning.sweeping import Sweep

__all__ = ["approximation_error", "patience", "staffing", "sweep", "wait_laws"]

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_STYLES = ("-", "--", "-.", ":")
_POWERS = MEASURES | {"mean": 1, "scale": 1, "value": 1, "low": 1, "high": 1, "loc": 1, "rate": -1}


def _matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise InputError("plots need the plot extra: pip install '.[plot]' in the source folder") from None
    return matplotlib


def _axes(ax: Any) -> Any:
    if ax is None:
        _matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    return ax


def file_axes(path: FilePath) -> Any:
    """Return axes that need no screen, refusing now a file that could not be saved later."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot plot to {path}: its name must end in one of {', '.join(_SUFFIXES)}")
    require_writable(path)
    return _matplotlib().figure.Figure(figsize=(7.5, 4.5), layout="constrained").subplots()


def save(ax: Any, path: FilePath) -> None:
    """Write the figure, replacing an existing file only when the new one is complete."""
    with replacing(path) as draft:
        ax.figure.savefig(draft, dpi=130)


def _text(value: Any) -> str:
    """Return a label in which nothing is taken for mathematics."""
    return (f"{value:.4g}" if isinstance(value, float) else str(value)).replace("$", r"\$")


def _label(name: str, has_units: bool) -> str:
    unit = {1: "s", -1: "per s"} if has_units else {1: "time units", -1: "per time unit"}
    power, words = _POWERS.get(name.rpartition(".")[2], 0), name.replace("_", " ").replace(".", " ")
    counts = name in ("mean_queue_length", "mean_number_in_system", "mean_customers_per_busy_period")
    suffix = (
        unit[power] if power else "customers" if counts else "share" if name in (*MEASURES, "service_level") else ""
    )
    return f"{words} ({suffix})" if suffix else words


def _finish(ax: Any, x: str, y: str, legend: str | None = None) -> Any:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(title=legend, frameon=False, fontsize="small")
    return ax


def wait_laws(result: Result, ax: Any = None) -> Any:
    """Draw the cdfs of the offered wait, the waits of the served and the lost, and the virtual wait."""
    ax = _axes(ax)
    laws = {
        "offered": result.offered_wait,
        "served": result.wait_served,
        "lost": result.wait_lost,
        "virtual (time average)": result.virtual_wait,
    }
    end = (
        max(law.quantile(1 - 0.02 * max(law.sf(0), 1e-9)) for law in laws.values() if law) or result.queue.service.mean
    )
    x = np.linspace(0, 1.05 * end, 600)
    for (name, law), style in zip(laws.items(), _STYLES):
        if law:
            ax.plot(x, law.cdf(x), style, label=name)
    ax.set(ylim=(0, 1.02), xlim=(0, x[-1]))
    return _finish(ax, f"wait ({'s' if result.queue.has_units else 'time units'})", "share waiting at most this long")


def _lines(ax: Any, rows: Sequence[dict[str, Any]], x: str, y: str, groups: Sequence[str]) -> None:
    lines: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        point = row[x], math.nan if row[y] is None else row[y]
        lines.setdefault(", ".join(_text(row[name]) for name in groups), []).append(point)
    for name, points in lines.items():
        ordered = (
            sorted(points)
            if all(isinstance(place, int | float) for place, _ in points)
            else [(_text(place), value) for place, value in points]
        )
        ax.plot(
            *zip(*ordered),
            marker="o" if len(points) <= 30 else None,
            markersize=4,
            label=name if groups and len(lines) <= 15 else None,
        )


def sweep(rows: Sweep, measure: str = "loss_probability", kind: str = "auto", ax: Any = None) -> Any:
    """Draw a measure over a sweep.

    Parameters
    ----------
    rows : Sweep
    measure : str
        A column of the sweep.
    kind : {"auto", "lines", "heatmap"}
        Lines run along the first parameter, one for each setting of the others. A heat map needs two
        parameters; ``auto`` takes it if the second has more than eight values.
    ax : matplotlib axes, optional
    """
    for name, value, known in (
        ("kind of plot", kind, ["auto", "lines", "heatmap"]),
        ("measure", measure, [*MEASURES, *{"service_level"} & set(rows.columns)]),
    ):
        if value not in known:
            raise unknown(name, value, known)
    first, *others = rows.parameters
    axes = [list(dict.fromkeys(row[name] for row in rows)) for name in rows.parameters]
    if kind == "heatmap" and len(axes) != 2:
        raise InputError(f"a heat map needs two parameters, not {len(axes)}")
    ax = _axes(ax)
    if kind == "lines" or (kind == "auto" and not (len(axes) == 2 and len(axes[1]) > 8)):
        _lines(ax, rows, first, measure, others)
        legend = ", ".join(_label(name, rows.has_units) for name in others)
        return _finish(ax, _label(first, rows.has_units), _label(measure, rows.has_units), legend)
    cells = {(row[first], row[others[0]]): row[measure] for row in rows}
    image = ax.imshow(
        np.array([[cells.get((x, y)) for x in axes[0]] for y in axes[1]], dtype=float), origin="lower", aspect="auto"
    )
    for axis, name, values in zip((ax.xaxis, ax.yaxis), rows.parameters, axes):
        ticks = range(0, len(values), math.ceil(len(values) / 10))
        axis.set_ticks(ticks, [_text(values[tick]) for tick in ticks])
        axis.set_label_text(_label(name, rows.has_units))
    ax.figure.colorbar(image, ax=ax, label=_label(measure, rows.has_units))
    return ax


def approximation_error(rows: Rows, ax: Any = None) -> Any:
    """Draw the errors from `impatient.approximation_error` along its first parameter, or those of `verify` as bars."""
    ax, columns = _axes(ax), rows.columns
    if "source" in columns:
        shown = [row for row in rows if row["rel_error"] is not None and row["rel_error"] < math.inf][::-1]
        for kind in dict.fromkeys(row["kind"] for row in reversed(shown)):
            places = [index for index, row in enumerate(shown) if row["kind"] == kind]
            ax.barh(places, [max(shown[index]["rel_error"], 2e-16) for index in places], label=kind, log=True)
        ax.set_yticks(range(len(shown)), [f"{row['source']}: {row['quantity']}" for row in shown], fontsize="x-small")
        ax.figure.set_figheight(max(ax.figure.get_figheight(), 0.2 * len(shown) + 1))
        ax.figure.legend(
            *ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, fontsize="small"
        )
        ax.set(xlabel="relative error against the chain (share)")
        return ax
    names = [name for name in columns if name not in ("value", "chain", "abs_error", "rel_error", "failure")]
    first, *others = sorted(names, key="queue".__eq__)
    signed = [
        row
        | {
            "queue": index if first == "queue" else row.get("queue"),
            "error": 100 * (row["value"] / row["chain"] - 1) if row["chain"] and row["value"] is not None else None,
        }
        for index, row in enumerate(rows, 1)
    ]
    _lines(ax, signed, first, "error", others)
    ax.axhline(0, color="black", linewidth=0.6)
    has_units = rows.has_units
    return _finish(
        ax,
        _label(first, has_units),
        "error of the approximation (% of the exact value)",
        ", ".join(_label(name, has_units) for name in others),
    )


def patience(fitted: Fit, ax: Any = None) -> Any:
    """Draw the survival functions of the fitted patience families over the Kaplan-Meier estimate."""
    if fitted.kaplan_meier is None:
        raise InputError("nobody gave up in this log, so there is no patience to plot")
    ax, x = _axes(ax), np.linspace(0, fitted.longest_wait, 1000)
    ax.step(x, fitted.kaplan_meier.sf(x), where="post", color="black", linewidth=2, label="Kaplan-Meier")
    for index, row in enumerate(fitted.rankings["patience"]):
        ax.plot(
            x,
            as_law(row["law"]).sf(x),
            _STYLES[index % 4],
            linewidth=1.2,
            label=f"{row['family']} (AIC +{row['delta_aic']:.0f})",
        )
    ax.set(ylim=(0, 1.02), xlim=(0, x[-1]))
    return _finish(ax, "wait (s)", "share still willing to wait")


def staffing(rows: Rows, ax: Any = None) -> Any:
    """Draw the agents needed, scheduled and on duty in each interval of `staff_forecast`."""
    ax, edges = _axes(ax), np.arange(len(rows) + 1)
    for name, label, style in (
        ("servers", "needed on duty", "-"),
        ("scheduled", "to schedule", "--"),
        ("agents", "on duty", ":"),
    ):
        if name in rows.columns and not (name == "scheduled" and all(row[name] == row["servers"] for row in rows)):
            ax.stairs([row[name] for row in rows], edges, baseline=None, linestyle=style, linewidth=1.8, label=label)
    ticks = range(0, len(rows), math.ceil(len(rows) / 11))
    ax.set_xticks(
        ticks, [_text(rows[tick]["time"]) for tick in ticks], rotation=30 * any(len(row["time"]) > 6 for row in rows)
    )
    ax.set_ylim(bottom=0)
    return _finish(ax, "start of the interval", "agents")
