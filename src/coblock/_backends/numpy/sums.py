"""Sums over groups as SciPy's sparse products."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from coblock._backends.groups import Groups, offsets
from coblock._backends.portable.sums import TwoPassSums
from coblock._backends.protocol import Backend
from coblock._base.types import Array

_SLICE_ROWS = 8192  # of a tall block: few enough to stay in cache, and for float32 to sum well


def short_slices(rows: slice, length: int = _SLICE_ROWS) -> Iterator[slice]:
    for start in range(rows.start, rows.stop, length):
        yield slice(start, min(start + length, rows.stop))


class SparseSums(TwoPassSums):
    """M as a SciPy matrix, in the precision last asked for."""

    def __init__(self, backend: Backend, groups: Groups) -> None:
        super().__init__(backend, groups)
        self._offsets = offsets(self.sizes).astype(np.int32 if groups.n_edges < 2**31 else np.int64)
        self._cached: scipy.sparse.csr_array | None = None

    def _matrix(self, dtype: Any, power: int = 1) -> scipy.sparse.csr_array:
        groups, cached = self.groups, self._cached
        is_plain = power == 1 or groups.weights is None
        if is_plain and cached is not None and cached.dtype == dtype:
            return cached
        if groups.weights is None:
            values = np.ones(groups.n_edges, dtype)
        else:
            values = groups.weights.astype(dtype) ** power
        # Set directly: the constructor would copy `members`, as a small view of a large array.
        matrix = scipy.sparse.csr_array((groups.n_groups, self.shape.n_members), dtype=dtype)
        matrix.data, matrix.indptr = values, self._offsets
        matrix.indices = groups.members.astype(self._offsets.dtype, copy=False)
        if is_plain:
            self._cached = matrix
        return matrix

    def collect(self, member_block: Array) -> Array:
        return self._matrix(member_block.dtype) @ member_block

    def spread(self, group_block: Array, power: int = 1) -> Array:
        return self._matrix(group_block.dtype, power).T @ group_block

    def transform(self, owner_block: Array, tables: Array) -> Array:
        result = np.empty((self.groups.n_groups, tables.shape[2]), owner_block.dtype)
        for layer, part in self._stretches:
            owned = owner_block.take(self.groups.owners[part], axis=0)
            np.matmul(owned, tables[layer], out=result[part])
        return result

    def outer_sums(self, owner_block: Array, group_block: Array) -> Array:
        result = np.zeros((self.shape.n_layers, owner_block.shape[1], group_block.shape[1]))
        for layer, part in self._stretches:
            result[layer] += (
                owner_block.take(self.groups.owners[part], axis=0).T @ group_block[part]
            )
        return result

    @cached_property
    def _stretches(self) -> list[tuple[int, slice]]:
        """Groups of one layer, few enough to stay in cache."""
        bounds = self.groups.layer_bounds()
        return [(layer, part) for layer, *ends in bounds for part in short_slices(slice(*ends))]

    def sparse_gram(self) -> Array:
        matrix = self._matrix(np.float64)
        n = self.shape.n_members
        by_member = matrix.T.tocsr()
        gram = np.zeros((n, n))
        step = max(1, 2**22 // n)
        for first in range(0, n, step):
            (by_member[first : first + step] @ matrix).toarray(out=gram[first : first + step])
        return gram
