"""Pictures of solutions, sweeps, fits and staffing."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from impatient.approximations.stability.equilibria import Equilibria
from impatient.fitting.bursts import clock_tick, counts_in_bins
from impatient.fitting.report import Fit
from impatient.model import MAP, InputError, Law, Result, Rows, as_law
from impatient.model.errors import require_choice
from impatient.model.measures import ALL_MEASURES, split_key
from impatient.model.numerics.floats import Array
from impatient.model.output.labels import PERCENTILE_PREFIX, unit_of
from impatient.model.output.summary import Wording
from impatient.model.queue import may_take_newest
from impatient.planning.forecasts.plan import DayPlan
from impatient.planning.sweeps import Sweep
from impatient.planning.what_ifs import MEASURES_COMPARED, STEADY, Comparison
from impatient.plots.drawing import (
    MAX_LEGEND,
    axis_label,
    axis_unit,
    draw_steps,
    finish,
    given_axes,
    label_intervals,
    name_curves,
    plain_text,
    require_matplotlib,
    set_ticks,
    shortened,
)

_STYLES = ("-", "--", "-.", ":")
# Curves have about one point per pixel, and end where this share of those who wait are left.
_CURVE_POINTS = 600
_UNSHOWN_WAITS = 0.02
# If hardly anybody waits, the curves end as if this share did.
_LEAST_WAITING = 1e-9
# Beyond these counts a picture is too crowded: markers on a line, and lines before a heat map.
_MAX_MARKERS = 30
_MAX_LINES = 8
# A bar on a logarithmic axis needs a length, so an error of 0 is drawn as one rounding.
_SHORTEST_BAR = 2e-16
# Three panels need this many inches.
_DAY_HEIGHT = 7
_ROUND_WIDTHS = (0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400)
_BURSTS_SIZE = (9, 6.5)
# The variance of counts is taken over this range of numbers of bins.
_LEAST_BINS = 10
_MOST_BINS = 1e6
# The offered load is drawn to this multiple of the highest rate of interest.
_LOAD_HEADROOM = 1.5
# The laws of a fit, the most telling first. Each is drawn this far past its high quantile, to show a constant's step.
_FITTED_TIMES = {"patience": "patience", "service": "service time", "arrival": "time between arrivals"}
_SAMPLE_HEADROOM = 1.2
# Waits are drawn on a logarithmic scale if the longest is this many times the mean wait of those who gave up.
_LONG_TAIL = 15


def _class_waits(result: Result, ax: Any) -> Any:
    laws = [law for each in result.classes.values() if (law := each.wait_served)]
    ends = [law.reach(_UNSHOWN_WAITS * max(law.tail(0), _LEAST_WAITING)) for law in laws]
    x = np.linspace(0, 1.05 * (max(ends, default=0) or result.queue.service.mean), _CURVE_POINTS)
    styles = itertools.cycle(_STYLES)
    curves = [ax.plot(x, each.service_level(x), next(styles))[0] for each in result.classes.values()]
    ax.set(ylim=(0, 1.02), xlim=(0, x[-1]))
    name_curves(ax, curves, list(map(shortened, result.classes)))
    return finish(ax, f"wait ({'s' if result.queue.has_units else 'time units'})", "share served within this wait")


def wait_laws(result: Result, ax: Any = None) -> Any:
    """Draw the cdfs of the offered wait, the waits of the served and the lost, and the virtual wait.

    With classes, draw the share of each that is served within each wait. What a curve never reaches is its loss.
    """
    ax = given_axes(ax)
    if result.classes:
        return _class_waits(result, ax)
    laws = {
        "offered": result.offered_wait,
        "served": result.wait_served,
        "lost": result.wait_lost,
        "virtual (time average)": result.virtual_wait,
    }
    # Whoever is passed over may be offered a wait far beyond any real one.
    ranging = [result.wait_served, result.wait_lost] if may_take_newest(result.queue) else laws.values()
    ends = [law.reach(_UNSHOWN_WAITS * max(law.tail(0), _LEAST_WAITING)) for law in ranging if law]
    x = np.linspace(0, 1.05 * (max(ends) or result.queue.service.mean), _CURVE_POINTS)
    for (name, law), style in zip(laws.items(), _STYLES):
        if law:
            ax.plot(x, law.cdf(x), style, label=name)
    ax.set(ylim=(0, 1.02), xlim=(0, x[-1]))
    return finish(ax, f"wait ({'s' if result.queue.has_units else 'time units'})", "share waiting at most this long")


def _lines(ax: Any, rows: Sequence[dict[str, Any]], x: str, y: str, groups: Sequence[str]) -> None:
    lines: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        name = ", ".join(plain_text(row[group]) for group in groups)
        lines.setdefault(name, []).append((row[x], math.nan if row[y] is None else row[y]))
    has_legend = groups and len(lines) <= MAX_LEGEND
    for name, points in lines.items():
        if all(isinstance(place, int | float) for place, _ in points):
            points.sort()
        else:
            points = [(plain_text(place), value) for place, value in points]
        marker = "o" if len(points) <= _MAX_MARKERS else None
        ax.plot(*zip(*points), marker=marker, markersize=4, label=name if has_legend else None)


def _heat_map(ax: Any, rows: Sweep, measure: str, across: list[Any], up: list[Any]) -> Any:
    first, second = rows.parameters
    cells = {(row[first], row[second]): row[measure] for row in rows}
    values = np.array([[cells.get((x, y)) for x in across] for y in up], dtype=float)
    image = ax.imshow(values, origin="lower", aspect="auto")
    set_ticks(ax.xaxis, across)
    set_ticks(ax.yaxis, up)
    ax.set(xlabel=axis_label(first, rows.has_units), ylabel=axis_label(second, rows.has_units))
    ax.figure.colorbar(image, ax=ax, label=axis_label(measure, rows.has_units))
    return ax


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
    require_choice("kind of plot", kind, ["auto", "lines", "heatmap"])
    measures = [key for key in rows.columns if split_key(key)[1] in (*ALL_MEASURES, "service_level")]
    measures += [key for key in rows.columns if key.startswith(PERCENTILE_PREFIX)]
    require_choice("measure", measure, measures)
    values = [list(dict.fromkeys(row[name] for row in rows)) for name in rows.parameters]
    if kind == "heatmap" and len(values) != 2:
        raise InputError(f"a heat map needs two parameters, not {len(values)}")
    ax = given_axes(ax)
    if kind == "heatmap" or (kind == "auto" and len(values) == 2 and len(values[1]) > _MAX_LINES):
        return _heat_map(ax, rows, measure, *values)
    first, *others = rows.parameters
    _lines(ax, rows, first, measure, others)
    of_classes = {member: key for key in measures if (member := split_key(key)[0]) and split_key(key)[1] == measure}
    if of_classes and not others:
        for key in of_classes.values():
            _lines(ax, rows, first, key, [])
        name_curves(ax, ax.lines[-len(of_classes) - 1 :], ["all", *of_classes])
    legend = ", ".join(axis_label(name, rows.has_units) for name in others)
    return finish(ax, axis_label(first, rows.has_units), axis_label(measure, rows.has_units), legend)


def comparison(rows: Comparison, measure: str = "throughput", ax: Any = None) -> Any:
    """Draw a measure for each change: as a line along the one parameter that was varied, or else as a bar."""
    if not isinstance(rows, Comparison):
        raise InputError("this plot needs the result of impatient.compare")
    require_choice("measure", measure, MEASURES_COMPARED)
    if len(rows.parameters) > 1:
        raise InputError(f"this plot follows one varied parameter, not {len(rows.parameters)}")
    ax = given_axes(ax)
    names = list(dict.fromkeys(row["change"] for row in rows))
    label = ("useful " if measure == "throughput" else "") + axis_label(measure, rows.has_units)
    if not rows.parameters:
        ax.barh(range(len(rows)), [math.nan if row[measure] is None else row[measure] for row in rows])
        ax.set_yticks(range(len(rows)), [plain_text(shortened(row["change"])) for row in rows])
        for place, row in enumerate(rows):
            if not row[measure] and row["state"] != STEADY:
                ax.text(0, place, f" {row['state']}", va="center")
        ax.invert_yaxis()
        ax.set(xlabel=label)
        return ax
    (varied,) = rows.parameters
    curves = []
    for name, style in zip(names, itertools.cycle(_STYLES)):
        _lines(ax, Rows(row for row in rows if row["change"] == name), varied, measure, [])
        curves.append(ax.lines[-1])
        curves[-1].set(linestyle=style, clip_on=False)
    ax.set_ylim(bottom=0)
    name_curves(ax, curves, list(map(shortened, names)))
    return finish(ax, axis_label(varied, rows.has_units), label)


def _error_bars(ax: Any, rows: Rows) -> Any:
    shown = [row for row in reversed(rows) if row["rel_error"] is not None and row["rel_error"] < math.inf]
    for kind in dict.fromkeys(row["kind"] for row in reversed(shown)):
        places = [index for index, row in enumerate(shown) if row["kind"] == kind]
        ax.barh(places, [max(shown[index]["rel_error"], _SHORTEST_BAR) for index in places], label=kind, log=True)
    ax.set_yticks(range(len(shown)), [f"{row['source']}: {row['quantity']}" for row in shown], fontsize="x-small")
    ax.set(xlabel="relative error against the chain (share)")
    ax.figure.set_figheight(max(ax.figure.get_figheight(), 0.2 * len(shown) + 1))
    ax.figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, fontsize="small"
    )
    return ax


def _percent_error(row: dict[str, Any]) -> float | None:
    return 100 * (row["value"] / row["chain"] - 1) if row["chain"] and row["value"] is not None else None


def approximation_error(rows: Rows, ax: Any = None) -> Any:
    """Draw the errors from `impatient.approximation_error` along its first parameter, or those of `verify` as bars."""
    ax = given_axes(ax)
    if "source" in rows.columns:
        return _error_bars(ax, rows)
    names = [name for name in rows.columns if name not in ("value", "chain", "abs_error", "rel_error", "failure")]
    # A list of queues runs along the axis, by number, only if no parameter varies.
    first, *others = sorted(names, key=lambda name: name == "queue")
    points = [row | {"error": _percent_error(row)} for row in rows]
    if first == "queue":
        points = [point | {"queue": number} for number, point in enumerate(points, 1)]
    _lines(ax, points, first, "error", others)
    ax.axhline(0, color="black", linewidth=0.6)
    legend = ", ".join(axis_label(name, rows.has_units) for name in others)
    return finish(ax, axis_label(first, rows.has_units), "error of the approximation (% of the exact value)", legend)


def _families(ax: Any, x: Array, sample: Law, name: str, ranking: Rows) -> None:
    ax.step(x, sample.sf(x), where="post", color="black", linewidth=2, label=name)
    for row, style in zip(ranking, itertools.cycle(_STYLES)):
        label = f"{row['family']} (AIC +{row['delta_aic']:.0f})"
        ax.plot(x, as_law(row["law"]).sf(x), style, linewidth=1.2, label=label)


def _class_laws(ax: Any, x: Array, fitted: Fit, role: str) -> None:
    """Draw each class's estimate as steps, as far as its own log reaches, and its law in the model dashed."""
    # The map pairs each dark colour with a light one, and the dark ones are used first.
    colours = require_matplotlib().colormaps["tab20"].colors
    handles = []
    labels = []
    for (name, each), colour in zip(fitted.classes.items(), colours[::2] + colours[1::2]):
        sample = each.kaplan_meier if role == "patience" else each._services
        seen = x[x <= each.longest_wait] if role == "patience" else x
        shares = np.ones(len(seen)) if sample is None else sample.sf(seen)
        is_drawn = sample is not None or role == "patience"
        handles += ax.step(seen, shares if is_drawn else np.nan * shares, where="post", color=colour, linewidth=1.8)
        ax.plot(x, getattr(each, role).sf(x), "--", color=colour, linewidth=1)
        labels.append(shortened(name) + (" (pooled law)" if role in each.borrowed else ""))
    title = f"{'Kaplan-Meier' if role == 'patience' else 'observed'}; model dashed"
    name_curves(ax, handles, labels, title)


