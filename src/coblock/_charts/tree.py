"""The tree of communities."""

from collections import defaultdict
from typing import Any

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._charts.chart import Axis, Bars, Chart, Mark, Paths, Rule
from coblock._charts.checks import check_coblock
from coblock._charts.palette import colour_of
from coblock._estimators.base import communities_of_leaves, fitted, has_one_label, title_of

_MOST_NAMED = 40  # communities
_BETWEEN = -1  # in place of a community, for a branch that holds several
_LEAF_HEIGHT = 0.04


def tree(model: Any, side: Side, shown: HostArray | None = None) -> Chart:
    """`shown` is an order of the communities to keep to."""
    check_coblock(model, "has no tree")
    linkage, fine, labels = (fitted(model, side, n) for n in ("tree", "fine_labels", "labels"))
    sizes = np.bincount(fine)
    k = int(labels.max()) + 1
    communities = communities_of_leaves(model, side)
    order = leaves_in_order(linkage, None if shown is None else np.argsort(shown)[communities])
    places = np.zeros(len(sizes))
    places[order] = sizes[order].cumsum() - sizes[order] / 2

    marks = _branches(linkage, places, communities)
    marks.append(Bars(places, sizes, -_LEAF_HEIGHT, 0, list(map(colour_of, communities))))
    if 1 < k < len(sizes):
        marks.append(Rule("y", linkage[-k : len(linkage) - k + 2, 2].mean(), "grey", "dotted"))
    totals = np.bincount(communities, sizes)
    centres = np.bincount(communities, places * sizes) / totals
    named = {centres[i]: str(i) for i in np.flatnonzero(totals >= len(labels) / _MOST_NAMED)}
    shares = {share: f"{share:.0%}" for share in np.linspace(0, 1, 6).tolist()}
    whose = "" if has_one_label(model) else f": {title_of(model, side)}"
    return Chart(
        f"{len(sizes)} fine communities{f' in {k}' * (k < len(sizes))}{whose}",
        Axis("nodes, by community", limits=(0, len(labels)), ticks=named),
        Axis("detail lost by joining", limits=(-_LEAF_HEIGHT, 1.04), ticks=shares),
        marks,
    )


def leaves_in_order(linkage: HostArray, wishes: HostArray | None = None) -> list[int]:
    """A linkage's leaves from left to right, so that no branches cross.

    Of two branches, the one whose leaves have the lesser `wishes` comes first.
    """
    below = [[leaf] for leaf in range(len(linkage) + 1)]
    for first, second in linkage[:, :2].astype(int):
        left, right = below[first], below[second]
        is_turned = wishes is not None and wishes[right].mean() < wishes[left].mean()
        below.append(right + left if is_turned else left + right)
    return below[-1]


def _branches(linkage: HostArray, places: HostArray, communities: HostArray) -> list[Mark]:
    xs = places.tolist()
    ys = [0.0] * len(places)
    owners = communities.tolist()
    by_colour = defaultdict(list)
    for first, second, height, _ in linkage:
        left, right = int(first), int(second)
        middle = (xs[left] + xs[right]) / 2
        for end in (left, right):
            colour = "grey" if owners[end] == _BETWEEN else colour_of(owners[end])
            by_colour[colour].append([(xs[end], ys[end]), (xs[end], height), (middle, height)])
        xs.append(middle)
        ys.append(height)
        owners.append(owners[left] if owners[left] == owners[right] else _BETWEEN)
    return [Paths(np.array(paths), colour, 1.3) for colour, paths in by_colour.items()]
