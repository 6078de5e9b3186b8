"""Counting edges between bins of nodes, for pictures and reports of a network of any size."""

from collections.abc import Iterable

import numpy as np

from coblock._backends import get_backend, grouping
from coblock._network import Network
from coblock._types import HostArray


def tally(
    network: Network,
    layers: Iterable[int],
    row_bins: HostArray,
    column_bins: HostArray,
    *,
    weighted: bool = False,
) -> HostArray:
    """The number or the weight of the edges in `layers` between bins of rows and of columns."""
    shape = int(row_bins.max()) + 1, int(column_bins.max()) + 1
    counts, host = np.zeros(shape[0] * shape[1]), get_backend("numpy")
    for index in layers:
        for groups in network._edges.layer(index):
            for part in groups.parts(host.batch_edges):
                _, rows, columns = grouping.to_edges(host, part)
                cells = row_bins.take(rows) * shape[1] + column_bins.take(columns)
                counts += np.bincount(cells, part.weights if weighted else None, len(counts))
    return counts.reshape(shape)
