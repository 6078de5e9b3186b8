"""A device: its arrays, its memory, and the kernels loaded on it."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.cuda import memory
from coblock._backends.cuda.launch import Kernels
from coblock._backends.cuda.staging import Staging
from coblock._backends.portable.backend import PortableBackend
from coblock._backends.protocol import DeviceMemoryError, Shard
from coblock._base.messages import in_bytes
from coblock._base.types import Array, HostArray

_VECTOR_BYTES = 16


class Loaded(NamedTuple):
    """What a device keeps from one job to the next."""

    cupy: Any
    device: int
    kernels: Kernels
    staging: Staging


class Device(PortableBackend):
    """The part of the CUDA back end that the rest is built on. Each job has one of its own."""

    is_host = False
    batch_edges = 2**24
    pair_cost = 4.0
    staged_bytes = 2**18  # from which an upload goes through the pinned buffers

    def __init__(self, loaded: Loaded, *, must_stream: bool = False) -> None:
        self.loaded = loaded
        self.must_stream = must_stream
        self.cupy, self.index, self.kernels, self._staging = loaded
        self.name = f"cupy:{self.index}" if self.index else "cupy"
        self.xp = importlib.import_module("array_api_compat.cupy")
        self.budget = memory.Budget(self.free_bytes())
        self.rescaled_weights: dict[bytes, dict[Shard, Array]] = {}

    def asarray(self, array: Any) -> Array:
        with self.active():
            if not isinstance(array, np.ndarray) or array.nbytes < self.staged_bytes:
                return self.cupy.asarray(array)
            flat = self.concatenated([array.reshape(-1)], array.dtype.newbyteorder("="))
            return self.xp.reshape(flat, array.shape)

    def concatenated(self, arrays: Sequence[HostArray], dtype: Any) -> Array:
        """Flat arrays of the host, one after another on the device."""
        out, start = self.xp.empty(sum(map(len, arrays)), dtype=dtype), 0
        for array in arrays:
            self._staging.send(array, out[start : start + len(array)])
            start += len(array)
        return out

    def to_numpy(self, array: Array) -> HostArray:
        return array.get()

    def contiguous(self, array: Array | None, dtype: Any = None) -> Array:
        """Kernels see only a pointer, so strides must be the plain ones."""
        return None if array is None else self.cupy.ascontiguousarray(array, dtype)

    def in_vectors(self, array: Array, dtype: Any) -> Array:
        """With zeros added to its last axis, so that every row is whole, aligned vectors."""
        width = vector_width(array.shape[-1], dtype)
        if width == array.shape[-1]:
            array = self.contiguous(array, dtype)
            if array.data.ptr % _VECTOR_BYTES == 0:
                return array
        padded = self.xp.zeros((*array.shape[:-1], width), dtype=dtype)
        padded[..., : array.shape[-1]] = array
        return padded

    def ends(self, lengths: Array) -> Array:
        # `xp.cumulative_sum` names an axis, which keeps CuPy from its fast scan.
        return self.cupy.cumsum(lengths, dtype=self.xp.int64)

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        # CuPy's own `repeat` would wait for the device to learn the total.
        xp = self.xp
        ends = self.ends(counts)
        return values[xp.searchsorted(ends, xp.arange(total, dtype=xp.int64), side="right")]

    @contextmanager
    def active(self) -> Iterator[None]:
        try:
            with self.cupy.cuda.Device(self.index):
                yield
        except Exception as error:
            if isinstance(error, DeviceMemoryError) or not memory.is_out_of_memory(error):
                raise
            raise self.budget.shortage("ran out", error) from None

    def details(self) -> list[str]:
        runtime = self.cupy.cuda.runtime
        about = runtime.getDeviceProperties(self.index)
        return [
            f"{about['name'].decode()} (sm_{about['major']}{about['minor']}), "
            f"device {self.index} of "
            f"{runtime.getDeviceCount()}",
            f"{in_bytes(self.free_bytes())} of {in_bytes(about['totalGlobalMem'])} free",
            f"CuPy {self.cupy.__version__}, CUDA driver {runtime.driverGetVersion()}",
            "every kernel passed its self-test",
        ]

    def free_bytes(self) -> int:
        with self.cupy.cuda.Device(self.index):
            return memory.free_bytes(self.cupy)

    def reserve(self, n_bytes: float, row_bytes: int) -> None:
        self.budget.blocks = max(self.budget.blocks, int(n_bytes))
        self.budget.row_bytes = max(self.budget.row_bytes, row_bytes)
        self.budget.check()

    def shortage(self, message: str) -> MemoryError:
        return DeviceMemoryError(message)

    def release(self) -> None:
        self.rescaled_weights.clear()
        with self.active():
            memory.give_back(self.cupy)


def count_vectors(width: int, dtype: Any) -> int:
    """How many of the kernels' vectors hold a row."""
    return -(-width * np.dtype(dtype).itemsize // _VECTOR_BYTES)


def vector_width(width: int, dtype: Any) -> int:
    """The next width that is whole vectors."""
    return count_vectors(width, dtype) * _VECTOR_BYTES // np.dtype(dtype).itemsize
