"""The edges that a check works on, as a list on the host: all, or those among a sample of nodes."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend, host_backend, host_of
from coblock._backends.groups import Groups, Shape, merged
from coblock._backends.keys import Positions
from coblock._backends.portable import grouping
from coblock._base.types import Axes, HostArray, Pair, Side
from coblock._blockmodel.search.operators import odds_per_degree
from coblock._network.binning import count_between
from coblock._network.network import (
    Network,
    axis_lengths,
    edges_of,
    from_groups,
    has_one_mode,
    run_on,
)


class CellList(NamedTuple):
    """Cells of a network's layers, with one entry for each cell in each array."""

    layers: HostArray
    rows: HostArray
    columns: HostArray
    values: HostArray

    def where(self, is_chosen: HostArray) -> CellList:
        chosen = np.flatnonzero(is_chosen)
        return CellList(*(array.take(chosen) for array in self))

    @staticmethod
    def joined(*parts: CellList) -> CellList:
        return CellList(*map(np.concatenate, zip(*parts, strict=True)))


class Sample(NamedTuple):
    """A subnetwork. It has no self-loops, as a node's tie to itself shows no community."""

    whole: Network
    nodes: Pair[HostArray]  # their positions in the whole network
    edges: CellList  # between positions in `nodes`
    share: float  # of the whole network's edges; 1 if it has all nodes

    @classmethod
    def of(cls, network: Network, n_edges: int, backend: str, rng: Generator) -> Sample:
        """Draw nodes that have about `n_edges` edges among them, or take all if they have fewer."""
        is_whole, is_square = network.n_edges <= n_edges, has_one_mode(network)

        def job(backend: Backend) -> tuple[Pair[HostArray], list[CellList]]:
            is_chosen = Pair(*(np.ones(n, bool) for n in network.shape[1:]))
            if not is_whole:
                is_chosen = _chosen(network, n_edges / network.n_edges, backend, rng)
            return is_chosen, edges_of(network).visit(partial(_between, is_chosen), backend)

        is_chosen, parts = run_on(network, job, backend)
        layers, rows, columns, weights = CellList.joined(*parts)
        rows, columns = (
            (marks.cumsum() - 1)[ends]
            for marks, ends in zip(is_chosen, (rows, columns), strict=True)
        )
        edges = CellList(layers, rows, columns, weights)
        return cls(
            network,
            is_chosen.map(np.flatnonzero),
            edges.where(rows != columns) if is_square else edges,
            len(rows) / network.n_edges,
        )

    @property
    def is_square(self) -> bool:
        return has_one_mode(self.whole)

    def pairs(self, cells: CellList) -> HostArray:
        """A number for each cell's pair of nodes, whatever its layer and direction."""
        rows, columns = cells.rows, cells.columns
        if self.is_square:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        return rows * len(self.nodes.columns) + columns

    def network(self, edges: CellList, backend: str) -> Network:
        """A network of the sampled nodes, with the given edges."""
        shape = Shape(self.whole.shape[0], *self.nodes.map(len))
        return self._network_of([self._grouped(edges, shape, backend)], backend)

    def leaving(self) -> CellList:
        """The edges from the sampled rows to other columns, by their positions in the whole."""
        is_chosen = self._marks
        between = partial(_between, Pair(is_chosen.rows, ~is_chosen.columns))
        return CellList.joined(*edges_of(self.whole).visit(between))

    def whole_with(self, edges: CellList, leaving: CellList, backend: str) -> Network:
        """The whole network in memory, with the given edges in place of the sample's."""
        rows, columns = self.nodes.rows[edges.rows], self.nodes.columns[edges.columns]
        changed = CellList.joined(edges._replace(rows=rows, columns=columns), leaving)
        others = edges_of(self.whole).visit(partial(grouping.of_owners, ~self._marks.rows))
        parts = [self._grouped(changed, Shape(*self.whole.shape), backend), *others]
        return self._network_of(parts, backend)

    @property
    def _marks(self) -> Pair[HostArray]:
        is_chosen = axis_lengths(self.whole).sides.map(lambda n: np.zeros(n, bool))
        is_chosen.rows[self.nodes.rows] = is_chosen.columns[self.nodes.columns] = True
        return is_chosen

    def _grouped(self, edges: CellList, shape: Shape, backend: str) -> Groups:
        positions = Positions(*(axis.astype(np.int32, copy=False) for axis in edges[:3]))
        weights = edges.values if self.whole.weighted else None
        return grouping.from_edges(host_backend(backend), shape, positions, weights)[0]

    def _network_of(self, parts: list[Groups], backend: str) -> Network:
        names = Axes(self.whole.layer_names, None, None)
        return from_groups(merged(parts), host_backend(backend), names, self.is_square)


def _chosen(network: Network, share: float, backend: Backend, rng: Generator) -> Pair[HostArray]:
    """Mark nodes that have a `share` of the edges among them.

    Nodes are drawn by degree, and a longer side is thinned more, as that keeps the degrees highest.
    """
    one_bin = axis_lengths(network).sides.map(lambda n: np.zeros(n, np.int32))

    def count_edges(side: Side) -> HostArray:
        bins = one_bin.with_(side, np.arange(len(one_bin.on(side)), dtype=np.int32))
        return count_between(network, None, bins, backend=backend).ravel()

    degrees = (
        Pair(*[count_edges(Side.ROWS)] * 2) if network.symmetric else Pair.by_side(count_edges)
    )

    def drawn(degrees: HostArray, share: float) -> HostArray:
        return rng.random(len(degrees)) < odds_per_degree(degrees, share) * degrees

    if has_one_mode(network):
        return Pair(*[drawn(degrees.rows + degrees.columns, share**0.5)] * 2)
    n_rows, n_columns = degrees.map(np.count_nonzero)
    of_rows = float(np.clip((share * n_columns / n_rows) ** 0.5, share, 1))
    return Pair(drawn(degrees.rows, of_rows), drawn(degrees.columns, share / of_rows))


def _between(is_chosen: Pair[HostArray], groups: Groups, backend: Backend) -> CellList:
    owned = grouping.of_owners(is_chosen.rows, groups, backend)
    weights = np.ones(owned.n_edges) if owned.weights is None else owned.weights.astype(float)
    edges = CellList(*grouping.to_edges(host_of(backend), owned), weights)
    return edges.where(is_chosen.columns[edges.columns])
