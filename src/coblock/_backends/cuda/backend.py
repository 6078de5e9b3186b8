"""The CuPy back end: the primitives that are our own kernels.

CuPy's sparse products, eigensolvers and random numbers are not used: they copy blocks, fail on low
rank, or depend on the device.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from math import frexp
from typing import Any

import numpy as np

from coblock._backends.cuda import counting, holding
from coblock._backends.cuda.device import Device, Loaded
from coblock._backends.cuda.launch import BLOCK
from coblock._backends.cuda.strips import Strip
from coblock._backends.cuda.tall import Rows, fold
from coblock._backends.groups import Groups, offsets
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import (
    LEAST_LOG_ODDS,
    Assignment,
    Backend,
    Held,
    Origin,
    Responsibilities,
    Sums,
    on_device,
)
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import Array, HostArray, Pair, Side

_WIDEST = 64  # columns, past which cuBLAS is left to multiply tall blocks
_LONGEST_FOLD = 2**12  # entries that one warp adds up, before such sums are added up in turn
_COUNTERS = 2**10  # that the cells of a tally are spread over, at least
_SLOTS = range(128, 1025)  # blocks that share the points in a step of K-means


class CudaBackend(Device):
    def __init__(self, loaded: Loaded, *, must_stream: bool = False) -> None:
        super().__init__(loaded, must_stream=must_stream)
        self._held: weakref.WeakSet[Held] = weakref.WeakSet()  # those that the budget covers
        self._rows: dict[int, Rows] = {}

    def streaming(self) -> Backend | None:
        if self.must_stream:
            return None
        backend = CudaBackend(self.loaded, must_stream=True)
        backend.budget.blocks = self.budget.blocks  # so that the pieces leave room for them
        backend.budget.row_bytes = self.budget.row_bytes
        return backend

    def hold(self, origin: Origin, held: Held | None) -> Held:
        if held is None or held not in self._held:
            self._held.add(held := holding.hold(self, origin, held))
        return held

    def release(self) -> None:
        self._rows.clear()
        super().release()

    def sums(self, groups: Groups) -> Sums:
        return holding.Resident(self, [groups], [Side.COLUMNS]).sums(Side.COLUMNS, self, None)

    def transpose(self, groups: Groups) -> Groups:
        return counting.transposed(self, groups)

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        placed = None if powers is None else self.asarray(powers)
        return Strip(self, groups).rescaled(self.asarray(factors), placed)

    def imbalance(self, groups: Groups) -> int:
        strip, total = Strip(self, groups), self.xp.zeros(1, dtype=np.int64)
        add = strip.each_edge("add_imbalance", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, total)
        return int(total[0])

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        strip, unit, n_copies = Strip(self, groups), 1.0, max(1, _COUNTERS // n_cells)
        if groups.weights is not None:  # the least power of 2 at which no sum overflows
            exponent = frexp(float(self.xp.max(groups.weights)))[1] + groups.n_edges.bit_length()
            unit = 2.0 ** max(exponent - 63, -1074)
        totals = self.xp.zeros((n_cells, n_copies), dtype=np.int64)
        placed = (self.asarray(own.astype(np.int32, copy=False)) for own in cells)
        given = *placed, np.int64(layer_step), np.float64(unit), n_copies, totals
        add = strip.each_edge("tally", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, *given)
        return self.to_numpy(totals).sum(1) * unit

    def segment_sums(self, values: Array, starts: Array) -> Array:
        xp, n = self.xp, values.shape[0]

        def sums(entries: Array, firsts: Array) -> Array:
            bounds = xp.concat([firsts, xp.full(1, entries.shape[0], dtype=xp.int64)])
            return fold(self, entries, xp.zeros(firsts.shape[0], dtype=xp.float64), bounds)

        cuts = self.sort(xp.concat([starts, xp.arange(0, n, _LONGEST_FOLD, dtype=xp.int64)]))
        return sums(sums(self.contiguous(values), cuts), xp.searchsorted(cuts, starts))

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        xp, put = self.xp, self.asarray
        if not on_device(matrix):
            rows, columns, values = map(put, NumpyBackend().entries(matrix))
        elif not hasattr(matrix, "nnz"):
            matrix = put(matrix)
            rows, columns = xp.nonzero(matrix)
            values = matrix[rows, columns]
        elif matrix.format in ("csr", "csc"):
            indptr, minor, values = map(put, (matrix.indptr, matrix.indices, matrix.data))
            majors = xp.arange(indptr.shape[0] - 1, dtype=xp.int32)
            major = self.repeat(majors, indptr[1:] - indptr[:-1], minor.shape[0])
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        else:
            with matrix.data.device:
                matrix = matrix.tocoo()
            rows, columns, values = map(put, (matrix.row, matrix.col, matrix.data))
        return rows, columns, values

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        xp = self.xp
        if first == last:
            return xp.zeros(0, dtype=xp.int64)
        plan = (
            np.int64(first),
            np.int64(len(tiles.width)),
            tiles.seed,
            *map(self.asarray, tiles[1:]),
        )
        draw = self.kernels.job(
            "draw_edges", n_threads=last - first, steps=16 * CANDIDATES_PER_CHUNK
        )
        counts = xp.empty(last - first, dtype=xp.int64)
        draw(*plan, counts, None)
        ends = self.ends(counts)
        keys = xp.empty(int(ends[-1]), dtype=xp.int64)
        if keys.shape[0]:  # an empty array is a null pointer, which would ask for counts again
            draw(*plan, ends, keys)
        return keys

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        if not _suit_kernels([*blocks, other]):
            return super().inner(blocks, other)
        rows, other = self._rows_of(other), self.contiguous(other)
        bounds = offsets(np.array([block.shape[1] for block in blocks])).tolist()
        out = self.xp.zeros((bounds[-1], other.shape[1]), dtype=np.float64)
        for block, start, stop in zip(blocks, bounds, bounds[1:], strict=False):
            rows.add_outer_sums(self.contiguous(block), other, out[start:stop])
        return self.to_numpy(out)

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        if not _suit_kernels(blocks) or coefficients.shape[1] > _WIDEST:
            return super().combine(blocks, coefficients)
        rows, dtype = self._rows_of(blocks[0]), blocks[0].dtype
        tables = self.asarray(np.ascontiguousarray(coefficients, dtype))
        out, start = self.xp.empty((blocks[0].shape[0], tables.shape[1]), dtype=dtype), 0
        for block in blocks:
            table = tables[start : start + block.shape[1]]
            rows.transform(self.contiguous(block), table, out, adds=start > 0)
            start += block.shape[1]
        return out

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        xp, dtype = self.xp, scores.dtype
        n, k = scores.shape
        probabilities = xp.empty((n, k), dtype=dtype)
        totals = xp.empty((-(-n // BLOCK), k + 1), dtype=np.float64)
        prior = self.asarray(log_prior.astype(dtype))
        given = self.contiguous(scores), prior, self.contiguous(degrees, np.float64)
        job = self.kernels.job("softmax", dtype, n_threads=n, steps=k)
        job(*given, k, np.float64(LEAST_LOG_ODDS), probabilities, totals)
        sums = self.to_numpy(fold(self, totals, xp.zeros(k + 1, dtype=np.float64)))
        return Responsibilities(probabilities, sums[:-1], float(sums[-1]))

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        xp, dtype, n = self.xp, points.dtype, points.shape[0]
        n_sets, k, d = centres.shape
        labels = xp.empty((n_sets, n), dtype=np.int32)
        distances = xp.empty((n_sets, n), dtype=dtype)
        # Beyond the blocks that fill a device, their totals are kept smaller than the points.
        n_slots = min(-(-n // BLOCK), max(_SLOTS[0], min(n // (4 * k), _SLOTS[-1])))
        totals = xp.zeros((n_slots, n_sets, k, d + 2), dtype=np.float64)
        given = self.contiguous(points), self.contiguous(weights, np.float64), np.int64(n), d
        placed = self.asarray(np.ascontiguousarray(centres, dtype))
        steps = k * d * -(-n // (n_slots * BLOCK))
        job = self.kernels.job("assign", dtype, n_threads=n_slots * n_sets * BLOCK, steps=steps)
        job(*given, placed, n_sets, k, n_slots, labels, distances, totals)
        totals = fold(self, totals, xp.zeros(totals.shape[1:], dtype=np.float64))
        return Assignment(labels, distances, self.to_numpy(totals))

    def _rows_of(self, block: Array) -> Rows:
        if (n := block.shape[0]) not in self._rows:
            self._rows[n] = Rows(weakref.proxy(self), np.zeros(1, int), np.array([n]))
        return self._rows[n]


def _suit_kernels(blocks: Sequence[Array]) -> bool:
    dtype = blocks[0].dtype
    is_real = dtype in (np.float32, np.float64) and blocks[0].shape[0] > 0
    return is_real and all(b.dtype == dtype and 0 < b.shape[1] <= _WIDEST for b in blocks)
