"""One side of a network on a back end: what every stage starts from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coblock._backends import Backend, Sums
from coblock._backends.groups import COUNT, SIZE, count_edges, count_pairs
from coblock._backends.protocol import Recast
from coblock._base.types import Array, Side
from coblock._network.edges.protocol import Sizes
from coblock._network.network import Network, axis_lengths, edges_of
from coblock._stages.operator import Operator

_SMALL_JOB = 2**19  # edges below which float32 saves no time worth having
_EDGES_A_NODE = 16  # that take as long as the algebra on a node's rows
_BLOCKS, _BYTES_A_NODE = 20, 160  # that a stage holds at most
LONG_SUM = 2**17  # terms past which a float32 sum can drift by more than 1e-3


@dataclass(frozen=True, eq=False)
class Nodes:
    """One side of a network, ready to be worked on by a back end."""

    network: Network
    side: Side
    backend: Backend
    recast: Recast | None = None

    @cached_property
    def sums(self) -> Sums:
        return edges_of(self.network).sums(self.side, self.backend, self.recast)

    @property
    def size(self) -> int:
        return axis_lengths(self.network).sides.on(self.side)

    @cached_property
    def degrees(self) -> Array:
        """Each node's total weight."""
        if self._sizes is None:
            return self.shared_degrees + self.sums.degrees(1, alone=True)
        return self._sizes.mixed(np.ones((axis_lengths(self.network).layers, 1, 1)))[:, 0]

    @cached_property
    def shared_degrees(self) -> Array:
        """Each node's weight on neighbours that another node has too: 0 where its row of S is."""
        if self._sizes is None:
            return self.sums.degrees(1, alone=False)
        return self.degrees - self.sums.degrees(1, alone=True)

    def mixed_degrees(self, mixes: Array) -> Array:
        """(n, b): each node's weight in each layer, times an (L, 1, b) table."""
        if self._sizes is not None:
            return self._sizes.mixed(mixes)
        ones = self.backend.xp.ones((self.sums.shape.n_owners, 1), dtype=mixes.dtype)
        return self.sums.scores(ones, mixes)

    @cached_property
    def suits_float32(self) -> bool:
        """Whether sums are short enough, and weights alike enough, for single precision."""
        low, high = edges_of(self.network).weight_range or (1.0, 1.0)
        if high > 256 * low or not 1e-3 <= high <= 1e3:
            return False
        most_groups = float(self.backend.xp.max(self.shared_degrees)) / low
        return max(most_groups, self.sums.runs[:, SIZE].max(initial=0)) <= LONG_SUM

    @property
    def dtype(self) -> Any:
        xp = self.backend.xp
        n_nodes = sum(axis_lengths(self.network).sides)
        is_large = self.network.n_edges + _EDGES_A_NODE * n_nodes >= _SMALL_JOB
        return xp.float32 if is_large and self.suits_float32 else xp.float64

    def summed(self, block: Array) -> Array:
        """Σ A times a block of the other side's nodes, without forming the sum."""
        xp, products = self.backend.xp, []
        ones = xp.ones((self.sums.shape.n_layers, 1, 1), dtype=block.dtype)
        for first in range(0, block.shape[1], 16):
            piece = block[:, first : first + 16]
            identity = xp.eye(piece.shape[1], dtype=block.dtype)
            products.append(self.sums.scores(piece, ones * identity))
        return xp.concat(products, axis=1)

    def operator(self, n_vectors: int, *, debiased: bool = True) -> Operator:
        """S, or Σ A Aᵀ, in whichever form multiplies `n_vectors` vectors sooner."""
        xp, sums = self.backend.xp, self.sums
        diagonal = None if debiased else sums.degrees(2, alone=False) + sums.degrees(2, alone=True)
        if self._is_cheaper_formed(n_vectors):
            matrix = sums.gram()
            if diagonal is not None:
                matrix += xp.eye(self.size, dtype=xp.float64) * diagonal
            return Operator.of(matrix)
        if diagonal is None:
            return Operator(self.size, self.dtype, lambda x: sums.gram_product(x, None))
        diagonal = xp.astype(diagonal, self.dtype)[:, None]
        return Operator(self.size, self.dtype, lambda x: sums.gram_product(x, None) + diagonal * x)

    @cached_property
    def _sizes(self) -> Sizes | None:
        is_as_given = self.recast is None
        return edges_of(self.network).sizes(self.side, self.backend) if is_as_given else None

    def _is_cheaper_formed(self, n_vectors: int) -> bool:
        """Compare costs in units of one edge in one product with 8 vectors."""
        runs = self.sums.runs
        n = self.size
        matvecs = n_vectors / 8
        pairs = min(count_pairs(runs), int(runs[:, COUNT].sum()) * n**2 / 200)
        formed = self.backend.pair_cost * (pairs + (1 + matvecs / 2) * n**2)
        return n <= 4096 and formed < matvecs * count_edges(runs)


def reserve_blocks(network: Network, width: int, dtype: Any, backend: Backend) -> None:
    """Set memory aside for a stage whose blocks have up to `width` columns.

    The solver holds the most of them. K-means adds its starts, and every stage a few vectors.
    """
    n = max(axis_lengths(network).sides)
    row_bytes = width * backend.xp.finfo(dtype).bits // 8
    starts = 1200 * min(n, max(4096, 256 * width))
    backend.reserve(n * (_BLOCKS * row_bytes + _BYTES_A_NODE) + starts, row_bytes)
