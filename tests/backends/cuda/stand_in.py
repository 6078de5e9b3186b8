"""A module that takes CuPy's place. It has only the calls listed here, each checked.

array-api-compat's real CuPy wrappers run on top of it, so what they call is checked as well.
"""

import sys
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.sparse as sp

from tests.backends.cuda import emulator
from tests.backends.cuda.device_array import (
    Card,
    bound,
    card,
    ndarray,
    placed,
    real,
    signature,
    unwrapped,
    used_bytes,
)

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


class Device:
    def __init__(self, device=None):
        self.id = card.current if device is None else device

    def __enter__(self):
        assert 0 <= self.id < card.n_cards
        self._before, card.current = card.current, self.id

    def __exit__(self, *error):
        card.current = self._before


class RawModule:
    def __init__(self, **options):
        real.RawModule(**options)  # it is lazy, so it only checks the keywords
        self._source, self._names = options["code"], tuple(options["name_expressions"])

    def get_function(self, name):
        def kernel(grid, block, args):
            if any(isinstance(argument, np.ndarray) for argument in args):
                raise emulator.KernelError(f"{name} was given a host array")
            card.counts.update(["launches", f"launch {name}"])
            library = emulator.build(self._source, self._names, card.checked)
            emulator.launch(library, self._names.index(name), *grid, *block, unwrapped(args))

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
        return SparseMatrix(sp.coo_matrix(self._host)) if self.format != "coo" else self

    def get(self):
        card.counts.update(downloaded=self.data.nbytes)
        return self._host


def asarray(a, *arguments, **options):
    signature("asarray").bind(a, *arguments, **options)
    if isinstance(a, ndarray):
        return placed(
            np.array(a.memory, *arguments, copy=a.device_id != card.current or None, **options)
        )
    data = np.array(a, *arguments, **options)
    card.counts.update(uploaded=data.nbytes)
    return placed(data)


def _runtime():
    calls = {
        "driverGetVersion": lambda: card.driver,
        "getDevice": lambda: card.current,
        "getDeviceCount": lambda: card.n_cards,
        "getDeviceProperties": lambda device: {
            "name": b"Emulator",
            "major": 8,
            "minor": 6,
            "totalGlobalMem": card.capacity,
        },
        "memGetInfo": lambda: (card.capacity - used_bytes(), card.capacity),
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
    pool = {"free_bytes": lambda: 0, "get_limit": lambda: 0, "used_bytes": used_bytes}
    assert all(hasattr(real.cuda.MemoryPool, name) for name in pool)
    module = ModuleType("cupy")
    vars(module).update(
        {name: bound(name) for name in FUNCTIONS}
        | {name: getattr(real, name) for name in SHARED_WITH_NUMPY},
        __path__=real.__path__,
        __getattr__=_refusal,
        RawModule=RawModule,
        asarray=asarray,
        cuda=SimpleNamespace(Device=Device, runtime=_runtime()),
        get_default_memory_pool=lambda: SimpleNamespace(**pool),
        ndarray=ndarray,
        round=_refusal("round"),
    )
    return module


cupy = _module()


@contextmanager
def installed():
    """Put the stand-in in CuPy's place, with a fresh card that has passed its self-test."""
    from coblock._backends import get_backend

    vars(card).update(vars(Card()))
    sys.modules["cupy"] = cupy
    try:
        get_backend("cupy")
        card.counts.clear()
        yield card
    finally:
        sys.modules["cupy"] = real
