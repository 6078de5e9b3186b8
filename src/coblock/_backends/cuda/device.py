"""A device: its arrays, its memory, and the kernels loaded on it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from coblock._backends.cuda import memory
from coblock._backends.cuda.formulas import TYPES, Formula
from coblock._backends.cuda.launch import DeviceKernels
from coblock._backends.cuda.namespace import Namespace
from coblock._backends.cuda.staging import Staging
from coblock._backends.devices import DeviceMemoryError
from coblock._backends.protocol import Backend
from coblock._base.messages import in_bytes
from coblock._base.threads import serial_blas
from coblock._base.types import Array, HostArray

_VECTOR_BYTES = 16
_PACKED_BYTES = 2**20  # up to which several arrays cross in one copy


class Loaded(NamedTuple):
    """The state that a device keeps from one job to the next."""

    cupy: Any
    device: int
    kernels: DeviceKernels
    staging: Staging


class Device(Backend):
    """The transfers and memory of the CUDA back end, without its algebra. Each job has its own."""

    is_host = False
    has_host_passes = False
    batch_edges = 2**24
    pair_cost = 4.0
    memory_error = DeviceMemoryError
    xp: Namespace

    def __init__(self, loaded: Loaded, *, must_stream: bool = False) -> None:
        self.loaded = loaded
        self.must_stream = must_stream
        self.cupy, self.index, self.kernels, self._staging = loaded
        self.name = f"cupy:{self.index}" if self.index else "cupy"
        self.xp = Namespace(self.kernels)
        self.budget = memory.Budget(self.free_bytes())
        self.rescaled_weights = WeakKeyDictionary[Any, dict[bytes, Any]]()  # for each holding

    def asarray(self, array: Any) -> Array:
        with self.cupy.cuda.Device(self.index):
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
                return self.cupy.asarray(array)
            out = self.xp.empty(array.shape, np.dtype(array.dtype.type))
            self._staging.send(array.reshape(-1), out)
            return out

    def uploaded(self, *arrays: HostArray | None) -> list[Array]:
        """`asarray` of each array that is not None. Small ones go up in one copy."""
        given = [array for array in arrays if array is not None]
        *starts, size = _packed_starts(given)
        if size > _PACKED_BYTES or len(given) < 2:
            placed = map(self.asarray, given)
        else:
            packed = np.zeros(size, np.uint8)
            for array, start in zip(given, starts, strict=True):
                np.ndarray(array.shape, array.dtype, packed, start)[...] = array
            data, view = self.asarray(packed).data, self.cupy.ndarray
            placed = map(lambda array, at: view(array.shape, array.dtype, data + at), given, starts)
        return [None if array is None else next(placed) for array in arrays]

    def concatenated(self, arrays: Sequence[HostArray], dtype: Any) -> Array:
        """Upload flat host arrays into one device array."""
        out, start = self.xp.empty(sum(map(len, arrays)), dtype), 0
        for array in arrays:
            self._staging.send(array, out, start)
            start += len(array)
        return out

    def to_numpy(self, array: Array) -> HostArray:
        if array.device.id == self.index == self.cupy.cuda.runtime.getDevice():
            array = self.contiguous(array)  # for which CuPy would compile a kernel
        return array.get()

    def downloaded(self, *arrays: Array | None) -> list[Any]:
        given = [self.contiguous(array) for array in arrays if array is not None]
        *starts, size = _packed_starts(given)
        if size > _PACKED_BYTES or len(given) < 2:
            found = map(self.to_numpy, given)
        else:
            packed = self.xp.empty(size, np.uint8)
            for array, start in zip(given, starts, strict=True):
                (packed.data + start).copy_from_device_async(array.data, array.nbytes)
            host = packed.get()
            found = map(
                lambda array, at: np.ndarray(array.shape, array.dtype, host, at), given, starts
            )
        return [None if array is None else next(found) for array in arrays]

    def contiguous(self, array: Array | None, dtype: Any = None) -> Array:
        """Make an array C-contiguous, and of `dtype` if given, as kernels see only a pointer."""
        if array is None or (array.flags.c_contiguous and (dtype is None or dtype == array.dtype)):
            return array
        if array.ndim > 2 or array.dtype not in TYPES:
            return self.cupy.ascontiguousarray(array, dtype)
        return self.xp.formula(array, dtype).evaluated()

    def in_vectors(self, block: Array, dtype: Any) -> Array:
        """Pad a block with columns of zeros, so that each row is whole, aligned 16-byte vectors."""
        width = vector_width(block.shape[1], dtype)
        if width == block.shape[1]:
            block = self.contiguous(block, dtype)
            if block.data.ptr % _VECTOR_BYTES == 0:
                return block
        padded = self.xp.zeros((len(block), width), dtype=dtype)
        return self.xp.formula(block).written(padded, width)

    def by_rows(self, function: Callable[..., Array], *blocks: Array) -> Array:
        """Call `function` on `Formula` objects, so that all its steps become one launch."""
        return self.xp.formula(function(*map(self.xp.formula, blocks))).evaluated()

    def row_norms(self, block: Array) -> Array:
        norms = super().row_norms(self.xp.formula(block))
        return norms if isinstance(block, Formula) else norms.evaluated()

    @contextmanager
    def active(self) -> Iterator[None]:
        try:
            with self.cupy.cuda.Device(self.index), serial_blas():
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
        ]

    def free_bytes(self) -> int:
        with self.cupy.cuda.Device(self.index):
            return memory.free_bytes(self.cupy)

    def reserve(self, n_bytes: float, row_bytes: int) -> None:
        self.budget.blocks = max(self.budget.blocks, int(n_bytes))
        self.budget.row_bytes = max(self.budget.row_bytes, row_bytes)
        self.budget.check()

    def release(self) -> None:
        self.rescaled_weights.clear()
        with self.active():
            memory.give_back(self.cupy)


def _packed_starts(arrays: Sequence[Any]) -> Iterator[int]:
    """The aligned byte offsets of arrays in one buffer, followed by its size."""
    return accumulate((-(-a.nbytes // _VECTOR_BYTES) * _VECTOR_BYTES for a in arrays), initial=0)


def count_vectors(width: int, dtype: Any) -> int:
    """The number of 16-byte vectors that hold a row."""
    return -(-width * np.dtype(dtype).itemsize // _VECTOR_BYTES)


def vector_width(width: int, dtype: Any) -> int:
    """Round a row's width up to whole 16-byte vectors."""
    return count_vectors(width, dtype) * _VECTOR_BYTES // np.dtype(dtype).itemsize
