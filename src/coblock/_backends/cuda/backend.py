"""The CuPy back end: the primitives that are our own kernels."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from coblock._backends.cuda.card import Card
from coblock._backends.cuda.sums import GatherSums, Segments
from coblock._backends.groups import Groups
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Assignment, Sums, on_device
from coblock._backends.shards import PreparedParts
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import Array, HostArray


class CudaBackend(Card):
    def segment_sums(self, values: Array, starts: Array) -> Array:
        xp = self.xp
        segments = Segments(self, xp.concat([starts, xp.full(1, values.shape[0], dtype=xp.int64)]))
        return segments.sum(values[:, None], xp.empty((starts.shape[0], 1), dtype=xp.float64))[:, 0]

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        xp, put = self.xp, self.asarray
        if not on_device(matrix):
            rows, columns, values = map(put, NumpyBackend().entries(matrix))
        elif not hasattr(matrix, "nnz"):
            rows, columns = xp.nonzero(put(matrix))
            values = put(matrix)[rows, columns]
        elif matrix.format in ("csr", "csc"):
            indptr = put(matrix.indptr)
            minor = put(matrix.indices)
            values = put(matrix.data)
            majors = xp.arange(indptr.shape[0] - 1, dtype=xp.int32)
            major = self.repeat(majors, indptr[1:] - indptr[:-1], minor.shape[0])
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        else:
            matrix = matrix.tocoo()
            rows = put(matrix.row)
            columns = put(matrix.col)
            values = put(matrix.data)
        return rows, columns, values

    def sums(self, groups: Groups) -> Sums:
        parts = [GatherSums(self, p) for p in groups.parts(self.batch_edges)]
        return parts[0] if len(parts) == 1 else PreparedParts(self, parts)

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        xp = self.xp
        if first == last:
            return xp.zeros(0, dtype=xp.int64)
        n_tiles = np.int64(len(tiles.width))
        arrays = [self.asarray(array) for array in tiles[1:]]
        kernel = self.kernels.job("draw_edges", xp.float64, last - first, 16 * CANDIDATES_PER_CHUNK)
        draw = partial(kernel, np.int64(first), n_tiles, tiles.seed, *arrays)
        counts = xp.empty(last - first, dtype=xp.int64)
        draw(counts, None)
        ends = self._ends(counts)
        keys = xp.empty(int(ends[-1]), dtype=xp.int64)
        if keys.shape[0]:  # an empty array is a null pointer, which would ask for counts again
            draw(ends, keys)
        return keys

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        xp, dtype = self.xp, points.dtype
        n = points.shape[0]
        n_sets, k, d = centres.shape
        points = self.contiguous(points)
        labels = xp.empty((n_sets, n), dtype=xp.int32)
        distances = xp.empty((n_sets, n), dtype=dtype)
        placed = self.asarray(np.ascontiguousarray(centres, dtype))
        sizes = np.int64(n), np.int32(k), np.int32(d)
        find_nearest = self.kernels.job("find_nearest", dtype, n_sets * n, k * d)
        find_nearest(points, placed, labels, distances, *sizes)

        piece = max(256, 8 * k)  # so that the partial totals take less room than the points
        totals = xp.zeros((n_sets, -(-n // piece), k, d + 2), dtype=xp.float64)
        weights = None if weights is None else self.contiguous(weights, xp.float64)
        add_clusters = self.kernels.job("add_clusters", dtype, totals.size // k, piece)
        add_clusters(points, weights, labels, distances, totals, *sizes, np.int32(piece))
        return Assignment(labels, distances, self.to_numpy(xp.sum(totals, axis=1)))
