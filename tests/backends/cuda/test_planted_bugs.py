"""The checks are only worth having if they catch bugs, so bugs are planted in the shipped code."""

import inspect
import textwrap

import numpy as np
import pytest

from coblock._backends.cuda import launch
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.card import Card
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.sums import GatherSums, Segments

KERNEL_BUGS = {
    "dropped guard": ("if (thread >= stop) return;", "", "out-of-bounds"),
    "guard off by one": ("thread >= stop", "thread > stop", "out-of-bounds"),
    "32-bit offset": ("const i64 row = sources ?", "const int row = sources ?", "mul_overflow"),
    "32-bit product": ("(i64)owners[group] * depth;", "owners[group] * depth;", "mul_overflow"),
    "output not initialised": ("width + column] = total", "width + column] += total", "disagree"),
    "lanes share a column": ("members[edge] % 32 == lane", "members[edge] % 2 == lane % 2", "race"),
    "pieces share totals": ("totals[(slot * k", "totals[(set * k", "race"),
    "another random stream": ("(u64)chunk + 1", "(u64)chunk", "disagree"),
    "long parameter": ("typedef long long i64", "typedef long i64", "32 bits on Windows"),
    "float atomic": ("out[thread] = total;", "atomicAdd(out + thread, total);", "atomicAdd"),
}
LAUNCH_BUGS = {
    "Python int": (Segments, "sum", "np.int32(width)", "width", "must be =i4"),
    "64-bit scalar": (CudaBackend, "assign", "np.int32(k)", "np.int64(k)", "must be =i4"),
    "64-bit array": (GatherSums, "__init__", "dtype=xp.int32", "dtype=xp.int64", "must be <i4"),
    "dropped argument": (CudaBackend, "draw_edges", "counts, None", "counts", "arguments for"),
    "host array": (CudaBackend, "assign", "self.asarray(np", "(np", "host array"),
    "strided array": (
        Card,
        "contiguous",
        "self.cupy.ascontiguousarray(",
        "self.cupy.asarray(",
        "contiguous",
    ),
    "unset output": (CudaBackend, "assign", "xp.zeros", "xp.empty", "disagree"),
    "device scalar as size": (
        CudaBackend,
        "draw_edges",
        "int(ends[-1])",
        "ends[-1]",
        "device scalar",
    ),
    "NumPy-only keyword": (CudaBackend, "assign", "axis=1", "axis=1, initial=0", "initial"),
    "too few blocks": (launch.Kernels, "launch", "+ _BLOCK - 1", "", "invalid launch|disagree"),
}


def exercise():
    from tests.backends.cuda.stand_in import cupy

    backend = CudaBackend(cupy, 0, launch.Kernels(cupy))
    self_test(backend)
    xp, put = backend.xp, backend.asarray
    ones = put(np.ones((3, 2), "f4", order="F"))
    assert Segments(backend, put([0, 3])).sum(
        ones, xp.empty((1, 2), dtype="f4")
    ).get().tolist() == [[3, 3]]

    # Past 2^31 elements. Pages that are never touched take no memory.
    huge, far = xp.zeros((2**27 + 1, 16), dtype="f4"), put(np.array([2**27], "i4"))
    huge[2**27, :] = 3.0
    found = Segments(backend, put([0, 1])).sum(huge, xp.empty((1, 16), dtype="f4"), far)
    assert (found.get() == 3).all()
    layer, tables, out = (
        put(np.zeros(1, "i4")),
        xp.ones((1, 16, 1), dtype="f4"),
        xp.empty((1, 1), dtype="f4"),
    )
    transform = backend.kernels.job("transform", "f4", 1, 1)
    transform(layer, far, huge, tables, out, np.int32(16), np.int32(1))
    assert out.get() == 48


def test_the_shipped_code_passes(card):
    exercise()
    assert card.counts["launches"] > 20


@pytest.mark.parametrize("bug", KERNEL_BUGS)
def test_a_bug_in_a_kernel_is_caught(card, monkeypatch, bug):
    old, new, symptom = KERNEL_BUGS[bug]
    source = launch.source()
    assert old in source
    monkeypatch.setattr(launch, "source", lambda: source.replace(old, new, 1))
    with pytest.raises(RuntimeError, match=symptom):
        exercise()


@pytest.mark.parametrize("bug", LAUNCH_BUGS)
def test_a_bug_in_a_launch_is_caught(card, monkeypatch, bug):
    owner, name, old, new, symptom = LAUNCH_BUGS[bug]
    source = textwrap.dedent(inspect.getsource(getattr(owner, name)))
    assert old in source
    source = source.replace(old, new, 1).replace("super()", f"super({owner.__name__}, self)")
    scope = dict(vars(inspect.getmodule(owner)))
    exec("from __future__ import annotations\n" + source, scope)
    monkeypatch.setattr(owner, name, scope[name])
    with pytest.raises((RuntimeError, TypeError), match=symptom):
        exercise()
