"""A chart: two axes, and marks in their units. Widths and areas are in printer's points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from coblock._base.types import HostArray

Dashes = Literal["solid", "dashed", "dotted"]

LINEAR_WITHIN = 10
"""The distance from zero within which a "symlog" axis is linear."""
MOST_NAMED = 60
"""The most nodes of a side that a chart names."""
# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
_MARKERS = "o^sDvP"  # tell apart the communities that share a colour

BLUES = ("#F8FBFE", "#B4D4EC", "#56A0D3", "#2A6DAA", "#08407A")
# Pale where edges are scarce, as most pairs are, so that the pairs that keep together stand out.
LIFT = ("#F3CE8E", "#FAEBD0", "#FFFFFF", "#56A0D3", "#08407A")


class Axis(NamedTuple):
    label: str = ""
    scale: Literal["linear", "log", "symlog"] = "linear"
    limits: tuple[float | None, float | None] = (None, None)  # None follows the marks
    ticks: dict[float, str] | None = None  # None chooses round numbers
    is_whole: bool = False  # whether those are whole numbers
    has_names: bool = False  # the ticks are names, so the chart makes room for all of them
    far_ticks: dict[float, str] | None = None  # on the opposite edge


class Points(NamedTuple):
    xy: HostArray  # (n, 2)
    colour: str
    marker: str  # one of matplotlib's "o^sDvP"
    area: float
    fill: str | None = None  # if given, `colour` is that of the outline
    label: str | None = None


class Line(NamedTuple):
    xy: HostArray
    colour: str
    dashes: Dashes = "solid"
    marker: str | None = None
    label: str | None = None


class Paths(NamedTuple):
    """Many short lines, behind all else."""

    xy: HostArray  # (n_paths, n_corners, 2)
    colour: str
    width: float
    opacity: float = 1.0


class Areas(NamedTuple):
    xy: HostArray  # (n_areas, n_corners, 2)
    colour: str
    opacity: float = 1.0


class Rule(NamedTuple):
    """A thin line across the chart, where x or y has one value."""

    axis: Literal["x", "y"]
    at: float
    colour: str
    dashes: Dashes = "solid"


class Bars(NamedTuple):
    centres: HostArray
    widths: HostArray
    bottom: float
    top: float
    colours: Sequence[str]


class Shading(NamedTuple):
    """A colour map: values from `low` to `high` run through evenly spaced colours."""

    colours: Sequence[str]
    low: float
    high: float
    power: float = 1.0  # of a value's share of the range; 0 takes logarithms instead

    def shares(self, values: HostArray) -> HostArray:
        """Each value's position along the colours, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if not self.power:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return ((values - self.low) / (self.high - self.low)) ** self.power


class Note(NamedTuple):
    x: float
    y: float
    text: str
    colour: str
    is_label: bool = False  # of a point, so it is small and stands above that


class Heatmap(NamedTuple):
    """A matrix of colours that fills the axes' limits, with its first row at the top."""

    values: HostArray
    shading: Shading
    key: Axis  # the label and the ticks of its colour bar


Mark = Points | Line | Paths | Areas | Rule | Bars | Note | Heatmap


@dataclass
class Chart:
    title: str
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    marks: list[Mark] = field(default_factory=list)
    legend_title: str | None = None
    has_axes: bool = True

    @property
    def labelled(self) -> list[Points | Line]:
        """The marks that the legend lists."""
        return [mark for mark in self.marks if isinstance(mark, Points | Line) and mark.label]


def colour_of(community: int) -> str:
    return COLOURS[community % len(COLOURS)]


def marker_of(community: int) -> str:
    return _MARKERS[community // len(COLOURS) % len(_MARKERS)]