def patience(fitted: Fit, ax: Any = None) -> Any:
    """Draw the survival functions of the fitted patience families over the Kaplan-Meier estimate.

    With classes, draw each one's estimate and its chosen law.
    """
    if fitted.kaplan_meier is None:
        raise InputError("nobody gave up in this log, so there is no patience to plot")
    ax = given_axes(ax)
    estimate = fitted.kaplan_meier
    x = np.linspace(0, fitted.longest_wait, _CURVE_POINTS)
    typical = fitted.mean_wait_abandoned or fitted.longest_wait
    if fitted.longest_wait > _LONG_TAIL * typical:
        # On an even scale, a few long waits would squeeze all the others against the axis.
        fallen = estimate.cdf(0) + _UNSHOWN_WAITS * (estimate.cdf(typical) - estimate.cdf(0))
        x = np.geomspace(estimate.quantile(fallen) / 2 or typical / _CURVE_POINTS, fitted.longest_wait, _CURVE_POINTS)
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,g}")
    if fitted.classes:
        _class_laws(ax, x, fitted, "patience")
    else:
        _families(ax, x, estimate, "Kaplan-Meier", fitted.rankings["patience"])
    ax.set(ylim=(0, 1.02), xlim=(x[0], x[-1]))
    return finish(ax, "wait (s)", "share still willing to wait")


