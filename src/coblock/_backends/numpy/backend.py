"""NumPy's arrays, worked on by a pool of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import isqrt
from typing import Any, TypeVar

import numpy as np
import psutil

from coblock._backends.groups import LAYER, Groups, Tally, concatenate, edges_by_layer, offsets
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.numpy import grouping
from coblock._backends.numpy.sampler import draw_edges
from coblock._backends.numpy.sums import SparseSums, short_slices
from coblock._backends.numpy.tables import TableMath
from coblock._backends.portable.backend import PortableBackend
from coblock._backends.portable.grouping import per_edge, shape_of, stored_entries, to_edges
from coblock._backends.protocol import LEAST_LOG_ODDS, HostSums, Responsibilities, Sums, off_device
from coblock._backends.shards import PreparedParts, TwoWaySums
from coblock._backends.tiles import Tiles, scramble
from coblock._base.threads import free_threads, serial_blas, thread_count, thread_map
from coblock._base.types import Array, HostArray, Pair

T = TypeVar("T")
R = TypeVar("R")


_TILE_CELLS = 2**16
_WAKING = 2**22  # multiplications of a matrix product that take as long as handing a thread a task


class NumpyBackend(PortableBackend):
    name = "numpy"
    xp = np

    def __init__(self) -> None:
        self.n_threads = thread_count()

    @property
    def table_math(self) -> TableMath:
        return TableMath()

    def asarray(self, array: Any) -> Array:
        return np.asarray(off_device(array))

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

    def threads_for(self, work: int) -> int:
        """The threads that end so many multiplications soonest, as they are woken one by one."""
        return max(1, min(self.n_threads, isqrt(work // _WAKING)))

    def map_rows(self, function: Callable[[slice], R], n_rows: int, row_work: int) -> list[R]:
        """Apply `function` to one stretch of rows a thread, if there is enough work to repay it.

        A row takes as long as `row_work` multiplications of a matrix product.
        """
        if (n_parts := min(self.threads_for(n_rows * row_work), n_rows)) <= 1:
            return [function(slice(0, n_rows))]
        bounds = [n_rows * part // n_parts for part in range(n_parts + 1)]
        return self.map(function, map(slice, bounds, bounds[1:]))

    def by_rows(self, function: Callable[..., Array], *blocks: Array) -> Array:
        """A tile at a time, so that what `function` makes on the way stays in cache."""
        n, width = len(blocks[0]), sum(block[:1].size for block in blocks)
        if n * width <= 2 * _TILE_CELLS:
            return function(*blocks)
        first = function(*(block[:1] for block in blocks))
        out = np.empty((n, *first.shape[1:]), first.dtype)

        def fill(rows: slice) -> None:
            for tile in short_slices(rows, 1 + 2 * _TILE_CELLS // max(width, first.size)):
                out[tile] = function(*(block[tile] for block in blocks))

        self.map_rows(fill, n, 128 * width)
        return out

    def pack(self, coding: KeyCoding, edges: Positions) -> Array:
        keys = np.empty(len(edges.layers), np.int64)

        def fill(rows: slice) -> None:
            for part in short_slices(rows, _TILE_CELLS):
                keys[part] = coding.pack(edges.select(part), np)

        self.map_rows(fill, len(keys), 128)
        return keys

    def sort(self, keys: Array) -> Array:
        pieces = [keys]
        while len(pieces) < free_threads(self.n_threads) and len(pieces[0]) > 2**20:
            self.map(lambda piece: piece.partition(len(piece) // 2), pieces)
            pieces = [half for piece in pieces for half in np.split(piece, [len(piece) // 2])]
        self.map(np.ndarray.sort, pieces)
        return keys

    def sort_with(self, keys: Array, values: Array) -> tuple[Array, Array]:
        """Each key carries its position in its low bits, as `sort` is far quicker than argsort."""
        position_bits = len(keys).bit_length()
        lost_bits = max(0, int(keys.max(initial=0)).bit_length() + position_bits - 63)
        packed = keys >> lost_bits
        packed <<= position_bits
        packed |= np.arange(len(keys))
        self.sort(packed)
        moved = np.empty(len(values), values.dtype)

        def unpack(rows: slice) -> None:
            for part in short_slices(rows, _TILE_CELLS):
                order = packed[part] & (2**position_bits - 1)
                moved[part] = values[order]
                packed[part] = keys[order] if lost_bits else packed[part] >> position_bits

        self.map_rows(unpack, len(keys), 512)
        if not lost_bits:
            return packed, moved
        order = packed.argsort(kind="stable")  # which is quick on keys that are nearly in order
        return packed[order], moved[order]

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        return np.repeat(values, counts)

    def segment_sums(self, values: Array, starts: Array) -> Array:
        with np.errstate(over="ignore"):  # the network refuses an infinite sum by name
            return np.add.reduceat(values, starts)

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        matrix = off_device(matrix)
        if isinstance(matrix, np.ndarray):
            rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
            return rows, columns, matrix[rows, columns]
        matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocoo()
        if matrix.format == "coo":
            rows, columns = matrix.coords
        else:  # without `tocoo`, whose checks cost more than a small layer's whole work
            if (sizes := np.diff(matrix.indptr)).min(initial=0) < 0:
                raise ValueError("A sparse matrix's indptr falls. It is damaged: build it again.")
            major = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
            minor = matrix.indices[: len(major)]
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        return rows, columns, matrix.data[: len(rows)]

    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, Tally]:
        shape, sizes = shape_of(layers), np.array(list(map(stored_entries, layers)))
        if not (
            grouping.are_large(sizes, shape.n_owners) and all(self.map(grouping.is_tidy, layers))
        ):
            return super().group_layers(layers)
        found = self.map(lambda i: grouping.from_csr(shape, i, layers[i]), range(len(layers)))
        return concatenate(found, np), Tally()

    def transpose(self, groups: Groups) -> Groups:
        if not grouping.are_large(edges_by_layer(groups.runs, 1), groups.shape.n_members):
            return super().transpose(groups)
        return concatenate(self.map(partial(grouping.transposed, self), groups.by_layer()), np)

    def sums(self, groups: Groups) -> Sums:
        return TwoWaySums(
            groups.shape,
            lambda: self.host_sums(groups),
            lambda: self.host_sums(self.transpose(groups)),
        )

    def host_sums(self, groups: Groups) -> HostSums:
        # Each part's result has a row for every node of a side, which its edges must outweigh.
        views = groups.parts(max(self.batch_size(groups.n_edges), 16 * max(groups.shape[1:])))
        parts = self.map(lambda part: SparseSums(self, part), views)
        return parts[0] if len(parts) == 1 else PreparedParts(self, parts, self.n_threads)

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        def rescale(part: Groups) -> HostArray:
            layers = part.runs[:, LAYER]
            values = per_edge(self, part, factors[layers])
            if powers is not None and part.weights is not None:
                distinct = np.unique(powers[layers]).tolist()
                is_one = len(distinct) == 1  # a root by itself is much faster than any power
                exponents = distinct[0] if is_one else per_edge(self, part, powers[layers])
                values *= part.weights.astype(np.float64) ** exponents
            return values.astype(np.float32)

        return np.concatenate(self.map(rescale, groups.parts(self.batch_size(groups.n_edges))))

    def imbalance(self, groups: Groups) -> int:
        layers, rows, columns = to_edges(self, groups)
        ties = np.minimum(rows, columns).astype(np.int64) << 32 | np.maximum(rows, columns)
        hashes = scramble(scramble(ties.view(np.uint64)) + layers.astype(np.uint64))
        if groups.weights is not None:  # a weight of 1 must hash as no weight does
            bits = groups.weights.astype(np.float64).view(np.uint64) - np.float64(1).view(np.uint64)
            bits = (bits + 2**23 + 2**22 // 3) >> 24  # rounded, away from any round number
            hashes += scramble(hashes ^ bits) - scramble(hashes)
        return int(hashes.view(np.int64) @ np.sign(columns - rows).astype(np.int64))

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        def total(rows: slice) -> HostArray:
            totals = [np.zeros((block.shape[1], other.shape[1])) for block in blocks]
            for part in short_slices(rows):
                for block, out in zip(blocks, totals, strict=True):
                    out += block[part].T @ other[part]
            return np.vstack(totals)

        return np.sum(
            self.map_rows(total, len(other), 16 * len(blocks) * other.shape[1] ** 2), axis=0
        )

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        result = np.empty((len(blocks[0]), coefficients.shape[1]), blocks[0].dtype)
        bounds = offsets(np.array([block.shape[1] for block in blocks]))
        factors = np.split(coefficients.astype(result.dtype, order="C"), bounds[1:-1])

        def fill(rows: slice) -> None:
            for part in short_slices(rows):
                result[part] = 0
                for block, factor in zip(blocks, factors, strict=True):
                    result[part] += block[part] @ factor

        self.map_rows(fill, len(result), 16 * coefficients.size)
        return result

    def row_norms(self, block: Array) -> Array:
        return self.by_rows(lambda rows: np.sqrt(np.einsum("ij,ij->i", rows, rows)), block)

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        out, prior = np.empty(scores.shape, scores.dtype), log_prior.astype(scores.dtype)[:, None]
        step = max(64, _TILE_CELLS // len(prior))

        def fill(rows: slice) -> HostArray:
            tiles = short_slices(rows, step)
            return np.sum([_softmax(scores[t], prior, degrees[t], out[t]) for t in tiles], axis=0)

        totals = np.sum(self.map_rows(fill, len(out), 400 * len(prior)), axis=0)
        return Responsibilities(out, totals[:-1], float(totals[-1]))

    def seeds(self, points: HostArray, weights: HostArray, draws: HostArray) -> HostArray:
        """Greedy k-means++: of a few points drawn by squared distance, take the most useful.

        `draws` are uniform numbers for (sets, k, trials). The result is (sets, k) of the points.
        """
        centred = points - points.mean(0)  # so that little cancels
        squares, chosen = self.row_norms(centred) ** 2, np.empty(draws.shape[:2], np.int64)
        for index, own in enumerate(draws):
            odds, nearest = weights, np.inf
            for step, shares in enumerate([own[0, :1], *own[1:]]):
                ends = odds.cumsum(dtype=float)
                trials = ends[:-1].searchsorted(shares * ends[-1], side="right")
                with np.errstate(invalid="ignore"):  # BLAS can raise that flag on finite matrices
                    distances = squares[trials, None] - 2 * centred[trials] @ centred.T + squares
                    distances = np.minimum(abs(distances), nearest)
                    best = (distances @ weights).argmin()
                chosen[index, step], nearest = trials[best], distances[best]
                odds = weights * nearest
        return chosen

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        layers, rows, columns = to_edges(self, groups)
        own = layers * np.int64(layer_step) + cells.rows.take(rows) + cells.columns.take(columns)
        return np.bincount(own, groups.weights, n_cells).astype(np.float64)

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        return draw_edges(tiles, first, last)


def _softmax(scores: HostArray, prior: HostArray, degrees: HostArray, out: HostArray) -> HostArray:
    """Fill `out`, and return its sizes and then its entropy.

    The tile is turned on its side, as NumPy is slow to reduce along short rows.
    """
    logs = np.add(scores.T, prior, order="C")
    logs -= logs.max(0)
    np.maximum(logs, LEAST_LOG_ODDS, out=logs)
    odds = np.exp(logs)
    totals = odds.sum(0)
    odds *= (degrees > 0) / totals
    out[:] = odds.T
    entropy = np.log(totals) @ (degrees > 0) - np.vdot(odds, logs)
    return np.append(odds.sum(1).astype(np.float64), entropy)
