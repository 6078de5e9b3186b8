"""Adding up edges between bins of nodes, in one pass wherever the edges are held."""

from dataclasses import replace
from functools import partial

import numpy as np

from coblock._backends import Backend, host_backend
from coblock._backends.groups import LAYER, Groups
from coblock._backends.portable.grouping import to_edges
from coblock._backends.shards import visit_parts
from coblock._base.types import HostArray, Pair
from coblock._network.network import Network, axis_lengths, edges_of, given_names

NEGATIVE = "(negative)"
"""The end of the name of a signed network's negative layer."""


def count_between(
    network: Network,
    layer: int | None,
    bins: Pair[HostArray],
    *,
    weighted: bool = False,
    backend: Backend | None = None,
) -> HostArray:
    """The number or the weight of the edges between bins, in one layer or in all."""
    shape = bins.map(lambda numbers: int(numbers.max()) + 1)
    cells = Pair(bins.rows * shape.columns, bins.columns)
    tally = _tallier(cells, shape.rows * shape.columns, weighted, is_by_layer=False)
    edges = edges_of(network)
    if layer is None:
        parts = edges.visit(tally, backend)
    else:
        parts = visit_parts(backend or host_backend(edges.cpu), list(edges.layer(layer)), tally)
    return sum((part for _, part in parts), np.zeros(shape.rows * shape.columns)).reshape(shape)


def tally_by_layer(
    network: Network, cells: Pair[HostArray], n_cells: int, *, weighted: bool = True
) -> HostArray:
    """(L, n_cells): each layer's weight in each cell. An edge's is the sum of its ends' `cells`."""
    totals = np.zeros((axis_lengths(network).layers, n_cells))
    for layers, part in edges_of(network).visit(_tallier(cells, n_cells, weighted, True)):
        totals[layers] += part
    return totals


def _tallier(cells: Pair[HostArray], n_cells: int, weighted: bool, is_by_layer: bool) -> partial:
    narrowest = np.uint8 if cells.columns.max() < 2**8 else np.int32
    compact = Pair(cells.rows.astype(np.int32), cells.columns.astype(narrowest))
    return partial(_tally, compact, n_cells, weighted, is_by_layer)


def _tally(
    cells: Pair[HostArray],
    n_cells: int,
    weighted: bool,
    is_by_layer: bool,
    groups: Groups,
    backend: Backend,
) -> tuple[HostArray, HostArray]:
    """The layers of some groups, and one row of cells for each layer or one for all."""
    runs = groups.runs.copy()
    layers, runs[:, LAYER] = np.unique(runs[:, LAYER], return_inverse=True)
    groups = replace(groups, runs=runs, weights=groups.weights if weighted else None)
    size = n_cells * (len(layers) if is_by_layer else 1)
    totals = backend.edges.tally(groups, cells, n_cells * is_by_layer, size)
    return layers, totals.reshape(-1, n_cells)


def loops(network: Network) -> tuple[HostArray, HostArray, HostArray]:
    """The layer, node and weight of each edge from row i to column i."""
    layers, nodes, weights = map(np.concatenate, zip(*edges_of(network).visit(_loops), strict=True))
    return layers, nodes, weights


def _loops(groups: Groups, backend: Backend) -> tuple[HostArray, ...]:
    xp, (layers, rows, columns) = backend.xp, to_edges(backend, groups)
    at = xp.nonzero(rows == columns)[0]
    weights = xp.ones(at.shape[0]) if groups.weights is None else xp.take(groups.weights, at)
    return tuple(map(backend.to_numpy, (xp.take(layers, at), xp.take(rows, at), weights)))


def are_negative(network: Network) -> HostArray:
    """(L,): marks the layers that hold a signed network's negative edges."""
    if (names := given_names(network).layers) is None:
        return np.zeros(network.shape[0], bool)
    return np.array([str(name).endswith(NEGATIVE) for name in names])


def negative_weights(
    network: Network, bins: Pair[HostArray], backend: Backend | None = None
) -> HostArray:
    """The weight of the negative edges between bins of nodes."""
    layers = np.flatnonzero(are_negative(network)).tolist()
    none = np.zeros(bins.map(lambda numbers: numbers.max() + 1))
    counts = (count_between(network, i, bins, weighted=True, backend=backend) for i in layers)
    return sum(counts, none)