def fitted_law(fitted: Fit, ax: Any = None) -> Any:
    """Draw the fitted patience. If the log shows none, draw its services, or else the gaps between its arrivals."""
    if fitted.kaplan_meier is not None:
        return patience(fitted, ax)
    laws = {name: law for name in _FITTED_TIMES if (law := getattr(fitted, name)) is not None}
    if not laws:
        raise InputError("no law was fitted, so there is nothing to plot")
    name = min(laws, key=lambda each: each not in fitted.rankings)
    ax = given_axes(ax)
    sample = fitted._samples.get(name)
    x = np.linspace(0, _SAMPLE_HEADROOM * (sample or laws[name]).quantile(1 - _UNSHOWN_WAITS), _CURVE_POINTS)
    if fitted.classes and name != "arrival":
        _class_laws(ax, x, fitted, name)
    elif sample is None:
        ax.plot(x, laws[name].sf(x), label="assumed")
    else:
        _families(ax, x, sample, "observed", fitted.rankings[name])
    ax.set(ylim=(0, 1.02), xlim=(0, x[-1]))
    return finish(ax, f"{_FITTED_TIMES[name]} (s)", "share that are longer")


def _counts_through_time(ax: Any, times: Array, rate: float, tick: float) -> None:
    width = next((each for each in _ROUND_WIDTHS if each * _CURVE_POINTS > times[-1] - times[0]), _ROUND_WIDTHS[-1])
    counts, width = counts_in_bins(times, width, tick)
    unit = unit_of("time", len(counts) * width, width)
    ax.stairs(counts, np.arange(len(counts) + 1) * width * unit.factor, fill=True, color="0.45")
    ax.axhline(rate * width, color="tab:orange", linestyle=":", label="mean")
    ax.set_xlim(0, len(counts) * width * unit.factor)
    finish(
        ax,
        f"time since the first arrival ({unit.symbol.strip()})",
        f"arrivals in {Wording(width).given('time', width)}",
    )


