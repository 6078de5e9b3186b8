"""A network's edges as the likelihood sees them: rescaled, and with thin layers pooled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coblock._backends import Backend, Block, host_of
from coblock._backends.groups import COUNT, LAYER, SIZE, count_edges, count_pairs, edges_by_layer
from coblock._backends.sums import Regularisation
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.tables import TableMath
from coblock._blockmodel.preprocessing.dispersion import Dispersion
from coblock._blockmodel.schedule import Schedule
from coblock._network.derived import of_nodes
from coblock._network.network import Network, layer_sizes
from coblock._network.scaling import EdgeScaling
from coblock._stages.nodes import LONG_SUM, Nodes


@dataclass(frozen=True, eq=False)
class ScaledEdges:
    network: Network
    backend: Backend
    scaling: EdgeScaling
    dispersion: Dispersion

    def for_counts(self, counts: Pair[int]) -> ScaledEdges:
        """Pool layers as far as needed to keep the block tables small beside the edges."""
        n_edges = self.network.n_edges
        n_cells = max(c.TABLE_CELLS, n_edges // c.EDGES_A_CELL)
        n_pools = max(c.LEAST_POOLS, n_edges // c.EDGES_A_POOL)
        most = max(1, min(n_cells // (counts.rows * counts.columns), n_pools))
        scaling = self.scaling.pooled(layer_sizes(self.network), most)
        if np.array_equal(scaling.pools, self.scaling.pools):  # type: ignore[arg-type]
            return self
        return replace(self, scaling=scaling)

    @cached_property
    def nodes(self) -> Pair[Nodes]:
        scaling = self.scaling
        is_as_given = scaling.is_plain and scaling.pools is None and not self.network.weighted
        reweighting = None if is_as_given else scaling
        rows = Nodes(self.network, Side.ROWS, self.backend, reweighting, self.network.symmetric)
        return Pair(rows, rows if rows.is_mirrored else replace(rows, side=Side.COLUMNS))

    @cached_property
    def dtype(self) -> Any:
        longest = max(nodes.sums.runs[:, SIZE].max() for nodes in self.nodes)
        is_safe = longest <= LONG_SUM and self.dispersion.by_layer.min() >= c.FLOAT32_DISPERSION
        return self.backend.xp.float32 if is_safe else self.backend.xp.float64

    @cached_property
    def schedule(self) -> Schedule:
        n_layers, *n_nodes = self.nodes.rows.sums.shape
        return Schedule(self.network.n_edges, n_layers, max(n_nodes), self.backend)

    @property
    def has_thin_layers(self) -> bool:
        """True if, on either side, nodes hardly ever share a neighbour within one layer."""
        runs = (nodes.sums.runs for nodes in self.nodes)
        excess_degrees = (count_pairs(side_runs) / count_edges(side_runs) - 1 for side_runs in runs)
        return min(excess_degrees) < c.THIN_LAYERS

    @cached_property
    def math(self) -> TableMath:
        return TableMath(host_of(self.backend).compiled_tables)

    def put(self, table: HostArray) -> Array:
        return self.backend.asarray(np.ascontiguousarray(table, self.dtype))

    def blocks(self, rows: Block, columns: Block) -> Blocks:
        """Compute the block counts M[l, a, b] = Σ x_lij q_ia q_jb, in one pass."""
        if self._has_fewer_row_groups:
            counts = self.backend.to_numpy(self.nodes.columns.sums.mass(rows, columns))
        else:
            counts = self.backend.to_numpy(self.nodes.rows.sums.mass(columns, rows)).swapaxes(1, 2)
        return Blocks(np.multiply(self.scaling.scale, counts, order="C"), self.math)

    def scores(self, side: Side, others: Block, tables: HostArray) -> Array:
        """(n, K): Σ x_lij q_jb tables[l, b, a] over a node's edges, in one pass."""
        return self.nodes.on(side).scores(others, self.put(self.scaling.scale * tables))

    def regularisation(self, side: Side) -> Regularisation:
        """Each layer's mean degree of a neighbour, and the share of S's diagonal that is noise."""
        runs, totals = self.nodes.on(side).sums.runs, self._layer_totals
        counts = np.bincount(runs[:, LAYER], runs[:, COUNT], len(totals))
        means = np.where(totals > 0, totals / counts.clip(1), 1)
        noise = self.by_pool(self.dispersion.by_layer)
        return Regularisation(tuple(means.tolist()), tuple(noise.tolist()))

    @cached_property
    def _has_fewer_row_groups(self) -> bool:
        """The M step costs K² per group, so it uses the side that owns fewer groups."""
        of_columns, of_rows = (nodes.sums.runs[:, COUNT].sum() for nodes in self.nodes)
        return bool(of_rows <= of_columns)

    def by_pool(self, values: HostArray) -> HostArray:
        pools = self.scaling.pools
        return values if pools is None else np.bincount(pools, values) / np.bincount(pools)

    @cached_property
    def _layer_totals(self) -> HostArray:
        sums = self.nodes.columns.sums
        if self.scaling.is_plain:
            return edges_by_layer(sums.runs, sums.shape.n_layers)
        ones = (self.backend.xp.ones((nodes.size, 1), dtype=self.dtype) for nodes in self.nodes)
        return self.backend.to_numpy(sums.mass(*ones))[:, 0, 0]


@dataclass(frozen=True, eq=False)
class SampledEdges(ScaledEdges):
    """The edges of a sample of one side's nodes, which are its rows, for sweeps of those alone.

    No choice here depends on the columns' groups, so the sample is never transposed.
    """

    whole: ScaledEdges

    @classmethod
    def of(cls, whole: ScaledEdges, side: Side, nodes: HostArray) -> SampledEdges:
        network = of_nodes(whole.network, side, nodes, whole.backend)
        return cls(network, whole.backend, whole.scaling, whole.dispersion, whole)

    @cached_property
    def dtype(self) -> Any:
        return self.whole.dtype

    @cached_property
    def _has_fewer_row_groups(self) -> bool:
        return True
