"""Networks and matrices that are derived from a network."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from coblock._backends import Backend, get_backend, host_backend, host_of
from coblock._backends.groups import Shape, merged
from coblock._backends.portable import grouping
from coblock._backends.shards import visit_parts
from coblock._base.messages import counted, listed
from coblock._base.types import UNNAMED, Axes, HostArray, Pair, Side
from coblock._network.edges.local import InMemory
from coblock._network.names import positions_among
from coblock._network.network import (
    Network,
    as_matrix,
    axis_lengths,
    edges_of,
    given_names,
    groups_in,
    node_names,
)


def with_nodes(network: Network, added: Pair[HostArray]) -> Network:
    """Add nodes without edges to a network in memory."""
    edges = edges_of(network)
    assert isinstance(edges, InMemory)
    rows, columns = map(np.append, node_names(network), added)
    shape = Shape(edges.shape.n_layers, len(rows), len(columns))
    wider = InMemory(replace(edges.groups, shape=shape), edges.home)
    return replace(network, _edges=wider, _names=Axes(given_names(network).layers, rows, columns))


def in_order_of(network: Network, nodes: Pair[HostArray]) -> Network:
    """The same edges among the nodes of a fit. They are copied if the nodes differ."""
    if all(map(np.array_equal, node_names(network), nodes)):
        return network

    def places(side: Side) -> HostArray:
        names, count = given_names(network).sides.on(side), axis_lengths(network).sides.on(side)
        if names is None and count == len(nodes.on(side)):
            return np.arange(count)
        if names is None or (found := positions_among(names, nodes.on(side))).min() < 0:
            others = "" if names is None else f", such as {listed(names[found < 0], 3)},"
            raise ValueError(
                f"The network's {counted(count, side.singular)}{others} are not the model's "
                f"{len(nodes.on(side)):,}. Pass the network that it was fitted on."
            )
        return found

    rows, columns = Pair.by_side(places)
    layers = (network.layer(index).tocoo() for index in range(axis_lengths(network).layers))
    moved = [
        scipy.sparse.coo_array((x.data, (rows[x.row], columns[x.col])), nodes.map(len))
        for x in layers
    ]
    edges = edges_of(Network.from_layers(moved, backend=host_backend("auto").name))
    return replace(network, _edges=edges, _names=Axes(given_names(network).layers, *nodes))


def layers_alone(network: Network, layers: range) -> Network:
    """Some layers in a row as a network in memory, without names."""
    edges = InMemory(groups_in(network, layers), get_backend("numpy"))
    return Network(edges, UNNAMED, network.directed, ())


def of_nodes(network: Network, side: Side, nodes: HostArray, backend: Backend) -> Network:
    """The subnetwork of some sorted `nodes` of a side, in memory, with those nodes as its rows.

    Its columns are all nodes of the other side. The edges are selected wherever `backend` holds
    them.
    """
    edges, lengths = edges_of(network), axis_lengths(network)
    places = np.full(lengths.sides.on(side), -1, np.int32)
    places[nodes] = np.arange(len(nodes))
    pick = partial(grouping.of_owners, places >= 0)
    if backend.has_host_passes:  # this process has the edges too, so none need travel
        parts = visit_parts(backend, edges.shards(side.other, backend), pick)
    else:
        parts = edges.visit(pick, backend, side.other)
    found = merged(parts)
    shape = Shape(lengths.layers, len(nodes), lengths.sides.on(side.other))
    found = replace(found, shape=shape, owners=places[found.owners])
    return Network(InMemory(found, host_of(backend)), UNNAMED, False, ())


def summed_layers(network: Network, is_chosen: HostArray | None = None) -> scipy.sparse.csr_array:
    """The sum of all layers, or of the chosen ones, in memory."""
    shards = edges_of(network).shards(Side.COLUMNS)
    first, *others = (as_matrix(shard.load(), is_chosen) for shard in shards)
    return sum(others, first)