def _dispersions(ax: Any, times: Array, arrival: Law, tick: float) -> None:
    span = times[-1] - times[0]
    longest = span / _LEAST_BINS
    shortest = min(max(arrival.mean / 10, span / _MOST_BINS), longest / 10)
    binned = [counts_in_bins(times, wanted, tick) for wanted in np.geomspace(shortest, longest, _MAX_MARKERS)]
    ax.plot([width for _, width in binned], [counts.var() / counts.mean() for counts, _ in binned], "k.", label="log")
    widths = np.geomspace(binned[0][1], binned[-1][1], _MAX_MARKERS)
    if isinstance(arrival, MAP):
        ax.plot(widths, arrival.dispersion(widths), label="fitted bursts")
    ax.plot(widths, np.ones(len(widths)), ":", color="tab:orange", label="Poisson")
    ax.set(xscale="log", yscale="log")
    finish(ax, "width of a bin (s)", "variance over mean of the counts")


def bursts(fitted: Fit, ax: Any = None) -> Any:
    """Draw a log's arrivals through time, and the variance over the mean of their counts against the bins' width.

    That ratio is 1 for Poisson arrivals, and grows with the width for bursts. The axes get the fitted patience or
    service, and give up the rest of their space to those two panels.
    """
    if fitted._arrivals is None or fitted.arrival is None:
        raise InputError("this plot needs a log with arrival times (--arrival)")
    ax = given_axes(ax)
    figure = ax.figure
    figure.set_size_inches(np.maximum(figure.get_size_inches(), _BURSTS_SIZE))
    panels = ax.get_subplotspec().subgridspec(2, 2, height_ratios=[2, 3])
    ax.set_subplotspec(panels[1, 1])
    times = fitted._arrivals.times
    tick = clock_tick(times)
    _counts_through_time(figure.add_subplot(panels[0, :]), times, 1 / fitted.arrival.mean, tick)
    _dispersions(figure.add_subplot(panels[1, 0]), times, fitted.arrival, tick)
    return fitted_law(fitted, ax)


def staffing(rows: Rows, ax: Any = None) -> Any:
    """Draw the agents needed, scheduled and on duty in each interval of `staff_forecast`."""
    ax = given_axes(ax)
    edges = np.arange(len(rows) + 1)
    for name, label, style in (
        ("servers", "needed on duty", "-"),
        ("scheduled", "to schedule", "--"),
        ("agents", "on duty", ":"),
    ):
        if name in rows.columns and not (name == "scheduled" and all(row[name] == row["servers"] for row in rows)):
            ax.stairs([row[name] for row in rows], edges, baseline=None, linestyle=style, linewidth=1.8, label=label)
    label_intervals(ax, rows)
    ax.set_ylim(bottom=0)
    return finish(ax, "start of the interval", "agents")


