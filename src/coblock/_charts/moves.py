"""The alluvial plot: how nodes pass between communities from layer to layer."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._blockmodel.predict.movers import labels_by_layer
from coblock._charts.chart import Areas, Axis, Chart, Mark, colour_of
from coblock._charts.pools import pool_names, pools_of
from coblock._charts.tree import along_tree
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import Network, axis_lengths

_MOST_LAYERS = 16
_MOST_RIBBONS = 60  # between two layers
_HALF = 0.09  # of a bar's width
_GAPS = 0.12  # all together, as a share of the nodes
_GREY = "#C9CED3"
_ALONG = np.linspace(0, 1, 9)
_EASED = _ALONG**2 * (3 - 2 * _ALONG)


class Moves(NamedTuple):
    layers: list[str]  # the names of the layers, or of pools of them if they are many
    labels: HostArray  # (those, n)

    @classmethod
    def of(cls, network: Network, fit: BlockFit, side: Side) -> Self:
        pools = pools_of(network, _MOST_LAYERS)
        return cls(pool_names(network, pools), labels_by_layer(fit, network, side, pools=pools))

    def away_from(self, overall: HostArray) -> HostArray:
        """(layers, n): marks where a node has edges and a label other than its overall one."""
        return (self.labels >= 0) & (self.labels != overall)


def alluvial(
    network: Network, fit: Fit, side: Side, moves: Moves, order: HostArray | None = None
) -> Chart:
    (layers, labels), n_layers = moves, axis_lengths(network).layers
    order = along_tree(fit, side) if order is None else order
    # Absence is a last stratum, which is just what its label, −1, picks.
    strata = np.append(np.argsort(order), len(order))[labels]
    colours = [*map(colour_of, order), _GREY]
    sizes = np.array([np.bincount(layer, minlength=len(colours)) for layer in strata])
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
    x = Axis(
        fit.layer_noun + f" ({n_layers:,} in {len(layers)} pools)" * (len(layers) < n_layers),
        limits=(-2 * _HALF, len(layers) - 1 + 2 * _HALF),
        ticks=dict(enumerate(layers)),
        has_names=True,
    )
    y = Axis("nodes, by community", limits=(n_nodes + gaps[-1], 0), ticks=ticks)
    return Chart(f"From {fit.layer_noun} to {fit.layer_noun}: {fit.title(side)}", x, y, marks)


def _ribbons(strata: HostArray, tops: HostArray, colours: list[str]) -> list[Areas]:
    """The ribbons between layers.

    Moves are opaque and in their source's colour; the rest are pale.
    """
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
    left, start, end, height = (np.expand_dims(value, -1) for value in (left, start, end, height))
    xs, ys = left + width * _ALONG, start + (end - start) * _EASED
    upper, lower = np.stack([xs, ys], -1), np.stack([xs, ys + height], -1)
    return np.concatenate([upper, lower[..., ::-1, :]], -2)
