"""Sums as two sparse products: members into groups, then groups back into members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from coblock._backends.groups import LAYER, SIZE, Groups, is_dense
from coblock._backends.portable.grouping import per_group
from coblock._backends.protocol import Backend, Damping
from coblock._base.types import Array


class TwoPassSums(ABC):
    """`Sums` in terms of M, the (n_groups, n_members) matrix of weights.

    Temporary blocks have a row for each group, so a back end hands over bounded parts.
    """

    def __init__(self, backend: Backend, groups: Groups) -> None:
        self.shape, self.runs = groups.shape, groups.runs
        self.backend = backend
        self.groups = groups
        self.xp = backend.xp
        self.sizes = per_group(backend, groups, groups.runs[:, SIZE].astype(np.int32))
        self._scaling: tuple[object, Array, Array] | None = None

    @abstractmethod
    def collect(self, member_block: Array) -> Array:
        """`M @ member_block`."""

    @abstractmethod
    def spread(self, group_block: Array, power: int = 1) -> Array:
        """`(M ** power).T @ group_block`, the power taken of each stored entry."""

    @abstractmethod
    def transform(self, owner_block: Array, tables: Array) -> Array:
        """(n_groups, b): each group's `owner_block[owner] @ tables[layer]`."""

    @abstractmethod
    def outer_sums(self, owner_block: Array, group_block: Array) -> Array:
        """(L, a, b) float64: Σ outer(owner_block[owner], group_block[group]) in each layer."""

    @abstractmethod
    def sparse_gram(self) -> Array:
        """`M.T @ M`, pair by pair."""

    def degrees(self, power: int, alone: bool) -> Array:
        chosen = self.xp.astype(self.sizes == 1 if alone else self.sizes > 1, self.xp.float64)
        return self.spread(chosen[:, None], power)[:, 0]

    def gram(self) -> Array:
        xp, n = self.xp, self.shape.n_members
        gram = self.dense_gram() if is_dense(self.groups) else self.sparse_gram()
        diagonal = xp.arange(n, dtype=xp.int64)
        gram[diagonal, diagonal] = 0.0
        return gram

    def dense_gram(self) -> Array:
        """`M.T @ M` from dense slices of M."""
        xp, n, n_groups = self.xp, self.shape.n_members, self.groups.n_groups
        gram = xp.zeros((n, n), dtype=xp.float64)
        step = max(256, 2**22 // n)
        for first in range(0, n_groups, step):
            last = min(first + step, n_groups)
            part = self.groups.between(first, last)
            rows = xp.arange(last - first, dtype=xp.int64)
            rows = self.backend.repeat(rows, self.sizes[first:last], part.n_edges)
            dense = xp.zeros((last - first, n), dtype=xp.float64)
            dense[rows, part.members] = 1.0 if part.weights is None else part.weights
            gram += dense.T @ dense
        return gram

    def gram_product(self, block: Array, damping: Damping | None) -> Array:
        factors, diagonal = self._scaled(damping, block.dtype)
        totals = self.collect(block)
        totals *= factors
        product = self.spread(totals)
        product -= diagonal * block
        return product

    def scores(self, owner_block: Array, tables: Array) -> Array:
        return self.spread(self.transform(owner_block, tables))

    def mass(self, owner_block: Array, member_block: Array) -> Array:
        return self.outer_sums(owner_block, self.collect(member_block))

    def _scaled(self, damping: Damping | None, dtype: Any) -> tuple[Array, Array]:
        """What each group counts for, and the diagonal that this gives the Gram matrix."""
        xp = self.xp
        if self._scaling is None or self._scaling[0] != (damping, dtype):
            factors = xp.astype(self.sizes > 1, dtype)[:, None]  # a group of one joins no pair
            hollows = factors
            if damping is not None:
                offsets, hollows = (
                    per_group(self.backend, self.groups, by_layer[self.runs[:, LAYER]])[:, None]
                    for by_layer in np.array(damping, dtype)
                )
                factors /= self.collect(xp.ones((self.shape.n_members, 1), dtype=dtype)) + offsets
                hollows *= factors
            self._scaling = (damping, dtype), factors, self.spread(hollows, power=2)
        return self._scaling[1:]