def day(plan: DayPlan, measure: str | None = None, ax: Any = None) -> Any:
    """Draw the calls, the staffing and one measure through a day, with the steady-state prediction for contrast.

    Parameters
    ----------
    plan : DayPlan
        From `staff_forecast` with ``carry_over=True``.
    measure : str, optional
        By default the first that has a target, or else the service level or the loss.
    ax : matplotlib axes, optional
        It gets the measure, and gives up its upper part to the other two panels.
    """
    if not isinstance(plan, DayPlan):
        raise InputError("this plot needs the rows of staff_forecast with carry_over=True")
    steady = plan.steady_state()
    usual = "service_level" if "service_level" in plan.columns else "loss_probability"
    measure = measure or next(iter(plan.targets), usual if any(row[usual] for row in plan) else "mean_wait")
    require_choice("measure", measure, [name for name in steady.columns if f"{name}_error" in plan.columns])
    ax = given_axes(ax)
    figure = ax.figure
    figure.set_figheight(max(figure.get_figheight(), _DAY_HEIGHT))
    panels = ax.get_subplotspec().subgridspec(3, 1, height_ratios=[2, 3, 4])
    ax.set_subplotspec(panels[2])
    calls, servers = (figure.add_subplot(panels[place], sharex=ax) for place in (0, 1))
    draw_steps(calls, plan, "calls", fill=True, baseline=0, color="0.7")
    for name, label, style in (
        ("servers", "needed", "-"),
        ("steady_servers", "needed in steady state", "--"),
        ("agents", "on duty", "-."),
    ):
        if name in plan.columns:
            draw_steps(servers, plan, name, linestyle=style, linewidth=1.6, label=label)
    for panel, label in ((calls, "calls"), (servers, "agents")):
        finish(panel, "", label).set_ylim(bottom=0)
        panel.tick_params(labelbottom=False)

    draw_steps(ax, plan, measure, linewidth=1.8, label="queue carried over")
    draw_steps(ax, steady, measure, linestyle="--", linewidth=1.4, label="steady state, same staffing")
    if f"simulated_{measure}" in plan.columns:
        values, errors = (
            np.array([row[f"simulated_{measure}{end}"] for row in plan], dtype=float) for end in ("", "_error")
        )
        ax.errorbar(
            np.arange(len(plan)) + 1 / 2, values, errors, fmt="k.", markersize=4, linewidth=1, label="simulated"
        )
    if measure in plan.targets:
        ax.axhline(plan.targets[measure], color="tab:red", linestyle=":", label="target")
    label_intervals(ax, plan)
    return finish(ax, "start of the interval", axis_label(measure, has_units=True))


def equilibria(found: Equilibria, ax: Any = None) -> Any:
    """Draw the useful throughput against the rate of first attempts, with the stable and the unstable branches."""
    if not isinstance(found, Equilibria):
        raise InputError("this plot needs the result of impatient.equilibria")
    ax = given_axes(ax)
    queue = found.queue
    labels = {True: "stable", False: "unstable"}
    origin = {"first_rate": 0.0, "throughput": 0.0, "stable": True}
    for stable, rows in itertools.groupby([origin, *found.curve], key=lambda row: row["stable"]):
        points = [(row["first_rate"], row["throughput"]) for row in rows]
        ax.plot(*zip(*points), "-" if stable else "--", color="tab:blue", label=labels.pop(stable, None))
    for row in found:
        face = "black" if row["stable"] else "white"
        ax.plot(queue.arrival_rate, row["throughput"], "o", color="black", markerfacecolor=face, clip_on=False)
    ax.axvline(queue.arrival_rate, color="0.6", linewidth=0.8, label="this queue")
    if found.tipping_rate:
        ax.axvline(found.tipping_rate, color="tab:red", linestyle=":", label="tipping rate")
    highest = max(queue.arrival_rate, found.tipping_rate or queue.servers / queue.service.mean)
    top = max(row["throughput"] for row in found.curve) or 1.0
    ax.set(xlim=(0, _LOAD_HEADROOM * highest), ylim=(-0.02 * top, 1.1 * top))
    unit = axis_unit("throughput", found.has_units)
    return finish(ax, f"offered load: first attempts ({unit})", f"useful throughput ({unit})")
