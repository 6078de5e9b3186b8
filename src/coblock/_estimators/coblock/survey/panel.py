"""A few nodes with all of their edges, on the host: enough to see how a network's edges behave."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import LAYER, SIZE, Groups, offsets
from coblock._base.types import HostArray, Pair
from coblock._network.network import Network, axis_lengths, edges_of

_EDGES = 2**16  # that a panel is expected to have
_LEAST_NODES = 32


class Panel(NamedTuple):
    """An entry for each edge."""

    layers: HostArray
    nodes: HostArray  # the end that was chosen
    others: HostArray
    weights: HostArray

    @staticmethod
    def joined(parts: list[Panel]) -> Panel:
        return Panel(*map(np.concatenate, zip(*parts, strict=True)))


def draw_panels(network: Network, rng: np.random.Generator) -> Pair[Panel]:
    """A panel of rows and one of columns. If the sides are equally long, they are the same ones."""
    lengths = axis_lengths(network).sides
    draws = rng.random(max(lengths), np.float32)
    chosen = lengths.map(lambda n: draws[:n] < max(_EDGES / network.n_edges, _LEAST_NODES / n))
    rows, columns = zip(*edges_of(network).visit(partial(_edges_of, chosen)), strict=True)
    return Pair(Panel.joined(list(rows)), Panel.joined(list(columns)))


def _edges_of(chosen: Pair[HostArray], groups: Groups, backend: Backend) -> Pair[Panel]:
    xp, put, get = backend.xp, backend.asarray, backend.to_numpy

    def run_of(places: HostArray) -> HostArray:
        return np.searchsorted(groups.group_offsets, places, side="right") - 1

    def fetch(places: HostArray, edges: HostArray) -> Panel:
        layers = groups.runs[run_of(places), LAYER]
        owners = get(xp.take(groups.owners, put(places)))
        members = get(xp.take(groups.members, put(edges)))
        weights = np.ones(len(edges))
        if groups.weights is not None:
            weights = get(xp.take(groups.weights, put(edges))).astype(np.float64)
        return Panel(layers, owners, members, weights)

    places = get(xp.nonzero(xp.take(put(chosen.rows), groups.owners))[0])
    run = run_of(places)
    sizes = groups.runs[run, SIZE]
    starts = groups.edge_offsets[run] + (places - groups.group_offsets[run]) * sizes
    edges = (starts - offsets(sizes)[:-1]).repeat(sizes) + np.arange(sizes.sum())
    rows = fetch(places.repeat(sizes), edges)

    edges = get(xp.nonzero(xp.take(put(chosen.columns), groups.members))[0])
    layers, owners, members, weights = fetch(groups.groups_at(edges), edges)
    return Pair(rows, Panel(layers, members, owners, weights))
