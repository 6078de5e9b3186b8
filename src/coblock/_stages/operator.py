"""A symmetric matrix, known by its products."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from coblock._base.types import Array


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
