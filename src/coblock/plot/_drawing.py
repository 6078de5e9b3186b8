"""Drawing a chart with matplotlib."""

from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, PowerNorm
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import MaxNLocator

from coblock._charts.chart import (
    LINEAR_WITHIN,
    Areas,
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
    ax.set_title(chart.title, **_as_text(chart.title))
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
        case Areas(xy, colour, opacity):
            ax.add_collection(PolyCollection(list(xy), facecolors=colour, alpha=opacity, lw=0))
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


def _label(axis: Axis, drawn: Any) -> None:
    drawn.set_label_text(axis.label, **_as_text(axis.label))
    if axis.ticks is not None:
        texts = list(axis.ticks.values())
        drawn.set_ticks(list(axis.ticks), texts, **_as_text("".join(texts)))
    elif axis.is_whole:
        drawn.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _as_text(text: str) -> dict[str, Any]:
    """Text options that turn off matplotlib's math parsing, with fonts for the text's script."""
    return {"parse_math": False, "fontfamily": families_for(text)}


def _legend(chart: Chart, ax: Axes) -> None:
    first = chart.labelled[0]
    if not isinstance(first, Points):
        for text in ax.legend(frameon=False).get_texts():
            text.set(**_as_text(text.get_text()))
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


def families_for(text: str) -> list[str]:
    """The user's own font families, and installed ones for the letters that those lack."""
    default = FT2Font(font_manager.findfont(font_manager.FontProperties()))
    lacking = (letter for letter in dict.fromkeys(text) if not default.get_char_index(ord(letter)))
    others = filter(None, map(_family_with, filter(str.isprintable, lacking)))
    return list(dict.fromkeys([*matplotlib.rcParams["font.family"], *others]))


@cache
def _family_with(letter: str) -> str | None:
    fonts = (font for font in font_manager.fontManager.ttflist if font.weight in (400, "normal"))
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        with suppress(OSError, RuntimeError):  # it was removed, or cannot be read
            if "Last Resort" not in font.name and FT2Font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None
