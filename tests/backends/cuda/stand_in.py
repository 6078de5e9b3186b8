"""A module that takes CuPy's place. It has only the calls listed here, each checked.

array-api-compat's real CuPy wrappers run on top of it, so what they call is checked as well.
"""

import sys
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.sparse as sp

from tests.backends.cuda import emulator
from tests.backends.cuda.device_array import bound, check_call, ndarray, placed, unwrapped
from tests.backends.cuda.devices import Device, Emulated, current, emulated, need, real, used_bytes

FUNCTIONS = (
    *("abs", "all", "any", "arange", "argmax", "argmin", "argsort", "ascontiguousarray"),
    *("concatenate", "cumsum", "empty", "exp", "eye", "full", "isfinite", "log", "log1p", "max"),
    *("maximum", "mean", "min", "minimum", "nonzero", "ones", "ones_like", "reshape"),
    *("searchsorted", "sort", "sqrt", "stack", "sum", "take", "where", "zeros"),
)
SHARED_WITH_NUMPY = (
    "bool_",
    "float32",
    "float64",
    "int32",
    "int64",
    "finfo",
    "dtype",
    "__version__",
)


class Event:
    def __init__(self, **options):
        check_call("cuda.Event", 0, *options)
        self._copies = set()

    def record(self):
        self._copies = set(emulated.in_flight)
        emulated.note("record", event=id(self))

    def synchronize(self):
        emulated.in_flight -= self._copies
        self._copies = set()
        emulated.note("event", event=id(self))


class Pool:
    """CuPy's, in the calls that its asynchronous one has too."""

    def malloc(self, size):
        need(size)

    def used_bytes(self):
        return used_bytes()

    def free_bytes(self):
        return emulated.idle

    def free_all_blocks(self):
        emulated.idle = 0

    def get_limit(self):
        return emulated.limit

    def set_limit(self, size):
        emulated.limit = size


class RawModule:
    def __init__(self, **options):
        real.RawModule(**options)  # it is lazy, so it only checks the keywords
        self._source, self._names = options["code"], tuple(options["name_expressions"])

    def get_function(self, name):
        def kernel(grid, block, args):
            if any(isinstance(argument, np.ndarray) for argument in args):
                raise emulator.KernelError(f"{name} was given a host array")
            library, index = (
                emulator.build(self._source, self._names, emulated.mode),
                self._names.index(name),
            )
            traffic = emulator.launch(
                library, index, *grid, *block, unwrapped(args), emulated.is_reversed
            )
            emulated.note(f"launch {name}", launches=1, blocks=grid[0], **traffic._asdict())

        return kernel


class SparseMatrix:
    """As much of cupyx's CSR, CSC and COO matrices as coblock reads."""

    ndim = 2

    def __init__(self, matrix):
        self._host, self.format, self.nnz = matrix, matrix.format, matrix.nnz
        self.shape, self.dtype = matrix.shape, matrix.dtype
        for name in (
            ("data", "row", "col") if self.format == "coo" else ("data", "indices", "indptr")
        ):
            setattr(self, name, asarray(getattr(matrix, name)))

    def tocoo(self):
        unwrapped(self.data)
        return SparseMatrix(sp.coo_matrix(self._host)) if self.format != "coo" else self

    def __matmul__(self, block):
        unwrapped(self.data)
        return placed(self._host @ unwrapped(block))

    def get(self):
        emulated.note("get", waits=1, downloaded=self.data.nbytes)
        return self._host


def asarray(a, *arguments, **options):
    check_call("asarray", 1 + len(arguments), *options)
    if isinstance(a, ndarray):
        is_foreign = a.device_id != current.device
        return placed(np.array(a.memory, *arguments, copy=is_foreign or None, **options))
    data = np.array(a, *arguments, **options)
    emulated.note("asarray", uploaded=data.nbytes)
    # CuPy stages it in pinned memory of the next power of two, which it then keeps.
    emulated.counts["pinned"] = max(emulated.counts["pinned"], 1 << (data.nbytes - 1).bit_length())
    return placed(data)


def _pinned(size):
    emulated.note("pin", buffered=size)
    return np.empty(size, np.uint8)


def _count_devices():
    if emulated.driver // 1000 < 12:
        raise real.cuda.runtime.CUDARuntimeError(35)
    if not emulated.n_devices:
        raise real.cuda.runtime.CUDARuntimeError(100)
    return emulated.n_devices


def _runtime():
    calls = {
        "driverGetVersion": lambda: emulated.driver,
        "getDevice": lambda: current.device,
        "getDeviceCount": _count_devices,
        "getDeviceProperties": lambda device: {
            "name": b"Emulator",
            "major": 8,
            "minor": 6,
            "totalGlobalMem": emulated.capacity,
        },
        "memGetInfo": lambda: (
            max(emulated.capacity - used_bytes() - emulated.idle, 0),
            emulated.capacity,
        ),
    }
    assert all(hasattr(real.cuda.runtime, name) for name in calls)
    return SimpleNamespace(**calls)


def _refusal(name):
    if not hasattr(real, name) or name.startswith("__"):
        raise AttributeError(name)

    def refuse(*arguments, **options):
        raise NotImplementedError(f"cupy.{name} is not on the stand-in's list")

    return refuse


def _module():
    pool = Pool()
    cuda = {
        "Device": Device,
        "Event": Event,
        "alloc": pool.malloc,
        "alloc_pinned_memory": _pinned,
        "get_allocator": lambda: emulated.allocator or pool.malloc,
    }
    assert all(hasattr(real.cuda, name) for name in cuda)
    for kind in (real.cuda.MemoryPool, real.cuda.MemoryAsyncPool):
        assert all(hasattr(kind, name) for name in vars(Pool) if not name.startswith("_"))
    module = ModuleType("cupy")
    vars(module).update(
        {name: bound(name) for name in FUNCTIONS}
        | {name: getattr(real, name) for name in SHARED_WITH_NUMPY},
        __path__=real.__path__,
        __getattr__=_refusal,
        RawModule=RawModule,
        asarray=asarray,
        cuda=SimpleNamespace(**cuda, runtime=_runtime()),
        get_default_memory_pool=lambda: pool,
        ndarray=ndarray,
        stand_in_sparse=SparseMatrix,
        round=_refusal("round"),
    )
    return module


cupy = _module()


@contextmanager
def installed():
    """Put the stand-in in CuPy's place, with a fresh device that has passed its self-test."""
    from coblock._backends import get_backend

    vars(emulated).update(vars(Emulated()))
    sys.modules["cupy"] = cupy
    try:
        get_backend("cupy")
        emulated.counts.clear()
        yield emulated
    finally:
        sys.modules["cupy"] = real
