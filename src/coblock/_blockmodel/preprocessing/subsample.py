"""A random sample of nodes with all of their edges, on the host, for estimating dispersions."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend, host_of
from coblock._backends.groups import LAYER, Groups
from coblock._backends.portable.grouping import of_owners, to_edges
from coblock._base.types import HostArray, Pair
from coblock._blockmodel import constants as c
from coblock._network.network import Network, axis_lengths, edges_of


class Subsample(NamedTuple):
    """The sampled edges, with one entry per edge in each array."""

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
    network: Network, backend: Backend, rng: np.random.Generator, n_edges: int = c.SUBSAMPLE_EDGES
) -> Pair[Subsample]:
    """Draw a sample of the rows and one of the columns. Equally long sides get the same nodes."""
    lengths, wanted = axis_lengths(network).sides, min(n_edges, network.n_edges)
    draws, other_draws = rng.random((2, max(lengths)), np.float32)

    def draw(share: float) -> Pair[Subsample]:
        shares = lengths.map(lambda n: min(1, max(share, c.SUBSAMPLE_NODES / n)))
        chosen = Pair.by_side(lambda side: draws[: lengths.on(side)] < shares.on(side))
        # A few nodes may have most of the edges. Then only some of their neighbours are kept.
        kept = shares.map(lambda p: other_draws < c.SUBSAMPLE_LIMIT / (p * network.n_edges))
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
    owned = of_owners(chosen.rows, groups, backend)
    layers, owners, members = to_edges(host_of(backend), owned)
    rows = Subsample(layers.astype(np.int64), owners, members, _or_ones(owned.weights, len(owners)))

    xp, edges = backend.xp, backend.edges.marked(backend.asarray(chosen.columns), groups.members)
    places = groups.groups_at(backend.to_numpy(edges))
    members, owners, weights = backend.downloaded(
        xp.take(groups.members, edges),
        xp.take(groups.owners, backend.asarray(places)),
        None if groups.weights is None else xp.take(groups.weights, edges),
    )
    layers = groups.runs[np.searchsorted(groups.group_offsets, places, side="right") - 1, LAYER]
    columns = Subsample(layers, members, owners, _or_ones(weights, len(places)))
    return Pair(rows.within(kept.rows), columns.within(kept.columns))


def _or_ones(weights: HostArray | None, n_edges: int) -> HostArray:
    return np.ones(n_edges) if weights is None else weights.astype(np.float64)
