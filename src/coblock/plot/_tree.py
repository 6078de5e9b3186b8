"""The tree of communities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter
from scipy.cluster.hierarchy import leaves_list
from sklearn.utils.validation import check_is_fitted

from coblock._base.checks import check_side
from coblock._base.types import HostArray, SideName
from coblock._estimators.base import fitted
from coblock.plot._style import axes_or_new, look

_MOST_NAMED = 40  # communities
_BETWEEN = -1  # in place of a community, for a branch that holds several


def tree(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """For a `CoBlock`: how fine communities join up, coloured by the communities that were chosen.

    A leaf is as wide as its share of the nodes, and a tall branch is a distinct group.
    """
    check_is_fitted(model)
    if not hasattr(model, "row_tree_"):
        raise TypeError(f"{type(model).__name__} has no tree. Pass a fitted CoBlock.")
    linkage, fine, labels = (
        fitted(model, check_side(side), n) for n in ("tree", "fine_labels", "labels")
    )
    ax, sizes, k = axes_or_new(ax), np.bincount(fine), int(labels.max()) + 1
    communities = np.zeros(len(sizes), int)
    communities[fine] = labels
    order = leaves_list(linkage) if len(linkage) else np.zeros(1, int)
    places = np.zeros(len(sizes))
    places[order] = sizes[order].cumsum() - sizes[order] / 2

    _branches(ax, linkage, places, communities)
    colours = [look(community)["color"] for community in communities]
    ax.bar(places, 0.04, sizes, -0.04, color=colours, edgecolor="white", linewidth=0.5)
    if 1 < k < len(sizes):
        ax.axhline(
            linkage[-k : len(linkage) - k + 2, 2].mean(), color="grey", linestyle=":", linewidth=1
        )
    totals = np.bincount(communities, sizes)
    named = np.flatnonzero(totals >= len(labels) / _MOST_NAMED)
    ax.set_xticks((np.bincount(communities, places * sizes) / totals)[named], named.astype(str))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(
        title=f"{side.capitalize()}: {len(sizes)} fine communities in {k}",
        xlabel="nodes, by community",
        ylabel="detail lost by joining",
        xlim=(0, len(labels)),
        ylim=(-0.04, 1.04),
    )
    return ax


def _branches(ax: Axes, linkage: HostArray, places: HostArray, communities: HostArray) -> None:
    xs, ys, owners = places.tolist(), [0.0] * len(places), communities.tolist()
    lines, colours = [], []
    for first, second, height, _ in linkage:
        left, right = int(first), int(second)
        middle = (xs[left] + xs[right]) / 2
        for end in (left, right):
            lines.append([(xs[end], ys[end]), (xs[end], height), (middle, height)])
            colours.append("grey" if owners[end] == _BETWEEN else look(owners[end])["color"])
        xs.append(middle)
        ys.append(height)
        owners.append(owners[left] if owners[left] == owners[right] else _BETWEEN)
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.3))
