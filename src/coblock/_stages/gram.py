"""The debiased Gram matrix S = Σ (A Aᵀ − D), formed or as a product."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from coblock._backends import Backend
from coblock._base.checks import check_side
from coblock._base.messages import in_bytes
from coblock._base.types import Array, HostArray, SideName
from coblock._network.network import axis_lengths, edges_of, run_on
from coblock._read.objects import as_network
from coblock._stages.nodes import Nodes


def debiased_gram(network: Any, side: SideName = "rows", *, backend: str = "auto") -> Array:
    """Form the debiased Gram matrix S: Σ_l A_l A_lᵀ, or Σ_l A_lᵀ A_l, with a zero diagonal.

    If S cannot fit in memory, this raises MemoryError at once. `gram_operator` never forms it.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
    side : {"rows", "columns"}, default "rows"
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"

    Returns
    -------
    (n, n) float64 array of the back end

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> debiased_gram([[[1, 1], [1, 1], [0, 1]]]).tolist()
    [[0.0, 2.0, 1.0], [2.0, 0.0, 1.0], [1.0, 1.0, 0.0]]
    """
    chosen_side = check_side(side)
    network = as_network(network, backend)
    n = axis_lengths(network).sides.on(chosen_side)

    def accumulate(backend: Backend) -> Array:
        # A part's matrix and the running total can be alive together.
        if 2 * 8 * n**2 > (free := backend.free_bytes()):
            raise backend.memory_error(
                f"S for {n:,} {side} takes {in_bytes(8 * n**2)}, and up to twice that to build, "
                f"but {in_bytes(free)} are free. Use gram_operator, which never forms it."
            )
        return edges_of(network).sums(chosen_side, backend).gram()

    return run_on(network, accumulate, backend)


def gram_operator(network: Any, side: SideName = "rows", *, backend: str = "auto") -> GramOperator:
    """Return the debiased Gram matrix S as an operator, whose product is one pass over the edges.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
    side : {"rows", "columns"}, default "rows"
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        `operator @ block` is an array of the back end, and `matvec` gives NumPy's. It is float32
        for a float32 block, and otherwise float64.

    Examples
    --------
    >>> (gram_operator([[[1, 1], [1, 1], [0, 1]]]) @ np.ones(3)).tolist()
    [3.0, 3.0, 2.0]
    """
    chosen_side = check_side(side)
    network = as_network(network, backend)
    return run_on(
        network, lambda chosen: GramOperator(Nodes(network, chosen_side, chosen)), backend
    )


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


def backend_of(operator: GramOperator) -> Backend:
    """The back end of an operator. This is a function so that it is not a public attribute."""
    return operator._nodes.backend  # noqa: SLF001
