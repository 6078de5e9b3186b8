"""The checks are only worth having if they catch bugs, so bugs are planted in the shipped code."""

import inspect
import mmap
import textwrap

import numpy as np
import pytest

from coblock._backends import get_backend
from coblock._backends.cuda import counting, launch
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.staging import Staging
from coblock._backends.cuda.strips import Strip
from coblock._backends.groups import Groups, Shape

_NO_RESERVE = 0x4000  # Linux's MAP_NORESERVE
KERNEL_BUGS = {
    "dropped guard": ("if (edge >= stop) return;", "", "out-of-bounds"),
    "32-bit offset": ("(u64)member * row_bytes", "member * row_bytes", "wrong row"),
    "output not initialised": ("if (adds) result", "result", "disagree"),
    "missing barrier": ("__syncthreads();  // the tile is whole", "", "shared memory"),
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
        "atomicAdd(counts + layer * n_members + members[edge], 1)",
        "++counts[layer * n_members + members[edge]]",
        "race on array",
    ),
    "blocks share totals": ("totals[block * n_cells", "totals[set * n_cells", "race on array"),
    "another random stream": ("(u64)chunk + 1", "(u64)chunk", "disagree"),
    "long parameter": ("typedef long long i64", "typedef long i64", "32 bits on Windows"),
    "float atomic": ("out[thread] = total;", "atomicAdd(out + thread, 1.0);", "not repeatable"),
}
LAUNCH_BUGS = {
    "untyped scalar": (
        CudaBackend,
        "softmax",
        "np.float64(LEAST_LOG_ODDS)",
        "LEAST_LOG_ODDS",
        "=f8",
    ),
    "32-bit scalar": (CudaBackend, "assign", "np.int64(n)", "n", "must be =i8"),
    "64-bit array": (
        counting,
        "transposed",
        "n, dtype=xp.int32",
        "n, dtype=xp.int64",
        "must be >i4",
    ),
    "dropped argument": (CudaBackend, "draw_edges", "counts, None", "counts", "arguments for"),
    "host array": (CudaBackend, "assign", "self.asarray(np", "(np", "host array"),
    "strided array": (
        Device,
        "contiguous",
        "cupy.ascontiguousarray(",
        "cupy.asarray(",
        "contiguous",
    ),
    "misaligned vector": (Device, "in_vectors", "% _VECTOR_BYTES == 0", "", "misaligned"),
    "unset output": (CudaBackend, "assign", "xp.zeros", "xp.empty", "disagree"),
    "device scalar as size": (CudaBackend, "draw_edges", "int(ends[-1])", "ends[-1]", "scalar"),
    "NumPy-only keyword": (Device, "ends", "(lengths,", "(lengths, initial=0,", "initial"),
    "too few blocks": (launch.Kernels, "launch", "+ BLOCK - 1", "", "invalid launch|disagree"),
    "buffer reused too soon": (Staging, "send", "emptied.synchronize()", "pass", "overwritten"),
}


def exercise():
    loaded = get_backend("cupy").loaded
    backend = CudaBackend(loaded._replace(kernels=launch.Kernels(loaded.cupy)))
    self_test(backend)
    xp, put = backend.xp, backend.asarray
    ones = put(np.ones((3, 2), "f4", order="F"))
    assert backend.inner([ones], ones).tolist() == [[3, 3], [3, 3]]
    assert backend.concatenated([np.ones(2)] * 3, "f4").get().tolist() == [1] * 6

    def gathered(block, member):
        own = (put(np.array([index], "i4")) for index in (0, member))
        groups = Groups(Shape(1, 1, block.shape[0]), np.array([[0, 1, 1]]), *own, None)
        out = xp.empty((1, block.shape[1]), dtype="f4")
        Strip(backend, groups).gather(block, out, None)
        return out.get()

    askew = xp.reshape(xp.ones(5, dtype="f4")[1:], (1, 4))
    assert gathered(backend.in_vectors(askew, "f4"), 0).all()
    # Past 2^31 vectors. Pages that are never touched take no memory.
    pages = mmap.mmap(-1, (2**29 + 1) * 64, mmap.MAP_PRIVATE | _NO_RESERVE)
    huge = loaded.cupy.ndarray(np.frombuffer(pages, "f4").reshape(-1, 16), 0)
    huge[2**29, :] = 3.0
    if not (gathered(huge, 2**29) == 3).all():
        raise RuntimeError("the wrong row was fetched")


def test_the_shipped_code_passes(emulated):
    exercise()
    assert emulated.counts["launches"] > 20


@pytest.mark.parametrize("bug", KERNEL_BUGS)
def test_a_bug_in_a_kernel_is_caught(emulated, monkeypatch, bug):
    old, new, symptom = KERNEL_BUGS[bug]
    source = launch.source()
    assert old in source
    monkeypatch.setattr(launch, "source", lambda: source.replace(old, new, 1))
    with pytest.raises(RuntimeError, match=symptom):
        exercise()


@pytest.mark.parametrize("bug", LAUNCH_BUGS)
def test_a_bug_in_a_launch_is_caught(emulated, monkeypatch, bug):
    owner, name, old, new, symptom = LAUNCH_BUGS[bug]
    source = textwrap.dedent(inspect.getsource(getattr(owner, name)))
    assert old in source
    source = source.replace(old, new, 1)
    scope = dict(vars(inspect.getmodule(owner)))
    exec("from __future__ import annotations\n" + source, scope)
    monkeypatch.setattr(owner, name, scope[name])
    with pytest.raises((RuntimeError, TypeError), match=symptom):
        exercise()
