"""A symmetric matrix, known by its products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._base.types import Array


@dataclass(frozen=True, eq=False)
class Operator:
    """A symmetric matrix as the eigensolver sees it."""

    size: int
    dtype: Any
    product: Callable[[Array], Array]
    matrix: Array | None = None  # the same, formed
    scale: Array = None  # (n, 1), if it is a Gram matrix scaled by this on both sides
    excluded: Sequence[Array] = ()  # orthonormal blocks, which its eigenvectors are orthogonal to

    @classmethod
    def of(cls, matrix: Array) -> Operator:
        return cls(matrix.shape[0], matrix.dtype, matrix.__matmul__, matrix)


def deflated(operator: Operator, basis: Sequence[Array], backend: Backend) -> Operator:
    """Make the solver ignore the span of some blocks' columns, by excluding a basis of it."""
    overlaps = np.hstack(backend.downloaded(*(backend.queued_inner(basis, part) for part in basis)))
    lengths = np.sqrt(np.diag(overlaps)).clip(1e-150)
    squares, rotation = np.linalg.eigh(overlaps / np.outer(lengths, lengths))
    squares = np.where(squares > 1e-5 * squares[-1], squares, np.inf)  # leaves repeated columns out
    starts = np.cumsum([part.shape[1] for part in basis[:-1]], dtype=int)
    factors = np.hsplit(rotation / lengths[:, None] / np.sqrt(squares), starts)
    return replace(operator, excluded=[backend.combine(basis, factor) for factor in factors])
