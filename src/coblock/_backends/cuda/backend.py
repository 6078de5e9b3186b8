"""The CuPy back end: the primitives that are our own kernels.

CuPy's sparse products, eigensolvers and random numbers are not used: they copy blocks, fail on low
rank, or depend on the device.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import frexp
from typing import Any

import numpy as np

from coblock._backends.cuda import counting, holding
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.formulas import TYPES
from coblock._backends.cuda.launch import BLOCK
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.strips import Strip
from coblock._backends.cuda.tall import MOST_BLOCKS, combined, fold, outer_sums
from coblock._backends.groups import Groups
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
    unknown_blocks,
)
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import Array, HostArray, Pair, Side

_WIDEST = 64  # columns, past which cuBLAS is left to multiply tall blocks
_LONGEST_FOLD = 2**12  # entries that one warp adds up, before such sums are added up in turn
_COUNTERS = 2**10  # that the cells of a tally are spread over, at least
_SLOTS = range(128, 1025)  # blocks that share the points in a step of K-means


class CudaBackend(Device):
    def streaming(self) -> Backend | None:
        if self.must_stream:
            return None
        backend = CudaBackend(self.loaded, must_stream=True)
        backend.budget.blocks = self.budget.blocks  # so that the pieces leave room for them
        backend.budget.row_bytes = self.budget.row_bytes
        return backend

    def test_all_kernels(self) -> None:
        with self.active():
            self_test(self, is_thorough=True)

    def hold(self, origin: Origin, held: Held | None) -> Held:
        return held if held and held in self.budget.edges else holding.hold(self, origin, held)

    def sums(self, groups: Groups) -> Sums:
        return holding.alone(self, groups).sums(Side.COLUMNS, self, None)

    def transpose(self, groups: Groups) -> Groups:
        return counting.transposed(self, groups)

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        return Strip(self, groups).rescaled(*self.uploaded(factors, powers))

    def imbalance(self, groups: Groups) -> int:
        strip, total = Strip(self, groups), self.xp.zeros(1, dtype=np.int64)
        add = strip.each_edge("add_imbalance", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, total)
        return int(total[0])

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        strip, unit, n_copies = Strip(self, groups), 1.0, max(1, _COUNTERS // int(n_cells))
        if groups.weights is not None:  # the least power of 2 at which no sum overflows
            exponent = frexp(float(self.xp.max(groups.weights)))[1] + groups.n_edges.bit_length()
            unit = 2.0 ** max(exponent - 63, -1074)
        totals = self.xp.zeros((n_cells, n_copies), dtype=np.int64)
        placed = self.uploaded(*(side.astype(np.int32, copy=False) for side in cells))
        given = *placed, int(layer_step), unit, n_copies, totals
        add = strip.each_edge("tally", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, *given)
        return self.to_numpy(totals).sum(1) * unit

    def segment_sums(self, values: Array, starts: Array) -> Array:
        xp, n = self.xp, len(values)
        cuts = xp.concat([starts, xp.positions(n, stride=_LONGEST_FOLD), xp.positions(n + 1, n)])
        (cuts := cuts.evaluated()).sort()
        firsts = xp.searchsorted(cuts, xp.formula(starts))
        bounds = xp.concat([firsts, xp.positions(len(cuts), len(cuts) - 1)]).evaluated()
        return fold(self, fold(self, self.contiguous(values), cuts), bounds)

    def marked(self, is_marked: Array, nodes: Array) -> Array:
        return super().marked(is_marked, self.xp.formula(nodes))

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        xp, put = self.xp, self.asarray
        if not on_device(matrix):
            rows, columns, values = map(put, NumpyBackend().entries(matrix))
        elif not hasattr(matrix, "nnz"):
            matrix = put(matrix)
            rows, columns = xp.nonzero(matrix if matrix.dtype in TYPES else matrix != 0)
            values = matrix[rows, columns]
        elif matrix.format in ("csr", "csc"):
            indptr, minor, values = map(put, (matrix.indptr, matrix.indices, matrix.data))
            majors = xp.arange(indptr.shape[0] - 1, dtype=xp.int32)
            major = self.repeat(majors, xp.formula(indptr[1:]) - indptr[:-1], minor.shape[0])
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        else:
            with matrix.data.device:
                matrix = matrix.tocoo()
            rows, columns, values = map(put, (matrix.row, matrix.col, matrix.data))
        # CuPy's own operations would flush a denormal float32 to zero, and so lose its edge.
        return (
            rows,
            columns,
            xp.astype(values, np.float64) if values.dtype == np.float32 else values,
        )

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        xp = self.xp
        if first == last:
            return xp.zeros(0, dtype=xp.int64)
        plan = int(first), len(tiles.width), tiles.seed, *self.uploaded(*tiles[1:-2])
        plan += tuple(map(self.asarray, tiles[-2:]))  # the nodes, which may be here already
        draw = self.kernels.job(
            "draw_edges", n_threads=int(last - first), steps=16 * CANDIDATES_PER_CHUNK
        )
        counts = xp.empty(last - first, dtype=xp.int64)
        draw(*plan, counts, None)
        ends = xp.cumulative_sum(counts)
        keys = xp.empty(int(ends[-1]), dtype=xp.int64)
        if keys.shape[0]:  # an empty array is a null pointer, which would ask for counts again
            draw(*plan, ends, keys)
        return keys

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        if not _suit_kernels([*blocks, other]):
            return super().inner(blocks, other)
        return self.queued_inner(blocks, other).get()

    def queued_inner(self, blocks: Sequence[Array], other: Array, negated: Array = None) -> Array:
        if not _suit_kernels([*blocks, other]):
            return super().queued_inner(blocks, other)
        *blocks, other = map(self.contiguous, (*blocks, other))
        return fold(self, outer_sums(self, blocks, other, other.shape[1]), negated=negated)

    def remainder(
        self, block: Array, basis: Sequence[Array], known: HostArray
    ) -> tuple[Array, Array]:
        if not _suit_kernels(blocks := [*basis, block]):
            return super().remainder(block, basis, known)
        depth, width = sum(part.shape[1] for part in blocks), block.shape[1]
        table = np.eye(depth, width, width - depth, block.dtype)
        table[: len(known)] = -known
        table = self.asarray(table)
        found = self.queued_inner(unknown_blocks(basis, known), block, table[len(known) : -width])
        return combined(self, list(map(self.contiguous, blocks)), table), found

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        if not _suit_kernels(blocks) or coefficients.shape[1] > _WIDEST:
            return super().combine(blocks, coefficients)
        table = self.asarray(coefficients.astype(blocks[0].dtype, copy=False))
        return combined(self, list(map(self.contiguous, blocks)), table)

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        xp, dtype = self.xp, scores.dtype
        n, k = scores.shape
        probabilities = xp.empty((n, k), dtype)
        totals = xp.empty((-(-n // BLOCK), k + 1), np.float64)
        prior = self.asarray(log_prior.astype(dtype))
        given = self.contiguous(scores), prior, self.contiguous(degrees, np.float64)
        job = self.kernels.job("softmax", dtype, n_threads=n, steps=k)
        job(*given, k, LEAST_LOG_ODDS, probabilities, totals)
        sums = fold(self, totals).get()
        return Responsibilities(probabilities, sums[:-1], float(sums[-1]))

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        xp, dtype, n = self.xp, points.dtype, points.shape[0]
        n_sets, k, d = centres.shape
        labels = xp.empty((n_sets, n), dtype=np.int32)
        distances = xp.empty((n_sets, n), dtype=dtype)
        # Beyond the blocks that fill a device, their totals are kept smaller than the points.
        n_slots = min(-(-n // BLOCK), max(_SLOTS[0], min(n // (4 * k), _SLOTS[-1])))
        totals = xp.zeros((n_slots, n_sets, k, d + 2), dtype=np.float64)
        given = self.contiguous(points), self.contiguous(weights, np.float64), n, d
        placed = self.asarray(np.ascontiguousarray(centres, dtype))
        steps = k * d * -(-n // (n_slots * BLOCK))
        job = self.kernels.job("assign", dtype, n_threads=n_slots * n_sets * BLOCK, steps=steps)
        job(*given, placed, n_sets, k, n_slots, labels, distances, totals)
        return Assignment(labels, distances, fold(self, totals).get())


def _suit_kernels(blocks: Sequence[Array]) -> bool:
    dtype = blocks[0].dtype
    is_real = dtype in (np.float32, np.float64) and blocks[0].shape[0] > 0
    are_narrow = all(block.dtype == dtype and 0 < block.shape[1] <= _WIDEST for block in blocks)
    return is_real and are_narrow and len(blocks) <= MOST_BLOCKS
