"""The checks are only worth having if they catch bugs, so bugs are planted in the shipped code."""

import inspect
import mmap
import textwrap

import numpy as np
import pytest

from coblock._backends import get_backend
from coblock._backends.cuda import counting, formulas, launch, staging, tall
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.edges import CudaEdges
from coblock._backends.cuda.namespace import Namespace
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.staging import Staging
from coblock._backends.cuda.strips import Strip
from coblock._backends.groups import Groups, Shape

_NO_RESERVE = 0x4000  # Linux's MAP_NORESERVE
KERNEL_BUGS = {
    "dropped guard": ("if (edge >= stop) return;", "", "out-of-bounds"),
    "32-bit offset": ("(u64)member * row_bytes", "member * row_bytes", "wrong row"),
    "output not initialised": ("targets ? *target + total : total", "*target + total", "disagree"),
    "missing barrier": ("__syncthreads();  // the tile has its labels", "", "shared memory"),
    "missing barrier before reuse": (
        "__syncthreads();  // before the next",
        "//",
        "race in shared",
    ),
    "missing warp barrier": ("__syncwarp();", "", "race on array"),
    "shared-memory race": ("of_warps[threadIdx.x / WARP] =", "of_warps[0] =", "race in shared"),
    "divergent barrier": (
        "  const bool is_known",
        "if (node >= stop) return;\n  const bool is_known",
        "not all threads",
    ),
    "count without an atomic": (
        "atomicAdd(counts + Slots{n_members, keys, n_keys}.of(layer, members[edge]), 1)",
        "++counts[Slots{n_members, keys, n_keys}.of(layer, members[edge])]",
        "race on array",
    ),
    "blocks share totals": ("totals[block * n_cells", "totals[set * n_cells", "race on array"),
    "another random stream": ("(u64)chunk + 1", "(u64)chunk", "disagree"),
    "long parameter": ("typedef long long i64", "typedef long i64", "32 bits on Windows"),
    "float atomic": ("out[thread] = total;", "atomicAdd(out + thread, total);", "not repeatable"),
    "signed overflow": ("(u64)chunk + 1", "(int)chunk * (1 << 30) + chunk", "overflow"),
}
LAUNCH_BUGS = {
    "whole number for a real one": (CudaBackend, "softmax", "LEAST_LOG_ODDS", "-30", "=f8"),
    "32-bit scalar": (CudaBackend, "assign", "), n, d", "), np.int32(n), d", "must be =i8"),
    "64-bit array": (counting, "transposed", "dtype=np.int32", "dtype=np.int64", "must be >i4"),
    "dropped argument": (CudaEdges, "draw_edges", "counts, None", "counts", "arguments for"),
    "host array": (CudaBackend, "assign", "self.asarray(np", "(np", "host array"),
    "strided array": (Device, "contiguous", "array.flags.c_contiguous and", "", "contiguous"),
    "misaligned vector": (Device, "in_vectors", "% _VECTOR_BYTES == 0", "", "misaligned"),
    "unset output": (CudaBackend, "assign", "xp.zeros", "xp.empty", "disagree"),
    "short structure": (tall, "_side_by_side", "2 * MOST_BLOCKS", "len(words)", "must be =V"),
    "wrong stride": (formulas, "strides_of", "stride // size", "stride", "out-of-bounds"),
    "NumPy-only keyword": (Namespace, "cumulative_sum", "cumsum()", "cumsum(initial=0)", "initial"),
    "too few blocks": (
        launch.DeviceKernels,
        "launch",
        "+ BLOCK - 1",
        "",
        "invalid launch|disagree",
    ),
    "buffer reused too soon": (Staging, "_swap", ".synchronize()", "", "overwritten"),
}


@pytest.fixture(autouse=True)
def emulator_alone(simulated, monkeypatch):
    simulated.is_alone = True
    monkeypatch.setattr(staging, "BUFFER_BYTES", 2**12)


def exercise():
    loaded = get_backend("cupy").loaded
    backend = CudaBackend(loaded._replace(kernels=launch.DeviceKernels(cupy := loaded.cupy)))
    if (backend.asarray(np.arange(5000)).get() != np.arange(5000)).any():
        raise RuntimeError("a buffer was overwritten")
    self_test(backend, is_thorough=True)
    xp, put = backend.xp, backend.asarray
    points = put(np.ones((2, 3), "f4")).T
    assert backend.assign(points, None, np.zeros((1, 1, 2))).totals.tolist() == [[[3, 3, 3, 6]]]

    def gathered(block, member):
        ends = (put(np.array([index], "i4")) for index in (0, member))
        groups = Groups(Shape(1, 1, block.shape[0]), np.array([[0, 1, 1]]), *ends, None)
        return Strip(backend, groups).gather(block, "f4").get()

    askew = xp.ones(5, dtype="f4")[1:].reshape(1, 4)
    assert gathered(backend.in_vectors(askew, "f4"), 0).all()
    # Past 2^31 vectors. Pages that are never touched take no memory.
    pages = mmap.mmap(-1, (2**29 + 1) * 64, mmap.MAP_PRIVATE | _NO_RESERVE)
    (huge := np.frombuffer(pages, "f4").reshape(-1, 16))[-1] = 3
    memory = cupy.cuda.UnownedMemory(huge.ctypes.data, huge.nbytes, huge, device_id=0)
    block = cupy.ndarray(huge.shape, "f4", cupy.cuda.MemoryPointer(memory, 0))
    if not (gathered(block, 2**29) == 3).all():
        raise RuntimeError("the wrong row was fetched")


def test_the_shipped_code_passes(simulated):
    exercise()
    assert simulated.launches.total() > 20


@pytest.mark.parametrize("bug", KERNEL_BUGS)
def test_a_bug_in_a_kernel_is_caught(simulated, monkeypatch, bug):
    old, new, symptom = KERNEL_BUGS[bug]
    source = launch.source()
    assert old in source
    monkeypatch.setattr(launch, "source", lambda: source.replace(old, new, 1))
    with pytest.raises(RuntimeError, match=symptom):
        exercise()


@pytest.mark.parametrize("bug", LAUNCH_BUGS)
def test_a_bug_in_a_launch_is_caught(simulated, monkeypatch, bug):
    owner, name, old, new, symptom = LAUNCH_BUGS[bug]
    source = textwrap.dedent(inspect.getsource(getattr(owner, name)))
    assert old in source
    source = source.replace(old, new, 1)
    scope = dict(vars(inspect.getmodule(owner)))
    exec("from __future__ import annotations\n" + source, scope)
    monkeypatch.setattr(owner, name, scope[name])
    with pytest.raises((RuntimeError, TypeError), match=symptom):
        exercise()
