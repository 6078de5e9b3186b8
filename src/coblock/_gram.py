"""The debiased Gram matrix S = Σ (A Aᵀ − D), formed or as a product."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from coblock._backends import Backend, Sums
from coblock._checks import check_choice
from coblock._groups import COUNT, SIZE, Reweight, count_edges, count_pairs
from coblock._network import Network, as_network, run_on
from coblock._text import in_bytes
from coblock._types import SIDES, Array, HostArray, Side

_SMALL_JOB = 2**20  # edges below which float32 saves no time worth having
_LONG_SUM = 2**17  # terms past which a float32 sum can drift by more than 1e-3


def debiased_gram(network: Any, side: Side = "rows", *, backend: str = "auto") -> Array:
    """S in dense float64: Σ A Aᵀ for "rows", or Σ Aᵀ A for "columns", with a zero diagonal.

    Raises MemoryError at once if it cannot fit; `gram_operator` never forms it.

    >>> debiased_gram([[[1, 1], [1, 1], [0, 1]]]).tolist()
    [[0.0, 2.0, 1.0], [2.0, 0.0, 1.0], [1.0, 1.0, 0.0]]
    """
    check_choice("side", side, SIDES)
    network = as_network(network, backend)
    n = network.shape[1 + SIDES.index(side)]

    def accumulate(backend: Backend) -> Array:
        # A part's matrix and the running total can be alive together.
        if 2 * 8 * n**2 > (free := backend.free_bytes()):
            raise MemoryError(
                f"S for {n:,} {side} takes {in_bytes(8 * n**2)}, and up to twice that to build, "
                f"but {in_bytes(free)} are free. Use gram_operator, which never forms it."
            )
        return network._edges.sums(side, backend).gram()

    return run_on(network, accumulate, backend)


def gram_operator(network: Any, side: Side = "rows", *, backend: str = "auto") -> GramOperator:
    """S as a product, `operator @ block`, that takes one pass over the edges.

    The result is float32 for a float32 block and otherwise float64. SciPy's solvers accept it.

    >>> (gram_operator([[[1, 1], [1, 1], [0, 1]]]) @ np.ones(3)).tolist()
    [3.0, 3.0, 2.0]
    """
    check_choice("side", side, SIDES)
    network = as_network(network, backend)
    return run_on(network, lambda chosen: GramOperator(Nodes(network, side, chosen)), backend)


@dataclass(frozen=True, eq=False)
class Operator:
    """A symmetric matrix as the eigensolver sees it."""

    size: int
    dtype: Any
    product: Callable[[Array], Array]
    matrix: Array | None = None  # the same, formed
    scale: Array = None  # (n, 1), if it is a Gram matrix scaled by this on both sides

    @classmethod
    def of(cls, matrix: Array) -> Operator:
        return cls(matrix.shape[0], matrix.dtype, matrix.__matmul__, matrix)


@dataclass(frozen=True, eq=False)
class Nodes:
    """One side of a network, ready to be worked on by a back end."""

    network: Network
    side: Side
    backend: Backend
    reweight: Reweight | None = None

    @cached_property
    def sums(self) -> Sums:
        return self.network._edges.sums(self.side, self.backend, self.reweight)

    @property
    def size(self) -> int:
        return self.network.shape[1 + SIDES.index(self.side)]

    @cached_property
    def degrees(self) -> Array:
        """Each node's total weight."""
        return self.shared_degrees + self.sums.degrees(1, alone=True)

    @cached_property
    def shared_degrees(self) -> Array:
        """Each node's weight on neighbours that another node has too: 0 where its row of S is."""
        return self.sums.degrees(1, alone=False)

    @cached_property
    def suits_float32(self) -> bool:
        """Whether sums are short enough, and weights alike enough, for single precision."""
        low, high = self.network._weight_range or (1.0, 1.0)
        if high > 256 * low or not 1e-3 <= high <= 1e3:
            return False
        most_groups = float(self.backend.xp.max(self.shared_degrees)) / low
        return max(most_groups, self.sums.runs[:, SIZE].max(initial=0)) <= _LONG_SUM

    @property
    def dtype(self) -> Any:
        xp, is_large = self.backend.xp, self.network.n_edges >= _SMALL_JOB
        return xp.float32 if is_large and self.suits_float32 else xp.float64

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

    def _is_cheaper_formed(self, n_vectors: int) -> bool:
        """Compare costs in units of one edge in one product with 8 vectors."""
        runs, n, products = self.sums.runs, self.size, n_vectors / 8
        pairs = min(count_pairs(runs), int(runs[:, COUNT].sum()) * n**2 / 200)
        formed = self.backend.pair_cost * (pairs + (1 + products / 2) * n**2)
        is_cheaper = n <= 4096 and formed < products * count_edges(runs)
        return is_cheaper and 8 * 8 * n**2 < self.backend.free_bytes()


class GramOperator(LinearOperator):
    """S for one side of a network. `@` returns the back end's arrays, `matvec` NumPy's."""

    def __init__(self, nodes: Nodes) -> None:
        super().__init__(np.float64, (nodes.size, nodes.size))
        self._nodes, self._sums = nodes, nodes.sums

    def __matmul__(self, block: Any) -> Any:
        if isinstance(block, LinearOperator):
            return super().__matmul__(block)
        backend, xp = self._nodes.backend, self._nodes.backend.xp
        with backend.active():
            block = backend.asarray(block)
            if block.ndim not in (1, 2) or block.shape[0] != self.shape[0] or not block.size:
                raise ValueError(f"S has shape {self.shape}, so it cannot multiply {block.shape}.")
            if block.dtype.kind not in "biuf":
                raise TypeError(f"S multiplies real arrays, but this has type {block.dtype}.")
            dtype = xp.float32 if block.dtype == xp.float32 else xp.float64
            inner = dtype if dtype == xp.float32 and self._nodes.suits_float32 else xp.float64
            columns = xp.reshape(xp.astype(block, inner, copy=False), (self.shape[0], -1))
            product = self._sums.gram_product(columns, None)
            return xp.reshape(xp.astype(product, dtype, copy=False), block.shape)

    def _matmat(self, block: HostArray) -> HostArray:
        return self._nodes.backend.to_numpy(self @ block)

    def _adjoint(self) -> GramOperator:
        return self
