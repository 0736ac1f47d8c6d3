"""Pictures for the page. Each is an image of its own, so nothing in a label can act on the page."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator, PercentFormatter

import impatient as ip
from impatient.web.answers import Chart

# At this width in inches, the labels can still be read on a phone.
_SIZE = (5.0, 3.3)
_SCHEDULE_SIZE = (5.8, 4.8)
_COLOURS = ["#14636b", "#c2571a", "#5b4a9e", "#5c7a1e", "#a8325e", "#3b74b8", "#80704a", "#5f6b73"]
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949b",
    "font.size": 10,
    "svg.hashsalt": "impatient",
}


def chart(draw: Callable[[Any], Any], description: str) -> Chart:
    """Return what a function draws on some axes."""
    image = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=_SIZE, layout="constrained")
        draw(figure.subplots())
        figure.savefig(image, format="svg", metadata={"Date": None})
    return Chart(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}", description)


def draw_levels(
    curves: Mapping[str, Sequence[float | None]], agents: Sequence[int], answer: int, target: float, ax: Any
) -> None:
    """Draw service levels against the agents, with the target and the answer."""
    for (name, levels), style in zip(curves.items(), ("o-", "s--", "^-.")):
        known = [(count, level) for count, level in zip(agents, levels) if level is not None]
        ax.plot(*zip(*known) if known else ([], []), style, markersize=4, label=name, clip_on=False)
    ax.axhline(target, color="0.35", linewidth=0.9, linestyle=":", label="target")
    ax.axvspan(answer - 0.25, answer + 0.25, color=_COLOURS[0], alpha=0.12, linewidth=0)
    ax.set(xlabel="agents on duty", ylabel="service level", ylim=(None, 1))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")


def draw_schedule(found: ip.Schedule, ax: Any) -> None:
    """Draw the shifts, no wider than their legend makes necessary."""
    ip.plots.schedule(found, "service_level", ax)
    ax.figure.set_size_inches(_SCHEDULE_SIZE)
    ax.set_ylabel("service level")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def draw_servers(servers: Mapping[str, int], ax: Any) -> None:
    """Draw a bar for the servers that each model asks for."""
    ax.figure.set_figheight(0.8 + 0.4 * len(servers))
    ax.bar_label(ax.barh(list(servers), list(servers.values()), height=0.6), padding=4)
    ax.invert_yaxis()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="servers needed")
