"""Drawing a chart as SVG. Its text stays text in any script, and matplotlib is not imported."""

import base64
from typing import Any, NamedTuple
from unicodedata import east_asian_width
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from coblock._base.messages import in_xml
from coblock._base.types import HostArray
from coblock._charts.chart import (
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
from coblock._report.page.scales import Scale
from coblock._report.page.shapes import DASHES, marker_path, outline, shaded

_WIDTH = 440  # of a picture, unless its names need more
_LEAST_WIDTH, _HEIGHT = 260, 264  # of the box within its axes
_LOOK = {
    "role": "img",
    "font-family": "system-ui, sans-serif",
    "font-size": "11",
    "style": "background: white; image-rendering: pixelated",
}
_LETTER = 6.3  # about the width of a digit
_LINE, _NAME_LINE = 15, 12
_OVERLAID = 24  # groups that faint paths are drawn in: within one, crossings get no darker


class _Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def attributes(self) -> dict[str, float]:
        return {"x": self.left, "y": self.top, "width": self.width, "height": self.height}


class Svg(NamedTuple):
    text: str
    width: float

    @property
    def data_url(self) -> str:
        alone = self.text.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
        return "data:image/svg+xml;base64," + base64.b64encode(alone.encode()).decode()


def as_svg(chart: Chart, description: str) -> Svg:
    """Draw a chart as an <svg> element, for a page or on its own, with all text escaped."""
    drawing = _Drawing(chart)
    drawing.root.set("aria-label", in_xml(description))
    return Svg(tostring(drawing.root, "unicode"), drawing.width)


class _Drawing:
    def __init__(self, chart: Chart) -> None:
        spread = [m.xy.reshape(-1, 2) for m in chart.marks if isinstance(m, Points | Line)]
        xs, ys = np.vstack([np.zeros((0, 2)), *spread]).T
        levels = [mark.at for mark in chart.marks if isinstance(mark, Rule) and mark.axis == "y"]
        self.x = Scale.around(chart.x, xs)
        self.y = Scale.around(chart.y, np.append(ys, levels))
        overhang = (
            _text_width(m.text for m in chart.marks if isinstance(m, Note) and m.is_label) / 4
        )
        left = 30 + _text_width(self.y.ticks().values()) if chart.has_axes else 4 + overhang
        right = _room_beside(chart) + overhang + _LINE * bool(chart.y.far_ticks)
        width = max(_WIDTH - left - right, _LEAST_WIDTH, _room_along(chart.x))
        names = self.x.ticks().values()
        self._is_upright = chart.x.has_names and len(names) * (_text_width(names) + 4) > width
        self._below = (
            _text_width(names) if self._is_upright else 11
        )  # the room of the x axis's ticks
        top = 26 + _LINE * bool(chart.x.far_ticks)
        self.box = _Box(left, top, width, max(_HEIGHT, _room_along(chart.y)))
        width, height = (
            self.box.right + right,
            self.box.bottom + (self._below + 29 if chart.has_axes else 4),
        )
        self.width = width
        self.root = Element("svg", _LOOK, viewBox=f"0 0 {width:.0f} {height:.0f}")

        for mark in sorted(chart.marks, key=lambda mark: not isinstance(mark, Paths)):
            self._mark(mark)
        if chart.has_axes:
            self._frame(self.box)
            self._x_axis()
            self._far_ticks()
            self._y_axis(self.y.ticks(), self.y.shares, chart.y.label, self.box.left, -1)
        self._legend(chart)
        squeezed = width - 8 if 1.1 * _text_width([chart.title]) > width else None
        fit = {"textLength": squeezed, "lengthAdjust": squeezed and "spacingAndGlyphs"}
        self._text(chart.title, width / 2, 11, class_="title", font_size=13, **fit)

    def _mark(self, mark: Mark) -> None:
        box = self.box
        match mark:
            case Points() | Line():
                self._series(mark, self._placed(mark.xy))
            case Paths(xy, colour, width, opacity):
                n_groups = min(len(xy), _OVERLAID)
                for group in (self._placed(xy[first::n_groups]) for first in range(n_groups)):
                    self._stroke(group, colour, stroke_width=width, opacity=opacity)
            case Areas(xy, colour, opacity):
                self._add("path", d=outline(self._placed(xy)), fill=colour, opacity=opacity)
            case Rule("x", at, colour, dashes):
                x = box.left + self.x.shares(at) * box.width
                self._stroke([(x, box.top), (x, box.bottom)], colour, dashes, stroke_width=0.7)
            case Rule("y", at, colour, dashes):
                y = box.bottom - self.y.shares(at) * box.height
                self._stroke([(box.left, y), (box.right, y)], colour, dashes, stroke_width=0.7)
            case Bars(centres, widths, bottom, top, colours):
                for left, width, colour in zip(centres - widths / 2, widths, colours, strict=True):
                    corner, opposite = self._placed(np.array([(left, top), (left + width, bottom)]))
                    bar = _Box(*corner, *(opposite - corner) * (0.94, 1))  # with a gap
                    self._add("rect", **bar.attributes, fill=colour)
            case Note(x, y, text, colour, is_label):
                x, y = self._placed(np.array([x, y]))
                self._text(
                    text, x, y - 9 * is_label, fill=colour, font_size=8 if is_label else None
                )
            case Heatmap():
                self._heatmap(mark)

    def _series(self, mark: Points | Line, places: HostArray) -> None:
        if isinstance(mark, Line):
            self._stroke(places, mark.colour, mark.dashes, stroke_width=1.5)
            if mark.marker:
                self._add("path", d=marker_path(mark.marker, 36, places), fill=mark.colour)
            return
        shapes = marker_path(mark.marker, mark.area, places)
        stroke = mark.colour if mark.fill else None
        self._add("path", d=shapes, fill=mark.fill or mark.colour, stroke=stroke)

    def _heatmap(self, heatmap: Heatmap) -> None:
        shading = heatmap.shading
        bar = _Box(
            self.box.right + 12 + _LINE * bool(self.y.axis.far_ticks),
            self.box.top,
            11,
            self.box.height,
        )
        ramp = np.linspace(1, 0, 128)[:, None]
        for box, shares in ((self.box, shading.shares(heatmap.values)), (bar, ramp)):
            image = shaded(shares, shading.colours)
            self._add("image", **box.attributes, href=image, preserveAspectRatio="none")
        self._frame(bar)
        self._y_axis(_key_ticks(heatmap), shading.shares, heatmap.key.label, bar.right, 1)

    def _x_axis(self) -> None:
        box = self.box
        taken = -np.inf  # up to where earlier ticks' text reaches
        for value, text in sorted(self.x.ticks().items()):
            x = box.left + float(self.x.shares(value)) * box.width
            half = 0 if self._is_upright else _text_width([text]) / 2 + 2
            if x - half < taken:
                continue
            taken = x + half
            self._stroke([(x, box.bottom), (x, box.bottom + 4)])
            if self._is_upright:
                turn = f"rotate(-90 {x:.1f} {box.bottom + 7:.1f})"
                self._text(text, x, box.bottom + 7, text_anchor="end", transform=turn)
            else:
                self._text(text, x, box.bottom + 13)
        self._text(self.x.axis.label, box.left + box.width / 2, box.bottom + self._below + 19)

    def _far_ticks(self) -> None:
        box = self.box
        for value, text in (self.x.axis.far_ticks or {}).items():
            self._text(
                text,
                box.left + float(self.x.shares(value)) * box.width,
                box.top - 8,
                font_weight="bold",
            )
        for value, text in (self.y.axis.far_ticks or {}).items():
            self._text(
                text,
                box.right + 10,
                box.bottom - float(self.y.shares(value)) * box.height,
                font_weight="bold",
            )

    def _y_axis(self, ticks: dict[float, str], shares: Any, label: str, x: float, way: int) -> None:
        """`way` is −1 for text on the left of `x`, and 1 for text on its right."""
        box = self.box
        for value, text in ticks.items():
            y = box.bottom - shares(value) * box.height
            self._stroke([(x, y), (x + 4 * way, y)])
            self._text(text, x + 7 * way, y, text_anchor="end" if way < 0 else "start")
        x += way * (19 + _text_width(ticks.values()))
        y = box.top + box.height / 2
        self._text(label, x, y, transform=f"rotate(-90 {x:.1f} {y:.1f})")

    def _legend(self, chart: Chart) -> None:
        left = self.box.right + 8
        top = self.box.top + 8
        if chart.labelled and chart.legend_title:
            self._text(chart.legend_title, left, top, text_anchor="start")
            top += _LINE
        for index, mark in enumerate(chart.labelled):
            column, line = divmod(index, 12)
            x = left + 34 * column
            y = top + _LINE * line
            if isinstance(mark, Points):
                self._series(mark._replace(area=36), np.array([(x + 5, y)]))
            else:
                self._series(mark._replace(marker=None), np.array([(x, y), (x + 16, y)]))
            indent = 13 if isinstance(mark, Points) else 20
            self._text(mark.label or "", x + indent, y, text_anchor="start")

    def _placed(self, xy: HostArray) -> HostArray:
        box = self.box
        x = box.left + self.x.shares(xy[..., 0]) * box.width
        return np.stack([x, box.bottom - self.y.shares(xy[..., 1]) * box.height], axis=-1)

    def _frame(self, box: _Box) -> None:
        self._add("rect", **box.attributes, fill="none", stroke="black", stroke_width=0.8)

    def _stroke(self, xy: Any, colour: str = "black", dashes: str = "solid", **more: Any) -> None:
        look = {"fill": "none", "stroke": colour, "stroke_dasharray": DASHES[dashes]}
        self._add("path", d=outline(np.asarray(xy)), **look, **more)

    def _text(self, text: str, x: float, y: float, **more: Any) -> None:
        look = {"text_anchor": "middle", "dominant_baseline": "central", **more}
        self._add("text", x=x, y=y, **look).text = in_xml(text)

    def _add(self, tag: str, **attributes: Any) -> Element:
        encoded = {
            name.rstrip("_").replace("_", "-"): value if isinstance(value, str) else f"{value:.4g}"
            for name, value in attributes.items()
            if value is not None
        }
        return SubElement(self.root, tag, encoded)


def _key_ticks(heatmap: Heatmap) -> dict[float, str]:
    return Scale(heatmap.key, heatmap.shading.low, heatmap.shading.high).ticks()


def _room_along(axis: Axis) -> float:
    return _NAME_LINE * len(axis.ticks or ()) * axis.has_names


def _room_beside(chart: Chart) -> float:
    """The width of a colour bar, or of a legend."""
    for mark in chart.marks:
        if isinstance(mark, Heatmap):
            return 52 + _text_width(_key_ticks(mark).values())
    return max(80, 30 + _text_width(m.label for m in chart.labelled)) if chart.labelled else 12


def _text_width(texts: Any) -> float:
    widths = (sum(1 + (east_asian_width(letter) in "WF") for letter in text) for text in texts)
    return _LETTER * max(widths, default=0)
