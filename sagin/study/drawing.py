"""Draw a figure's numbers. Nothing here knows what they mean."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sagin.study.estimates import Estimate
from sagin.study.series import Look, looks

PANEL_INCHES = (5.2, 3.9)
GROUP_WIDTH = 0.8  # the share of the space between two x values that their bars fill
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a user's name for something is a dollar sign
}


class Layer(NamedTuple):
    """One quantity, for each series and x."""

    quantity: str  # with its unit, as in the CSV file
    estimates: Sequence[Estimate]


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    draw: Callable[[Axes, "Panel", Mapping[str, Look]], None]


class Figure(NamedTuple):
    name: str
    title: str
    caption: str
    panels: Sequence[Panel]


def _by_series(layer: Layer) -> dict[str, list[Estimate]]:
    names = dict.fromkeys(estimate.series for estimate in layer.estimates)
    rising = sorted(layer.estimates, key=lambda estimate: estimate.x)
    return {name: [e for e in rising if e.series == name] for name in names}


def _columns(estimates: Sequence[Estimate]) -> np.ndarray:
    """Three rows: x, mean and margin."""
    return np.array([(e.x, e.mean, e.margin or 0.0) for e in estimates]).T


def lines(axes: Axes, panel: Panel, look_of: Mapping[str, Look]) -> None:
    for series, estimates in _by_series(panel.layers[0]).items():
        look = look_of[series]
        x, mean, margin = _columns(estimates)
        is_guide = not look.marker
        axes.errorbar(x, mean, margin, color=look.colour, linestyle="", capsize=2, elinewidth=0.6)
        axes.plot(
            x,
            mean,
            label=look.label,
            color=look.colour,
            linestyle=look.dashes,
            linewidth=3.0 if is_guide else 1.3,
            marker=look.marker or "_",
            markerfacecolor="none",
            zorder=1.5 if is_guide else 3,
        )
    ticks = sorted({estimate.x for estimate in panel.layers[0].estimates})
    if len(ticks) <= 8:
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def log_lines(axes: Axes, panel: Panel, look_of: Mapping[str, Look]) -> None:
    lines(axes, panel, look_of)
    values = [estimate.mean for estimate in panel.layers[0].estimates if estimate.mean > 0]
    axes.set_yscale("log")
    if values:
        axes.set_ylim(min(values) / 2, max(values) * 2)  # an interval may reach below zero
    axes.yaxis.set_major_locator(LogLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _bar_places(axes: Axes, layer: Layer) -> tuple[dict[tuple[str, float], float], float]:
    """Label one group of bars for each x. Return the place of each bar, and their width."""
    names, xs = list(_by_series(layer)), sorted({estimate.x for estimate in layer.estimates})
    width = GROUP_WIDTH / len(names)
    axes.set_xticks(range(len(xs)), [f"{x:g}" for x in xs])
    return {
        (name, x): group + (rank - (len(names) - 1) / 2) * width
        for group, x in enumerate(xs)
        for rank, name in enumerate(names)
    }, width


def bars(axes: Axes, panel: Panel, look_of: Mapping[str, Look]) -> None:
    place, width = _bar_places(axes, panel.layers[0])
    for series, estimates in _by_series(panel.layers[0]).items():
        look = look_of[series]
        x, mean, margin = _columns(estimates)
        drawn = axes.bar(
            [place[series, value] for value in x],
            mean,
            width,
            yerr=margin,
            label=look.label,
            facecolor=(look.colour, 0.6),
            edgecolor="black",
            hatch=look.hatch,
            linewidth=0.5,
            error_kw={"elinewidth": 0.6, "capsize": 2},
        )
        axes.bar_label(drawn, fmt="%.2f", fontsize="small", padding=2)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.margins(y=0.1)


def split_bars(axes: Axes, panel: Panel, look_of: Mapping[str, Look]) -> None:
    """Layers: the lower part, the upper part and their total. Each bar is named above it."""
    lower, upper, total = panel.layers
    place, width = _bar_places(axes, total)
    places = [place[estimate.series, estimate.x] for estimate in total.estimates]
    colours = [(look_of[estimate.series].colour, 0.6) for estimate in total.estimates]
    low, high = _columns(lower.estimates)[1], _columns(upper.estimates)[1]
    axes.bar(places, low, width, color=colours, edgecolor="black", linewidth=0.5)
    drawn = axes.bar(
        places,
        high,
        width,
        low,
        yerr=_columns(total.estimates)[2],
        color="white",
        edgecolor="black",
        hatch="/////",
        linewidth=0.5,
        error_kw={"elinewidth": 0.6},
    )
    names = [look_of[estimate.series].label for estimate in total.estimates]
    axes.bar_label(drawn, names, rotation=90, fontsize="x-small", padding=2)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.2)
    axes.legend(
        handles=[
            Patch(label=upper.quantity, facecolor="white", edgecolor="black", hatch="/////"),
            Patch(label=lower.quantity, facecolor="#aaaaaa", edgecolor="black"),
        ],
        loc="upper left",
    )


def save(figure: Figure, folder: Path) -> None:
    """Write NAME.png and NAME.pdf."""
    look_of = looks(e.series for panel in figure.panels for e in panel.layers[0].estimates)
    with mpl.rc_context(_STYLE):
        width, height = PANEL_INCHES
        canvas = Canvas((width * len(figure.panels) + 1.4, height), layout="constrained")
        entries: dict[str, Any] = {}
        row = canvas.subplots(1, len(figure.panels), squeeze=False)[0]
        for axes, panel in zip(row, figure.panels, strict=True):
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            axes.grid(axis="y")
            panel.draw(axes, panel, look_of)
            handles, labels = axes.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
        if entries:
            handles, labels = list(entries.values()), list(entries)
            canvas.legend(handles, labels, loc="outside right center", handlelength=3)
        canvas.savefig(folder / f"{figure.name}.png", dpi=150)
        canvas.savefig(folder / f"{figure.name}.pdf", metadata={"CreationDate": None})
