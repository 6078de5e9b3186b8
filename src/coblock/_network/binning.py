"""Counting edges between bins of nodes, for pictures and reports of a network of any size."""

from functools import partial

import numpy as np

from coblock._backends import Backend, get_backend
from coblock._backends.groups import Groups
from coblock._backends.portable import grouping
from coblock._backends.shards import visit_parts
from coblock._base.types import HostArray, Pair
from coblock._network.network import Network, edges_of


def count_between(
    network: Network, layer: int | None, bins: Pair[HostArray], *, weighted: bool = False
) -> HostArray:
    """The number or the weight of the edges between bins, in one layer or in all."""
    shape = bins.map(lambda own: int(own.max()) + 1)
    count = partial(_count, cells=Pair(bins.rows * shape.columns, bins.columns), weighted=weighted)
    edges = edges_of(network)
    if layer is None:
        parts = edges.visit(count)
    else:
        parts = visit_parts(get_backend("numpy"), list(edges.layer(layer)), count)
    counts = np.zeros(shape.rows * shape.columns)
    for part in parts:
        counts[: len(part)] += part
    return counts.reshape(shape)


def _count(groups: Groups, backend: Backend, cells: Pair[HostArray], weighted: bool) -> HostArray:
    """An edge's cell is the sum of its ends' `cells`."""
    groups = groups.moved(backend.to_numpy)
    _, rows, columns = grouping.to_edges(get_backend("numpy"), groups)
    own = cells.rows.take(rows) + cells.columns.take(columns)
    return np.bincount(own, groups.weights if weighted else None)
