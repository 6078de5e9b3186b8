"""The NumPy and SciPy back end: complete, and the reference for the others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import array_api_compat.numpy
import numpy as np
import psutil
import pyarrow as pa
import scipy.sparse as sp
from array_api_compat import is_cupy_array
from scipy.special import xlogy

from coblock._backends.protocol import Backend, Sums, on_device
from coblock._backends.sharded import PreparedParts
from coblock._backends.threads import free_threads, serial_blas, thread_count, thread_map
from coblock._backends.two_pass import TwoPassSums
from coblock._groups import Groups, offsets
from coblock._tiles import Tiles, stream, uniform
from coblock._types import Array, HostArray

T = TypeVar("T")
R = TypeVar("R")

_SLICE_ROWS = 8192  # of a tall block: few enough to stay in cache, and for float32 to sum well


class NumpyBackend(Backend):
    name = "numpy"
    xp = array_api_compat.numpy

    def __init__(self) -> None:
        self.n_threads = thread_count()
        self.spare: list[HostArray] = []  # scratch memory that kernels hand back for reuse

    def asarray(self, array: Any) -> Array:
        return array.get() if is_cupy_array(array) else np.asarray(array)

    def to_numpy(self, array: Array) -> HostArray:
        return np.asarray(array)

    def free_bytes(self) -> int:
        return int(psutil.virtual_memory().available)

    @contextmanager
    def active(self) -> Iterator[None]:
        with serial_blas():
            yield

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return thread_map(function, items, self.n_threads)

    def batch_size(self, n_edges: int) -> int:
        return min(self.batch_edges, max(2**15, -(-n_edges // self.n_threads)))

    def map_rows(self, function: Callable[[slice], R], n_rows: int) -> list[R]:
        """Apply `function` to one stretch of rows a thread, if there are enough to repay it."""
        n_parts = max(1, min(self.n_threads, n_rows // _SLICE_ROWS))
        bounds = [n_rows * part // n_parts for part in range(n_parts + 1)]
        return self.map(function, map(slice, bounds, bounds[1:]))

    def sort(self, keys: Array) -> Array:
        pieces = [keys]
        while len(pieces) < free_threads(self.n_threads) and len(pieces[0]) > 2**20:
            self.map(lambda piece: piece.partition(len(piece) // 2), pieces)
            pieces = [half for piece in pieces for half in np.split(piece, [len(piece) // 2])]
        self.map(np.ndarray.sort, pieces)
        return keys

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        return np.repeat(values, counts)

    def segment_sums(self, values: Array, starts: Array) -> Array:
        with np.errstate(over="ignore"):  # the network refuses an infinite sum by name
            return np.add.reduceat(values, starts)

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        if on_device(matrix):
            matrix = matrix.get()
        if isinstance(matrix, np.ndarray):
            rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
            return rows, columns, matrix[rows, columns]
        matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocoo()
        if matrix.format == "coo":
            rows, columns = matrix.coords
        else:  # without `tocoo`, whose checks cost more than a small layer's whole work
            major = np.arange(len(matrix.indptr) - 1, dtype=np.int32).repeat(np.diff(matrix.indptr))
            minor = matrix.indices[: len(major)]
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        return rows, columns, matrix.data[: len(rows)]

    def dictionary(self, column: pa.ChunkedArray) -> tuple[pa.Array, HostArray]:
        """The distinct ids in order of appearance, and each entry's position among them."""
        chunks = column.dictionary_encode().chunks
        if not chunks:
            return pa.array([], column.type), np.zeros(0, np.int32)
        return chunks[-1].dictionary, np.concatenate([chunk.indices.to_numpy() for chunk in chunks])

    def sums(self, groups: Groups) -> Sums:
        # Each part's result has a row for every member, which its edges must outweigh.
        views = groups.parts(max(self.batch_size(groups.n_edges), 16 * groups.shape[2]))
        parts = self.map(lambda part: SparseSums(self, part), views)
        return parts[0] if len(parts) == 1 else PreparedParts(self, parts, self.n_threads)

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        def total(rows: slice) -> HostArray:
            totals = [np.zeros((block.shape[1], other.shape[1])) for block in blocks]
            for part in _slices(rows):
                for block, out in zip(blocks, totals, strict=True):
                    self._add_inner(block[part], other[part], out)
            return np.vstack(totals)

        return np.sum(self.map_rows(total, len(other)), axis=0)

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        result = np.empty((len(blocks[0]), coefficients.shape[1]), blocks[0].dtype)
        bounds = offsets(np.array([block.shape[1] for block in blocks]))
        factors = np.split(coefficients.astype(result.dtype, order="C"), bounds[1:-1])

        def fill(rows: slice) -> None:
            for part in _slices(rows):
                result[part] = 0
                for block, factor in zip(blocks, factors, strict=True):
                    self._add_product(block[part], factor, result[part])

        self.map_rows(fill, len(result))
        return result

    def _add_inner(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        out += left.T @ right

    def _add_product(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        out += left @ right

    def row_norms(self, block: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", block, block))

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        """All chunks advance together, one candidate a round, until each has left its cells."""
        chunk = np.arange(first, last)
        tile = np.searchsorted(tiles.first_chunk, chunk, side="right") - 1
        cell = (chunk - tiles.first_chunk[tile]) * tiles.chunk_cells[tile]
        end = np.minimum(cell + tiles.chunk_cells[tile], tiles.n_cells[tile])
        state, keys = stream(tiles.seed, chunk.astype(np.uint64)), [np.zeros(0, np.int64)]
        while len(tile):
            state, number = uniform(state)
            # SciPy's logarithm is the C library's, like numba's; NumPy's differs in the last bit.
            gap = xlogy(1.0, number) * tiles.gap_scale[tile]
            alive = np.flatnonzero(gap < end - cell)
            tile, end, cell = tile[alive], end[alive], cell[alive] + gap[alive].astype(np.int64)
            state, number = uniform(state[alive])
            row, column = np.divmod(cell, tiles.width[tile])
            row = tiles.rows.take(row + tiles.first_row[tile], axis=0)
            column = tiles.columns.take(column + tiles.first_column[tile], axis=0)
            key = tiles.layer_key[tile] | row[:, 0].astype(np.int64) | column[:, 0].astype(np.int64)
            keys.append(key[number <= row[:, 1] * column[:, 1]])
            cell += 1
        return np.concatenate(keys)


def _slices(rows: slice) -> Iterator[slice]:
    for start in range(rows.start, rows.stop, _SLICE_ROWS):
        yield slice(start, min(start + _SLICE_ROWS, rows.stop))


class SparseSums(TwoPassSums):
    """M as a SciPy matrix, in the precision last asked for."""

    def __init__(self, backend: Backend, groups: Groups) -> None:
        super().__init__(backend, groups)
        self._offsets = offsets(self.sizes).astype(np.int32 if groups.n_edges < 2**31 else np.int64)
        self._cached: sp.csr_array | None = None

    def _matrix(self, dtype: Any, power: int = 1) -> sp.csr_array:
        groups, cached = self.groups, self._cached
        is_plain = power == 1 or groups.weights is None
        if is_plain and cached is not None and cached.dtype == dtype:
            return cached
        if groups.weights is None:
            values = np.ones(groups.n_edges, dtype)
        else:
            values = groups.weights.astype(dtype) ** power
        # Set directly: the constructor would copy `members`, as a small view of a large array.
        matrix = sp.csr_array((groups.n_groups, self.shape[2]), dtype=dtype)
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
        owned = owner_block.take(self.groups.owners, axis=0)
        for layer, first, last in self.groups.layer_bounds():
            np.matmul(owned[first:last], tables[layer], out=result[first:last])
        return result

    def outer_sums(self, owner_block: Array, group_block: Array) -> Array:
        result = np.zeros((self.shape[0], owner_block.shape[1], group_block.shape[1]))
        owned = owner_block.take(self.groups.owners, axis=0)
        for layer, first, last in self.groups.layer_bounds():
            for part in _slices(slice(first, last)):
                result[layer] += owned[part].T @ group_block[part]
        return result

    def sparse_gram(self) -> Array:
        matrix, n = self._matrix(np.float64), self.shape[2]
        by_member, gram, step = matrix.T.tocsr(), np.zeros((n, n)), max(1, 2**22 // n)
        for first in range(0, n, step):
            (by_member[first : first + step] @ matrix).toarray(out=gram[first : first + step])
        return gram
