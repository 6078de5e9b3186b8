"""A card: its arrays, its memory, and the kernels loaded on it."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from coblock._backends.cuda.launch import Kernels
from coblock._backends.groups import COUNT, count_edges, edges_by_layer
from coblock._backends.portable.backend import PortableBackend
from coblock._base.messages import in_bytes
from coblock._base.types import Array, HostArray

_SORT_BYTES = 96  # for each edge while a batch is sorted: keys, orders and the sort's own space


class Card(PortableBackend):
    """The part of the CUDA back end that its sums are built on."""

    is_host = False
    batch_edges = 2**24
    pair_cost = 4.0

    def __init__(self, cupy: Any, device: int, kernels: Kernels) -> None:
        self.cupy = cupy
        self.device = device
        self.kernels = kernels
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
        self._wanted = int(n_bytes)
        self._width = width
        self._room = self._free - int(n_bytes)
        if self._room <= 0:
            raise MemoryError

    def shard_edges(self, runs: HostArray, is_weighted: bool, held: int = 0) -> int | None:
        n_edges = count_edges(runs)
        largest_layer = int(edges_by_layer(runs).max(initial=0))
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
