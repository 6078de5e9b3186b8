"""Sums over groups as SciPy's sparse products."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy

from coblock._backends.codes import Block, decoded
from coblock._backends.groups import LAYER, SIZE, Groups, is_dense, offsets
from coblock._backends.portable.grouping import per_group
from coblock._backends.portable.sums import add_dense_gram
from coblock._backends.protocol import Backend
from coblock._backends.sums import Regularisation
from coblock._base.types import Array

_ONES = WeakValueDictionary[Any, Array]()
_TILE_BITS = 16  # the rows of 2¹⁶ members stay in cache, and SciPy does not prefetch
_SLICE_ROWS = 8192  # of a tall block: few enough to stay in cache, and for float32 to sum well


def short_slices(rows: slice, length: int = _SLICE_ROWS) -> Iterator[slice]:
    for start in range(rows.start, rows.stop, length):
        yield slice(start, min(start + length, rows.stop))


def _ones(n: int, dtype: Any) -> Array:
    """A view of one array of ones, which all parts share while any of them is alive."""
    if (ones := _ONES.get(dtype := np.dtype(dtype))) is None or len(ones) < n:
        ones = _ONES[dtype] = np.ones(n + n // 8, dtype)
    return ones[:n]


class SparseSums:
    """`HostSums` in terms of M, the (n_groups, n_members) matrix of weights.

    Temporary blocks have a row for each group, so the back end hands over bounded parts.
    """

    def __init__(self, backend: Backend, groups: Groups) -> None:
        self.shape = groups.shape
        self.runs = groups.runs
        self._backend = backend
        self._groups = groups
        self._sizes = per_group(backend, groups, groups.runs[:, SIZE].astype(np.int32))
        self._offsets = offsets(self._sizes).astype(
            np.int32 if groups.n_edges < 2**31 else np.int64
        )
        self._cached: Any = None
        self._scaling: tuple[object, Array, Array] | None = None

    def degrees(self, power: int, alone: bool) -> Array:
        chosen = (self._sizes == 1 if alone else self._sizes > 1).astype(np.float64)
        return self._spread(chosen, power)

    def gram(self) -> Array:
        gram = np.zeros((self.shape.n_members,) * 2)
        if is_dense(self._groups):
            add_dense_gram(self._backend, self._groups, gram)
        else:
            self._fill_gram(gram)
        np.fill_diagonal(gram, 0)
        return gram

    def gram_product(self, block: Array, regularisation: Regularisation | None) -> Array:
        factors, diagonal = self._scaled(regularisation, block.dtype)
        totals = self._collect(block)
        totals *= factors
        product = self._spread(totals)
        product -= diagonal * block
        return product

    def owner_scores(self, member_block: Block, tables: Array) -> Array:
        groups = self._groups
        if member_block is not None:
            totals = self._collect(decoded(member_block, self._backend))
        elif groups.weights is None:
            totals = self._sizes[:, None].astype(tables.dtype)
        else:
            totals = self._collect(np.ones((self.shape.n_members, 1), tables.dtype))
        messages = totals
        if tables is not None:
            messages = np.empty((groups.n_groups, tables.shape[2]), totals.dtype)
            for layer, part in self._stretches:
                np.matmul(totals[part], tables[layer], out=messages[part])
        # Set directly, as in `_matrix`: each group is a column with one entry, in its owner's row.
        owning = scipy.sparse.csc_array((self.shape.n_owners, len(totals)), dtype=totals.dtype)
        owning.indptr = np.arange(len(totals) + 1, dtype=self._offsets.dtype)
        owning.indices = groups.owners.astype(self._offsets.dtype, copy=False)
        owning.data = _ones(len(totals), totals.dtype)
        return owning @ messages

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        owner_block, member_block = (decoded(b, self._backend) for b in (owner_block, member_block))
        totals = self._collect(member_block)
        mass = np.zeros((self.shape.n_layers, owner_block.shape[1], totals.shape[1]))
        for layer, part in self._stretches:
            mass[layer] += owner_block.take(self._groups.owners[part], axis=0).T @ totals[part]
        return mass

    def _scaled(self, regularisation: Regularisation | None, dtype: Any) -> tuple[Array, Array]:
        """Each group's regularisation factor, and the diagonal of the Gram matrix under those."""
        if self._scaling is None or self._scaling[0] != (regularisation, dtype):
            factors = (self._sizes > 1).astype(dtype)[:, None]  # a group of one joins no pair
            diagonal_shares = factors
            if regularisation is not None:
                offsets, diagonal_shares = (
                    per_group(self._backend, self._groups, by_layer[self.runs[:, LAYER]])[:, None]
                    for by_layer in np.array(regularisation, dtype)
                )
                factors /= self._collect(np.ones((self.shape.n_members, 1), dtype)) + offsets
                diagonal_shares *= factors
            self._scaling = (regularisation, dtype), factors, self._spread(diagonal_shares, power=2)
        return self._scaling[1:]

    def _matrix(self, dtype: Any, power: int = 1) -> Any:
        """M with each stored entry raised to `power`. The last M of power 1 is cached."""
        groups, cached, shape = self._groups, self._cached, (len(self._sizes), self.shape.n_members)
        is_plain = power == 1 or groups.weights is None
        if is_plain and cached is not None and cached.dtype == dtype:
            return cached
        # Set directly: the constructor would copy `members`, as a small view of a large array.
        if self.shape.n_members >> _TILE_BITS < 2:
            matrix, weights = scipy.sparse.csr_array(shape, dtype=dtype), groups.weights
            matrix.indptr = self._offsets
            matrix.indices = groups.members.astype(self._offsets.dtype, copy=False)
        else:
            matrix, weights = scipy.sparse.coo_array(shape, dtype=dtype), self._by_tile[2]
            matrix.coords, matrix.has_canonical_format = self._by_tile[:2], False
        matrix.data = (
            _ones(groups.n_edges, dtype) if weights is None else weights.astype(dtype) ** power
        )
        if is_plain:
            self._cached = matrix
        return matrix

    def _collect(self, member_block: Array) -> Array:
        return self._matrix(member_block.dtype) @ member_block

    def _spread(self, group_block: Array, power: int = 1) -> Array:
        return self._matrix(group_block.dtype, power).T @ group_block

    @cached_property
    def _by_tile(self) -> tuple[Array, Array, Array | None]:
        """The edges' groups, members and weights, in the order of the members' tiles."""
        groups = self._groups
        order = (groups.members >> _TILE_BITS).astype(np.uint16).argsort(kind="stable")
        numbers = np.arange(groups.n_groups, dtype=np.int32).repeat(self._sizes)
        weights = None if groups.weights is None else groups.weights.take(order)
        return numbers.take(order), groups.members.take(order), weights

    @cached_property
    def _stretches(self) -> list[tuple[int, slice]]:
        """Slices of groups that have one layer each, and are short enough to stay in cache."""
        bounds = self._groups.layer_bounds()
        return [(layer, part) for layer, *ends in bounds for part in short_slices(slice(*ends))]

    def _fill_gram(self, gram: Array) -> None:
        matrix = self._matrix(np.float64).tocsr()
        by_member = matrix.T.tocsr()
        for rows in short_slices(slice(0, len(gram)), max(1, 2**22 // len(gram))):
            (by_member[rows] @ matrix).toarray(out=gram[rows])
