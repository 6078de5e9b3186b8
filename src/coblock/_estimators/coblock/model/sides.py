"""A network's two sides as the likelihood sees them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import COUNT, LAYER, SIZE, edges_by_layer
from coblock._backends.protocol import Damping
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.survey.tempering import Tempering
from coblock._network.network import Network, layer_sizes
from coblock._stages.nodes import LONG_SUM, Nodes

_LEAST_CELLS, _EDGES_A_CELL = 2**19, 16  # the size of the tables of all layers together
_FAINT = 0.02  # a share of variance that float32 would lose beside a table's mean
_LEAST_POOLS, _EDGES_A_POOL = 64, 32


@dataclass(frozen=True, eq=False)
class Sides:
    network: Network
    backend: Backend
    tempering: Tempering
    noise_shares: HostArray  # (L,): the share of Σ x² that is variance

    def for_counts(self, counts: Pair[int]) -> Sides:
        """With layers pooled as far as it takes for their tables not to outweigh the edges."""
        n_edges = self.network.n_edges
        n_cells = min(max(_LEAST_CELLS, n_edges // _EDGES_A_CELL), self.backend.free_bytes() // 64)
        affordable = n_cells // (counts.rows * counts.columns)
        most = max(1, min(affordable, max(_LEAST_POOLS, n_edges // _EDGES_A_POOL)))
        tempering = self.tempering.pooled(layer_sizes(self.network), most)
        if np.array_equal(tempering.pools, self.tempering.pools):  # type: ignore[arg-type]
            return self
        return replace(self, tempering=tempering)

    @cached_property
    def nodes(self) -> Pair[Nodes]:
        tempering = self.tempering
        is_as_given = tempering.is_plain and tempering.pools is None and not self.network.weighted
        recast = None if is_as_given else tempering
        return Pair.by_side(lambda side: Nodes(self.network, side, self.backend, recast))

    @cached_property
    def dtype(self) -> Any:
        longest = max(nodes.sums.runs[:, SIZE].max() for nodes in self.nodes)
        suits_float32 = longest <= LONG_SUM and self.noise_shares.min() >= _FAINT
        return self.backend.xp.float32 if suits_float32 else self.backend.xp.float64

    def damping(self, side: Side) -> Damping:
        """Each layer's mean weight of a group, and the share of S's diagonal that is noise."""
        runs, totals = self.nodes.on(side).sums.runs, self._layer_totals
        counts = np.bincount(runs[:, LAYER], runs[:, COUNT], len(totals))
        means = np.where(totals > 0, totals / counts.clip(1), 1)
        shares, pools = self.noise_shares, self.tempering.pools
        if pools is not None:
            shares = np.bincount(pools, shares) / np.bincount(pools)
        return Damping(tuple(means.tolist()), tuple(shares.tolist()))

    @cached_property
    def _layer_totals(self) -> HostArray:
        sums, xp = self.nodes.columns.sums, self.backend.xp
        if self.tempering.is_plain:
            return edges_by_layer(sums.runs, sums.shape.n_layers)
        ones = (xp.ones((nodes.size, 1), dtype=self.dtype) for nodes in self.nodes)
        return self.backend.to_numpy(sums.mass(*ones))[:, 0, 0]
