"""Drawing a chart with matplotlib."""

from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.colors import LinearSegmentedColormap, LogNorm, PowerNorm
from matplotlib.ft2font import FT2Font
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from coblock._base.messages import in_xml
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

_MOST_RECTANGLES = 2**13
_LINE, _LETTER = 11, 5  # points for each name, and for each of its letters
_LEAST_SIZE = 4  # of a name's font, in points
_MARGINS = 1.3  # inches


def draw(chart: Chart, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_size_for(chart), layout="constrained")[1]
    for mark in chart.marks:
        _draw_mark(mark, chart, ax)
    _shape(chart.x, ax.set_xscale, ax.set_xlim)
    _shape(chart.y, ax.set_yscale, ax.set_ylim)
    _label(chart.x, ax.xaxis)
    _label(chart.y, ax.yaxis)
    _make_room_for_names(chart, ax)
    ax.set_title(in_xml(chart.title), **_as_text(chart.title))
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
        case Note(x, y, text, colour, is_label):
            look = (
                {"va": "bottom", "size": "x-small"}
                if is_label
                else {"va": "center", "size": "small"}
            )
            look |= {"xytext": (0, 4 * is_label), "textcoords": "offset points", **_as_text(text)}
            ax.annotate(
                in_xml(text), (x, y), ha="center", color=colour, annotation_clip=False, **look
            )
        case Heatmap():
            _draw_heatmap(mark, (*chart.x.limits, *chart.y.limits), ax)


class _CellImage(AxesImage):
    """An image whose cells, if they are few, are rectangles in SVG and PDF, which blur no edge."""

    def draw(self, renderer: Any) -> None:
        values = np.asarray(self.get_array())
        if (
            not renderer.option_scale_image()
            or values.size > _MOST_RECTANGLES
            or not self.get_visible()
        ):
            super().draw(renderer)
            return
        (left, right, bottom, top), (n_rows, n_columns) = self.get_extent(), values.shape
        grid = np.meshgrid(
            np.linspace(left, right, n_columns + 1), np.linspace(top, bottom, n_rows + 1)
        )
        colours = self.to_rgba(values.ravel())
        mesh = QuadMesh(np.stack(grid, -1), facecolors=colours, edgecolors=colours, linewidths=0.2)
        mesh.set(transform=self.get_transform(), clip_box=self.get_clip_box(), figure=self.figure)
        mesh.draw(renderer)


def _draw_heatmap(heatmap: Heatmap, extent: Any, ax: Axes) -> None:
    colours, low, high, power = heatmap.shading
    image = _CellImage(
        ax,
        cmap=LinearSegmentedColormap.from_list("shading", colours),
        norm=PowerNorm(power, low, high) if power else LogNorm(low, high),
        interpolation="none",
        origin="upper",
    )
    image.set_data(heatmap.values)
    ax.add_image(image).set_extent(extent)
    bar = ax.figure.colorbar(image, ax=ax)
    if bar.solids is not None:
        bar.solids.set(rasterized=False, edgecolor="face")
    bar.minorticks_off()
    _label(heatmap.key, bar.ax.yaxis)


def _size_for(chart: Chart) -> tuple[float, float]:
    """The user's default size in inches, or more where names need it."""

    def needed(axis: Axis, across: Axis) -> float:
        names, others = (x.ticks or {} if x.has_names else {} for x in (axis, across))
        longest = max(map(len, others.values()), default=0)
        return _MARGINS + (_LINE * len(names) + _LETTER * longest) / 72

    width, height = matplotlib.rcParams["figure.figsize"]
    return max(width, needed(chart.x, chart.y) + 1), max(height, needed(chart.y, chart.x))


def _make_room_for_names(chart: Chart, ax: Axes) -> None:
    """Shrink names that would touch, and turn those along the x axis upright if they need it."""
    lengths = (
        np.asarray(ax.bbox.size) * 72 / ax.figure.dpi
    )  # in points, before the layout takes its share
    for axis, drawn, length in zip((chart.x, chart.y), (ax.xaxis, ax.yaxis), lengths, strict=True):
        if axis.has_names and (names := drawn.get_ticklabels()):
            room = 0.8 * length / len(names)
            size = min(float(names[0].get_fontsize()), max(0.9 * room, _LEAST_SIZE))
            longest = max(len(name.get_text()) for name in names)
            is_upright = drawn is ax.xaxis and 0.65 * size * longest > room
            drawn.set_tick_params(labelsize=size, labelrotation=90 * is_upright)
        if axis.far_ticks:
            far = ax.secondary_xaxis("top") if drawn is ax.xaxis else ax.secondary_yaxis("right")
            far.set_ticks(list(axis.far_ticks), list(axis.far_ticks.values()), fontweight="bold")
            far.tick_params(length=0)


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
        texts = list(map(in_xml, axis.ticks.values()))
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
