"""A symmetric matrix, known by its products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._base.types import Array

_SMALL = 2**12  # nodes, among which a further projection costs nothing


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


def deflated(
    operator: Operator, start: Array, basis: Sequence[Array], backend: Backend
) -> tuple[Operator, Array]:
    """An operator and a solver's start, both without their parts along some blocks' columns.

    Only products are projected, which is enough for all that a solver makes of that start.
    """
    overlaps = np.hstack(backend.downloaded(*(backend.queued_inner(basis, part) for part in basis)))
    lengths = np.sqrt(np.diag(overlaps)).clip(1e-150)
    squares, axes = np.linalg.eigh(overlaps / np.outer(lengths, lengths))
    squares = np.where(squares > 1e-5 * squares[-1], squares, np.inf)  # leaves repeated columns out
    starts = np.cumsum([part.shape[1] for part in basis[:-1]], dtype=int)
    factors = np.hsplit(axes / lengths[:, None] / np.sqrt(squares), starts)
    orthonormal = [backend.combine(basis, factor) for factor in factors]

    def project(block: Array) -> Array:
        return backend.remainder(block, orthonormal, np.zeros((0, block.shape[1])))[0]

    def product(block: Array) -> Array:
        # A small operator may be formed, from blocks that are not of the solver's making.
        return project(operator.product(project(block) if operator.size <= _SMALL else block))

    return replace(operator, product=product, matrix=None), project(start)
