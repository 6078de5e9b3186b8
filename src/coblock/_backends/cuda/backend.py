"""The CuPy back end: its arrays, and our kernels."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from coblock._backends.cuda.launch import Kernels
from coblock._backends.cuda.sums import GatherSums, Segments
from coblock._backends.numpy import NumpyBackend
from coblock._backends.protocol import Assignment, Backend, Sums, on_device
from coblock._backends.sharded import PreparedParts
from coblock._groups import COUNT, Groups, count_edges, edges_by_layer
from coblock._text import in_bytes
from coblock._tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._types import Array, HostArray

_SORT_BYTES = 96  # for each edge while a batch is sorted: keys, orders and the sort's own space


class CudaBackend(Backend):
    is_host = False
    batch_edges = 2**24
    pair_cost = 4.0

    def __init__(self, cupy: Any, device: int, kernels: Kernels) -> None:
        self.cupy, self.device, self.kernels = cupy, device, kernels
        self.name = f"cupy:{device}" if device else "cupy"
        self.xp = importlib.import_module("array_api_compat.cupy")
        self._free = self._room = self.free_bytes()
        self._wanted, self._width = 0, 16

    def asarray(self, array: Any) -> Array:
        with self.active():
            return self.cupy.asarray(array)

    def to_numpy(self, array: Array) -> HostArray:
        return array.get()

    def contiguous(self, array: Array, dtype: Any = None) -> Array:
        """Kernels see only a pointer, so strides must be the plain ones."""
        return self.cupy.ascontiguousarray(array, dtype)

    def offsets(self, lengths: Array) -> Array:
        xp = self.xp
        return xp.concat([xp.zeros(1, dtype=xp.int64), self._ends(lengths)])

    def _ends(self, lengths: Array) -> Array:
        # `xp.cumulative_sum` names an axis, which keeps CuPy from its fast scan.
        return self.cupy.cumsum(lengths, dtype=self.xp.int64)

    @contextmanager
    def active(self) -> Iterator[None]:
        with self.cupy.cuda.Device(self.device):
            yield

    def details(self) -> list[str]:
        runtime = self.cupy.cuda.runtime
        card = runtime.getDeviceProperties(self.device)
        return [
            f"{card['name'].decode()} (sm_{card['major']}{card['minor']}), card {self.device} of "
            f"{runtime.getDeviceCount()}",
            f"{in_bytes(self.free_bytes())} of {in_bytes(card['totalGlobalMem'])} free",
            f"CuPy {self.cupy.__version__}, CUDA driver {runtime.driverGetVersion()}",
            "every kernel passed its self-test",
        ]

    def free_bytes(self) -> int:
        with self.active():
            pool = self.cupy.get_default_memory_pool()
            free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
            return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def reserve(self, n_bytes: float, width: int) -> None:
        self._wanted, self._width, self._room = int(n_bytes), width, self._free - int(n_bytes)
        if self._room <= 0:
            raise MemoryError

    def shard_edges(self, runs: HostArray, is_weighted: bool, held: int = 0) -> int | None:
        n_edges, largest_layer = count_edges(runs), int(edges_by_layer(runs).max(initial=0))
        # Both sides: members and their inverse, and an offset and a few numbers for each group.
        kept = 2 * ((8 + 16 * is_weighted) * n_edges + 28 * int(runs[:, COUNT].sum()))
        in_flight = _SORT_BYTES + 8 * self._width + 32 * is_weighted
        passing = max(_SORT_BYTES * largest_layer, in_flight * min(self.batch_edges, n_edges))
        if kept + passing <= self._room + held:
            self._wanted = self._free - self._room + kept + passing
            return None
        return max(1, min(self.batch_edges, self._room // in_flight))

    def out_of_memory(self, error: MemoryError) -> MemoryError:
        needs = f"needs about {in_bytes(self._wanted)}" if self._wanted > self._free else "ran out"
        cause = f" ({error})" if str(error) else ""
        return MemoryError(
            f"This job {needs} of GPU memory, of which {in_bytes(self._free)} were free{cause}."
        )

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        # CuPy's own `repeat` would wait for the device to learn the total.
        xp = self.xp
        ends = self._ends(counts)
        return values[xp.searchsorted(ends, xp.arange(total, dtype=xp.int64), side="right")]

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
            indptr, minor, values = put(matrix.indptr), put(matrix.indices), put(matrix.data)
            majors = xp.arange(indptr.shape[0] - 1, dtype=xp.int32)
            major = self.repeat(majors, indptr[1:] - indptr[:-1], minor.shape[0])
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        else:
            matrix = matrix.tocoo()
            rows, columns, values = put(matrix.row), put(matrix.col), put(matrix.data)
        return rows, columns, values

    def sums(self, groups: Groups) -> Sums:
        parts = [GatherSums(self, p) for p in groups.parts(self.batch_edges)]
        return parts[0] if len(parts) == 1 else PreparedParts(self, parts)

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
        job = "draw_edges", xp.float64, last - first, 16 * CANDIDATES_PER_CHUNK
        counts = xp.empty(last - first, dtype=xp.int64)
        self.kernels.launch(*job, *plan, counts, None)
        ends = self._ends(counts)
        keys = xp.empty(int(ends[-1]), dtype=xp.int64)
        if keys.shape[0]:  # an empty array is a null pointer, which would ask for counts again
            self.kernels.launch(*job, *plan, ends, keys)
        return keys

    def assign(self, points: Array, weights: Array | None, centres: HostArray) -> Assignment:
        xp, dtype, n, (n_sets, k, d) = self.xp, points.dtype, points.shape[0], centres.shape
        points, sizes = self.contiguous(points), (np.int64(n), np.int32(k), np.int32(d))
        labels = xp.empty((n_sets, n), dtype=xp.int32)
        distances = xp.empty((n_sets, n), dtype=dtype)
        placed = self.asarray(np.ascontiguousarray(centres, dtype))
        self.kernels.launch(
            "find_nearest", dtype, n_sets * n, k * d, points, placed, labels, distances, *sizes
        )
        piece = max(256, 8 * k)  # so that the partial totals take less room than the points
        totals = xp.zeros((n_sets, -(-n // piece), k, d + 2), dtype=xp.float64)
        self.kernels.launch(
            *("add_clusters", dtype, totals.size // k, piece, points),
            None if weights is None else self.contiguous(weights, xp.float64),
            *(labels, distances, totals, *sizes, np.int32(piece)),
        )
        return Assignment(labels, distances, self.to_numpy(xp.sum(totals, axis=1)))
