"""The alluvial plot: how nodes pass between communities from layer to layer."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from coblock._base.messages import shortened
from coblock._base.types import HostArray, Side
from coblock._charts.chart import Areas, Axis, Chart, Mark
from coblock._charts.checks import check_coblock
from coblock._charts.order import along_tree
from coblock._charts.palette import colour_of
from coblock._estimators.base import title_of
from coblock._estimators.coblock.estimator import by_layer
from coblock._network.network import Network, axis_lengths

_MOST_LAYERS = 16
_MOST_RIBBONS = 60  # between two layers
_HALF = 0.09  # of a bar's width
_GAPS = 0.12  # all together, as a share of the nodes
_GREY = "#C9CED3"
_ALONG = np.linspace(0, 1, 9)
_EASED = _ALONG**2 * (3 - 2 * _ALONG)


class Moves(NamedTuple):
    layers: HostArray  # evenly spaced ones
    labels: HostArray  # (those layers, n)

    @classmethod
    def of(cls, network: Network, model: Any, side: Side) -> Self:
        check_coblock(model, "has no labels by layer")
        n_layers = axis_lengths(network).layers
        layers = np.linspace(0, n_layers - 1, min(n_layers, _MOST_LAYERS)).round().astype(int)
        return cls(layers, by_layer(model, network, side, list(layers)))

    def away_from(self, overall: HostArray) -> HostArray:
        """(layers, n): where a node has edges, and another label than its overall one."""
        return (self.labels >= 0) & (self.labels != overall)


def alluvial(
    network: Network,
    model: Any,
    side: Side,
    order: HostArray | None = None,
    moves: Moves | None = None,
) -> Chart:
    (layers, labels), n_layers = (
        moves or Moves.of(network, model, side),
        axis_lengths(network).layers,
    )
    order = along_tree(model, side) if order is None else order
    # Absence is a last stratum, which is just what its label, −1, picks.
    strata = np.append(np.argsort(order), len(order))[labels]
    colours = [*map(colour_of, order), _GREY]
    sizes = np.array([np.bincount(own, minlength=len(colours)) for own in strata])
    n_nodes = strata.shape[1]
    gaps = _GAPS * n_nodes / len(order) * np.arange(len(colours))
    tops = sizes.cumsum(1) - sizes + gaps

    marks: list[Mark] = [*_ribbons(strata, tops, colours)]
    for colour, top, size in zip(colours, tops.T, sizes.T, strict=True):
        bars = _bands(np.arange(len(layers)) - _HALF, 2 * _HALF, top, top, size)
        marks.append(Areas(bars, colour))
    names = [*map(str, order), "none"]
    large = np.flatnonzero(sizes[0] + gaps[1] >= n_nodes / 25)
    ticks = {tops[0, i] + sizes[0, i] / 2: names[i] for i in large if sizes[0, i]}
    room = max(10, 60 // len(layers))
    x = Axis(
        "layer" + f" ({len(layers)} of {n_layers:,})" * (len(layers) < n_layers),
        limits=(-2 * _HALF, len(layers) - 1 + 2 * _HALF),
        ticks=dict(enumerate(shortened(name, room) for name in network.layer_names[layers])),
    )
    y = Axis("nodes, by community", limits=(n_nodes + gaps[-1], 0), ticks=ticks)
    return Chart(f"From layer to layer: {title_of(model, side)}", x, y, marks)


def _ribbons(strata: HostArray, tops: HostArray, colours: list[str]) -> list[Areas]:
    """Moves are strong, and in the colour that they come from. The rest are faint."""
    k, groups = len(colours), dict[tuple[float, str], list[HostArray]]()
    for step, (before, after) in enumerate(pairwise(strata)):
        flows = np.bincount(before * k + after, minlength=k * k).reshape(k, k)
        starts = tops[step][:, None] + flows.cumsum(1) - flows
        ends = tops[step + 1] + flows.cumsum(0) - flows
        widest = np.argsort(-flows, axis=None, kind="stable")[: k + _MOST_RIBBONS]
        for pair in zip(*np.divmod(widest[flows.flat[widest] > 0], k), strict=True):
            source, target = pair
            look = (0.25 if source == target else 0.9, colours[source])
            band = _bands(step + _HALF, 1 - 2 * _HALF, starts[pair], ends[pair], flows[pair])
            groups.setdefault((0.2, _GREY) if k - 1 in pair else look, []).append(band)
    return [Areas(np.array(groups[look]), look[1], look[0]) for look in sorted(groups)]


def _bands(left: Any, width: float, start: Any, end: Any, height: Any) -> HostArray:
    """(..., n_corners, 2): outlines that run smoothly from one top to another."""
    left, start, end, height = (np.expand_dims(own, -1) for own in (left, start, end, height))
    xs, ys = left + width * _ALONG, start + (end - start) * _EASED
    upper, lower = np.stack([xs, ys], -1), np.stack([xs, ys + height], -1)
    return np.concatenate([upper, lower[..., ::-1, :]], -2)
