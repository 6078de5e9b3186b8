"""Drawing a chart with matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, PowerNorm
from matplotlib.ticker import MaxNLocator

from coblock._charts.chart import (
    LINEAR_WITHIN,
    Axis,
    Bars,
    Chart,
    Heatmap,
    Line,
    Mark,
    Note,
    Paths,
    Points,
    Rule,
)


def draw(chart: Chart, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    for mark in chart.marks:
        _draw_mark(mark, chart, ax)
    _shape(chart.x, ax.set_xscale, ax.set_xlim)
    _shape(chart.y, ax.set_yscale, ax.set_ylim)
    _label(chart.x, ax.xaxis)
    _label(chart.y, ax.yaxis)
    ax.set_title(chart.title, parse_math=False)
    if chart.labelled:
        _legend(chart, ax)
    if not chart.has_axes:
        ax.set_axis_off()
    return ax


def _draw_mark(mark: Mark, chart: Chart, ax: Axes) -> None:
    match mark:
        case Points(xy, colour, marker, area, fill, label):
            look: dict[str, Any] = {"facecolors": fill or colour, "edgecolors": colour}
            look["linewidths"] = 1 if fill else 0
            ax.scatter(xy[:, 0], xy[:, 1], area, marker=marker, label=label, **look)
        case Line(xy, colour, dashes, marker, label):
            ax.plot(*xy.T, color=colour, linestyle=dashes, marker=marker, label=label)
        case Paths(xy, colour, width, opacity):
            paths = LineCollection(list(xy), colors=colour, alpha=opacity, linewidths=width)
            paths.set_zorder(0)
            ax.add_collection(paths)
        case Rule(axis, at, colour, dashes):
            rule = ax.axvline if axis == "x" else ax.axhline
            rule(at, color=colour, linestyle=dashes, linewidth=0.7)
        case Bars(centres, widths, bottom, top, colours):
            ax.bar(centres, top - bottom, widths, bottom, color=colours, ec="white", lw=0.5)
        case Note(x, y, text, colour):
            ax.text(x, y, text, ha="center", va="center", color=colour, size="small")
        case Heatmap():
            _draw_heatmap(mark, (*chart.x.limits, *chart.y.limits), ax)


def _draw_heatmap(heatmap: Heatmap, extent: Any, ax: Axes) -> None:
    colours, low, high, power = heatmap.shading
    image = ax.imshow(
        heatmap.values,
        cmap=LinearSegmentedColormap.from_list("shading", colours),
        norm=PowerNorm(power, low, high) if power else LogNorm(low, high),
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax)
    bar.minorticks_off()
    _label(heatmap.key, bar.ax.yaxis)


def _shape(axis: Axis, set_scale: Any, set_limits: Any) -> None:
    if axis.scale == "symlog":
        set_scale("symlog", linthresh=LINEAR_WITHIN)
    elif axis.scale == "log":
        set_scale("log")
    if axis.limits != (None, None):
        set_limits(*axis.limits)


def _label(axis: Axis, own: Any) -> None:
    own.set_label_text(axis.label)
    if axis.ticks is not None:
        own.set_ticks(list(axis.ticks), list(axis.ticks.values()), parse_math=False)
    elif axis.is_whole:
        own.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _legend(chart: Chart, ax: Axes) -> None:
    first = chart.labelled[0]
    if not isinstance(first, Points):
        ax.legend(frameon=False)
        return
    ax.legend(
        title=chart.legend_title,
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + (len(chart.labelled) > 10),
        fontsize="small",
        markerscale=np.sqrt(30 / first.area),
        columnspacing=0.3,
        handletextpad=0.1,
    )
