"""Counting edges between bins of nodes, for pictures and reports of a network of any size."""

from collections.abc import Iterable

import numpy as np

from coblock._backends import get_backend
from coblock._backends.portable import grouping
from coblock._base.types import HostArray
from coblock._network.network import Network, edges_of


def count_between(
    network: Network,
    layers: Iterable[int],
    row_bins: HostArray,
    column_bins: HostArray,
    *,
    weighted: bool = False,
) -> HostArray:
    """The number or the weight of the edges in `layers` between bins of rows and of columns."""
    shape = int(row_bins.max()) + 1, int(column_bins.max()) + 1
    counts = np.zeros(shape[0] * shape[1])
    host = get_backend("numpy")
    for index in layers:
        for groups in edges_of(network).layer(index):
            for part in groups.parts(host.batch_edges):
                _, rows, columns = grouping.to_edges(host, part)
                cells = row_bins.take(rows) * shape[1] + column_bins.take(columns)
                counts += np.bincount(cells, part.weights if weighted else None, len(counts))
    return counts.reshape(shape)
