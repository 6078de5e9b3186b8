"""One side of a network on a back end, which is the input of every stage."""

from dataclasses import dataclass
from functools import cached_property
from operator import add, sub
from typing import Any

import numpy as np

from coblock._backends import Backend, Block, Sums
from coblock._backends.groups import COUNT, SIZE, count_edges, count_pairs
from coblock._backends.sums import Reweighting
from coblock._base.types import Array, Side
from coblock._network.network import Network, axis_lengths, edges_of
from coblock._stages.operator import Operator

_SMALL_JOB = 2**19  # edges below which float32 saves no time worth having
_EDGES_A_NODE = 16  # edges that take as long as the dense algebra on one node's rows
_BLOCKS, _BYTES_A_NODE = 20, 160  # that a stage holds at most
LONG_SUM = 2**17  # terms past which a float32 sum can drift by more than 1e-3


@dataclass(frozen=True, eq=False)
class Nodes:
    """One side of a network, ready to be worked on by a back end."""

    network: Network
    side: Side
    backend: Backend
    reweighting: Reweighting | None = None
    is_mirrored: bool = False  # every layer equals its transpose, which need then not be made

    @property
    def members(self) -> Side:
        """The side that the members of its groups are on."""
        return Side.COLUMNS if self.is_mirrored else self.side

    @cached_property
    def sums(self) -> Sums:
        return self._sums_of(self.members)

    def scores(self, others: Block, tables: Array = None) -> Array:
        """`Sums.scores`. Without tables it is Σ A times a block of the other side's nodes."""
        return self._scoring.scores(others, tables)

    @property
    def size(self) -> int:
        return axis_lengths(self.network).sides.on(self.side)

    @cached_property
    def degrees(self) -> Array:
        """Each node's total weight."""
        ones = self.backend.asarray(np.ones((self.sums.shape.n_layers, 1, 1)))
        return self.backend.xp.reshape(self.scores(None, ones), (-1,))

    @cached_property
    def shared_degrees(self) -> Array:
        """Each node's weight on neighbours that another node shares.

        It is 0 where S has a zero row.
        """
        if self.network.weighted:  # a difference would not be exactly 0
            return self.sums.degrees(1, alone=False)
        return self.backend.by_rows(sub, self.degrees, self.sums.degrees(1, alone=True))

    @cached_property
    def suits_float32(self) -> bool:
        """True if sums are short enough, and weights similar enough, for single precision."""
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

    def operator(self, n_vectors: int, *, debiased: bool = True) -> Operator:
        """S, or Σ A Aᵀ unless `debiased`.

        It is formed if that multiplies `n_vectors` vectors sooner.
        """
        by_rows, xp, sums, diagonal = self.backend.by_rows, self.backend.xp, self.sums, None
        if not debiased:
            diagonal = by_rows(add, sums.degrees(2, alone=False), sums.degrees(2, alone=True))
        if self._is_cheaper_formed(n_vectors):
            matrix = sums.gram()
            if diagonal is not None:
                matrix += xp.eye(self.size, dtype=xp.float64) * diagonal
            return Operator.of(matrix)
        if diagonal is None:
            return Operator(self.size, self.dtype, lambda x: sums.gram_product(x, None))
        diagonal = xp.astype(diagonal, self.dtype)[:, None]

        def product(block: Array) -> Array:
            others = sums.gram_product(block, None)
            return by_rows(lambda rest, factors, x: rest + factors * x, others, diagonal, block)

        return Operator(self.size, self.dtype, product)

    @cached_property
    def _scoring(self) -> Sums:
        return self._sums_of(Side.ROWS) if self.is_mirrored else self.sums

    def _sums_of(self, side: Side) -> Sums:
        return edges_of(self.network).sums(side, self.backend, self.reweighting)

    def _is_cheaper_formed(self, n_vectors: int) -> bool:
        """Compare costs in units of one edge in one product with 8 vectors."""
        runs = self.sums.runs
        n = self.size
        matvecs = n_vectors / 8
        pairs = min(count_pairs(runs), int(runs[:, COUNT].sum()) * n**2 / 200)
        formed = self.backend.pair_cost * (pairs + (1 + matvecs / 2) * n**2)
        return n <= 4096 and formed < matvecs * count_edges(runs)


def reserve_blocks(network: Network, width: int, dtype: Any, backend: Backend) -> None:
    """Reserve device memory for a stage whose blocks have up to `width` columns.

    The eigensolver holds the most blocks. K-means adds its starts, and every stage a few vectors.
    """
    n = max(axis_lengths(network).sides)
    row_bytes = width * backend.xp.finfo(dtype).bits // 8
    starts = 1200 * min(n, max(4096, 256 * width))
    backend.reserve(n * (_BLOCKS * row_bytes + _BYTES_A_NODE) + starts, row_bytes)
