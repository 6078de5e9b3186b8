"""Strata of nodes that have about the same degree in a layer, for the degree null.

Under the *degree null*, a node has nothing but a size in each layer. A cell's mean may be any
function of its two nodes' sizes that rises with both, and its variance may be anything. So hubs may
saturate, and ties may be nested. Within a stratum, sizes are nearly equal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray


class LayerSlots(NamedTuple):
    """The distinct pairs of a layer and a node that has an edge in it, in sorted order."""

    layers: HostArray
    nodes: HostArray
    of_edges: HostArray  # each edge's slot

    @classmethod
    def of(cls, layers: HostArray, nodes: HostArray) -> LayerSlots:
        n_nodes = int(nodes.max(initial=0)) + 1
        keys = layers.astype(np.int64) * n_nodes + nodes
        if keys.max(initial=0) < 4 * len(keys):  # counting is then quicker than sorting
            is_used = np.bincount(keys) > 0
            return cls(*np.divmod(np.flatnonzero(is_used), n_nodes), (is_used.cumsum() - 1)[keys])
        distinct, places = np.unique(keys, return_inverse=True)
        return cls(*np.divmod(distinct, n_nodes), places)

    def totals(self, values: HostArray | None = None) -> HostArray:
        return np.bincount(self.of_edges, values, len(self.nodes))


def stratified(groups: HostArray, sizes: HostArray, counts: HostArray) -> HostArray:
    """Cut each group of slots into `counts[group]` strata, and return each slot's stratum.

    Strata are numbered by group and rising size, and slots of equal size stay together. Each has
    about the same sum of √size, so they are narrower among the hubs, which saturate first.
    """
    order = np.lexsort((sizes, groups))
    groups, sizes = groups[order], sizes[order]
    totals = np.bincount(groups, weights := np.sqrt(sizes))
    below = weights.cumsum() - weights - (totals.cumsum() - totals)[groups]
    steps = (below.clip(0) / totals.clip(1e-300)[groups] * counts[groups]).astype(int)
    is_first = np.diff(groups, prepend=-1) > 0
    rises = np.flatnonzero(is_first | (np.diff(sizes, prepend=0) > 1e-9 * sizes))
    is_first[rises[np.diff(steps[rises], prepend=0) > 0]] = True
    strata = np.empty(len(order), int)
    strata[order] = is_first.cumsum() - 1
    return strata


def rising(tables: HostArray, strata: HostArray, layers: HostArray) -> HostArray:
    """Change the (strata, K) weights so that a slot's mean weight never falls as its size rises.

    The slots have the given `strata` and `layers`. The result is halfway between the least rising
    table above the given one and the greatest one below it.
    """
    n_slots = np.bincount(strata)[:, None]
    means, steps = tables / n_slots, np.zeros(n_slots.shape)
    steps[strata, 0] = layers * means.max()  # so that each layer starts afresh
    above = np.maximum.accumulate(means + steps)
    below = np.minimum.accumulate((means + steps)[::-1])[::-1]
    return ((above + below) / 2 - steps).clip(0) * n_slots


def table_of(rows: HostArray, columns: HostArray, values: HostArray, width: int) -> HostArray:
    """Add values up in a table that has `width` columns."""
    n_cells = (int(rows.max(initial=0)) + 1) * width
    return np.bincount(rows * width + columns, values, n_cells).reshape(-1, width)
