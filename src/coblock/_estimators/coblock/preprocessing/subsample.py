"""A few nodes with all of their edges, on the host: enough to see how a network's edges behave."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import LAYER, SIZE, Groups, offsets
from coblock._base.types import HostArray, Pair
from coblock._estimators.coblock import constants as c
from coblock._network.network import Network, axis_lengths, edges_of


class Subsample(NamedTuple):
    """An entry for each edge."""

    layers: HostArray
    nodes: HostArray  # the end that was chosen
    others: HostArray
    weights: HostArray

    def within(self, is_kept: HostArray) -> Subsample:
        """The edges to the neighbours that are kept."""
        chosen = is_kept[self.others]
        return self if chosen.all() else Subsample(*(column[chosen] for column in self))

    @staticmethod
    def joined(parts: list[Subsample]) -> Subsample:
        return Subsample(*map(np.concatenate, zip(*parts, strict=True)))


def draw_subsamples(
    network: Network, backend: Backend, rng: np.random.Generator
) -> Pair[Subsample]:
    """Of the rows and of the columns. If the sides are equally long, they have the same nodes."""
    lengths, wanted = axis_lengths(network).sides, min(c.SUBSAMPLE_EDGES, network.n_edges)
    draws, other_draws = rng.random((2, max(lengths)), np.float32)

    def draw(share: float) -> Pair[Subsample]:
        shares = lengths.map(lambda n: min(1, max(share, c.SUBSAMPLE_NODES / n)))
        chosen = Pair.by_side(lambda side: draws[: lengths.on(side)] < shares.on(side))
        # A few nodes may have most of the edges. Then only some of their neighbours are kept.
        kept = shares.map(lambda own: other_draws < c.SUBSAMPLE_LIMIT / (own * network.n_edges))
        found = edges_of(network).visit(partial(_edges_of, chosen, kept), backend)
        rows, columns = zip(*found, strict=True)
        return Pair(Subsample.joined(list(rows)), Subsample.joined(list(columns)))

    share = wanted / network.n_edges
    subsamples = draw(share)
    while share < 1 and min(len(subsample.nodes) for subsample in subsamples) < wanted / 8:
        share *= 4  # it missed the nodes that have most of the edges
        subsamples = draw(share)
    return subsamples


def _edges_of(
    chosen: Pair[HostArray], kept: Pair[HostArray], groups: Groups, backend: Backend
) -> Pair[Subsample]:
    xp, put, get = backend.xp, backend.asarray, backend.to_numpy

    def run_of(places: HostArray) -> HostArray:
        return np.searchsorted(groups.group_offsets, places, side="right") - 1

    def fetch(places: HostArray, edges: HostArray) -> Subsample:
        layers = groups.runs[run_of(places), LAYER]
        owners = get(xp.take(groups.owners, put(places)))
        members = get(xp.take(groups.members, put(edges)))
        weights = np.ones(len(edges))
        if groups.weights is not None:
            weights = get(xp.take(groups.weights, put(edges))).astype(np.float64)
        return Subsample(layers, owners, members, weights)

    places = get(xp.nonzero(xp.take(put(chosen.rows), groups.owners))[0])
    run = run_of(places)
    sizes = groups.runs[run, SIZE]
    starts = groups.edge_offsets[run] + (places - groups.group_offsets[run]) * sizes
    edges = (starts - offsets(sizes)[:-1]).repeat(sizes) + np.arange(sizes.sum())
    rows = fetch(places.repeat(sizes), edges)

    edges = get(xp.nonzero(xp.take(put(chosen.columns), groups.members))[0])
    layers, owners, members, weights = fetch(groups.groups_at(edges), edges)
    return Pair(
        rows.within(kept.rows), Subsample(layers, members, owners, weights).within(kept.columns)
    )
