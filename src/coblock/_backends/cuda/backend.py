"""The CuPy back end, whose dense algebra runs on coblock's own kernels.

CuPy's sparse products, eigensolvers and random numbers are not used: they copy blocks, fail on low
rank, or depend on the device.
"""

from collections.abc import Sequence

import numpy as np

from coblock._backends.cuda.device import Device
from coblock._backends.cuda.edges import CudaEdges
from coblock._backends.cuda.launch import BLOCK
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.tall import MOST_BLOCKS, combined, fold, outer_sums
from coblock._backends.protocol import (
    LEAST_LOG_ODDS,
    Assignment,
    Backend,
    Responsibilities,
    unknown_blocks,
)
from coblock._base.types import Array, HostArray

_WIDEST = 64  # columns, past which cuBLAS is left to multiply tall blocks
_SLOTS = range(128, 1025)  # blocks that share the points in a step of K-means


class CudaBackend(Device):
    @property
    def edges(self) -> CudaEdges:
        return CudaEdges(self)

    def streaming(self) -> Backend | None:
        if self.must_stream:
            return None
        backend = CudaBackend(self.loaded, must_stream=True)
        backend.budget.blocks = self.budget.blocks  # so that the pieces leave room for them
        backend.budget.row_bytes = self.budget.row_bytes
        return backend

    def diagnose(self) -> list[str]:
        with self.active():
            self_test(self, is_thorough=True)
        return self.details()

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
