"""The dendrogram of the communities, and the order of communities that follows it."""

from collections import defaultdict

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import Axis, Bars, Chart, Mark, Paths, Rule, colour_of
from coblock._fit.fit import BlockFit, Fit

_MOST_NAMED = 40  # communities
_BETWEEN = -1  # in place of a community, for a branch that holds several
_LEAF_HEIGHT = 0.04


def tree(fit: BlockFit, side: Side, shown: HostArray | None = None) -> Chart:
    """The dendrogram. `shown` is an order of the communities that its leaves should follow."""
    found = fit.on(side)
    linkage, labels, k = found.tree, found.labels, found.n_found
    sizes = np.bincount(found.fine_labels)
    communities = fit.on(side).communities_of_leaves
    order = leaves_in_order(linkage, None if shown is None else np.argsort(shown)[communities])
    places = np.zeros(len(sizes))
    places[order] = sizes[order].cumsum() - sizes[order] / 2

    marks = _branches(linkage, places, communities)
    marks.append(Bars(places, sizes, -_LEAF_HEIGHT, 0, list(map(colour_of, communities))))
    if 1 < k < len(sizes):
        marks.append(Rule("y", linkage[-k : len(linkage) - k + 2, 2].mean(), "grey", "dotted"))
    totals = np.bincount(communities, sizes)
    centres = np.bincount(communities, places * sizes) / totals.clip(1)
    named = {centres[i]: str(i) for i in np.flatnonzero(totals >= len(labels) / _MOST_NAMED)}
    shares = {share: f"{share:.0%}" for share in np.linspace(0, 1, 6).tolist()}
    whose = "" if fit.has_one_label else f": {fit.title(side)}"
    return Chart(
        f"{len(sizes)} fine communities{f' in {k}' * (k < len(sizes))}{whose}",
        Axis("nodes, by community", limits=(0, len(labels)), ticks=named),
        Axis("detail lost by joining", limits=(-_LEAF_HEIGHT, 1.04), ticks=shares),
        marks,
    )


def leaves_in_order(linkage: HostArray, wishes: HostArray | None = None) -> list[int]:
    """A linkage's leaves from left to right, so that no branches cross.

    Of two branches, the one whose leaves have the smaller mean of `wishes` comes first.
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


def along_tree(fit: Fit, side: Side, wishes: HostArray | None = None) -> HostArray:
    """Order the communities along the tree, as near as possible to the positions in `wishes`."""
    wishes = np.arange(fit.on(side).n_clusters) if wishes is None else wishes
    if not isinstance(fit, BlockFit):
        return np.argsort(wishes, kind="stable")
    communities = fit.on(side).communities_of_leaves
    leaves = leaves_in_order(fit.on(side).tree, wishes[communities])
    return np.array(
        list(dict.fromkeys([*communities[leaves], *range(len(wishes))]))
    )  # empty ones last


def lined_up(fit: Fit) -> Pair[HostArray]:
    rows = along_tree(fit, Side.ROWS)
    if np.array_equal(*fit.labels):
        return Pair(rows, rows)
    orders = Pair(rows, rows)
    for side in (Side.COLUMNS, Side.ROWS, Side.COLUMNS, Side.ROWS):
        places = np.argsort(orders.on(side.other))
        orders = orders.with_(side, along_tree(fit, side, places[fit.on(side).partners]))
    return orders
